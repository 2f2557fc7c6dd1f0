"""An exact evaluation under damage by condensation: whether it applies, its work, and the run."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from ..analysis.analysis import Analysis
from ..analysis.work import LEAST, Observer, direct_work, in_turns
from ..common import parallel
from ..common.arrays import Array, Indices
from ..common.errors import warn
from ..design.parametrization import PhysicalDensity
from ..domain.case import Case
from ..physics.context import is_material
from ..solvers.choose import MOST_CELL_ENTRIES
from ..solvers.model import Task
from ..uncertainty.factor import Holes
from .condensation import CELLS_AT_ONCE, Condensation

# Each rank holds the whole mesh's cell matrices, dense fronts and every load. The first have the
# limit of a single rank's solver, so that the choice of scenarios does not depend on the ranks.
MOST_FRONT = 5000
MOST_LOAD_ENTRIES = 40_000_000
AGREEMENT = 1e-4  # with a plain solve
TETHER = 1e-13  # of a cell matrix: a spring that holds loose pieces, where no void does


class Loads(NamedTuple):
    """Columns F that span them, and the way from Fᵀ K⁻¹ F to the responses under one hole."""

    basis: Array
    responses: Callable[[Array], Array]


class Sweep:
    """Over the holes of the uncertainty at ``place``, under the ``loads`` of all the others.

    Attributes:
        work: Counted as in `Work`, and infinite if the sweep would not fit.
    """

    def __init__(self, analysis: Analysis, place: int, holes: Holes, loads: Loads) -> None:
        self._analysis, self._place, self._holes = analysis, place, holes
        self._basis, self._responses = loads
        self.work = self._count_work()

    @classmethod
    def of(cls, analysis: Analysis) -> Self | None:
        """It needs cell matrices, the compliance alone, and one hole as all that changes them.

        The supports must be plain.
        """
        offered = [factor.holes(analysis.domain) for factor in analysis.scenarios.factors]
        holes = [(place, holes) for place, holes in enumerate(offered) if holes is not None]
        model = analysis.model
        if model.backend.cells is None or not model.forms.is_compliance or len(holes) != 1:
            return None
        if not model.space.is_plain:
            return None
        listed = not analysis.superpositions
        loads = _listed_loads(analysis, *holes[0]) if listed else _superposed_loads(analysis)
        return None if loads is None else cls(analysis, *holes[0], loads)

    def responses(
        self, physical: PhysicalDensity, wanted: Indices, observe: Observer, skip_void: bool = False
    ) -> Array | None:
        """Of the scenarios with these numbers. None, after a warning, if a check fails.

        With ``skip_void``, the void is left out, unless that shows in the worst scenario.
        """
        if not self._holes_are_as_applied:
            return None
        if skip_void:
            responses = self._swept(self._condensation(physical, void=False), wanted, observe)
            if self._agree_with_plain_solves(physical, wanted, responses, responses.argmax(axis=0)):
                return responses
        responses = self._swept(self._condensation(physical, void=True), wanted, observe)
        # In a typical scenario: where a hole cuts off a load, rounding takes many digits.
        typical = np.argsort(responses[:, 0])[[len(responses) // 2]]
        if self._agree_with_plain_solves(physical, wanted, responses, typical):
            return responses
        warn("the damage sweep disagrees with a plain solve, so each hole is solved on its own")
        return None

    def _swept(self, condensation: Condensation, wanted: Indices, observe: Observer) -> Array:
        analysis, holes, comm = self._analysis, self._holes, self._analysis.comm
        shape = [len(factor.scenarios) for factor in analysis.scenarios.factors]
        columns, done = len(analysis.goals.columns), 0
        needed = np.unique(np.unravel_index(wanted, shape)[self._place])
        table = np.zeros((len(holes.lower), math.prod(shape) // len(holes.lower), columns))
        for turn in in_turns(len(needed), comm.size, self.work):
            own = needed[np.array_split(turn, comm.size)[comm.rank]]
            works = condensation.sweep(holes.lower[own], holes.upper[own])
            rows = np.reshape([*map(self._responses, works)], (-1, *table[0].shape))
            table[needed[turn]] = parallel.concatenate(comm, rows)
            observe((done := done + len(turn)) * len(wanted) // len(needed), len(wanted))
        ordered = np.moveaxis(table.reshape(shape.pop(self._place), *shape, -1), 0, self._place)
        return np.asarray(ordered.reshape(-1, columns)[wanted])

    @cached_property
    def _holes_are_as_applied(self) -> bool:
        """Whether each scenario makes its hole, and changes nothing else."""
        analysis, domain, same = self._analysis, self._analysis.domain, True
        factor, groups = analysis.scenarios.factors[self._place], domain.groups
        stated = analysis.equations.boundary.forces
        for index in groups.share(len(factor.scenarios), groups.index):
            factor.apply(factor.scenarios.points[index], case := Case(domain, list(stated)))
            same &= case.has_loads(stated) and not case.parameters
            same &= case.has_material_of(self._holes.case(index, domain))
        if not (same := parallel.everywhere(groups.world, same)):
            warn(
                f"{type(factor.uncertainty).__name__}.as_holes does not restate its apply, so each "
                "hole is solved on its own"
            )
        return same

    def _condensation(self, physical: PhysicalDensity, void: bool) -> Condensation:
        domain, model = self._analysis.domain, self._analysis.model
        space, cells = model.space, model.backend.cells
        whole = partial(parallel.concatenate, domain.comm)
        assert cells is not None
        intact = self._analysis.equations.on_mesh(physical).density
        matrices = whole(np.broadcast_to(cells.matrices, (len(intact), *cells.matrices.shape[1:])))
        dofs = whole(np.where(space.fixed, -1, space.numbers())[space.dofs_of(cells.nodes)])
        is_loaded = np.isin(dofs, np.flatnonzero(self._basis.any(axis=1))).any(axis=1)

        def factors(density: Array) -> Array:
            simp = whole(model.forms.simp(density, physical.penalty, Case(domain, []))[0])
            material = whole(is_material(density, physical.penalty, model.forms.physics.contrast))
            return np.where(void | material | is_loaded, simp, 0)

        return Condensation(
            matrices,
            dofs,
            whole(domain.centres),
            self._basis,
            whole(space.springs) + (0 if void else TETHER * matrices.max()),
            factors(intact),
            factors(np.maximum(0, intact - self._holes.severity)),
            at_once=CELLS_AT_ONCE // domain.degree**domain.dim,
        )

    def _agree_with_plain_solves(
        self, physical: PhysicalDensity, wanted: Indices, responses: Array, rows: Indices
    ) -> bool:
        points = self._analysis.scenarios.enumerate()[0][wanted[rows]]
        plain = self._analysis.responses(physical, points)
        are_finite = bool(np.isfinite(responses).all())
        return are_finite and np.allclose(responses[rows], plain, AGREEMENT, 0)

    def _count_work(self) -> float:
        domain, space, holes = self._analysis.domain, self._analysis.model.space, self._holes
        (unknowns, loads), count = self._basis.shape, len(holes.lower)
        cells_per_node = domain.cell_count * space.width / unknowns
        spacing = domain.cell_size * cells_per_node ** (1 / domain.dim)

        def surface(sides: Array) -> float:
            """The unknowns on the faces of a box."""
            counts = sides / spacing + 1
            return float(2 * space.width * (counts.prod() / counts).sum())

        rim = surface((holes.upper - holes.lower).max(axis=0)) + loads / 2
        widest = surface(domain.upper - domain.lower) / 2 + 2 * rim
        too_large = space.cell_entries > MOST_CELL_ENTRIES or count * loads**2 > MOST_LOAD_ENTRIES
        if too_large or widest > MOST_FRONT:
            return math.inf
        # Each halving of the holes condenses the mesh once, and each hole eliminates its rim.
        return (1 + math.log2(count)) * direct_work(space)[0] + count * max(LEAST, rim**3 / 2)


def _superposed_loads(analysis: Analysis) -> Loads | None:
    """None if more than the hole is sampled, or if the forms load the part too."""
    if len(analysis.scenarios.factors) > 1 or analysis.model.forms.driven:
        return None
    superpositions, space = analysis.superpositions, analysis.model.space
    ends = np.cumsum([0, *(len(each.forces) for each in superpositions)])

    def responses(products: Array) -> Array:
        works = [
            np.vecdot(a, a @ products[first:end, first:end])[places]
            for (*_, a, places), (first, end) in zip(superpositions, pairwise(ends), strict=True)
        ]
        return analysis.rows(np.array([works] * len(analysis.goals.responses)), Task())

    forces = np.concatenate([space.reduce(each.forces) for each in superpositions])
    return Loads(parallel.concatenate(space.comm, forces.T), responses)


def _listed_loads(analysis: Analysis, place: int, holes: Holes) -> Loads | None:
    """None if they are too many, or if more than the hole changes the material."""
    domain, space, scenarios = analysis.domain, analysis.model.space, analysis.scenarios
    others = int(scenarios.count) // len(holes.lower)
    if others * len(space.load_cases) * space.unknowns > MOST_LOAD_ENTRIES:
        return None
    first_hole = holes.case(0, domain)
    points = scenarios.enumerate()[0].reshape(*(len(f.scenarios) for f in scenarios.factors), -1)
    loads, plain = [], True
    for case in map(analysis.equations.case, points.take(0, axis=place).reshape(others, -1)):
        plain &= case.has_material_of(first_hole)
        loads.append(analysis.model.forms.loads(case) * space.free)
    if not parallel.everywhere(analysis.comm, plain):
        return None
    basis, coordinates = _compress(parallel.concatenate(domain.comm, np.concatenate(loads).T))

    def responses(products: Array) -> Array:
        works = np.sum(coordinates * (products @ coordinates), axis=0).reshape(others, -1).T
        return analysis.rows(np.array([works] * len(analysis.goals.responses)), Task())

    return Loads(basis, responses)


def _compress(loads: Array) -> tuple[Array, Array]:
    """Few columns that span the loads, and each load's coordinates: 100 directions need two."""
    rows = loads.any(axis=1)
    vectors, values, _ = np.linalg.svd(loads[rows], full_matrices=False)
    basis = np.zeros((len(loads), np.count_nonzero(values > 1e-13 * values[0])))
    basis[rows] = vectors[:, : basis.shape[1]]
    return basis, basis[rows].T @ loads[rows]
