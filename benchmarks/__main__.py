import argparse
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
from fx_stochtop.design.parametrization import Material
from fx_stochtop.design.projection import Projection

from .tools import MPI, ROOT, against_bare, bare_solve, clamp, in_turns, probe, python, seconds

Rows = Iterator[tuple[str, str]]
scratch = tempfile.TemporaryDirectory()
DEMO = [ROOT / "demos" / "clamp.py", "--no-exact", "--quiet", "--overwrite", "--out", scratch.name]


def iteration() -> Rows:
    subprocess.run(python(*DEMO, "--iterations", 5), check=True)  # compiles the forms
    total, bare, _ = against_bare(*DEMO)
    yield "Bare MUMPS factorization and solve", f"{1e3 * bare:.1f} ms"
    yield "`clamp.py --no-exact`, whole process, per iteration", f"{total / 1500 / bare:.2f} × bare"
    start, *_ = against_bare("-m", "benchmarks.peer", 1)
    total, bare, _ = against_bare("-m", "benchmarks.peer", 201)
    yield (
        "pyMOTO, deterministic, per iteration without its start",
        f"{(total - start) / 200 / bare:.2f} × bare",
    )


def sweep() -> Rows:
    problem = clamp(iterations=100)
    result, solve, found = fx.optimize(problem), bare_solve(), []
    works = {
        "sweep": lambda: found.append(fx.evaluate(result)),
        "bare": lambda: [solve() for _ in range(100)],
    }
    times = in_turns(works, rounds=3)
    yield (
        "Exact evaluation against 3,381 bare solves",
        f"{33.81 * times['bare'] / times['sweep']:.1f} × faster",
    )
    with Analysis(problem, MPI.COMM_WORLD, 1) as analysis:
        material = Material(result.density, Projection(0, 0.5), 3)
        plain = analysis.responses(material, found[0].points[::5])
    yield (
        "Its largest relative difference from plain solves, on every fifth hole",
        f"{np.abs(found[0].responses[::5] / plain - 1).max():.0e}",
    )


def ranks() -> Rows:
    def measure(counts: list[int], *flags: object) -> dict[int, np.ndarray]:
        """Seconds of the whole process, and of its loop."""
        times = []
        for n in [1, *counts, 1]:  # one rank before and after, against drift
            command = python(*DEMO, *flags, ranks=n)
            whole = seconds(partial(subprocess.run, command, stdin=subprocess.DEVNULL, check=True))
            summary = json.loads(Path(scratch.name, "summary.json").read_text())
            times.append(np.array([whole, summary["seconds"]["optimize"]]))
        return {1: (times[0] + times[-1]) / 2, **dict(zip(counts, times[1:-1], strict=True))}

    both = "{:.2f} × (loop alone {:.2f} ×)".format
    times = measure([2, 4], "--batch", 4, "--iterations", 400)
    yield "`--batch 4 --iterations 400`, speed on 2 ranks against 1", both(*times[1] / times[2])
    yield "The same on 4 ranks", both(*times[1] / times[4])
    times = measure([4], "--iterations", 300)
    yield "`--iterations 300` (batch 1), time on 4 ranks against 1", both(*times[4] / times[1])


def size() -> Rows:
    before, large, after = (
        probe("phases", *shape, 40) for shape in [(180, 45), (570, 142), (180, 45)]
    )
    small = {
        **before,
        "phases": {k: (t + after["phases"][k]) / 2 for k, t in before["phases"].items()},
    }
    for phase in small["phases"]:
        yield (
            f"Per iteration at 180 × 45 and 570 × 142: {phase}",
            f"{1e3 * small['phases'][phase]:.1f} and {1e3 * large['phases'][phase]:.0f} ms",
        )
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
    sizes = np.array(probe("growth", 60, 15, 2500, 2000)) / 1e6
    held = 16 * 900 * 1900 / 1e6
    yield (
        "60 × 15: growth from iteration 100 to 2,000, against the samples' own size",
        f"{(sizes[1999] - sizes[99]) / held:.2f} ×",
    )
    yield "Growth from then, with a full memory, to 2,500", f"{sizes[-1] / sizes[1999] - 1:.1%}"
    one, two = (np.array(probe("growth", 180, 45, 250, 2000, ranks=n)) for n in (1, 2))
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
    design, batch, found = fx.optimize(problem), np.array([[0.025], [0.075], [0.125], [0.175]]), {}
    direct = replace(problem, physics=replace(problem.physics, direct=True))

    def solve(analysis: Analysis, turns: Iterator[int]) -> None:
        penalty = 3 + 1e-3 * next(turns)  # a new matrix each time
        material = Material(design.filtered, Projection(design.beta, 0.5), penalty)
        found[analysis] = analysis.solve(material, batch)

    with Analysis(problem, MPI.COMM_WORLD, 1) as fast, Analysis(direct, MPI.COMM_WORLD, 1) as slow:
        works = {analysis: partial(solve, analysis, count()) for analysis in (fast, slow)}
        in_turns(works, rounds=1)
        times = in_turns(works, rounds=8)
    (responses, gradients), (exact, exact_gradients) = found[fast], found[slow]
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


def solid() -> Rows:
    def ratio(first: float, second: float, unit: str) -> str:
        return f"{first / second:.2f} × ({first:.2f} and {second:.2f} {unit})"

    for side in (18, 40):
        direct, iterative = (probe("solid", side, solver) for solver in ("direct", "iterative"))
        what = f"3D, {direct['unknowns']:,} unknowns, iterative against direct"
        yield (
            f"{what}: time",
            ratio(iterative["seconds"], direct["seconds"], "s"),
        )
        yield (
            f"{what}: peak memory",
            ratio(iterative["peak"] / 1e9, direct["peak"] / 1e9, "GB"),
        )
        yield (
            f"{what}: relative difference",
            f"{abs(iterative['response'] / direct['response'] - 1):.0e}",
        )


BENCHMARKS = {f.__name__: f for f in (iteration, sweep, ranks, size, memory, harmonic, solid)}
parser = argparse.ArgumentParser(description="Print the table of docs/performance.md.")
parser.add_argument("names", nargs="*", help=f"of {', '.join(BENCHMARKS)} (default: all)")
names = parser.parse_args().names or BENCHMARKS
if unknown := set(names) - set(BENCHMARKS):
    parser.error(f"there is no benchmark {', '.join(unknown)}")
print("| Measure | Result |\n|---|---|")
for name in names:
    for measure, figure in BENCHMARKS[name]():
        print(f"| {measure} | {figure} |", flush=True)
