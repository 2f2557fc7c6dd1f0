"""Points and probabilities that stand for a ``scipy.stats`` distribution, tails included.

A compliance grows with the square of a load, so a rule is judged by the mean and the CVaR(0.99) of
the square. Tails are laid out by normal scores: z stands for the quantile at Φ(z).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr

from ..common.arrays import RAREST, Array
from ..common.errors import warn
from .axis import RESOLUTION, Axis
from .base import Scenarios
from .distributions import is_discrete

TOLERATED_ERROR = 0.02
TAIL = 0.01  # of the probability, for the CVaR
NEGLIGIBLE = 2e-4  # of the spread, and left beyond each end of a rule
FARTHEST = 8.0  # Φ(-8) is near the rounding of 1
USUAL_POINTS = 101
MOST_GAUSS_POINTS = 10  # with more, Gauss's rule would waste them far out
MOST_MASSES = 20_000
LEAST_MASS = 1e-14


@dataclass
class Rule:
    points: Array
    weights: Array

    def figures(self) -> Array:
        """The mean of the square, and the mean of its largest ``TAIL``."""
        order = np.argsort(-np.abs(self.points))
        squares, weights = self.points[order] ** 2, self.weights[order] / self.weights.sum()
        in_tail = np.diff(np.minimum(np.cumsum(weights), TAIL), prepend=0)
        return np.array([weights @ squares, in_tail @ squares / TAIL])

    def errors(self, reference: "Rule") -> Array:
        return np.abs(self.figures() / reference.figures() - 1)


def middles(distribution: Any, count: int) -> Rule:
    """Of equally likely intervals."""
    return Rule(distribution.ppf((np.arange(count) + 0.5) / count), np.ones(count))


def quadrature(label: str, distribution: Any, count: int, low: float, high: float) -> Rule:
    """A discrete distribution's masses. Else ``count`` points between ``low`` and ``high``."""
    if is_discrete(distribution) and (masses := _masses(distribution)) is not None:
        return masses
    quantiles = Quantiles(distribution, low, high)
    if quantiles.lost > TAIL / 10:
        warn(f"{quantiles.lost:.2%} of the distribution of {label} is out of range, and left out")
    fine = quantiles.reference()
    bounded = np.isfinite(distribution.ppf([0, 1])).all() and not quantiles.lost
    if bounded and middles(distribution, USUAL_POINTS).errors(fine).max() <= TOLERATED_ERROR:
        rule = middles(distribution, count)
        error = rule.errors(fine)[0]
    else:
        first, last = _reach(fine)
        if count <= MOST_GAUSS_POINTS:
            scores, weights = hermegauss(count)
            rule = Rule(quantiles.at(scores), weights)
        else:
            rule = quantiles.trapezoids(np.linspace(first, last, count))
        error = rule.errors(fine).max() if max(-first, last) < 0.99 * FARTHEST else np.inf

    if error == np.inf:
        warn(
            f"the distribution of {label} has a tail that no points can resolve, so the results "
            "depend on where it is cut off. Use a bounded distribution"
        )
    elif error > TOLERATED_ERROR:
        warn(
            f"{count} points do not resolve the distribution of {label} and its tails: a mean or "
            f"a CVaR(0.99) may be {error:.0%} off. Raise `points`"
        )
    return rule


def allowed_range(limits: Mapping[str, float]) -> tuple[float, float]:
    """From the keywords of `checks.number`."""
    low = limits.get("least", limits.get("above", -np.inf))
    return low, limits.get("most", limits.get("below", np.inf))


def axis_of(distribution: Any, scenarios: Scenarios, limits: Mapping[str, float]) -> Axis:
    """The distribution that the scenarios stand for, tails and ends included."""
    points, (low, high) = scenarios.points[:, 0], allowed_range(limits)
    ends = distribution.support() if is_discrete(distribution) else distribution.ppf([0, 1])
    ends = np.clip(np.array(ends, dtype=float), low, high)
    # An end that the number may not take, such as a stiffness of 0, is as far as an infinite one.
    excluded = [limits.get("above", -np.inf), limits.get("below", np.inf)]
    bounded = (bool(ends[0] != excluded[0]), bool(ends[1] != excluded[1]))
    if is_discrete(distribution) and _masses(distribution) is not None:
        listed = hasattr(getattr(distribution, "dist", distribution), "xk")  # none is left out
        rare = ends[[real and not listed for real in bounded]]
        values = np.union1d(points, [end for end in rare if not np.isclose(end, points).any()])
        weights = np.full(len(values), RAREST)
        weights[np.searchsorted(values, points)] = scenarios.probabilities
        return Axis(values, weights, np.arange(len(values)), bounded, smooth=False)
    coarse, scores = (np.linspace(-FARTHEST, FARTHEST, count) for count in (801, RESOLUTION))
    values = np.interp(scores, coarse, Quantiles(distribution, low, high).trapezoids(coarse).points)
    values[[0, -1]] = np.where(bounded, ends, values[[0, -1]])
    return Axis.through(points, values, np.exp(-(scores**2) / 2), bounded)


class Quantiles:
    """Of a distribution that is cut to a range, which takes the probability ``lost``."""

    def __init__(self, distribution: Any, low: float, high: float) -> None:
        self._ppf = distribution.ppf
        self._isf = getattr(distribution, "isf", lambda above: distribution.ppf(1 - above))
        self._below = float(distribution.cdf(np.nextafter(low, -np.inf))) if low > -np.inf else 0.0
        self._above = 1 - float(distribution.cdf(high)) if high < np.inf else 0.0
        self.lost = self._below + self._above
        self._range = np.nextafter(low, np.inf), np.nextafter(high, -np.inf)

    def at(self, scores: Array) -> Array:
        beyond, lower = (1 - self.lost) * ndtr(-np.abs(scores)), scores < 0
        values = np.empty(len(scores))
        values[lower] = self._ppf(self._below + beyond[lower])
        values[~lower] = self._isf(self._above + beyond[~lower])
        return np.clip(values, *self._range)

    def reference(self) -> Rule:
        """A much finer rule. Between two humps the quantiles jump, and need a finer one still."""
        fine = self.trapezoids(np.linspace(-FARTHEST, FARTHEST, 321))
        if Rule(fine.points[::2], fine.weights[::2]).errors(fine)[0] < 1e-4:
            return fine
        return self.trapezoids(np.linspace(-FARTHEST, FARTHEST, 4001))

    def trapezoids(self, scores: Array) -> Rule:
        """On evenly spaced scores, this rule converges faster than any power of their number."""
        with np.errstate(all="ignore"):
            values = self.at(scores)
        known = np.abs(values) < 1e150  # far out, SciPy may give up
        weights = np.exp(-(scores**2) / 2)
        return Rule(np.interp(scores, scores[known], values[known]), weights)


def _reach(fine: Rule) -> tuple[float, float]:
    """The scores beyond which the spread about the median is negligible."""
    spread = fine.weights * (fine.points - fine.points[len(fine.points) // 2]) ** 2
    scores = np.linspace(-FARTHEST, FARTHEST, len(spread))
    first, last = (
        scores[np.argmax(np.cumsum(part) > NEGLIGIBLE * spread.sum() / 2)]
        for part in (spread, spread[::-1])
    )
    least = 3.5  # leaves out 0.02 % of the probability
    return min(first, -least), max(-last, least)


def _masses(distribution: Any) -> Rule | None:
    """None if they are too many."""
    family = getattr(distribution, "dist", distribution)
    if hasattr(family, "xk"):  # listed values, which need not be whole numbers
        return Rule(family.xk + (distribution.support()[0] - family.xk[0]), family.pk)
    median = float(distribution.ppf(0.5))
    beyond = distribution.cdf(median - MOST_MASSES / 2) + distribution.sf(median + MOST_MASSES / 2)
    if beyond > 1e-12:
        return None
    # SciPy's pmf is 0 unless value - loc is a whole number to the last bit.
    values: Array = median + np.arange(-MOST_MASSES // 2, MOST_MASSES // 2 + 1, dtype=float)
    lower, upper = np.split(np.append(values - 0.5, values[-1] + 0.5), [MOST_MASSES // 2 + 1])
    below, above = distribution.cdf(lower), distribution.sf(upper)
    masses = np.concatenate([np.diff(below), [1 - below[-1] - above[0]], -np.diff(above)])
    return Rule(values[masses > LEAST_MASS], masses[masses > LEAST_MASS])
