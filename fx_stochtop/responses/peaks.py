"""Magnitudes and maxima, each with its derivative."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from ..common import parallel
from ..common.arrays import Array, Indices
from .base import Solutions

TINY = 1e-300  # in place of a divisor of 0, whose dividend is 0 too
NEGLIGIBLE = 1e-12  # a term of a P-norm, against the largest
ROWS_AT_ONCE, VECTORS_AT_ONCE = 256, 16_384  # they stay in the cache


def peak(comm: MPI.Comm, values: Array, power: float) -> tuple[float, float, Array]:
    """Of all ranks' values, none negative: the largest, the P-norm over it, the norm's slopes."""
    largest = float(parallel.reduce(comm, values.max(initial=0), MPI.MAX))
    scaled = values / (largest or 1)  # so that no power overflows
    powers = scaled ** (power - 1)
    norm = parallel.total(comm, powers @ scaled) ** (1 / power) or 1.0
    return largest, norm, powers / norm ** (power - 1)


def lengths(vectors: Array, harmonic: bool) -> tuple[Array, Array]:
    """The length of each row, and its slopes.

    A harmonic row has a real part a and an imaginary part b. Its length is the largest that
    a cos t + b sin t takes in a cycle, so its slopes are those at that time.
    """
    if not harmonic:
        found = np.sqrt(_squares(vectors))
        return found, vectors / np.maximum(found, TINY)[..., None]
    a, b = np.split(vectors, 2, axis=-1)
    time = np.arctan2(2 * np.vecdot(a, b), np.vecdot(a, a) - np.vecdot(b, b))[..., None] / 2
    found, slopes = lengths(a * np.cos(time) + b * np.sin(time), harmonic=False)
    return found, np.concatenate([slopes * np.cos(time), slopes * np.sin(time)], axis=-1)


class MixedPeaks:
    """`peak` of the `lengths` of vectors, for many combinations of a few sets of them.

    ``vectors`` has a set for each coordinate, with a row per place.
    """

    def __init__(
        self, comm: MPI.Comm, vectors: Array, solutions: Solutions, harmonic: bool
    ) -> None:
        self._comm, self._vectors, self._harmonic = comm, vectors, harmonic
        self._coordinates, self._power = solutions.coordinates, solutions.sharpness
        self._smooth, every = solutions.smooth, np.arange(len(solutions.coordinates))
        self._largest = np.zeros(len(every))
        for rows, _, mixed in self._blocks(every, share=1):
            self._largest[rows] = np.maximum(self._largest[rows], self._lengths(mixed).max(axis=1))
        self._largest = parallel.reduce(comm, self._largest, MPI.MAX)
        self.values = self._largest * (self._norms(every) if self._smooth else 1)

    def backward(self, slopes: Array) -> Array:
        """From a slope for each value, to the slopes of the vectors."""
        wanted, found = np.flatnonzero(slopes), np.zeros_like(self._vectors)
        factors = slopes * self._norms(wanted) ** (self._smooth - self._power)
        for rows, places, mixed in self._blocks(wanted, NEGLIGIBLE ** (1 / self._power)):
            sizes, by_mixed = lengths(mixed, self._harmonic)
            powers = (sizes / self._largest[rows, None]) ** (self._power - 1)
            by_mixed *= (factors[rows, None] * powers)[..., None]
            found[:, places] += np.tensordot(self._coordinates[rows].T, by_mixed, 1)
        return found

    def _norms(self, wanted: Indices) -> Array:
        """The P-norms over the largest lengths. Those that are not wanted are 1."""
        sums = np.zeros(len(self._largest))
        for rows, _, mixed in self._blocks(wanted, NEGLIGIBLE ** (1 / self._power)):
            ratios = self._lengths(mixed) / self._largest[rows, None]
            sums[rows] += np.sum(ratios**self._power, axis=1)
        return np.maximum(parallel.reduce(self._comm, sums), 1) ** (1 / self._power)

    def _blocks(self, wanted: Indices, share: float) -> Iterator[tuple[Indices, Indices, Array]]:
        """Combined vectors, but for places where they cannot reach this share of the largest."""
        bounds = np.sqrt(np.einsum("spx,spx->p", self._vectors, self._vectors))
        order, sizes = np.argsort(-bounds), np.linalg.norm(self._coordinates, axis=1)
        for rows in _parts(wanted, ROWS_AT_ONCE):
            for places in _parts(order, VECTORS_AT_ONCE // len(rows)):
                rows = rows[sizes[rows] * bounds[places[0]] > share * self._largest[rows]]
                if not len(rows):
                    break
                yield (
                    rows,
                    places,
                    np.tensordot(self._coordinates[rows], self._vectors[:, places], 1),
                )

    def _lengths(self, mixed: Array) -> Array:
        return lengths(mixed, True)[0] if self._harmonic else np.sqrt(_squares(mixed))


def _squares(vectors: Array) -> Array:
    return np.asarray(np.einsum("...x,...x->...", vectors, vectors))


def _parts(numbers: Indices, size: int) -> list[Indices]:
    return [numbers[start : start + size] for start in range(0, len(numbers), size)]
