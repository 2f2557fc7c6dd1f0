"""A user's DOLFINx mesh, with its tags. The stored order of its cells is by position."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import basix
import dolfinx
import numpy as np
from mpi4py import MPI

from ...common import checks, parallel
from ...common.arrays import Array, Indices
from ...common.errors import InputError, warn
from ...readers.grid import CELL_DIMENSION, CORNER_ORDER, Grid, Tag
from ...readers.mesh_files import TOO_HIGH
from ..nodes import ranks_by_position
from .base import Extent, NumberedMesh, distribute, from_vtk, settled

FORMS = "a DOLFINx mesh, or a tuple of one and its MeshTags"


@dataclass
class OwnMesh:
    """It is used as it is, so the user's functions, measures and conditions stay valid.

    Attributes:
        names: Those of the tags, each with its dimension and number, as gmsh's groups have them.
    """

    mesh: dolfinx.mesh.Mesh
    tags: Sequence[dolfinx.mesh.MeshTags] = ()
    names: Mapping[str, tuple[int, int]] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Any) -> Self | None:
        """From one of the `FORMS`. What ``dolfinx.io.gmsh`` reads is such a tuple."""
        mesh, *rest = given if isinstance(given, tuple | list) and given else [given]
        if not isinstance(mesh, dolfinx.mesh.Mesh):
            return None
        tags = [each for each in rest if each is not None and not isinstance(each, dict)]
        if not all(isinstance(each, dolfinx.mesh.MeshTags) for each in tags):
            raise InputError("mesh: only its MeshTags may follow a DOLFINx mesh")
        if any(each.topology is not mesh.topology._cpp_object for each in tags):
            raise InputError("mesh: the MeshTags are those of another mesh")
        if CELL_DIMENSION.get(mesh.topology.cell_name()) != mesh.geometry.dim:
            raise InputError(
                "mesh: it must have triangles or quadrilaterals in 2D, or tetrahedra or hexahedra "
                "in 3D"
            )
        return cls(mesh, tags, next((each for each in rest if isinstance(each, dict)), {}))

    @property
    def order(self) -> int:
        return int(self.mesh.geometry.cmaps[0].degree)

    def extent(self, comm: MPI.Intracomm) -> Extent:
        if MPI.Comm.Compare(self.mesh.comm, comm) not in (MPI.IDENT, MPI.CONGRUENT):
            raise InputError("mesh: it must be built on the communicator of the run")
        topology = self.mesh.topology
        cells, points = (topology.index_map(dim).size_global for dim in (topology.dim, 0))
        return Extent(topology.cell_name(), cells, points, min(2, self.order), unique=True)

    def build(self, comm: MPI.Intracomm, degree: int | None = None) -> NumberedMesh:
        if not self.suits(degree := degree or min(2, self.order)):
            raise InputError(
                f"mesh: it must be in double precision, and of order {degree} at most. Else give "
                "a function that builds it"
            )
        mesh, x, point_map = self.mesh, self.mesh.geometry.x, self.mesh.geometry.index_map()
        corners = mesh.geometry.dofmaps[0][:, : len(CORNER_ORDER[mesh.topology.cell_name()])]
        owned = corners[: mesh.topology.index_map(mesh.topology.dim).size_local]
        own_corners = np.unique(corners[corners < point_map.size_local])
        ids = dolfinx.la.vector(point_map, dtype=np.int64)
        ids.array[own_corners] = ranks_by_position(comm, x[own_corners])
        ids.scatter_forward()
        cell_ids, point_ids = ranks_by_position(comm, x[owned].mean(axis=1)), np.array(ids.array)
        tags = [tag for n in range(len(self.tags)) for tag in self._groups(n, point_ids)]
        return NumberedMesh(mesh, cell_ids, point_ids, degree, tags)

    def suits(self, degree: int) -> bool:
        return self.order <= degree and self.mesh.geometry.x.dtype == float

    def _groups(self, index: int, point_ids: Indices) -> list[Tag]:
        """One for each value of these tags, whole on every rank."""
        tags, topology, comm = self.tags[index], self.mesh.topology, self.mesh.comm
        for pair in ((tags.dim, topology.dim), (topology.dim, tags.dim)):
            topology.create_connectivity(*pair)
        owned = tags.indices < topology.index_map(tags.dim).size_local
        points = dolfinx.mesh.entities_to_geometry(self.mesh, tags.dim, tags.indices[owned])
        count = len(basix.topology(self.mesh.basix_cell())[tags.dim][0])
        corners = parallel.concatenate(comm, point_ids[points[:, :count]])
        values = parallel.concatenate(comm, tags.values[owned])
        names = {number: name for name, (dim, number) in self.names.items() if dim == tags.dim}
        source = (tags.name or f"tags{index + 1}",)
        return [
            Tag(number, names.get(number, ""), tags.dim, corners[values == number], source)
            for number in np.unique(values).astype(int).tolist()
        ]


@dataclass
class MeshFunction:
    """A user's function from a communicator to a mesh, so that each group can build its own."""

    function: Callable[[MPI.Intracomm], Any]

    def extent(self, comm: MPI.Intracomm) -> Extent:
        return replace(self._call(comm).extent(comm), unique=False)

    def build(self, comm: MPI.Intracomm, degree: int | None = None) -> NumberedMesh:
        own = self._call(comm)
        degree = settled(degree, min(2, own.order))
        if own.order > 2:
            warn(TOO_HIGH)
        if not (own.suits(degree) or own.tags):
            own = OwnMesh(_rebuilt(comm, own.mesh, curved=own.order == degree == 2))
        return own.build(comm, degree)

    def _call(self, comm: MPI.Intracomm) -> OwnMesh:
        if (own := OwnMesh.of(result := self.function(comm))) is None:
            raise InputError(f"the mesh function's result must be {FORMS}, not {result!r}")
        if own.mesh.comm.size != comm.size:
            raise InputError("the mesh function must build on the communicator that it is given")
        return own


def cell_values(name: str, given: Any, stated: Any) -> Array:
    """Numbers from 0 to 1 in stored order, from such an array or a function on the stated mesh."""
    if not isinstance(given, dolfinx.fem.Function):
        return checks.fractions(name, given)
    space, mesh = given.function_space, given.function_space.mesh
    if getattr(OwnMesh.of(stated), "mesh", None) is not mesh:
        raise InputError(f"{name} is a function, so the problem must be given that very mesh")
    if space.element.space_dimension != 1:
        raise InputError(f"{name} must be constant in each cell: interpolate it to ('DG', 0)")
    ids = OwnMesh(mesh).build(mesh.comm).cell_ids
    own = given.x.array[space.dofmap.list[: len(ids), 0]]
    ids, values = (parallel.concatenate(mesh.comm, each) for each in (ids, own))
    return checks.fractions(name, values[np.argsort(ids)])


def _rebuilt(comm: MPI.Intracomm, mesh: dolfinx.mesh.Mesh, curved: bool) -> dolfinx.mesh.Mesh:
    """The same cells in double precision, and unless ``curved`` of first order."""
    cell_type, geometry = mesh.topology.cell_name(), mesh.geometry
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    nodes = geometry.dofmaps[0][:owned, : None if curved else len(CORNER_ORDER[cell_type])]
    nodes = nodes[:, np.argsort(from_vtk(cell_type, nodes.shape[1]))]
    cells = geometry.index_map().local_to_global(nodes.ravel()).reshape(nodes.shape)
    points = geometry.x[: geometry.index_map().size_local, : geometry.dim].astype(float)
    return distribute(comm, Grid(cell_type, points, cells), 1).mesh
