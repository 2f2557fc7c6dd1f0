"""Sums up a response over the loads, so that a sample need only say what else happens.

The mean of means is the mean, and likewise for the worst case and the P-norm. Any other risk needs
the distribution, and gets its means over a few strata.
"""

import copy
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..method.risk import Mean, PNorm, Risk, Worst, as_stated, by_rank
from .goals import VOLUME, Goal, Goals

STRATA = np.array([0, 0.2, 0.6, 0.97, 1.03, 1.7, 3.5, 8, np.inf])  # in tails of the risk


class Summary(NamedTuple):
    """A risk of the ``source`` column over the loads. An ``exact`` mean follows from moments."""

    source: int
    goal: Goal
    exact: bool = False
    steers: bool = True


class Stratum(Risk):
    """The mean of the outcomes between two shares of the worst."""

    def __init__(self, first: float, last: float) -> None:
        self._ends = first, last

    def __call__(self, responses: Array, probabilities: Array) -> tuple[float, Array]:
        ends = self._ends
        weights = by_rank(responses, probabilities, lambda worse: np.interp(worse, ends, [0, 1]))
        return float(weights @ responses), weights


def summarize(goals: Goals, alone: bool, quadratic: list[bool]) -> tuple[Goals, list[Summary]]:
    """The same goals, on a column for each summary.

    Args:
        alone: Whether the loads are all that is random.
        quadratic: For each response, whether it is a quadratic form in the loads.
    """
    summaries: list[Summary] = []

    def column_for(goal: Goal, risk: Risk, steers: bool = True) -> int:
        exact = type(risk) is Mean and quadratic[goals.columns[goal.column][0]]
        summaries.append(Summary(goal.column, replace(goal, column=0, risk=risk), exact, steers))
        return len(summaries) - 1

    def restated(goal: Goal) -> Goal:
        if goal.column == VOLUME:
            return goal
        stated = as_stated(goal.risk)  # a power changes none of this
        if alone or type(stated) in (Mean, Worst, PNorm):
            summarized = replace(goal, column=column_for(goal, goal.risk))
        else:
            edges = np.unique(np.minimum(1, STRATA * (1 - getattr(stated, "level", 0.95))))
            first, *_ = [column_for(goal, Stratum(*ends)) for ends in pairwise(edges)]
            summarized = replace(goal, column=first, parts=tuple(np.diff(edges)))
        if goal.asker == "objective" and type(goal.risk) is not Mean:  # for the history
            return replace(summarized, mean_column=column_for(goal, goal.averaging, steers=False))
        return summarized

    new = copy.copy(goals)
    new.objective = [*map(restated, goals.objective)]
    new.constraints = [[*map(restated, constraint)] for constraint in goals.constraints]
    new.columns = [goals.columns[summary.source] for summary in summaries]
    return new, summaries


def can_summarize(goals: Goals) -> bool:
    """Whether each risk of a certain outcome is that outcome. A variance is not."""
    outcomes = [(goal.risk, goal.sign * c) for goal in goals.all for c in (1, 3.0)]
    return all(np.isclose(risk(np.full(1, c), np.ones(1))[0], c) for risk, c in outcomes)
