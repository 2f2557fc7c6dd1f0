"""Keeps a design with limits in one piece, and within them wherever the solid part is."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..analysis.plan import Plan
from ..common import parallel
from ..common.arrays import Array
from ..common.errors import warn
from ..design.parametrization import PhysicalDensity
from ..evaluation.refinement import Effort
from ..method import tuning
from ..problem import minimizes_volume
from .state import Candidate, State

SHORT_RUN, HALVINGS = 30, 7
NOTICEABLE = 0.02  # of the volume


def bare_loads(plan: Plan, physical: PhysicalDensity) -> tuple[float, Array]:
    """What it costs, as a volume, that the cut would leave loads on nothing. Also the gradient.

    That is Σ max(0, η + margin - f)² over the loaded nodes, where f is the mean filtered design of
    a node's cells. Without it, the rim of a loaded patch comes to rest on faint cells.
    """
    analysis, domain = plan.analysis, plan.analysis.domain
    counts = domain.nodal_sum(np.ones(len(domain.volumes)))
    means = domain.nodal_sum(analysis.cells.to_mesh(physical.filtered)) / counts
    loaded = domain.sum_at(np.flatnonzero(analysis.equations.ever_loaded), np.ones(1)) > 0
    lacks = loaded * np.maximum(0, float(physical.projection.eta) + tuning.LOAD_MARGIN - means)
    price, own = tuning.LOAD_PRICE / analysis.cells.count, lacks[: domain.owned_nodes]
    if not (squares := parallel.total(domain.comm, own @ own)):
        return 0.0, 0 * physical.filtered
    d_filtered = analysis.cells.from_meshes(-2 * (lacks / counts)[domain.cell_nodes].sum(axis=1))[0]
    return price * squares, price * plan.design.backward(physical, d_filtered)


def may_thicken(plan: Plan, state: State) -> bool:
    """At the end of a search for the least volume. A short run is a trial, and ends as it is."""
    return minimizes_volume(plan.problem) and SHORT_RUN <= state.iteration == plan.iterations


def thicken(plan: Plan, state: State, meets: Callable[[PhysicalDensity, Effort], bool]) -> None:
    """Make x into x + t (1 - x), with about the least t that meets the limits, if any does."""

    def physical(x: Array) -> PhysicalDensity:
        return plan.physical(x, state.iteration, state.horizon)

    def passes(effort: Effort, x: Array) -> bool:
        return meets(physical(x), effort)

    x, axes = state.x, plan.analysis.whole.scenarios.axes.values()
    if any(not axis.smooth and len(axis.grid) <= axis.last for axis in axes):
        # Solving every hole takes long, so a search among some goes first.
        x = _least_blend(plan, x, partial(passes, Effort.CAREFUL), HALVINGS)
        x = _least_blend(plan, x, partial(passes, Effort.THOROUGH), HALVINGS // 2)
    else:
        x = _least_blend(plan, x, partial(passes, Effort.THOROUGH), HALVINGS)
    before, after = (plan.analysis.cells.mean(physical(each).density) for each in (state.x, x))
    if after > (1 + NOTICEABLE) * before:
        warn(
            f"the design fell apart or missed a limit, and was thickened from a volume of "
            f"{before:.3f} to {after:.3f}. A lighter one may exist: try a finer mesh, on which its "
            "members have more cells"
        )
    if x is not state.x:  # an extended run must beat it
        state.x, state.best = x, Candidate(x, state.iteration, 0.0, after)


def _least_blend(plan: Plan, x: Array, passes: Callable[[Array], bool], halvings: int) -> Array:
    """By bisection of √t, since a little is often enough."""

    def blend(root: float) -> Array:
        return x + root**2 * plan.design.active * (1 - x)

    if passes(x) or not passes(blend(1)):
        return x
    failing, passing = 0.0, 1.0
    for _ in range(halvings):
        middle = (failing + passing) / 2
        failing, passing = (failing, middle) if passes(blend(middle)) else (middle, passing)
    return blend(passing)
