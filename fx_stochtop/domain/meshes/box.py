"""A regular mesh."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ...common import checks
from ...common.arrays import Array, Indices
from ...readers.grid import CORNER_ORDER, Grid
from .base import Extent, NumberedMesh, distribute


@dataclass
class Box:
    """A rectangle of quadrilaterals or a cuboid of hexahedra, with a corner at the origin.

    Without ``size``, every cell is a unit square or cube. Cells are numbered like a C-ordered
    array of shape ``cells``.
    """

    cells: Sequence[int]
    size: Sequence[float] | None = None

    def __post_init__(self) -> None:
        counts = checks.items("cells", self.cells, (2, 3))
        self.cells = tuple(checks.integer("cells", count) for count in counts)
        if self.size is not None:
            self.size = checks.vector("size", self.size, [len(counts)], above=0)

    @property
    def spacing(self) -> Array:
        """The size of a cell."""
        return np.divide(self.size or self.cells, self.cells)

    def extent(self, comm: MPI.Intracomm) -> Extent:
        """Its size, without building it."""
        cell_type = "quadrilateral" if len(self.cells) == 2 else "hexahedron"
        points = math.prod(n + 1 for n in self.cells)
        return Extent(cell_type, math.prod(self.cells), points, voxels=True)

    def build(self, comm: MPI.Intracomm, degree: int | None = None) -> NumberedMesh:
        """The distributed mesh for elements of a degree, which is by default its own."""

        def share(count: int, shape: Sequence[int]) -> Indices:
            """Grid positions of this rank's part, so that no rank holds the whole box."""
            part = np.arange(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
            return np.column_stack(np.unravel_index(part, shape))

        extent, dim = self.extent(comm), len(self.cells)
        point_shape = [n + 1 for n in self.cells]
        offsets = np.array(list(np.ndindex(*[2] * dim)))[CORNER_ORDER[extent.cell_type], ::-1]
        corners = share(extent.cells, self.cells)[:, None] + offsets
        cells = np.ravel_multi_index(tuple(np.moveaxis(corners, 2, 0)), point_shape)
        points = share(extent.points, point_shape) * self.spacing
        return distribute(comm, Grid(extent.cell_type, points, np.asarray(cells)), degree or 1)
