"""Keeps a design with limits in one piece, and within them wherever the solid part is."""

from collections.abc import Callable

import numpy as np

from ..analysis.plan import Plan
from ..common.arrays import Array
from ..common.errors import warn
from ..design.parametrization import Material
from ..problem import minimizes_volume
from .state import State

LOAD_MARGIN = 0.05  # how far above the threshold the material under a load should be
LOAD_PRICE = 300.0  # of falling short of that by 1 at one node, in cells of volume
SHORT_RUN, HALVINGS = 30, 7
NOTICEABLE = 0.02  # of the volume


def bare_loads(plan: Plan, material: Material) -> tuple[float, Array]:
    """What it costs, as a volume, that the cut would leave loads on nothing. Also the gradient.

    That is Σ max(0, η + margin - f)² over the loaded nodes, where f is the mean filtered design of
    a node's cells. Without it, the rim of a loaded patch comes to rest on faint cells.
    """
    analysis, domain = plan.analysis, plan.analysis.domain
    counts = domain.nodal_sum(np.ones(len(domain.volumes)))
    means = domain.nodal_sum(analysis.cells.to_mesh(material.filtered)) / counts
    loaded = domain.sum_at(np.flatnonzero(analysis.whole.ever_loaded), np.ones(1)) > 0
    lacks = loaded * np.maximum(0, float(material.projection.eta) + LOAD_MARGIN - means)
    slopes = -2 * (lacks / counts)[domain.cell_nodes].sum(axis=1)
    price, own = LOAD_PRICE / analysis.cells.count, lacks[: domain.owned_nodes]
    gradient = plan.design.backward(material, analysis.cells.from_meshes(slopes)[0])
    return price * domain.comm.allreduce(own @ own), price * gradient


def may_thicken(plan: Plan, state: State) -> bool:
    """At the end of a search for the least volume. A short run is a trial, and ends as it is."""
    return minimizes_volume(plan.problem) and SHORT_RUN <= state.iteration == plan.iterations


def thickened(plan: Plan, state: State, meets: Callable[[Material], bool]) -> Array:
    """x + t (1 - x), with about the least t that meets the limits. If none does, x itself."""

    def blend(root: float) -> Array:
        return state.x + root**2 * plan.design.active * (1 - state.x)

    def passes(x: Array) -> bool:
        return meets(plan.material(x, state.iteration, state.horizon))

    if passes(state.x) or not passes(blend(1)):
        return state.x
    failing, passing = 0.0, 1.0
    for _ in range(HALVINGS):
        middle = (failing + passing) / 2
        failing, passing = (failing, middle) if passes(blend(middle)) else (middle, passing)
    before, after = (
        plan.analysis.cells.mean(plan.material(x, state.iteration, state.horizon).density)
        for x in (state.x, blend(passing))
    )
    if after > (1 + NOTICEABLE) * before:
        warn(
            f"the design fell apart or missed a limit, and was thickened from a volume of "
            f"{before:.3f} to {after:.3f}. Its members may be too thin for this mesh: with a finer "
            "one, a lighter design may exist"
        )
    return blend(passing)
