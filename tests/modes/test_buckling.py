"""Buckling factors against closed forms, and under many loads."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import centres, solid_value
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import fx_stochtop as fx

pytestmark = pytest.mark.collective
LENGTH, TOP = 100, {"point": "top"}
EULER = np.pi**2 / 12 / (2 * LENGTH) ** 2


def column(**parts):
    return fx.Problem(
        **{
            "mesh": fx.Box((25, 1), (LENGTH, 1)),
            "physics": fx.Elasticity(degree=2, poisson=0, mass_density=1, expansion=0.5),
            "supports": [fx.Support({"x": 0})],
            "loads": [fx.Load({"x": LENGTH}, (-1, 0))],
            **parts,
        }
    )


def factor(problem):
    return solid_value(problem, "buckling")


def test_eulers_column():
    assert factor(column()) == pytest.approx(EULER, 2e-4)
    thick = fx.Elasticity(degree=2, poisson=0, thickness=3, young=5)
    assert factor(column(physics=thick)) == pytest.approx(15 * EULER, 2e-4)


def test_greenhills_column_under_its_own_weight():
    problem = column(loads=[fx.Load(acceleration=(-2, 0))])
    assert factor(problem) == pytest.approx(7.8373 / 12 / LENGTH**3 / 2, 5e-4)


def test_a_heated_bar_between_two_walls():
    walls = [fx.Support({"x": x}, ["x"]) for x in (0, LENGTH)]
    walls += [fx.Support({"x": x, "y": 0.5}) for x in (0, LENGTH)]
    problem = column(supports=walls, loads=[fx.Load(heating=4)])
    assert factor(problem) == pytest.approx(16 * EULER / (0.5 * 4), 4e-3)
    # Both load cases have the same state, which is 0.
    cases = [fx.Load(heating=4, case="mild"), fx.Load(heating=8, case="hot")]
    assert factor(replace(problem, loads=cases)) == pytest.approx(factor(problem) / 2, 1e-6)


@pytest.mark.parametrize("rigid", [True, False])
@pytest.mark.parametrize("post", [40, -30])
def test_a_load_on_a_post_tips_it_over(rigid, post):
    top = fx.Point("top", {"x": LENGTH}, (LENGTH + post, 0.5), rigid)
    problem = column(points=[top], loads=[fx.Load(TOP, (-1, 0))])
    k = brentq(lambda k: k * post * np.sin(k * LENGTH) - np.cos(k * LENGTH), 0, 3 / LENGTH)
    assert factor(problem) == pytest.approx(k**2 / 12, 5e-4)


def test_a_load_that_reverses_buckles_it_in_its_other_sign():
    limit = fx.Constraint("buckling", at_least=EULER)
    pulled = column(loads=[fx.Load({"x": LENGTH}, (1, 0))], constraints=[limit])
    verdict, *_ = fx.evaluate(np.ones(25), pulled).constraints
    assert verdict.value == np.inf and verdict.met
    either = replace(pulled, uncertainties=[fx.LoadSize(range=(-2, 4), points=4, nominal=1)])
    statistics = fx.evaluate(np.ones(25), either)
    verdict, *_ = statistics.constraints
    assert verdict.value == pytest.approx(EULER / 2, 2e-4) and verdict.exceeded
    assert verdict.worst == {"factor": -2} and np.isinf(statistics.limited[1:, 0]).all()
    assert verdict.chance == pytest.approx(1 / 6, abs=0.01)


def test_without_compression_there_is_no_number():
    pulled = column(loads=[fx.Load({"x": LENGTH}, (1, 0))])
    with pytest.raises(fx.RunError, match="nothing is compressed"):
        factor(pulled)
    with pytest.raises(fx.InputError, match="constraint 1: nothing is compressed"):
        fx.optimize(replace(pulled, constraints=[fx.Constraint("buckling", at_least=2)]))
    either = [fx.LoadSize(data=[-1, 1])]
    with pytest.raises(fx.RunError, match="infinite in some scenarios"):
        fx.optimize(column(uncertainties=either, objective=fx.Mean(response="buckling")))


def truss(x, y):
    """Thin bars, each of which is the first to buckle under some direction."""
    bars = [np.abs(y - 1.5), np.abs(y - 22.5), np.abs(x - 34.5), np.abs(y - x * 2 / 3)]
    return (np.min(bars, axis=0) < 1.2).ravel() * 1.0


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_many_directions_agree_with_solving_each(solver):
    tip, angles = {"x": (33, 36), "y": (10, 14)}, np.linspace(-180, 170, 36)
    problem = fx.Problem(
        mesh=fx.Box((36, 24)),
        supports=[fx.Support({"x": 0})],
        loads=[fx.Load(tip, (1, 0))],
        objective=fx.Worst(response="buckling"),
        uncertainties=[fx.LoadDirection(data=angles)],
        method=fx.Method(solver=solver),
    )
    together = fx.evaluate(density := truss(*centres(problem)), problem).responses
    for angle, found in [*zip(np.radians(angles), together, strict=True)][1::6]:
        alone = replace(
            problem,
            loads=[fx.Load(tip, (np.cos(angle), np.sin(angle)))],
            uncertainties=[],
            method=fx.Method(),
        )
        assert found == pytest.approx(fx.evaluate(density, alone).mean, 1e-3)
    assert together.max() > 3 * together.min()


@pytest.mark.parametrize("void", [0, 1e-4, 0.005])
def test_a_void_does_not_buckle(void):
    def bar(rows):
        parts = {
            "supports": [fx.Support({"x": 0})],
            "loads": [fx.Load({"x": 30, "y": (0, 4)}, (-1, 0.3))],
        }
        return fx.Problem(mesh=fx.Box((30, rows)), objective=fx.Mean(response="buckling"), **parts)

    density = np.where(centres(bar(12))[1] < 4, 1, void)
    assert_allclose(fx.evaluate(density, bar(12)).mean, factor(bar(4)), 1e-3)


def test_an_arm_without_a_point_is_refused():
    with pytest.raises(fx.InputError, match="cannot go with the `at` of load 1"):
        factor(column(loads=[fx.Load({"x": LENGTH}, (-1, 0), at=(120, 0))]))
    with pytest.raises(fx.InputError, match="buckling cannot go with a state that is no displ"):
        factor(column(physics=fx.Heat(source=1), loads=[]))
    with pytest.raises(fx.InputError, match="at_least must be above 0"):
        fx.Constraint("buckling", at_least=0)


@pytest.mark.parametrize("strut", [4, 12])
def test_a_stocky_strut_is_found_beside_a_slender_tie(strut):
    """Reversed, the tie would buckle under a hundredth of the load."""
    problem = fx.Problem(
        mesh=fx.Box((90, 24)),
        supports=[fx.Support({"x": 0})],
        loads=[
            fx.Load({"x": 90, "y": (23, 24)}, (1, 0)),
            fx.Load({"x": 30, "y": (0, strut)}, (-1, 0)),
        ],
        objective=fx.Mean(response="buckling"),
    )
    x, y = centres(problem)
    density = 1.0 * ((y > 23) | ((y < strut) & (x < 30)))
    alone = fx.Problem(mesh=fx.Box((30, strut)), supports=problem.supports, loads=problem.loads[1:])
    assert fx.evaluate(density, problem).mean == pytest.approx(factor(alone), 1e-4)
