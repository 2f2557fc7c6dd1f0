"""No probability is lost. A compliance grows with the square of a load's size."""

import json
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, beam, on_root, shaken
from numpy.testing import assert_allclose
from scipy import stats

import fx_stochtop as fx


def statistics(uncertainty):
    return fx.evaluate(np.ones(96), beam(uncertainties=[uncertainty]))


def of_the_square(distribution, **options):
    """The mean and CVaR(0.99), over the response to the unit load."""
    found = statistics(fx.LoadSize(distribution=distribution, **options))
    return np.array([found.mean, found.cvar(0.99)]) / statistics(fx.LoadSize(data=[1])).mean


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "distribution",
    [
        stats.lognorm(1),
        stats.lognorm(0.2, scale=30),
        stats.gumbel_r(1, 0.3),
        stats.weibull_min(0.6),
        stats.weibull_min(2),
        stats.norm(3, 0.5),
        stats.truncnorm(-1, 30),
        stats.beta(2, 50),
    ],
    ids=lambda distribution: distribution.dist.name,
)
def test_tails_are_resolved(distribution):
    ends = distribution.isf([1 - 1e-14, 0.01, 1e-14])
    mean, tail = (distribution.expect(np.square, lb=low, ub=ends[2], limit=200) for low in ends[:2])
    assert_allclose(of_the_square(distribution), [mean, tail / 0.01], rtol=0.005)


@pytest.mark.parametrize(
    ("distribution", "mean"),
    [
        (stats.rv_discrete(values=([1, 20], [0.996, 0.004])), 2.596),
        (stats.rv_discrete(values=([0.5, 19.5], [0.996, 0.004]))(loc=0.5), 2.596),
        ({"name": "poisson", "mu": 3}, 12),
        (stats.bernoulli(1e-6), 1e-6),
        (stats.bernoulli(0.5, loc=0.9), 2.21),
        (stats.poisson(3, loc=0.3), 13.89),
        (stats.binom(10, 0.3, loc=0.7), 15.79),
    ],
)
def test_discrete_distributions_use_their_masses(distribution, mean):
    assert of_the_square(distribution)[0] == pytest.approx(mean, rel=1e-9)


def test_a_few_points_are_gausss():
    with pytest.warns(fx.ProblemWarning, match="3 points do not resolve"):
        assert of_the_square(stats.norm(1, 2), points=3)[0] == pytest.approx(5)


@pytest.mark.parametrize("distribution", [stats.cauchy(), stats.pareto(1.5), stats.lognorm(3)])
def test_a_tail_that_cannot_be_resolved(distribution):
    with pytest.warns(fx.ProblemWarning, match="no points can resolve"):
        of_the_square(distribution)


@pytest.mark.parametrize("rare", [0.003, 0.02, 0.05, 0.11, 0.3])
def test_two_humps_are_right_or_get_a_warning(rare):
    humps = stats.rv_histogram(([1 - rare, 0, rare], [1, 2, 19, 20]), density=False)
    with warnings.catch_warnings(record=True, action="always") as caught:
        mean = of_the_square(humps)[0]
    assert caught or mean == pytest.approx(humps.moment(2), rel=0.02)


def test_a_resonance_between_the_points():
    def mean(loss_factor, points):
        tones = fx.Frequency(range=(0, 0.5), points=points)
        problem = replace(shaken(loss_factor=loss_factor), uncertainties=[tones])
        return fx.evaluate(np.ones(96), problem).mean

    with pytest.warns(fx.ProblemWarning, match="peak near frequency"):
        mean(0.001, 101)
    with warnings.catch_warnings(action="error"):
        assert mean(0.1, 101) == pytest.approx(mean(0.1, 401), rel=0.01)


def test_a_full_circle_has_no_direction_twice():
    circle = statistics(fx.LoadDirection(range=(0, 360), points=9))
    assert circle.mean == pytest.approx(statistics(fx.LoadDirection(data=[0, 90])).mean)


@pytest.mark.collective
def test_a_gap_in_the_region_gives_its_probability_to_no_node():
    def rails(x):
        return (x[1] > 5.5) & (abs(x[0] - 8) > 3.5)

    with pytest.warns(fx.ProblemWarning, match="50% of a load position's distribution"):
        found = statistics(fx.LoadPosition(rails, (0, -1), distribution=stats.uniform(0, 16)))
    assert_allclose(found.probabilities, np.tile([1, 2, 2, 2, 1], 2) / 16)


def test_a_bounded_distribution_has_equally_likely_points():
    found = statistics(fx.LoadSize(distribution=stats.uniform(1, 1), points=5))
    assert_allclose(found.points.ravel(), [1.1, 1.3, 1.5, 1.7, 1.9])


def test_a_far_tail_stops_where_the_number_makes_no_sense():
    problem = replace(shaken(), uncertainties=[fx.Frequency(distribution=stats.norm(0.1, 0.025))])
    found = fx.evaluate(np.ones(96), problem)
    assert found.points.min() >= 0
    assert found.probabilities @ found.points == pytest.approx(0.1, rel=1e-3)


def test_a_load_position_keeps_the_mass_on_its_first_node():
    found = statistics(fx.LoadPosition({"y": 6}, (0, -1), distribution=stats.poisson(1)))
    assert_allclose(found.probabilities, stats.poisson(1).pmf(np.arange(17)), atol=1e-13)
    with pytest.warns(fx.ProblemWarning, match="50% of a load position's distribution"):
        statistics(fx.LoadPosition({"y": 6}, (0, -1), distribution=stats.norm(0, 2)))


def test_an_open_end_is_stored_as_valid_json(folder):
    problem = beam(uncertainties=[fx.LoadSize(distribution=stats.truncnorm(-2, np.inf))])
    result = fx.run(problem, "out", quiet=True)
    json.loads(Path("out/summary.json").read_text(), parse_constant=pytest.fail)
    assert fx.evaluate(fx.load("out")).mean == pytest.approx(result.statistics.mean)
    assert fx.run(problem, "out", quiet=True, resume=True).iterations == 6


def stored_with_middles(where):
    return fx.Problem(
        mesh=fx.Box((10, 4)),
        supports=[fx.Support(where)],
        loads=[fx.Load({"x": 10}, (0, -1))],
        uncertainties=[
            fx.LoadSize(distribution=stats.truncnorm(-2, np.inf, loc=3), points=31),
            fx.LoadDirection(distribution=stats.randint(0, 2), points=3),
        ],
        design=fx.Design(filter_radius=1.5),
        method=fx.Method(iterations=30, batch=4),
    )


def test_a_result_with_equally_likely_points_loads():
    old = fx.load(DATA / "format-1-middles")
    assert old.statistics.mean == pytest.approx(7875.16, abs=0.005)
    assert fx.evaluate(old).mean == pytest.approx(old.statistics.mean, rel=0.01)


@pytest.mark.parametrize(
    ("name", "where"),
    [("format-1-middles", {"x": 0}), ("format-1-middles-code", lambda x: x[0] < 0.5)],
)
def test_a_run_with_equally_likely_points_resumes(name, where, folder):
    on_root(lambda: shutil.copytree(DATA / name, "out"))
    with warnings.catch_warnings(action="ignore"):
        result = fx.run(stored_with_middles(where), "out", resume=True, quiet=True)
    assert result.history["mean"][2] == pytest.approx(9387.99, abs=0.005)
    assert result.estimate == pytest.approx(result.statistics.mean, rel=0.1)
