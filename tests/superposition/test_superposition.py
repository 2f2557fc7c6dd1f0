"""Superposed loads give what one solve per scenario gives."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from helpers import WORLD, Sag, advected, beam, random_density, shaken
from numpy.testing import assert_allclose

import fx_stochtop as fx
from fx_stochtop.analysis.plan import make_plan
from fx_stochtop.evaluation.evaluation import Evaluation
from fx_stochtop.evaluation.sweep import Sweep
from fx_stochtop.superposition import effects
from fx_stochtop.superposition.selection import select_loads


class Gust(fx.Uncertainty):
    """A user's load, which is not linear in its number."""

    changes_matrix = False

    def scenarios(self, domain):
        return fx.Scenarios(["speed"], [1, 2, 3], [5, 3, 1])

    def apply(self, point, case):
        case.add_load({"y": 6}, (point[0] ** 2, np.sqrt(point[0])))


class Heated(fx.Elasticity):
    def solid_stress(self, u, c):
        return self.hooke(u, c) + ufl.as_matrix([[3, 0, 0], [0, 0, 0], [0, 0, 0]])


LOADS = [fx.Load({"x": 16}, (0.3, -1), name="tip"), fx.Load({"x": 8, "y": 6}, (0, -2), name="top")]
TURN = fx.LoadDirection(range=(-50, 80), points=7, load="tip")
SIZE = fx.LoadSize(data=[[1, 5], [2, 2], [-1, 1]])
TABLE = fx.LoadTable(np.random.default_rng(0).normal(size=(9, 2)), ["tip.y", "top.x"])
HOLE = fx.Damage(2, within={"x": (2, 14), "y": (0, 4)}, step=3)
LIMITS = [
    fx.Constraint("stress", at_most=9),
    fx.Constraint(fx.Displacement({"x": (8, 16)}), at_most=9, risk=fx.PNorm(3)),
    fx.Constraint(fx.Displacement({"x": 16}, (1, 1)), at_least=-9, risk=fx.CVaR(0.6)),
    fx.Constraint(Sag(), at_most=9, risk=fx.Quantile(0.7)),
]


def loaded(*uncertainties, **changes):
    return beam(**{"loads": LOADS, "uncertainties": uncertainties} | changes)


def solid(**method):
    return beam(
        mesh=fx.Box((8, 4, 4), (16, 6, 6)),
        loads=[fx.Load({"x": 16}, (0, 0, -1))],
        uncertainties=[fx.LoadDirection(range=(-40, 40), points=9, about=axis) for axis in "xy"],
        design=fx.Design(filter_radius=3),
        method=fx.Method(iterations=3, **method),
    )


PROBLEMS = {
    "set, turned and scaled": loaded(SIZE, TURN, TABLE, constraints=LIMITS),
    "added": loaded(TURN, Gust(), fx.LoadPosition({"x": (4, 7), "y": 6}, (0, -1)), SIZE),
    "load cases": loaded(
        TURN, SIZE, loads=[replace(one, case=one.name) for one in LOADS], constraints=LIMITS[:1]
    ),
    "self-weight, settlement": loaded(
        TURN,
        physics=fx.Elasticity(self_weight=(0, -0.05)),
        supports=[fx.Support({"x": 0}), fx.Support({"x": 12, "y": 0}, ["y"], -5)],
        constraints=LIMITS,
    ),
    "prestress": loaded(TURN, physics=Heated(), constraints=LIMITS[:1]),
    "unsymmetric": advected(
        loads=[fx.Load({"x": 16}, 2)], uncertainties=[fx.Parameter("angle", data=[0.4]), SIZE]
    ),
    "harmonic": loaded(TURN, SIZE, physics=shaken(frequency=0.2).physics),
    "harmonic, limits": loaded(TURN, physics=shaken(frequency=0.2).physics, constraints=LIMITS[:3]),
    "multigrid": solid(solver="iterative"),
    "GAMG": solid(solver="iterative", petsc_options={"pc_type": "gamg"}),
}


def some_physical(plan):
    cells = plan.analysis.cells
    return plan.physical(0.4 + 0.6 * random_density(cells.count)[cells.block], 1, 9)


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.collective
def test_values_and_gradients_are_those_of_plain_solves(name):
    plan = make_plan(PROBLEMS[name], WORLD, 1)
    with plan.analysis.whole as whole:
        physical, (points, chances) = some_physical(plan), whole.scenarios.enumerate()
        assert plan.analysis is not whole and whole.equations.span.size < len(points) / 2 + 1
        table, gradients = whole.solve(physical, points)
        assert_allclose(whole.responses(physical, points), table, 1e-7)
        values, (slopes,) = plan.analysis.solve(physical, plan.scenarios.points)
        for plain, goal in zip(whole.goals.all[:-1], plan.analysis.goals.all, strict=False):
            assert values[0, goal.column] == pytest.approx(plain.value(table, chances), rel=1e-7)
            weights = plain.weights(table, chances, physical.sharpness)[:, 0]
            expected = weights @ np.array(gradients)[:, plain.column]
            assert_allclose(slopes[goal.column], expected, 0, 1e-6 * np.abs(expected).max())


def test_a_direction_in_3d_takes_three_solves():
    plan = make_plan(solid(), WORLD, 1)
    with plan.analysis.whole as whole:
        assert (whole.equations.span.size, plan.batch) == (3, 1)


def test_the_mean_of_many_loads_is_that_of_their_moments():
    loads = [fx.Load({"x": x, "y": 6}, (0, -1), name=str(x)) for x in range(4, 16)]
    turns = [fx.LoadDirection(range=(-60, 60), points=21, load=load.name) for load in loads]
    angles, cases = np.radians(np.linspace(-60, 60, 21)), []
    for load in loads:
        cases.append(fx.Load(load.where, (0, -np.cos(angles).mean()), case="mean"))
        cases.append(fx.Load(load.where, (np.sin(angles).std(), 0), case=f"x{load.name}"))
        cases.append(fx.Load(load.where, (0, np.cos(angles).std()), case=f"y{load.name}"))
    ours, exact = map(fx.optimize, [loaded(*turns, loads=loads), loaded(loads=cases)])
    assert_allclose(ours.history["mean"], exact.history["mean"], 1e-9)
    assert ours.samples == ours.factorizations == 6


@pytest.mark.parametrize("risk", [fx.Mean(), fx.Worst(), fx.PNorm(4), fx.CVaR(0.9)])
@pytest.mark.collective
def test_a_sample_with_a_hole_holds_all_loads(risk):
    plan = make_plan(loaded(TURN, HOLE, SIZE, objective=risk), WORLD, 1)
    with plan.analysis.whole as whole:
        physical, (goal,) = some_physical(plan), plan.analysis.goals.objective
        truth = Evaluation(whole)(physical)
        table = plan.analysis.responses(physical, plan.scenarios.points)
        swept = Sweep.of(plan.analysis).responses(physical, np.arange(len(table)), lambda *_: None)
        assert plan.scenarios.names == ["x", "y"]
        assert_allclose(swept, table, 1e-8)
        for figure, tolerance in (
            ("mean", 1e-9),
            ("value", 1e-9 if len(goal.parts) == 1 else 0.02),
        ):
            exact = getattr(whole.goals.objective[0], figure)(truth.table, truth.probabilities)
            assert getattr(goal, figure)(table, plan.scenarios.probabilities) == pytest.approx(
                exact, tolerance
            )


def test_a_selection_keeps_the_worst_row_and_the_distribution():
    rows = np.random.default_rng(1).standard_t(5, size=(30_000, 2))
    plan = make_plan(loaded(fx.LoadTable(rows, ["tip.x", "tip.y"])), WORLD, 1)
    with plan.analysis.whole as whole:
        physical, (points, chances) = some_physical(plan), select_loads(whole.equations.span, 2000)
        some, every = (whole.responses(physical, at)[:, 0] for at in (points, rows))
    assert len(points) <= 2000 and chances.sum() == pytest.approx(1)
    assert some.max() == pytest.approx(every.max(), rel=1e-9)
    assert chances @ some == pytest.approx(every.mean(), rel=0.05)
    tail = np.sort(every)[-1500:].mean()
    assert fx.CVaR(0.95)(some, chances)[0] == pytest.approx(tail, rel=0.05)


class Variance(fx.Risk):
    def __call__(self, responses, probabilities):
        deviations = responses - probabilities @ responses
        return probabilities @ deviations**2, 2 * probabilities * deviations


@pytest.mark.parametrize(
    "problem",
    [
        loaded(TURN, method=fx.Method(preset="paper")),
        loaded(TURN, method=fx.Method(sampling="uniform")),
        loaded(TURN, objective=Variance()),
        loaded(TURN, fx.LoadPosition({"y": 6}, (0, -1))),
    ],
)
def test_otherwise_the_loads_are_sampled(problem):
    plan = make_plan(problem, WORLD, 1)
    with plan.analysis:
        assert "angle" in plan.scenarios.names


@pytest.mark.parametrize(("angles", "mirrored"), [((-40, 40), True), ((0, 40), False)])
def test_a_hole_stands_for_its_image_only_under_symmetric_loads(angles, mirrored):
    uncertainties = [fx.Damage(2, {"x": (0, 14)}), fx.LoadDirection(range=angles, points=5)]
    plan = make_plan(beam(uncertainties=uncertainties, symmetry=fx.Symmetry("y")), WORLD, 1)
    with plan.analysis:
        assert plan.symmetric == mirrored


@pytest.mark.parametrize("probes", [5000, 3])
@pytest.mark.collective
def test_a_load_in_one_scenario_of_another_uncertainty_counts(probes, monkeypatch):
    class Impact(fx.Uncertainty):
        def scenarios(self, domain):
            return fx.Scenarios(["event"], np.arange(40))

        def apply(self, point, case):
            if point[0] == 1:
                case.add_load({"x": 16}, (0, -10))

    monkeypatch.setattr(effects, "MOST_PROBES", probes)
    found = fx.evaluate(np.ones(96), loaded(Impact(), TURN))
    hit = loaded(TURN, loads=[*LOADS, fx.Load({"x": 16}, (0, -10))])
    assert found.max == pytest.approx(fx.evaluate(np.ones(96), hit).max, rel=1e-9)
