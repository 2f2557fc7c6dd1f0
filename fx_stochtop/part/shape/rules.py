"""Symmetry, extrusion and a mould, for fields whose positive part is the material."""

import numpy as np
from scipy.spatial import KDTree

from ...common import checks
from ...common.arrays import Array
from ...problem import Problem
from .knots import Knots


class Rules:
    """``sliding`` has the points of faces that are held as planes of symmetry, by their axes."""

    def __init__(self, problem: Problem, knots: Knots, sliding: list[tuple[int, Array]]) -> None:
        self._images = np.arange(knots.inside.size)
        for axis, points in sliding:
            self._reflect(knots, axis, points)
        self._knots, symmetry = knots, problem.symmetry
        self._mirrors = symmetry.axes(knots.dim) if symmetry and symmetry.gradient else []
        self._extrude, self._draw = problem.design.extrude, problem.design.draw

    def averaged(self, field: Array) -> Array:
        """Over the mirror images, and along an extrusion. A step of this kind keeps both."""
        for axis in self._mirrors:
            field = (field + np.flip(field, axis)) / 2
        if self._extrude:
            inside, axis = self._knots.inside, checks.AXES.index(self._extrude)
            sums, counts = (f.sum(axis, keepdims=True) for f in (field * inside, inside))
            field = self._knots.field(np.broadcast_to(sums / counts.clip(1), field.shape)[inside])
        return field

    def least_around(self, field: Array) -> Array:
        """The least that holds this material, and can be extruded or drawn."""
        return self._swept(field, 1)

    def most_within(self, field: Array) -> Array:
        """The opposite."""
        return -self._swept(-field, -1)

    def obeyed(self, field: Array) -> Array:
        """A mould gets filled behind an undercut."""
        field = self.averaged(field).ravel()[self._images].reshape(field.shape)
        return self.least_around(field) if self._draw else field

    def _reflect(self, knots: Knots, axis: int, points: Array) -> None:
        """The part goes on beyond such a face, so its surface must not have a kink there."""
        places, reach = knots.places(), 2.5 * knots.cell
        near = KDTree(points).query(places, distance_upper_bound=reach)[0] < reach
        beyond = np.flatnonzero(near & ~knots.inside.ravel())
        images = places[beyond]
        images[:, axis] = 2 * points[0, axis] - images[:, axis]
        self._images[beyond] = np.flatnonzero(knots.inside)[KDTree(knots.points).query(images)[1]]

    def _swept(self, field: Array, sense: int) -> Array:
        """From each far end of a mould to its parting plane, or with a ``sense`` of -1 back."""
        for axis in self._mirrors:
            field = np.maximum(field, np.flip(field, axis))
        if not (self._extrude or self._draw):
            return field
        field = np.where(self._knots.inside, field, -np.inf)
        if self._extrude:
            field[:] = field.max(checks.AXES.index(self._extrude), keepdims=True)
        if self._draw:
            layers = np.moveaxis(field, checks.AXES.index(self._draw[-1]), 0)
            rows = np.arange(len(layers))
            halves = [rows[: (len(rows) + 1) // 2], rows[len(rows) // 2 :][::-1]]
            for run in {"+": [rows[::-1]], "-": [rows]}.get(self._draw[0], halves):
                layers[run[::sense]] = np.maximum.accumulate(layers[run[::sense]])
        return self._knots.field(field[self._knots.inside])
