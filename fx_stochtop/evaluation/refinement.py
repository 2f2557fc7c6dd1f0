"""Looks between the scenarios, where they only stand for a continuum."""

import math
from collections.abc import Callable
from enum import Enum

import numpy as np

from ..analysis.analysis import Analysis
from ..analysis.goals import VOLUME, Goal, with_volume
from ..analysis.work import TURN, Work
from ..common.arrays import Array, Indices, distinct_rows
from ..domain.case import STIFFNESS, Case
from ..uncertainty.space import MOST_LISTED, ScenarioSpace
from .boxes import Boxes
from .outcomes import Outcomes, Solve
from .refined import AIM, Refined

FEWEST_POINTS = 9  # along an axis; with 5 around a circle, a compliance can look constant
FEWEST_SOLVES, MOST_ROUNDS = 32, 60
SPLIT_SHARE = 0.7  # of the squared errors, in each round


class Effort(float, Enum):
    """The counted work that may go into solving every position of a hole."""

    QUICK = 0
    CAREFUL = TURN
    THOROUGH = 2e11
    UNLIMITED = math.inf


def refine(
    analysis: Analysis, solve: Solve, listed: Outcomes, goals: list[Goal], effort: float
) -> Outcomes:
    """Split boxes until the goals' values are settled, or twice the listed scenarios' work is done.

    Args:
        listed: The outcomes of all scenarios. Draws, or the nominal one's, are returned as such.
    """
    space, costs = analysis.scenarios, Work(analysis)
    work = costs.of
    goals = [goal for goal in goals if goal.column != VOLUME]
    if not (listed.exact and goals and listed.points.size and space.axes):
        return listed
    allowed = max(2 * work(space.count), work(FEWEST_SOLVES), min(effort, TURN))
    solve = _SolveOnce(analysis, solve, listed)
    grids = _first_grids(space, lambda count: work(count) - work(space.count), allowed / 2, effort)
    resonant = _resonant_columns(analysis)
    refined = Refined.of(Boxes.on_grid(space, grids, solve), space, resonant)
    solve.work = min(solve.work, allowed / 2)
    for _ in range(MOST_ROUNDS):
        errors = np.zeros(refined.boxes.own.shape)
        for error, parts in map(refined.errors, goals):
            errors = np.maximum(errors, parts * (error > AIM))
        if not errors.any() or solve.work >= allowed:
            break
        rows = _largest(errors.sum(axis=1))
        while len(rows) > 4 and (
            costs.further(2 * len(rows)) > allowed / 8 or len(rows) > MOST_LISTED / 20
        ):
            rows = rows[: len(rows) // 2]
        boxes = refined.boxes.split(space, rows, errors[rows].argmax(axis=1), solve)
        refined = Refined.of(boxes, space, resonant)
    return refined


class _SolveOnce:
    """Solves each scenario once, and counts that ``work``."""

    def __init__(self, analysis: Analysis, solve: Solve, known: Outcomes) -> None:
        self._analysis, self._solve = analysis, solve
        self._scale = np.abs(known.points).max(axis=0).clip(1e-300)
        self._keys, self._table, self.work = self._rounded(known.points), known.table, 0.0

    def __call__(self, points: Array) -> Array:
        points, known = self._analysis.scenarios.nearest_possible(points), len(self._table)
        keys = np.vstack([self._keys, self._rounded(points)])
        places = distinct_rows(keys)[1]
        firsts = np.unique(places, return_index=True)[1]
        if len(new := np.sort(firsts[firsts >= known])):
            solved = self._solve(points[new - known])
            self._table = np.vstack([self._table, with_volume(solved, self._table[0, VOLUME])])
            self._keys = np.vstack([self._keys, keys[new]])
            self.work += Work(self._analysis).further(len(new))
        rows = np.append(np.arange(known), new)
        return self._table[np.searchsorted(rows, firsts[places[known:]])]

    def _rounded(self, points: Array) -> Array:
        return np.round(points / self._scale, 12)


def _resonant_columns(analysis: Analysis) -> set[int]:
    """Those that set a parameter of the forms, or change the material of a shaken part.

    A nonlinear equation may have a sharp peak along any.
    """
    if analysis.model.forms.residual is not None:
        return {*analysis.scenarios.axes}
    columns, shaken = set(), analysis.problem.physics.complex_state
    for column in analysis.scenarios.axes:
        factor = analysis.scenarios.factor_of(column)
        case = Case(analysis.domain, list(analysis.equations.boundary.forces))
        factor.apply(factor.scenarios.points[0], case)
        if case.parameters.keys() - {STIFFNESS} or (shaken and factor.uncertainty.changes_matrix):
            columns.add(column)
    return columns


def _first_grids(
    space: ScenarioSpace, work: Callable[[int], float], allowed: float, effort: float
) -> dict[int, Indices]:
    """The axes' own, with the steps of coarse ones halved as far as the further work is allowed."""
    grids = {column: axis.grid for column, axis in space.axes.items()}
    others = math.prod(len(f.scenarios) for f in space.factors if f.columns.start not in grids)

    def fit(grids: dict[int, Indices], most: float = allowed) -> bool:
        count = others * math.prod(map(len, grids.values()))
        return count <= MOST_LISTED and work(count) <= most

    # Where responses jump, no parabola can vouch for a value that is left out.
    whole = {c: np.arange(axis.last + 1) for c, axis in space.axes.items() if not axis.smooth}
    grids |= whole if fit(grids | whole, max(allowed, effort)) else {}
    for _ in range(3):
        for column, grid in grids.items():
            middles = (grid[1:] + grid[:-1]) / 2
            # Rounded towards the centre of the axis, so that a mirror image gets the same
            middles = np.round(middles - np.sign(2 * middles - space.axes[column].last) / 4)
            finer = grids | {column: np.union1d(grid, middles.astype(int))}
            if len(grid) < FEWEST_POINTS and fit(finer):
                grids[column] = finer[column]
    return grids


def _largest(errors: Array) -> Indices:
    """The rows that make up most of them, from the largest down."""
    order = np.argsort(-errors, kind="stable")
    squares = np.cumsum(errors[order] ** 2)
    least = errors[order[np.searchsorted(squares, SPLIT_SHARE * squares[-1])]]
    return order[errors[order] >= (1 - 1e-6) * least]  # with its mirror images
