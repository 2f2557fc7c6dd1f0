"""Any linear PDE: assembly by DOLFINx, and the gradient by UFL's derivatives and an adjoint."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl

from ..common import parallel
from ..common.arrays import Array
from ..common.errors import InputError
from ..domain.case import Case
from ..physics.base import parameters_in, simp_law
from .base import Accuracy, CellwiseSolver, Kind, Solver, SolverSettings
from .forms import Forms
from .guard import Guard
from .linear import state_solver
from .model import Model
from .space import StateSpace

ASYMMETRY = 1e-13  # relative; less is rounding


class GeneralModel(Model):
    """With the residual R(u; v) = L(v) + F·v - a(u, v), the gradient is ∂J/∂d + ∂R(u; z)/∂d,
    where the adjoint z solves a(v, z) = ∂J/∂u(v).

    Without a form for the response, J is the work of the loads, L(w) + F·w, on a `_worked` state w.
    """

    def __init__(self, forms: Forms, guard: Guard, settings: SolverSettings) -> None:
        self.forms, self.space, self.guard, self.settings = forms, forms.space, guard, settings
        c, a, linear, u = forms.context, forms.bilinear, forms.linear, forms.state
        functions, compile_form = self.space.functions, self.space.domain.groups.compile
        self._z, self._w = z, w = [dolfinx.fem.Function(functions) for _ in range(2)]

        def derivative(form: Any, of: Any) -> Any:
            """None where it vanishes."""
            if form is None or of not in form.coefficients():
                return None
            found = ufl.derivative(form, of, ufl.TestFunction(of.function_space))
            found = ufl.algorithms.expand_derivatives(found)
            return None if found.empty() else compile_form(found)

        residual = -ufl.action(ufl.action(a, u), z)
        objective = forms.response
        if linear is not None:
            residual += ufl.action(linear, z)
            objective = ufl.action(linear, w) if objective is None else objective
        self._gradient = derivative(residual, c.density)
        self._explicit_gradient = derivative(objective, c.density)
        self._adjoint_load = derivative(forms.response, u)
        self._response = None if forms.response is None else compile_form(forms.response)
        self._bilinear = compile_form(a)
        # A pair of lists names single unknowns, where one list would name whole nodes.
        fixed: Any = [np.flatnonzero(self.space.fixed).astype(np.int32)] * 2
        self._bcs: Any = [dolfinx.fem.dirichletbc(z, fixed, functions)]
        self._matrix_parameters = parameters_in(a, c)
        self._solvers: dict[bool, Solver] = {}
        self._symmetric = False
        self._is_work = forms.response is None and self.space.homogeneous

    @cached_property
    def _matrix(self) -> Any:
        return self.space.domain.groups.keep(dolfinx.fem.petsc.create_matrix(self._bilinear))

    def classify(self, case: Case) -> None:
        """Find out, at a random design, what the update may assume."""
        density = np.random.default_rng(0).uniform(0.2, 1, len(self.space.domain.centres))
        self._fill_solver(density, 3, case)
        steady = self._symmetric and not self._matrix_parameters
        self.monotone = steady and self.forms.is_compliance

    def _fill_solver(self, density: Array, penalty: float, case: Case) -> None:
        self.forms.prepare(density, penalty, case)
        self._matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self._matrix, self._bilinear, self._bcs)
        self._matrix.assemble()
        # Each matrix is tested, because a design or a scenario can break the symmetry.
        self._symmetric = symmetric = _is_symmetric(self._matrix, self.space)
        if self.settings.kind is Kind.GAMG and not symmetric:
            raise InputError("solver 'iterative' needs a symmetric matrix. Use 'direct'")
        if symmetric not in self._solvers:
            self._solvers[symmetric] = state_solver(
                self._matrix, self.space, self.settings, symmetric
            )
        self.solver = self._solvers[symmetric]

    def loads(self, case: Case) -> Array:
        return self.forms.loads(case)

    def solve(
        self,
        density: Array,
        penalty: float,
        cases: Sequence[Case],
        gradient: bool,
        rough: Accuracy | None = None,
    ) -> tuple[Array, list[Array]]:
        responses = np.zeros(len(cases))
        gradients: list[Array] = []
        for index, case in enumerate(cases):
            states = self.state(density, penalty, case, rough)
            if not rough:
                self.guard.check(density, penalty, case, states)
            slope = np.zeros(len(density))
            for state, load in zip(states, self.loads(case), strict=True):
                response, source = self._respond(state, load)
                responses[index] += response
                if gradient:
                    slope += self._slope(self._adjoint(state, source))
            if gradient:
                gradients.append(slope)
        return responses, gradients

    def state(
        self, density: Array, penalty: float, case: Case, rough: Accuracy | None = None
    ) -> Array:
        space = self.space
        self.factorize(density, penalty, case, self._matrix_parameters)
        self.forms.prepare(density, penalty, case)
        loads = self.loads(case)
        if not space.homogeneous:
            loads -= self.forms.action(space.prescribed)
        accuracy = rough or (Accuracy.WORK if self._is_work else Accuracy.STATE)
        states = self.states_under(loads[None] * space.free, accuracy)[0]
        return states + space.prescribed[: space.size]

    def _respond(self, state: Array, load: Array) -> tuple[float, Array]:
        """J and ∂J/∂u. The forms are left at this state."""
        space = self.space
        self.forms.state.x.array[:] = space.local(state)
        if self._response is None:
            worked, source = self._worked(state, load)
            self._w.x.array[:] = space.local(worked)
            return parallel.total(space.comm, load @ worked), source
        source = 0 * state
        if self._adjoint_load is not None:
            source = space.domain.nodal_integrals(self._adjoint_load)
        return parallel.total(space.comm, dolfinx.fem.assemble_scalar(self._response).real), source

    def _worked(self, state: Array, load: Array) -> tuple[Array, Array]:
        """The w whose product with the load is J, and ∂J/∂u."""
        return state, load

    def _adjoint(self, state: Array, source: Array) -> Array:
        if self._is_work and self._symmetric:
            return state
        return self._solve_adjoint(source)

    def _solve_adjoint(self, source: Array) -> Array:
        rows = np.array([source * self.space.free])
        return self.solver.solve(rows, transpose=not self._symmetric)[0]

    def _slope(self, adjoint: Array) -> Array:
        self._z.x.array[:] = self.space.local(adjoint)
        forms = filter(None, (self._gradient, self._explicit_gradient))
        return sum(map(self.space.domain.cell_integrals, forms), 0 * self.space.domain.volumes)


class CellwiseModel(GeneralModel):
    """Any loads and response, with a solver that needs no assembled form."""

    solver: CellwiseSolver

    def __init__(
        self, forms: Forms, guard: Guard, settings: SolverSettings, solver: CellwiseSolver
    ) -> None:
        super().__init__(forms, guard, settings)
        self.solver, self._symmetric = solver, True
        # Only the work of the loads forgives a rough state.
        self.may_be_rough = self._is_work and settings.may_be_rough

    def _fill_solver(self, density: Array, penalty: float, case: Case) -> None:
        self.solver.assemble(simp_law(density, penalty, self.forms.physics.contrast)[0])


class BlockHarmonicModel(GeneralModel):
    """The real block system of a harmonic state, with the response |F·u|."""

    def _worked(self, state: Array, load: Array) -> tuple[Array, Array]:
        """|F·u| is the real work on the state once that is turned back by the work's phase."""
        shape = (self.space.domain.owned_nodes, 2, self.space.width // 2)
        # The block system negates its imaginary rows, so the load is the conjugate of F.
        u, conjugate = (v.reshape(shape).swapaxes(1, 2) @ [1, 1j] for v in (state, load))
        work = self.space.comm.allreduce(np.vdot(conjugate, u))
        turn = np.exp(1j * np.angle(work))
        worked, source = (
            np.stack([v.real, v.imag], 1).ravel() for v in (u / turn, conjugate * turn)
        )
        return worked, source

    def _adjoint(self, state: Array, source: Array) -> Array:
        return self._solve_adjoint(source)


def _is_symmetric(matrix: Any, space: StateSpace) -> bool:
    probe, left, right = (matrix.createVecLeft() for _ in range(3))
    probe.array[:] = np.random.default_rng(0).normal(size=space.size) * space.free
    matrix.mult(probe, left)
    matrix.multTranspose(probe, right)
    right.axpy(-1, left)
    symmetric = right.norm() <= ASYMMETRY * left.norm()
    for vector in (probe, left, right):
        vector.destroy()
    return bool(symmetric)
