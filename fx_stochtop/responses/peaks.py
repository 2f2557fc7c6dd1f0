"""Magnitudes and maxima, each with its derivative."""

import numpy as np
from mpi4py import MPI

from ..common import parallel
from ..common.arrays import Array

TINY = 1e-300  # in place of a divisor of 0, whose dividend is 0 too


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
        found = np.sqrt(np.vecdot(vectors, vectors))
        return found, vectors / np.maximum(found, TINY)[:, None]
    a, b = np.hsplit(vectors, 2)
    time = np.arctan2(2 * np.vecdot(a, b), np.vecdot(a, a) - np.vecdot(b, b))[:, None] / 2
    found, slopes = lengths(a * np.cos(time) + b * np.sin(time), harmonic=False)
    return found, np.hstack([slopes * np.cos(time), slopes * np.sin(time)])
