"""Magnitudes and maxima, each with its derivative."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from ..common import parallel
from ..common.arrays import Array, Indices, pieces
from .values import Solutions

TINY = 1e-300  # in place of a divisor of 0, whose dividend is 0 too
NEGLIGIBLE = 1e-12  # a term of a P-norm, against the largest
ROWS_AT_ONCE, VECTORS_AT_ONCE = 256, 16_384  # they stay in the cache


def peak(comm: MPI.Comm, values: Array, power: float) -> tuple[float, float, Array]:
    """max v over all ranks, ‖v‖ₚ / max v, and the derivative of ‖v‖ₚ. No v may be negative."""
    largest = parallel.largest(comm, values)
    scaled = values / (largest or 1)  # so that no power overflows
    powers = scaled ** (power - 1)
    norm = parallel.total(comm, powers @ scaled) ** (1 / power) or 1.0
    return largest, norm, powers / norm ** (power - 1)


def lengths(vectors: Array, harmonic: bool) -> tuple[Array, Array]:
    """The length of each row, and its derivative by that row.

    A harmonic row has a real part a and an imaginary part b. Its length is the largest that
    a cos t + b sin t takes in a cycle, so its derivative is the one at that time.
    """
    if not harmonic:
        sizes = _norms(vectors)
        return sizes, vectors / np.maximum(sizes, TINY)[..., None]
    a, b = np.split(vectors, 2, axis=-1)
    time = np.arctan2(2 * np.vecdot(a, b), np.vecdot(a, a) - np.vecdot(b, b))[..., None] / 2
    sizes, unit = lengths(a * np.cos(time) + b * np.sin(time), harmonic=False)
    return sizes, np.concatenate([unit * np.cos(time), unit * np.sin(time)], axis=-1)


class Peaks:
    """For each scenario, the largest of the `lengths` |Σₖ aₖ vₖₚ| over the places p.

    Its smooth aggregate is their P-norm. Places that cannot matter, since |a| |vₚ| is too small,
    are never looked at.

    Args:
        vectors: v, by state k, place p and component.
        solutions: They have each scenario's coordinates a, and P.
    """

    def __init__(
        self, comm: MPI.Comm, vectors: Array, solutions: Solutions, harmonic: bool
    ) -> None:
        self._comm, self._vectors, self._harmonic = comm, vectors, harmonic
        self._coordinates, self._power = solutions.coordinates, solutions.sharpness
        self._bounds = np.sqrt(np.einsum("kpx,kpx->p", vectors, vectors))
        self._order = np.argsort(-self._bounds)
        self._smooth, every = solutions.smooth, np.arange(len(solutions.coordinates))
        self._largest = np.zeros(len(every))
        for rows, _, combined in self._blocks(every, share=1):
            self._largest[rows] = np.maximum(self._largest[rows], self._lengths(combined).max(1))
        self._largest = parallel.reduce(comm, self._largest, MPI.MAX)
        self.values = self._largest * (self._p_norms(every) if self._smooth else 1)

    def adjoint(self, weights: Array) -> Array:
        """The derivative of the weighted sum of the values, by the vectors."""
        wanted, d_vectors = np.flatnonzero(weights), np.zeros_like(self._vectors)
        factors = weights * self._p_norms(wanted) ** (self._smooth - self._power)
        for rows, places, combined in self._blocks(wanted, NEGLIGIBLE ** (1 / self._power)):
            sizes, d_combined = lengths(combined, self._harmonic)
            powers = (sizes / self._largest[rows, None]) ** (self._power - 1)
            d_combined *= (factors[rows, None] * powers)[..., None]
            d_vectors[:, places] += np.tensordot(self._coordinates[rows].T, d_combined, 1)
        return d_vectors

    def _p_norms(self, wanted: Indices) -> Array:
        """Over the largest lengths. Those that are not wanted are 1."""
        sums = np.zeros(len(self._largest))
        for rows, _, combined in self._blocks(wanted, NEGLIGIBLE ** (1 / self._power)):
            ratios = self._lengths(combined) / self._largest[rows, None]
            sums[rows] += np.sum(ratios**self._power, axis=1)
        return np.maximum(parallel.reduce(self._comm, sums), 1) ** (1 / self._power)

    def _blocks(self, wanted: Indices, share: float) -> Iterator[tuple[Indices, Indices, Array]]:
        """Combined vectors, but for places where they cannot reach this share of the largest."""
        a, sizes = self._coordinates, _norms(self._coordinates)
        for rows in (wanted[piece] for piece in pieces(len(wanted), ROWS_AT_ONCE)):
            for piece in pieces(len(self._order), VECTORS_AT_ONCE // len(rows)):
                places = self._order[piece]
                rows = rows[sizes[rows] * self._bounds[places[0]] > share * self._largest[rows]]
                if not len(rows):
                    break
                yield rows, places, np.tensordot(a[rows], self._vectors.take(places, axis=1), 1)

    def _lengths(self, combined: Array) -> Array:
        return lengths(combined, True)[0] if self._harmonic else _norms(combined)


def _norms(vectors: Array) -> Array:
    return np.sqrt(np.einsum("...x,...x->...", vectors, vectors))
