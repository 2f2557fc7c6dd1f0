"""The intervals of sampled figures hold the truth 19 times out of 20."""

import numpy as np
import pytest
from scipy import stats

import fx_stochtop as fx

TRIALS, DRAWS = 300, 300


def drawn(responses):
    count = len(responses)
    return fx.Statistics(
        exact=False,
        coordinates=[],
        points=np.zeros((count, 0)),
        probabilities=np.full(count, 1 / count),
        responses=responses,
        objective=0,
        seconds=0,
    )


@pytest.mark.parametrize("law", [stats.lognorm(0.6), stats.uniform()])
@pytest.mark.slow
def test_coverage(law):
    quantile, random = law.ppf(0.95), np.random.default_rng(0)
    truths = [law.mean(), quantile, law.expect(lb=quantile, conditional=True), 0.05]
    intervals = np.array(
        [
            [
                s.interval,
                s.quantile_interval(0.95),
                s.cvar_interval(0.95),
                s.chance_interval(quantile),
            ]
            for s in map(drawn, law.rvs((TRIALS, DRAWS), random))
        ]
    )
    covered = np.mean((intervals[..., 0] <= truths) & (truths <= intervals[..., 1]), axis=0)
    # Three standard errors of so many trials. The binomial intervals are cautious.
    assert np.all(covered > 0.95 - 0.038) and np.all(covered < 0.99)


def test_what_draws_cannot_tell_is_infinite():
    few = drawn(np.arange(50.0))
    assert few.quantile_interval(0.99)[1] == few.cvar_interval(0.9)[1] == np.inf
    assert few.quantile_interval(0.01)[0] == -np.inf
    assert few.chance_interval(99) == (0, pytest.approx(1 - 0.025 ** (1 / 50)))


def test_coverage_of_a_cvar_with_few_values():
    overloads = np.random.default_rng(0).random((100, 200)) < 0.09
    intervals = np.array([drawn(1.0 + 3 * row).cvar_interval(0.9) for row in overloads])
    assert np.mean((intervals[:, 0] <= 3.7) & (intervals[:, 1] >= 3.7)) >= 0.9
