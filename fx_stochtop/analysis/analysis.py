"""A problem built on a communicator: it answers what a design does in given scenarios."""

from collections.abc import Iterator
from itertools import pairwise
from types import TracebackType
from typing import Self

import numpy as np
from mpi4py import MPI

from ..common import checks, parallel
from ..common.arrays import Array
from ..common.errors import InputError, RunError
from ..design.parametrization import Material
from ..domain.case import Case
from ..domain.cells import Cells
from ..domain.domain import Domain
from ..domain.groups import Groups
from ..domain.selection import select_nodes
from ..physics.boundary import Boundary
from ..physics.harmonic import Harmonic
from ..problem import Problem, mesh_source
from ..solvers.choose import build_model
from ..solvers.linear import SolverSettings
from ..solvers.space import StateSpace
from ..uncertainty.damage import Damage
from ..uncertainty.load_position import LoadPosition
from ..uncertainty.scalar import LoadDirection
from ..uncertainty.space import ScenarioSpace
from .joints import warn_of_joints
from .well_posed import check_loads, check_supports

CASES_AT_ONCE = 32


class Analysis:
    """Collective over ``comm``. Use it in a ``with`` block, which frees its PETSc objects."""

    def __init__(self, problem: Problem, comm: MPI.Intracomm, groups: int) -> None:
        self.problem, self.comm = problem, comm
        self.groups = Groups(comm, groups)
        self.domain = domain = Domain(mesh_source(problem), self.groups)
        self.cells = Cells(domain)

        width = problem.physics.components(domain.dim)
        for number, uncertainty in enumerate(problem.uncertainties, 1):
            if isinstance(uncertainty, LoadPosition):
                checks.vector(f"uncertainty {number}: force", uncertainty.force, [width])
            if isinstance(uncertainty, LoadDirection) and width != domain.dim:
                raise InputError(
                    f"uncertainty {number}: the loads of this physics have no direction"
                )
        warn_of_joints(domain)
        self.boundary = boundary = Boundary(problem.supports, problem.loads, domain, width)
        named = dict.fromkeys(load.case for load in problem.loads if load.case is not None)
        space = StateSpace(domain, boundary.fixed, boundary.values, [*named] or [None])

        symmetry, axis = problem.symmetry, None
        if symmetry is not None and symmetry.distance:
            axis = checks.AXES.index(
                checks.choice("symmetry: the axis", symmetry.axis, checks.AXES[: domain.dim])
            )
        self.scenarios = ScenarioSpace(problem.uncertainties, domain, axis)
        self.selections = boundary.selections | {
            f"uncertainty {number}": select_nodes(uncertainty.where, domain)
            for number, uncertainty in enumerate(problem.uncertainties, 1)
            if isinstance(uncertainty, LoadPosition)
        }
        settings = SolverSettings(
            problem.method.solver == "iterative", problem.method.petsc_options
        )
        self.model = build_model(problem.physics, space, self.case(None), settings)
        check_supports(self.model, self.case(None))
        self.loaded = loaded = check_loads(self.model, map(self.case, self.scenarios.few()))
        for factor in self.scenarios.factors:
            if isinstance(factor.uncertainty, Damage):
                factor.uncertainty.warn_of_cuts(factor.scenarios.points, domain, loaded)
        self._space = space

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        if error is None:  # after an error on one rank alone, a collective call would hang
            self.groups.close()

    def case(self, sample: Array | None) -> Case:
        """The case of a sample. One without columns, like None, means the nominal case."""
        case = Case(self.domain, list(self.boundary.forces))
        if sample is None or not len(sample):
            self.scenarios.apply_nominal(case)
        else:
            self.scenarios.apply(sample, case)
        return case

    def responses(self, material: Material, samples: Array) -> Array:
        self.model.guard.arm()
        return self._solve(material, samples, gradient=False)[0]

    def solve(self, material: Material, samples: Array) -> tuple[Array, list[Array]]:
        """Each sample's response, and its gradient with respect to this rank's filtered design."""
        responses, own = self._solve(material, samples, gradient=True)
        shares = [self.groups.share(len(samples), group) for group in range(self.groups.count)]
        gradients: dict[int, Array] = {}
        for turn in range(max(map(len, shares))):
            padding = self.domain.volumes  # from a group that has no sample left
            rows = self.cells.from_meshes(own[turn] if turn < len(own) else padding)
            for share, row in zip(shares, rows, strict=True):
                if turn < len(share):
                    gradients[share[turn]] = row.copy()  # so that evicting it frees its memory
        return responses, [gradients[index] for index in range(len(samples))]

    def nominal_fields(self, material: Material) -> dict[str, Array]:
        """On rank 0, the nominal state at all nodes, by name."""
        case, domain = self.case(None), self.domain
        on_mesh = self.on_mesh(material)
        if self.groups.index > 0:
            return {}
        states = self.model.state(_perturbed(on_mesh, case)[0], material.penalty, case)
        width, parts = self._space.width, 2 if isinstance(self.problem.physics, Harmonic) else 1
        fields = {}
        for state, load_case in zip(states, self._space.load_cases, strict=True):
            nodal = domain.gather_nodes(state.reshape(domain.owned_nodes, parts, width))
            for part, suffix in zip(range(parts), ("", "_imaginary"), strict=False):
                name = self.problem.physics.field + suffix
                fields[name if load_case is None else f"{name} ({load_case})"] = nodal[:, part]
        return fields

    def on_mesh(self, material: Material) -> Material:
        return Material(
            self.cells.to_mesh(material.filtered), material.projection, material.penalty
        )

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

    def _solve(
        self, material: Material, samples: Array, gradient: bool
    ) -> tuple[Array, list[Array]]:
        """All responses, and the gradients of this group's share on its own mesh."""
        material, share = self.on_mesh(material), self.groups.share(len(samples), self.groups.index)
        responses: Array = np.zeros(len(samples))
        gradients, done = [], share.start
        for cases in self._runs_of_one_material(samples[share.start : share.stop]):
            density, slope = _perturbed(material, cases[0])
            values, slopes = self.model.solve(density, material.penalty, cases, gradient)
            gradients += [slope * by_density for by_density in slopes]
            responses[done : done + len(cases)] = values * (self.domain.comm.rank == 0)
            done += len(cases)
        for index, values in enumerate(gradients, share.start):
            responses[index] += 0 if np.isfinite(values).all() else np.nan
        responses = parallel.reduce(self.comm, responses)
        self.check_residuals()
        if not np.isfinite(responses).all():
            sample = samples[np.isfinite(responses).argmin()]
            raise RunError(
                "the response or its gradient is not finite in the scenario "
                f"{dict(zip(self.scenarios.names, sample.tolist(), strict=False)) or 'nominal'}"
            )
        return responses, gradients

    def _runs_of_one_material(self, samples: Array) -> Iterator[list[Case]]:
        for start in range(0, len(samples), CASES_AT_ONCE):
            cases = [self.case(sample) for sample in samples[start : start + CASES_AT_ONCE]]
            changes = [not a.has_material_of(b) for a, b in pairwise(cases)]
            cuts = 1 + np.flatnonzero(parallel.reduce(self.domain.comm, changes) if changes else [])
            for first, end in zip([0, *cuts], [*cuts, len(cases)], strict=True):
                yield cases[first:end]


def _perturbed(material: Material, case: Case) -> tuple[Array, Array]:
    """The case's density, and its derivative with respect to the filtered design."""
    projection = material.projection.shifted(case.threshold_shift)
    density = projection(material.filtered) - case.loss
    # Where a loss has taken everything, more material changes nothing.
    responsive = (density > 0) | (case.loss == 0)
    return np.maximum(0, density), projection.slope(material.filtered) * responsive
