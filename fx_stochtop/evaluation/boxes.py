"""The continuum of scenarios, divided into boxes that each hold one solved point.

Along each axis, a parabola through the point and its neighbours says what the responses do in the
rest of the box. That gives a risk's value over the whole continuum, and shows which boxes to split.
"""

import math
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from ..common.arrays import RAREST, Array, Indices
from ..uncertainty.axis import Axis
from ..uncertainty.space import ScenarioSpace
from .outcomes import Solve


@dataclass
class Boxes:
    """Each array has a row per box. Positions are those of an `Axis`, with a column for each.

    Attributes:
        points: The scenarios. One that is not possible has the responses of one nearby that is.
        weights: The probability of the coordinates that have no axis.
        own: The position of the point; the box reaches from ``lower`` to ``upper``.
        table: The responses c at the point.
        slopes: By axis and response, the s in c + s d + k d² at the distance d along that axis.
        curvatures: The k there.
    """

    points: Array
    weights: Array
    own: Indices
    lower: Array
    upper: Array
    table: Array
    slopes: Array
    curvatures: Array

    @classmethod
    def on_grid(cls, space: ScenarioSpace, grids: dict[int, Indices], solve: Solve) -> Self:
        """Around every combination of these positions, by column, and the other scenarios."""
        sides = _sides(space, grids)
        shape = [len(points) for points, _ in sides]
        index = np.indices(shape).reshape(len(shape), -1)
        points = np.hstack([points[i] for (points, _), i in zip(sides, index, strict=True)])
        weights = math.prod(weights[i] for (_, weights), i in zip(sides, index, strict=True))
        table, starts = solve(points), np.cumsum([0, *(side.shape[1] for side, _ in sides)])
        columns = []
        for column, grid in grids.items():
            axis, dim = space.axes[column], int(np.searchsorted(starts, column))
            edges = np.concatenate([[-0.5], (grid[1:] + grid[:-1]) / 2, [axis.last + 0.5]])
            along = np.moveaxis(table.reshape(*shape, -1), dim, -1)
            parabolas = [
                np.moveaxis(part, -1, dim).reshape(table.shape)
                for part in _parabolas_on(axis.values[grid], along)
            ]
            columns.append([grid[index[dim]], edges[index[dim]], edges[index[dim] + 1], *parabolas])
        own, lower, upper, slopes, curvatures = (np.stack(c, 1) for c in zip(*columns, strict=True))
        return cls(points, np.asarray(weights), own, lower, upper, table, slopes, curvatures)

    def probabilities(self, space: ScenarioSpace) -> Array:
        weights = self.weights * (space.nearest_possible(self.points) == self.points).all(axis=1)
        for a, axis in enumerate(space.axes.values()):
            weights = weights * (axis.below(self.upper[:, a]) - axis.below(self.lower[:, a]))
        return np.maximum(weights / weights.sum(), RAREST)

    def offsets(self, a: int, axis: Axis) -> Array:
        """Three rows: from the point to the box's first value, its median, and its last value."""
        lower, own, upper = self.lower[:, a], self.own[:, a], self.upper[:, a]
        first, last = np.ceil(lower), np.floor(upper)
        median = axis.position((axis.below(lower) + axis.below(upper)) / 2).clip(first, last)
        return axis.value(np.array([first, median, last])) - axis.values[own]

    def changes(self, a: int, column: int, offsets: Array) -> Array:
        """Of one response, at these offsets along an axis."""
        return offsets * (self.slopes[:, a, column] + offsets * self.curvatures[:, a, column])

    def split(self, space: ScenarioSpace, rows: Indices, axes: Indices, solve: Solve) -> Self:
        """Cut each of these boxes in three along its axis. The middle one keeps the point."""
        parent, each = self[rows], (np.arange(len(rows)), axes)
        own, sides = parent.own[each], [self[rows], self[rows]]
        columns, offsets = np.array([*space.axes])[axes], np.zeros((2, len(rows)))
        for a, (column, axis) in enumerate(space.axes.items()):
            on = axes == a
            for side, positions in zip(sides, _thirds(parent[on], a, axis), strict=True):
                side.own[on, a], side.points[on, column] = positions, axis.values[positions]
        left, right = sides
        exist = np.array([left.own[each] < own, right.own[each] > own])
        left.upper[each], right.lower[each] = cuts = [(side.own[each] + own) / 2 for side in sides]
        parent.lower[each] = np.where(exist[0], cuts[0], parent.lower[each])
        parent.upper[each] = np.where(exist[1], cuts[1], parent.upper[each])

        solved = solve(np.vstack([left.points[exist[0]], right.points[exist[1]]]))
        left.table[exist[0]], right.table[exist[1]] = np.split(solved, [exist[0].sum()])
        secants = []
        for side, offset, exists in zip(sides, offsets, exist, strict=True):
            offset[:] = (side.points - parent.points)[each[0], columns]
            # Without a neighbour on that side, the old slope stands in for the secant.
            rise, old = side.table - parent.table, parent.slopes[each]
            secants.append(np.divide(rise, offset[:, None], old, where=exists[:, None]))
        slope, curvature = _parabola(*offsets[:, :, None], *secants)
        for boxes, shift in zip((left, right, parent), (*offsets, 0 * offsets[0]), strict=True):
            boxes.slopes[each] = slope + 2 * curvature * shift[:, None]
            boxes.curvatures[each] = curvature
        others = self[np.delete(np.arange(len(self.own)), rows)]
        return self._joined(others, parent, left[exist[0]], right[exist[1]])

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def _joined(cls, *parts: Self) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


def _sides(space: ScenarioSpace, grids: dict[int, Indices]) -> list[tuple[Array, Array]]:
    """The points and weights along each side of the whole grid: an axis, or a list of scenarios."""
    sides = []
    for factor in space.factors:
        columns = range(factor.columns.start, factor.columns.stop)
        if columns[0] in grids:
            values = [space.axes[column].values[grids[column], None] for column in columns]
            sides += [(side, np.ones(len(side))) for side in values]
        else:
            sides.append((factor.scenarios.points, factor.scenarios.probabilities))
    return sides


def _thirds(boxes: Boxes, a: int, axis: Axis) -> tuple[Indices, Indices]:
    """The middles of the outer thirds. A true end of the axis is taken instead."""
    own, lower, upper = boxes.own[:, a], boxes.lower[:, a], boxes.upper[:, a]
    before, after = (np.round(2 / 3 * room).astype(int) for room in (own - lower, upper - own))
    return (
        np.where((lower < 0) & axis.bounded[0], 0, own - before),
        np.where((upper > axis.last) & axis.bounded[1], axis.last, own + after),
    )


def _parabola(left: Array, right: Array, to_left: Array, to_right: Array) -> tuple[Array, Array]:
    """The slope and the curvature at 0, from the secants to these two offsets."""
    curvature = (to_right - to_left) / (right - left)
    return to_left - curvature * left, curvature


def _parabolas_on(grid: Array, responses: Array) -> tuple[Array, Array]:
    """At each point, through it and its two nearest neighbours along the last dimension."""
    if len(grid) < 3:
        return np.diff(responses[..., [0, -1]]) / (np.ptp(grid) or 1) + 0 * responses, 0 * responses
    own = np.arange(len(grid))
    left, right = np.append(2, own[:-1]), np.append(own[1:], len(grid) - 3)
    offsets = grid[left] - grid, grid[right] - grid
    secants = [
        (responses[..., other] - responses) / offset
        for other, offset in zip((left, right), offsets, strict=True)
    ]
    return _parabola(*offsets, *secants)
