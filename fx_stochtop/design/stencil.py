"""The filter's sums on a lattice, where all cells have the same weights and no matrix is needed."""

import ctypes
from pathlib import Path
from typing import Self

import numpy as np

from ..common import parallel
from ..common.arrays import Array, Indices
from ..common.compiled import library
from ..domain.cells import Cells, Exchange
from ..domain.domain import Domain

SOURCE = Path(__file__).with_suffix(".c")
FEWEST_CELLS = 20_000  # for fewer, a matrix is built as soon as the C is compiled
SPARSEST = 50  # the cells of the bounding box, for each of the mesh's


class Stencil:
    """Σⱼ max(0, radius - distance) xⱼ. With a ``mirror``, the images of the cells count too."""

    def __init__(
        self, domain: Domain, cells: Cells, spacing: Array, radius: float, mirror: bool
    ) -> None:
        def positions(centres: Array) -> Indices:
            return np.floor((centres - domain.lower) / spacing).astype(int)

        reach, own = np.floor(radius / spacing).astype(int), positions(cells.centres)
        counts = np.round((domain.upper - domain.lower) / spacing).astype(int)
        # A box around this rank's cells, with the number of the cell that each place shows
        first = own.min(axis=0) - reach
        lines = [*map(np.arange, first, own.max(axis=0) + reach + 1)]
        ids, centres, _ = cells.near(cells.centres, radius + spacing.min() / 2)
        self._exchange, shape = Exchange(cells, ids), [*map(len, lines)]
        numbers, near = np.full(shape, len(ids), np.int32), positions(centres) - first
        within = np.all((near >= 0) & (near < shape), axis=1)
        numbers[*near[within].T] = np.flatnonzero(within)
        if mirror:
            numbers = numbers[np.ix_(*map(np.subtract, map(_reflected, lines, counts), first))]
        self._numbers, strides = numbers.ravel(), np.cumprod([1, *shape[:0:-1]])[::-1]

        steps = np.indices(2 * reach + 1).reshape(domain.dim, -1).T - reach
        weights = radius - np.linalg.norm(steps * spacing, axis=1)
        self._terms = steps[weights > 1e-12 * radius] @ strides, weights[weights > 1e-12 * radius]
        places = (own - first) @ strides
        starts = np.flatnonzero(np.diff(places, prepend=-2) != 1)
        self._runs = np.append(starts, cells.size), places[starts]

    @classmethod
    def of(cls, domain: Domain, cells: Cells, radius: float, mirror: bool) -> Self | None:
        """It needs a large lattice that fills a fair share of its box, and neighbours in reach."""
        if cells.count < max(FEWEST_CELLS, cells.comm.size) or (lattice := domain.lattice) is None:
            return None
        box = np.prod((domain.upper - domain.lower) / lattice.spacing)
        fits = box <= SPARSEST * cells.count and radius > 1.001 * lattice.spacing.min()
        fits = parallel.everywhere(cells.comm, fits)
        return cls(domain, cells, lattice.spacing, radius, mirror) if fits else None

    def __call__(self, values: Array) -> Array:
        box = np.append(self._exchange.fetch(values), 0).take(self._numbers)
        sums, (starts, places), (offsets, weights) = np.zeros(len(values)), self._runs, self._terms
        runs = ctypes.c_int64(len(places)), starts.ctypes, places.ctypes
        terms = ctypes.c_int64(len(offsets)), offsets.ctypes, weights.ctypes
        library(SOURCE, "the filter").add_stencil(*runs, *terms, box.ctypes, sums.ctypes)
        return sums


def _reflected(positions: Indices, count: int) -> Indices:
    """Those within a row of so many cells, of which these are the images."""
    return np.minimum(positions % (2 * count), (-1 - positions) % (2 * count))
