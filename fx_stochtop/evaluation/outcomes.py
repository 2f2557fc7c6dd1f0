"""The responses of a design in some scenarios, and what they say of a goal."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..analysis.goals import VOLUME, Goal
from ..common.arrays import Array, first_largest

Solve = Callable[[Array], Array]  # from scenarios to their rows of responses


@dataclass
class Outcomes:
    """``table`` has a row per point, with the goals' columns. Unless ``exact``, they are draws."""

    exact: bool
    points: Array
    probabilities: Array
    table: Array

    def responses(self, goal: Goal) -> Array:
        """At each point, in the user's unit."""
        return np.asarray(goal.shown(self.table[:, goal.column]))

    def value(self, goal: Goal) -> float:
        return goal.value(self.table, self.probabilities)

    def bound(self, goal: Goal) -> float | None:
        """How far the true value may lie on the bad side. None where `value` is the true one."""
        return None if self.exact or goal.column == VOLUME else goal.bound(self.table)

    def failing(self, goal: Goal) -> Array:
        """For each row, the share of it that is beyond the limit."""
        return np.asarray(goal.sign * (self.table[:, goal.column] - goal.limit) > 0, dtype=float)

    def worst_goal(self, goals: list[Goal]) -> Goal:
        """Of the goals of one response, that of the worst load case."""
        return goals[first_largest(np.array([goal.sign * self.value(goal) for goal in goals]))]

    def worst_point(self, goal: Goal) -> Array:
        return np.asarray(self.points[first_largest(goal.sign * self.table[:, goal.column])])

    def deciding_point(self, goal: Goal) -> Array:
        """The scenario with the largest share in the goal's value."""
        responses = self.table[:, goal.column]
        weights = goal.risk(goal.sign * responses, self.probabilities)[1]
        return np.asarray(self.points[first_largest(np.abs(weights * responses))])
