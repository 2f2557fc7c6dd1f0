"""A smooth stand-in for one eigenvalue, which has no derivative where it crosses another.

The sum of the k largest of some numbers x is the largest w·x, over weights in [0, 1] that add up
to k. Less τ (w·w - k) / 2 it is smooth (Nesterov, 2005), and symmetric in x. Unlike in a P-norm, a
number that is τ below the others has no weight at all, so it is plain when there are enough modes.
"""

from dataclasses import dataclass

import numpy as np

from ..common.arrays import Array

WIDTH = 4.0  # τ times the sharpness, for the logarithms of the eigenvalues


@dataclass(frozen=True)
class Aggregate:
    """Of the eigenvalue with this ``number``, from the largest down.

    Without a ``sharpness``, it is that eigenvalue itself. Those under the ``floor`` count as 0.
    """

    number: int
    sharpness: float | None
    floor: float

    def __call__(self, values: Array) -> tuple[float, Array]:
        """Its value m, and the weights w for which dm / m = Σ w dμ / μ."""
        logs, weights = np.log(values[values > self.floor]), np.zeros(len(values))
        if len(logs) < self.number:
            return 0.0, weights
        if self.sharpness is None:
            return float(values[self.number - 1]), np.eye(len(values))[self.number - 1]
        (upper, gained), (lower, lost) = (
            _smooth_sum(logs, count, WIDTH / self.sharpness)
            for count in (self.number, self.number - 1)
        )
        weights[: len(logs)] = gained - lost
        return float(np.exp(upper - lower)), weights

    def count(self, values: Array) -> int:
        """How many of the largest it depends on."""
        if len(weighed := np.flatnonzero(self(values)[1] > 1e-12)):
            return int(weighed[-1]) + 1
        return int(np.sum(values > self.floor))


def _smooth_sum(x: Array, count: int, width: float) -> tuple[float, Array]:
    """Also its gradient, the best weights. They are (x - t) / τ within [0, 1], for some level t."""
    levels = np.sort(np.append(x, x - width))
    totals = np.clip((x - levels[:, None]) / width, 0, 1).sum(axis=1)
    weights = np.clip((x - np.interp(-count, -totals, levels)) / width, 0, 1)
    return float(weights @ x - width * (weights @ weights - count) / 2), weights
