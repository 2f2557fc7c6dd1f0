"""The mesh of one group of ranks, and the parts of it that regions select."""

from collections.abc import Callable
from functools import cached_property

import basix
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from ..common import parallel
from ..common.arrays import Array, Indices, Mask, in_space
from ..common.errors import InputError
from ..readers.grid import Grid
from .finder import Finder
from .groups import Groups
from .inputs import FormInputs
from .lattice import Lattice
from .meshes.base import MeshSource, from_vtk
from .meshes.box import Box
from .nodes import basis, coordinates, of_entities, stored_order
from .region import Region, Where, as_region
from .tags import Tags


class Domain:
    """A distributed DOLFINx mesh, with the nodes of Lagrange elements on it.

    Its methods are collective over ``comm``. An `Uncertainty` and a `Response` get one.

    Attributes:
        mesh: The DOLFINx mesh, of dimension ``dim``.
        degree: That of the elements. ``nodal`` is their scalar space, and ``cellwise`` that of ρ.
        centres: The centres of the cells that this rank owns; ``volumes`` has their volumes.
        weights: If the physics has a `volume_weight`, that at each node. ``volumes`` include it.
        nodes: The coordinates of this rank's nodes: first the ``owned_nodes``, then the ghosts.
        cell_nodes: The nodes of each owned cell. Its corners come first.
        node_ids: Each node's place in the stored order. The ``corner_count`` corners come first.
        lower: The lower corner of the whole mesh's bounding box; ``upper`` is the other one.
        tolerance: How far outside a region a point may be, and count as in it.
    """

    def __init__(
        self,
        source: MeshSource,
        groups: Groups,
        degree: int | None = None,
        tolerance: float = 0,
        weight: Callable[[Array], Array | None] = lambda x: None,
    ) -> None:
        numbered = source.build(groups.comm, degree)
        self.degree = numbered.degree
        self.groups, self.comm = groups, groups.comm
        self.box = source if isinstance(source, Box) else None
        self.mesh = mesh = numbered.mesh
        self.dim = mesh.topology.dim
        self.cell_type = mesh.topology.cell_name()
        self.finder = Finder(self, Tags(numbered.tags, self.dim), numbered.surface)
        self.form_inputs = FormInputs()
        self._points_of: dict[str, Array] = {}

        cell_map = mesh.topology.index_map(self.dim)
        self.cell_count = cell_map.size_global
        self.cell_ids = numbered.cell_ids[: cell_map.size_local]
        self.nodal = dolfinx.fem.functionspace(mesh, ("Lagrange", self.degree))
        self.cellwise = dolfinx.fem.functionspace(mesh, ("DG", 0))
        self._cell_dofs = self.cellwise.dofmap.list[: cell_map.size_local, 0]
        self.cell_nodes = self.nodal.dofmap.list[: cell_map.size_local]
        self.owned_nodes = self.nodal.dofmap.index_map.size_local

        self.nodes = coordinates(self.nodal)
        self.node_ids, self.corner_count = stored_order(self.nodal, self.nodes, numbered.point_ids)

        self.centres: Array = self.nodes[self.corners_of(self.cell_nodes, self.dim)].mean(axis=1)
        self.volumes = self.cell_integrals(groups.compile(ufl.TestFunction(self.cellwise) * ufl.dx))
        if not parallel.everywhere(self.comm, np.all(self.volumes > 0)):
            raise InputError("the mesh has a cell without volume")
        if self.box is None and mesh.geometry.dofmaps[0].shape[1] > self.dim + 1:
            self._refuse_tangled_cells()
        self.lower = parallel.reduce(self.comm, self.nodes.min(axis=0, initial=np.inf), MPI.MIN)
        self.upper = parallel.reduce(self.comm, self.nodes.max(axis=0, initial=-np.inf), MPI.MAX)
        volume = parallel.total(self.comm, self.volumes.sum())
        self.cell_size = float((volume / self.cell_count) ** (1 / self.dim))
        self.weights = weight(in_space(self.nodes).T)
        if self.weights is not None:
            self.volumes = self._weighted_volumes(self.weights)
        self.nodal_volumes = self.sum_at(self.cell_nodes, np.outer(self.volumes, self._lumping()))
        size = float((self.upper - self.lower).max())
        self.tolerance = max(tolerance, 1e-7 * size, self._rounding())

    @cached_property
    def lattice(self) -> Lattice | None:
        """None unless the cells are equal boxes along the axes."""
        points, extent = self.nodes - self.lower, self.upper - self.lower
        return Lattice.of(self.comm, points, self.cell_nodes, self.degree, extent)

    def cell_integrals(self, form: dolfinx.fem.Form) -> Array:
        """Assemble a form whose test function is constant in each cell."""
        return self.nodal_integrals(form)[self._cell_dofs]

    def nodal_integrals(self, form: dolfinx.fem.Form) -> Array:
        """Assemble a linear form on any space: the entries that this rank owns."""
        vector = dolfinx.fem.assemble_vector(form)
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return vector.array[: vector.index_map.size_local * vector.block_size]

    def fill(self, function: dolfinx.fem.Function, values: np.ndarray) -> None:
        """Give a function that is constant in each cell the values of the owned cells."""
        function.x.array[self._cell_dofs] = values
        function.x.scatter_forward()

    def nodal_sum(self, values: Array) -> Array:
        """For each node, ghosts included, the sum of one value per cell around it."""
        return self.sum_at(self.cell_nodes, values[:, None])

    def sum_at(self, nodes: Indices, values: Array) -> Array:
        """For each node, ghosts included, the sum of the values that all ranks give it."""
        sums = dolfinx.fem.Function(self.nodal).x
        np.add.at(sums.array, np.ravel(nodes), np.broadcast_to(values, np.shape(nodes)).ravel())
        sums.scatter_reverse(dolfinx.la.InsertMode.add)
        sums.scatter_forward()
        return np.asarray(sums.array, dtype=float)

    def count(self, mask: Mask) -> int:
        """How many entries are true, on all ranks together."""
        return round(parallel.total(self.comm, mask.sum()))

    def cells_in(self, where: Where) -> Mask:
        """The owned cells whose centres lie in the region."""
        return self.finder.cells(as_region("where", where))

    def cells_between(self, lower: Array, upper: Array) -> Mask:
        """The owned cells with lower <= centre < upper."""
        inside = np.ones(len(self.centres), dtype=bool)
        for along, low, high in zip(self.centres.T, lower, upper, strict=True):
            inside &= (along >= low) & (along < high)
        return inside

    def nodes_in(self, where: Where) -> Mask:
        """The nodes, ghosts included, that lie in the region."""
        return self.finder.nodes(as_region("where", where))

    def facets_in(self, where: Where) -> Indices:
        """The owned boundary facets that lie wholly in the region."""
        facets = self.entities_in(where, self.dim - 1)[0]
        return facets[self.on_boundary(facets)]

    def entities_in(self, where: Where, dim: int) -> tuple[Indices, Indices]:
        """The owned entities of a dimension that lie wholly in the region, and their nodes."""
        return self.finder.entities(as_region("where", where), dim)

    def entities(self, dim: int) -> Indices:
        """The nodes of all owned entities of a dimension. Their corners come first."""
        return of_entities(self.nodal, dim)

    def corners_of(self, entities: Indices, dim: int) -> Indices:
        """From the nodes of entities of a dimension."""
        return entities[:, : len(basix.topology(self.mesh.basix_cell())[dim][0])]

    def on_boundary(self, facets: Indices) -> Mask:
        """Which of these facets are."""
        self.mesh.topology.create_connectivity(self.dim - 1, self.dim)
        return np.isin(facets, dolfinx.mesh.exterior_facet_indices(self.mesh.topology))

    def points_in(self, region: Region) -> Array:
        """The coordinates of the region's corner nodes, on every rank, sorted by x, y and z."""
        key = repr(region)
        if key not in self._points_of:
            corners = self.nodes_in(region) & (self.node_ids < self.corner_count)
            inside = corners[: self.owned_nodes]
            points = parallel.concatenate(self.comm, self.nodes[: self.owned_nodes][inside])
            self._points_of[key] = points[np.lexsort(np.round(points / self.tolerance).T[::-1])]
        return self._points_of[key]

    def require(self, what: str, where: Where, selected: Mask, kind: str) -> None:
        """Refuse a region that selects nothing on any rank, or has a part that misses the mesh."""
        region = as_region("where", where)
        empty = [region] if not self.count(selected) else self.finder.parts_off_the_mesh(region)
        if empty:
            ends = zip(self.lower, self.upper, strict=True)
            span = " × ".join(f"[{low:g}, {high:g}]" for low, high in ends)
            raise InputError(
                f"{what}: the region {empty[0]} is empty: it holds no {kind}. The mesh spans {span}"
            )

    def gather_nodes(self, values: np.ndarray) -> np.ndarray:
        """On rank 0, every node's values in stored order. Elsewhere, no rows."""
        return self._gather(self.node_ids[: self.owned_nodes], values[: self.owned_nodes])

    def gather_cells(self, values: np.ndarray) -> np.ndarray:
        """The same for the owned cells."""
        return self._gather(self.cell_ids, values)

    def gather_grid(self) -> Grid:
        """On rank 0, the whole mesh in stored order, by the corners of its cells."""
        return self.gather_elements().on_corners()

    def gather_elements(self) -> Grid:
        """The same with all nodes."""
        order = np.argsort(from_vtk(self.cell_type, self.cell_nodes.shape[1]))
        cells = self.gather_cells(self.node_ids[self.cell_nodes][:, order])
        points, surface = self.gather_nodes(self.nodes), self.finder.surface
        return Grid(self.cell_type, points, cells, surface=surface, degree=self.degree)

    def _gather(self, ids: Indices, values: np.ndarray) -> np.ndarray:
        parts = self.comm.gather((ids, values)) if self.comm.size > 1 else [(ids, values)]
        if parts is None:
            return values[:0]
        whole = np.empty((sum(len(own) for own, _ in parts), *values.shape[1:]), values.dtype)
        for own, part in parts:
            whole[own] = part
        return whole

    def _weighted_volumes(self, weights: Array) -> Array:
        if not parallel.everywhere(self.comm, np.shape(weights) == (len(self.nodes),)):
            raise InputError("volume_weight must give one number for each point")
        weight = dolfinx.fem.Function(self.nodal)
        weight.x.array[:] = weights
        form = self.groups.compile(weight * ufl.TestFunction(self.cellwise) * ufl.dx)
        volumes, rounding = self.cell_integrals(form), 1e-12 * parallel.largest(self.comm, weights)
        if self.count(~(volumes > 0)) + self.count(weights < -rounding):
            raise InputError("volume_weight must be above 0, or 0 on an axis")
        return volumes

    def _refuse_tangled_cells(self) -> None:
        """Like a bow tie, they are inside out at some of their quadrature points."""
        test, dx = ufl.TestFunction(self.cellwise), ufl.dx(degree=2 * self.degree)
        sign = ufl.sign(ufl.JacobianDeterminant(self.mesh))
        signed, plain = (self.cell_integrals(self.groups.compile(f * test * dx)) for f in (sign, 1))
        tangled = parallel.concatenate(self.comm, self.centres[abs(signed) < (1 - 1e-9) * plain])
        if len(tangled):
            raise InputError(
                f"the mesh has {len(tangled):,} tangled cells, such as at "
                f"{min(tangled.round(6).tolist())}. List a cell's corners around it, not across"
                + ", and keep its middle nodes near the middles"
                * (self.degree > 1)
            )

    def _lumping(self) -> Array:
        """Each node's share of a cell, by ∫φᵢ². Unlike ∫φᵢ, that is positive at every node."""
        points, weights = basix.make_quadrature(self.mesh.basix_cell(), 4)
        squares = weights @ basis(self.mesh.basix_cell(), self.degree, points)[0] ** 2
        return np.asarray(squares / squares.sum())

    def _rounding(self) -> float:
        """How far off the nodes may be, if they were once stored in single precision."""
        corners = self.nodes[self.node_ids < self.corner_count]
        single = np.array_equal(corners, corners.astype(np.float32))
        if self.box is not None or not parallel.everywhere(self.comm, single):
            return 0.0
        error = np.finfo(np.float32).eps * np.abs([self.lower, self.upper]).max()
        # Whole numbers far from the origin look the same, and must stay apart.
        smallest = parallel.reduce(self.comm, self.volumes.min(initial=np.inf), MPI.MIN)
        return float(min(error, 0.1 * smallest ** (1 / self.dim)))
