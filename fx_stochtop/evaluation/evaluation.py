"""The responses of a design in all scenarios or, where that is too much work, in draws."""

import math
from typing import Literal

import numpy as np

from ..analysis.analysis import Analysis
from ..analysis.goals import with_volume
from ..analysis.work import TURN, Observer, Work, ignore, in_turns
from ..common.arrays import Array
from ..common.errors import InputError
from ..design.parametrization import PhysicalDensity
from ..solvers.base import Accuracy
from ..uncertainty.base import MOST_POINTS
from .outcomes import Outcomes
from .sweep import Sweep

MOST_MATRICES = 10_000
FEWEST_DRAWS, MOST_DRAWS = 100, 1000
MOST_DRAWS_FOR_A_LIMIT = 10_000
CHEAP_DRAWS = 20_000  # if they take no further solve
MOST_WORK = 1e12  # for solving all scenarios, unless the run itself takes more
Samples = int | Literal["all"] | None


class Evaluation:
    """A way to evaluate the designs of one analysis. ``samples`` is settled by counted work."""

    def __init__(self, analysis: Analysis, samples: Samples = None) -> None:
        self._analysis, self._work, scenarios = analysis, Work(analysis), analysis.scenarios
        if samples == "all" and scenarios.count > MOST_POINTS:
            raise InputError(f"samples: {scenarios} are more than {MOST_POINTS:,}")
        few = scenarios.listable and scenarios.matrices <= MOST_MATRICES
        self._sweep = Sweep.of(analysis) if samples == "all" or (few and samples is None) else None
        if self._sweep is not None and self._sweep.work >= self._work.of(scenarios.count):
            self._sweep = None
        self.samples = samples or self._affordable(self._work_of_all() if few else math.inf)

    def work(self, rough: Accuracy | None = None) -> float:
        if self.samples == "all":
            return self._work_of_all(rough)
        return self._work.of(self.samples, rough)

    def __call__(
        self,
        physical: PhysicalDensity,
        seed: int | list[int] = 0,
        observe: Observer | None = None,
        rough: Accuracy | None = None,
        symmetric: bool = False,
        skip_void: bool = False,
    ) -> Outcomes:
        """The last three are shortcuts for a check that only steers.

        Args:
            rough: A lower accuracy for multigrid.
            symmetric: A scenario stands for its mirror image too.
            skip_void: The sweep over holes may leave out the void.
        """
        analysis, scenarios = self._analysis, self._analysis.scenarios
        observe, responses, exact = observe or ignore, None, self.samples == "all"
        analysis.model.residual_check.arm()
        if self.samples == "all":
            points, probabilities = scenarios.enumerate()
        else:
            # A limit holds for what was stated, and not only for the points that stand for it.
            draw = scenarios.draw_between if analysis.goals.constraints else scenarios.draw
            points = draw(self.samples, seed)
            probabilities = np.full(len(points), 1 / len(points))
        originals = scenarios.originals(points) if symmetric else np.arange(len(points))
        wanted, places = np.unique(originals, return_inverse=True)
        if exact and self._sweep and self._sweep.work <= self._work.of(len(points), rough):
            responses = self._sweep.responses(physical, wanted, observe, skip_void)
        if responses is None:
            responses = solve_each(analysis, physical, points[wanted], observe, rough)
        table = with_volume(responses[places], analysis.volume(physical))
        return Outcomes(exact, points, probabilities, table)

    def _work_of_all(self, rough: Accuracy | None = None) -> float:
        each = self._work.of(self._analysis.scenarios.count, rough)
        return each if self._sweep is None else min(each, self._sweep.work)

    def _affordable(self, whole: float) -> int | Literal["all"]:
        """How many scenarios to solve, if solving all is this much work."""
        allowed, draws = max(MOST_WORK, self._work.of_run()), MOST_DRAWS
        while draws > FEWEST_DRAWS and self._work.of(draws) > allowed:
            draws -= 100
        if self._work.of(CHEAP_DRAWS) <= self._work.of(draws) + TURN:
            draws = CHEAP_DRAWS if self._analysis.equations.span else draws
        for goal in self._analysis.goals.limits:
            if (needed := goal.risk.fewest_draws()) <= MOST_DRAWS_FOR_A_LIMIT:
                draws = max(draws, int(needed))
        return "all" if whole <= allowed or self._analysis.scenarios.count <= draws else draws


def solve_each(
    analysis: Analysis,
    physical: PhysicalDensity,
    points: Array,
    observe: Observer,
    rough: Accuracy | None = None,
) -> Array:
    """The responses at the points. Those with one matrix are solved together, and share it."""
    factors, span = analysis.scenarios.factors, analysis.equations.span
    superposed = {f.number for f in span.loads.factors} if span else {f.number for f in factors}
    deciding = [f for f in factors if f.uncertainty.changes_matrix or f.number not in superposed]
    deciding.sort(key=lambda factor: factor.uncertainty.changes_matrix)  # the last key comes first
    keys = [column for factor in deciding for column in points[:, factor.columns].T]
    order = np.lexsort([np.arange(len(points)), *keys])
    responses, done = np.empty((len(points), len(analysis.goals.columns))), 0
    work = Work(analysis).further(len(points), rough)
    for turn in in_turns(len(points), analysis.groups.count, work):
        responses[order[turn]] = analysis.responses(physical, points[order[turn]], rough)
        observe(done := done + len(turn), len(points))
    return responses


def nominal_outcomes(
    analysis: Analysis, physical: PhysicalDensity, rough: Accuracy | None = None
) -> Outcomes:
    point = np.zeros((1, 0))
    table = with_volume(analysis.responses(physical, point, rough), analysis.volume(physical))
    return Outcomes(True, point, np.ones(1), table)
