"""The nodes of each level, and the interpolation between two levels.

Below quadratic elements come linear ones on the same cells. Whatever the mesh, each further level
is a regular grid over its bounding box, of which a rank keeps the nodes that it needs. So the
levels do not depend on the partition.

A rank's vector is either *whole* (every rank that has a node knows its value) or *partial* (the
value is the sum over those ranks). Matrices are partial: they turn whole vectors into partial ones.
Arrays of vectors have the axes node, component and vector.
"""

import math

import numpy as np
from mpi4py import MPI
from scipy import sparse

from ...common import parallel
from ...common.arrays import Array, Indices
from ...domain.lattice import node_offsets
from .kernels import Kernels

ON_PLANE = 1e-6  # of a cell; a node so close to a plane of the grid lies in it
STRETCHED = 1.5  # an axis with cells this much longer than another's waits to be coarsened


class Nodes:
    """A level's nodes on this rank.

    Attributes:
        ids: The same on all ranks.
        points: From the lower corner of the bounding box.
        count: Over all ranks.
    """

    def __init__(self, comm: MPI.Comm, ids: Indices, points: Array) -> None:
        self.comm, self.ids, self.points = comm, ids, points
        boxes = comm.allgather((points.min(0, initial=np.inf), points.max(0, initial=-np.inf)))
        offers = [ids[np.all((points >= low) & (points <= high), axis=1)] for low, high in boxes]
        offers[comm.rank] = ids[:0]
        shared = [np.intersect1d(ids, other, True, True)[1] for other in comm.alltoall(offers)]
        self._shared, self._counts = np.concatenate(shared), np.array([*map(len, shared)])
        self._repeated = np.unique(self._shared[: self._counts[: comm.rank].sum()])
        self.count = round(parallel.total(comm, len(ids) - len(self._repeated)))

    def __len__(self) -> int:
        return len(self.ids)

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        """Of whole vectors. A node counts on the first rank that has it."""
        repeated = np.vdot(a[self._repeated], b[self._repeated])
        return parallel.total(self.comm, np.vdot(a, b) - repeated)

    def sum(self, vectors: np.ndarray) -> np.ndarray:
        """Make partial vectors whole, in place. Their first axis is that of the nodes."""
        if self.comm.size > 1:
            sent, counts = vectors[self._shared], self._counts * math.prod(vectors.shape[1:])
            received = np.empty_like(sent)
            self.comm.Alltoallv([sent, counts], [received, counts])
            for part in map(slice, self._counts.cumsum() - self._counts, self._counts.cumsum()):
                vectors[self._shared[part]] += received[part]
        return vectors


class Transfer:
    """The interpolation P from the ``coarse`` nodes to finer ones, which is the matrix ``up``."""

    def __init__(self, coarse: Nodes, up: sparse.csr_array, kernels: Kernels) -> None:
        self.coarse, self.up, self._kernels = coarse, up, kernels
        self._stored = up.shape[0], up.indptr, up.indices, up.data.astype(np.float32)

    def restrict(self, fine: np.ndarray) -> np.ndarray:
        coarse = np.zeros((len(self.coarse), *fine.shape[1:]), fine.dtype)
        self._kernels.on_vectors("add_restricted", *self._stored, fine, coarse)
        return coarse

    def add_interpolated(self, coarse: np.ndarray, fine: np.ndarray) -> None:
        self._kernels.on_vectors("add_interpolated", *self._stored, coarse, fine)


class GridTransfer(Transfer):
    """Multilinear interpolation from a grid of this ``spacing``."""

    def __init__(self, fine: Nodes, extent: Array, spacing: Array, kernels: Kernels) -> None:
        self.spacing, self._shape = spacing, np.ceil(extent / spacing).astype(int) + 2
        cells = np.floor(fine.points / spacing + ON_PLANE).astype(int)
        weights = hat_functions(fine.points / spacing - cells)
        rows, corners = np.nonzero(weights)
        ids, columns = np.unique(self._corner_ids(cells)[rows, corners], return_inverse=True)
        points = np.column_stack(np.unravel_index(ids, self._shape)) * spacing
        places = rows.astype(np.int32), columns.astype(np.int32)
        up = sparse.csr_array((weights[rows, corners], places), (len(fine), len(ids)))
        super().__init__(Nodes(fine.comm, ids, points), up, kernels)

    def cells_at(self, positions: Indices) -> tuple[Indices, Indices]:
        """A number for the cell at each of these positions in the grid, and each cell's nodes."""
        ids = np.ravel_multi_index(tuple(positions.T), self._shape)
        _, firsts, numbers = np.unique(ids, return_index=True, return_inverse=True)
        return numbers, np.searchsorted(self.coarse.ids, self._corner_ids(positions[firsts]))

    def _corner_ids(self, cells: Indices) -> Indices:
        first, offsets = (
            np.ravel_multi_index(tuple(positions.T), self._shape)
            for positions in (cells, node_offsets(len(self._shape)))
        )
        return np.asarray(first[:, None] + offsets)


def coarser(spacing: Array, extent: Array) -> Array:
    """Twice the spacing, along the axes where the cells are short and more than one."""
    divided = spacing < extent * (1 - ON_PLANE)
    short = spacing < STRETCHED * spacing[divided].min(initial=np.inf)
    return np.where(divided & short, 2 * spacing, spacing)


def hat_functions(places: Array) -> Array:
    """The weight of each corner of the unit cell, at each of some places in it."""
    places = np.where(places > ON_PLANE, places, 0)
    weights = np.ones((len(places), 1))
    for along in places.T[:, :, None]:
        weights = np.hstack([weights * (1 - along), weights * along])
    return weights
