"""Many loads, long tables and random fields."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import fx_stochtop as fx
from fx_stochtop.analysis.analysis import Analysis
from fx_stochtop.design.parametrization import PhysicalDensity
from fx_stochtop.design.projection import Projection
from validation.many_studies import as_load_cases

from .tools import MPI, Rows, cantilever, in_turns, seconds


def bridge(count: int) -> fx.Problem:
    """That of demos/many_loads.py."""
    places = [round(120 * (number + 0.5) / count) for number in range(count)]
    return fx.Problem(
        mesh=fx.Box((120, 30)),
        supports=[fx.Support({"x": end, "y": 0}) for end in (0, 120)],
        loads=[fx.Load({"x": x, "y": 30}, (0, -1), name=f"at{x}") for x in places],
        uncertainties=[fx.LoadDirection(range=(-60, 60), points=21, load=f"at{x}") for x in places],
        design=fx.Design(volume_fraction=0.3, filter_radius=2.5),
        method=fx.Method(iterations=150),
    )


def loads() -> Rows:
    many, hole = bridge(12), fx.Damage(8, within={"x": (10, 110), "y": (0, 26)})
    problems = {
        **{n: bridge(n) for n in (3, 12)},
        **{f"{n} cases": as_load_cases(bridge(n)) for n in (3, 12)},
        "cvar": replace(many, objective=fx.CVaR(0.95)),
        "hole": replace(many, uncertainties=[hole]),
        "both": replace(many, uncertainties=[*many.uncertainties, hole]),
    }
    results = {}

    def optimize(key: object) -> None:
        results[key] = fx.optimize(problems[key])

    fx.optimize(problems[3])  # compiles the forms
    times = in_turns({key: partial(optimize, key) for key in problems}, rounds=2)
    for n in (3, 12):
        yield (
            f"{n} turning loads, against {2 * n + 1} load cases",
            f"{times[n] / times[f'{n} cases']:.2f} × the time",
        )
    yield (
        "12 loads with CVaR(0.95), against those load cases",
        f"{times['cvar'] / times['12 cases']:.2f} × the time",
    )
    both, alone = (results[key].history["seconds"][-1] for key in ("both", "hole"))
    yield (
        "12 loads and a hole, against the hole alone",
        f"{both / alone:.2f} × per iteration, {times['both'] / times['hole']:.2f} × with checks",
    )


def table() -> Rows:
    problem, rows = bridge(3), np.random.default_rng(0).normal(size=(1_000_000, 6))
    header = ",".join(f"{load.name}.{axis}" for load in problem.loads for axis in "xy")
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(file := Path(folder, "rows.csv"), rows, "%.5f", ",", header=header, comments="")
        problem = replace(problem, uncertainties=[fx.LoadTable(file)])
        plain = seconds(lambda: np.loadtxt(file, delimiter=",", skiprows=1))
        whole = seconds(lambda: fx.run(problem, Path(folder, "out"), quiet=True))
        used = seconds(lambda: fx.optimize(problem))
    yield (
        "A million rows of six forces: read, and 150 iterations",
        f"{used:.0f} s, {used / plain:.0f} × NumPy's bare reading",
    )
    yield "The same with the exact evaluation, and all files", f"{whole:.0f} s"


def dimensions() -> Rows:
    def problem(count: int) -> fx.Problem:
        fields = [fx.Etching(range=(-0.01, 0.01), correlation_length=15)] * count
        return replace(bridge(3), uncertainties=fields, method=fx.Method(iterations=20))

    times = in_turns({n: partial(fx.optimize, problem(n)) for n in (1, 8, 64)}, rounds=2)
    yield (
        "8 and 64 random fields, against one",
        f"{times[8] / times[1]:.1f} and {times[64] / times[1]:.1f} × the time",
    )


def field() -> Rows:
    problem = replace(
        cantilever(80), uncertainties=[fx.Stiffness(range=(0.8, 1.2), correlation_length=10)]
    )
    with Analysis.of(problem, MPI.COMM_WORLD, 1) as analysis:
        physical, seed = (
            PhysicalDensity(np.ones(analysis.cells.count), Projection(0, 0.5), 3),
            np.ones((1, 1)),
        )
        drawing = seconds(lambda: analysis.equations.case(seed[0]))
        solving = (
            seconds(lambda: analysis.responses(physical, seed, analysis.model.backend.roughest))
            - drawing
        )
    yield (
        "Drawing a field on a million cells, against one rough solve",
        f"{drawing / solving:.2f} × the time",
    )
