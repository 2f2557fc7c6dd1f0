"""Evaluations along the way, since an optimizer exploits whatever its estimate overlooks."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..analysis.analysis import Analysis
from ..analysis.goals import TOLERANCE, Goal
from ..analysis.plan import Plan
from ..analysis.work import Observer, Work
from ..common.arrays import Array
from ..common.errors import InputError, RunError, warn
from ..design.parametrization import PhysicalDensity
from ..evaluation.evaluation import Evaluation, nominal_outcomes
from ..evaluation.examination import Examination
from ..evaluation.outcomes import Outcomes
from ..evaluation.refined import is_worst
from ..evaluation.refinement import Effort
from ..method import tuning
from ..method.samplers import Listed
from .feedback import learn, peaks_of
from .restoration import needs_check
from .sampling import accuracy, accuracy_for_limits
from .state import State

# Of the gap between a drawn value and its bound. The verdict has draws of its own, and at this
# multiple they confirm a limit 19 times out of 20.
CAUTION = 1 + math.sqrt(2)


class Check(NamedTuple):
    """How many ``scenarios`` it went through, and the true value under each limit."""

    scenarios: int
    values: Array


class Checks:
    """When a run is checked, and how. It depends on counted work alone, so it resumes exactly.

    Attributes:
        restoring: The first of the iterations that bring the evaluated values within the limits.
    """

    def __init__(self, plan: Plan, horizon: int, observe: Observer | None) -> None:
        self._plan, self._observe, self._along = plan, observe, set[int]()
        self._evaluation: Evaluation | None = None  # along the way
        self._final: Evaluation | None = None  # as the verdict's
        self._examination: Examination | None = None
        self._roughest = plan.analysis.model.backend.roughest
        self._budget = Work(plan.analysis.whole).of_run(horizon)
        demanding, limited = plan.analysis.goals.demanding, bool(plan.problem.constraints)
        self._checked = plan.analysis.whole if limited and _verdict_differs(plan) else plan.analysis
        if self._are_wanted():
            self._evaluation = self._final = Evaluation(self._checked)
            if (draws := self._final.samples) != "all" and draws > plan.estimator.draws_per_check:
                self._evaluation = Evaluation(self._checked, int(plan.estimator.draws_per_check))
            self._examination = self._examination_between()
            self._along = self._spread(horizon) if demanding else self._early(horizon)
        self.restoring = plan.iterations - (self._restoring_count(horizon) if limited else -1)
        if limited and self._final is not None:
            _warn_of_unprovable_limits(plan, self._final.samples)

    def work(self) -> float:
        """Of those along the way, and of half those that restore feasibility."""
        if self._evaluation is None or self._final is None:
            return 0.0
        restoring = max(0, self._plan.iterations - self.restoring) / 2 * self._final.work()
        return len(self._along) * self._evaluation.work(self._roughest) + restoring

    def due(self, state: State) -> bool:
        if state.iteration >= self.restoring:
            return needs_check(self._plan, state, self.restoring)
        return state.iteration in self._along

    def make(self, state: State, physical: PhysicalDensity) -> Check:
        """Evaluate first, so that an interruption leaves the state whole. Then learn from it."""
        plan, restoring = self._plan, state.iteration >= self.restoring
        analysis, checked = plan.analysis, self._checked
        analysis.model.backend.starts = state.starts
        rough = accuracy_for_limits(plan) if restoring else accuracy(plan, state)
        if (evaluation := self._final if restoring else self._evaluation) is None:
            return self._check(analysis, nominal_outcomes(analysis, physical, rough))
        # Never the verdict's draws. The last phase keeps its own, or it would chase their noise.
        seed = [plan.seed, 1, 0 if restoring else state.iteration]
        symmetric, skip_void = (False, False) if restoring else (plan.symmetric, plan.preset.rough)
        truth = evaluation(physical, seed, self._observe, rough, symmetric, skip_void)
        check, peaks = self._check(checked, truth), truth.points[:0]
        if truth.exact and (examine := self._examination) is not None:
            listed = truth if checked is analysis.whole else examine.listed(physical, rough=rough)
            effort = Effort.CAREFUL if restoring else Effort.QUICK
            refined = examine.refined(physical, listed, rough, effort)
            check = self._check(analysis.whole, refined)
            peaks = peaks_of(plan, examine.goals, refined)
        if analysis.equations.warm:  # the iteration's own solve then takes no step
            state.starts = analysis.model.backend.starts
        state.modes = {}  # the next are searched anew, in case one has been missed
        if checked is not analysis:
            points, table = analysis.samples_in(truth.points), analysis.restated(truth.table)
            truth = replace(truth, points=points, table=table)
        if len(state.memory) and plan.estimator.takes_any_sample:  # without one, all are solved
            learn(plan, state, physical, truth, peaks)
        return check

    def passes(self, physical: PhysicalDensity, effort: Effort) -> bool:
        """Whether the verdict would call the design met, if it had the last phase's draws.

        A limit that invites grey must hold for the cut design too.
        """
        whole, rough = self._plan.analysis.whole, accuracy_for_limits(self._plan)
        examine = Examination(whole, seed=[self._plan.seed, 1, 0], observe=self._observe)
        truth, limits = examine.deciding(physical, rough, effort), whole.goals.limits

        def exceeds(outcomes: Outcomes, goals: list[Goal]) -> bool:
            pairs = zip(limits, self._check(whole, outcomes).values, strict=True)
            violations = (abs(g.exponent) * g.violation(value) for g, value in pairs if g in goals)
            return max(violations, default=0) > TOLERANCE / 2

        if exceeds(truth, limits):
            return False
        with suppress(RunError, InputError):  # the verdict says if the cut cannot be solved
            truth = examine.deciding(physical.cut(), rough, effort)
        # A faint brace is enough against buckling, and the cut loses it.
        if exceeds(truth, whole.inviting_grey()):
            return False
        return examine.why_it_falls_apart(physical, truth) is None

    def _check(self, analysis: Analysis, truth: Outcomes) -> Check:
        caution = 1.0
        if not truth.exact:
            assert self._final is not None
            draws = len(truth.points) if self._final.samples == "all" else self._final.samples
            caution = CAUTION * math.sqrt(len(truth.points) / draws)
        values = [_cautious(goal, truth, caution) for goal in analysis.goals.limits]
        return Check(len(truth.points), np.array(values))

    def _examination_between(self) -> Examination | None:
        """None unless the run can learn from what lies between the listed scenarios."""
        plan, whole = self._plan, self._plan.analysis.whole
        narrow = plan.preset.checks and plan.problem.objective.narrow and plan.scenarios.axes
        if not (narrow or (plan.problem.constraints and whole.scenarios.axes)):
            return None
        return Examination(whole, observe=self._observe)

    def _are_wanted(self) -> bool:
        plan = self._plan
        if not self._checked.scenarios.factors or plan.problem.method.deterministic:
            return False
        if not plan.estimator.takes_any_sample:  # it learns nothing but where its limits are
            return bool(plan.problem.constraints)
        # Not where the user has listed the samples, solves all, or wants a design estimated
        sampled = not isinstance(plan.sampler, Listed) and plan.memory > plan.batch
        return plan.analysis.goals.demanding or (plan.preset.checks and sampled and plan.move != 0)

    def _early(self, horizon: int) -> set[int]:
        """A few, most while the topology forms. They draw if all scenarios are too much work."""
        assert self._evaluation is not None
        plan = self._plan
        affordable = self._budget / self._evaluation.work(self._roughest)
        most = min(tuning.PLAIN_CHECKS, horizon // (2 * tuning.CLOSEST_CHECKS))
        count = min(most, 2 + int(affordable))
        if affordable < max(1, count / tuning.PLAIN_WORK) or self._evaluation.samples != "all":
            draws = int(tuning.DRAWN_WORK * horizon * plan.batch / tuning.PLAIN_CHECKS)
            count = most if draws >= tuning.FEWEST_DRAWS else 0
            self._evaluation = Evaluation(plan.analysis, max(draws, tuning.FEWEST_DRAWS))
        places = (np.arange(count) + 0.5) / (count - 0.5)
        return {2 + int(tuning.LAST_PLAIN_CHECK * horizon * place**2) for place in places}

    def _spread(self, horizon: int) -> set[int]:
        assert self._evaluation is not None
        work = self._evaluation.work(self._roughest)
        count = max(tuning.FEWEST_CHECKS, int(tuning.DEMANDING_WORK * self._budget / work))
        count = min(count, horizon // tuning.CLOSEST_CHECKS)
        return {2 + horizon * number // count for number in range(count)}

    def _restoring_count(self, horizon: int) -> int:
        affordable, fewest = math.inf, self._plan.estimator.fewest_restoring
        if self._final is not None:
            affordable = max(fewest, tuning.RESTORING_WORK * self._budget / self._final.work())
        return int(min(affordable, tuning.RESTORING_SHARE * horizon))


def _verdict_differs(plan: Plan) -> bool:
    """Whether integrated loads give other values than the verdict will, if only by its draws."""
    analysis = plan.analysis
    if analysis is analysis.whole:
        return False
    between = bool(analysis.whole.scenarios.axes) and not analysis.scenarios.factors
    return between or not (analysis.faithful and Evaluation(analysis.whole).samples == "all")


def _cautious(goal: Goal, truth: Outcomes, caution: float) -> float:
    value, bound = truth.value(goal), truth.bound(goal)
    return value if bound is None or math.isinf(bound) else value + caution * (bound - value)


def _warn_of_unprovable_limits(plan: Plan, draws: int | str) -> None:
    scenarios = plan.analysis.whole.scenarios
    endless = [scenarios.names[c] for c, axis in scenarios.axes.items() if not all(axis.bounded)]
    for goal in plan.analysis.goals.limits:
        if endless and is_worst(goal):
            warn(
                f"{goal.asker}: the distribution of {endless[0]} has no end, so there may be no "
                "worst case, and no proof. State a quantile, or a bounded distribution"
            )
        elif isinstance(draws, int) and goal.risk.fewest_draws() > draws:
            warn(
                f"{goal.asker}: the scenarios are too many to solve, and {draws:,} draws cannot "
                "prove this limit. State a quantile, or fewer scenarios, or evaluate the result "
                "with --samples all"
            )
