"""Counts the cycles at many places. rainflow.c does the work."""

import ctypes
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...common.arrays import Array
from ...common.compiled import library

LEAST_GOODMAN = 1e-3  # as in rainflow.c


@dataclass
class Rainflow:
    """For the stresses Σₖ aₖ(t) Vₖ, whose ``history`` a has a row for each time.

    Attributes:
        slope: m. A cycle's damage is its amplitude to that power.
        ultimate: A mean stress σ > 0 divides an amplitude by 1 - σ / ultimate.
        weights: How often each time counts. A cycle counts as often as the rarer of its ends.
    """

    history: Array
    slope: float
    ultimate: float = np.inf
    weights: Array | None = None

    def __post_init__(self) -> None:
        self._by_state = np.ascontiguousarray(self.history.T, dtype=float)

    def amplitudes(
        self, vectors: Array, d_vectors: Array | None = None, shares: Array | None = None
    ) -> Array:
        """(Σ amplitudeᵐ)^(1/m) over the cycles of each place.

        Args:
            vectors: V by place, entry and state. Six entries have the von Mises stress for their
                length, and the seventh is the trace, which gives it its sign.
            d_vectors: Zeros like those, which become the derivatives.
            shares: Zeros by place and time, which become proportional to the damage then.
        """
        (states, times), result = self._by_state.shape, np.empty(len(vectors))
        vectors = np.ascontiguousarray(vectors, dtype=float)
        work = np.empty(3 * times), np.empty(2 * times, dtype=np.int64)
        library(Path(__file__).with_suffix(".c"), "fatigue").amplitudes(
            *map(ctypes.c_int64, (len(vectors), states, times)),
            *map(_pointer, (self._by_state, vectors, self.weights)),
            *map(ctypes.c_double, (self.slope, 1 / self.ultimate)),
            *map(_pointer, (*work, shares, d_vectors, result)),
        )
        return result

    def bounds(self, sizes: Array) -> Array:
        """Above the `amplitudes`, from the von Mises stress of each place and state.

        A cycle's amplitudeᵐ is at most the mean of |σ|ᵐ at its ends, and no two share a time.
        """
        a = np.abs(self._by_state)
        peaks = a.max(axis=1)
        norms = peaks * np.linalg.norm(a / peaks[:, None].clip(1e-300), self.slope, axis=1)
        goodman = np.maximum(1 - sizes @ peaks / self.ultimate, LEAST_GOODMAN)
        return np.asarray(sizes @ norms / goodman / 2 ** (1 / self.slope))


def _pointer(array: np.ndarray | None) -> ctypes.c_void_p:
    assert array is None or array.flags.c_contiguous
    return ctypes.c_void_p(None if array is None else array.ctypes.data)
