"""The next design, by optimality criteria or by moving asymptotes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..analysis.plan import Plan
from ..common import parallel
from ..common.arrays import Array
from ..design.parametrization import relative_greyness
from ..design.schedule import value_at
from ..method import mma, oc, tuning
from ..method.risk import Worst
from .estimate import Estimate, urgency
from .rescue import bare_loads
from .state import State

LEAST_BENEFIT = 1e-10  # where material can do harm; a cell at 0 could never grow back
SMALL_LIMIT = 0.01  # of the sum of its derivatives; a smaller limit is no scale for its response
FIRMER = 100  # the volume_fraction against the constraints, where not all can be met


def update(plan: Plan, state: State, estimate: Estimate) -> Array:
    if not plan.moving_asymptotes:
        return _by_optimality_criteria(plan, state, estimate)
    violations, gradients = linearized_limits(plan, estimate)
    # Old samples have not seen the last steps. To close all of a gap each time would overshoot.
    gains = np.maximum(tuning.LEAST_GAIN, [*map(estimate.freshness, plan.analysis.goals.limits)])
    aims = gains * violations + (1 - gains) * np.maximum(0, violations - tuning.FAR)
    return by_moving_asymptotes(plan, state, estimate, aims, gradients, _effort(plan, estimate))


def by_moving_asymptotes(
    plan: Plan, state: State, estimate: Estimate, aims: Array, gradients: Array, effort: float
) -> Array:
    """Each limit is to fall by its aim."""
    move = value_at(plan.move, state.iteration, state.horizon)
    asymptotes = state.asymptotes or mma.Asymptotes.first(len(state.x))
    objective = _objective_gradient(plan, estimate)
    step = best_step(plan, state.x, move, asymptotes, objective, aims, gradients, effort)
    state.asymptotes = asymptotes.after(step, tuning.NARROWEST * move)
    return state.x + step


def best_step(
    plan: Plan,
    x: Array,
    move: float,
    asymptotes: mma.Asymptotes,
    objective: Array,
    aims: Array,
    gradients: Array,
    effort: float,
) -> Array:
    cells, goals = plan.analysis.cells, plan.analysis.goals
    weights = np.array([FIRMER if goal in goals.fraction else 1.0 for goal in goals.limits])
    limits = weights * aims, weights[:, None] * gradients
    reach = np.where(plan.design.active, move, 0)
    room = np.minimum(x, reach), np.minimum(1 - x, reach)
    return mma.step(cells.comm, room, asymptotes.widths, cells.shares, objective, *limits, effort)


def linearized_limits(plan: Plan, estimate: Estimate) -> tuple[Array, Array]:
    """How far each is exceeded, relatively, and the gradient of that."""
    goals = plan.analysis.goals.limits
    signs, limits, origins = np.transpose([(goal.sign, goal.limit, goal.origin) for goal in goals])
    gradients = np.array([*map(estimate.gradient, goals)])
    sizes = parallel.reduce(plan.analysis.comm, np.abs(gradients).sum(axis=1))
    scales = np.maximum(np.abs(limits - origins), SMALL_LIMIT * sizes)
    scales = signs * np.where(scales > 0, scales, 1)
    return (estimate.limited_values() - limits) / scales, gradients / scales[:, None]


def _by_optimality_criteria(plan: Plan, state: State, estimate: Estimate) -> Array:
    design, scale = plan.design, abs(estimate.mean(plan.analysis.goals.objective[0])) or 1.0
    least = 0 if plan.analysis.model.backend.monotone else LEAST_BENEFIT
    x, state.multiplier = oc.update(
        state.x,
        design.active,
        benefit=np.maximum(least, -_objective_gradient(plan, estimate) / scale),
        cost=design.volume_gradient(estimate.physical),
        move=value_at(plan.move, state.iteration, state.horizon),
        excess=partial(design.excess_volume, estimate.physical),
        guess=state.multiplier,
    )
    return x


def _effort(plan: Plan, estimate: Estimate) -> float:
    """Outside a limit the objective waits: it would eat the part while a hot spot is mended."""
    if not plan.problem.constraints:
        return 1.0
    violation = np.clip(estimate.violation(), tuning.NOISE, 2 * tuning.FAR)
    return float(np.exp((tuning.NOISE - violation) / tuning.PATIENCE))


def _objective_gradient(plan: Plan, estimate: Estimate) -> Array:
    gradient = _of_load_cases(plan, estimate)
    for price in _prices(plan, estimate):
        gradient = gradient + _worth(plan, estimate, gradient) * price
    return gradient


def _prices(plan: Plan, estimate: Estimate) -> Iterator[Array]:
    """The gradients of what cannot be made, in units of volume."""
    equations, physical = plan.analysis.equations, estimate.physical
    if (shortfall := plan.design.shortfall(physical)) is not None:
        yield shortfall[1]
    if plan.problem.constraints and equations.moves:
        yield bare_loads(plan, physical)[1]
    if goals := plan.analysis.inviting_grey():
        # The volume counts as that of a dilated design, in which a faint web is solid.
        dilated = replace(physical, projection=physical.projection.shifted(-tuning.DILATION))
        weight = max(urgency(goal, estimate.value(goal)) for goal in goals)
        yield weight * (
            plan.design.volume_gradient(dilated) - plan.design.volume_gradient(physical)
        )
    # Without a limit to push back, the price of grey could sever the part.
    tempting = equations.weakens or plan.design.invites_grey
    if (
        plan.problem.constraints
        and (tempting or plan.problem.part)
        and (price := _price_of_grey(plan, estimate)) > 0
    ):
        yield price * plan.design.greyness_gradient(physical)


def _worth(plan: Plan, estimate: Estimate, objective: Array) -> float:
    """That of a unit of volume, to an objective with this gradient."""
    gradients = objective, plan.design.volume_gradient(estimate.physical)
    of_objective, of_volume = parallel.reduce(plan.analysis.comm, np.abs(gradients).sum(axis=1))
    return float(of_objective / of_volume)


def _of_load_cases(plan: Plan, estimate: Estimate) -> Array:
    goals = plan.analysis.goals.objective
    if len(goals) == 1:
        return estimate.gradient(goals[0])
    values = np.array([*map(estimate.value, goals)])  # of the load cases, of which the worst counts
    shares = Worst().smooth_slopes(values, np.ones(len(goals)), estimate.physical.sharpness)
    return np.asarray(shares @ [*map(estimate.gradient, goals)])


def _price_of_grey(plan: Plan, estimate: Estimate) -> float:
    """A grey sheet is best under damage, and the cheapest way to fill a mould or carry a layer."""
    design, physical = plan.design, estimate.physical
    grey = relative_greyness(design.greyness(physical), design.cells.mean(physical.density))
    of_edges = plan.preset.edges / beta if (beta := physical.projection.beta) else np.inf
    price = min(tuning.GREY_PRICE * (grey - of_edges), tuning.HIGHEST_GREY_PRICE)
    # Well inside the limits, grey is only material on its way out. A price would make it solid.
    return float(price * np.exp(min(0, estimate.violation() / tuning.NOISE)))
