from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    CELL_TYPES,
    FEATURES,
    Advection,
    MeanPlusDeviation,
    Sag,
    bar,
    beam,
    shaken,
)

import fx_stochtop as fx

# test_partitions.py holds every feature's steps on several ranks against those on one.
ON_RANKS = ("limits", "load table", "own PDE", "overhang", "quadratic, harmonic")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.collective] * (n in ON_RANKS)) for n in FEATURES]
)
def test_second_order(name):
    assert fx.taylor_test(FEATURES[name]) == pytest.approx(2, abs=0.15)


def test_second_order_where_mass_falls_off():
    problem = shaken(rayleigh=(0.02, 0.3))
    problem.design = fx.Design(filter_radius=1.6, eta=0.85, beta=5)  # densities around 0.1
    problem.uncertainties = [*problem.uncertainties, fx.LoadDirection(range=(0, 90), points=3)]
    assert fx.taylor_test(problem, seed=1) > 1.9


def test_a_wrong_gradient_is_caught():
    class SlightlyWrong(fx.Risk):
        def __call__(self, responses, probabilities):
            return probabilities @ responses, 1.01 * probabilities

    with pytest.raises(AssertionError, match="gradient is wrong"):
        fx.taylor_test(replace(beam(), objective=SlightlyWrong()))


def test_a_wrong_gradient_of_a_constraint_is_caught():
    class Wrong(Sag):
        def gauge(self, site):
            read = super().gauge(site)
            return lambda solution: read(solution)._replace(by_density=0.0)

    with pytest.raises(AssertionError, match="constraint 1: the gradient is wrong"):
        fx.taylor_test(beam(constraints=[fx.Constraint(Wrong(), at_most=1)]))


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_stress(cell_type):
    assert 1.9 < fx.taylor_test(bar(cell_type, objective=fx.Mean(response="stress"))) < 2.2


def test_a_temperature_whose_coldest_node_is_free():
    loads = [fx.Load({"x": 16}, 1), fx.Load({"x": 8, "y": 0}, -3)]
    problem = beam(physics=fx.Heat(), loads=loads, objective=fx.Mean(response="temperature"))
    assert 1.9 < fx.taylor_test(problem) < 2.2


def test_harmonic_with_a_moved_support():
    problem = replace(shaken(), supports=[fx.Support({"x": 0}, value=(0, 50))])
    assert fx.taylor_test(problem) > 1.9


class Excited(fx.Harmonic):
    """A load that follows the design, and lags behind the others."""

    def linear(self, v, c):
        return 0.05 * c.density * (v[1] + 2 * v[3]) * c.dx


def random_problem(random):
    def pick(*choices):
        return choices[random.integers(len(choices))]

    damping = {"mass_density": 0.01, "loss_factor": 0.1, "frequency": 0.1}
    physics = pick(
        fx.Elasticity(plane=pick("stress", "strain")),
        fx.Elasticity(self_weight=(0.02, -0.05), body_force=pick(None, (0.01, 0))),
        fx.Harmonic(direct=pick(False, True), rayleigh=(0.02, 0.3), **damping),
        Excited(**damping),
        fx.Heat(source=pick(0, 0.01)),
        Advection(),
    )
    width = physics.components(2)

    def vector():
        return random.uniform(0.5, 1.5, width).tolist()

    supports = [fx.Support({"x": 0}, value=pick(0, 0, vector()))]
    supports += pick([], [fx.Support({"x": 12, "y": 0}, ["x"], pick(0, 3))])
    places = [{"x": 16}, {"x": 8}, {"x": 16, "y": 3}, {"x": (4, 9), "y": (4, 6)}]
    loads = [
        fx.Load(pick(*places), vector(), case=pick(None, "a", "b"), name=f"load {number}")
        for number in range(pick(1, 2, 3))
    ]
    possible = [
        fx.Damage(3, {"x": (0, 14)}, severity=0.2),
        fx.Etching(range=(-0.1, 0.1)),
        fx.LoadSize(distribution={"name": "lognorm", "s": 0.3}, load=pick(None, "load 0")),
        fx.LoadPosition({"y": 6}, vector(), radius=pick(0, 2.5)),
        *[fx.LoadDirection(range=(-90, 90))] * (width == 2),
        *[fx.Frequency(range=(0, 0.3))] * isinstance(physics, fx.Harmonic),
    ]
    uncertainties = [u for u in possible if random.random() < 0.4]
    uncertainties += [fx.Parameter("angle", range=(-1, 1))] * isinstance(physics, Advection)
    return beam(
        physics=physics,
        supports=supports,
        loads=loads,
        uncertainties=uncertainties,
        passive=pick([], [fx.Passive({"y": (5, 6)}, 1)]),
        objective=pick(
            fx.Mean(), fx.CVaR(0.1), MeanPlusDeviation() if uncertainties else fx.Mean()
        ),
    )


@pytest.mark.parametrize("seed", range(40))
def test_random_combinations(seed):
    assert fx.taylor_test(random_problem(np.random.default_rng(seed)), seed=seed) > 1.9
