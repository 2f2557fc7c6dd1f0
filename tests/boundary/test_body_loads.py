"""Acceleration, heating and the mass against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import FEATURES, QUICK, WORLD, beam, random_density, solid_value, summary
from numpy.testing import assert_allclose

import fx_stochtop as fx
from fx_stochtop.analysis.analysis import Analysis
from fx_stochtop.design.parametrization import PhysicalDensity
from fx_stochtop.design.projection import Projection

pytestmark = pytest.mark.collective
STEEL = {"young": 200, "poisson": 0.25, "mass_density": 3, "expansion": 0.01}
STATES = pytest.mark.parametrize("state", ["stress", "strain", "3D"])


def bar(state, **changes):
    """4 long, with a section of 2 × 0.5, on planes of symmetry."""
    mesh = fx.Box((4, 2, 1), (4, 2, 0.5)) if state == "3D" else fx.Box((4, 2))
    flat = {} if state == "3D" else {"plane": state, "thickness": 0.5}
    parts = {
        "mesh": mesh,
        "physics": fx.Elasticity(**STEEL, **flat),
        "supports": [fx.Support({axis: 0}, [axis]) for axis in "xyz"[: len(mesh.cells)]],
        "loads": [fx.Load(heating=5)],
    }
    return fx.Problem(**parts | changes)


@STATES
def test_a_free_bar_grows_without_stress(state):
    problem, strained = bar(state), state == "strain"
    tip = fx.Displacement({"x": 4}, (1, 0, 0)[: len(problem.mesh.cells)])
    assert solid_value(problem, tip) == pytest.approx(4 * 0.05 * (1.25 if strained else 1))
    assert solid_value(problem, "stress") == pytest.approx(10 * strained, abs=1e-9)


def test_so_does_a_grey_one():
    problem = bar("stress", objective=fx.Mean(response="stress"))
    assert fx.evaluate(random_density(8), problem).mean < 1e-9


@pytest.mark.parametrize("base", [None, 0.004, 0.01])
@pytest.mark.parametrize("state", ["stress", "3D"])
def test_a_held_bar(state, base):
    problem = bar(state)
    problem.supports = [*problem.supports, fx.Support({"x": 4}, ["x"], expansion=base)]
    expected = 200 * (0.01 - (base or 0)) * 5
    assert solid_value(problem, "stress") == pytest.approx(expected, abs=1e-9)


def test_a_base_that_does_not_expand_has_its_share_in_the_middle():
    supports = [
        fx.Support({"x": 0}, ["x"], expansion=0),
        fx.Support({"x": 4}, ["x"], expansion=0.01),
    ]
    problem = bar("stress", supports=[*supports, fx.Support({"y": 0}, ["y"])])
    assert solid_value(problem, "stress") == pytest.approx(200 * 0.01 * 5 / 2)


@pytest.mark.parametrize("on_points", [False, True])
def test_a_base_expands_about_the_middle_of_its_supports(on_points):
    ends = {"left": {"x": 0}, "right": {"x": 4}}
    places = [{"point": name} for name in ends] if on_points else ends.values()
    problem = bar(
        "stress",
        points=[fx.Point(*end) for end in ends.items()],
        supports=[fx.Support(place, expansion=0.01) for place in places],
    )
    assert solid_value(problem, "stress") < 1e-9
    assert solid_value(problem, fx.Displacement()) == pytest.approx(0.05 * np.hypot(2, 1))


@pytest.mark.parametrize("state", ["stress", "3D"])
@pytest.mark.parametrize("on_point", [False, True])
def test_a_hanging_bar_with_a_mass(state, on_point):
    problem = bar(state, points=[fx.Point("end", {"x": 4})])
    along = (1, 0, 0)[: len(problem.mesh.cells)]
    problem.physics = replace(problem.physics, poisson=0)
    problem.masses = [fx.Mass({"point": "end"} if on_point else {"x": 4}, 7)]
    problem.loads = [fx.Load(acceleration=2 * np.array(along))]
    expected = (3 * 4 / 2 + 7) * 2 * 4 / 200
    assert solid_value(problem, fx.Displacement({"x": 4}, along)) == pytest.approx(expected)


def test_the_weight_follows_the_design_as_self_weight_does():
    density, physics = random_density(96), fx.Elasticity(mass_density=4, thickness=3)
    own = beam(physics=replace(physics, self_weight=(2, -1)))
    pulled = beam(physics=physics, loads=[*own.loads, fx.Load(acceleration=(0.5, -0.25))])
    assert_allclose(*(fx.evaluate(density, each).responses for each in (own, pulled)), rtol=1e-9)


@pytest.mark.parametrize("name", ["accelerated and heated", "points in 3D"])
def test_they_are_superposed(name):
    with Analysis.of(FEATURES[name], WORLD, 1) as analysis:
        density = random_density(analysis.cells.count)[analysis.cells.block]
        physical, points = (
            PhysicalDensity(density, Projection(2, 0.5), 3),
            analysis.scenarios.points,
        )
        assert analysis.equations.span.size <= 7 < len(points)
        together = analysis.responses(physical, points)
        alone = [analysis.responses(physical, point[None])[0] for point in points[::3]]
    assert_allclose(together[::3], alone, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(("angle", "points"), [(180, 7), (180, 91), (120, 30), (91, 500)])
def test_a_wide_cone_has_the_exact_mean_and_the_worst_direction(angle, points):
    def pulled(direction, *uncertainties):
        loads, physics = [fx.Load(acceleration=direction)], fx.Elasticity(**STEEL)
        parts = {"mesh": fx.Box((4, 2, 1)), "physics": physics, "supports": [fx.Support({"x": 0})]}
        problem = fx.Problem(
            loads=loads, uncertainties=uncertainties, objective=fx.Worst(), **parts
        )
        return fx.evaluate(np.ones(8), problem)

    x, y, z = (pulled(direction).mean for direction in np.eye(3))
    found, c = pulled((1, 0, 0), fx.LoadCone(angle, points)), np.cos(np.radians(angle))
    along = (1 + c + c**2) / 3  # the mean of cos²
    assert found.mean == pytest.approx(along * x + (1 - along) * (y + z) / 2, rel=1e-9)
    assert found.max == pytest.approx(z, rel=2e-3) and 0.7 < found.scenarios / points < 1.4


def test_the_mass_is_the_volume_in_another_unit(folder):
    physics, whole = fx.Elasticity(mass_density=0.25, thickness=3), 0.25 * 3 * 96
    limit = fx.Constraint("compliance", at_most=150)
    by_volume, by_mass = (
        fx.run(
            beam(
                physics=physics,
                objective=fx.Mean(response=name),
                constraints=[limit, fx.Constraint(name, at_least=0.3 * unit)],
                uncertainties=[],
            ),
            name,
            **QUICK,
        )
        for name, unit in (("volume", 1), ("mass", whole))
    )
    assert_allclose(by_mass.x, by_volume.x, atol=1e-9)
    verdict, mass = by_mass.statistics.constraints[1], whole * by_volume.volume
    found = by_mass.estimate, by_mass.statistics.mean, verdict.value, summary("mass")["mass"]
    assert_allclose(found, mass)
    assert (verdict.response, verdict.limit) == ("mass", pytest.approx(0.3 * whole))
    with fx.Evaluator(by_mass.problem) as evaluator:
        f, df, *_ = evaluator(evaluator.start)
        assert f == pytest.approx(whole * evaluator.density(evaluator.start).mean())
        assert evaluator(evaluator.start + 1e-7)[0] - f == pytest.approx(1e-7 * df.sum(), rel=1e-4)


class Stiffer(fx.Elasticity):
    def bilinear(self, u, v, c):
        return 2 * self.stiffness(u, v, c)


PULL, TURN = [fx.Load(acceleration=(1, 0))], [fx.LoadDirection(range=(0, 9))]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lambda: {"physics": fx.Elasticity(), "loads": PULL}, "an acceleration pulls nothing"),
        (lambda: {"physics": fx.Elasticity()}, "heating needs .* an expansion"),
        (lambda: {"physics": Stiffer(**STEEL)}, "needs a method thermal_stress"),
        (lambda: {"physics": fx.Harmonic()}, "heating needs a static"),
        (lambda: {"physics": fx.Heat(), "supports": []}, "load 1: it needs a state that is a disp"),
        (lambda: {"loads": [fx.Load({"x": 4}, heating=1)]}, "acts on the whole part"),
        (lambda: {"loads": [fx.Load(acceleration=(1, 0, 0))]}, "acceleration must have 2 entries"),
        (lambda: {"loads": [fx.Load(force=(1, 0))]}, "'where' is missing"),
        (lambda: {"uncertainties": TURN}, "a heating has no direction"),
        (
            lambda: {
                "physics": fx.Elasticity(expansion=1),
                "constraints": [fx.Constraint("mass", at_most=1)],
            },
            "constraint 1: the mass needs a physics with a mass_density",
        ),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(fx.InputError, match=message):
        fx.evaluate(np.ones(8), bar("stress", **changes()))


def test_what_does_nothing_is_pointed_out():
    problem = beam(supports=[fx.Support({"x": 0}, expansion=1)], masses=[fx.Mass({"x": 16}, 1)])
    with pytest.warns(fx.ProblemWarning) as said:
        fx.evaluate(np.ones(96), problem)
    assert all(w in str([*map(str, said)]) for w in ("masses do nothing", "expansion does nothing"))
