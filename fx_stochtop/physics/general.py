"""Any linear PDE: assembly by DOLFINx, and the gradient by UFL's derivatives and an adjoint."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl

from .. import parallel
from ..arrays import Array
from ..domain.case import Case
from ..errors import InputError
from .base import parameters_in, set_parameters
from .forms import Forms
from .model import Model
from .solver import LinearSolver, SolverSettings


class GeneralModel(Model):
    """With the residual R(u; v) = L(v) + F·v - a(u, v), the gradient is ∂J/∂d + ∂R(u; z)/∂d,
    where the adjoint z solves a(v, z) = ∂J/∂u(v)."""

    symmetric = False

    def __init__(self, forms: Forms, settings: SolverSettings) -> None:
        self.forms, self.space, self._settings = forms, forms.space, settings
        c, a, linear, u = forms.context, forms.bilinear, forms.linear, forms.state
        functions, compile_form = self.space.functions, self.space.domain.groups.compile
        self._z = z = dolfinx.fem.Function(functions)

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
            objective = ufl.action(linear, u) if objective is None else objective
        self._gradient = derivative(residual, c.density)
        self._explicit_gradient = derivative(objective, c.density)
        self._adjoint_load = derivative(forms.response, u)
        self._response = None if forms.response is None else compile_form(forms.response)
        self._bilinear = compile_form(a)
        self._lifting = None if self.space.homogeneous else compile_form(ufl.action(a, u))
        # A pair of lists names single unknowns, where one list would name whole nodes.
        fixed: Any = [np.flatnonzero(self.space.fixed).astype(np.int32)] * 2
        self._bcs: Any = [dolfinx.fem.dirichletbc(z, fixed, functions)]
        self._matrix_parameters = parameters_in(a, c)

    @cached_property
    def _matrix(self) -> Any:
        return self.space.domain.groups.keep(dolfinx.fem.petsc.create_matrix(self._bilinear))

    @cached_property
    def solver(self) -> LinearSolver:  # type: ignore[override]
        return LinearSolver(self._matrix, self.space, self._settings, self.symmetric)

    def classify(self, case: Case) -> None:
        """Find out, at a random design, which shortcuts are safe."""
        comm, random = self.space.comm, np.random.default_rng(0)
        matrix = self.assemble(random.uniform(0.2, 1, len(self.space.domain.centres)), 3, case)
        probe, left, right = (matrix.createVecLeft() for _ in range(3))
        probe.array[:] = random.normal(size=self.space.size) * self.space.free
        matrix.mult(probe, left)
        matrix.multTranspose(probe, right)
        norms = parallel.reduce(comm, np.square([left.array - right.array, left.array]).sum(axis=1))
        for vector in (probe, left, right):
            vector.destroy()
        # A random parameter could break the symmetry in another scenario.
        self.symmetric = bool(norms[0] <= 1e-26 * norms[1]) and not self._matrix_parameters
        self.monotone = self.symmetric and self.forms.is_compliance
        if self._settings.iterative and norms[0] > 1e-26 * norms[1]:
            raise InputError("solver 'iterative' needs a symmetric matrix. Use 'direct'")

    def assemble(self, density: Array, penalty: float, case: Case) -> Any:
        self._factorized = None
        self._prepare(density, penalty, case)
        self._matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self._matrix, self._bilinear, self._bcs)
        self._matrix.assemble()
        return self._matrix

    def loads(self, case: Case) -> Array:
        return self.forms.loads(case)

    def solve(
        self, density: Array, penalty: float, cases: Sequence[Case], gradient: bool
    ) -> tuple[Array, list[Array]]:
        responses = np.zeros(len(cases))
        gradients: list[Array] = []
        for index, case in enumerate(cases):
            slope = np.zeros(len(density))
            for state, load in zip(
                self.state(density, penalty, case), self.loads(case), strict=True
            ):
                self.forms.state.x.array[:] = self.space.local(state)
                response, adjoint = self._respond(state, load, gradient)
                responses[index] += response
                if gradient:
                    self._z.x.array[:] = self.space.local(adjoint)
                    for form in filter(None, (self._gradient, self._explicit_gradient)):
                        slope += self.space.domain.cell_integrals(form)
            gradients += [slope] * gradient
        return responses, gradients

    def state(self, density: Array, penalty: float, case: Case) -> Array:
        space = self.space
        self.factorize(density, penalty, case, self._matrix_parameters)
        self._prepare(density, penalty, case)
        loads = self.loads(case)
        if self._lifting is not None:
            self.forms.state.x.array[:] = space.prescribed
            loads -= space.domain.nodal_integrals(self._lifting)
        return self.solver.solve(loads * space.free) + space.prescribed[: space.size]

    def _respond(self, state: Array, load: Array, gradient: bool) -> tuple[float, Array]:
        """The response and, if the gradient is wanted, the adjoint."""
        space = self.space
        if self._response is None:
            response, source = float(load @ state), load
            if self.symmetric and space.homogeneous:
                return parallel.total(space.comm, response), state
        else:
            response, source = dolfinx.fem.assemble_scalar(self._response).real, 0 * state
            if self._adjoint_load is not None:
                source = space.domain.nodal_integrals(self._adjoint_load)
        if gradient:
            source = self.solver.solve(np.array([source * space.free]), not self.symmetric)[0]
        return parallel.total(space.comm, response), source

    def _prepare(self, density: Array, penalty: float, case: Case) -> None:
        c = self.forms.context
        self.space.domain.fill(c.density, density)
        c.penalty.value[...] = penalty
        set_parameters(c, case.parameters)


class BlockHarmonicModel(GeneralModel):
    """The real block system of a harmonic state, with the response |F·u|."""

    symmetric = True

    def _respond(self, state: Array, load: Array, gradient: bool) -> tuple[float, Array]:
        if self._response is not None:
            return super()._respond(state, load, gradient)
        parts = (self.space.domain.owned_nodes, 2, self.space.width // 2)
        (u_re, u_im), force = state.reshape(parts).swapaxes(0, 1), load.reshape(parts)[:, 0]
        work = complex(*parallel.reduce(self.space.comm, [np.vdot(force, u) for u in (u_re, u_im)]))
        # The complex system is symmetric, so the adjoint is the state, turned by the work's phase.
        adjoint = (u_re + 1j * u_im) * np.exp(-1j * np.angle(work))
        return abs(work), np.stack([adjoint.real, adjoint.imag], axis=1).ravel()
