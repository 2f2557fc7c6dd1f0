"""How far the truth may lie from a figure of independent draws.

A *bound* is above the truth with the chance ``confidence``. So one with 0.025 is a lower bound.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import bdtr, betaincinv

from ..common.arrays import Array

CONFIDENCE = 0.95
ENDS = ((1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2)  # of an interval
MOST_BLOCKS = 500
RESAMPLES = 2000
TAIL_DRAWS = 15  # with fewer beyond its level, the bound of a CVaR is too often too low


def smooth_bound(statistic: Callable[[Array], float], draws: Array) -> float:
    """The jackknife turns the statistic into a mean, of one pseudo-value per block of draws."""
    blocks = _blocks(np.arange(len(draws)))
    without = np.array([statistic(np.delete(draws, block)) for block in blocks])
    return _resampled(statistic(draws), (len(blocks) - 1) * (without.mean() - without), CONFIDENCE)


def cvar_bound(draws: Array, level: float, confidence: float = CONFIDENCE) -> float:
    """A CVaR is the mean of q + max(0, c - q) / (1 - level), where q is the quantile."""
    quantile = np.quantile(draws, level, method="inverted_cdf")
    if len(draws) < fewest_for_cvar(level):  # it is at least the quantile
        return math.inf if confidence > 0.5 else quantile_bound(draws, level, confidence)
    mixed = np.random.default_rng(0).permutation(draws)

    def bound_with(q: float) -> float:
        terms = q + np.maximum(0, mixed - q) / (1 - level)
        means = np.array([*map(np.mean, _blocks(terms))])
        return _resampled(terms.mean(), means - terms.mean(), confidence)

    # Any other q gives more, so a lower bound allows for each quantile that may be the true one.
    others = [quantile_bound(draws, level, end) for end in ENDS] * (confidence < 0.5)
    return min(map(bound_with, {quantile, *filter(math.isfinite, others)}))


def fewest_for_cvar(level: float) -> int:
    return math.ceil(TAIL_DRAWS / (1 - level) - 1e-6)


def quantile_bound(draws: Array, level: float, confidence: float = CONFIDENCE) -> float:
    """An order statistic: the number of draws below the quantile is binomial."""
    if confidence < 0.5:
        return -quantile_bound(-draws, 1 - level, 1 - confidence)
    enough = bdtr(np.arange(len(draws)), len(draws), level) >= confidence
    return float(np.sort(draws)[enough.argmax()]) if enough.any() else math.inf


def chance_interval(hits: int, draws: int) -> tuple[float, float]:
    """That of Clopper and Pearson."""
    low = betaincinv(hits, draws - hits + 1, ENDS[0]) if hits else 0
    high = betaincinv(hits + 1, draws - hits, ENDS[1]) if hits < draws else 1
    return float(low), float(high)


def _blocks(values: np.ndarray) -> list[np.ndarray]:
    return np.array_split(values, min(len(values), MOST_BLOCKS))


def _resampled(mean: float, deviations: Array, confidence: float) -> float:
    """By the bootstrap-t method, which allows for a long tail."""
    if np.abs(deviations).max() <= 1e-9 * abs(mean):
        return float(mean)
    resampled = np.random.default_rng(0).choice(deviations, (RESAMPLES, len(deviations)))
    with np.errstate(divide="ignore"):
        pivots = resampled.mean(axis=1) / (
            resampled.std(axis=1) * (np.ptp(resampled, axis=1) > 1e-9 * np.ptp(deviations))
        )
    return float(mean - np.quantile(pivots, 1 - confidence, method="lower") * deviations.std())
