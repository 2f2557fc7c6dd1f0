"""The states that the supports and the rigid points allow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI
from scipy import sparse

from ..common import parallel
from ..common.arrays import Array, Indices, Mask
from .points import stacked


@dataclass
class Constraints:
    """u = P q + g + ΔT h, for any q and the heating ΔT. P is the orthogonal projection

        P = I - Q + BᵀB - C̃ᵀC̃,

    where C̃ has orthonormal rows that span what the first three terms leave of C.

    Attributes:
        fixed: The local unknowns that are held by themselves. They are the rest of Q.
        values: The local vectors g and h.
        held: Q, on the other owned unknowns: at each node, the projection on the directions that
            are held. At a node of a rigid point, that is the identity.
        modes: B, whose orthonormal rows are the motions of the rigid points.
        links: C, whose independent rows are the motions of points that are held.
    """

    comm: MPI.Comm
    fixed: Mask
    values: Array
    held: sparse.csr_array
    modes: sparse.csr_array
    links: sparse.csr_array

    def __post_init__(self) -> None:
        self.free = ~self.fixed[: self.held.shape[0]]
        self.are_plain = not (self.links.shape[0] or parallel.total(self.comm, self.held.nnz))

    def project(self, owned: Array) -> Array:
        """P v, for one vector or a row of each."""
        projected = owned * self.free
        if not self.are_plain:
            reach, held, rows, signs = self._terms
            near = projected[..., reach]
            amounts = parallel.reduce(self.comm, near @ rows.T)
            projected[..., reach] = near - near @ held + (signs * amounts) @ rows
        return projected

    def leave(self, forces: Array) -> bool:
        """Whether P leaves anything of these owned forces, but for rounding."""
        left, free = (np.abs(each) for each in (self.project(forces), forces * self.free))
        return parallel.largest(self.comm, left) > 1e-12 * parallel.largest(self.comm, free)

    def without_links(self, rows: sparse.csr_array) -> sparse.csr_array:
        """Each row times I - Q + BᵀB."""
        amounts = sparse.csr_array(self.products(rows, self.modes))
        return rows @ sparse.diags_array(1.0 * self.free) - rows @ self.held + amounts @ self.modes

    def multipliers(self, imbalance: Array) -> Array:
        """The λ for which Cᵀλ is the links' share in the forces that hold a state."""
        rows = self._free_links
        return np.linalg.solve(self._gram, parallel.reduce(self.comm, rows @ imbalance))

    def way_to(self, gaps: Array) -> Array:
        """The shortest owned u that moves the links by these gaps, and obeys all else."""
        return np.asarray(np.linalg.solve(self._gram, gaps) @ self._free_links)

    def products(self, a: sparse.csr_array, b: sparse.csr_array) -> Array:
        """a bᵀ, over all ranks."""
        return parallel.reduce(self.comm, (a @ b.T).toarray())

    def doubled(self, width: int) -> "Constraints":
        """For a complex state, whose nodes have so many real parts. Its g and h are real."""
        fixed, real = self.fixed.reshape(-1, width), self.values.reshape(2, -1, width)
        order = complex_order(len(self.free), width)
        held, *rows = (twice(each)[:, order] for each in (self.held, self.modes, self.links))
        values = np.dstack([real, 0 * real]).reshape(2, -1)
        return Constraints(self.comm, np.tile(fixed, 2).ravel(), values, held[order], *rows)

    @cached_property
    def _free_links(self) -> sparse.csr_array:
        return self.without_links(self.links)

    @cached_property
    def _gram(self) -> Array:
        return self.products(self._free_links, self._free_links)

    @cached_property
    def _terms(self) -> tuple[Indices, sparse.csr_array, sparse.csr_array, Array]:
        """The few unknowns that they reach. On those: Q, then B and C̃, and the signs of these."""
        mixes = sparse.csr_array(np.linalg.inv(np.linalg.cholesky(self._gram)))
        rows = stacked([self.modes, mixes @ self._free_links], len(self.free))
        reach = np.union1d(self.held.indices, rows.indices)
        signs = np.repeat([1.0, -1.0], [self.modes.shape[0], self.links.shape[0]])
        return reach, self.held[reach][:, reach], rows[:, reach], signs


def twice(matrix: sparse.csr_array) -> sparse.csr_array:
    """For all real parts, and then all imaginary ones."""
    return sparse.block_diag([matrix, matrix], format="csr")


def complex_order(size: int, width: int) -> Indices:
    """From that order to a complex state's own, in which each node has both its parts."""
    return np.arange(2 * size).reshape(2, -1, width).swapaxes(0, 1).ravel()
