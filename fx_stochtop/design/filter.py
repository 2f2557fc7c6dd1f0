"""The convolution filter, as a distributed sparse matrix."""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.spatial import KDTree

from ..common import parallel
from ..common.arrays import Array, Indices
from ..common.errors import warn
from ..domain.cells import Cells
from ..domain.domain import Domain

ROWS_AT_ONCE = 4096  # bounds the memory of the neighbour search


class Filter:
    """Each cell becomes the mean of its neighbours, weighted by a cone and by their volumes."""

    def __init__(self, domain: Domain, cells: Cells, radius: float, mirror: bool) -> None:
        ids, centres, volumes = cells.near(
            cells.centres.min(axis=0, initial=np.inf) - radius,
            cells.centres.max(axis=0, initial=-np.inf) + radius,
        )
        sources: Indices = np.arange(len(ids))
        if mirror:
            centres, sources = _with_images(centres, domain.upper, radius)
        neighbours = KDTree(centres)

        blocks = []
        for start in range(0, cells.size, ROWS_AT_ONCE):
            rows = KDTree(cells.centres[start : start + ROWS_AT_ONCE])
            pairs = rows.sparse_distance_matrix(neighbours, radius, output_type="ndarray")
            pairs = pairs[pairs["v"] < radius * (1 - 1e-12)]
            source = sources[pairs["j"]]
            weights = (radius - pairs["v"]) * volumes[source]
            weights /= np.bincount(pairs["i"], weights)[pairs["i"]]
            entries = (
                weights,
                (pairs["i"].astype(PETSc.IntType), ids[source].astype(PETSc.IntType)),
            )
            blocks.append(sparse.csr_array(entries, shape=(rows.n, cells.count)))

        alone = sum(np.sum(np.diff(block.indptr) == 1) for block in blocks)
        if alone := round(parallel.total(cells.comm, alone)):
            warn(
                f"filter_radius {radius:g} is under one cell: {alone:,} of {cells.count:,} cells "
                "have no neighbour within it. Expect checkerboards"
            )
        keep = domain.groups.keep
        self._matrix = keep(_stacked(blocks, cells))
        self._given, self._result = map(keep, self._matrix.createVecs())

    def __call__(self, values: Array) -> Array:
        self._given.array[:] = values
        self._matrix.mult(self._given, self._result)
        return self._result.array_r.copy()

    def adjoint(self, values: Array) -> Array:
        self._given.array[:] = values
        self._matrix.multTranspose(self._given, self._result)
        return self._result.array_r.copy()


def _stacked(blocks: list[sparse.csr_array], cells: Cells) -> Any:
    """A PETSc matrix. The list is emptied as that fills, so that no entry is held twice."""
    counts = [np.zeros((2, 0), PETSc.IntType)]  # in this rank's own columns, and in the others
    for block in blocks:
        own = np.diff(block[:, cells.block].indptr)
        counts.append(np.array([own, np.diff(block.indptr) - own], PETSc.IntType))
    size, first = (cells.size, cells.count), cells.block.start
    matrix: Any = PETSc.Mat().createAIJ((size, size), nnz=tuple(np.hstack(counts)), comm=cells.comm)
    while blocks:
        block = blocks.pop(0)
        rows = np.arange(first, first := first + block.shape[0], dtype=PETSc.IntType)
        matrix.setValuesIJV(block.indptr, block.indices, block.data, rowmap=rows)
    matrix.assemble()
    return matrix


def _with_images(centres: Array, size: Array, radius: float) -> tuple[Array, Indices]:
    """The centres and their reflections in the walls of a box, and the original of each."""
    sources = np.arange(len(centres))
    for axis, length in enumerate(size):
        reach = int(np.ceil(radius / length))
        images, originals = [], []
        for copy in range(-reach, reach + 1):
            along = centres[:, axis]
            along = copy * length + (length - along if copy % 2 else along)
            near = (along > -radius) & (along < length + radius)
            image = centres[near]
            image[:, axis] = along[near]
            images.append(image)
            originals.append(sources[near])
        centres, sources = np.concatenate(images), np.concatenate(originals)
    return centres, sources
