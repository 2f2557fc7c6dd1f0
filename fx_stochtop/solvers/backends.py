"""Back ends: ways to solve with the matrix A(ρ) of the bilinear form, and to differentiate it.

`General` takes any form. Each faster one has a method ``of``, which gives None unless the forms
meet its needs.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import dolfinx
import dolfinx.fem.petsc
import numpy as np
from petsc4py import PETSc

from ..common import parallel
from ..common.arrays import Array, Mask
from ..common.errors import InputError
from ..domain.case import STIFFNESS, Case
from ..physics.context import is_material, parameters_in
from ..physics.weak_form import bilinear_of
from .base import Accuracy, CellwiseSolver, Kind, Solver, SolverSettings
from .cellwise import CellMatrices, cell_matrices
from .forms import Forms
from .linear import state_solver
from .space import StateSpace

ASYMMETRY = 1e-13  # relative; less is rounding


class Backend(ABC):
    """Solves P A P q = r, with the supports' projection P. It factorizes only when it must.

    Attributes:
        symmetric: Whether the matrix that was factorized last is.
        monotone: Whether more material never raises a response.
        roughest: The lowest accuracy that saves time, and still gives a usable gradient.
        cells: The cell matrices whose sum is A, if it has them.
        keeps_states: Whether it keeps the last states, however many, in case they are wanted again.
        starts: Owned states, from which an iterative solver starts its next solve.
    """

    solver: Solver
    symmetric = True
    monotone = False
    roughest: Accuracy | None = None
    cells: CellMatrices | None = None
    starts: Array | None = None
    factorizations = 0
    _factorized: Array | None = None  # all that the matrix depends on
    _solved: tuple[Array, Array, Accuracy] | None = None  # the last right-hand sides, and states

    def __init__(self, forms: Forms, settings: SolverSettings) -> None:
        self.forms, self.space, self.settings = forms, forms.space, settings
        self._parameters = parameters_in(forms.bilinear, forms.context)
        self.keeps_states = forms.is_fitted

    @property
    def shares_matrix(self) -> bool:
        """Whether scenarios with the same density can be solved together."""
        return not self._parameters

    @property
    def self_adjoint(self) -> bool:
        """Whether the adjoint state of the work is its derivative by the loads."""
        return self.symmetric and not self.forms.physics.complex_state

    @property
    def solved_cells(self) -> Mask | None:
        """Those of the last states, if their solve has left out the void."""
        return None

    @property
    def factorized_space(self) -> StateSpace:
        """That of the matrix which the solver gets."""
        return self.space

    def factorize(self, density: Array, penalty: float, case: Case) -> None:
        parameters = (np.ravel(case.parameters[name]) for name in self._parameters)
        places = density[:0] if (morph := self.forms.morph) is None else morph.places(case).ravel()
        scheduled = [constant.value for constant, _ in self.forms.context.scheduled]
        inputs = np.concatenate([density, [penalty, *scheduled], *parameters, places])
        same = self._factorized is not None and np.array_equal(inputs, self._factorized)
        if not parallel.everywhere(self.space.comm, same):
            self._assemble(density, penalty, case)
            self.solver.factorize()
            self.factorizations += 1
            self._factorized, self._solved = inputs, None

    def solve(self, rows: Array, accuracy: Accuracy) -> Array:
        """A state for each row of right-hand sides. The last ones are not solved again."""
        if self._solved is not None:
            last_rows, states, reached = self._solved
            known = reached <= accuracy and np.array_equal(last_rows, rows)
            if parallel.everywhere(self.space.comm, known):
                return states
        starts = rows[:0] if self.starts is None else self.starts
        states, starts = self.solver.solve_from(starts, rows, accuracy)
        self.starts = starts if len(starts) else None
        worth_keeping = len(rows) <= len(self.space.load_cases) or self.keeps_states
        self._solved = (rows, states, accuracy) if worth_keeping else None
        return states

    def solve_adjoint(self, rows: Array, accuracy: Accuracy) -> Array:
        """The same for the transposed matrix."""
        if not self.symmetric:
            return self.solver.solve(rows, transpose=True)
        return self.solver.solve_from(rows[:0], rows, accuracy)[0]

    def precondition(self, rows: Array) -> Array:
        """Roughly the states for these right-hand sides."""
        return self.space.expand(self.solver.precondition(rows))

    def times(self, rows: Array) -> Array:
        """P A v, for each row of owned states that the supports allow."""
        raise NotImplementedError

    def check_on(self, cases: Sequence[Case]) -> None:  # noqa: B027
        """Raise an `InputError` if what the physics has promised fails in one of these."""

    @abstractmethod
    def derivative(self, u: Array, z: Array) -> Array:
        """zᵀ (∂A/∂ρ) u for each cell's ρ, at the last matrix. ``u`` and ``z`` have their ghosts."""

    @abstractmethod
    def _assemble(self, density: Array, penalty: float, case: Case) -> None:
        """Give the solver the matrix, with the identity's rows and columns at fixed unknowns."""


class General(Backend):
    """For any form: DOLFINx assembles the form, and UFL takes its derivative."""

    def __init__(self, forms: Forms, settings: SolverSettings) -> None:
        super().__init__(forms, settings)
        space, self._z = self.space, forms.adjoint_state
        self._derivative = forms.state.derivative(forms.energy, forms.context.density)
        self._bilinear = space.domain.groups.compile(forms.bilinear)
        # A pair of lists names single unknowns, where one list would name whole nodes.
        fixed: Any = [np.flatnonzero(space.fixed).astype(np.int32)] * 2
        self._bcs: Any = [dolfinx.fem.dirichletbc(self._z, fixed, space.functions)]
        self._solvers: dict[bool, Solver] = {}
        self.matrix: Any = None

    def check_on(self, cases: Sequence[Case]) -> None:
        """Also finds out, at a random design, what the update may assume."""
        if not self.forms.physics.complex_state and not self.forms.is_fitted:
            density = np.random.default_rng(0).uniform(0.2, 1, len(self.space.domain.centres))
            self._assemble(density, 3, cases[0])
            steady = self.symmetric and set(self._parameters) <= {STIFFNESS}
            self.monotone = steady and self.forms.is_compliance and self.space.fields.are_nodal

    def times(self, rows: Array) -> Array:
        def product(owned: Array) -> Array:
            self._probes[1].array[:] = owned
            self.matrix.mult(*self._probes[1:])
            return np.array(self._probes[2].array_r)

        return self.space.allowed_forces(product, rows)

    def derivative(self, u: Array, z: Array) -> Array:
        if self._derivative is None:
            return 0 * self.space.domain.volumes
        self.forms.state.u.x.array[:], self._z.x.array[:] = u, z
        return self.space.domain.cell_integrals(self._derivative)

    def _assemble(self, density: Array, penalty: float, case: Case) -> None:
        space, keep = self.space, self.space.domain.groups.keep
        self.forms.prepare(density, penalty, case)
        if self.matrix is None:  # not before, since a fallback may never need its memory
            self.matrix = keep(dolfinx.fem.petsc.create_matrix(self._bilinear))
            self._springs = keep(self.matrix.createVecLeft())
            self._springs.array[:] = space.springs
            self._probes = [keep(self.matrix.createVecLeft()) for _ in range(3)]
            self._probes[0].array[:] = np.random.default_rng(0).normal(size=space.size) * space.free
        self.matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self.matrix, self._bilinear, self._bcs)
        self.matrix.assemble()
        if space.sprung:
            self.matrix.setDiagonal(self._springs, PETSc.InsertMode.ADD_VALUES)
        # Each matrix is tested, because a design or a scenario can break the symmetry.
        self.symmetric = symmetric = self._is_symmetric()
        if self.settings.kind is Kind.GAMG and not symmetric:
            raise InputError("solver 'iterative' needs a symmetric matrix. Use 'direct'")
        if symmetric not in self._solvers:
            self._solvers[symmetric] = state_solver(self.matrix, space, self.settings, symmetric)
        self.solver = self._solvers[symmetric]

    def _is_symmetric(self) -> bool:
        probe, left, right = self._probes
        self.matrix.mult(probe, left)
        self.matrix.multTranspose(probe, right)
        right.axpy(-1, left)
        return bool(right.norm() <= ASYMMETRY * left.norm())


class Cellwise(Backend):
    """A = Σ simp(ρₑ) Aₑ, with cell matrices Aₑ that are taken from the form once."""

    solver: CellwiseSolver
    cells: CellMatrices

    @classmethod
    def of(cls, forms: Forms, settings: SolverSettings, kind: type[CellwiseSolver]) -> Self | None:
        """It needs a real state, and a bilinear form that has `cell_matrices`."""
        if forms.physics.complex_state:
            return None
        bilinear = partial(bilinear_of, forms.physics)
        cells = cell_matrices(bilinear, "simp", forms.space, forms.context)
        return None if cells is None else cls(forms, settings, kind(cells, settings))

    def __init__(self, forms: Forms, settings: SolverSettings, solver: CellwiseSolver) -> None:
        super().__init__(forms, settings)
        self.solver, self.cells, self.monotone = solver, solver.cells, forms.is_compliance
        tolerant = self.space.homogeneous and all(r.tolerant for r in forms.responses)
        if settings.may_be_rough and tolerant:
            # The work of the loads is wrong by the square of the state's error only.
            is_work = all(r.is_work for r in forms.responses if r.needs_loads)
            self.roughest = Accuracy.ROUGH if is_work else Accuracy.FAIR
            # A rougher solve is over before new levels pay off. A stress hardly sees the void.
            is_blind = all(r.is_work or r.fragile for r in forms.responses)
            if settings.may_skip_void and solver.can_skip_void and is_blind and not is_work:
                self.roughest = Accuracy.MATERIAL

    @property
    def solved_cells(self) -> Mask | None:
        return self.solver.material if self.solver.skipped_void else None

    def times(self, rows: Array) -> Array:
        return self.solver.times(rows)

    def derivative(self, u: Array, z: Array) -> Array:
        if self.cells.spacing is None:
            return np.asarray(self._d_simp * self.cells.energies(u, z))
        derivative = self._d_simp * (1 if (solved := self.solved_cells) is None else solved)
        cells = np.flatnonzero(derivative)
        derivative[cells] *= replace(self.cells, nodes=self.cells.nodes[cells]).energies(u, z)
        return np.asarray(derivative)

    def _assemble(self, density: Array, penalty: float, case: Case) -> None:
        simp, self._d_simp = self.forms.simp(density, penalty, case)
        if self.roughest is Accuracy.MATERIAL:
            self.solver.material = is_material(density, penalty, self.forms.physics.contrast)
        self.solver.assemble(simp)
