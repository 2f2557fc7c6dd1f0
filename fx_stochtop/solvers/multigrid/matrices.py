"""A rank's partial matrix on each level."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import hadamard

from ...common.arrays import Array, Indices
from ...domain.lattice import node_offsets
from ..cellwise import CellMatrices
from .freedom import Freedom
from .grids import GridTransfer, Transfer, hat_functions
from .kernels import Kernels

ROUNDING = 1e-14  # of a cell matrix


class Terms(NamedTuple):
    """Each of the mesh's cells adds its factor times ``table[kind]`` at its family's corners."""

    table: Array
    kinds: Indices
    families: Indices
    corners: Indices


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
    def coarsened(self, transfer: Transfer, is_coarsest: bool) -> "Blocks":
        """Pᵀ A P, without what is held."""


class EqualCells(Matrix):
    """Stores no matrix but that of one cell. It has the rows and columns of fixed unknowns too."""

    def __init__(
        self, cells: CellMatrices, points: Array, freedom: Freedom, springs: Array, kernels: Kernels
    ) -> None:
        assert cells.spacing is not None
        self.sprung = np.flatnonzero(springs.any(axis=1))
        self.springs = springs[self.sprung]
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
        y[self.sprung] -= self.springs[..., None] * x[self.sprung]

    def diagonal(self) -> Array:
        size, width = self._freedom.fixed.shape
        sums = np.array([np.bincount(nodes, self._factors, size) for nodes in self._nodes.T])
        diagonal: Array = sums.T @ np.diag(self._matrix).reshape(-1, width)
        diagonal[self.sprung] += self.springs
        return diagonal

    def coarsened(self, transfer: Transfer, is_coarsest: bool) -> "Blocks":
        real = np.float64 if is_coarsest else np.float32
        return OnGrid(self, transfer, transfer.up[self.sprung], real)

    def terms_on(self, grid: GridTransfer) -> Terms:
        """A cell's part in its parent's matrix depends on its place there, and on what is fixed."""
        ratio = np.round(grid.spacing / self._spacing).astype(np.int32)
        parents, places = np.divmod(self._positions, ratio)
        fixed = self._freedom.fixed.take(self._nodes, axis=0).reshape(-1, len(self._matrix))
        examples, kinds = _distinct(np.hstack([places.astype(np.uint8), np.packbits(fixed, 1)]))
        slanted = np.flatnonzero(np.isin(self._nodes, self._freedom.slanted).any(axis=1))
        kinds[slanted] = len(examples) + np.arange(len(slanted))
        examples = np.append(examples, slanted)
        width, size = self.kernels.width, self.kernels.width * 2 ** len(ratio)
        offsets = (places[examples, None] + self._offsets).reshape(-1, len(ratio))
        weights = hat_functions(offsets / ratio).reshape(-1, len(self._offsets), size // width)
        p = np.einsum("caij,cab->caibj", self._freedom.at(self._nodes[examples]), weights)
        p = p.reshape(len(examples), len(self._matrix), size)
        return Terms(p.swapaxes(1, 2) @ self._matrix @ p, kinds, *grid.cells_at(parents))


class Blocks(Matrix):
    """A sparse matrix with a dense block for each pair of neighbouring nodes."""

    def __init__(self, pattern: sparse.csr_array, kernels: Kernels, real: type) -> None:
        self._size, self.kernels = pattern.shape[0], kernels
        self._starts, self.columns = (a.astype(np.int32) for a in (pattern.indptr, pattern.indices))
        self.rows = np.repeat(np.arange(self._size, dtype=np.int32), np.diff(self._starts))
        self.blocks: np.ndarray = np.zeros((pattern.nnz, kernels.width, kernels.width), real)
        self._single = self.blocks.astype(np.float32, copy=False)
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
        np.copyto(self._single, self.blocks)

    def subtract(self, x: np.ndarray, y: np.ndarray) -> None:
        blocks = self._single if x.dtype == np.float32 else self.blocks
        matrix = self._size, self._starts, self.columns, blocks
        self.kernels.on_vectors("subtract_blocks", *matrix, x, y)

    def diagonal(self) -> Array:
        diagonal = np.zeros((self._size, self.kernels.width))
        diagonal[self.rows[self._on_diagonal]] = self.blocks[self._on_diagonal].diagonal(0, 1, 2)
        return diagonal

    def coarsened(self, transfer: Transfer, is_coarsest: bool) -> "Blocks":
        return Galerkin(self, transfer.up)


class Assembled(Blocks):
    """The sum of some `Terms`."""

    def __init__(self, terms: Terms, freedom: Freedom, real: type = np.float64) -> None:
        (table, kinds, families, corners), free = terms, ~freedom.fixed
        size, kernels = len(free), Kernels(free.shape[1], corners.shape[1])
        pairs = corners[:, :, None].astype(np.int64) * size + corners[:, None, :]
        pairs, slots = np.unique(pairs, return_inverse=True)
        entries = np.ones(len(pairs), dtype=bool), np.divmod(pairs, size or 1)
        super().__init__(sparse.csr_array(entries, (size, size)), kernels, real)
        self._table: np.ndarray = table.astype(real, copy=False)
        self._slots = slots.astype(np.int32)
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
        factors = factors[self._order].astype(self.blocks.dtype, copy=False)
        terms = self._members, self._kinds, factors, self._table
        self.kernels("assemble", len(self._members) - 1, *terms, self._slots, self.blocks)
        self.blocks.put(self._fixed, 0)
        self.blocks[self._slanted] = self._left @ self.blocks[self._slanted] @ self._right
        for slots, component, entries in self._springs:
            self.blocks[slots, component, component] += entries


class OnGrid(Assembled):
    """Equal cells on a coarser grid, from which ``up`` interpolates to their sprung nodes.

    The first such level is the largest matrix of all, and single precision does for smoothing.
    It would not do for Galerkin's product, so the second level comes from the cells too.
    """

    def __init__(self, cells: EqualCells, grid: Transfer, up: sparse.csr_array, real: type) -> None:
        assert isinstance(grid, GridTransfer)
        freedom = Freedom.whole(len(grid.coarse), cells.kernels.width)
        super().__init__(cells.terms_on(grid), freedom, real)
        self._cells, self._up = cells, up
        self.tie(cells.springs, up)

    def coarsened(self, transfer: Transfer, is_coarsest: bool) -> Blocks:
        if self.blocks.dtype == np.float64:
            return super().coarsened(transfer, is_coarsest)
        return OnGrid(self._cells, transfer, self._up @ transfer.up, np.float64)


class Galerkin(Blocks):
    """Pᵀ A P, for the ``fine`` matrix A and the interpolation ``up``."""

    def __init__(self, fine: Blocks, up: sparse.csr_array) -> None:
        starts, columns, blocks = fine.stored
        pattern = sparse.csr_array((np.ones(len(blocks)), columns, starts), (up.shape[0],) * 2)
        down = up.T.tocsr()
        super().__init__((down @ pattern @ up).sorted_indices(), fine.kernels, np.float64)
        left, right = ((m.indptr, m.indices, m.data) for m in (down, up))
        self._terms = *left, *fine.stored, *right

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


def _distinct(rows: np.ndarray) -> tuple[Indices, Indices]:
    """The first of each distinct row of bytes, and which of those each row equals."""
    keys = rows.view(f"V{rows.shape[1]}").ravel()
    return np.unique(keys, return_index=True, return_inverse=True)[1:]
