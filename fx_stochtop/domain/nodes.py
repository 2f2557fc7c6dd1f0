"""The nodes of a Lagrange space: where they lie, what they belong to, and their stored order."""

from typing import Any

import basix
import dolfinx
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..common import parallel
from ..common.arrays import Array, Indices

Space = dolfinx.fem.FunctionSpace


def basis(cell: basix.CellType, degree: int, points: ArrayLike) -> Array:
    """The Lagrange functions, and then their derivatives along each axis: by point and node."""
    return np.asarray(_lagrange(cell, degree).tabulate(1, np.asarray(points)))[..., 0]


def coordinates(space: Space) -> Array:
    """Of all local nodes. Unlike DOLFINx's own, those at the mesh's points are exactly these."""
    geometry = space.mesh.geometry
    mapping = _from_lower(space, geometry.cmaps[0].degree, geometry.dofmaps[0], len(geometry.x))
    return np.asarray(mapping @ geometry.x[:, : geometry.dim])


def from_corners(space: Space) -> tuple[Indices, sparse.csr_array]:
    """The local nodes that are corners, and the matrix that interpolates linearly from them."""
    cells = space.dofmap.list[:, : len(basix.topology(space.mesh.basix_cell())[0])]
    corners, numbers = np.unique(cells, return_inverse=True)
    return corners, _from_lower(space, 1, numbers.reshape(cells.shape), len(corners))


def of_entities(space: Space, dim: int) -> Indices:
    """The nodes of each owned entity, in the order of its own Lagrange element."""
    mesh, degree = space.mesh, space.ufl_element().degree
    cell, topology = mesh.basix_cell(), mesh.topology
    topology.create_entities(dim)
    topology.create_connectivity(topology.dim, dim)
    local = [[corner] for corner in range(len(basix.topology(cell)[0]))]
    if dim:
        shape, reference = basix.cell.subentity_types(cell)[dim][0], _lagrange(cell, degree).points
        hats = basis(shape, 1, _lagrange(shape, degree).points)[0]
        places = hats @ np.asarray(basix.geometry(cell))[basix.topology(cell)[dim]]
        local = np.abs(places[:, :, None] - reference).sum(axis=3).argmin(axis=2).tolist()
    index_map = topology.index_map(dim)
    nodes = np.empty((index_map.size_local + index_map.num_ghosts, len(local[0])), dtype=np.int32)
    entities = topology.connectivity(topology.dim, dim).array.reshape(-1, len(local))
    for numbers, own in zip(entities.T, local, strict=True):
        nodes[numbers] = space.dofmap.list[:, own]
    return nodes[: index_map.size_local]


def stored_order(space: Space, points: Array, point_ids: Indices) -> tuple[Indices, int]:
    """A number for each local node that no partition changes, and how many are corners.

    The corners keep the ``point_ids`` of the mesh. The other nodes follow, sorted by position.
    """
    comm, index_map, cells = space.mesh.comm, space.dofmap.index_map, space.dofmap.list
    count = len(basix.topology(space.mesh.basix_cell())[0])
    ids = dolfinx.la.vector(index_map, dtype=np.int64)
    ids.array[:] = -1
    ids.array[cells[:, :count]] = point_ids[space.mesh.geometry.dofmaps[0][:, :count]]
    others = np.flatnonzero(ids.array[: index_map.size_local] < 0)
    corners = index_map.size_global - comm.allreduce(len(others))
    if corners < index_map.size_global:
        ids.array[others] = corners + ranks_by_position(comm, points[others])
        ids.scatter_forward()
    return np.array(ids.array), corners


def ranks_by_position(comm: Any, owned: Array) -> Indices:
    """The place of each of these positions among those of all ranks, by x, then y, then z."""
    positions, first = parallel.concatenate(comm, owned), comm.scan(len(owned)) - len(owned)
    # An irrational unit keeps the coordinates of regular grids away from the rounding's steps.
    unit = np.ptp(positions, axis=0).max() * np.pi * 1e-9 or 1
    return np.argsort(np.lexsort(np.round(positions / unit).T[::-1]))[first : first + len(owned)]


def _from_lower(space: Space, degree: int, cells: Indices, count: int) -> sparse.csr_array:
    """Interpolates from the ``count`` nodes of another Lagrange space, which these cells list."""
    cell, dofmap = space.mesh.basix_cell(), space.dofmap.list
    at = _lagrange(cell, space.ufl_element().degree).points
    table = sparse.csr_array(basis(cell, degree, at)[0].round(13))
    places = np.empty(space.dofmap.index_map.size_local + space.dofmap.index_map.num_ghosts, int)
    places[dofmap.ravel()] = np.arange(dofmap.size)
    owners, local = np.divmod(places, dofmap.shape[1])  # for each node, one cell that has it
    rows = table[local].tocoo()
    columns = cells[owners[rows.row], rows.col].astype(np.int32)
    return sparse.csr_array((rows.data, (rows.row, columns)), shape=(len(places), count))


def _lagrange(cell: basix.CellType, degree: int) -> Any:
    """Its nodes are the corners and, for degree 2, then the middles of edges and faces."""
    variant = basix.LagrangeVariant.equispaced
    return basix.create_element(basix.ElementFamily.P, cell, degree, variant)
