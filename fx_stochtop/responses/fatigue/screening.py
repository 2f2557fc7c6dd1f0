"""The largest damage among the places, without counting every row at each."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from ...common import parallel
from ...common.arrays import Array, Indices, pieces
from ..peaks import NEGLIGIBLE, peak
from .rainflow import Rainflow

# For a gradient
STRETCH, FEWEST_STRETCHES = 32, 16  # rows that stay together, and how many such are counted
PAIRS = 15_000_000  # of a place and a row, which take about as long as a few solves
ANY = 0.1  # the share of the stretches that goes to all alike
FAINT = 1e-4  # a term of the P-norm, against the largest
PROBES, LEADING = 4, 32  # places that count all rows: for each state, and of the most damaged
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
        probed = self._rainflow.amplitudes(self._vectors[self._probes])
        largest, order = parallel.largest(self._comm, probed), np.argsort(-self._bounds)
        for places in (order[piece] for piece in pieces(len(order), AT_ONCE)):
            own = self._vectors[places[self._bounds[places] > largest]]
            largest = self._rainflow.amplitudes(own).max(initial=largest)
        return float(parallel.reduce(self._comm, largest, MPI.MAX))

    def aggregate(self, power: float, exact: bool) -> tuple[float, float, Array]:
        """The largest, the P-norm over that, and the P-norm's derivative by the vectors.

        Unless it is ``exact``, only the leading places count all of a long history.
        """
        whole, comm, d_vectors = self._rainflow, self._comm, np.zeros(self._vectors.shape)
        shares = np.zeros((len(self._probes), len(whole.history)))
        probed = parallel.largest(comm, whole.amplitudes(self._vectors[self._probes], None, shares))
        places = np.flatnonzero(
            self._bounds > (NEGLIGIBLE if exact else FAINT) ** (1 / power) * probed
        )
        count = max(FEWEST_STRETCHES, PAIRS / STRETCH / (parallel.total(comm, len(places)) or 1))
        if exact or len(whole.history) <= 2 * count * STRETCH:
            amplitudes, d_vectors[places] = self._counted(whole, places)
        else:
            amplitudes, d_vectors[places] = self._counted(self._shortened(shares, count), places)
            leading = self._leading(amplitudes, LEADING)
            true, d_true = self._counted(whole, places[leading])
            found, foretold = parallel.reduce(comm, [true.sum(), amplitudes[leading].sum()])
            amplitudes *= (ratio := found / (foretold or 1))
            d_vectors *= ratio
            amplitudes[leading], d_vectors[places[leading]] = true, d_true
        largest, norm, d_amplitudes = peak(comm, amplitudes, power)
        d_vectors[places] *= d_amplitudes[:, None, None]
        return largest, norm, d_vectors

    def _counted(self, rainflow: Rainflow, places: Indices) -> tuple[Array, Array]:
        """Their amplitudes, and the derivatives of those."""
        d_vectors = np.zeros((len(places), *self._vectors.shape[1:]))
        return rainflow.amplitudes(self._vectors[places], d_vectors), d_vectors

    def _shortened(self, shares: Array, count: float) -> Rainflow:
        """So many stretches in time order, by systematic sampling of the probes' ``shares``."""
        history = self._rainflow.history
        shares = (1 / shares.sum(axis=1).clip(1e-300)) @ shares
        stretches = np.arange(len(history)) // STRETCH
        shares = parallel.reduce(self._comm, np.bincount(stretches, shares))
        odds = count * ((1 - ANY) * shares / (shares.sum() or 1) + ANY / len(shares))
        chosen = np.diff(np.round(np.cumsum(odds)), prepend=0) > 0
        rows = np.flatnonzero(chosen[stretches])
        weights = 1 / np.minimum(1, odds[stretches[rows]])
        return replace(self._rainflow, history=history[rows], weights=weights)

    def _leading(self, values: Array, count: int) -> Indices:
        """This rank's places among about so many with the largest values."""
        own = np.argsort(-values)[:count]
        least = np.sort(parallel.concatenate(self._comm, values[own]))[-count:].min(initial=np.inf)
        return np.asarray(own[values[own] >= (1 - 1e-9) * least])
