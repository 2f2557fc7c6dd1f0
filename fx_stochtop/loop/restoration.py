"""Restoring feasibility: the last iterations of a run with limits, each of which is checked."""

from ..analysis.plan import Plan, resting
from ..common.arrays import Array
from ..design.schedule import value_at
from ..evaluation.load_path import why_it_falls_apart
from ..method import tuning
from ..method.mma import Asymptotes
from .estimate import Estimate
from .state import Candidate, State
from .update import best_step, by_moving_asymptotes, linearized_limits

APART = 1e-3  # the least violation of a design whose cut falls apart


def restore(plan: Plan, state: State, estimate: Estimate, first: int) -> Array:
    """The next design, in a phase that lasts from the ``first`` iteration on.

    Its check, if it needed one, has made the estimate's values the true ones.
    """
    if needs_check(plan, state, first):
        _keep_if_best(plan, state, estimate, first)
    if is_settled(state, first) or state.iteration >= plan.iterations - 1:
        return state.x if state.best is None else state.best.x
    violations, gradients = linearized_limits(plan, estimate)
    aims = violations + tuning.MARGIN
    if violations.max() <= 0:
        return by_moving_asymptotes(plan, state, estimate, aims, gradients, effort=1)
    # The shortest way back within the limits, whatever the objective says
    move = value_at(plan.move, state.horizon // 2, state.horizon)
    wide = Asymptotes.first(len(state.x))
    return state.x + best_step(plan, state.x, move, wide, wide.step, aims, gradients, effort=0)


def needs_check(plan: Plan, state: State, first: int) -> bool:
    """The last iteration only returns to the best design."""
    return state.iteration < plan.iterations and not is_settled(state, first)


def is_settled(state: State, first: int) -> bool:
    """Whether this phase has found a design within the limits, with next to nothing to spare."""
    best = state.best
    return best is not None and best.iteration >= first and -tuning.TIGHT <= best.violation <= 0


def _keep_if_best(plan: Plan, state: State, estimate: Estimate, first: int) -> None:
    """In an extended run, the best of the earlier end competes, if its schedules were at rest."""

    def rank(candidate: Candidate) -> tuple[float, float]:
        return max(0, candidate.violation), candidate.objective

    objective = max(map(estimate.value, plan.analysis.goals.objective))
    violation, equations = estimate.violation(), plan.analysis.equations
    if violation < APART and equations.moves and why_it_falls_apart(equations, estimate.physical):
        violation = APART
    new, old = Candidate(state.x, state.iteration, violation, objective), state.best
    if old is None or old.iteration < min(first, resting(state.horizon)) or rank(new) < rank(old):
        state.best = new
