"""How far the truth may lie above a figure from independent draws."""

from collections.abc import Callable

import numpy as np

from ..common.arrays import Array

CONFIDENCE = 0.95
MOST_BLOCKS = 500
RESAMPLES = 2000


def resampled_bound(statistic: Callable[[Array], float], draws: Array) -> float:
    """For a smooth statistic, by the bootstrap-t method, which allows for a long upper tail.

    The jackknife turns the statistic into a mean, of one pseudo-value per block of draws.
    """
    value = statistic(draws)
    blocks = np.array_split(np.arange(len(draws)), min(len(draws), MOST_BLOCKS))
    without = np.array([statistic(np.delete(draws, block)) for block in blocks])
    deviations = (len(blocks) - 1) * (without.mean() - without)
    if np.abs(deviations).max() <= 1e-9 * abs(value):
        return float(value)
    resampled = np.random.default_rng(0).choice(deviations, (RESAMPLES, len(blocks)))
    with np.errstate(divide="ignore"):
        pivots = resampled.mean(axis=1) / resampled.std(axis=1)
    return float(value - np.quantile(pivots, 1 - CONFIDENCE, method="lower") * deviations.std())
