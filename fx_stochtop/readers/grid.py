"""A mesh as plain arrays: what files hold, and what DOLFINx is built from."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array, Indices, pieces
from ..common.entities import connected, labels

CELLS_AT_ONCE = 4096  # their corners stay in the cache


def _rows(text: str) -> list[list[int]]:
    return [[*map(int, word)] for word in text.split()]


# Files, VTK and `Grid` list a cell's corners around its faces; DOLFINx lists them as a tensor
# product. Each permutation is its own inverse.
CORNER_ORDER = {
    "triangle": [0, 1, 2],
    "quadrilateral": [0, 1, 3, 2],
    "tetrahedron": [0, 1, 2, 3],
    "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6],
}
CELL_DIMENSION = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
# Whatever a file may hold, by its dimension and its number of corners
SHAPES = {
    (0, 1): "point",
    (1, 2): "interval",
    (2, 3): "triangle",
    (2, 4): "quadrilateral",
    (3, 4): "tetrahedron",
    (3, 5): "pyramid",
    (3, 6): "prism",
    (3, 8): "hexahedron",
}
MIRRORED = {
    "triangle": [0, 2, 1],
    "quadrilateral": [0, 3, 2, 1],
    "tetrahedron": [0, 2, 1, 3],
    "hexahedron": [0, 3, 2, 1, 4, 7, 6, 5],
}
FACES = {
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quadrilateral": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetrahedron": [[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]],
    "pyramid": [[0, 3, 2, 1], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
    "prism": [[0, 2, 1], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    "hexahedron": _rows("0321 4567 0154 1265 2376 3047"),
}
# In the order in which VTK, Abaqus and MED list the nodes in their middles
EDGES = {
    "interval": _rows("01"),
    "triangle": FACES["triangle"],
    "quadrilateral": FACES["quadrilateral"],
    "tetrahedron": _rows("01 12 20 03 13 23"),
    "pyramid": _rows("01 12 23 30 04 14 24 34"),
    "prism": _rows("01 12 20 34 45 53 03 14 25"),
    "hexahedron": _rows("01 12 23 30 45 56 67 74 04 15 26 37"),
}
# All that has a node in its middle in a quadratic Lagrange element, in VTK's order
MIDDLES = EDGES | {
    "quadrilateral": EDGES["quadrilateral"] + _rows("0123"),
    "hexahedron": EDGES["hexahedron"] + _rows("0374 1265 0154 3267 0123 4567 01234567"),
}
# By its dimension and its nodes, the corners of a cell of first or second order
CORNERS = {
    0: {1: 1},
    1: {2: 2, 3: 2},
    2: {3: 3, 6: 3, 7: 3, 4: 4, 8: 4, 9: 4},
    3: {4: 4, 10: 4, 5: 5, 13: 5, 14: 5, 6: 6, 15: 6, 18: 6, 8: 8, 20: 8, 27: 8},
}
# By their number of corners: curved edges and faces, and the way from their corners' mean to
# their middles
Curves = dict[int, tuple[Indices, Array]]
# What a deck says of its material and its sections: all the values, by the key of a physics
Properties = dict[str, set[float | str]]


@dataclass
class Tag:
    """A numbered, and perhaps named, group of mesh entities, each a row of point indices.

    Attributes:
        number: Negative where the file gives a name alone.
        source: What tells it from other groups of its number: a file, a grid, an attribute.
        strays: How many more entities its file lists, which are not part of the mesh.
        loose: It is a set of nodes, and stands for whatever they span.
        odd_edges: Where a set differs from that: the edges whose middle node it has without both
            ends, or lacks between them.
    """

    number: int
    name: str
    dim: int
    entities: Indices
    source: tuple[str, ...] = ()
    strays: int = 0
    loose: bool = False
    odd_edges: Indices | None = None


class Reference(NamedTuple):
    """A deck's reference point, which is tied to the ``tag`` of this name."""

    tag: str
    at: list[float]
    rigid: bool


@dataclass
class Block:
    """Entities of one shape, by their corners. ``higher`` has their further nodes, if any."""

    dim: int
    entities: Indices
    higher: Indices | None = None

    @classmethod
    def of(cls, dim: int, rows: Indices, corners: int | None = None) -> "Block":
        """From rows of all nodes, in VTK's order. A node that is left out is -1."""
        corners = corners or CORNERS[dim][rows.shape[1]]
        return cls(dim, rows[:, :corners], rows[:, corners:] if rows.shape[1] > corners else None)

    @property
    def middles(self) -> Indices | None:
        """The further nodes, if they are those of second order. They start with the `EDGES`."""
        if self.higher is None:
            return None
        corners = self.entities.shape[1]
        second_order = CORNERS[self.dim].get(corners + self.higher.shape[1]) == corners
        return self.higher if second_order else None

    @property
    def shape(self) -> str:
        return SHAPES.get((self.dim, self.entities.shape[1]), "polygon")


@dataclass
class TrueSurface:
    """What the outer ``facets`` of voxels stand for: each one of the ``points`` on a true face.

    Attributes:
        faces: For each facet, its face's row in ``integrals``.
        integrals: Those of n, x × n, x and 1 over each face, in three dimensions.
        shifts: For each node of the mesh, the way to the true faces beside it.
        normals: The outer ones at the points. A stored mesh may lack them.
    """

    facets: Indices
    points: Array
    faces: Indices
    integrals: Array
    shifts: Array
    normals: Array | None = None


@dataclass
class Contents:
    """All that a mesh file holds, unchecked. ``notes`` are warnings for the user.

    ``degree`` is that of the elements, unless the order of its cells is to say it.
    """

    points: Array
    blocks: list[Block]
    tags: list[Tag]
    notes: list[str] = field(default_factory=list)
    surface: TrueSurface | None = None
    physics: Properties = field(default_factory=dict)
    degree: int | None = None
    straightened: int = 0
    references: dict[str, Reference] = field(default_factory=dict)


@dataclass
class Grid:
    """A whole mesh. A row of ``cells`` has the corners, which the `MIDDLES` may follow.

    Attributes:
        degree: That of the elements which its file means.
        curves: Its sides that are not straight.
        straightened: How many cells could not follow the geometry that they were made from.
    """

    cell_type: str
    points: Array
    cells: Indices
    tags: list[Tag] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    surface: TrueSurface | None = None
    physics: Properties = field(default_factory=dict)
    degree: int = 1
    curves: Curves = field(default_factory=dict)
    straightened: int = 0
    references: dict[str, Reference] = field(default_factory=dict)

    @property
    def flat(self) -> bool:
        return CELL_DIMENSION[self.cell_type] == 2

    def on_corners(self) -> "Grid":
        """Without the middle nodes, which follow all corners among the points."""
        cells = self.cells[:, : len(MIRRORED[self.cell_type])]
        return replace(self, points=self.points[: cells.max(initial=-1) + 1], cells=cells, degree=1)

    def signed_volumes(self) -> Array:
        """Positive where `FACES` look outwards, or a flat cell's corners go anticlockwise."""
        dim, volumes = CELL_DIMENSION[self.cell_type], np.zeros(len(self.cells))
        # The cones from the first corner to the faces that do not have it
        cones = [s for s in simplices_of(np.array(FACES[self.cell_type]), dim - 1) if s.all()]
        axes, corners = self.points.T[:dim].copy(), len(MIRRORED[self.cell_type])
        for part in pieces(len(self.cells), CELLS_AT_ONCE):
            edges = axes.take(self.cells[part, :corners].T, axis=1)
            edges -= edges[:, :1].copy()
            volumes[part] = sum(_determinants(edges[:, cone]) for cone in cones)
        return volumes / math.factorial(dim)

    def upright_cells(self) -> Indices:
        """The cells, with their corners in an order that makes those volumes positive."""
        corners = MIRRORED[self.cell_type]
        nodes = [*({n} for n in range(len(corners))), *map(set, MIDDLES[self.cell_type])]
        images = [nodes.index({corners[n] for n in node}) for node in nodes[: self.cells.shape[1]]]
        cells, inverted = self.cells.copy(), self._orientations() < 0
        cells[inverted] = cells[inverted][:, images]
        return cells

    def _orientations(self) -> Array:
        """A thin, curved simplex may have its corners inside out, so its Jacobian decides."""
        dim, edges = CELL_DIMENSION[self.cell_type], EDGES[self.cell_type]
        if self.cells.shape[1] != dim + 1 + len(edges):
            return self.signed_volumes()
        hats = np.vstack([-np.ones(dim), np.eye(dim)])
        at_the_centre = np.vstack([(3 - dim) * hats, 4 * hats[edges].sum(axis=1)])
        return np.asarray(np.linalg.det(at_the_centre.T @ self.points[self.cells, :dim]))


def _determinants(matrices: Array) -> Array:
    """Of size 2 or 3, along the last axis. LAPACK takes ten times as long."""
    if len(matrices) == 2:
        return np.asarray(matrices[0, 0] * matrices[1, 1] - matrices[0, 1] * matrices[1, 0])
    x, y, z = matrices
    return np.asarray(sum(x[n] * (y[n - 2] * z[n - 1] - y[n - 1] * z[n - 2]) for n in range(3)))


def faces_of(cell_type: str, cells: Indices) -> Indices:
    """A row for each face of each cell."""
    return cells.take(FACES[cell_type], axis=1).reshape(-1, len(FACES[cell_type][0]))


def node_set(number: int, name: str, nodes: Indices, source: tuple[str, ...] = ()) -> Tag:
    return Tag(number, name, 0, nodes[:, None], source, loose=True)


def tags_of(
    number: int, name: str, blocks: Iterable[Block], source: tuple[str, ...] = ()
) -> list[Tag]:
    """A group for each shape among the blocks."""
    shapes: dict[tuple[int, int], list[Indices]] = {}
    for block in blocks:
        if len(block.entities):
            shapes.setdefault((block.dim, block.entities.shape[1]), []).append(block.entities)
    return [
        Tag(number, name, dim, np.concatenate(rows), source) for (dim, _), rows in shapes.items()
    ]


def bodies_of(cell_type: str, cells: Indices) -> Indices:
    """For each cell, the number of its body: of the cells that whole faces join."""
    faces = labels(faces_of(cell_type, cells)).reshape(len(cells), len(FACES[cell_type]))
    return connected(faces, faces.max(initial=-1) + 1)[faces[:, 0]]


def simplices_of(entities: Indices, dim: int) -> Indices:
    """Points, lines and triangles as they are, and quadrilaterals in halves."""
    if dim == 2 and entities.shape[1] == 4:
        return entities[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    return entities
