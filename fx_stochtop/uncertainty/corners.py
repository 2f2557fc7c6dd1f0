"""Where the lower corner of a hole can lie. Both ends of its room are treated alike."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..common import parallel
from ..common.arrays import Array, Mask
from ..domain.domain import Domain
from .axis import Axis
from .base import Discretized

PER_CELL = 4  # positions along a cell, where the cells do not stand in rows


class Line(NamedTuple):
    """The coordinates of a grid along one axis, and their weights."""

    corners: Array
    weights: Array


def corners_of(lines: Sequence[Line]) -> tuple[Array, Array]:
    """Those of the whole grid, a row each, and their weights."""
    corners, weights = (
        np.stack(np.meshgrid(*part, indexing="ij"), -1).reshape(-1, len(lines))
        for part in zip(*lines, strict=True)
    )
    return corners, weights.prod(axis=1)


class Corners(Discretized):
    """``fits`` tells the holes that lie in their region, which need not be a box."""

    def __init__(
        self,
        names: Sequence[str],
        points: Array,
        weights: Array,
        axes: list[Axis],
        fits: Callable[[Array], Mask],
    ) -> None:
        super().__init__(names, points, weights, lambda: axes)
        self._fits = fits

    def nearest_possible(self, points: Array) -> Array:
        inwards = points + 1e-6 * (self.points.mean(axis=0) - points)  # so that no side wins ties
        nearest = self.points[KDTree(self.points).query(inwards)[1]]
        return np.where(self._fits(points)[:, None], points, nearest)


def evenly_spaced(room: Array, step: float, tolerance: float) -> Array:
    """From the first corner of the room to the last, and at most a step apart."""
    first, last = room
    steps = math.ceil((last - first - tolerance) / step)
    if abs(last - first - steps * step) <= tolerance:
        return first + step * np.arange(steps + 1)
    return np.linspace(first, last, steps + 1)


def rows_of(domain: Domain, axis: int, size: float) -> Array | None:
    """For `Rows`. None where the centres do not stand in few enough rows."""
    low, high = domain.lower[axis] - 2 * size, domain.upper[axis] + 2 * size
    if (lattice := domain.lattice) is not None:
        step = lattice.spacing[axis]
        numbers = np.arange(-2 * size // step - 1, (high - domain.lower[axis]) / step + 1)
        return domain.lower[axis] + step * (numbers + 0.5)
    rows = np.unique(parallel.concatenate(domain.comm, np.unique(domain.centres[:, axis])))
    rows = rows[np.diff(rows, prepend=-np.inf) > 4 * domain.tolerance]
    most = PER_CELL * (domain.upper[axis] - domain.lower[axis]) / domain.cell_size
    return np.concatenate([[low], rows, [high]]) if len(rows) <= most else None


def anywhere(corners: Array, cell_size: float) -> tuple[Axis, Line]:
    """Through evenly spaced corners, with several positions per cell between them."""
    parts = math.ceil(PER_CELL * np.diff(corners).max(initial=0) / cell_size - 1e-6) or 1
    values = np.linspace(corners[0], corners[-1], parts * (len(corners) - 1) + 1)
    values[::parts] = corners
    weights = np.ones(len(values))
    weights[[0, -1]] = 0.5
    axis = Axis(values, weights, np.arange(0, len(values), parts), smooth=False)
    return axis, Line(corners, np.ones(len(corners)))


class Rows:
    """The different sets of cells that a square hole can take along one axis.

    That set changes only where an edge of the hole passes a row of centres.

    Args:
        room: The first and the last corner.
        rows: The coordinates of the centres, from before the room to beyond the last hole.
        even: On a lattice, a hole at an end of the room counts as much as its like within.
    """

    def __init__(self, room: Array, size: float, rows: Array, tolerance: float, even: bool) -> None:
        (first, last), self._margin = room, 2 * tolerance
        edges = np.sort(np.append(rows, rows - size))
        edges = edges[np.append(True, np.diff(edges) > 2 * self._margin)]
        start = np.searchsorted(edges, first + self._margin) - 1
        self._edges = edges[start : max(np.searchsorted(edges, last - self._margin), start + 1) + 1]
        self.corners = ((self._edges[1:] + self._edges[:-1]) / 2).clip(first, last)
        widths = np.diff(self._edges if even or first == last else self._edges.clip(first, last))
        self.weights = np.round(widths / widths.max(), 9)

    def all(self) -> tuple[Axis, Line]:
        """The axis with every hole on its grid, and that grid."""
        grid = np.arange(len(self.corners))
        axis = Axis(self.corners, self.weights, grid, smooth=False)
        return axis, Line(self.corners, self.weights)

    def through(self, corners: Array) -> tuple[Axis, Line]:
        """The same for the holes at these corners. One on the edge of two counts half for each."""
        sides = np.searchsorted(self._edges[1:-1], corners[:, None] + [-self._margin, self._margin])
        grid, halves = np.unique(sides, return_counts=True)
        clear = np.abs(corners[:, None] - self._edges[sides[:, :1] + [0, 1]]).min(1) > self._margin
        alone, values = clear & np.isin(sides[:, 0], grid[halves == 2]), self.corners.copy()
        values[sides[alone, 0]] = corners[alone]
        return Axis(values, self.weights, grid, smooth=False), Line(values[grid], halves / 2)
