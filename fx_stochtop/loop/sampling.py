"""Draws samples, solves them, and remembers them."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..analysis.plan import Plan
from ..common.arrays import Array
from ..design.parametrization import PhysicalDensity
from ..method import tuning
from ..solvers.base import Accuracy
from .estimate import distances, scenarios_of
from .state import State

AUDITS = {Accuracy.ROUGH: tuning.AUDIT_EVERY, Accuracy.MATERIAL: tuning.AUDIT_VOID_EVERY}


def draw(plan: Plan, state: State, physical: PhysicalDensity) -> Array:
    coverage = state.coverage
    if coverage is not None and plan.analysis.goals.demanding:
        # Even the newest samples are a step behind, which counts in the scenarios that decide.
        lag = tuning.LAG * state.memory.distance_to(physical.density)
        coverage = replace(coverage, gaps=coverage.gaps + lag)
    drawn, metric = len(state.history) * plan.batch, partial(distances, plan, state)
    return plan.draw(scenarios_of(plan, state), plan.batch, drawn, coverage, metric)


def remember(plan: Plan, state: State, physical: PhysicalDensity, samples: Array) -> None:
    """Solves roughly where that is allowed, and until an audit shows that it misleads."""
    analysis, rough = plan.analysis, accuracy(plan, state)
    solve = partial(analysis.solve, physical, samples)
    analysis.model.backend.starts, analysis.model.modes = state.starts, state.modes
    responses, gradients = solve(rough)
    if rough in AUDITS and (state.iteration - 2) % AUDITS[rough] == 0:
        doubted, (responses, gradients) = responses, solve(Accuracy.FAIR)
        state.misled = not np.allclose(doubted, responses, tuning.MISLEADING, 0)
    state.starts = analysis.model.backend.starts if analysis.equations.warm else None
    state.modes = analysis.model.modes if analysis.equations.warm else {}
    state.memory.add(state.iteration, physical.density, samples, responses, gradients)


def accuracy(plan: Plan, state: State) -> Accuracy | None:
    """None for full accuracy, with which the first states get a residual check.

    The user sees the last states, but their gradients only steer.
    """
    model = plan.analysis.model
    if (roughest := model.backend.roughest) is None or not plan.preset.rough or state.iteration < 2:
        return None
    if state.iteration >= plan.iterations:
        return model.accuracy
    return Accuracy.FAIR if state.misled else roughest


def accuracy_for_limits(plan: Plan) -> Accuracy | None:
    """That with which a run finds out whether it meets them. The verdict solves in full."""
    may_be_rough = plan.preset.rough and plan.analysis.model.backend.roughest is not None
    return Accuracy.FAIR if may_be_rough else None
