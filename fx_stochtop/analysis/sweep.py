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
from ..uncertainty.damage import Damage
from .analysis import Analysis

# Each rank holds the whole mesh's cell matrices, dense fronts and every load.
MOST_CELL_ENTRIES = 40_000_000
MOST_FRONT = 5000
MOST_LOAD_ENTRIES = 40_000_000
AGREEMENT = 1e-4  # with a plain solve


def damage_sweep(analysis: Analysis, material: Material, force: bool = False) -> Array | None:
    """Every scenario's response, or None where the sweep does not apply or would be slower."""
    model, domain, factors = analysis.model, analysis.domain, analysis.scenarios.factors
    holes = [f for f in factors if type(f.uncertainty).apply is Damage.apply]
    if not isinstance(model, ComplianceModel) or len(holes) != 1:
        return None
    damage, corners = holes[0].uncertainty, holes[0].scenarios.points
    assert isinstance(damage, Damage)
    shape, place = [len(f.scenarios) for f in factors], factors.index(holes[0])
    space, others = model.space, analysis.scenarios.count // len(corners)
    unknowns = round(parallel.total(domain.comm, space.size))
    if others * len(space.load_cases) * unknowns > MOST_LOAD_ENTRIES:
        return None

    points = analysis.scenarios.enumerate()[0].reshape(*shape, -1)
    loads, plain = [], True
    for sample in points.take(0, axis=place).reshape(others, -1):
        case, hole = analysis.case(sample), Case(domain, [])
        damage.apply(corners[0], hole)
        plain &= case.has_material_of(hole)
        loads.append(model.loads(case))
    if not parallel.everywhere(analysis.comm, plain):
        return None
    columns = parallel.concatenate(domain.comm, np.concatenate(loads).T)
    basis, coordinates = _compress(columns)
    if not (force or _pays(analysis, damage, corners, unknowns, basis.shape[1], others)):
        return None

    density = analysis.on_mesh(material).density
    matrices = model.stiffness.matrices
    parts = (
        np.broadcast_to(matrices, (len(density), *matrices.shape[1:])),
        model.stiffness.cell_dofs,
        domain.centres,
        model.simp(density, material.penalty)[0],
        model.simp(np.maximum(0, density - damage.severity), material.penalty)[0],
    )
    matrices, dofs, centres, intact, damaged = (parallel.concatenate(domain.comm, p) for p in parts)
    own = np.array_split(corners, analysis.comm.size)[analysis.comm.rank]
    works = Condensation(matrices, dofs, centres, basis, intact, damaged).sweep(
        *damage.bounds(own, domain)
    )
    responses = np.einsum("hil,il->hl", works @ coordinates, coordinates)
    responses = responses.reshape(len(own), others, len(space.load_cases)).sum(axis=2)
    responses = parallel.concatenate(analysis.comm, responses)
    responses = np.moveaxis(responses.reshape(shape.pop(place), *shape), 0, place).ravel()
    return responses if _agrees_with_plain_solves(analysis, material, responses) else None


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


def _pays(
    analysis: Analysis, damage: Damage, corners: Array, unknowns: int, loads: int, others: int
) -> bool:
    """Compares rough costs in seconds on one core. Only their ratio matters."""
    domain, space = analysis.domain, analysis.model.space
    dim, nodes = domain.dim, unknowns / space.width
    spacing = domain.cell_size * (domain.cell_count / nodes) ** (1 / dim)

    def surface(sides: Array) -> float:
        """The unknowns on the faces of a box."""
        counts = sides / spacing + 1
        return float(2 * space.width * (counts.prod() / counts).sum())

    front = 2 * surface(np.full(dim, damage.size)) + loads
    widest = surface(domain.upper - domain.lower) / 2 + front
    entries = domain.cell_count * space.cell_dofs.shape[1] ** 2
    if (
        widest > MOST_FRONT
        or entries > MOST_CELL_ENTRIES
        or len(corners) * loads**2 > MOST_LOAD_ENTRIES
    ):
        return False
    per_hole = 3e-4 + 6e-9 * front**2 + 2e-11 * front**3
    start = (1 + math.log2(len(corners))) * (6e-6 * domain.cell_count + 1e-11 * widest**3)
    flops = 25 * space.width * unknowns**1.5 if dim == 2 else 4 * space.width * unknowns**2
    per_solve = 4e-4 + 8e-7 * unknowns + flops / 2e10 + others * (1e-4 + 1.5e-7 * unknowns)
    return bool(start + len(corners) * per_hole < len(corners) * per_solve)
