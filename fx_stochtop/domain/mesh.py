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
from dolfinx.io.utils import cell_perm_vtk
from mpi4py import MPI

from ..common import checks, parallel
from ..common.arrays import Array, Indices
from ..common.errors import InputError, warn
from ..readers.geometry.part import FILLS
from ..readers.grid import CELL_DIMENSION, CORNER_ORDER, Grid, Tag, TrueSurface
from ..readers.mesh_files import TOO_HIGH, is_geometry, read_grid
from ..readers.quadratic import with_middles
from .nodes import ranks_by_position


@dataclass
class Extent:
    """The size of a mesh, known before it is built."""

    cell_type: str
    cells: int
    points: int
    degree: int = 1
    voxels: bool = False


@dataclass
class NumberedMesh:
    """A DOLFINx mesh, with numbers for its cells and corners that no partition changes.

    ``degree`` is that of the elements, which may be higher than that of the cells' shapes.
    """

    mesh: dolfinx.mesh.Mesh
    cell_ids: Indices
    point_ids: Indices
    degree: int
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
        return _distribute(comm, Grid(extent.cell_type, points, np.asarray(cells)), degree or 1)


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
        degree, grid = _settled(degree, grid.degree), self.grid if comm.rank == 0 else grid
        if degree > 1 and grid.straightened:
            warn(
                f"{grid.straightened:,} cells are too large to follow the curved surface, and stay "
                "straight. That distorts a thin wall and the stresses there: lower cell_size"
            )
        return _distribute(comm, with_middles(grid) if degree > 1 and grid.curves else grid, degree)


@dataclass
class MeshFunction:
    """A user's function from a communicator to a DOLFINx mesh. Cells are sorted by position."""

    function: Callable[[MPI.Intracomm], dolfinx.mesh.Mesh]

    def extent(self, comm: MPI.Intracomm) -> Extent:
        topology, degree = (mesh := self._call(comm)).topology, _degree_of(mesh)
        cells, points = (topology.index_map(dim).size_global for dim in (topology.dim, 0))
        return Extent(topology.cell_name(), cells, points, degree)

    def build(self, comm: MPI.Intracomm, degree: int | None = None) -> NumberedMesh:
        degree = _settled(degree, _degree_of(mesh := self._call(comm)))
        if mesh.geometry.cmaps[0].degree > 2:
            warn(TOO_HIGH)
        if mesh.geometry.cmaps[0].degree > degree or mesh.geometry.x.dtype != float:
            mesh = _rebuilt(comm, mesh, curved=mesh.geometry.cmaps[0].degree == degree == 2)
        x, point_map = mesh.geometry.x, mesh.geometry.index_map()
        corners = mesh.geometry.dofmaps[0][:, : len(CORNER_ORDER[mesh.topology.cell_name()])]
        owned = corners[: mesh.topology.index_map(mesh.topology.dim).size_local]
        own_corners = np.unique(corners[corners < point_map.size_local])
        ids = dolfinx.la.vector(point_map, dtype=np.int64)
        ids.array[own_corners] = ranks_by_position(comm, x[own_corners])
        ids.scatter_forward()
        cell_ids = ranks_by_position(comm, x[owned].mean(axis=1))
        return NumberedMesh(mesh, cell_ids, np.array(ids.array), degree, [])

    def _call(self, comm: MPI.Intracomm) -> dolfinx.mesh.Mesh:
        mesh = checks.instance("the mesh function's result", self.function(comm), dolfinx.mesh.Mesh)
        if mesh.comm.size != comm.size:
            raise InputError("the mesh function must build on the communicator that it is given")
        if CELL_DIMENSION.get(mesh.topology.cell_name()) != mesh.geometry.dim:
            raise InputError(
                "the mesh function must give triangles or quadrilaterals in 2D, or tetrahedra or "
                "hexahedra in 3D"
            )
        return mesh


MeshSource = Box | MeshFile | MeshFunction


def _degree_of(mesh: dolfinx.mesh.Mesh) -> int:
    return min(2, mesh.geometry.cmaps[0].degree)


def _settled(stated: int | None, own: int) -> int:
    """The degree of the elements, which is by default the mesh's own."""
    if stated == 1 < own:
        warn("the mesh is of second order, and degree = 1 uses only its corners, which is stiffer")
    return stated or own


def _distribute(comm: MPI.Intracomm, part: Grid, degree: int) -> NumberedMesh:
    order = 1 if part.cells.shape[1] == len(CORNER_ORDER[part.cell_type]) else 2
    element = basix.ufl.element("Lagrange", part.cell_type, order, shape=part.points.shape[1:])
    cells = part.cells[:, from_vtk(part.cell_type, part.cells.shape[1])]
    mesh = dolfinx.mesh.create_mesh(comm, cells.astype(np.int64), ufl.Mesh(element), part.points)
    cell_ids = np.array(mesh.topology.original_cell_index)
    point_ids = np.array(mesh.geometry.input_global_indices)
    return NumberedMesh(mesh, cell_ids, point_ids, degree, part.tags, part.surface)


def from_vtk(cell_type: str, nodes: int) -> Indices:
    """For each node of a cell in DOLFINx, its place in a `Grid`."""
    return np.array(cell_perm_vtk(dolfinx.mesh.to_type(cell_type), nodes))


def _rebuilt(comm: MPI.Intracomm, mesh: dolfinx.mesh.Mesh, curved: bool) -> dolfinx.mesh.Mesh:
    """The same cells in double precision, and unless ``curved`` of first order."""
    cell_type, geometry = mesh.topology.cell_name(), mesh.geometry
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    nodes = geometry.dofmaps[0][:owned, : None if curved else len(CORNER_ORDER[cell_type])]
    nodes = nodes[:, np.argsort(from_vtk(cell_type, nodes.shape[1]))]
    cells = geometry.index_map().local_to_global(nodes.ravel()).reshape(nodes.shape)
    points = geometry.x[: geometry.index_map().size_local, : geometry.dim].astype(float)
    return _distribute(comm, Grid(cell_type, points, cells), 1).mesh
