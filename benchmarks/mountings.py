"""What points and random bearing loads cost."""

import contextlib
import io
import re
import tempfile
from dataclasses import replace
from functools import partial

import numpy as np

import fx_stochtop as fx
from fx_stochtop.runner.check import check_problem

from .tools import ROOT, Rows, cantilever, in_turns

ITERATIONS, ROWS = 12, 2000


def points() -> Rows:
    """The cantilever, clamped at one end and loaded on a patch of the other."""
    patch, root, tip = {"x": 64, "y": (8, 24), "z": (8, 24)}, {"point": "root"}, {"point": "tip"}
    plain = replace(cantilever(iterations=ITERATIONS), loads=[fx.Load(patch, (0, 0, -1))])
    on_tip, on_root = {"loads": [fx.Load(tip, (0, 0, -1))]}, {"supports": [fx.Support(root)]}
    changes = {
        "A rigid point under the load": {"points": [fx.Point("tip", patch, rigid=True)], **on_tip},
        "A mean point with a spring, under the load": {
            "points": [fx.Point("tip", patch)],
            "springs": [fx.Spring(tip, (1e3, 1e3, 0), rotational=(1, 1, 1))],
            **on_tip,
        },
        "A rigid point as the support": {
            "points": [fx.Point("root", {"x": 0}, rigid=True)],
            **on_root,
        },
        "A mean point as the support": {"points": [fx.Point("root", {"x": 0})], **on_root},
    }
    problems = {"": plain} | {what: replace(plain, **own) for what, own in changes.items()}
    times = dict.fromkeys(problems, 0.0)
    for what in [*problems, *reversed(problems)]:
        times[what] += np.diff(fx.optimize(problems[what]).history["seconds"])[1:-1].sum()
    for what in changes:
        yield f"{what}: an iteration, against none", f"{times[what] / times['']:.2f} ×"


def bearings() -> Rows:
    """The rocker, coarser, with a table of loads in all directions."""
    rocker = fx.read_problem(ROOT / "demos" / "rocker.toml")
    rows = np.random.default_rng(0).normal((-500, 2000, 0), (2000, 2500, 300), (ROWS, 3))
    rocker = replace(
        rocker,
        mesh=replace(rocker.mesh, cell_size=3),
        uncertainties=[fx.LoadTable(rows, [f"pushrod.{axis}" for axis in "xyz"])],
        method=fx.Method(iterations=60),
        symmetry=None,
        part=None,
    )
    loads = {bearing: [replace(rocker.loads[0], bearing=bearing)] for bearing in (True, False)}
    problems = {bearing: replace(rocker, loads=own) for bearing, own in loads.items()}
    with tempfile.TemporaryDirectory() as folder:
        foretold = {bearing: _foretold(problem, folder) for bearing, problem in problems.items()}
        run = partial(fx.run, out=folder + "/run", overwrite=True, quiet=True)
        times = in_turns({key: partial(run, problem) for key, problem in problems.items()}, 1)
    what = f"{ROWS:,} rows of a bearing load, against an even one"
    yield f"{what}: what `check` foretells", f"{foretold[True] / foretold[False]:.2f} ×"
    yield "The same for a whole run of 60 iterations", f"{times[True] / times[False]:.2f} ×"


def _foretold(problem: fx.Problem, folder: str) -> float:
    """In seconds, for the default number of iterations."""
    with contextlib.redirect_stdout(said := io.StringIO()):
        check_problem(replace(problem, method=fx.Method()), folder, None)
    number, unit = re.findall(r"Expect about ([\d,]+) (s|min)", said.getvalue())[0]
    return float(number.replace(",", "")) * (60 if unit == "min" else 1)
