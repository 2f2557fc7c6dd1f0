"""A problem built on a communicator: it answers what a design does in given scenarios."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from types import TracebackType
from typing import Self

import numpy as np
from mpi4py import MPI

from ..common import checks, parallel
from ..common.arrays import Array, Mask
from ..common.errors import InputError, RunError
from ..design.parametrization import Material
from ..domain.case import Case
from ..domain.cells import Cells
from ..domain.domain import Domain
from ..domain.groups import Groups
from ..physics.boundary import Boundary
from ..problem import Problem, mesh_source, preset_of, shares_one_matrix, with_aligned_holes
from ..responses.stress import VonMises, relaxed
from ..solvers.base import Accuracy
from ..solvers.choose import build_model
from ..solvers.model import Mixture, Superposed, Task, values_of
from ..solvers.space import StateSpace
from ..superposition.span import Span
from ..uncertainty.space import ScenarioSpace
from .goals import Goals
from .joints import warn_of_joints
from .well_posed import check_loads, check_supports, warn_of_the_deck, warn_of_unknown_names

CASES_AT_ONCE = 32
RARE, MOST_POSITIONS = 1e-6, 1000


class Analysis:
    """Collective over ``comm``. A ``with`` block, or `close`, frees its PETSc objects.

    Attributes:
        moves: Whether the state is a displacement.
        weakens: Whether scenarios take material away, as damage does.
        span: The few vectors that the random loads are made of, if there are such.
    """

    def __init__(self, problem: Problem, comm: MPI.Intracomm, groups: int) -> None:
        problem = with_aligned_holes(problem, preset_of(problem).align)
        self.problem, self.comm = problem, comm
        self.groups = Groups(comm, groups)
        self.domain = domain = Domain(mesh_source(problem), self.groups)
        self.cells = Cells(domain)
        warn_of_joints(domain)
        warn_of_the_deck(problem, comm)

        self._components = problem.physics.components(domain.dim)
        self.moves = self._components == domain.dim
        thickness = (domain.dim == 2 and problem.physics.stated_thickness) or 1.0
        self.boundary = boundary = Boundary(
            problem.supports, problem.springs, problem.loads, domain, self._components, thickness
        )
        symmetry = problem.symmetry
        axes = symmetry.axes(domain.dim) if symmetry and symmetry.distance else []
        self.scenarios = ScenarioSpace.of(problem.uncertainties, domain, axes)
        self.scenarios.check_cases(boundary.forces)
        self.selections = boundary.selections | self.scenarios.selections()

        self.goals = Goals(problem, boundary.load_cases)
        space = StateSpace(
            domain, boundary.fixed, boundary.values, boundary.springs, boundary.load_cases
        )
        solver, options = problem.method.solver, problem.method.petsc_options
        self.model = build_model(
            problem.physics, self.goals.responses, space, self.case(None), solver, options
        )
        cases = [self.case(sample) for sample in self.scenarios.few()]
        self.model.check_on(cases)
        self.scenarios.warn_of_idle_ones(boundary.forces)
        check_supports(space, self.model.forms, cases)
        warn_of_unknown_names(cases)
        self.loaded = check_loads(self.model, cases)
        self.scenarios.check(self.loaded)
        self.weakens = domain.count(np.array([np.any(case.loss) for case in cases])) > 0
        self.span = Span.of(self.scenarios, boundary.forces, self.model.forms)
        # Another matrix's state is a poor start, and would make a run depend on its groups.
        self.warm = groups == 1 and (problem.method.deterministic or shares_one_matrix(problem))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        if error is None:  # after an error on one rank alone, a collective call would hang
            self.close()

    @property
    def whole(self) -> "Analysis":
        """The one whose samples have all uncertainties. `Integrated` leaves out the loads."""
        return self

    def close(self) -> None:
        self.groups.close()

    def case(self, sample: Array | None) -> Case:
        """The case of a sample. One without columns, like None, means the nominal case."""
        case = Case(self.domain, list(self.boundary.forces))
        if sample is None or not len(sample):
            self.scenarios.apply_nominal(case)
        else:
            self.scenarios.apply(sample, case)
        for force in case.forces[len(self.boundary.forces) :]:
            checks.items("uncertainty: force", force.vector, [self._components])
        return case

    def responses(self, material: Material, samples: Array, rough: Accuracy | None = None) -> Array:
        """A row per sample, with the goals' columns."""
        return self.answer(material, samples, Task(rough=rough))[0]

    def solve(
        self, material: Material, samples: Array, rough: Accuracy | None = None
    ) -> tuple[Array, list[Array]]:
        """Also each sample's gradients, a row per column, by this rank's filtered design."""
        return self.answer(material, samples, Task(True, rough, material.sharpness))

    def answer(self, material: Material, samples: Array, task: Task) -> tuple[Array, list[Array]]:
        with self.groups.failing_together():
            share = samples[self.groups.share(len(samples), self.groups.index)]
            own, gradients = self._solve(self.on_mesh(material), share, task)
        for row, gradient in zip(own, gradients, strict=False):
            row[~np.isfinite(gradient).all(axis=1)] = np.nan
        responses = self._all_responses(samples, own)
        return responses, self._all_gradients(samples, gradients) if task.gradient else []

    def von_mises(self, material: Material, sample: Array | None) -> Array | None:
        """As in `Stress`, for every cell and the worst load case. None without a stress."""
        if self._von_mises is None:
            return None
        case = self.case(sample)
        density = perturbed(self.on_mesh(material), case)[0]
        largest = self.solid_stresses(density, material.penalty, case).max(axis=0)
        largest *= relaxed(density, self.problem.physics.contrast)[0]
        return parallel.concatenate(self.comm, self.cells.from_meshes(largest)[0])

    def solid_stresses(self, density: Array, penalty: float, case: Case) -> Array:
        """For each load case, what the strains on this rank's mesh would cause in a solid."""
        assert self._von_mises is not None
        forms, found = self.model.forms, []
        for state in self.model.state(density, penalty, case):
            forms.prepare(density, penalty, case)
            forms.state.x.array[:] = forms.space.local(state)
            found.append(self._von_mises.in_solid()[0])
        return np.array(found)

    @cached_property
    def ever_loaded(self) -> Mask:
        """The owned nodes with a force, also at each position that is not all but impossible."""
        loaded, space = self.loaded.copy(), self.model.forms.space
        for factor in (each for each in self.scenarios.factors if each.uncertainty.own_loads()):
            points = factor.scenarios.points[factor.scenarios.probabilities > RARE]
            for point in points[:: 1 + len(points) // MOST_POSITIONS]:
                factor.apply(point, case := Case(self.domain, list(self.boundary.forces)))
                forced = space.forces(case).any(axis=0) & space.free
                loaded |= forced.reshape(-1, space.width).any(axis=1)
        return loaded

    @cached_property
    def _von_mises(self) -> VonMises | None:
        return VonMises.of(self.model.forms.site)

    def nominal_states(self, material: Material) -> list[Array]:
        """On rank 0, the nominal state of each load case, with a row per node of the mesh."""
        case, on_mesh, space = self.case(None), self.on_mesh(material), self.model.forms.space
        if self.groups.index > 0:
            return []
        states = self.model.state(perturbed(on_mesh, case)[0], material.penalty, case)
        return [self.domain.gather_nodes(state.reshape(-1, space.width)) for state in states]

    def on_mesh(self, material: Material) -> Material:
        return replace(material, filtered=self.cells.to_mesh(material.filtered))

    def factorizations(self) -> int:
        leader = self.domain.comm.rank == 0
        return round(parallel.total(self.comm, self.model.factorizations * leader))

    def check_residuals(self) -> None:
        """Fail on all ranks if any group's guard has seen a state that misses the equation."""
        if excess := float(parallel.reduce(self.comm, self.model.guard.excess, MPI.MAX)):
            fault = (
                f"a state does not solve its equation: the residual is {excess:.2g} of the loads"
            )
            if self.problem.method.petsc_options:
                raise InputError(f"{fault}. Make petsc_options stricter, or leave them out")
            raise RunError(
                f"{fault}. The matrix may be singular, or nearly so: look for parts that can "
                "move freely, and try a larger contrast or solver = 'direct'"
            )

    def superpose(
        self, material: Material, case: Case, mixtures: Sequence[Mixture], task: Task
    ) -> tuple[list[list[Superposed]], Array]:
        """As the model does, for a material on the mesh. Also the slope of the density."""
        density, slope = self._prepare(material, case, task)
        return self.model.superpose(density, material.penalty, case, mixtures, task), slope

    def _solve(self, material: Material, samples: Array, task: Task) -> tuple[Array, list[Array]]:
        """The responses of this group's share of the samples, and their gradients on its mesh."""
        span = self.span
        if span is None or task.gradient or not samples.size:
            return self._solve_plainly(material, samples, task)
        cuts = 1 + np.flatnonzero(np.diff(samples[:, span.of_others], axis=0).any(axis=1))
        if len(samples) * len(span.bases) <= (1 + len(cuts)) * span.size:  # no solve is saved
            return self._solve_plainly(material, samples, task)
        responses = []
        for run in np.split(samples, cuts):
            case, amounts = span.case(run[0]), span.amounts(run[:, span.of_loads])
            if case is None or not span.holds(amounts):
                responses.append(self._solve_plainly(material, run, task)[0])
                continue
            mixtures = span.mixtures(amounts)
            found = self.superpose(material, case, mixtures, task)[0]
            responses.append(self.goals.row(values_of(found)).T)
        return np.concatenate(responses), []

    def _solve_plainly(
        self, material: Material, samples: Array, task: Task
    ) -> tuple[Array, list[Array]]:
        responses: list[Array] = []
        gradients: list[Array] = []
        for cases in self._runs_of_one_material(samples):
            density, slope = self._prepare(material, cases[0], task)
            values, by_density = self.model.solve(density, material.penalty, cases, task)
            responses += map(self.goals.row, values)
            gradients += (slope * self.goals.row(rows) for rows in by_density)
        return np.reshape(responses, (len(samples), len(self.goals.columns))), gradients

    def _prepare(self, material: Material, case: Case, task: Task) -> tuple[Array, Array]:
        if (task.gradient or task.rough) and not self.warm:
            self.model.starts = None
        return perturbed(material, case)

    def _all_responses(self, samples: Array, own: Array) -> Array:
        """From every group's own. A NaN on any rank is an error on all."""
        responses = np.zeros((len(samples), own.shape[1]))
        is_leader = self.domain.comm.rank == 0
        responses[self.groups.share(len(samples), self.groups.index)] = own * is_leader
        responses = parallel.reduce(self.comm, responses)
        self.check_residuals()
        if not np.isfinite(responses).all():
            sample = samples[np.isfinite(responses).all(axis=1).argmin()]
            raise RunError(
                "the response or its gradient is not finite in the scenario "
                f"{dict(zip(self.scenarios.names, sample.tolist(), strict=False)) or 'nominal'}"
            )
        return responses

    def _all_gradients(self, samples: Array, own: list[Array]) -> list[Array]:
        """On this rank's block. In each turn, every group sends one gradient from its mesh."""
        shares = [self.groups.share(len(samples), group) for group in range(self.groups.count)]
        columns = len(self.goals.columns)
        # An array each, so that evicting a sample frees its memory
        gradients = [np.empty((columns, self.cells.size)) for _ in samples]
        for turn, column in np.ndindex(max(map(len, shares)), columns):
            padding = self.domain.volumes  # from a group that has no sample left
            rows = self.cells.from_meshes(own[turn][column] if turn < len(own) else padding)
            for share, row in zip(shares, rows, strict=True):
                if turn < len(share):
                    gradients[share[turn]][column] = row
        return gradients

    def _runs_of_one_material(self, samples: Array) -> Iterator[list[Case]]:
        for start in range(0, len(samples), CASES_AT_ONCE):
            cases = [self.case(sample) for sample in samples[start : start + CASES_AT_ONCE]]
            changes = [not a.has_material_of(b) for a, b in pairwise(cases)]
            cuts = 1 + np.flatnonzero(parallel.reduce(self.domain.comm, changes) if changes else [])
            for first, end in zip([0, *cuts], [*cuts, len(cases)], strict=True):
                yield cases[first:end]


def perturbed(material: Material, case: Case) -> tuple[Array, Array]:
    """The case's density, and its derivative with respect to the filtered design."""
    if np.any(case.threshold_shift) and not material.projection.beta:
        raise InputError("etching moves the projection's threshold, and this design has none")
    projection = material.projection.shifted(case.threshold_shift)
    density = projection(material.filtered) - case.loss
    # Where a loss has taken everything, more material changes nothing.
    responsive = (density > 0) | (case.loss == 0)
    return np.maximum(0, density), projection.slope(material.filtered) * responsive
