"""Evaluations along the way, since an optimizer exploits whatever its estimate overlooks."""

import math

import numpy as np

from ..analysis.evaluation import Evaluation, Outcomes, nominal_outcomes
from ..analysis.goals import VOLUME, Goal
from ..analysis.integrated import Integrated
from ..analysis.plan import CLOSING, Plan
from ..analysis.work import Observer, Work
from ..common.arrays import Array
from ..common.errors import warn
from ..design.parametrization import Material
from ..method.samplers import Listed, first_largest
from ..method.survey import Survey
from .closing import needs_check
from .estimate import Estimate, distances, estimate, urgency
from .sampling import accuracy, remember
from .state import State

MISSES = 6  # scenarios that a check feeds back as samples
# The work of the checks, over that of the samples
DRAWN_WORK = 0.1  # in a plain run, for which a good mean of the samples would do
DEMANDING_WORK = 1.5
CLOSING_WORK = 1.0
PLAIN_CHECKS, LAST_PLAIN = 4, 0.85  # at most, and the share of the run before the last
FEWEST_CHECKS, FEWEST_CLOSING = 3, 5
CLOSEST = 5  # iterations between two checks
FEWEST_DRAWS, QUICK_DRAWS = 20, 200
# Of the gap between a drawn value and its bound. The verdict has draws of its own, and at this
# multiple they confirm a limit 19 times out of 20.
CAUTION = 1 + math.sqrt(2)


class Checks:
    """When a run is checked, and how. It depends on counted work alone, so it resumes exactly.

    Attributes:
        closing: The first of the iterations that bring the evaluated values within the limits.
    """

    def __init__(self, plan: Plan, horizon: int, observe: Observer | None) -> None:
        self._plan, self._observe, self._along = plan, observe, set[int]()
        self._evaluation: Evaluation | None = None  # along the way
        self._final: Evaluation | None = None  # as the verdict's
        self._budget = Work(plan.analysis.whole).of_samples(horizon)
        demanding, limited = plan.analysis.goals.demanding, bool(plan.problem.constraints)
        self._checked = plan.analysis.whole if limited and _verdict_differs(plan) else plan.analysis
        if self._are_wanted():
            self._evaluation = self._final = Evaluation(self._checked)
            if plan.fading is not None and self._final.samples != "all":
                # An average drifts, and needs frequent checks more than precise ones.
                self._evaluation = Evaluation(self._checked, min(self._final.samples, QUICK_DRAWS))
            self._along = self._spread(horizon) if demanding else self._early(horizon)
        self.closing = plan.iterations - (self._closing_count(horizon) if limited else -1)
        if limited and self._final is not None and self._final.samples != "all":
            _warn_of_unprovable_limits(plan, self._final.samples)

    def work(self) -> float:
        """Of those along the way, and of half the closing ones."""
        if self._evaluation is None or self._final is None:
            return 0.0
        closing = max(0, self._plan.iterations - self.closing) / 2 * self._final.work()
        return (
            len(self._along) * self._evaluation.work(self._plan.analysis.model.roughest) + closing
        )

    def due(self, state: State) -> bool:
        if state.iteration >= self.closing:
            return needs_check(self._plan, state, self.closing)
        return state.iteration in self._along

    def make(self, state: State, material: Material) -> Outcomes:
        """Evaluate first, so that an interruption leaves the state whole. Then learn from it."""
        plan, closing = self._plan, state.iteration >= self.closing
        if (evaluation := self._final if closing else self._evaluation) is None:
            return nominal_outcomes(plan.analysis, material)
        # Never the verdict's draws. The closing phase keeps its own, or it would chase their noise.
        seed = [plan.seed, 1, 0 if closing else state.iteration]
        rough, symmetric = (None, False) if closing else (accuracy(plan, state), plan.symmetric)
        plan.analysis.model.starts = state.starts
        truth = evaluation(material, seed, self._observe, rough, symmetric)
        if isinstance(plan.analysis, Integrated) and self._checked is not plan.analysis:
            points, table = plan.analysis.restated(truth.points, truth.table)
            truth = truth._replace(points=points, table=table)
        # Without a memory, every scenario is solved anyway. An average takes no chosen samples.
        if not len(state.memory) or plan.fading is not None:
            return truth
        misses = _worst_misses(plan, state, material, truth)
        if truth.exact and len(truth.points) == len(plan.scenarios.points):
            state.survey = Survey(plan.scenarios.points, truth.table[:, :VOLUME])
            state.memory.restate(state.survey.at(state.memory.samples))
        remember(plan, state, material, misses)
        state.coverage = estimate(plan, state, material).coverage()
        return truth

    def calibrate(self, state: State, found: Estimate, truth: Outcomes) -> None:
        """From now on, add to each limit's estimate what it lacks here."""
        caution = 0.0
        if self._final is not None and self._final.samples != "all":
            caution = CAUTION * math.sqrt(len(truth.points) / self._final.samples)
        limits = self._plan.analysis.goals.limits
        state.offsets = np.array([_cautious(g, truth, caution) - found.value(g) for g in limits])

    def _are_wanted(self) -> bool:
        plan = self._plan
        if not self._checked.scenarios.factors or plan.problem.method.deterministic:
            return False
        if plan.fading is not None:  # it learns nothing from them, but where its limits are
            return bool(plan.problem.constraints)
        # Not where the user has listed the samples, solves all, or wants a design estimated
        sampled = not isinstance(plan.sampler, Listed) and plan.memory > plan.batch
        return plan.analysis.goals.demanding or (plan.preset.checks and sampled and plan.move != 0)

    def _early(self, horizon: int) -> set[int]:
        """A few, most while the topology forms. They draw if one is more work than the samples."""
        assert self._evaluation is not None
        plan = self._plan
        affordable = int(self._budget / self._evaluation.work(plan.analysis.model.roughest))
        count = min(PLAIN_CHECKS, 2 + affordable)
        if not affordable or self._evaluation.samples != "all":
            draws = int(DRAWN_WORK * horizon * plan.batch / PLAIN_CHECKS)
            count = PLAIN_CHECKS if draws >= FEWEST_DRAWS else 0
            self._evaluation = Evaluation(plan.analysis, max(draws, FEWEST_DRAWS))
        count = min(count, horizon // (2 * CLOSEST))
        places = (np.arange(count) + 0.5) / (count - 0.5)
        return {2 + int(LAST_PLAIN * horizon * place**2) for place in places}

    def _spread(self, horizon: int) -> set[int]:
        assert self._evaluation is not None
        work = self._evaluation.work(self._plan.analysis.model.roughest)
        count = max(FEWEST_CHECKS, int(DEMANDING_WORK * self._budget / work))
        count = min(count, horizon // CLOSEST)
        return {2 + horizon * number // count for number in range(count)}

    def _closing_count(self, horizon: int) -> int:
        affordable, fewest = math.inf, FEWEST_CLOSING * (1 if self._plan.fading is None else 2)
        if self._final is not None:
            affordable = max(fewest, CLOSING_WORK * self._budget / self._final.work())
        return int(min(affordable, CLOSING * horizon))


def _verdict_differs(plan: Plan) -> bool:
    """Whether integrated loads give other values than the verdict will, if only by its draws."""
    analysis = plan.analysis
    return isinstance(analysis, Integrated) and not (
        analysis.faithful and Evaluation(analysis.whole).samples == "all"
    )


def _cautious(goal: Goal, truth: Outcomes, caution: float) -> float:
    value = goal.value(truth.table, truth.probabilities)
    bound = value if truth.exact else goal.bound(truth.table)
    return value + caution * (bound - value) if math.isfinite(bound) else value


def _worst_misses(plan: Plan, state: State, material: Material, truth: Outcomes) -> Array:
    """The scenarios where the truth most exceeds the estimate, and not next to each other."""
    guess = Estimate(plan, state, material, truth.points, truth.probabilities)
    errors, gaps = np.zeros(len(truth.points)), guess.gaps.copy()
    for goal in plan.analysis.goals.all:
        true, guessed = (goal.sign * t[:, goal.column] for t in (truth.table, guess.table))
        slopes = np.abs(goal.slopes(truth.table, truth.probabilities, material.sharpness)).sum(1)
        weights = urgency(goal, goal.value(truth.table, truth.probabilities)) * slopes
        errors += weights * np.maximum(0, true - guessed) / (np.abs(true).max() or 1)
    misses: list[Array] = []
    while len(misses) < MISSES and (not misses or errors.any()):
        misses.append(truth.points[[first_largest(errors)]])
        errors[distances(plan, state, misses[-1], truth.points)[0] <= gaps] = 0
    return np.vstack(misses)


def _warn_of_unprovable_limits(plan: Plan, draws: int) -> None:
    for goal in plan.analysis.goals.limits:
        if goal.risk.fewest_draws() > draws:
            warn(
                f"{goal.asker}: the scenarios are too many to solve, and {draws:,} draws cannot "
                "prove this limit. State a quantile, or fewer scenarios, or evaluate the result "
                "with --samples all"
            )
