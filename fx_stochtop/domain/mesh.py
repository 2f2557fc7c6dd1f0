"""Descriptions of a mesh, which can be built on any communicator."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from ..common import checks, parallel
from ..common.arrays import Array, Indices
from ..common.errors import InputError, warn
from ..readers.geometry.part import FILLS
from ..readers.grid import CELL_DIMENSION, CORNER_ORDER, Grid, Tag, TrueSurface
from ..readers.mesh_files import CURVED, is_geometry, read_grid


@dataclass
class Extent:
    """The size of a mesh, known before it is built."""

    cell_type: str
    cells: int
    points: int


@dataclass
class NumberedMesh:
    """A DOLFINx mesh, with numbers for its cells and points that no partition changes."""

    mesh: dolfinx.mesh.Mesh
    cell_ids: Indices
    point_ids: Indices
    tags: list[Tag]
    surface: TrueSurface | None = None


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
        return np.divide(self.size or self.cells, self.cells)

    def extent(self, comm: MPI.Intracomm) -> Extent:
        cell_type = "quadrilateral" if len(self.cells) == 2 else "hexahedron"
        return Extent(cell_type, math.prod(self.cells), math.prod(n + 1 for n in self.cells))

    def build(self, comm: MPI.Intracomm) -> NumberedMesh:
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
        return _distribute(comm, Grid(extent.cell_type, points, np.asarray(cells)))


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
        found = replace(self)
        found._read = read
        return found

    def extent(self, comm: MPI.Intracomm) -> Extent:
        return parallel.on_root(
            comm,
            lambda: Extent(self.grid.cell_type, len(self.grid.cells), len(self.grid.points)),
        )

    def build(self, comm: MPI.Intracomm) -> NumberedMesh:
        def outline() -> Grid:
            return replace(self.grid, points=self.grid.points[:0], cells=self.grid.cells[:0])

        empty = parallel.on_root(comm, outline)
        for note in empty.notes:
            warn(note)
        return _distribute(comm, self.grid if comm.rank == 0 else empty)


@dataclass
class MeshFunction:
    """A user's function from a communicator to a DOLFINx mesh. Cells are sorted by position."""

    function: Callable[[MPI.Intracomm], dolfinx.mesh.Mesh]

    def extent(self, comm: MPI.Intracomm) -> Extent:
        mesh = self._call(comm)
        cells = mesh.topology.index_map(mesh.topology.dim).size_global
        return Extent(mesh.topology.cell_name(), cells, mesh.geometry.index_map().size_global)

    def build(self, comm: MPI.Intracomm) -> NumberedMesh:
        mesh = self._call(comm)
        owned = mesh.topology.index_map(mesh.topology.dim).size_local
        x, point_map = mesh.geometry.x, mesh.geometry.index_map()
        centres = x[mesh.geometry.dofmaps[0][:owned]].mean(axis=1)
        first = comm.scan(owned) - owned
        cell_ids = _ranks_by_position(comm, centres)[first : first + owned]
        points = point_map.local_to_global(np.arange(len(x), dtype=np.int32))
        point_ids = _ranks_by_position(comm, x[: point_map.size_local])[points]
        return NumberedMesh(mesh, cell_ids, point_ids, [])

    def _call(self, comm: MPI.Intracomm) -> dolfinx.mesh.Mesh:
        mesh = checks.instance("the mesh function's result", self.function(comm), dolfinx.mesh.Mesh)
        if mesh.comm.size != comm.size:
            raise InputError("the mesh function must build on the communicator that it is given")
        if CELL_DIMENSION.get(mesh.topology.cell_name()) != mesh.geometry.dim:
            raise InputError(
                "the mesh function must give triangles or quadrilaterals in 2D, or tetrahedra or "
                "hexahedra in 3D"
            )
        if curved := mesh.geometry.cmaps[0].degree > 1:
            warn(CURVED)
        return _on_corners(comm, mesh) if curved or mesh.geometry.x.dtype != float else mesh


MeshSource = Box | MeshFile | MeshFunction


def _distribute(comm: MPI.Intracomm, part: Grid) -> NumberedMesh:
    element = ufl.Mesh(
        basix.ufl.element("Lagrange", part.cell_type, 1, shape=part.points.shape[1:])
    )
    cells = part.cells[:, CORNER_ORDER[part.cell_type]]
    mesh = dolfinx.mesh.create_mesh(comm, cells.astype(np.int64), element, part.points)
    cell_ids = np.array(mesh.topology.original_cell_index)
    point_ids = np.array(mesh.geometry.input_global_indices)
    return NumberedMesh(mesh, cell_ids, point_ids, part.tags, part.surface)


def _on_corners(comm: MPI.Intracomm, mesh: dolfinx.mesh.Mesh) -> dolfinx.mesh.Mesh:
    """The same cells, of first order and in double precision."""
    cell_type, geometry, point_map = (
        mesh.topology.cell_name(),
        mesh.geometry,
        mesh.geometry.index_map(),
    )
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    corners = geometry.dofmaps[0][:owned, CORNER_ORDER[cell_type]]
    cells = point_map.local_to_global(corners.ravel()).reshape(corners.shape)
    points = geometry.x[: point_map.size_local, : geometry.dim].astype(float)
    return _distribute(comm, Grid(cell_type, points, cells)).mesh


def _ranks_by_position(comm: MPI.Comm, owned: np.ndarray) -> Indices:
    """For all ranks' positions, each one's place when sorted by x, then y, then z."""
    positions = parallel.concatenate(comm, owned)
    # An irrational unit keeps the coordinates of regular grids away from the rounding's steps.
    unit = np.ptp(positions, axis=0).max() * np.pi * 1e-9
    return np.argsort(np.lexsort(np.round(positions / unit).T[::-1]))
