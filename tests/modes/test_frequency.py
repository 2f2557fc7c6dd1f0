"""Natural frequencies against closed forms, and the traps of modes."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import WORLD, beam, centres, meshed, solid_value
from numpy.testing import assert_allclose

import fx_stochtop as fx
from fx_stochtop.modes.aggregate import Aggregate
from fx_stochtop.runner import watch

pytestmark = pytest.mark.collective
BENDING = 1.8751041**2 / (2 * np.pi)  # of a cantilever


def frequencies(problem, *modes):
    return np.array([solid_value(problem, fx.NaturalFrequency(mode)) for mode in modes])


def unloaded(cells, size=None, **parts):
    physics = fx.Elasticity(mass_density=2, young=3, poisson=0)
    parts = {"physics": physics, "supports": [fx.Support({"x": 0})], **parts}
    return fx.Problem(mesh=fx.Box(cells, size), **parts)


def square_bar(solver, **parts):
    return unloaded((24, 3, 3), method=fx.Method(solver=solver, iterations=4), **parts)


def test_a_cantilever_in_hertz_whatever_its_thickness():
    physics = fx.Elasticity(young=3, mass_density=2, thickness=7, degree=2, poisson=0)
    expected = BENDING * np.sqrt(3 / 2 / 12) / 100**2
    assert frequencies(unloaded((25, 1), (100, 1), physics=physics), 1) == pytest.approx(
        expected, 2e-4
    )


def test_du_and_olhoffs_beam_at_its_start():
    problem = unloaded(
        (80, 10),
        (8, 1),
        physics=fx.Elasticity(young=1e7, mass_density=1),
        supports=[fx.Support({"x": x, "y": 0.5}) for x in (0, 8)],
        objective=fx.Mean(response="natural-frequency"),
    )
    assert 2 * np.pi * fx.evaluate(np.full(800, 0.5), problem).mean == pytest.approx(68.623, 1e-5)


def test_nafems_fv32(folder):
    mesh = meshed(
        "Point(1) = {0, -2.5, 0}; Point(2) = {10, -0.5, 0}; Point(3) = {10, 0.5, 0};"
        "Point(4) = {0, 2.5, 0}; Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4};"
        "Line(4) = {4, 1}; Curve Loop(1) = {1:4}; Plane Surface(1) = {1};"
        "Mesh.MeshSizeMax = 0.5; Mesh 2;"
    )
    physics = fx.Elasticity(young=200e9, mass_density=8000, thickness=0.05, degree=2)
    problem = fx.Problem(mesh=mesh, physics=physics, supports=[fx.Support({"x": 0})])
    assert_allclose(frequencies(problem, 1, 2, 3), [44.623, 130.03, 162.70], 2e-3)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_modes_that_coincide_count_twice(solver):
    first, second, third, fourth = frequencies(square_bar(solver), 1, 2, 3, 4)
    assert second == pytest.approx(first, 1e-7) and fourth == pytest.approx(third, 1e-7)
    assert 5 < third / first < 6.3


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_their_gradient_has_the_symmetry_of_the_part(solver):
    problem = square_bar(solver, objective=fx.Mean(response="natural-frequency"))
    with fx.Evaluator(problem) as evaluator:
        at = evaluator(x := evaluator.start)
        way = np.random.default_rng(0).normal(size=len(x))
        steps = [evaluator(x + h * way).objective - at.objective for h in (1e-4, -1e-4)]
    gradient = at.d_objective[np.lexsort(centres(problem).round(6))].reshape(3, 3, 24)
    assert_allclose(gradient, gradient.swapaxes(0, 1), atol=1e-4 * np.abs(gradient).max())
    assert_allclose(steps, np.array([1e-4, -1e-4]) * (at.d_objective @ way), 2e-3)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_mass_and_its_inertia_on_a_massless_bar(solver):
    end = {"point": "end"}
    problem = unloaded(
        (12, 2, 2),
        physics=fx.Elasticity(young=3, poisson=0),
        points=[fx.Point("end", {"x": 12}, rigid=True)],
        supports=[fx.Support({"x": 0}), fx.Support(end, ["y", "z", "ry", "rz", "rx"])],
        masses=[fx.Mass(end, 5, inertia=(1, 1, 1))],
        method=fx.Method(solver=solver),
    )
    assert frequencies(problem, 1) == pytest.approx(np.sqrt(3 * 4 / 12 / 5) / (2 * np.pi), 1e-7)
    with pytest.raises(fx.InputError, match="no mode number 2"):
        frequencies(problem, 2)


def test_an_inertia_on_a_spring():
    whole = {"point": "whole"}
    problem = unloaded(
        (4, 2),
        points=[fx.Point("whole", {}, rigid=True)],
        supports=[fx.Support(whole, ["x", "y"])],
        springs=[fx.Spring(whole, rotational=5)],
        masses=[fx.Mass(whole, 1, inertia=7)],
    )
    inertia = 7 + 2 * 8 * (4**2 + 2**2) / 12
    assert frequencies(problem, 1) == pytest.approx(np.sqrt(5 / inertia) / (2 * np.pi), 1e-7)


@pytest.mark.parametrize("void", [0, 1e-4, 0.01, 0.03])
def test_a_void_has_no_mode_of_its_own(void):
    problem = unloaded((30, 12), objective=fx.Mean(response="natural-frequency"))
    density = np.where(centres(problem)[1] < 4, 1, void)
    alone = frequencies(unloaded((30, 4)), 1)
    assert fx.evaluate(density, problem).mean == pytest.approx(alone, 2e-3)


def test_a_comb_has_as_many_lowest_modes_as_teeth():
    teeth = [fx.Passive({"y": (3 * n + 2, 3 * n + 3)}, 0) for n in range(9)]
    problem = unloaded((12, 27), passive=teeth, design=fx.Design(filter_radius=0.5))
    problem.physics = replace(problem.physics, contrast=1e-14)
    problem.objective = fx.Mean(response=fx.NaturalFrequency())
    density, one = 1.0 * (centres(problem)[1] % 3 < 2), frequencies(unloaded((12, 2)), 1, 2)
    for mode, expected in ((7, one[0]), (9, one[0]), (10, one[1])):
        problem.objective = fx.Mean(response=fx.NaturalFrequency(mode))
        assert fx.evaluate(density, problem).mean == pytest.approx(expected, 1e-6)
    problem.objective = fx.Mean(response=fx.NaturalFrequency())
    with fx.Evaluator(problem) as evaluator:
        by_tooth = evaluator(density).d_objective.reshape(12, 9, 3)[..., :2]
    assert_allclose(by_tooth, by_tooth[:, [0] * 9], atol=1e-4 * np.abs(by_tooth).max())


def test_the_aggregate_needs_only_the_modes_that_it_counts():
    values = np.array([5.0, 4.9, 4.9, 4.5, 3, 1, 0.2, -1])
    for number in (1, 2, 4):
        aggregate = Aggregate(number, 10, 0.1)
        (value, weights), count = aggregate(values), aggregate.count(values)
        assert number <= count < 7 and aggregate(values[:count])[0] == pytest.approx(value, 1e-12)
        assert weights.sum() == pytest.approx(1) and weights[1] == weights[2] and min(weights) >= 0
    assert Aggregate(1, 40, 0)(np.array([2.0, 1]))[0] == pytest.approx(2)


def test_it_is_raised_as_the_objective_and_its_worst_case_is_the_lowest(folder):
    problem = beam(physics=fx.Elasticity(mass_density=1), loads=[], masses=[fx.Mass({"x": 16}, 20)])
    problem = replace(problem, objective=fx.Worst(response="natural-frequency"))
    result = fx.run(replace(problem, method=fx.Method(iterations=8)), "run", quiet=True)
    assert result.history["objective"][-1] > 1.2 * result.history["objective"][0]
    for own in (result.statistics, fx.load("run").statistics):
        assert own.objective == own.worst_response <= own.responses.min() < own.cvar(0.5) < own.mean
        assert own.mean == pytest.approx(own.probabilities @ own.responses) and own.max > own.mean


@pytest.mark.parametrize("risk", ["mean", fx.CVaR(0.6), fx.Quantile(0.7), "worst"])
def test_a_risk_is_that_of_the_frequency_and_not_of_its_inverse(risk):
    factors = np.array([0.25, 0.5, 1, 2, 4])
    problem = unloaded((8, 2), uncertainties=[fx.Stiffness(data=factors)])
    nominal, limit = (
        frequencies(unloaded((8, 2)), 1),
        fx.Constraint("natural-frequency", None, 1, risk),
    )
    verdict, *_ = fx.evaluate(
        np.ones(16), replace(problem, constraints=[limit], loads=[fx.Load({"x": 8}, (1, 0))])
    ).constraints
    expected = -limit.risk(-nominal * np.sqrt(factors), np.full(5, 0.2))[0]
    assert verdict.value == pytest.approx(expected, 1e-7) and not verdict.met
    assert (verdict.side, verdict.limit, verdict.chance) == ("at_least", 1, pytest.approx(1))


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_run_resumes_with_its_last_modes(folder, solver, monkeypatch):
    problem = square_bar(solver, objective=fx.Mean(response="natural-frequency"))
    options, append = {"quiet": True, "exact": False, "groups": 1}, watch.append_row

    def stop_at_3(file, values):
        if next(iter(values)) == 3:
            raise fx.RunError("enough")
        append(file, values)

    with monkeypatch.context() as patch:
        patch.setattr(watch, "SHORTEST_GAP", 0)
        patch.setattr(watch, "CHECKPOINT_SHARE", 1e9)
        patch.setattr(watch, "append_row", stop_at_3)
        with pytest.raises(fx.RunError, match="enough"):
            fx.run(problem, "out", **options)
    resumed = fx.run(problem, "out", resume=True, **options)
    assert_allclose(resumed.x, fx.optimize(problem, groups=1).x, atol=1e-12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"physics": fx.Elasticity()}, "needs a mass: give the physics a mass_density"),
        ({"physics": fx.Harmonic()}, "cannot go with a harmonic physics"),
        ({"objective": fx.PNorm(2, response="natural-frequency")}, "P-norm stresses high"),
    ],
)
def test_refusals(changes, message):
    parts = {"objective": fx.Mean(response="natural-frequency"), **changes}
    with pytest.raises(fx.InputError, match=message):
        fx.optimize(unloaded((4, 2), **parts), comm=WORLD)
