"""The back end for harmonic loads: every frequency from one real factorization.

That of K + σM, with a small σ. On K alone, a loose island of mass would move a billion times more
than the rest, and the basis would lose as many digits. Below, K stands for the shifted matrix.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from petsc4py import PETSc

from ..common import checks, parallel
from ..common.arrays import Array, as_complex, as_real
from ..common.errors import InputError
from ..domain.case import STIFFNESS, Case
from ..physics.base import Pencil
from ..physics.context import mass_law
from .assembled import CellwiseMatrix
from .backends import Backend, General
from .base import Accuracy, Solver, SolverSettings
from .cellwise import CellMatrices, cell_matrices
from .forms import Forms
from .linear import state_solver
from .space import ComplexSpace, StateSpace

RESIDUAL = 1e-10  # relative to the load, in the norm of K⁻¹
LARGEST_BASIS = 120
SHIFT = 1e-3  # relative to the square of the solid's lowest axial frequency, roughly


class KrylovBasis:
    """K⁻¹F, (K⁻¹M) K⁻¹F, ..., orthonormal in K and grown on demand."""

    def __init__(
        self, load: Array, stiffness: CellwiseMatrix, mass: CellwiseMatrix, solver: Solver
    ) -> None:
        self.load, self._stiffness, self._mass, self._solver = load, stiffness, mass, solver
        self._space = space = stiffness.space
        self._vectors = self._k_vectors = np.zeros((0, space.size))
        self._projected_mass = np.zeros((0, 0))
        self._propose(load)
        self._load_norm = self._next_norm

    def solve(self, of_k: complex, of_m: complex) -> np.ndarray | None:
        """The solution of (of_k K + of_m M) u = F. None if it needs too many vectors."""
        if self._load_norm == 0:
            return 0j * self.load
        while True:
            if size := len(self._vectors):
                identity = np.eye(size)
                matrix = of_k * identity + of_m * self._projected_mass
                y = np.linalg.solve(matrix, self._load_norm * identity[0])
                # The residual is a multiple of K times the next vector, so its norm is known.
                if abs(of_m * y[-1]) * self._next_norm <= RESIDUAL * self._load_norm:
                    parts = self._vectors.T @ np.column_stack([y.real, y.imag])
                    return parts.view(complex).ravel()
            if size == LARGEST_BASIS:
                return None
            self._grow()

    def _grow(self) -> None:
        vector = self._next / self._next_norm
        self._vectors = np.vstack([self._vectors, vector])
        self._k_vectors = np.vstack([self._k_vectors, self._k_next / self._next_norm])
        inertia = self._mass.times(vector)
        self._projected_mass = np.pad(self._projected_mass, (0, 1))
        row = parallel.reduce(self._space.comm, self._vectors @ inertia)
        self._projected_mass[-1], self._projected_mass[:, -1] = row, row
        self._propose(inertia)

    def _propose(self, load: Array) -> None:
        comm, vector = self._space.comm, self._solver.solve(load[None])[0]
        for _ in range(2):  # once is not enough in floating point
            vector -= parallel.reduce(comm, self._k_vectors @ vector) @ self._vectors
        self._next, self._k_next = vector, self._stiffness.times(vector)
        self._next_norm = np.sqrt(max(0.0, parallel.total(comm, vector @ self._k_next)))


class Projected(Backend):
    """A = k K + m M, projected on a `KrylovBasis` of each load. If that fails, `General`."""

    shares_matrix = False  # a basis takes much memory, so one scenario at a time
    self_adjoint = True

    @classmethod
    def of(cls, forms: Forms, settings: SolverSettings) -> Self | None:
        """It needs a `Pencil` with cell matrices, real forces alone, plain supports, and |F·u|."""
        space = forms.space
        if not isinstance(space, ComplexSpace) or space.sprung or not space.is_plain:
            return None
        pencil = forms.physics.as_pencil()
        if pencil is None or forms.driven or forms.body is not None or not forms.is_work:
            return None
        checks.instance("the result of as_pencil", pencil, Pencil)
        real = space.real
        k = cell_matrices(pencil.stiffness, "simp", real, forms.context)
        m = cell_matrices(pencil.inertia, "mass", real, forms.context)
        return None if k is None or m is None else cls(forms, settings, pencil, k, m)

    def __init__(
        self, forms: Forms, settings: SolverSettings, pencil: Pencil, *cells: CellMatrices
    ) -> None:
        super().__init__(forms, settings)
        self._pencil, self._real = pencil, cells[0].space
        self._stiffness, self._mass = map(CellwiseMatrix, cells)
        self.solver = state_solver(self._stiffness.petsc, self._real, settings, symmetric=True)
        self._bases: dict[int, KrylovBasis] = {}  # by the number of the load
        self._parameters = [*forms.context.parameters.keys() & {STIFFNESS}]
        length = (self.space.domain.upper - self.space.domain.lower).max()
        self._shift = SHIFT * (pencil.speed / length) ** 2

    @property
    def factorized_space(self) -> StateSpace:
        return self._real

    def check_on(self, cases: Sequence[Case]) -> None:
        """The pencil and the form must do the same to a random state, at a random design."""
        space, forms, random = self.space, self.forms, np.random.default_rng(0)
        density, width = random.random(len(space.domain.centres)), self._real.width
        x = random.normal(size=self._real.size) * self._real.free
        self._mass.assemble(mass_law(density)[0])
        for case in cases:
            self._stiffness.assemble(forms.simp(density, 3, case)[0])
            k, m = self._stiffness.times(x), self._mass.times(x)
            factors = checks.items("as_pencil: factors", self._pencil.factors(case.parameters), [2])
            terms = as_real(np.conj([factors[0] * k, factors[1] * m]), width)
            forms.prepare(density, 3, case)
            action = forms.action(space.local(as_real(x[None], width)[0]))
            errors = space.reduce(action - terms.sum(axis=0))
            error, size = parallel.reduce(space.comm, [np.sum(errors**2), np.sum(terms**2)])
            if not error <= 1e-22 * size:
                at = ", ".join(f"{name} = {value!s}" for name, value in case.parameters.items())
                raise InputError(f"as_pencil does not restate bilinear ({at or 'nominal'})")

    def factorize(self, density: Array, penalty: float, case: Case) -> None:
        super().factorize(density, penalty, case)
        self._scenario = density, penalty, case
        self._factors = self._pencil.factors(case.parameters)

    def solve(self, rows: Array, accuracy: Accuracy) -> Array:
        (of_k, of_m), width, states = self._factors, self._real.width, []
        for number, load in enumerate(as_complex(rows, width).real):
            if (state := self._basis(number, load).solve(of_k, of_m - self._shift * of_k)) is None:
                return self._fallback().solve(rows, accuracy)
            states.append(state)
        return as_real(np.array(states), width)

    def solve_adjoint(self, rows: Array, accuracy: Accuracy) -> Array:
        return self._fallback().solve_adjoint(rows, accuracy)

    def derivative(self, u: Array, z: Array) -> Array:
        """The block system's is the real part of the complex system's."""
        (of_k, of_m), states = self._factors, as_complex(np.array([u, z]), self._real.width)
        k, m = (matrix.cells.energies(*states) for matrix in (self._stiffness, self._mass))
        return np.asarray(np.real(of_k * self._d_simp * k + of_m * self._d_mass * m))

    def _assemble(self, density: Array, penalty: float, case: Case) -> None:
        self._bases.clear()
        simp, self._d_simp = self.forms.simp(density, penalty, case)
        mass, self._d_mass = mass_law(density)
        matrix, same_pattern = self._stiffness.assemble(simp), PETSc.Mat.Structure.SAME
        matrix.axpy(self._shift, self._mass.assemble(mass), same_pattern)
        matrix.setOption(PETSc.Mat.Option.SPD, True)

    @cached_property
    def _general(self) -> General:
        with self.space.domain.groups.alone():
            return General(self.forms, self.settings)

    def _fallback(self) -> General:
        before = self._general.factorizations
        self._general.factorize(*self._scenario)
        self.factorizations += self._general.factorizations - before
        return self._general

    def _basis(self, number: int, load: Array) -> KrylovBasis:
        known = number in self._bases and np.array_equal(self._bases[number].load, load)
        if not parallel.everywhere(self.space.comm, known):
            self._bases[number] = KrylovBasis(load, self._stiffness, self._mass, self.solver)
        return self._bases[number]
