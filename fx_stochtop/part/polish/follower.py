"""The chain from a shape's field to the nodes of its mesh, with its adjoint."""

import numpy as np
from scipy.spatial import KDTree

from ...common.arrays import Array, normalized
from ..mesh.motion import Motion
from ..shape.knots import gradients
from ..shape.shape import Shape

FLATTEST = 0.3  # the slope of φ along a normal; where it is less, the surface is about to change
BAND = 2.0  # cells on each side of the surface, in which a step acts


class Follower:
    """Each node of the free surface goes along its normal, to where φ is what it was at ``first``.

    Attributes:
        offsets: How far that is, for the shape that was followed last.
    """

    def __init__(self, motion: Motion, first: Shape) -> None:
        self._motion, self._shape, self._levels = motion, first, first.spline(motion.points)
        self.offsets = np.zeros(len(self._levels))

    def follow(self, shape: Shape) -> Array:
        """The displacements of all nodes, by Newton's method."""
        self._shape = shape
        for _ in range(4):
            self.offsets += (shape.spline(self._points()) - self._levels) / self._falls()
            self.offsets = self.offsets.clip(-shape.knots.cell, shape.knots.cell)
        return self._motion.displacements(self.offsets)

    def backward(self, by_nodes: Array) -> Array:
        """From gradients by the nodes' places, to those by the field."""
        by_offsets = np.array([*map(self._motion.backward, by_nodes)])
        by_field = by_offsets / self._falls() @ self._shape.knots.basis(self._points())
        return np.asarray(by_field).reshape(-1, *self._shape.field.shape)

    def extended(self, step: Array) -> Array:
        """The same on the surface, and constant along its normals. So φ stays a distance."""
        knots, points = self._shape.knots, self._points()
        near = np.abs(self._shape.field) < BAND * knots.cell
        places = knots.places()[near.ravel()]
        nearest, slopes = KDTree(points).query(places)[1], gradients(self._shape.spline, points)
        normals = normalized(slopes)[nearest]
        ways = places - points[nearest]
        ways -= normals * np.vecdot(ways, normals)[:, None]
        ways /= np.maximum(1, np.linalg.norm(ways, axis=1, keepdims=True) / knots.cell)
        extended = np.zeros(step.shape)
        extended[near] = knots.spline(step)(points[nearest] + ways)
        return extended

    def _points(self) -> Array:
        return np.asarray(self._motion.points + self.offsets[:, None] * self._motion.normals)

    def _falls(self) -> Array:
        slopes = gradients(self._shape.spline, self._points())
        return np.asarray(np.maximum(-np.vecdot(slopes, self._motion.normals), FLATTEST))
