"""Switches the adaptive method's heuristics off, one at a time, on meshes of half the size."""

import math
import multiprocessing
import os
import runpy
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

import fx_stochtop as fx
from fx_stochtop.flags import with_flags
from fx_stochtop.method import settings, tuning

from .report import Table
from .runs import ROOT

ADAPTIVE = "--preset adaptive --batch 4 --rmin 2"
HALF_L = "l_bracket.py --rmin 0.06"
# The commands of each problem: seeds or, where nothing is sampled, limits
PROBLEMS = {
    "Clamp": [
        f"clamp.py {ADAPTIVE} --nelx 90 --nely 22 --iterations 125 --seed {n}" for n in range(6)
    ],
    "Beam": [
        f"beam.py {ADAPTIVE} --nelx 90 --nely 30 --iterations 200 --seed {n}" for n in range(4)
    ],
    "Lightest clamp": [
        f"lightest_clamp.py --nelx 72 --nely 18 --rmin 5 --seed {n}" for n in range(2)
    ],
    "Bracket, direction": [f"{HALF_L} --limit {limit}" for limit in (55, 60, 70)],
    "Bracket, etching": [f"{HALF_L} --uncertainty etching --seed {n}" for n in range(2)],
}
SAMPLED = ("Clamp", "Beam", "Lightest clamp")
NARROW = ("Lightest clamp", "Bracket, etching")
LIMITED = (*NARROW, "Bracket, direction")
# The constants that switch each off, and the problems that it acts on
HEURISTICS: dict[str, tuple[dict[str, Any], tuple[str, ...]]] = {
    "Nothing": ({}, tuple(PROBLEMS)),
    "Corners first": ({"CORNER_DIMENSIONS": 0}, SAMPLED),
    "Crowding at the ends": ({"CROWDING": 0}, SAMPLED),
    "Aimed samples": ({"AIMED_EVERY": 10**9}, SAMPLED),
    "Aiming at a risk's tail": ({"BASE_STAKE": 1e9}, NARROW),
    "Renewing decisive samples": ({"LAG": 0}, NARROW),
    "Checks without limits": ({"PLAIN_CHECKS": 0}, SAMPLED[:2]),
    "Misses become samples": ({"MISSES": 1}, SAMPLED),
    "Distance between responses": ({"LEVEL_WEIGHT": 0}, SAMPLED),
    "Ratios between scenarios": ({"LARGEST_RATIO": 1}, SAMPLED),
    "Less distance weight after a check": ({"surveyed_scale": 1}, SAMPLED),
    "Partial steps": ({"LEAST_GAIN": 1}, NARROW),
    "The objective waits": ({"PATIENCE": math.inf}, LIMITED),
    "Price of grey": ({"GREY_PRICE": 0}, NARROW[:1]),
}


class Outcome(NamedTuple):
    objective: float
    greyness: float
    met: bool


def stated(command: str) -> fx.Problem:
    """The problem that a demo would run."""
    file, *flags = command.split()
    with patch.object(sys, "argv", [file, *flags]), patch.object(fx, "main") as main:
        runpy.run_path(str(ROOT / "demos" / file))
    problem, args = main.call_args.args
    if command.startswith(HALF_L):
        problem = replace(
            problem, mesh=half_l, loads=[fx.Load({"x": 1, "y": (0.34, 0.4)}, (0, -1))]
        )
    return with_flags(problem, vars(args))


def half_l(comm: Any) -> Any:
    import dolfinx

    square = dolfinx.mesh.create_unit_square(comm, 50, 50, dolfinx.mesh.CellType.quadrilateral)
    cells = dolfinx.mesh.locate_entities(square, 2, lambda x: np.minimum(x[0], x[1]) < 0.401)
    return dolfinx.mesh.create_submesh(square, 2, cells)[0]


def outcome(command: str, constants: dict[str, Any]) -> Outcome:
    """With other constants of `tuning`, and in lower case of the preset."""
    changes = {key: value for key, value in constants.items() if key.islower()}
    with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        stack.enter_context(patch.dict(vars(tuning), constants))
        for presets in (settings.PRESETS, settings.FOR_FRAGILE):
            changed = replace(presets["adaptive"], **changes)
            stack.enter_context(patch.dict(presets, adaptive=changed))
        result = fx.optimize(stated(command))
    statistics = fx.evaluate(result)
    print(f"done: {command} with {constants}", flush=True)
    return Outcome(statistics.objective, result.history["greyness"][-1], statistics.met)


def change(without: list[Outcome], usual: list[Outcome]) -> str:
    (objective, grey, _), (before, grey_before, _) = np.mean([without, usual], axis=1)
    greyer = f", greyness {grey / grey_before:.1f} times" * bool(grey > 1.25 * grey_before)
    return f"{objective / before - 1:+.1%}{greyer}"


def ablation() -> Iterator[Any]:
    yield []
    jobs = int(os.environ.get("JOBS") or len(os.sched_getaffinity(0)))
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        futures = {
            (heuristic, name): [pool.submit(outcome, each, constants) for each in PROBLEMS[name]]
            for heuristic, (constants, names) in HEURISTICS.items()
            for name in names
        }
    runs = {key: [future.result() for future in own] for key, own in futures.items()}
    table = Table(columns=("Switched off", *PROBLEMS))
    for heuristic, (_, names) in [*HEURISTICS.items()][1:]:
        changes = {name: change(runs[heuristic, name], runs["Nothing", name]) for name in names}
        table.rows.append([heuristic, *(changes.get(name, "") for name in PROBLEMS)])
    table.checks["every run meets its limits"] = all(o.met for own in runs.values() for o in own)
    yield table
