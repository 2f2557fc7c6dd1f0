"""The 2D benchmarks, mostly on the 180 × 45 clamp."""

import json
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np

import fx_stochtop as fx
from fx_stochtop.analysis.analysis import Analysis
from fx_stochtop.design.parametrization import PhysicalDensity
from fx_stochtop.design.projection import Projection

from . import probes
from .tools import (
    MPI,
    ROOT,
    Rows,
    against_bare,
    bare_solve,
    by_phase,
    clamp,
    in_turns,
    probe,
    python,
    seconds,
)

scratch = tempfile.TemporaryDirectory()
DEMO = [ROOT / "demos" / "clamp.py", "--no-exact", "--quiet", "--overwrite", "--out", scratch.name]


def iteration() -> Rows:
    subprocess.run(python(*DEMO, "--iterations", 5), check=True)  # compiles the forms
    total, bare, _ = against_bare(*DEMO)
    yield "Bare MUMPS factorization and solve", f"{1e3 * bare:.1f} ms"
    yield "`clamp.py --no-exact`, whole process, per iteration", f"{total / 1500 / bare:.2f} × bare"
    start, *_ = against_bare("-m", "benchmarks.peer_plane", 1)
    total, bare, _ = against_bare("-m", "benchmarks.peer_plane", 201)
    yield (
        "pyMOTO, deterministic, per iteration without its start",
        f"{(total - start) / 200 / bare:.2f} × bare",
    )


def sweep() -> Rows:
    problem = clamp(iterations=100)
    result, solve, solved = fx.optimize(problem), bare_solve(), []
    works = {
        "sweep": lambda: solved.append(fx.evaluate(result)),
        "bare": lambda: [solve() for _ in range(100)],
    }
    times = in_turns(works, rounds=3)
    yield (
        "Exact evaluation against 3,381 bare solves",
        f"{33.81 * times['bare'] / times['sweep']:.1f} × faster",
    )
    with Analysis.of(problem, MPI.COMM_WORLD, 1) as analysis:
        physical = PhysicalDensity(result.density, Projection(0, 0.5), 3)
        plain = analysis.responses(physical, solved[0].points[::5])[:, 0]
    yield (
        "Its largest relative difference from plain solves, on every fifth hole",
        f"{np.abs(solved[0].responses[::5] / plain - 1).max():.0e}",
    )


def mma() -> Rows:
    problem = fx.Problem(
        mesh=fx.Box((30, 10)),
        supports=[fx.Support({"x": 0})],
        loads=[fx.Load({"x": 30, "y": 5}, (0, -1))],
        design=fx.Design(filter_radius=2, filter_boundary="truncate", projection="none"),
        method=fx.Method(update="mma", move=0.1, iterations=150),
    )
    peer = subprocess.run(
        python("-m", "benchmarks.peer_mma"), cwd=ROOT, capture_output=True, check=True
    )
    yield (
        "A 30 × 10 cantilever by MMA: our compliance, and pyMOTO's",
        f"{fx.optimize(problem).estimate:.2f} and {float(peer.stdout):.2f}",
    )


def ranks() -> Rows:
    def measure(*flags: object) -> dict[int, np.ndarray]:
        """By ranks, the seconds of the whole process and of its loop, in short turns."""
        times = {n: np.zeros(2) for n in (1, 2, 4)}
        for n in (1, 2, 4, 4, 2, 1) * 2:
            command = python(*DEMO, *flags, ranks=n)
            whole = seconds(partial(subprocess.run, command, stdin=subprocess.DEVNULL, check=True))
            summary = json.loads(Path(scratch.name, "summary.json").read_text())
            times[n] += whole, summary["seconds"]["optimize"]
        return times

    both = "{1:.2f} × in the loop, {0:.2f} × with start and output".format
    times = measure("--iterations", 150)
    yield "150 iterations of batch 1: speed on 2 ranks against 1", both(*times[1] / times[2])
    yield "The same: time on 4 ranks against 1", both(*times[4] / times[1])
    times = measure("--batch", 4, "--iterations", 40)
    yield "40 iterations of batch 4: speed on 2 ranks against 1", both(*times[1] / times[2])
    yield "The same: time on 4 ranks against 1", both(*times[4] / times[1])


def size() -> Rows:
    before, large, after = (
        probe(probes.phases, "clamp", shape, {"iterations": 40})
        for shape in [(180, 45), (570, 142), (180, 45)]
    )
    small = {
        **before,
        "phases": {k: (t + after["phases"][k]) / 2 for k, t in before["phases"].items()},
    }
    yield from by_phase("180 × 45 and 570 × 142", small, large)
    outside = [
        sum(t for phase, t in run["phases"].items() if phase not in ("factorization", "solve"))
        for run in (small, large)
    ]
    yield "10 × the cells: time outside the solver", f"{outside[1] / outside[0]:.1f} ×"
    yield (
        "10 × the cells: peak memory",
        f"{large['peak'] / small['peak']:.1f} × ({large['peak'] / 1e6:.0f} MB)",
    )


def memory() -> Rows:
    sizes = np.array(probe(probes.growth, 60, 15, 2500, 2000)) / 1e6
    held = 16 * 900 * 1900 / 1e6
    yield (
        "60 × 15: growth from iteration 100 to 2,000, against the samples' own size",
        f"{(sizes[1999] - sizes[99]) / held:.2f} ×",
    )
    yield "Growth from then, with a full memory, to 2,500", f"{sizes[-1] / sizes[1999] - 1:.1%}"
    one, two = (np.array(probe(probes.growth, 180, 45, 250, 2000, ranks=n)) for n in (1, 2))
    yield (
        "180 × 45: growth per rank, on 2 ranks against 1",
        f"{(two[-1] - two[49]) / (one[-1] - one[49]):.2f} ×",
    )


def harmonic() -> Rows:
    problem = fx.Problem(
        mesh=fx.Box((180, 60)),
        physics=fx.Harmonic(mass_density=1 / (180 * 60), loss_factor=0.1),
        supports=[fx.Support({"x": 0}, ["x"]), fx.Support({"x": 180, "y": 0}, ["y"])],
        loads=[fx.Load({"x": (0, 6), "y": 60}, (0, -1))],
        uncertainties=[fx.Frequency(range=(0, 0.2), points=3000)],
        method=fx.Method(iterations=60, batch=4),
    )
    design, batch, solved = fx.optimize(problem), np.array([[0.025], [0.075], [0.125], [0.175]]), {}
    direct = replace(problem, physics=replace(problem.physics, direct=True))

    def solve(analysis: Analysis, turns: Iterator[int]) -> None:
        penalty = 3 + 1e-3 * next(turns)  # a new matrix each time
        physical = PhysicalDensity(design.filtered, Projection(design.beta, 0.5), penalty)
        responses, gradients = analysis.solve(physical, batch)
        solved[analysis] = responses, np.vstack(gradients)

    with (
        Analysis.of(problem, MPI.COMM_WORLD, 1) as fast,
        Analysis.of(direct, MPI.COMM_WORLD, 1) as slow,
    ):
        works = {analysis: partial(solve, analysis, count()) for analysis in (fast, slow)}
        in_turns(works, rounds=1)
        times = in_turns(works, rounds=8)
    (responses, gradients), (exact, exact_gradients) = solved[fast], solved[slow]
    errors = np.abs(np.subtract(gradients, exact_gradients)).max(axis=1) / np.abs(
        exact_gradients
    ).max(axis=1)
    yield (
        "Four frequencies with gradients, one factorization against direct",
        f"{times[slow] / times[fast]:.1f} × faster",
    )
    yield (
        "Their largest relative difference: responses, gradients",
        f"{np.abs(responses / exact - 1).max():.0e}, {errors.max():.0e}",
    )
