"""A design whose cut cannot carry its loads is not met."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import QUICK, WORLD, beam, lightest, random_density, summary

import fx_stochtop as fx
from fx_stochtop import cli
from fx_stochtop.analysis.plan import make_plan
from fx_stochtop.common.errors import LimitError
from fx_stochtop.loop.rescue import bare_loads

LOOSE = [fx.Constraint("compliance", 1e15)]


def drawn(picture):
    """A density of 0.45 for each dot."""
    return np.array([[0.45 + 0.55 * (c == "#") for c in row] for row in picture.split()])[::-1].T


def cantilever(density, force=(0, -1), **changes):
    parts = {
        "mesh": fx.Box(density.shape),
        "supports": [fx.Support({"x": 0})],
        "loads": [fx.Load({"x": len(density), "y": 0}, force)],
        "design": fx.Design(
            volume_fraction=1, filter_radius=0.5, initial=density, projection="none"
        ),
        "method": fx.Method(iterations=1),
        "constraints": LOOSE,
    }
    return fx.Problem(**parts | changes)


def cause(density, *arguments, **changes):
    statistics = fx.evaluate(density.ravel(), cantilever(density, *arguments, **changes))
    assert statistics.met == (statistics.falls_apart is None)
    return statistics.falls_apart or "holds"


@pytest.mark.parametrize(
    ("picture", "force", "expected"),
    [
        ("#### ####", (0, -1), "holds"),
        ("##.# ##.#", (0, -1), "the load at (4, 0) has no path to a support"),
        ("#### ###.", (0, -1), "the load at (4, 0) has no path"),
        ("##.. ..##", (0, -1), "a mechanism"),
        ("#... .#.. ..#. ...#", (1, -1), "a mechanism"),  # in line with its load
        ("..#. ##.. ####", (0, -1), "holds"),  # a crumb on a hinge carries nothing
        ("###. ...# ###.", (0, -1), "has no path"),
        ("###. ...# ...# ###. ###. ####", (0, -1), "holds"),
    ],
)
@pytest.mark.collective
def test_pictures(picture, force, expected):
    assert expected in cause(drawn(picture), force)


@pytest.mark.parametrize("shape", [(6, 4), (4, 3, 2)])
def test_it_never_misses_a_cut_that_hangs_on_its_voids(shape):
    """Then the compliance goes with the voids' softness."""
    random, outcomes = np.random.default_rng(1), set()
    for _ in range(15):
        density, force = 1.0 * (random.random(shape) < 0.75), random.normal(size=len(shape))
        soft, softer = (
            fx.evaluate(
                density.ravel(), cantilever(density, force, physics=fx.Elasticity(contrast=c))
            )
            for c in (1e-7, 1e-9)
        )
        hangs = softer.mean > 2 * soft.mean
        assert softer.falls_apart or not hangs
        outcomes.add((hangs, softer.met))
    assert {(True, False), (False, True)} <= outcomes


@pytest.mark.collective
def test_in_the_scenario_that_decides():
    density, hole = drawn("...... ######"), fx.Damage(1, data=[[2, 0, 1], [2, 1, 99]])
    assert "in the scenario x = 2, y = 0" in cause(density, uncertainties=[hole])
    mostly = [fx.Constraint("compliance", 1e15, risk=fx.Quantile(0.9))]
    assert cause(density, uncertainties=[hole], constraints=mostly) == "holds"


@pytest.mark.collective
def test_what_else_can_hold_a_piece():
    class Bedded(fx.Elasticity):
        def bilinear(self, u, v, c):
            return super().bilinear(u, v, c) + (u[0] * v[0] + u[1] * v[1]) * c.ds({"x": 4})

    apart = drawn("##.# ##.#")
    assert cause(apart, springs=[fx.Spring({"x": 4}, (1, 1))]) == "holds"
    assert cause(apart, physics=Bedded()) == "holds"
    assert "no path" in cause(apart, physics=fx.Harmonic(frequency=0.1, loss_factor=0.1))
    floating = {"physics": fx.Harmonic(frequency=0.1, loss_factor=0.1), "supports": []}
    assert cause(drawn("#### ####"), **floating) == "holds"


def test_heat_falls_apart_only_where_the_voids_do_not_conduct_enough():
    apart, heat = drawn("##.# ##.#"), fx.Heat()
    assert cause(apart, 1, physics=heat) == "holds"
    assert "no path" in cause(
        apart, 1, physics=heat, constraints=[fx.Constraint("temperature", 50)]
    )


def test_it_is_said_first_and_by_every_export(folder, capsys):
    problem = cantilever(drawn("##.# ##.#"))
    with pytest.warns(fx.ProblemWarning), pytest.raises(LimitError, match="limits: the part falls"):
        fx.main(problem, fx.command_line().parse_args(["--out", "out"]))
    said = capsys.readouterr().out
    assert WORLD.rank or said.index("NOT MET: the part falls apart") < said.index("Limits")
    assert "no path" in summary("out")["falls_apart"] and not fx.load("out").statistics.met
    for suffix in ("stl", "3mf", "dxf", "svg", "vtu", "inp") * (WORLD.size == 1):
        with pytest.warns(fx.ProblemWarning, match="falls apart"):
            cli.main(["export", "out", f"a.{suffix}"])


def test_without_limits_it_is_a_warning(folder):
    problem = replace(cantilever(drawn("##.# ##.#")), constraints=[])
    with pytest.warns(fx.ProblemWarning, match="falls apart"):
        fx.run(problem, "out", **QUICK)


@pytest.mark.pictures
def test_met_is_said_to_be_for_the_cells(folder, capsys):
    fx.run(cantilever(drawn("#### ####")), "out")
    assert "met for the cells" in Path("out/report.html").read_text()
    assert WORLD.rank or "met for the cells" in capsys.readouterr().out


def test_the_advice_fits_the_problem(folder):
    for objective, advice in (
        (None, "allow more material"),
        ("volume", "enlarge the design space"),
    ):
        limit, method = fx.Constraint("compliance", 1), fx.Method(iterations=1)
        problem = beam(objective=fx.Mean(response=objective), constraints=[limit], method=method)
        with pytest.warns(fx.ProblemWarning), pytest.raises(LimitError, match=advice):
            fx.main(problem, fx.command_line().parse_args(["--quiet"]))


@pytest.mark.collective
def test_the_loads_of_every_scenario_count():
    limit = [fx.Constraint("volume", 1)]
    deck, reversing = fx.LoadPosition({"y": 2}, (0, -1)), fx.LoadSize(range=(-1, 1))
    assert "at (2, 2)" in cause(drawn("#..## #####"), uncertainties=[deck], constraints=limit)
    assert "no path" in cause(drawn("##.# ##.#"), uncertainties=[reversing], constraints=limit)
    assert "mechanism" in cause(drawn("##.. ..##"), uncertainties=[reversing], constraints=limit)


def test_the_lightest_design_is_thickened_until_it_holds():
    limit, method = fx.Constraint("compliance", 3000), fx.Method(iterations=60)
    with pytest.warns(fx.ProblemWarning, match="was thickened from a volume of"):
        result = fx.optimize(lightest(limit, uncertainties=[], method=method))
    assert fx.evaluate(result).met and result.history["volume"][-2] < result.volume < 0.7


@pytest.mark.collective
def test_the_gradient_of_the_price_on_bare_loads():
    plan = make_plan(beam(constraints=LOOSE, loads=[fx.Load({"y": 6}, (0, -1))]), WORLD, None)
    with plan.analysis:
        x, step = (random_density(96, seed)[plan.analysis.cells.block] for seed in (0, 1))
        (price, gradient), *further = (
            bare_loads(plan, plan.physical(x + h * step, 1, 6)) for h in (0, 2e-4, 1e-4)
        )
        slope = WORLD.allreduce(gradient @ step)
        errors = [
            abs(value - price - h * slope)
            for (value, _), h in zip(further, (2e-4, 1e-4), strict=True)
        ]
    assert price > 0 and errors[0] / errors[1] == pytest.approx(4, rel=0.05)
