"""Decides whether condensation beats plain solves for an exact evaluation, and runs it."""

import math

import numpy as np

from ..common import parallel
from ..common.arrays import Array
from ..common.errors import warn
from ..design.parametrization import Material
from ..domain.case import Case
from ..solvers.compliance import ComplianceModel
from ..solvers.condensation import Condensation
from ..uncertainty.factor import Factor, Holes
from .analysis import Analysis

# Each rank holds the whole mesh's cell matrices, dense fronts and every load.
MOST_CELL_ENTRIES = 40_000_000
MOST_FRONT = 5000
MOST_LOAD_ENTRIES = 40_000_000
AGREEMENT = 1e-4  # with a plain solve


def damage_sweep(analysis: Analysis, material: Material, force: bool = False) -> Array | None:
    """Every scenario's response, or None where the sweep does not apply or would be slower."""
    model, factors = analysis.model, analysis.scenarios.factors
    offered = [factor.holes(analysis.domain) for factor in factors]
    found = [(place, holes) for place, holes in enumerate(offered) if holes is not None]
    if not isinstance(model, ComplianceModel) or len(found) != 1:
        return None
    ((place, holes),) = found
    if (loads := _loads(analysis, place, holes)) is None:
        return None
    basis, coordinates = _compress(loads)
    others = analysis.scenarios.count // len(holes.lower)
    if not (force or _pays(analysis, holes, len(basis), basis.shape[1], others)):
        return None
    if not _are_as_applied(analysis, factors[place], holes):
        return None

    works = _own_works(analysis, model, material, holes, basis)
    responses = np.einsum("hil,il->hl", works @ coordinates, coordinates)
    responses = responses.reshape(len(works), others, len(model.space.load_cases)).sum(axis=2)
    responses = parallel.concatenate(analysis.comm, responses)
    shape = [len(factor.scenarios) for factor in factors]
    responses = np.moveaxis(responses.reshape(shape.pop(place), *shape), 0, place).ravel()
    return responses if _agrees_with_plain_solves(analysis, material, responses) else None


def _loads(analysis: Analysis, place: int, holes: Holes) -> Array | None:
    """A column for each load case in each scenario of the other uncertainties.

    None if they are too many, or if more than the hole changes the material.
    """
    domain, space, scenarios = analysis.domain, analysis.model.space, analysis.scenarios
    others = scenarios.count // len(holes.lower)
    if others * len(space.load_cases) * parallel.total(domain.comm, space.size) > MOST_LOAD_ENTRIES:
        return None
    first_hole = holes.case(0, domain)
    points = scenarios.enumerate()[0].reshape(*(len(f.scenarios) for f in scenarios.factors), -1)
    loads, plain = [], True
    for case in map(analysis.case, points.take(0, axis=place).reshape(others, -1)):
        plain &= case.has_material_of(first_hole)
        loads.append(analysis.model.loads(case))
    if not parallel.everywhere(analysis.comm, plain):
        return None
    return parallel.concatenate(domain.comm, np.concatenate(loads).T)


def _are_as_applied(analysis: Analysis, factor: Factor, holes: Holes) -> bool:
    """Whether each scenario makes its hole, and changes nothing else."""
    domain, groups, same = analysis.domain, analysis.groups, True
    for index in groups.share(len(holes.lower), groups.index):
        factor.apply(factor.scenarios.points[index], case := Case(domain, []))
        same &= not (case.forces or case.transforms or case.parameters)
        same &= case.has_material_of(holes.case(index, domain))
    if not (same := parallel.everywhere(analysis.comm, same)):
        warn(
            f"{type(factor.uncertainty).__name__}.as_holes does not restate its apply, so each "
            "hole is solved on its own"
        )
    return same


def _own_works(
    analysis: Analysis, model: ComplianceModel, material: Material, holes: Holes, loads: Array
) -> Array:
    """Fᵀ K⁻¹ F for this rank's share of the holes."""
    domain, space, matrices = analysis.domain, model.space, model.cells.matrices
    density = analysis.on_mesh(material).density
    parts = (
        np.broadcast_to(matrices, (len(density), *matrices.shape[1:])),
        np.where(space.fixed, -1, space.numbers())[space.dofs_of(model.cells.corners)],
        domain.centres,
        model.simp(density, material.penalty)[0],
        model.simp(np.maximum(0, density - holes.severity), material.penalty)[0],
    )
    matrices, dofs, centres, intact, damaged = (parallel.concatenate(domain.comm, p) for p in parts)
    own = np.array_split(np.arange(len(holes.lower)), analysis.comm.size)[analysis.comm.rank]
    condensation = Condensation(matrices, dofs, centres, loads, intact, damaged)
    return condensation.sweep(holes.lower[own], holes.upper[own])


def _agrees_with_plain_solves(analysis: Analysis, material: Material, responses: Array) -> bool:
    """In a typical scenario: where a hole cuts off a load, rounding takes many digits."""
    typical = np.argsort(responses)[[len(responses) // 2]]
    plain = analysis.responses(material, analysis.scenarios.enumerate()[0][typical])
    if np.allclose(responses[typical], plain, AGREEMENT, 0):
        return True
    warn("the damage sweep disagrees with a plain solve, so each hole is solved on its own")
    return False


def _compress(loads: Array) -> tuple[Array, Array]:
    """Few columns that span the loads, and each load's coordinates: 100 directions need two."""
    rows = loads.any(axis=1)
    vectors, values, _ = np.linalg.svd(loads[rows], full_matrices=False)
    basis = np.zeros((len(loads), np.count_nonzero(values > 1e-13 * values[0])))
    basis[rows] = vectors[:, : basis.shape[1]]
    return basis, basis[rows].T @ loads[rows]


def _pays(analysis: Analysis, holes: Holes, unknowns: int, loads: int, others: int) -> bool:
    """Compares rough costs in seconds on one core. Only their ratio matters."""
    domain, space = analysis.domain, analysis.model.space
    dim, nodes, count = domain.dim, unknowns / space.width, len(holes.lower)
    spacing = domain.cell_size * (domain.cell_count / nodes) ** (1 / dim)

    def surface(sides: Array) -> float:
        """The unknowns on the faces of a box."""
        counts = sides / spacing + 1
        return float(2 * space.width * (counts.prod() / counts).sum())

    front = 2 * surface((holes.upper - holes.lower).max(axis=0)) + loads
    widest = surface(domain.upper - domain.lower) / 2 + front
    if (
        widest > MOST_FRONT
        or space.cell_entries > MOST_CELL_ENTRIES
        or count * loads**2 > MOST_LOAD_ENTRIES
    ):
        return False
    per_hole = 3e-4 + 6e-9 * front**2 + 2e-11 * front**3
    start = (1 + math.log2(count)) * (6e-6 * domain.cell_count + 1e-11 * widest**3)
    flops = 25 * space.width * unknowns**1.5 if dim == 2 else 4 * space.width * unknowns**2
    per_solve = 4e-4 + 8e-7 * unknowns + flops / 2e10 + others * (1e-4 + 1.5e-7 * unknowns)
    return bool(start + count * per_hole < count * per_solve)
