"""Risk measures, their aggregates, and their bounds from draws."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

import fx_stochtop as fx

generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)


@given(generators, st.floats(0.01, 0.99))
def test_values(random, level):
    responses, probabilities = random.normal(size=30), random.dirichlet(np.ones(30))
    expected = np.quantile(responses, level, weights=probabilities, method="inverted_cdf")
    assert fx.Quantile(level)(responses, probabilities)[0] == expected
    probabilities[responses.argmax()] = 0
    assert fx.Worst()(responses, probabilities)[0] == np.sort(responses)[-2]


@pytest.mark.parametrize(("count", "level"), [(20, 0.95), (100, 0.99), (10, 0.3), (1000, 0.9)])
def test_a_chance_that_is_just_reached(count, level):
    found = fx.Quantile(level)(np.arange(1.0, count + 1), np.full(count, 1 / count))[0]
    assert found == round(count * level)


def test_the_soft_maximum_has_its_slopes():
    random = np.random.default_rng(0)
    responses, direction = random.uniform(1, 2, 9), random.normal(size=9)
    scale = responses.max()
    slope = fx.Worst().smooth_slopes(responses, np.ones(9), 12) @ direction
    steps = 1e-3 / 2 ** np.arange(3)
    values = [scale / 12 * logsumexp(12 * (responses + s * direction) / scale) for s in (0, *steps)]
    errors = np.abs(np.array(values[1:]) - values[0] - steps * slope)
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(2, abs=0.05)


def test_the_stand_in_of_a_quantile_is_centred_on_it():
    responses = np.random.default_rng(0).permutation(1000) + 0.5
    slopes = fx.Quantile(0.9).smooth_slopes(responses, np.full(1000, 1e-3), 12)
    assert slopes.sum() == pytest.approx(1) and slopes @ responses == pytest.approx(900)


SKEWED = stats.lognorm(0.5)


@pytest.mark.parametrize(
    ("risk", "truth", "draws"),
    [
        (fx.Mean(), SKEWED.mean(), 100),
        (fx.PNorm(2), SKEWED.moment(2) ** 0.5, 100),
        (fx.Quantile(0.99), SKEWED.ppf(0.99), 299),
        (fx.CVaR(0.9), SKEWED.expect(lb=SKEWED.ppf(0.9), conditional=True), 150),
    ],
)
def test_bounds_hold_95_times_in_100(risk, truth, draws):
    samples = SKEWED.rvs((400, draws), random_state=1)
    bounds = np.array([risk.upper_bound(row) for row in samples])
    assert abs(np.mean(bounds >= truth) - 0.95) < 3 * (0.05 * 0.95 / 400) ** 0.5
    assert np.median(bounds) < 1.4 * truth


def test_equal_draws_are_their_own_bound():
    bound = fx.PNorm(8).upper_bound(np.full(50, 3.0))
    assert type(bound) is float and bound == pytest.approx(3)


@pytest.mark.parametrize(
    ("risk", "draws"), [(fx.Worst(), 5000), (fx.Quantile(0.99), 298), (fx.CVaR(0.9), 149)]
)
def test_too_few_draws_prove_nothing(risk, draws):
    assert risk.upper_bound(np.arange(1.0 * draws)) == np.inf and risk.fewest_draws() > draws
