"""An exact evaluation under damage by condensation: whether it applies, its work, and the run."""

import math
from functools import cached_property
from typing import Self

import numpy as np

from ..common import parallel
from ..common.arrays import Array, Indices
from ..common.errors import warn
from ..design.parametrization import Material
from ..domain.case import Case
from ..solvers.condensation import Condensation
from ..solvers.general import CellwiseModel
from ..uncertainty.factor import Holes
from .analysis import Analysis
from .work import Observer, in_turns

# Each rank holds the whole mesh's cell matrices, dense fronts and every load.
MOST_CELL_ENTRIES = 40_000_000
MOST_FRONT = 5000
MOST_LOAD_ENTRIES = 40_000_000
AGREEMENT = 1e-4  # with a plain solve


class Sweep:
    """Over the holes of the uncertainty at ``place``, with a column of ``loads`` per load case in
    each scenario of the others.

    Attributes:
        work: Counted as in `Work`, and infinite if the sweep would not fit.
    """

    def __init__(self, analysis: Analysis, place: int, holes: Holes, loads: Array) -> None:
        self._analysis, self._place, self._holes = analysis, place, holes
        self._basis, self._coordinates = _compress(loads)
        self.work = self._count_work()

    @classmethod
    def of(cls, analysis: Analysis) -> Self | None:
        offered = [factor.holes(analysis.domain) for factor in analysis.scenarios.factors]
        found = [(place, holes) for place, holes in enumerate(offered) if holes is not None]
        model = analysis.model
        if not (isinstance(model, CellwiseModel) and model.forms.is_compliance and len(found) == 1):
            return None
        loads = _loads(analysis, *found[0])
        return None if loads is None else cls(analysis, *found[0], loads)

    def responses(self, material: Material, wanted: Indices, observe: Observer) -> Array | None:
        """Of the scenarios with these numbers. None, after a warning, if a check fails."""
        if not self._holes_are_as_applied:
            return None
        analysis, holes, comm = self._analysis, self._holes, self._analysis.comm
        shape = [len(factor.scenarios) for factor in analysis.scenarios.factors]
        needed = np.unique(np.unravel_index(wanted, shape)[self._place])
        condensation, done = self._condensation(material), 0
        works = np.zeros((len(holes.lower), self._coordinates.shape[1]))
        for turn in in_turns(len(needed), comm.size, self.work):
            own = needed[np.array_split(turn, comm.size)[comm.rank]]
            products = condensation.sweep(holes.lower[own], holes.upper[own])
            found = np.einsum("hil,il->hl", products @ self._coordinates, self._coordinates)
            works[needed[turn]], done = parallel.concatenate(comm, found), done + len(turn)
            observe(done * len(wanted) // len(needed), len(wanted))
        ordered = np.moveaxis(works.reshape(shape.pop(self._place), *shape, -1), 0, self._place)
        by_load_case = ordered.reshape(analysis.scenarios.count, -1)[wanted].T
        responses = analysis.goals.row(np.array([by_load_case] * len(analysis.goals.responses))).T
        return responses if self._agrees_with_a_plain_solve(material, wanted, responses) else None

    @cached_property
    def _holes_are_as_applied(self) -> bool:
        """Whether each scenario makes its hole, and changes nothing else."""
        domain, groups, same = self._analysis.domain, self._analysis.groups, True
        factor = self._analysis.scenarios.factors[self._place]
        for index in groups.share(len(factor.scenarios), groups.index):
            factor.apply(factor.scenarios.points[index], case := Case(domain, []))
            same &= not (case.forces or case.transforms or case.parameters)
            same &= case.has_material_of(self._holes.case(index, domain))
        if not (same := parallel.everywhere(groups.world, same)):
            warn(
                f"{type(factor.uncertainty).__name__}.as_holes does not restate its apply, so each "
                "hole is solved on its own"
            )
        return same

    def _condensation(self, material: Material) -> Condensation:
        domain, model = self._analysis.domain, self._analysis.model
        assert isinstance(model, CellwiseModel)
        space, cells, density = model.space, model.cells, self._analysis.on_mesh(material).density
        parts = (
            np.broadcast_to(cells.matrices, (len(density), *cells.matrices.shape[1:])),
            np.where(space.fixed, -1, space.numbers())[space.dofs_of(cells.corners)],
            domain.centres,
            model.simp(density, material.penalty)[0],
            model.simp(np.maximum(0, density - self._holes.severity), material.penalty)[0],
        )
        matrices, dofs, centres, *factors = (parallel.concatenate(domain.comm, p) for p in parts)
        springs = parallel.concatenate(domain.comm, space.springs)
        return Condensation(matrices, dofs, centres, self._basis, springs, *factors)

    def _agrees_with_a_plain_solve(
        self, material: Material, wanted: Indices, responses: Array
    ) -> bool:
        """In a typical scenario: where a hole cuts off a load, rounding takes many digits."""
        analysis, typical = self._analysis, np.argsort(responses[:, 0])[[len(responses) // 2]]
        plain = analysis.responses(material, analysis.scenarios.enumerate()[0][wanted[typical]])
        if np.isfinite(responses).all() and np.allclose(responses[typical], plain, AGREEMENT, 0):
            return True
        warn("the damage sweep disagrees with a plain solve, so each hole is solved on its own")
        return False

    def _count_work(self) -> float:
        domain, space, holes = self._analysis.domain, self._analysis.model.space, self._holes
        (unknowns, loads), count = self._basis.shape, len(holes.lower)
        cells_per_node = domain.cell_count * space.width / unknowns
        spacing = domain.cell_size * cells_per_node ** (1 / domain.dim)

        def surface(sides: Array) -> float:
            """The unknowns on the faces of a box."""
            counts = sides / spacing + 1
            return float(2 * space.width * (counts.prod() / counts).sum())

        front = 2 * surface((holes.upper - holes.lower).max(axis=0)) + loads
        widest = surface(domain.upper - domain.lower) / 2 + front
        too_large = space.cell_entries > MOST_CELL_ENTRIES or count * loads**2 > MOST_LOAD_ENTRIES
        if too_large or widest > MOST_FRONT:
            return math.inf
        start = (1 + math.log2(count)) * (6e-6 * domain.cell_count + 1e-11 * widest**3)
        return start + count * (3e-4 + 6e-9 * front**2 + 2e-11 * front**3)


def _loads(analysis: Analysis, place: int, holes: Holes) -> Array | None:
    """None if they are too many, or if more than the hole changes the material."""
    domain, space, scenarios = analysis.domain, analysis.model.space, analysis.scenarios
    others = scenarios.count // len(holes.lower)
    if others * len(space.load_cases) * parallel.total(domain.comm, space.size) > MOST_LOAD_ENTRIES:
        return None
    first_hole = holes.case(0, domain)
    points = scenarios.enumerate()[0].reshape(*(len(f.scenarios) for f in scenarios.factors), -1)
    loads, plain = [], True
    for case in map(analysis.case, points.take(0, axis=place).reshape(others, -1)):
        plain &= case.has_material_of(first_hole)
        loads.append(analysis.model.forms.loads(case) * space.free)
    if not parallel.everywhere(analysis.comm, plain):
        return None
    return parallel.concatenate(domain.comm, np.concatenate(loads).T)


def _compress(loads: Array) -> tuple[Array, Array]:
    """Few columns that span the loads, and each load's coordinates: 100 directions need two."""
    rows = loads.any(axis=1)
    vectors, values, _ = np.linalg.svd(loads[rows], full_matrices=False)
    basis = np.zeros((len(loads), np.count_nonzero(values > 1e-13 * values[0])))
    basis[rows] = vectors[:, : basis.shape[1]]
    return basis, basis[rows].T @ loads[rows]
