"""A manufacturing rule and a symmetry, for fields whose positive part is the material."""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from ...common import checks
from ...common.arrays import Array
from ...design.settings import stated_rules
from ...problem import Problem
from .knots import Knots

BRIDGE = 0.5  # cells by which a part may overhang, so that the apex of an arch can be round


class Rules:
    def __init__(self, problem: Problem, knots: Knots) -> None:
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
        field = self.averaged(field)
        if self._name != "overhang":
            return self.least_around(field) if self._name == "draw" else field
        inside, cross = self._knots.inside, ndimage.generate_binary_structure(field.ndim - 1, 1)
        # The design space's own overhangs are not the design's to mend.
        carried = np.moveaxis(np.where(inside, field, np.inf), self._axis, 0)[self._runs[0][::-1]]
        for below, layer in pairwise(carried):
            support = np.maximum(
                below,
                ndimage.grey_dilation(
                    np.where(np.isfinite(below), below, -np.inf), footprint=cross
                ),
            )
            np.minimum(layer, support, out=layer, where=np.isfinite(layer))
        carried = np.moveaxis(carried[self._runs[0][::-1]], 0, self._axis)
        beyond = np.maximum(0, field - carried - BRIDGE * self._knots.cell)
        return field - self._knots.field(beyond[inside])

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
