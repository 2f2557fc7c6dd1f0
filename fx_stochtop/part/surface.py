"""Triangles that bound a solid, or fill a flat part."""

from dataclasses import dataclass, replace

import numpy as np

from ..common.arrays import Array, Indices, Mask, in_space
from ..common.entities import unshared
from ..readers.grid import faces_of


@dataclass
class Surface:
    """Seen from outside, or from above, the corners of each triangle go anticlockwise.

    Attributes:
        nodes: For each of the ``points``, the node of the mesh just inside the material.
    """

    points: Array
    triangles: Indices
    nodes: Indices
    flat: bool

    @classmethod
    def within(cls, points: Array, facets: Indices) -> "Surface":
        """From closed triangles, or from lines that have the material on their left."""
        if flat := points.shape[1] == 2:
            import manifold3d

            loops = loops_of(facets)
            facets = np.concatenate(loops)[manifold3d.triangulate([points[loop] for loop in loops])]
        return cls(in_space(points), facets, np.arange(len(points)), flat)

    def volumes(self) -> Array:
        """A term for each triangle. Over a whole piece, they add up to its volume or area."""
        corners = (self.points - self.points[:1])[self.triangles]
        if self.flat:
            return normals(corners)[:, 2] / 2
        return np.asarray(np.vecdot(normals(corners), corners[:, 0]) / 6)

    def only(self, kept: Mask) -> "Surface":
        used, triangles = np.unique(self.triangles[kept], return_inverse=True)
        return Surface(self.points[used], triangles, self.nodes[used], self.flat)

    def scaled(self, factor: float) -> "Surface":
        return replace(self, points=factor * self.points)

    def outlines(self) -> list[Array]:
        """Of a flat part: closed loops of x and y, with the material on their left."""
        return [self.points[loop, :2] for loop in loops_of(self.rim())]

    def extruded(self, height: float) -> "Surface":
        up, (start, end) = len(self.points), self.rim().T
        walls = np.column_stack([start, end, end + up, start, end + up, start + up]).reshape(-1, 3)
        return Surface(
            np.vstack([self.points, self.points + np.array([0, 0, height])]),
            np.vstack([self.triangles[:, ::-1], self.triangles + up, walls]),
            np.tile(self.nodes, 2),
            flat=False,
        )

    def rim(self) -> Indices:
        edges = faces_of("triangle", self.triangles)
        return edges[unshared(edges)]


def loops_of(lines: Indices) -> list[list[int]]:
    """The points of each, from lines that follow one another."""
    following, loops = dict(lines.tolist()), []
    while following:
        loops.append(loop := [next(iter(following))])
        while (point := following.pop(loop[-1])) != loop[0]:
            loop.append(point)
    return loops


def normals(polygons: Array) -> Array:
    """By their first three corners, and twice as long as that triangle is large."""
    sides = polygons[:, 1:3] - polygons[:, :1]
    return np.cross(sides[:, 0], sides[:, 1])
