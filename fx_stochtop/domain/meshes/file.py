"""A mesh from a file."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from mpi4py import MPI

from ...common import checks, parallel
from ...common.errors import InputError, warn
from ...readers.geometry.part import FILLS
from ...readers.grid import Grid
from ...readers.mesh_files import is_geometry, read_grid
from ...readers.quadratic import with_middles
from .base import Extent, NumberedMesh, distribute, settled


@dataclass
class MeshFile:
    """A mesh, whose cells keep the order of the file, or geometry that is filled with cells.

    Attributes:
        tag_files: Further files with groups of this mesh, such as the facets' own XDMF file.
        cell_size: For geometry. By default it gives 40,000 cells in 3D, and 10,000 in 2D.
        fill: ``"voxels"`` (the default in 3D) or ``"fitted"``.
    """

    file: str | os.PathLike[str]
    tag_files: Sequence[str | os.PathLike[str]] | None = None
    cell_size: float | None = None
    fill: str | None = None

    def __post_init__(self) -> None:
        self.file = checks.path("file", self.file)
        if self.tag_files is not None:
            one = isinstance(self.tag_files, str | os.PathLike)
            files = checks.items("tag_files", [self.tag_files] if one else self.tag_files)
            self.tag_files = tuple(checks.path("each of tag_files", file) for file in files)
        if self.cell_size is not None:
            self.cell_size = checks.number("cell_size", self.cell_size, above=0)
        if self.fill is not None:
            self.fill = checks.choice("fill", self.fill, FILLS)
        if (self.cell_size or self.fill) and not is_geometry(self.file):
            raise InputError(f"cell_size and fill are for geometry, and {self.file.name} is none")
        self._read: Callable[[], Grid] | None = None

    @cached_property
    def grid(self) -> Grid:
        """Whole, so ask on one rank only."""
        if self._read is not None:
            return self._read()
        tag_files = [Path(file) for file in self.tag_files or ()]
        return read_grid(Path(self.file), tag_files, self.cell_size, self.fill)

    def reading(self, read: Callable[[], Grid]) -> "MeshFile":
        """The same, with a mesh that was made of it before."""
        copy = replace(self)
        copy._read = read
        return copy

    def extent(self, comm: MPI.Intracomm) -> Extent:
        """Its size, without building it."""

        def measure(grid: Grid) -> Extent:
            counts = len(grid.cells), len(grid.points)
            return Extent(grid.cell_type, *counts, grid.degree, grid.surface is not None)

        return parallel.on_root(comm, lambda: measure(self.grid))

    def build(self, comm: MPI.Intracomm, degree: int | None = None) -> NumberedMesh:
        """The distributed mesh for elements of a degree, which is by default its own."""

        def outline(grid: Grid) -> Grid:
            return replace(grid, points=grid.points[:0], cells=grid.cells[:0])

        grid = parallel.on_root(comm, lambda: outline(self.grid))
        for note in grid.notes:
            warn(note)
        degree, grid = settled(degree, grid.degree), self.grid if comm.rank == 0 else grid
        if degree > 1 and grid.straightened:
            warn(
                f"{grid.straightened:,} cells are too large to follow the curved surface. "
                "That distorts a thin wall and the stresses there: lower cell_size"
            )
        return distribute(comm, with_middles(grid) if degree > 1 and grid.curves else grid, degree)
