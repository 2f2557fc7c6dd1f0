"""Whole runs on fine grids, against an earlier commit. Each is a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import fx_stochtop as fx
from benchmarks.tools import MPI, ROOT, Rows, cantilever, peak_bytes, python
from validation.runs import demo

EARLIER = "911192d"  # it solves every cell, and four loads at a time
GE_FILE = ROOT / "results" / "ge_bracket.step"


def whole_runs() -> Rows:
    with _earlier_tree() as earlier:
        old, new = ([_timed(tree, "box", ranks=n) for n in (1, 2)] for tree in (earlier, ROOT))
        clamps = [_timed(tree, "adaptive_clamp") for tree in (earlier, ROOT)]
    outside = [1 - runs[0]["loop"] / runs[0]["seconds"] for runs in (new, old)]
    gains = [one["seconds"] / two["seconds"] for one, two in (new, old)]
    yield "128 × 64 × 64, 20 iterations", _faster(old[0], new[0])
    yield "Its time outside the loop", "{:.0%} (earlier {:.0%})".format(*outside)
    yield "Its speed on 2 ranks against 1", "{:.2f} × (earlier {:.2f} ×)".format(*gains)
    yield "The adaptive clamp, with its evaluation", _faster(*clamps)
    yield "Its exact mean", "{1[mean]:.4f} (earlier {0[mean]:.4f})".format(*clamps)


def ge_bracket() -> Rows:
    """It takes over an hour and needs the file, so it runs only by name."""
    with _earlier_tree() as earlier:
        old = _timed(earlier, "bracket", str(GE_FILE), 2)
    for size in (2, 1):
        new = _timed(ROOT, "bracket", str(GE_FILE), size)
        what = f"The GE bracket's cells of {size} mm"
        yield f"{what}, against the earlier ones of 2 mm", _faster(old, new)
        yield "Their mass against those", f"{new['volume'] / old['volume']:.3f} ×"
        yield "Their peak memory", f"{new['peak'] / 1e9:.2f} GB"


def box() -> dict[str, float]:
    result = fx.run(cantilever(64, iterations=20), "out", quiet=True)
    return {"loop": result.history["seconds"][-1]}


def adaptive_clamp() -> dict[str, float]:
    method = fx.Method(batch=4, iterations=125)
    result = fx.run(replace(demo("clamp.py").problem, method=method), "out", quiet=True)
    return {"mean": result.statistics.mean}


def bracket(file: str, cell_size: float) -> dict[str, float]:
    problem = demo(f"../validation/ge_bracket.py {file}").problem  # the earlier has no --cell-size
    result = fx.optimize(replace(problem, mesh=replace(problem.mesh, cell_size=cell_size)))
    return {"volume": result.volume, "peak": peak_bytes()}


@contextmanager
def _earlier_tree() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", EARLIER], cwd=ROOT)
        subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
        yield Path(folder)


def _timed(tree: Path, name: str, *arguments: Any, ranks: int = 1) -> dict[str, float]:
    """What a function of this file gives with the package of that tree, and its ``seconds``."""
    command = python(__file__, name, json.dumps(arguments), ranks=ranks)
    settings = {"env": os.environ | {"PYTHONPATH": str(tree)}, "stdin": subprocess.DEVNULL}
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        printed = subprocess.check_output(command, cwd=folder, **settings)
        return {"seconds": time.perf_counter() - started, **json.loads(printed)}


def _faster(old: dict[str, float], new: dict[str, float]) -> str:
    ratio = old["seconds"] / new["seconds"]
    return f"{ratio:.2f} × as fast ({new['seconds']:.0f} and {old['seconds']:.0f} s)"


if __name__ == "__main__":
    answer = globals()[sys.argv[1]](*json.loads(sys.argv[2]))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(answer))
