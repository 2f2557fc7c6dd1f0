"""From the remembered samples to the goals' values and gradients."""

from functools import partial

import numpy as np

from ..analysis.goals import VOLUME, Goal, with_volume
from ..analysis.plan import Plan
from ..common.arrays import RAREST, Array
from ..design.parametrization import PhysicalDensity
from ..evaluation.outcomes import Outcomes
from ..method import tuning
from ..method.memory import Coverage
from ..uncertainty.space import ScenarioSpace
from .state import State


def scenarios_of(plan: Plan, state: State) -> ScenarioSpace:
    """Those that the estimate goes over."""
    return plan.scenarios if state.survey is None else state.survey.scenarios


def distances(plan: Plan, state: State, samples: Array, others: Array) -> Array:
    total = plan.scenarios.distances(state.distance_weights, samples, others)
    if state.survey is not None:
        total *= plan.preset.surveyed_scale
        total += tuning.LEVEL_WEIGHT * plan.reach * state.survey.distances(samples, others)
    return total


class Estimate:
    """Each point takes the responses of its nearest sample, scaled as the survey suggests.

    Attributes:
        table: A row per point, with the goals' columns.
        weights: The probability that each sample stands for.
    """

    def __init__(
        self, plan: Plan, state: State, physical: PhysicalDensity, over: Outcomes | None = None
    ) -> None:
        """``over`` has other points than the estimator's own."""
        points, probabilities, self._attention = plan.estimator.quadrature(
            state.memory, scenarios_of(plan, state), state.iteration, state.horizon
        )
        if over is not None:
            points, probabilities = over.points, over.probabilities
        self._plan, self._state, self.physical = plan, state, physical
        self._probabilities, memory = probabilities, state.memory
        metric = partial(distances, plan, state)
        self._winners, self.gaps = plan.estimator.assign(memory, metric, points)
        self._ratios = np.ones((len(points), memory.responses.shape[1]))
        if state.survey is not None:
            self._ratios = state.survey.ratios(memory.samples, self._winners, points)
        volume = plan.analysis.cells.mean(physical.density)
        self.table = with_volume(memory.responses[self._winners] * self._ratios, volume)
        self.weights = np.bincount(self._winners, probabilities, len(memory))

    def mean(self, goal: Goal) -> float:
        return goal.mean(self.table, self._probabilities)

    def value(self, goal: Goal) -> float:
        return goal.value(self.table, self._probabilities)

    def estimated_values(self) -> Array:
        """One for each limit."""
        return np.array([*map(self.value, self._plan.analysis.goals.limits)])

    def limited_values(self) -> Array:
        """The same, with what the last check found each to lack."""
        return self.estimated_values() + self._state.offsets

    def violation(self) -> float:
        """The largest over the limits."""
        return max(map(Goal.violation, self._plan.analysis.goals.limits, self.limited_values()))

    def gradient(self, goal: Goal) -> Array:
        """Of the goal's smooth aggregate, with respect to x."""
        design, memory = self._plan.design, self._state.memory
        if goal.column == VOLUME:
            return design.volume_gradient(self.physical)
        weights = self._weights(goal) * self._ratios[:, goal.columns]
        parts = [
            memory.combine(np.bincount(self._winners, own, len(memory)), column)
            for own, column in zip(weights.T, goal.columns, strict=True)
        ]
        return design.backward(self.physical, np.sum(parts, axis=0))

    def freshness(self, goal: Goal) -> float:
        """The share of the value that comes from this iteration's samples."""
        weights, born = np.abs(self._weights(goal)).sum(axis=1), self._state.memory.born
        fresh = born[self._winners] == self._state.iteration
        return 1.0 if goal.column == VOLUME else float(weights @ fresh / (weights.sum() or 1))

    def coverage(self) -> Coverage:
        """A large response matters more, and so does one that a risk dwells on."""
        stakes, chances = np.zeros(len(self.gaps)), self._probabilities
        chances = np.where(chances > RAREST, chances, chances.max())
        for goal in self._plan.analysis.goals.all:
            if goal.column != VOLUME:
                sizes = np.abs(self.table[:, goal.column])
                emphasis = tuning.BASE_STAKE + np.abs(self._weights(goal)).sum(axis=1) / chances
                stakes += urgency(goal, self.value(goal)) * emphasis * sizes / (sizes.max() or 1)
        return Coverage(self.gaps, self.table[:, 0], stakes * self._attention)

    def _weights(self, goal: Goal) -> Array:
        return goal.weights(self.table, self._probabilities, self.physical.sharpness)


def urgency(goal: Goal, value: float) -> float:
    """1 for the objective and for a limit that is reached, and less for one that is far."""
    if goal.asker == "objective":
        return 1.0
    return float(np.exp(min(0, goal.violation(value) / tuning.NEAR_LIMIT)))
