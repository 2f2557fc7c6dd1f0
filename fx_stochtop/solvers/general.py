"""Two ways to the matrix: DOLFINx assembles any form, and cell matrices are faster."""

from typing import Any

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc

from ..common.arrays import Array
from ..common.errors import InputError
from ..domain.case import STIFFNESS, Case
from .adjoint import AdjointModel
from .base import Accuracy, CellwiseSolver, Kind, Solver, SolverSettings
from .forms import Forms
from .linear import state_solver
from .space import StateSpace

ASYMMETRY = 1e-13  # relative; less is rounding


class GeneralModel(AdjointModel):
    """Any bilinear form. UFL takes its derivative."""

    def __init__(self, forms: Forms, settings: SolverSettings) -> None:
        super().__init__(forms, settings)
        space, groups = self.space, self.space.domain.groups
        energy = ufl.action(ufl.action(forms.bilinear, forms.state), self._z)
        self._energy_slope = forms.site.derivative(energy, forms.context.density)
        self._bilinear = groups.compile(forms.bilinear)
        # A pair of lists names single unknowns, where one list would name whole nodes.
        fixed: Any = [np.flatnonzero(space.fixed).astype(np.int32)] * 2
        self._bcs: Any = [dolfinx.fem.dirichletbc(self._z, fixed, space.functions)]
        self._solvers: dict[bool, Solver] = {}
        self._matrix: Any = None

    def classify(self, case: Case) -> None:
        """Find out, at a random design, what the update may assume."""
        density = np.random.default_rng(0).uniform(0.2, 1, len(self.space.domain.centres))
        self._fill_solver(density, 3, case)
        steady = self.symmetric and set(self._matrix_parameters) <= {STIFFNESS}
        self.monotone = steady and self.forms.is_compliance

    def _fill_solver(self, density: Array, penalty: float, case: Case) -> None:
        self.forms.prepare(density, penalty, case)
        self._assemble()
        # Each matrix is tested, because a design or a scenario can break the symmetry.
        self.symmetric = symmetric = _is_symmetric(self._matrix, self.space)
        if self.settings.kind is Kind.GAMG and not symmetric:
            raise InputError("solver 'iterative' needs a symmetric matrix. Use 'direct'")
        if symmetric not in self._solvers:
            self._solvers[symmetric] = state_solver(
                self._matrix, self.space, self.settings, symmetric
            )
        self.solver = self._solvers[symmetric]

    def _assemble(self) -> None:
        if self._matrix is None:  # not before, since a fallback may never need its memory
            keep = self.space.domain.groups.keep
            self._matrix = keep(dolfinx.fem.petsc.create_matrix(self._bilinear))
            self._springs = keep(self._matrix.createVecLeft())
            self._springs.array[:] = self.space.springs
        self._matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self._matrix, self._bilinear, self._bcs)
        self._matrix.assemble()
        if self.space.sprung:
            self._matrix.setDiagonal(self._springs, PETSc.InsertMode.ADD_VALUES)

    def _matrix_slope(self, u: Array, z: Array) -> Array:
        if self._energy_slope is None:
            return 0 * self.space.domain.volumes
        self.forms.state.x.array[:], self._z.x.array[:] = u, z
        return self.space.domain.cell_integrals(self._energy_slope)


class CellwiseModel(AdjointModel):
    """A bilinear form that is the sum of fixed cell matrices, each times ``simp``."""

    solver: CellwiseSolver
    symmetric = True

    def __init__(self, forms: Forms, settings: SolverSettings, solver: CellwiseSolver) -> None:
        super().__init__(forms, settings)
        self.solver, self.cells, self.monotone = solver, solver.cells, forms.is_compliance
        tolerant = self.space.homogeneous and all(r.tolerant for r in forms.responses)
        if settings.may_be_rough and tolerant:
            # The work of the loads is wrong by the square of the state's error only.
            self.roughest = Accuracy.ROUGH if forms.is_work else Accuracy.FAIR

    def _fill_solver(self, density: Array, penalty: float, case: Case) -> None:
        factors, self._slopes = self.simp(density, penalty, case)
        self.solver.assemble(factors)

    def _matrix_slope(self, u: Array, z: Array) -> Array:
        return np.asarray(self._slopes * self.cells.energies(u, z))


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
