"""A manufacturing rule and a symmetry, for fields whose positive part is the material."""

from itertools import pairwise

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ...common import checks
from ...common.arrays import Array
from ...design.settings import stated_rules
from ...problem import Problem
from .knots import Knots

BRIDGE = 0.75  # cells by which a part may overhang, so that the apex of an arch can be round


class Rules:
    """``sliding`` has the points of faces that are held as planes of symmetry, by their axes."""

    def __init__(self, problem: Problem, knots: Knots, sliding: list[tuple[int, Array]]) -> None:
        self._images = np.arange(knots.inside.size)
        for axis, points in sliding:
            self._reflect(knots, axis, points)
        self._knots, symmetry = knots, problem.symmetry
        self._mirrors = symmetry.axes(knots.dim) if symmetry and symmetry.gradient else []
        self._name, self._direction = (stated_rules(problem.design) or [("", "x")])[0]
        self._axis = checks.AXES.index(self._direction[-1])
        # Layers from each far end of a mould to its parting plane
        layers = np.arange(knots.inside.shape[self._axis])
        halves = [layers[: (len(layers) + 1) // 2], layers[len(layers) // 2 :][::-1]]
        self._runs = {"+": [layers[::-1]], "-": [layers]}.get(self._direction[0], halves)

    def averaged(self, field: Array) -> Array:
        """Over the mirror images, and along an extrusion. A step of this kind keeps both."""
        for axis in self._mirrors:
            field = (field + np.flip(field, axis)) / 2
        if self._name == "extrude":
            inside = self._knots.inside
            sums, counts = (f.sum(self._axis, keepdims=True) for f in (field * inside, inside))
            field = self._knots.field(np.broadcast_to(sums / counts.clip(1), field.shape)[inside])
        return field

    def least_around(self, field: Array) -> Array:
        """The least that holds this material, and can be extruded or drawn."""
        return self._swept(field, self._runs)

    def most_within(self, field: Array) -> Array:
        """The opposite."""
        return -self._swept(-field, [run[::-1] for run in self._runs])

    def obeyed(self, field: Array) -> Array:
        """A mould gets filled behind an undercut. What a printer cannot carry is cut off."""
        field = self.averaged(field).ravel()[self._images].reshape(field.shape)
        if self._name != "overhang":
            return self.least_around(field) if self._name == "draw" else field
        knots, upwards = self._knots, self._runs[0][::-1]
        layers = np.moveaxis(np.where(knots.inside, field, -np.inf), self._axis, 0)[upwards]
        for number, (below, layer) in enumerate(pairwise(layers)):
            # Crosses and squares in turn make a cone. The design space's own overhangs stay.
            footprint = ndimage.generate_binary_structure(below.ndim, 1 + number % 2)
            support = ndimage.grey_dilation(below, footprint=footprint)
            np.minimum(layer, support, out=layer, where=np.isfinite(below))
        carried = np.moveaxis(layers[upwards], 0, self._axis)[knots.inside]
        lack = -carried - BRIDGE * knots.cell
        # Not where it is carried, or the depth of a body on a thin pillar would dent its surface.
        beyond = np.minimum(field[knots.inside] + lack, 3 * lack).clip(0)
        return field - knots.blurred(knots.field(beyond), 0.5)

    def _reflect(self, knots: Knots, axis: int, points: Array) -> None:
        """The part goes on beyond such a face, so its surface must not have a kink there."""
        places, reach = knots.places(), 2.5 * knots.cell
        near = KDTree(points).query(places, distance_upper_bound=reach)[0] < reach
        beyond = np.flatnonzero(near & ~knots.inside.ravel())
        images = places[beyond]
        images[:, axis] = 2 * points[0, axis] - images[:, axis]
        self._images[beyond] = np.flatnonzero(knots.inside)[KDTree(knots.points).query(images)[1]]

    def _swept(self, field: Array, runs: list[np.ndarray]) -> Array:
        for axis in self._mirrors:
            field = np.maximum(field, np.flip(field, axis))
        if self._name not in ("extrude", "draw"):
            return field
        field = np.where(self._knots.inside, field, -np.inf)
        layers = np.moveaxis(field, self._axis, 0)
        for run in runs:
            layers[run] = np.maximum.accumulate(layers[run])
        if self._name == "extrude":
            layers[:] = layers.max(axis=0)
        return self._knots.field(field[self._knots.inside])
