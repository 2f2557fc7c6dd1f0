"""Draws samples, solves them, and remembers them."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..analysis.plan import Plan
from ..common.arrays import Array
from ..design.parametrization import Material
from ..solvers.base import Accuracy
from .estimate import distances, scenarios_of
from .state import State

AUDIT_EVERY = 10  # iterations
MISLEADING = 0.02  # the relative error of a rough response


def draw(plan: Plan, state: State, material: Material) -> Array:
    coverage = state.coverage
    if coverage is not None and plan.analysis.goals.demanding:
        # Even the newest samples are a step behind, which counts in the scenarios that decide.
        coverage = replace(
            coverage, gaps=coverage.gaps + state.memory.distance_to(material.density)
        )
    drawn = len(state.history) * plan.batch
    return plan.draw(
        scenarios_of(plan, state), plan.batch, drawn, coverage, partial(distances, plan, state)
    )


def remember(plan: Plan, state: State, material: Material, samples: Array) -> None:
    """Solves roughly where that is allowed, and until an audit shows that it misleads."""
    analysis, rough = plan.analysis, accuracy(plan, state)
    solve = partial(analysis.solve, material, samples)
    analysis.model.starts = state.starts
    responses, gradients = solve(rough)
    if rough is Accuracy.ROUGH and (state.iteration - 2) % AUDIT_EVERY == 0:
        doubted, (responses, gradients) = responses, solve(Accuracy.FAIR)
        state.misled = not np.allclose(doubted, responses, MISLEADING, 0)
    state.starts = analysis.model.starts if analysis.warm else None
    state.memory.add(state.iteration, material.density, samples, responses, gradients)


def accuracy(plan: Plan, state: State) -> Accuracy | None:
    """None for full accuracy: the guard gets to see the first states, and the user the last."""
    roughest = plan.analysis.model.roughest
    if roughest is None or not plan.preset.rough or not 1 < state.iteration < plan.iterations:
        return None
    return Accuracy.FAIR if state.misled else roughest
