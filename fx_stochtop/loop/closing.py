"""The last iterations of a run with limits. Each is checked, and the best design is kept."""

from dataclasses import replace

import numpy as np

from ..analysis.plan import Plan, resting
from ..common.arrays import Array
from ..design.parametrization import Material
from ..design.schedule import value_at
from ..evaluation.load_path import why_it_falls_apart
from ..method.mma import Asymptotes
from .estimate import Estimate
from .state import Candidate, State
from .update import best_step, by_moving_asymptotes, linearized_limits

MARGIN, TIGHT = 1e-3, 5e-3  # inside a limit: where a step aims, and what is good enough
APART = 1e-3  # the least excess of a design whose cut falls apart
OVERSHOOT = 1.2  # a stand-in promises more than a step gives
SHARPER = 3  # so that the stand-ins see what exceeds a limit, and little else


def sharpened(material: Material) -> Material:
    return replace(material, sharpness=SHARPER * material.sharpness)


def close(plan: Plan, state: State, found: Estimate, first: int) -> Array:
    """The next design, in a closing phase from the ``first`` iteration on.

    Its check, if it needed one, has made the estimate's values the true ones.
    """
    if needs_check(plan, state, first):
        _keep_if_best(plan, state, found, first)
    if is_settled(state, first) or state.iteration >= plan.iterations - 1:
        return state.x if state.best is None else state.best.x
    excesses, gradients = linearized_limits(plan, found)
    if excesses.max() <= 0:
        return by_moving_asymptotes(plan, state, found, excesses + MARGIN, gradients, effort=1)
    # The shortest way back within the limits, whatever the objective says
    aims = np.maximum(excesses, OVERSHOOT * excesses) + MARGIN
    move, wide = (
        value_at(plan.move, state.horizon // 2, state.horizon),
        Asymptotes.first(len(state.x)),
    )
    return state.x + best_step(plan, state.x, move, wide, wide.step, aims, gradients, effort=0)


def needs_check(plan: Plan, state: State, first: int) -> bool:
    """The last iteration only returns to the best design."""
    return state.iteration < plan.iterations and not is_settled(state, first)


def is_settled(state: State, first: int) -> bool:
    """Whether this phase has found a design within the limits, with next to nothing to spare."""
    best = state.best
    return best is not None and best.iteration >= first and -TIGHT <= best.excess <= 0


def _keep_if_best(plan: Plan, state: State, found: Estimate, first: int) -> None:
    """In an extended run, the best of the earlier end competes, if its schedules were at rest."""

    def rank(candidate: Candidate) -> tuple[float, float]:
        return max(0, candidate.excess), candidate.objective

    objective = max(map(found.value, plan.analysis.goals.objective))
    excess, whole = found.excess(), plan.analysis.whole
    if excess < APART and whole.moves and why_it_falls_apart(whole, found.material):
        excess = APART
    new, old = Candidate(state.x, state.iteration, excess, objective), state.best
    if old is None or old.iteration < min(first, resting(state.horizon)) or rank(new) < rank(old):
        state.best = new
