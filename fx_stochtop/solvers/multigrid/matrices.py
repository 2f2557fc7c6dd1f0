"""A rank's partial matrix on each level."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse
from scipy.linalg import hadamard

from ...common.arrays import Array, Indices, Mask
from ...domain.lattice import node_offsets
from ..cellwise import CellMatrices
from .freedom import Freedom
from .grids import GridTransfer, Transfer, hat_functions
from .kernels import Kernels

ROUNDING = 1e-14  # of a cell matrix


class Matrix(ABC):
    kernels: Kernels

    @abstractmethod
    def update(self, factors: Array) -> None:
        """For a new factor of each of the mesh's cells. Finer levels come first."""

    @abstractmethod
    def subtract(self, x: np.ndarray, y: np.ndarray) -> None:
        """y -= A x, in single or double precision."""

    @abstractmethod
    def diagonal(self) -> Array: ...

    @abstractmethod
    def coarsened(self, transfer: Transfer) -> "Blocks":
        """Pᵀ A P, without what is held."""


class EqualCells(Matrix):
    """Stores no matrix but that of one cell. It has the rows and columns of fixed unknowns too."""

    def __init__(
        self, cells: CellMatrices, points: Array, freedom: Freedom, springs: Array, kernels: Kernels
    ) -> None:
        assert cells.spacing is not None
        self._springs, self._sprung = springs, np.flatnonzero(springs.any(axis=1))
        self._matrix = cells.matrices.sum(axis=0)  # a rank without cells has none
        self._nodes, self._spacing = cells.nodes, cells.spacing
        self._positions = np.round(points[cells.nodes[:, 0]] / cells.spacing).astype(np.int32)
        domain = cells.space.domain
        self._offsets = node_offsets(domain.dim, domain.degree) / domain.degree
        self._freedom, self.kernels = freedom, kernels
        self._blocks = _symmetric_blocks(self._matrix, domain.dim) if domain.degree == 1 else None

    def update(self, factors: Array) -> None:
        self._factors, self._single = factors, factors.astype(np.float32)

    def subtract(self, x: np.ndarray, y: np.ndarray) -> None:
        kernel, entries = "subtract_cells", self._matrix  # faster for one vector
        if self._blocks is not None and x.shape[-1] > 1:
            kernel, entries = "subtract_symmetric_cells", self._blocks
        terms = self._single if x.dtype == np.float32 else self._factors, entries.astype(x.dtype)
        self.kernels.on_vectors(kernel, len(self._nodes), self._nodes, *terms, x, y)
        y[self._sprung] -= self._springs[self._sprung, :, None] * x[self._sprung]

    def diagonal(self) -> Array:
        size, width = self._springs.shape
        sums = [np.bincount(nodes, self._factors, size) for nodes in self._nodes.T]
        return np.column_stack(sums) @ np.diag(self._matrix).reshape(-1, width) + self._springs

    def coarsened(self, transfer: Transfer) -> "Blocks":
        """A cell's part in its parent's matrix depends on its place there, and on what is fixed."""
        assert isinstance(transfer, GridTransfer)
        ratio = np.round(transfer.spacing / self._spacing).astype(np.int32)
        parents, places = np.divmod(self._positions, ratio)
        fixed = self._freedom.fixed[self._nodes].reshape(len(places), len(self._matrix))
        examples, kinds = _distinct(np.hstack([places > 0, ~fixed]))
        slanted = np.flatnonzero(np.isin(self._nodes, self._freedom.slanted).any(axis=1))
        kinds[slanted] = len(examples) + np.arange(len(slanted))
        examples = np.append(examples, slanted)
        width, size = self.kernels.width, self.kernels.width * 2 ** len(ratio)
        offsets = (places[examples, None] + self._offsets).reshape(-1, len(ratio))
        weights = hat_functions(offsets / ratio).reshape(-1, len(self._offsets), size // width)
        p = np.einsum("caij,cab->caibj", self._freedom.at(self._nodes[examples]), weights)
        p = p.reshape(len(examples), len(self._matrix), size)
        table = p.swapaxes(1, 2) @ self._matrix @ p
        corners = transfer.corners_of(parents)
        _, firstborn, families = np.unique(corners[:, 0], return_index=True, return_inverse=True)
        freedom = Freedom.whole(len(transfer.coarse), width)
        coarse = Assembled(table, kinds, families, corners[firstborn], freedom)
        coarse.tie(self._springs, transfer.up)
        return coarse


class Blocks(Matrix):
    """A sparse matrix with a dense block for each pair of neighbouring nodes."""

    def __init__(self, pattern: sparse.csr_array, kernels: Kernels) -> None:
        self._size, self.kernels = pattern.shape[0], kernels
        self._starts, self.columns = (a.astype(np.int32) for a in (pattern.indptr, pattern.indices))
        self.rows = np.repeat(np.arange(self._size, dtype=np.int32), np.diff(self._starts))
        self.blocks = np.zeros((pattern.nnz, kernels.width, kernels.width))
        self._single = self.blocks.astype(np.float32)
        self._on_diagonal = np.flatnonzero(self.rows == self.columns)

    @abstractmethod
    def _fill(self, factors: Array) -> None:
        """Add the entries to ``blocks``."""

    @property
    def stored(self) -> tuple[np.ndarray, ...]:
        return self._starts, self.columns, self.blocks

    def update(self, factors: Array) -> None:
        self.blocks.fill(0)
        self._fill(factors)
        self._single[:] = self.blocks

    def subtract(self, x: np.ndarray, y: np.ndarray) -> None:
        blocks = self._single if x.dtype == np.float32 else self.blocks
        matrix = self._size, self._starts, self.columns, blocks
        self.kernels.on_vectors("subtract_blocks", *matrix, x, y)

    def diagonal(self) -> Array:
        diagonal = np.zeros((self._size, self.kernels.width))
        diagonal[self.rows[self._on_diagonal]] = self.blocks[self._on_diagonal].diagonal(0, 1, 2)
        return diagonal

    def coarsened(self, transfer: Transfer) -> "Blocks":
        entries = np.ones(len(self.columns)), self.columns, self._starts
        pattern = sparse.csr_array(entries, (self._size, self._size))
        return Galerkin(self, transfer, transfer.down @ pattern @ transfer.up, self.kernels)


class Assembled(Blocks):
    """Each of the mesh's cells adds its factor times ``table[kind]`` at its family's corners."""

    def __init__(
        self, table: Array, kinds: Indices, families: Indices, corners: Indices, freedom: Freedom
    ) -> None:
        free = ~freedom.fixed
        size, kernels = len(free), Kernels(free.shape[1], corners.shape[1])
        pairs = corners[:, :, None].astype(np.int64) * size + corners[:, None, :]
        pairs, slots = np.unique(pairs, return_inverse=True)
        entries = np.ones(len(pairs), dtype=bool), np.divmod(pairs, size or 1)
        super().__init__(sparse.csr_array(entries, (size, size)), kernels)
        self._table, self._slots = table, slots.astype(np.int32)
        self._order = np.argsort(families, kind="stable")
        self._kinds = kinds[self._order].astype(np.int32)
        self._members = np.append(0, np.bincount(families).cumsum()).astype(np.int32)
        self._fixed = np.flatnonzero(~(free[self.rows, :, None] & free[self.columns, None, :]))
        ends = np.array([self.rows, self.columns])
        self._slanted = np.flatnonzero(np.isin(ends, freedom.slanted).any(axis=0))
        self._left, self._right = freedom.at(ends[:, self._slanted])
        self._springs: list[tuple[Indices, int, Array]] = []

    def tie(self, springs: Array, up: sparse.csr_array) -> None:
        """Add springs at the nodes that ``up`` interpolates to."""
        for component in np.flatnonzero(springs.any(axis=0)).tolist():
            matrix = up.T.tocsr() @ sparse.diags_array(springs[:, component]) @ up
            entries = matrix[self.rows, self.columns]
            self._springs.append((np.flatnonzero(entries), component, entries[entries != 0]))

    def _fill(self, factors: Array) -> None:
        terms = self._members, self._kinds, factors[self._order], self._table
        self.kernels("assemble", len(self._members) - 1, *terms, self._slots, self.blocks)
        self.blocks.put(self._fixed, 0)
        self.blocks[self._slanted] = self._left @ self.blocks[self._slanted] @ self._right
        for slots, component, entries in self._springs:
            self.blocks[slots, component, component] += entries


class Galerkin(Blocks):
    def __init__(
        self, fine: Blocks, transfer: Transfer, pattern: sparse.csr_array, kernels: Kernels
    ) -> None:
        super().__init__(pattern.sorted_indices(), kernels)
        down, up = ((m.indptr, m.indices, m.data) for m in (transfer.down, transfer.up))
        self._terms = *down, *fine.stored, *up

    def _fill(self, factors: Array) -> None:
        scratch = np.empty(self._size, dtype=np.int32)
        self.kernels("add_product", self._size, scratch, *self._terms, *self.stored)


def _symmetric_blocks(matrix: Array, dim: int) -> Array | None:
    """The blocks B of a linear cell's matrix HᵀB H, if each mirror leaves that as it is.

    H is Hadamard's matrix. It splits a state into parts that each mirror keeps or negates, and
    parts of different kinds do no work on each other.
    """
    corners, components = np.arange(2**dim), np.arange(width := len(matrix) // 2**dim)
    transform = np.kron(hadamard(len(corners)), np.eye(width)) / len(corners)
    transformed = transform @ matrix @ transform
    kinds = (corners[:, None] ^ (width == dim) * 2**components) * width + components
    blocks = transformed[entries := (kinds[:, :, None], kinds[:, None, :])]
    transformed[entries] = 0
    return blocks if np.abs(transformed).max() <= ROUNDING * np.abs(blocks).max() else None


def _distinct(rows: Mask) -> tuple[Indices, Indices]:
    """The first of each distinct row, and which of those each row equals."""
    packed = np.packbits(rows, axis=1)
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    return np.unique(keys, return_index=True, return_inverse=True)[1:]
