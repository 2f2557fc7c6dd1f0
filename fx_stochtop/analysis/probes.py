"""Tries a problem on made-up designs, and refuses it if optimizing it would mean nothing."""

import numpy as np

from ..common import checks, parallel
from ..common.arrays import Array, Mask
from ..common.errors import InputError, RunError, warn
from ..common.sequences import halton
from ..design.parametrization import PhysicalDensity
from ..design.projection import Projection
from ..domain.domain import Domain
from ..solvers.model import Task
from ..uncertainty.space import ScenarioSpace
from .analysis import Analysis
from .fields import von_mises
from .goals import VOLUME, Goal
from .well_posed import check_loads

PROBES = 3  # scenarios
PENALTY = 3.0
MEMBERS, THINNEST = 3, 1.5  # cells across a member, in which a part's surface can still move
MIRROR_TOLERANCE = 1e-4  # a mesh counts as symmetric within its own, smaller one
FLAT = 1e-11  # the gradient's sum over the response, below which it is rounding


def check_loads_on(analysis: Analysis, void: Mask) -> None:
    """``void`` has the passive voids."""
    _warn_of_loads_on_voids(analysis, void)
    if analysis.problem.method.deterministic:
        _check_nominal_loads(analysis)


def check_by_solving(analysis: Analysis, scenarios: ScenarioSpace) -> None:
    """``scenarios`` are those that the optimization sees."""
    for axis in analysis.scenarios.mirror_axes:
        _check_mirror_image(analysis, axis)
    _check_responses(analysis, scenarios)
    analysis.model.residual_check.arm()  # for the real designs


def warn_of_coarse_cells(analysis: Analysis) -> None:
    """From the volume that the problem leaves, spread over a few members as long as the part."""
    domain, goals = analysis.domain, analysis.goals
    share = goals.fraction[0].limit if goals.fraction else _least_share(analysis)
    length = MEMBERS * np.linalg.norm(domain.upper - domain.lower) / domain.cell_size
    if 0 < (cells := (share * domain.cell_count / length) ** (1 / (domain.dim - 1))) < THINNEST:
        warn(
            f"part: the cells are too coarse for members of about {cells * domain.cell_size:.2g}, "
            "which is all that the limits ask for. The part will be heavier than it need be. Take "
            f"cells of {cells * domain.cell_size / THINNEST:.2g} or less"
        )


def _least_share(analysis: Analysis) -> float:
    """Roughly: each response of the solid design space, as if it grew as the material shrinks."""
    solid, samples = _as_physical(np.ones(analysis.cells.size)), _samples(analysis.scenarios)
    responses, shares = analysis.responses(solid, samples), [0.0]
    for goal in analysis.goals.limits:
        if goal.sign < 0 or (response := analysis.response_of(goal)) is None:
            continue
        values = responses[:, goal.column] - goal.origin
        if response.stress_cells(analysis.domain) is not None:  # its peaks will be designed away
            stress = von_mises(analysis.equations, solid, samples[values.argmax()])
            values = values if stress is None else stress.mean(keepdims=True)
        shares.append(np.max(values) / goal.size)
    return max(shares)


def _check_nominal_loads(analysis: Analysis) -> None:
    try:
        check_loads(analysis.model.forms, [analysis.equations.case(None)])
    except InputError as error:
        raise InputError(
            f"{error} in the nominal scenario, which deterministic optimizes for. Set `nominal`"
        ) from None


def _warn_of_loads_on_voids(analysis: Analysis, void: Mask) -> None:
    domain = analysis.domain
    cells = domain.nodal_sum(analysis.cells.to_mesh(np.where(void, 0.0, 1)))
    carried = cells[: domain.owned_nodes] > 0
    if domain.count(analysis.equations.loaded & ~carried):
        warn(
            "a load acts where all cells are passive voids, so that no design can carry it. Move "
            "the load, or shrink the void"
        )


def _check_mirror_image(analysis: Analysis, axis: int) -> None:
    """Mirroring both the design and the scenario must keep the responses.

    That tests supports, loads and forms at once. Holes are left out, since cells round them.
    """
    domain, scenarios, model = analysis.domain, analysis.scenarios, analysis.model
    places, task = _places(domain.centres, domain), Task(smooth=True)
    images = np.where(np.arange(domain.dim) == axis, 1 - places, places)
    samples = _samples(scenarios)
    for factor in scenarios.factors:
        samples[:, factor.columns] *= not factor.scenarios.endless  # a field's image has no seed

    def responses(at: Array, rows: Array) -> Array:
        loadings = map(analysis.equations.loading, rows)
        solved = (model.solve(_lopsided(at), PENALTY, [each], task) for each in loadings)
        return np.concatenate([analysis.rows(next(each).values, task) for each in solved])

    here, there = responses(places, samples), responses(images, scenarios.mirror(samples, axis))
    analysis.equations.check_residuals()
    same = np.all(np.abs(here - there) <= MIRROR_TOLERANCE * np.abs(here).max(axis=0))
    if not parallel.everywhere(analysis.comm, same):
        balanced = _supports_are_balanced(analysis, axis)
        culprit = "loads, responses or forms" if balanced else "supports"
        raise InputError(
            f"symmetry: the {culprit} are not symmetric in {checks.AXES[axis]}, so a sample cannot "
            "stand for its mirror image. A mirrored load must equal plus or minus itself. Remove "
            "the symmetry, or set distance = false"
        )


def _check_responses(analysis: Analysis, scenarios: ScenarioSpace) -> None:
    """Each must depend on the design, and suit its risk. A plain compliance always does."""
    forms, samples = analysis.model.forms, _samples(scenarios)
    if forms.is_compliance:
        return
    goals = [goal for goal in analysis.goals.all if goal.column != VOLUME]
    density = _lopsided(_places(analysis.cells.centres, analysis.domain))
    responses, gradients = analysis.solve(_as_physical(density), samples)
    sizes = parallel.reduce(analysis.comm, np.abs(gradients).sum(axis=(0, 2)))
    flat = sizes <= FLAT * np.abs(responses).sum(axis=0)
    for goal in goals:
        if all(flat[other.column] for other in goals if other.asker == goal.asker):
            cause = getattr(analysis.response_of(goal), "without_a_value", "") or (
                f"the {goal.name} is {responses[0, goal.column]:g} whatever the design, so there "
                "is nothing to optimize. Check that it is measured where the loads move the state"
            )
            raise InputError(f"{goal.asker}: {cause}")
    if forms.is_work and not forms.space.homogeneous:
        # The work falls as the part gets better, towards what the supports' values give.
        responses = analysis.responses(_as_physical(np.ones_like(density)), samples)
    for goal in goals:
        column = responses[:, goal.column]
        if column.max() < 0 or (forms.is_work and column.min() < 0):
            _check_risk(goal, responses)


def _check_risk(goal: Goal, responses: Array) -> None:
    try:
        goal.value(responses, np.full(len(responses), 1 / len(responses)))
    except RunError as error:
        raise InputError(f"{goal.asker}: {error}") from None


def _samples(scenarios: ScenarioSpace) -> Array:
    if not scenarios.factors:
        return scenarios.points
    return scenarios.at(halton(len(scenarios.names), 0, PROBES, seed=0), evenly=True)


def _places(points: Array, domain: Domain) -> Array:
    """From 0 to 1 along each axis."""
    return (points - domain.lower) / (domain.upper - domain.lower)


def _lopsided(places: Array) -> Array:
    """A density with no symmetry."""
    return 0.65 + 0.35 * np.sin(0.3 + places @ [4.0, 3.1, 2.3][: places.shape[1]])


def _as_physical(density: Array) -> PhysicalDensity:
    return PhysicalDensity(density, Projection(1, 0.5), PENALTY)


def _supports_are_balanced(analysis: Analysis, axis: int) -> bool:
    """Whether the odd moments of the held nodes about the middle vanish."""
    domain = analysis.domain
    offsets = 2 * _places(domain.nodes[: domain.owned_nodes], domain)[:, axis] - 1
    held = analysis.model.space.fields.at_nodes(np.where(analysis.model.space.free, 0.0, 1))
    count, *moments = parallel.reduce(domain.comm, [offsets**k @ held for k in (0, 1, 3)])
    return bool(np.abs(moments).max() <= 1e-6 * count.max())
