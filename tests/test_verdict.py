"""What is said of a given design's limits."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import FEATURES, beam, lightest, random_density
from numpy.testing import assert_allclose

import fx_stochtop as fx

TIP = fx.Displacement({"x": 4}, (1, 0))


def judged(*constraints, density=(1, 1, 1, 1), **changes):
    """A bar whose stress is its load: 1, 2 or 3 with a chance of 90, 8 and 2 %."""
    parts = {
        "mesh": fx.Box((4, 1)),
        "supports": [fx.Support({"x": 0}, ["x"]), fx.Support({"y": 0}, ["y"])],
        "loads": [fx.Load({"x": 4}, (1, 0))],
        "uncertainties": [fx.LoadSize(data=[[1, 90], [2, 8], [3, 2]])],
    }
    return fx.evaluate(density, lightest(*constraints, **parts | changes))


def test_each_risk_on_each_side():
    risks = {"worst": (3, 1), "mean": (1.12, 1.12), fx.Quantile: (2, 1), fx.CVaR: (2.4, 1)}
    for risk, expected in risks.items():
        risk = risk if isinstance(risk, str) else risk(0.95)
        sides = [fx.Constraint("stress", risk=risk, **{s: 2}) for s in ("at_most", "at_least")]
        high, low = judged(*sides).constraints
        assert_allclose([high.value, low.value], expected)
        assert (high.met, low.met) == (expected[0] <= 2, False)
        assert_allclose(
            [high.margin, low.margin], [1 - expected[0] / 2, expected[1] / 2 - 1], atol=1e-9
        )
        assert (high.worst, low.worst) == ({"factor": 3}, {"factor": 1})


def test_a_limit_is_met_within_half_a_per_cent():
    pushed = fx.Displacement({"x": 4}, (-1, 0))  # at worst -4
    limits = [("stress", 2.986), ("stress", 2.984), (pushed, -4.019), (pushed, -4.021), (TIP, 0)]
    found = judged(*(fx.Constraint(*limit) for limit in limits))
    assert [verdict.met for verdict in found.constraints] == [True, False, True, False, False]
    assert not found.met


@pytest.mark.parametrize("zero", [0, 20, 293.15, -4])
def test_no_zero_of_a_temperature_matters(zero):
    rod = {"supports": [fx.Support({"x": 0}, value=zero)], "loads": [fx.Load({"x": 4}, 1)]}
    limits = [fx.Constraint("temperature", zero + rise) for rise in (11.95, 11.9)]  # it rises by 12
    near, far = judged(*limits, physics=fx.Heat(), **rod).constraints
    assert near.met and far.exceeded and far.margin == pytest.approx(1 - 12 / 11.9)


def test_a_constraint_holds_in_each_load_case():
    """The larger of the means, which is less than the mean of the larger."""
    loads = [fx.Load({"x": 4}, (1, 0), "a", "varies"), fx.Load({"x": 4}, (1.5, 0), "b")]
    size = fx.LoadSize(data=[[1, 90], [2, 8], [3, 2]], load="varies")
    limits = [fx.Constraint("compliance", 99, risk=risk) for risk in ("mean", "worst")]
    mean, worst = judged(*limits, loads=loads, uncertainties=[size]).constraints
    assert (mean.load_case, worst.load_case) == ("b", "a")
    assert_allclose([mean.value, worst.value], [4 * 1.5**2, 4 * 3**2])


def test_a_sweep_keeps_the_load_cases_apart():
    problem = replace(FEATURES["load cases"], constraints=[fx.Constraint("compliance", 1)])
    density, alone = random_density(96), [replace(problem, loads=[load]) for load in problem.loads]
    found, parts = fx.evaluate(density, problem), [fx.evaluate(density, p).responses for p in alone]
    assert_allclose(found.responses, sum(parts))
    assert found.constraints[0].value == pytest.approx(np.max(parts))


@pytest.mark.collective
def test_the_cut_design():
    found = judged(
        fx.Constraint("stress", 4), density=[0.6, 0.5, 1, 0.7], physics=fx.Elasticity(poisson=0)
    )
    (verdict,) = found.constraints
    assert_allclose([verdict.value, verdict.cut.value], [3 * 0.5**-2.5, 3])
    assert (verdict.met, verdict.cut.met, found.cut["volume"]) == (False, True, pytest.approx(1))
    assert not judged(fx.Constraint("stress", 99), density=[1, 0.49, 1, 1]).constraints[0].cut.met


@pytest.mark.collective
def test_a_cut_design_that_cannot_be_solved_costs_no_verdict():
    class Brittle(fx.Response):
        def gauge(self, site):
            def read(solution):
                if site.domain.count(solution.density == 0) > 90 and site.domain.groups.index == 0:
                    raise fx.RunError("singular")
                return work(solution)

            work = fx.Compliance().gauge(site)
            return read

    with pytest.warns(fx.ProblemWarning, match="cut at density 0.5 cannot be solved.*singular"):
        found = fx.evaluate(np.full(96, 0.4), lightest(fx.Constraint(Brittle(), 1e9)))
    assert found.constraints[0].margin > 0 and found.cut is found.constraints[0].cut is None


def test_the_nominal_scenario_decides_a_deterministic_problem():
    method = fx.Method(deterministic=True)
    (verdict,) = judged(fx.Constraint("stress", 1.5), method=method).constraints
    assert verdict.met and verdict.scenarios == "nominal"
    assert_allclose([verdict.value, verdict.over_all], [1, 3])


def test_an_exceeded_volume_fraction_joins_the_verdicts():
    found = judged(fx.Constraint("stress", 9), objective=fx.Mean())
    assert [(v.response, v.limit, v.met) for v in found.constraints] == [
        ("stress", 9, True),
        ("volume", 0.7, False),
    ]


def test_a_bound_decides_for_drawn_scenarios():
    size = fx.LoadSize(range=(0.5, 1.5), points=1001)
    limits = [("mean", 0.997), ("mean", 1.05), (fx.Quantile(0.9), 1.7), ("worst", 99)]
    found = judged(
        *(fx.Constraint("stress", b, risk=a) for a, b in limits), uncertainties=[size] * 2
    )
    close, *safe, worst = found.constraints
    assert not found.exact and all(v.value < v.bound and v.met for v in safe)
    assert close.bound == pytest.approx(close.value + 1.645 * 0.417 / 20_000**0.5, rel=0.001)
    assert not close.met
    assert not close.exceeded and worst.bound == np.inf and not worst.met and not worst.exceeded


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fx.Constraint("stress"), "give at_most or at_least"),
        (lambda: fx.Constraint("stress", 2, 1), "state two constraints"),
        (lambda: fx.Constraint("stres", 1), "Did you mean 'stress'"),
        (lambda: fx.Constraint("stress", "70"), "at_most must be a finite number"),
        (lambda: fx.Constraint("stress", 1, risk=0.95), "risk must be a name, a table or a Risk"),
        (
            lambda: fx.Constraint("stress", 1, risk=fx.Quantile(95)),
            "level must be above 0 and below",
        ),
        (lambda: fx.Constraint("stress", 1, risk=fx.Mean(response="volume")), "belongs to the con"),
        (lambda: fx.Constraint("stress", at_least=1, risk=fx.PNorm(2)), "cannot go with at_least"),
        (
            lambda: beam(constraints=[fx.Constraint("volume", at_least=0.4)]),
            "no room under the vol",
        ),
        (lambda: lightest(), "the least volume is none at all"),
        (lambda: lightest(*[fx.Constraint("stress", 1)] * 21), "above the limit of 20"),
        (lambda: lightest(fx.Constraint("stress", 1), method=fx.Method(update="oc")), "need 'mma'"),
        (
            lambda: lightest(
                fx.Constraint(TIP, 1), design=fx.Design(projection="volume-preserving")
            ),
            "cannot go with the least volume",
        ),
        (lambda: lightest(fx.Constraint("temperature", 1)), "constraint 1: .* is no temperature"),
        (
            lambda: lightest(fx.Constraint(fx.Displacement({"x": 99}), 1)),
            "constraint 1: .*is empty",
        ),
        (lambda: lightest(fx.Constraint(fx.Displacement({"x": 0}), 1)), "0 whatever the design"),
        (lambda: lightest(fx.Constraint(fx.Displacement({}, (0, 0, 1)), 1)), "must have 2 entries"),
        (lambda: lightest(fx.Constraint(fx.Stress({}, {}), 1)), "leave no cell"),
        (lambda: lightest(fx.Constraint(fx.Response(), 1)), "needs a method functional"),
        (
            lambda: lightest(fx.Constraint(fx.Stress({"y": (0, 2)}), 1), symmetry=fx.Symmetry("y")),
            "responses or forms are not symmetric",
        ),
        (lambda: beam(springs=[fx.Spring({"x": 0}, (1, 1))]), "spring 1 acts only on fixed"),
        (lambda: beam(springs=[fx.Spring({"x": 9}, 1)]), "spring 1: stiffness must have 2"),
        (lambda: beam(springs=[fx.Spring({"x": 9}, (1, -1))]), "must be at least 0"),
    ],
)
def test_refused(make, message):
    with pytest.raises(fx.InputError, match=message):
        fx.optimize(make())
