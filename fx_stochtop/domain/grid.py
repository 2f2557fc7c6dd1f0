"""A mesh as plain arrays: what files hold, and what DOLFINx is built from."""

from dataclasses import dataclass, field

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
