"""The values and the shape gradients of a solid's goals, from a few scenarios at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...analysis.analysis import Analysis
from ...analysis.goals import VOLUME, Goal, with_volume
from ...analysis.strategy import integrated
from ...common.arrays import RAREST, Array, Indices
from ...common.sequences import halton
from ...evaluation.verdict import Verdict
from ...solvers.model import Task
from ..fitting import Fitted
from ..judgement import is_fragile, only_on_cells

POOL, BATCH = 256, 8  # scenarios that stand for all, and those that a step solves
ANY = 0.1  # the share of a batch that goes to all alike
GOLDEN = (5**0.5 - 1) / 2


class Linearized(NamedTuple):
    """On rank 0, the ``gradients`` by the nodes' places: of the goals, volume and area."""

    values: Array
    gradients: Array


class Steering:
    """It remembers the responses in a pool of scenarios, and solves those anew that weigh most.

    The others change in proportion. It is collective, and outlasts any one mesh.

    Attributes:
        goals: The objective's, and then the limits', as far as a solid can show them.
        fragile: Which of them a few cells decide.
        points: The pool, with its ``chances``. ``table`` has the responses, as last known.
    """

    def __init__(self, design: Analysis, seed: int) -> None:
        self._design = own = integrated(design)
        self.goals = [goal for goal in own.goals.all if not only_on_cells(own, goal)]
        self.fragile = np.array([is_fragile(own, goal) for goal in self.goals], dtype=bool)
        if own.scenarios.count <= POOL:
            self.points, self.chances = own.scenarios.enumerate()
        else:
            self.points = own.scenarios.at(halton(len(own.scenarios.names), 0, POOL, seed))
            self.chances = np.full(POOL, 1 / POOL)
        self.table = np.zeros((0, len(own.goals.columns) + 1))

    def include(self, verdicts: Sequence[Verdict]) -> None:
        """Their worst scenarios, which count for the worst case alone."""
        for verdict in (verdict for verdict in verdicts if verdict.worst):
            (point,) = self._design.samples_in(np.array([[*verdict.worst.values()]]))
            if not (self.points == point).all(axis=1).any():
                self.points = np.vstack([self.points, point])
                self.chances = np.append(self.chances, RAREST)

    def violation(self) -> float:
        """The largest among the limits, as last known."""
        known, chances = self.table, self.chances[: len(self.table)]
        limits = (goal for goal in self.goals if goal.asker != "objective")
        return max(g.violation(g.value(known, chances)) for g in limits) if len(known) else np.inf

    def __call__(self, fitted: Fitted, task: Task, step: int) -> Linearized:
        analysis, sharpness = integrated(fitted), task.sharpness
        rows: Indices = np.arange(len(self.points))
        odds = np.ones(len(rows))
        if len(rows) <= BATCH:
            responses, gradients = self._solve(analysis, fitted, rows, task)
            self.table = with_volume(responses, 0)
        else:
            if len(unknown := self.points[len(self.table) :]):
                responses = analysis.responses(fitted.solid(sharpness), unknown)
                self.table = np.vstack([self.table, with_volume(responses, 0)])
            rows, odds = self._chosen(sharpness, step)
            responses, gradients = self._solve(analysis, fitted, rows, task)
            self._remember(rows, odds, responses, sharpness)
        self.table[:, VOLUME], d_volume, d_area = fitted.sizes()

        def gradient(goal: Goal) -> Array:
            if goal.column == VOLUME:
                return goal.sign * d_volume
            weights = goal.weights(self.table, self.chances, sharpness)[rows] / odds[:, None]
            return goal.sign * np.tensordot(weights, gradients[:, goal.columns])

        values = np.array([goal.value(self.table, self.chances) for goal in self.goals])
        every = (*map(gradient, self.goals), d_volume, d_area)
        return Linearized(values, np.array([*map(fitted.domain.gather_nodes, every)]))

    def _solve(
        self, analysis: Analysis, fitted: Fitted, rows: Indices, task: Task
    ) -> tuple[Array, Array]:
        equations, responses, gradients = analysis.equations, [], []
        solid = equations.on_mesh(fitted.solid(task.sharpness))
        for solved, _ in equations.solve(solid, analysis.loadings(self.points[rows], task), task):
            responses.append(analysis.rows(solved.values, task)[0])
            gradients.append(solved.shape_gradients(analysis.seeds(solved.values, task)))
        equations.check_residuals()
        return np.array(responses), np.array(gradients)

    def _sizes(self, goal: Goal, sharpness: float) -> Array:
        """What each response adds to the goal."""
        weights = goal.weights(self.table, self.chances, sharpness)
        return np.asarray(np.abs(weights * (self.table[:, goal.columns] - goal.origin)))

    def _chosen(self, sharpness: float, step: int) -> tuple[Indices, Array]:
        """By systematic sampling. Also the chance that each had of being among them."""
        sizes = [self._sizes(g, sharpness).sum(axis=1) for g in self.goals if g.column != VOLUME]
        shares = (1 - ANY) * np.mean([s / (s.sum() or 1) for s in sizes], axis=0)
        shares += ANY / len(self.points)
        shares /= shares.sum()
        rungs = (np.arange(BATCH) + (0.5 + step * GOLDEN) % 1) / BATCH
        rows = np.unique(np.searchsorted(np.cumsum(shares), rungs))
        return rows, np.minimum(1, BATCH * shares[rows])

    def _remember(self, rows: Indices, odds: Array, responses: Array, sharpness: float) -> None:
        for goal in {g.column: g for g in self.goals if g.column != VOLUME}.values():
            weights = goal.weights(self.table, self.chances, sharpness)[rows]
            weights = np.abs(weights) / odds[:, None]
            own, fresh = (each[:, goal.columns] - goal.origin for each in (self.table, responses))
            old, new = (np.sum(weights * np.abs(each)) for each in (own[rows], fresh))
            self.table[:, goal.columns] = goal.origin + own * (new / old if old else 1)
        self.table[rows, :VOLUME] = responses
