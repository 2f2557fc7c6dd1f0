"""The memory of samples, and the weights that turn it into an estimate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ..common import parallel
from ..common.arrays import Array, Indices

FIRST_LOOK = 24  # the newest samples, which rule out most of the others
CHUNK = 8  # samples whose distances to all points are held at once
EQUAL_WEIGHTS = 1e-8  # as in the paper
TIE = 1e-11  # relative to the distances; per place in the memory


@dataclass
class Coverage:
    """For each quadrature point: how far the sample that stands for it is, and its response.

    ``stakes`` says how much an error there matters, to the objective and the limits together.
    """

    gaps: Array
    responses: Array
    stakes: Array


class Memory:
    """Samples, oldest first. Each rank holds the designs and gradients on its own cells only.

    Attributes:
        responses: A row per sample. Its entry in ``gradients`` has a row for each of them.
        born: The iteration of each sample, which is the key of its design in ``designs``.
        bounds: For each sample, at most the distance from its design to the newest.
    """

    def __init__(self, comm: MPI.Comm, metric: Array, coordinates: int, responses: int) -> None:
        self._comm, self._scale = comm, np.sqrt(metric)
        self.samples = np.zeros((0, coordinates))
        self.responses = np.zeros((0, responses))
        self.born: Indices = np.zeros(0, dtype=np.int64)
        self.bounds = np.zeros(0)
        self.gradients: list[Array] = []
        self.designs: dict[int, Array] = {}
        self.latest: Array | None = None

    def __len__(self) -> int:
        return len(self.responses)

    def add(
        self,
        iteration: int,
        density: Array,
        samples: Array,
        responses: Array,
        gradients: Sequence[Array],
    ) -> None:
        design = density * self._scale
        if self.latest is None:
            self.bounds[:] = 0
        else:  # the triangle inequality, which spares reading the old designs
            self.bounds -= self.distance_to(density) * (1 + 1e-12)
        self.latest = self.designs[iteration] = design
        self.samples = np.vstack([self.samples, samples])
        self.responses = np.vstack([self.responses, responses])
        self.born = np.append(self.born, [iteration] * len(samples))
        self.bounds = np.append(self.bounds, np.zeros(len(samples)))
        self.gradients += gradients

    def distance_to(self, density: Array) -> float:
        """From the newest design."""
        assert self.latest is not None
        return float(self._norms([self.latest], density * self._scale)[0])

    def restate(self, responses: Array) -> None:
        """Take newer responses for the samples, and scale their gradients along."""
        alike = responses * self.responses > 0
        factors = np.divide(responses, self.responses, np.ones(alike.shape), where=alike)
        for gradient, row in zip(self.gradients, factors, strict=True):
            gradient *= row[:, None]
        self.responses = responses

    def nearest(
        self, distances: Callable[[Array, Array], Array], points: Array
    ) -> tuple[Indices, Array]:
        """For each point, the sample that is nearest in design and scenario, and how far it is.

        ``distances`` is a metric: it gives a row for each of its first rows, against the second.
        """
        # The older sample wins a tie, by a margin that rounding cannot overturn.
        tie = TIE * distances(self.samples[-1:], points).max()
        gaps = np.full(len(points), np.inf)
        winners = np.zeros(len(points), dtype=np.intp)
        rivals = self._rivals(distances, margin=tie * len(self))
        for chunk in np.array_split(rivals, 1 + len(rivals) // CHUNK):
            for index, costs in zip(chunk, distances(self.samples[chunk], points), strict=True):
                costs += self.bounds[index] + tie * index
                np.putmask(winners, costs < gaps, index)
                np.minimum(gaps, costs, out=gaps)
        return winners, gaps

    def _rivals(self, distances: Callable[[Array, Array], Array], margin: float) -> Indices:
        """The samples that may win a point. Their bounds are made exact.

        One that loses to a newer sample even at its own scenario loses everywhere, by the triangle
        inequality.
        """
        first_new = max(0, len(self) - FIRST_LOOK)
        newest = np.arange(first_new, len(self))
        self._measure(newest)
        offers = self.bounds[newest, None] + distances(self.samples[newest], self.samples)
        to_beat = offers.min(axis=0) + margin
        self._measure(np.flatnonzero(self.bounds[:first_new] <= to_beat[:first_new]))
        return np.flatnonzero(self.bounds <= to_beat)

    def _measure(self, indices: Indices) -> None:
        """Make these samples' bounds exact."""
        assert self.latest is not None
        iterations, which = np.unique(self.born[indices], return_inverse=True)
        norms = self._norms([self.designs[born] for born in iterations], self.latest)
        self.bounds[indices] = norms[which]

    def combine(self, factors: Array, column: int) -> Array:
        gradient = np.zeros_like(self._scale)
        for index in np.flatnonzero(factors):
            gradient += factors[index] * self.gradients[index][column]
        return gradient

    def evict(self, weights: Array, room: int) -> None:
        """Keep at most ``room`` samples: drop the oldest among those of least weight."""
        surplus = len(self) - room
        if surplus <= 0:
            return
        limit = np.partition(weights, surplus - 1)[surplus - 1] + EQUAL_WEIGHTS
        keep = np.delete(np.arange(len(self)), np.flatnonzero(weights <= limit)[:surplus])
        self.samples, self.responses = self.samples[keep], self.responses[keep]
        self.born, self.bounds = self.born[keep], self.bounds[keep]
        self.gradients = [self.gradients[index] for index in keep]
        self.designs = {born: self.designs[born] for born in np.unique(self.born).tolist()}

    def _norms(self, designs: Sequence[Array], other: Array) -> Array:
        squares = [(step := design - other) @ step for design in designs]
        return np.sqrt(parallel.reduce(self._comm, squares))
