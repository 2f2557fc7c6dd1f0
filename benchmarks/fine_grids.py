"""Whole runs on fine grids, against an earlier commit. Each is a process of its own."""

import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import fx_stochtop as fx
from validation.runs import GE_FILE, demo

from .tools import ROOT, Rows, cantilever, faster, peak_bytes, probe

EARLIER = "911192d"  # it solves every cell, and four loads at a time


def whole_runs() -> Rows:
    with _earlier_tree() as earlier:
        trees = ROOT, earlier
        one, two = ([_timed(whole_box, ranks=n, tree=tree) for tree in trees] for n in (1, 2))
        clamps = [_timed(whole_clamp, tree=tree) for tree in trees]
    outside = [1 - run["loop"] / run["whole"] for run in one]
    gains = [alone["whole"] / shared["whole"] for alone, shared in zip(one, two, strict=True)]
    yield "128 × 64 × 64, 20 iterations", _faster(*one)
    yield "Its time outside the loop", "{:.0%} (earlier {:.0%})".format(*outside)
    yield "Its speed on 2 ranks against 1", "{:.2f} × (earlier {:.2f} ×)".format(*gains)
    yield "The adaptive clamp, with its evaluation", _faster(*clamps)
    yield "Its exact mean", "{:.4f} (earlier {:.4f})".format(*(run["mean"] for run in clamps))


def ge_bracket() -> Rows:
    """It takes long and needs the file, so it runs only by name."""
    with _earlier_tree() as earlier:
        old = _timed(bracket_cells, str(ROOT / GE_FILE), 2, tree=earlier)
    for size in (2, 1):
        new = _timed(bracket_cells, str(ROOT / GE_FILE), size)
        what = f"The GE bracket's cells of {size} mm"
        yield f"{what}, against the earlier ones of 2 mm", _faster(new, old)
        yield "Their mass against those", f"{new['volume'] / old['volume']:.3f} ×"
        yield "Their peak memory", f"{new['peak'] / 1e9:.2f} GB"


def whole_box() -> dict[str, float]:
    result = fx.run(cantilever(64, iterations=20), "out", quiet=True)
    return {"loop": result.history["seconds"][-1]}


def whole_clamp() -> dict[str, float]:
    method = fx.Method(batch=4, iterations=125)
    result = fx.run(replace(demo("clamp.py").problem, method=method), "out", quiet=True)
    return {"mean": result.statistics.mean}


def bracket_cells(file: str, cell_size: float) -> dict[str, float]:
    problem = demo(f"../validation/ge_bracket.py {file} --cell-size {cell_size}").problem
    return {"volume": fx.optimize(problem).volume, "peak": peak_bytes()}


@contextmanager
def _earlier_tree() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", EARLIER, "fx_stochtop"], cwd=ROOT)
        subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
        yield Path(folder)


def _timed(*arguments: Any, **settings: Any) -> dict[str, float]:
    """A `probe`, with the seconds of its ``whole`` process."""
    started = time.perf_counter()
    return probe(*arguments, **settings) | {"whole": time.perf_counter() - started}


def _faster(new: dict[str, float], old: dict[str, float]) -> str:
    return faster(new["whole"], old["whole"])
