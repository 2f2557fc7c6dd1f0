"""A solid's boundary representation: faces, their loops, and the edges that two of them share."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...common.arrays import Array, Indices
from ...common.entities import connected, labels
from ...readers.geometry.shell import Shell
from ..surface import loops_of
from .curves import Curve, Spline, runs, true_curve
from .patches import Patch, patches
from .true_faces import FREE, Cylinder, Plane, TrueFace, snapped

SIDES = [[0, 1, 3], [1, 2, 4], [2, 0, 5]]  # of a quadratic triangle: the ends, and the middle


@dataclass
class Face:
    """Its ``loops`` list edges by their numbers, and whether they go forwards.

    Seen from outside, the face is on their left. It is ``reversed`` if its surface faces inwards.
    """

    surface: Plane | Cylinder | Patch
    reversed: bool = False
    loops: list[list[tuple[int, bool]]] = field(default_factory=list)


@dataclass
class Boundary:
    """Each of the ``solids`` lists shells of faces, and its outer one first."""

    edges: list[Curve]
    solids: list[list[list[Face]]]


def boundary_of(nodes: Array, facets: Indices, true: Sequence[TrueFace], cell: float) -> Boundary:
    """Of closed quadratic triangles, which face outwards."""
    sides = facets[:, SIDES].reshape(-1, 3)
    pairs = np.argsort(labels(sides[:, :2]), kind="stable").reshape(-1, 2)
    twins = np.empty(len(sides), dtype=int)
    twins[pairs] = pairs[:, ::-1]
    nodes, numbers, owners = _on_true_faces(nodes, facets, twins, true, cell)

    shell, faces = Shell(nodes[facets[:, :3]]), {}
    for owner, first in zip(*np.unique(owners, return_index=True), strict=True):
        if numbers[first] != FREE:
            surface = true[numbers[first]].surface
            outwards = surface.normals(shell.corners[first].mean(axis=0)) @ shell.normals[first]
            faces[owner] = Face(surface, reversed=bool(outwards < 0))
    for members, patch in patches(nodes, facets, twins.reshape(-1, 3) // 3, numbers == FREE, cell):
        owners[members] = len(facets) + members[0]
        faces[owners[members[0]]] = Face(patch)

    edges = _Edges(nodes, sides, twins, owners.repeat(3), faces, cell)
    for owner, face in faces.items():
        face.loops = edges.around(owner)
    pieces = connected(pairs // 3, len(facets))
    solids = [
        [[faces[owner] for owner in np.unique(owners[pieces == piece])] for piece in body]
        for body in Shell(shell.corners, pieces).bodies()
    ]
    return Boundary(edges.curves, solids)


def _on_true_faces(
    nodes: Array, facets: Indices, twins: Indices, true: Sequence[TrueFace], cell: float
) -> tuple[Array, Indices, Indices]:
    """As `snapped`, and for each facet the number of its stretch of one face.

    No such stretch touches itself at a corner, which CAD kernels refuse.
    """
    starts, barred = facets[:, :3].ravel(), np.zeros(len(facets), dtype=bool)
    own, other = np.arange(len(twins)) // 3, twins // 3
    while True:
        moved, numbers = snapped(nodes, facets, true, cell, barred)
        alike = numbers[own] == numbers[other]
        owners = connected(np.column_stack([own, other])[alike], len(facets))
        rim = np.flatnonzero(~alike & (numbers[own] != FREE))
        keys = owners[own[rim]] * len(nodes) + starts[rim]
        _, places, counts = np.unique(keys, return_inverse=True, return_counts=True)
        if not len(pinched := own[rim[counts[places] > 1]]):
            return moved, numbers, owners
        barred[pinched] = True


class _Edges:
    """Makes each once. Two true faces meet in a line or an arc if they can, or else as the mesh."""

    def __init__(
        self,
        nodes: Array,
        sides: Indices,
        twins: Indices,
        owners: Indices,
        faces: dict[int, Face],
        cell: float,
    ) -> None:
        self._nodes, self._sides, self._twins, self._owners = nodes, sides, twins, owners
        self._faces, self._cell, self._rims = faces, cell, np.flatnonzero(owners != owners[twins])
        self._made: dict[int, int] = {}  # by the sides that run along it
        self.curves: list[Curve] = []

    def around(self, owner: int) -> list[list[tuple[int, bool]]]:
        rim = self._rims[self._owners[self._rims] == owner]
        starting = dict(zip(self._sides[rim, 0].tolist(), rim, strict=True))
        loops = []
        for points in loops_of(self._sides[rim, :2]):
            loop = np.array([starting[point] for point in points])
            others = self._owners[self._twins[loop]]
            along_each = runs(others != np.roll(others, 1))
            loops.append([edge for run in along_each for edge in self._along(loop[run])])
        return loops

    def _along(self, run: Indices) -> list[tuple[int, bool]]:
        if self._twins[run[0]] in self._made:
            return [
                (edge, False) for edge in dict.fromkeys(self._made[n] for n in self._twins[run])
            ]
        start, end, middle = self._nodes[self._sides[run]].swapaxes(0, 1)
        both = (self._faces[self._owners[side]].surface for side in (run[0], self._twins[run[0]]))
        surfaces = [surface for surface in both if not isinstance(surface, Patch)]
        points = np.vstack([np.hstack([start, middle]).reshape(-1, 3), end[-1]])
        whole = true_curve(points, surfaces, self._cell) if len(surfaces) == 2 else None
        curves = [whole] if whole else [*map(Spline.quadratic, start, middle, end)]
        numbers = len(self.curves) + np.arange(len(curves))
        self._made |= zip(run.tolist(), np.broadcast_to(numbers, len(run)).tolist(), strict=True)
        self.curves += curves
        return [(number, True) for number in numbers.tolist()]
