"""The largest damage among the places, without counting every row at each."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from ...common import parallel
from ...common.arrays import Array, Indices, pieces
from ..peaks import NEGLIGIBLE, peak
from .rainflow import Rainflow

STRETCH, STRETCHES = 64, 64  # rows, and how many such a gradient counts
ANY = 0.1  # the share of those that goes to all alike
PROBES, LEADING = 16, 128  # places that count all rows: to choose the stretches, and for the value
AT_ONCE = 256  # places


class Screening:
    """For one history. It is collective.

    Args:
        vectors: This rank's, as `Rainflow.amplitudes` takes them.
    """

    def __init__(self, comm: MPI.Comm, vectors: Array, rainflow: Rainflow) -> None:
        self._comm, self._vectors, self._rainflow = comm, vectors, rainflow
        sizes = np.linalg.norm(vectors[:, :-1], axis=1)
        self._bounds = rainflow.bounds(sizes)
        by_state = sizes[:, np.argsort(-np.abs(rainflow.history).sum(axis=0))[:4]]
        leading = [self._leading(each, PROBES) for each in (self._bounds, *by_state.T)]
        self._probes = np.unique(np.concatenate(leading))

    def largest(self) -> float:
        """The true one: only places whose bounds are below it are left out."""
        largest, order = self._largest_of(self._probes), np.argsort(-self._bounds)
        for places in (order[piece] for piece in pieces(len(order), AT_ONCE)):
            own = self._vectors[places[self._bounds[places] > largest]]
            largest = self._rainflow.amplitudes(own).max(initial=largest)
        return float(parallel.reduce(self._comm, largest, MPI.MAX))

    def aggregate(self, power: float, shorten: bool) -> tuple[float, float, Array]:
        """The largest, the P-norm over that, and the P-norm's derivative by the vectors.

        To ``shorten`` is to count a part of a long history, and all of it at the leading places.
        """
        rainflow = self._rainflow
        least = NEGLIGIBLE ** (1 / power) * self._largest_of(self._probes)
        if shorten := shorten and len(rainflow.history) > 2 * STRETCH * STRETCHES:
            rainflow = self._shortened()
        places, d_vectors = np.flatnonzero(self._bounds > least), np.zeros(self._vectors.shape)
        amplitudes = rainflow.amplitudes(self._vectors[places], d_own := d_vectors[places])
        largest, norm, d_amplitudes = peak(self._comm, amplitudes, power)
        d_vectors[places] = d_amplitudes[:, None, None] * d_own
        if shorten and largest:
            true = self._largest_of(places[self._leading(amplitudes, LEADING)])
            return true, norm, d_vectors * (true / largest)
        return largest, norm, d_vectors

    def _shortened(self) -> Rainflow:
        """Stretches in time order, by systematic sampling of their shares in the probes' damage."""
        history = self._rainflow.history
        shares = np.zeros((len(self._probes), len(history)))
        self._rainflow.amplitudes(self._vectors[self._probes], shares=shares)
        shares /= shares.sum(axis=1, keepdims=True).clip(1e-300)
        stretches = np.arange(len(history)) // STRETCH
        shares = parallel.reduce(self._comm, np.bincount(stretches, shares.sum(axis=0)))
        odds = STRETCHES * ((1 - ANY) * shares / (shares.sum() or 1) + ANY / len(shares))
        chosen = np.diff(np.round(np.cumsum(odds)), prepend=0) > 0
        rows = np.flatnonzero(chosen[stretches])
        weights = 1 / np.minimum(1, odds[stretches[rows]])
        return replace(self._rainflow, history=history[rows], weights=weights)

    def _largest_of(self, places: Indices) -> float:
        return parallel.largest(self._comm, self._rainflow.amplitudes(self._vectors[places]))

    def _leading(self, values: Array, count: int) -> Indices:
        """This rank's places among about so many with the largest values."""
        own = np.argsort(-values)[:count]
        least = np.sort(parallel.concatenate(self._comm, values[own]))[-count:].min(initial=np.inf)
        return np.asarray(own[values[own] >= (1 - 1e-9) * least])
