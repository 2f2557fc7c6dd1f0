"""A verdict holds for what was stated, and not only for the points that stand for it."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import beam, lightest, random_density
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import fx_stochtop as fx
from fx_stochtop.analysis import work

# isort: split
import dolfinx

pytestmark = pytest.mark.filterwarnings("ignore::fx_stochtop.ProblemWarning")
SEEDS = st.integers(0, 10**6)
RISKS = ["worst", "mean", fx.Quantile(0.9), fx.Quantile(0.999), fx.CVaR(0.95), fx.CVaR(0.999)]


def verdicts(uncertainties, risks=RISKS, response="compliance", density=None, **changes):
    limits = [fx.Constraint(response, 1e12, risk=risk) for risk in risks]
    problem = lightest(*limits, uncertainties=uncertainties, **changes)
    return fx.evaluate(np.ones(96) if density is None else density, problem).constraints


def pulled(distribution, risks, kind=fx.LoadSize):
    """A bar whose stress is the factor on its load, and whose compliance is 4 / its stiffness."""
    bar = {
        "mesh": fx.Box((4, 1)),
        "supports": [fx.Support({"x": 0}, ["x"]), fx.Support({"y": 0}, ["y"])],
        "loads": [fx.Load({"x": 4}, (1, 0))],
    }
    response = "stress" if kind is fx.LoadSize else "compliance"
    return verdicts([kind(distribution=distribution)], risks, response, np.ones(4), **bar)


@pytest.mark.parametrize(
    "law",
    [stats.truncnorm(-3, 3, 1, 0.2), stats.beta(2, 8, 1), stats.norm(9, 1), stats.lognorm(0.5)],
    ids=lambda law: law.dist.name,
)
@pytest.mark.parametrize("level", [0.5, 0.99, 0.99999])
def test_tails_at_the_level_asked_for(law, level):
    quantile, cvar = pulled(law, [fx.Quantile(level), fx.CVaR(level)])
    assert quantile.value == pytest.approx(law.ppf(level), rel=0.002) and quantile.met
    assert cvar.value == pytest.approx(law.expect(lb=law.ppf(level), conditional=True), rel=0.002)


def test_the_chance_beyond_a_limit():
    limit = fx.Constraint(
        "compliance", 0.36 * fx.evaluate(np.ones(96), beam(uncertainties=[])).mean, risk="mean"
    )
    problem = lightest(limit, uncertainties=[fx.LoadSize(range=(0, 1), points=4)])
    assert fx.evaluate(np.ones(96), problem).constraints[0].chance == pytest.approx(0.4, abs=0.005)


def test_the_lower_end_of_a_stiffness():
    law = stats.truncnorm(-3, 3, 1, 0.1)
    worst, quantile = pulled(law, ["worst", fx.Quantile(0.999)], fx.Stiffness)
    assert_allclose([worst.value, quantile.value], [4 / 0.7, 4 / law.ppf(0.001)], rtol=0.002)


@pytest.mark.parametrize("law", [stats.norm(1, 0.1), stats.poisson(2)], ids=["normal", "poisson"])
def test_an_endless_tail_has_no_worst_case(law):
    (verdict,) = pulled(law, ["worst"])
    assert verdict.bound == np.inf and not verdict.met and not verdict.exceeded


@pytest.mark.collective
def test_the_worst_direction_lies_between_the_points():
    ends = [beam(loads=[fx.Load({"x": 16, "y": 3}, f)], uncertainties=[]) for f in np.eye(2)]
    largest = max(fx.evaluate(np.ones(96), problem).mean for problem in ends)
    (verdict,) = verdicts([fx.LoadDirection(range=(-50, 80), points=3)], ["worst"])
    assert verdict.value == pytest.approx(largest, rel=0.002) and abs(verdict.worst["angle"]) < 3


@pytest.mark.parametrize("loss", [0.002, 0.05])
def test_a_resonance_between_the_frequencies(loss):
    problem = beam(
        physics=fx.Harmonic(mass_density=0.01, loss_factor=loss),
        uncertainties=[fx.Frequency(range=(0.02, 0.5), points=12)],
        objective=fx.Worst(),
    )
    dense = replace(problem, uncertainties=[fx.Frequency(data=np.linspace(0.2, 0.225, 2501))])
    coarse, truth = (fx.evaluate(np.ones(96), each) for each in (problem, dense))
    assert coarse.responses.max() < 0.9 * truth.max
    assert coarse.max == coarse.objective == pytest.approx(truth.max, rel=0.002)


@settings(max_examples=5)
@given(SEEDS)
def test_holes_between_the_steps(seed):
    density, size = random_density(96, seed) ** 0.3, 2 + seed % 3 / 2
    room = np.mgrid[0 : 13.01 - size : 0.25, 0 : 6.01 - size : 0.25].reshape(2, -1).T
    holes = fx.Damage(size, {"x": (0, 13)}, 0.7, step=2), fx.Damage(size, severity=0.7, data=room)
    stepped, every = (verdicts([hole], ["worst"], density=density)[0] for hole in holes)
    assert stepped.value == pytest.approx(every.value, rel=0.005)


def numbers(random, factor):
    """One or two uncertainties, and the physics for them."""
    laws = stats.truncnorm(-2, 3, 1, 0.2), stats.beta(2, 5, 0.5), stats.triang(0.3, 0.5)
    law, start = laws[random.integers(3)], random.uniform(-180, 0)
    angles = start, start + random.uniform(20, 300)
    choices = [
        [fx.LoadSize(distribution=law, points=21 * factor)],
        [fx.Stiffness(distribution=law, points=7 * factor)],
        [fx.LoadDirection(range=angles, points=5 * factor)],
        [fx.LoadDirection(range=angles, points=9 * factor), fx.LoadSize(range=(1, 2), points=3)],
        [fx.Frequency(range=(0, random.uniform(0.05, 0.4)), points=31 * factor)],
    ]
    shaken = fx.Harmonic(mass_density=0.01, loss_factor=random.uniform(0.02, 0.2))
    return choices[which := random.integers(5)], shaken if which == 4 else fx.Elasticity()


@settings(max_examples=10)
@given(SEEDS)
@pytest.mark.slow
def test_ten_times_the_points_change_no_verdict(seed):
    response, density = ("compliance", "stress")[seed % 2], random_density(96, seed) ** 0.3
    few, many = (
        verdicts(uncertainties, RISKS, response, density, physics=physics)
        for uncertainties, physics in (numbers(np.random.default_rng(seed), n) for n in (1, 10))
    )
    assert_allclose([v.value for v in few], [v.value for v in many], rtol=0.005)
    assert all(verdict.met for verdict in few + many)


@settings(max_examples=8)
@given(SEEDS)
@pytest.mark.slow
def test_mirroring_changes_no_statistic(seed):
    random = np.random.default_rng(seed)
    density = random.uniform(0.6, 1, (10, 5))
    size, reach, place = random.uniform(2.1, 4.5), random.uniform(6, 12), random.uniform(2, 12)
    options = {
        "severity": 0.5,
        "step": [None, random.uniform(1, 3)][random.integers(2)],
        "shape": ["square", "round"][random.integers(2)],
        "cross_edge": bool(random.integers(2)),
    }

    def figures(flip_x, flip_y):
        def x(at):
            return 15 - at if flip_x else at

        edge = {"y": 0 if flip_y else 6}
        uncertainties = [fx.Damage(size, {"x": sorted([x(0), x(reach)])}, **options)]
        if seed % 3 == 0:
            uncertainties = [fx.LoadPosition(edge, (0, 1), distribution=stats.norm(x(place), 1))]
        problem = fx.Problem(
            mesh=fx.Box((10, 5), (15, 6)),
            supports=[fx.Support({"x": x(0)})],
            loads=[fx.Load({"x": x(15), **edge}, (0, 1))],
            uncertainties=uncertainties,
            constraints=[fx.Constraint("compliance", 1, risk=risk) for risk in RISKS[:3]],
        )
        s = fx.evaluate(density[:: 1 - 2 * flip_x, :: 1 - 2 * flip_y].ravel(), problem)
        return [s.scenarios, s.mean, s.std, s.max, s.cvar(), *(v.value for v in s.constraints)]

    assert_allclose([figures(True, False), figures(False, True)], [figures(False, False)] * 2, 1e-6)


def test_the_paper_keeps_its_holes():
    holes = [fx.Damage(2, {"x": (0, 7)}, step=3)]
    own, papers = (
        fx.evaluate(np.ones(96), beam(uncertainties=holes, method=fx.Method(preset=name))).points
        for name in ("adaptive", "paper")
    )
    assert own.max(axis=0).tolist() == [5, 4] and papers.max(axis=0).tolist() == [3, 3]


@pytest.mark.parametrize(
    ("law", "most"), [(stats.binom(100, 0.5, 1), 101), (stats.randint(1, 30_001), 30_000)]
)
def test_the_far_end_of_a_discrete_distribution(law, most):
    assert pulled(law, ["worst"])[0].value == pytest.approx(most)


def test_a_stiffness_that_comes_near_zero():
    (verdict,) = pulled(stats.norm(1, 0.3), ["mean"], fx.Stiffness)
    law = stats.norm(1, 0.3)  # E[1 / k] grows with the logarithm of where it is cut off
    ends = np.geomspace(1e-13, 4, 200)
    true = np.trapezoid(4 * law.pdf(ends), np.log(ends)) / law.sf(0)
    assert verdict.value == pytest.approx(true, rel=0.1)


def test_points_that_a_subclass_has_reweighted():
    class Heavy(fx.LoadSize):
        def scenarios(self, domain):
            scenarios = super().scenarios(domain)
            scenarios.probabilities = scenarios.points[:, 0] / scenarios.points.sum()
            return scenarios

    (own,), (plain,) = (verdicts([kind(range=(0, 1))], ["mean"]) for kind in (Heavy, fx.LoadSize))
    assert own.value / plain.value == pytest.approx(3 / 2, rel=0.02)


def test_holes_on_triangles():
    def mesh(comm):
        return dolfinx.mesh.create_rectangle(comm, [(0, 0), (16, 6)], (8, 6))

    # The centres lie on thirds of a cell, so that one corner in each third stands for all.
    room = np.mgrid[1 / 3 : 10 : 2 / 3, 1 / 6 : 4 : 1 / 3].reshape(2, -1).T
    holes = fx.Damage(2, {"x": (0, 12)}, 0.7), fx.Damage(2, severity=0.7, data=room)
    stated, every = (verdicts([hole], RISKS[:3], mesh=mesh) for hole in holes)
    assert_allclose([v.value for v in stated], [v.value for v in every], rtol=1e-6)


def test_a_cone_of_loads_is_settled_however_costly_a_solve(monkeypatch):
    """Its further directions take none. Else a bound would decide, and cost material."""
    monkeypatch.setattr(work.Work, "of", lambda self, count, rough=None: 3e10)
    solid = {"mesh": fx.Box((6, 4, 4)), "loads": [fx.Load({"x": 6}, (1, 0.2, -0.1))]}
    few, many = (
        verdicts([fx.LoadCone(15, n)], ["worst"], "stress", random_density(96), **solid)[0]
        for n in (7, 900)
    )
    assert few.bound is None and few.value == pytest.approx(many.value, rel=0.002)
