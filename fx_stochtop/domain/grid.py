"""A mesh as plain arrays: what files hold, and what DOLFINx is built from."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, Indices

# Files, VTK and `Grid` list a cell's corners around its faces; DOLFINx lists them as a tensor
# product. Each permutation is its own inverse.
CORNER_ORDER = {
    "triangle": [0, 1, 2],
    "quadrilateral": [0, 1, 3, 2],
    "tetrahedron": [0, 1, 2, 3],
    "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6],
}
CELL_DIMENSION = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
FACES = {
    "tetrahedron": [[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]],
    "hexahedron": [
        [0, 3, 2, 1],
        [4, 5, 6, 7],
        [0, 1, 5, 4],
        [1, 2, 6, 5],
        [2, 3, 7, 6],
        [3, 0, 4, 7],
    ],
}


@dataclass
class Tag:
    """A numbered, and perhaps named, group of mesh entities, each a row of point indices."""

    number: int
    name: str
    dim: int
    entities: Indices


@dataclass
class Grid:
    cell_type: str
    points: Array
    cells: Indices
    tags: list[Tag] = field(default_factory=list)


def unshared(entities: Indices) -> Indices:
    """The rows whose set of points occurs once: of all cells' faces, those on the boundary."""
    _, first, counts = np.unique(np.sort(entities), axis=0, return_index=True, return_counts=True)
    return first[counts == 1]
