"""The fast path for harmonic loads: every frequency from one real factorization.

That of K + σM, with a small σ. On K alone, a loose island of mass would move a billion times more
than the rest, and the basis would lose as many digits. Below, K stands for the shifted matrix.
"""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from ..common import checks, parallel
from ..common.arrays import Array
from ..common.errors import InputError
from ..domain.case import STIFFNESS, Case
from ..physics.base import Pencil, mass_law
from .assembled import CellwiseMatrix
from .base import Solver
from .general import GeneralModel
from .linear import state_solver
from .model import Mixture, Model, Superposed, Task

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
        self.vectors = np.zeros((0, len(space.fixed)))  # local
        self._k_vectors = np.zeros((0, space.size))
        self._projected_mass = np.zeros((0, 0))
        self._propose(load)
        self.load_norm = self._next_norm

    def coordinates(self, of_k: complex, of_m: complex) -> np.ndarray | None:
        """The solution of (of_k K + of_m M) u = F in the basis. None if it needs too many."""
        if self.load_norm == 0:
            return np.zeros(0, dtype=complex)
        while True:
            if size := len(self.vectors):
                identity = np.eye(size)
                matrix = of_k * identity + of_m * self._projected_mass
                y = np.linalg.solve(matrix, self.load_norm * identity[0])
                # The residual is a multiple of K times the next vector, so its norm is known.
                if abs(of_m * y[-1]) * self._next_norm <= RESIDUAL * self.load_norm:
                    return y
            if size == LARGEST_BASIS:
                return None
            self._grow()

    def expand(self, y: np.ndarray) -> np.ndarray:
        """The local vector with these coordinates."""
        return y.real @ self.vectors + 1j * (y.imag @ self.vectors)

    def _grow(self) -> None:
        space, vector = self._space, self._next / self._next_norm
        self.vectors = np.vstack([self.vectors, space.local(vector)])
        self._k_vectors = np.vstack([self._k_vectors, self._k_next / self._next_norm])
        inertia = self._mass.times(vector)
        self._projected_mass = np.pad(self._projected_mass, (0, 1))
        row = parallel.reduce(space.comm, self.vectors[:, : space.size] @ inertia)
        self._projected_mass[-1], self._projected_mass[:, -1] = row, row
        self._propose(inertia)

    def _propose(self, load: Array) -> None:
        space, vector = self._space, self._solver.solve(load[None])[0]
        for _ in range(2):  # once is not enough in floating point
            overlaps = parallel.reduce(space.comm, self._k_vectors @ vector)
            vector -= overlaps @ self.vectors[:, : space.size]
        self._next, self._k_next = vector, self._stiffness.times(vector)
        self._next_norm = np.sqrt(max(0.0, parallel.total(space.comm, vector @ self._k_next)))


Solution = tuple[KrylovBasis, np.ndarray]  # and the coordinates in it


class KrylovModel(Model):
    """For the response |F·u| alone. It falls back on the block system where the basis fails."""

    def __init__(
        self,
        pencil: Pencil,
        stiffness: CellwiseMatrix,
        mass: CellwiseMatrix,
        direct: GeneralModel,
    ) -> None:
        super().__init__(direct.forms, direct.settings)
        self._pencil, self.space, self.guard = pencil, stiffness.space, direct.guard
        self._stiffness, self._mass, self._direct = stiffness, mass, direct
        self.solver = state_solver(stiffness.petsc, self.space, direct.settings, symmetric=True)
        self._bases: dict[int, KrylovBasis] = {}  # by the number of the load
        self._matrix_parameters = [*self.forms.context.parameters.keys() & {STIFFNESS}]
        length = (self.space.domain.upper - self.space.domain.lower).max()
        self._shift = SHIFT * (pencil.speed / length) ** 2

    def check_on(self, cases: Sequence[Case]) -> None:
        """The pencil and the form must do the same to a random state, at a random design."""
        space, forms, random = self.space, self.forms, np.random.default_rng(0)
        density, x = random.random(len(space.domain.centres)), random.normal(size=space.size)
        x *= space.free
        self._mass.assemble(mass_law(density)[0])
        for case in cases:
            self._stiffness.assemble(self.simp(density, 3, case)[0])
            k, m = self._stiffness.times(x), self._mass.times(x)
            factors = checks.items("as_pencil: factors", self._pencil.factors(case.parameters), [2])
            terms = self._in_parts(np.conj([factors[0] * k, factors[1] * m]))
            forms.prepare(density, 3, case)
            action = forms.action(forms.space.local(self._in_parts(x[None])[0]))
            errors = (action - terms.sum(axis=0))[forms.space.free]
            error, size = parallel.reduce(space.comm, [np.sum(errors**2), np.sum(terms**2)])
            if not error <= 1e-22 * size:
                at = ", ".join(f"{name} = {value!s}" for name, value in case.parameters.items())
                raise InputError(f"as_pencil does not restate bilinear ({at or 'nominal'})")

    def _fill_solver(self, density: Array, penalty: float, case: Case) -> None:
        self._bases.clear()
        simp, self._k_slope = self.simp(density, penalty, case)
        self._m_slope = mass_law(density)[1]
        matrix, mass = self._stiffness.assemble(simp), self._mass.assemble(mass_law(density)[0])
        matrix.axpy(self._shift, mass, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        matrix.setOption(PETSc.Mat.Option.SPD, True)

    def solve(
        self, density: Array, penalty: float, cases: Sequence[Case], task: Task
    ) -> tuple[list[Array], list[Array]]:
        self.factorize(density, penalty, cases[0])
        copies = len(self.forms.responses)
        values: list[Array] = []
        gradients: list[Array] = []
        for case in cases:
            if (solutions := self._project(case, self.space.forces(case))) is None:
                self.factorizations += 1
                found = self._direct.solve(density, penalty, [case], task)
                values, gradients = values + found[0], gradients + found[1]
                continue
            works = [basis.load_norm * y[:1].sum() for basis, y in solutions]
            values.append(np.array([np.abs(works)] * copies))
            if self.guard.due:
                self.guard.check(density, penalty, case, self._states(solutions))
            if task.gradient:
                states = (basis.expand(y) for basis, y in solutions)
                slopes = [
                    self._slope(case, u, u * np.exp(-1j * np.angle(work)))
                    for u, work in zip(states, works, strict=True)
                ]
                gradients.append(np.array([slopes] * copies))
        return values, gradients

    def superpose(
        self, density: Array, penalty: float, case: Case, mixtures: Sequence[Mixture], task: Task
    ) -> list[list[Superposed]]:
        self.factorize(density, penalty, case)
        # The mixtures are those of the block system.
        rows = np.concatenate([mixture.forces for mixture in mixtures])
        nodal = rows.reshape(len(rows), self.space.domain.owned_nodes, 2 * self.space.width)
        forces = nodal[:, :, : self.space.width].reshape(len(rows), self.space.size)
        if (solutions := self._project(case, forces)) is None:
            self.factorizations += 1
            return self._direct.superpose(density, penalty, case, mixtures, task)
        cuts = np.cumsum([len(mixture.forces) for mixture in mixtures[:-1]], dtype=int)
        states = np.split(np.array([basis.expand(y) for basis, y in solutions]), cuts)
        if self.guard.due:
            own = [m.coordinates[m.places[0]] @ u for m, u in zip(mixtures, states, strict=True)]
            self.guard.check(
                density, penalty, case, self._in_parts(np.array(own)[:, : self.space.size])
            )
        return [
            [self._superposed(case, *parts)] * len(self.forms.responses)
            for parts in zip(mixtures, np.split(forces, cuts), states, strict=True)
        ]

    def _superposed(
        self, case: Case, mixture: Mixture, forces: Array, states: np.ndarray
    ) -> Superposed:
        a, products = mixture.coordinates, forces @ states[:, : self.space.size].T
        works = np.vecdot(a, a @ self.space.comm.allreduce(products))

        def gradient(slopes: Array) -> Array:
            turned = mixture.summed(slopes) * np.exp(-1j * np.angle(works))
            adjoints = (a.T * turned) @ a @ states
            return np.sum(
                [self._slope(case, *pair) for pair in zip(states, adjoints, strict=True)], 0
            )

        return Superposed(np.abs(works)[mixture.places], gradient)

    def state(self, density: Array, penalty: float, case: Case) -> Array:
        self.factorize(density, penalty, case)
        if (solutions := self._project(case, self.space.forces(case))) is None:
            return self._direct.state(density, penalty, case)
        return self._states(solutions)

    def _project(self, case: Case, loads: Array) -> list[Solution] | None:
        """The solution for each of the loads, unless a basis falls short."""
        of_k, of_m = self._pencil.factors(case.parameters)
        solutions = []
        for number, load in enumerate(loads * self.space.free):
            basis = self._basis(number, load)
            if (y := basis.coordinates(of_k, of_m - self._shift * of_k)) is None:
                return None
            solutions.append((basis, y))
        return solutions

    def _slope(self, case: Case, u: np.ndarray, z: np.ndarray) -> Array:
        """-Re zᵀ (∂A/∂d) u. For |F·u|, z is u, turned back by the phase of F·u."""
        of_k, of_m = self._pencil.factors(case.parameters)
        k, m = (matrix.cells.energies(u, z) for matrix in (self._stiffness, self._mass))
        return np.asarray(-np.real(of_k * self._k_slope * k + of_m * self._m_slope * m))

    def _states(self, solutions: list[Solution]) -> Array:
        size = self.space.size
        return self._in_parts(np.array([basis.expand(y)[:size] for basis, y in solutions]))

    def _in_parts(self, states: np.ndarray) -> Array:
        """Complex owned vectors, as the block system has them."""
        nodal = states.reshape(len(states), self.space.domain.owned_nodes, self.space.width)
        return np.dstack([nodal.real, nodal.imag]).reshape(len(states), 2 * self.space.size)

    def _basis(self, number: int, load: Array) -> KrylovBasis:
        known = number in self._bases and np.array_equal(self._bases[number].load, load)
        if not parallel.everywhere(self.space.comm, known):
            self._bases[number] = KrylovBasis(load, self._stiffness, self._mass, self.solver)
        return self._bases[number]
