"""All the values that one coordinate of an uncertainty can take, between its scenarios too."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..common.arrays import Array, Indices

RESOLUTION = 2**16 + 1  # values that stand for a continuous range
MOST_DRAWN = 1024  # different values among draws, each of which may need work of its own


@dataclass
class Axis:
    """A distribution on values so dense that nothing lies between them.

    A *position* counts these values from 0, and value i stands for the positions within i ± 1/2.

    Attributes:
        values: In ascending order.
        weights: Proportional to their probabilities.
        grid: The positions of the coarse grid that the uncertainty's scenarios lie on.
        bounded: Whether the first and the last value are the true ends of the distribution.
        smooth: Whether responses are continuous along it. Those to a hole's position jump.
    """

    values: Array
    weights: Array
    grid: Indices
    bounded: tuple[bool, bool] = (True, True)
    smooth: bool = True

    @classmethod
    def through(
        cls, points: Array, values: Array, weights: Array, bounded: tuple[bool, bool] = (True, True)
    ) -> Self:
        """With each of the grid's ``points`` in place of the nearest of the ascending values."""
        values, merged = np.unique(values, return_inverse=True)
        grid = np.searchsorted((values[1:] + values[:-1]) / 2, points)
        values[grid] = points
        return cls(values, np.bincount(merged, weights), np.unique(grid), bounded)

    @classmethod
    def uniform(cls, points: Array) -> Self:
        """From the first of the grid's points to the last."""
        weights = np.pad(np.ones(RESOLUTION - 2), 1, constant_values=0.5)
        return cls.through(points, np.linspace(points[0], points[-1], RESOLUTION), weights)

    @property
    def last(self) -> int:
        return len(self.values) - 1

    def below(self, positions: Array) -> Array:
        """The probability up to each position."""
        return np.interp(positions, np.arange(self.last + 2) - 0.5, self._cumulative)

    def position(self, probabilities: Array) -> Array:
        """The inverse of `below`."""
        return np.interp(probabilities, self._cumulative, np.arange(self.last + 2) - 0.5)

    def value(self, positions: Array) -> Array:
        return np.interp(positions, np.arange(self.last + 1), self.values)

    def draw(self, uniform: Array) -> Array:
        """The values that numbers in [0, 1) stand for."""
        stride = max(1, round(self.last / MOST_DRAWN))
        rounded = stride * np.round(self.position(uniform) / stride).astype(int)
        return self.values[rounded.clip(0, self.last)]

    @cached_property
    def _cumulative(self) -> Array:
        return np.append(0, np.cumsum(self.weights)) / self.weights.sum()
