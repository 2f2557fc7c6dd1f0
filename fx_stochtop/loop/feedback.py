"""What a run learns from a check: the scenarios that its estimate has missed."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..analysis.goals import VOLUME, Goal, with_volume
from ..analysis.plan import Plan
from ..common.arrays import Array, extents, first_largest
from ..design.parametrization import PhysicalDensity
from ..evaluation.outcomes import Outcomes
from ..evaluation.refined import is_worst
from ..method import tuning
from ..method.survey import Survey
from .estimate import Estimate, distances, urgency
from .sampling import accuracy, remember
from .state import State


def learn(
    plan: Plan, state: State, physical: PhysicalDensity, truth: Outcomes, peaks: Array
) -> None:
    """Solve the worst misses and, if the ``truth`` has every scenario, keep it as the survey."""
    complete = truth.exact and len(truth.points) == len(plan.scenarios.points)
    if state.survey is not None and not all(axis.smooth for axis in plan.scenarios.axes.values()):
        # A resonance moves with the design, but a weak spot that is forgotten opens again.
        older = [row for row in state.survey.peaks if not (row == peaks).all(axis=1).any()]
        peaks = np.vstack([peaks, *older[: max(0, tuning.PEAKS_KEPT - len(peaks))]])
    if complete and len(peaks):
        responses = plan.analysis.responses(physical, peaks, accuracy(plan, state))
        wider = plan.scenarios.including(peaks)
        table = np.vstack([truth.table, with_volume(responses, truth.table[0, VOLUME])])
        truth = replace(truth, points=wider.points, probabilities=wider.probabilities, table=table)
    misses = _worst_misses(plan, state, physical, truth)
    if complete:
        peaks = truth.points[len(plan.scenarios.points) :]
        state.survey = Survey(plan.scenarios, peaks, truth.table[:, :VOLUME])
        state.memory.restate(state.survey.at(state.memory.samples))
    remember(plan, state, physical, misses)
    state.coverage = Estimate(plan, state, physical).coverage()


def peaks_of(plan: Plan, goals: list[Goal], refined: Outcomes) -> Array:
    """The samples between the listed ones that come near a worst case: one beside each at most."""
    points, listed = plan.analysis.samples_in(refined.points), plan.scenarios.points
    if not plan.scenarios.axes:
        return points[:0]
    gaps, nearest = KDTree(listed / extents(listed)).query(points / extents(listed))
    rows: list[int] = []
    for goal in filter(is_worst, goals):
        responses = goal.sign * refined.table[:, goal.column]
        scale = abs(refined.value(goal) - goal.origin) or 1
        order = np.argsort(-np.round(responses / scale, 6), kind="stable")
        order = order[np.sort(np.unique(nearest[order], return_index=True)[1])]
        least = min(responses.max(), goal.sign * goal.limit) - tuning.NEAR_LIMIT * scale
        high = responses[order] > least
        rows += order[high & (gaps[order] > 1e-9)][: tuning.PEAKS_PER_CHECK].tolist()
    return np.unique(points[rows], axis=0)


def _worst_misses(plan: Plan, state: State, physical: PhysicalDensity, truth: Outcomes) -> Array:
    """The scenarios where the truth most exceeds the estimate, and not next to each other."""
    guess = Estimate(plan, state, physical, truth)
    errors, gaps = np.zeros(len(truth.points)), guess.gaps.copy()
    for goal in plan.analysis.goals.all:
        true, guessed = (goal.sign * t[:, goal.column] for t in (truth.table, guess.table))
        weights = np.abs(goal.weights(truth.table, truth.probabilities, physical.sharpness)).sum(1)
        weights *= urgency(goal, truth.value(goal))
        errors += weights * np.maximum(0, true - guessed) / (np.abs(true).max() or 1)
    misses: list[Array] = []
    while len(misses) < tuning.MISSES and (not misses or errors.any()):
        misses.append(truth.points[[first_largest(errors, tuning.TIE)]])
        errors[distances(plan, state, misses[-1], truth.points)[0] <= gaps] = 0
    return np.vstack(misses)
