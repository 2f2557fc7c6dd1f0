"""Estimators: ways to take the mean over all scenarios from the few samples in the memory.

Each gives points y with probabilities w, and says which sample s(y) stands for each point. The
mean response is then Σ w(y) J(s(y)), and likewise for any other risk and for the gradient.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..common.arrays import Array, Indices
from ..design.schedule import Schedule, value_at
from ..uncertainty.space import MOST_QUADRATURE_POINTS, ScenarioSpace
from . import tuning
from .memory import Memory

Metric = Callable[[Array, Array], Array]  # a row for each of its first rows, against the second


class Estimator(ABC):
    """What the loop asks of one.

    Attributes:
        name: For the user; ``key`` is for checkpoints.
        takes_any_sample: Whether samples may be chosen freely, so that checks can add some.
        draws_per_check: The most that a check along the way needs.
        fewest_restoring: The iterations that it needs to restore feasibility.
    """

    name: str
    key: str
    takes_any_sample: bool
    draws_per_check: float = np.inf
    fewest_restoring = tuning.FEWEST_RESTORING

    @abstractmethod
    def quadrature(
        self, memory: Memory, scenarios: ScenarioSpace, iteration: int, horizon: int
    ) -> tuple[Array, Array, Array]:
        """The points, their probabilities, and how much a sampler should care for each."""

    @abstractmethod
    def assign(self, memory: Memory, metric: Metric, points: Array) -> tuple[Indices, Array]:
        """For each point, the sample that stands for it, and its distance."""

    @abstractmethod
    def useful(self, weights: Array, batch: int) -> float:
        """How many of the samples with these weights are worth keeping."""

    @abstractmethod
    def most_useful(self, scenarios: ScenarioSpace, batch: int) -> float:
        """The same at most, in any iteration."""

    def noise(self, batch: int) -> float:
        """The standard deviation of its mean, over that of the response."""
        return 0.0


@dataclass
class NearestSamples(Estimator):
    """The continuous stochastic gradient: each scenario takes the nearest stored sample.

    The distance is that between the designs plus that between the scenarios.

    Attributes:
        spare_batches: How many samples without weight are kept, in case they win again.
    """

    spare_batches: float

    name, key, takes_any_sample = "nearest samples", "", True

    def quadrature(
        self, memory: Memory, scenarios: ScenarioSpace, iteration: int, horizon: int
    ) -> tuple[Array, Array, Array]:
        return scenarios.points, scenarios.probabilities, scenarios.attention

    def assign(self, memory: Memory, metric: Metric, points: Array) -> tuple[Indices, Array]:
        return memory.nearest(metric, points)

    def useful(self, weights: Array, batch: int) -> float:
        return float(np.count_nonzero(weights) + self.spare_batches * batch)

    def most_useful(self, scenarios: ScenarioSpace, batch: int) -> float:
        return min(scenarios.count, MOST_QUADRATURE_POINTS) + self.spare_batches * batch


@dataclass
class MovingAverage(Estimator):
    """For many dimensions, where all samples are about equally far from each other.

    Each stands for itself, with the weight (1 - decay)^age. So they must follow the distribution.
    """

    decay: Schedule

    name, key, takes_any_sample = "a moving average of samples", "averaged", False
    # It drifts, and needs frequent checks more than precise ones.
    draws_per_check, fewest_restoring = 200, 2 * tuning.FEWEST_RESTORING

    def quadrature(
        self, memory: Memory, scenarios: ScenarioSpace, iteration: int, horizon: int
    ) -> tuple[Array, Array, Array]:
        kept = max(1 - value_at(self.decay, iteration, horizon), 1e-3)
        weights = kept ** (memory.born.max() - memory.born)
        return memory.samples, weights / weights.sum(), np.ones(len(memory))

    def assign(self, memory: Memory, metric: Metric, points: Array) -> tuple[Indices, Array]:
        return np.arange(len(memory)), np.zeros(len(memory))

    def useful(self, weights: Array, batch: int) -> float:
        return float(np.count_nonzero(weights > tuning.FORGOTTEN * weights.max()))

    def most_useful(self, scenarios: ScenarioSpace, batch: int) -> float:
        slowest = min(value_at(self.decay, iteration, 2) for iteration in (1, 2))
        return float(batch * (1 + np.log(tuning.FORGOTTEN) / np.log1p(-slowest)))

    def noise(self, batch: int) -> float:
        return float((3 * batch) ** -0.5)  # it holds a few batches
