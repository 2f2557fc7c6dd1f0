"""A problem's state equation on one mesh, in any of its scenarios."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..boundary.boundary import Boundary
from ..boundary.lumped import Lumped
from ..common import checks, parallel
from ..common.arrays import Array, Mask
from ..common.errors import InputError, RunError, naming
from ..design.parametrization import PhysicalDensity
from ..domain.case import Case
from ..domain.cells import Cells
from ..domain.domain import Domain
from ..domain.groups import Groups
from ..domain.meshes.base import MeshSource
from ..physics.base import depth_of, mass_density_of
from ..physics.fields import field_space, needs_of, states_elements
from ..problem import (
    Problem,
    mesh_source,
    mounting_of,
    shares_one_matrix,
    with_deck_points,
    with_degree,
)
from ..solvers.choose import choose_model
from ..solvers.forms import Forms
from ..solvers.model import Loading, Solved, Task
from ..solvers.morph import Morph
from ..solvers.space import ComplexSpace, StateSpace
from ..superposition.history import History
from ..superposition.span import Span
from ..uncertainty.space import ScenarioSpace
from . import well_posed
from .clearance import near_singularities, warn_of_half_models
from .goals import Goals
from .joints import warn_of_joints

LOADS_AT_ONCE = 32  # per load case
RARE, MOST_POSITIONS = 1e-6, 1000


class Fit(NamedTuple):
    """How a mesh that fits a solid stands to the problem's own.

    Attributes:
        space: The volume of the design space.
        tolerance: How far its nodes may miss a region that they are meant to lie in.
        clearance: How far from a singularity a stress does not count.
        bodies: The regions whose loads are spread by volume.
        movable: Whether its nodes are to move, by the forms' ``morph``.
    """

    space: float
    tolerance: float
    clearance: float
    bodies: frozenset[str] = frozenset()
    movable: bool = False


class Equations:
    """The mesh, supports, loads, scenarios and forms of a problem, built and checked.

    Each group of ranks builds its own copy, and all groups must do so together.

    Args:
        frozen: The scenarios of the same problem on another mesh. By default it lists its own.
        fit: If the mesh is that of a solid within the design space.

    Attributes:
        cells: The way between this mesh and the layout of the design.
        fill: The share of the design space that the mesh fills.
        moves: Whether the state is a displacement.
        weakens: Whether scenarios take material away, as damage does.
        loaded: The owned nodes with a force, in some of the scenarios, a mass or a point.
        solid_mass: That of the whole design space, if the physics has a density.
        span: The few vectors that the random loads are made of, if there are such.
        histories: Those of the responses that have one, by their numbers.
        warm: Whether an iterative solver may start from the last iteration's states.
    """

    def __init__(
        self,
        problem: Problem,
        groups: Groups,
        frozen: ScenarioSpace | None = None,
        fit: Fit | None = None,
    ) -> None:
        self.problem = problem = with_deck_points(problem, groups.world)
        self.groups = groups
        physics, method = problem.physics, problem.method
        source, degree = mesh_source(problem), physics.degree
        if states_elements(physics):
            degree = needs_of(physics, source.extent(groups.comm).cell_type)[0]
        tolerance = fit.tolerance if fit else 0
        self.domain = domain = Domain(source, groups, degree, tolerance, physics.volume_weight)
        self.cells = Cells(domain)
        volume = domain.comm.allreduce(domain.volumes.sum())
        self.fill = volume / fit.space if fit else 1.0
        if fit is None:
            warn_of_joints(domain)
        else:
            domain.finder.bodies = fit.bodies
        well_posed.warn_of_the_deck(problem, groups.world)

        fields = field_space(physics, domain)
        self.moves = fields.displacement() is not None
        thickness = depth_of(physics, domain.dim)
        density = mass_density_of(physics)
        self.solid_mass = density and density * thickness * volume / self.fill
        self.boundary = boundary = Boundary(mounting_of(problem), fields, thickness)
        self.scenarios = self._own_scenarios() if frozen is None else frozen.on(domain)
        self.scenarios.check_cases(boundary.forces)
        self.selections = boundary.selections | self.scenarios.selections()

        nominal, plain = self.case(None), boundary.supports.plain
        self.goals = Goals(problem, boundary.load_cases, plain, self.solid_mass)
        physics.check_case(nominal)
        none = Lumped.on_nodes(np.zeros(fields.size))
        springs, masses = (sum(own.values(), none) for own in (boundary.springs, boundary.masses))
        held = boundary.constraints, springs, boundary.load_cases
        space = real = StateSpace(fields, *held, masses if boundary.masses else None)
        if physics.complex_state:
            space = ComplexSpace(real)
        singular = near_singularities(problem, domain, fit.clearance) if fit else None
        morph = Morph(domain) if fit and fit.movable else None
        forms = Forms(
            physics, self.goals.responses, space, nominal, singular, morph, boundary.points
        )
        cases = [*map(self.case, self.scenarios.few())]
        self.weakens = domain.count(np.array([np.any(case.loss) for case in cases])) > 0
        self.model = choose_model(forms, method.solver, method.petsc_options, self.weakens)

        self.model.backend.check_on(cases)
        self.scenarios.warn_of_idle_ones(boundary.forces)
        well_posed.check_supports(real, forms, cases, boundary.supports.sliding)
        well_posed.warn_of_idle_settings(problem)
        if fit is None and any(response.further_solves for response in forms.responses):
            warn_of_half_models(problem, domain)
        well_posed.warn_of_unknown_names(cases)
        self.loaded = well_posed.check_loads(forms, cases)
        self.scenarios.check(self.loaded)
        self.loaded |= real.nodes_with(masses.nodal.diagonal() > 0)
        for point in boundary.points.values():
            self.loaded[point.nodes] = True
        self.span = Span.of(self.scenarios, boundary.forces, forms)
        self.model.backend.keeps_states |= self.span is not None and not self.span.is_exact
        self.histories: dict[int, History] = {}
        for number, (asker, response) in enumerate(self.goals.responses.items()):
            if response is not None and (table := response.load_history()) is not None:
                with naming(asker):
                    self.histories[number] = History(table, self.scenarios, boundary.forces, forms)
        # Another matrix's state is a poor start, and would make a run depend on its groups.
        self.warm = groups.count == 1 and (method.deterministic or shares_one_matrix(problem))

    def on(
        self, mesh: MeshSource, groups: Groups | None = None, fit: Fit | None = None
    ) -> "Equations":
        """The same on another mesh, with the same scenarios: the same holes, fields and loads."""
        problem = replace(self.problem, mesh=mesh)  # type: ignore[arg-type]
        problem = with_degree(problem, 2) if fit else problem
        return Equations(problem, groups or self.groups, self.scenarios, fit)

    def case(self, sample: Array | None) -> Case:
        """The case of a sample. One without columns, like None, means the nominal case."""
        case = Case(self.domain, list(self.boundary.forces))
        if sample is None or not len(sample):
            self.scenarios.apply_nominal(case)
        else:
            self.scenarios.apply(sample, case)
        for force in case.forces[len(self.boundary.forces) :]:
            width = self.boundary.loaded_field(None).width
            checks.items("uncertainty: force", force.vector, [width])
        return case

    def loading(self, sample: Array) -> Loading:
        """That of one sample."""
        return self.in_time(Loading.of(self.case(sample), self.model.space), sample[None])

    def in_time(self, loading: Loading, samples: Array, steering: bool = False) -> Loading:
        """The loading of these samples, with their histories."""
        histories = {n: own.superpositions(samples, steering) for n, own in self.histories.items()}
        return loading._replace(histories=histories)

    def few_cases(self) -> list[Case]:
        """The nominal one and some others, for checks."""
        return [*map(self.case, [None, *self.scenarios.few()])]

    def on_mesh(self, physical: PhysicalDensity) -> PhysicalDensity:
        """From the layout of the design to this rank's cells. The forms get its iteration."""
        self.model.forms.context.advance(*physical.progress)
        return replace(physical, filtered=self.cells.to_mesh(physical.filtered))

    def solve(
        self, physical: PhysicalDensity, loadings: Iterable[Loading], task: Task
    ) -> Iterator[tuple[Solved, Array]]:
        """For a design `on_mesh`: the responses, and the derivative of the scenario's density."""
        for batch in self._batches(loadings):
            if (task.gradient or task.rough) and not self.warm:
                self.model.backend.starts, self.model.modes = None, {}
            density, derivative = physical.in_scenario(batch[0].case)
            density.flags.writeable = False  # users' responses get it
            for solved in self.model.solve(density, physical.penalty, batch, task):
                yield solved, derivative

    def check_residuals(self) -> None:
        """Fail on all ranks if any group has seen a state that misses the equation."""
        own = self.model.residual_check.failure
        if size := float(parallel.reduce(self.groups.world, own, MPI.MAX)):
            fault = f"a state does not solve its equation: the residual is {size:.2g} of the loads"
            if self.problem.method.petsc_options:
                raise InputError(f"{fault}. Make petsc_options stricter, or leave them out")
            raise RunError(
                f"{fault}. The matrix may be singular, or nearly so: look for parts that can "
                "move freely, and try a larger contrast or solver = 'direct'"
            )

    def factorizations(self) -> int:
        """So far, in all groups."""
        own = self.model.backend.factorizations * (self.domain.comm.rank == 0)
        return round(parallel.total(self.groups.world, own))

    @cached_property
    def ever_loaded(self) -> Mask:
        """Like ``loaded``, but at each position that is not all but impossible."""
        loaded, space = self.loaded.copy(), self.model.space
        for factor in (each for each in self.scenarios.factors if each.uncertainty.own_loads()):
            points = factor.scenarios.points[factor.scenarios.probabilities > RARE]
            for point in points[:: 1 + len(points) // MOST_POSITIONS]:
                factor.apply(point, case := Case(self.domain, list(self.boundary.forces)))
                loaded |= space.nodes_with(space.forces(case).any(axis=0) & space.free)
        return loaded

    def _own_scenarios(self) -> ScenarioSpace:
        symmetry = self.problem.symmetry
        axes = symmetry.axes(self.domain.dim) if symmetry and symmetry.distance else []
        return ScenarioSpace.of(self.problem.uncertainties, self.domain, axes)

    def _batches(self, loadings: Iterable[Loading]) -> Iterator[list[Loading]]:
        """Runs of loadings that have the same matrix."""
        batch: list[Loading] = []
        most = LOADS_AT_ONCE * len(self.boundary.load_cases) * self.model.backend.shares_matrix
        for loading in loadings:
            if batch:
                fits = sum(each.size for each in (*batch, loading)) <= most
                same = fits and loading.case.has_material_of(batch[0].case)
                if not parallel.everywhere(self.domain.comm, same):
                    yield batch
                    batch = []
            batch.append(loading)
        yield from [batch] * bool(batch)
