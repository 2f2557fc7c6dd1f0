"""What every description of a mesh gives."""

from dataclasses import dataclass
from typing import Protocol

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.io.utils import cell_perm_vtk
from mpi4py import MPI

from ...common.arrays import Indices
from ...common.errors import warn
from ...readers.grid import CORNER_ORDER, Grid, Tag, TrueSurface


@dataclass
class Extent:
    """The size of a mesh, known before it is built. A ``unique`` one cannot be built again."""

    cell_type: str
    cells: int
    points: int
    degree: int = 1
    voxels: bool = False
    unique: bool = False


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


class MeshSource(Protocol):
    def extent(self, comm: MPI.Intracomm) -> Extent: ...

    def build(self, comm: MPI.Intracomm, degree: int | None = None) -> NumberedMesh: ...


def settled(stated: int | None, own: int) -> int:
    """The degree of the elements, which is by default the mesh's own."""
    if stated == 1 < own:
        warn("the mesh is of second order, and degree = 1 uses only its corners, which is stiffer")
    return stated or own


def distribute(comm: MPI.Intracomm, part: Grid, degree: int) -> NumberedMesh:
    order = 1 if part.cells.shape[1] == len(CORNER_ORDER[part.cell_type]) else 2
    element = basix.ufl.element("Lagrange", part.cell_type, order, shape=part.points.shape[1:])
    cells = part.cells[:, from_vtk(part.cell_type, part.cells.shape[1])].astype(np.int64)
    # An integral over interior facets needs the cells on both sides.
    ghosts = dolfinx.mesh.GhostMode.shared_facet
    partitioner = dolfinx.cpp.mesh.create_cell_partitioner(ghosts, 2) if comm.size > 1 else None
    mesh = dolfinx.mesh.create_mesh(comm, cells, ufl.Mesh(element), part.points, partitioner)
    cell_ids = np.array(mesh.topology.original_cell_index)
    point_ids = np.array(mesh.geometry.input_global_indices)
    return NumberedMesh(mesh, cell_ids, point_ids, degree, part.tags, part.surface)


def from_vtk(cell_type: str, nodes: int) -> Indices:
    """For each node of a cell in DOLFINx, its place in a `Grid`."""
    return np.array(cell_perm_vtk(dolfinx.mesh.to_type(cell_type), nodes))
