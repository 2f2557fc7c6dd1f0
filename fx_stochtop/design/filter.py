"""The convolution filter."""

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
from .stencil import Stencil

ROWS_AT_ONCE = 4096  # bounds the memory of the neighbour search


class Filter:
    """vᵢ = Σ wᵢⱼ Vⱼ xⱼ / Σ wᵢⱼ Vⱼ, with wᵢⱼ = max(0, radius - distance) and the cells' volumes V.

    With a ``mirror``, the sums go over the cells' images in the walls of the box too.
    """

    def __init__(self, domain: Domain, cells: Cells, radius: float, mirror: bool) -> None:
        settings = domain, cells, radius, mirror
        self._sums, self._volumes = Stencil.of(*settings) or Weights(*settings), cells.volumes
        self._totals = self._sums(cells.volumes)

    def __call__(self, values: Array) -> Array:
        return self._sums(self._volumes * values) / self._totals

    def adjoint(self, values: Array) -> Array:
        """The weights are symmetric."""
        return self._volumes * self._sums(values / self._totals)


class Weights:
    """The w of any mesh, as a distributed sparse matrix."""

    def __init__(self, domain: Domain, cells: Cells, radius: float, mirror: bool) -> None:
        ids, centres, _ = cells.near(cells.centres, radius)
        sources: Indices = np.arange(len(ids))
        if mirror:
            centres, sources = _with_images(centres, domain.upper, radius)
        neighbours, columns = KDTree(centres), ids[sources].astype(PETSc.IntType)
        self._matrix = domain.groups.keep(_empty_matrix(cells, centres, columns, radius))

        alone = 0
        for start in range(0, cells.size, ROWS_AT_ONCE):
            rows = KDTree(cells.centres[start : start + ROWS_AT_ONCE])
            pairs = rows.sparse_distance_matrix(neighbours, radius, output_type="ndarray")
            pairs = pairs[pairs["v"] < radius * (1 - 1e-12)]
            places = pairs["i"].astype(PETSc.IntType), columns[pairs["j"]]
            block = sparse.csr_array((radius - pairs["v"], places), shape=(rows.n, cells.count))
            numbers = np.arange(rows.n, dtype=PETSc.IntType) + cells.block.start + start
            self._matrix.setValuesIJV(block.indptr, block.indices, block.data, rowmap=numbers)
            alone += int(np.sum(np.diff(block.indptr) == 1))
        self._matrix.assemble()

        if alone := round(parallel.total(cells.comm, alone)):
            warn(
                f"filter_radius {radius:g} is under one cell: {alone:,} of {cells.count:,} cells "
                "have no neighbour within it. Expect checkerboards"
            )
        self._given, self._result = map(domain.groups.keep, self._matrix.createVecs())

    def __call__(self, values: Array) -> Array:
        self._given.array[:] = values
        self._matrix.mult(self._given, self._result)
        return self._result.array_r.copy()


def _empty_matrix(cells: Cells, centres: Array, columns: np.ndarray, radius: float) -> Any:
    """With room for each cell's neighbours among these, in this rank's columns and in the rest."""
    own = (columns >= cells.block.start) & (columns < cells.block.stop)
    counts = [
        KDTree(centres[part])
        .query_ball_point(cells.centres, radius, return_length=True)
        .clip(0, most)
        for part, most in ((own, cells.size), (~own, cells.count - cells.size))
    ]
    size, room = (cells.size, cells.count), tuple(np.array(counts, PETSc.IntType))
    matrix = PETSc.Mat().createAIJ((size, size), nnz=room, comm=cells.comm)
    # A rank without cells would get another default, and wait for a message that never comes.
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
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
