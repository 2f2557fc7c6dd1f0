"""PETSc's conjugate gradients around the V-cycle."""

from collections.abc import Callable, Mapping
from itertools import batched
from types import SimpleNamespace
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ...common import parallel
from ...common.arrays import Array, pieces
from .. import ksp
from ..base import Accuracy, CellwiseSolver, SolverSettings
from ..cellwise import CellMatrices
from ..space import StateSpace
from .system import System, SystemWithPoints

LOADS_AT_ONCE = 4
STARTS = 4
DEPENDENT = 1e-10  # what a start adds to the others, in energy, if it is to be left out
OPTIONS = {
    "ksp_type": "cg",
    "ksp_norm_type": "natural",
    "ksp_max_it": ksp.MOST_STEPS,
    "ksp_initial_guess_nonzero": True,
}


class MultigridSolver(CellwiseSolver):
    """Each solve starts from the best combination of the last states.

    Attributes:
        steps: Those of conjugate gradients, so far.
    """

    def __init__(self, cells: CellMatrices, settings: SolverSettings) -> None:
        self.cells, self._space, self._options = cells, cells.space, settings.options
        # Single precision needs entries and loads near 1, whatever the units.
        largest = cells.matrices.max(initial=0)
        self._unit = float(parallel.reduce(self._space.comm, largest, MPI.MAX))
        points = (
            cells.space.constraints.modes,
            cells.space.constraints.links,
            cells.space.lumped.rows,
        )
        kind = SystemWithPoints if any(rows.shape[0] for rows in points) else System
        self._system = kind(cells, self._unit)
        self._stacks: dict[int, Stack] = {}
        self.steps = 0

    def assemble(self, factors: Array) -> None:
        self.factors = factors

    def factorize(self) -> None:
        self._system.update(self.factors)

    def solve(self, rows: Array, transpose: bool = False) -> Array:
        return self.solve_from(rows[:0], rows, Accuracy.STATE)[0]

    def solve_from(self, starts: Array, rows: Array, accuracy: Accuracy) -> tuple[Array, Array]:
        sizes = np.sqrt(_dots(self._space, rows, rows))[:, None]
        states, loaded = np.zeros_like(rows), np.flatnonzero(sizes)
        loads = rows[loaded] / sizes[loaded]
        for number, part in enumerate(self._batches(loads)):
            states[loaded[part]] = solved = self._solve(starts, loads[part], accuracy)
            if number == 0:
                starts = np.vstack([starts, solved])[-STARTS:]
        states *= sizes / self._unit
        return states, starts

    def times(self, rows: Array) -> Array:
        return self._unit * self._in_batches(self._system.times, rows)

    def precondition(self, rows: Array) -> Array:
        sizes = np.sqrt(_dots(self._space, rows, rows))[:, None].clip(1e-300)
        return self._in_batches(self._system.precondition, rows / sizes) * (sizes / self._unit)

    @staticmethod
    def _in_batches(function: Callable[[Array], Array], rows: Array) -> Array:
        return np.vstack([function(rows[part]) for part in pieces(len(rows), LOADS_AT_ONCE)])

    def _batches(self, loads: Array) -> list[list[int]]:
        """Independent loads go first. Load cases often combine those, and then take no step."""
        first: list[int] = []
        for row in range(len(loads)):
            trial = loads[[*first, row]]
            gram = parallel.reduce(self._space.comm, trial @ trial.T)
            if np.linalg.eigvalsh(gram)[0] > DEPENDENT:
                first.append(row)
            if len(first) == LOADS_AT_ONCE:
                break
        rest = batched((row for row in range(len(loads)) if row not in first), LOADS_AT_ONCE)
        return [first, *map(list, rest)] if first else []

    def _solve(self, starts: Array, loads: Array, accuracy: Accuracy) -> Array:
        if len(loads) not in self._stacks:
            self._stacks[len(loads)] = Stack(self._system, self._space, len(loads), self._options)
        stack = self._stacks[len(loads)]
        states = stack.solve(loads, self._best_of(starts, loads), accuracy)
        self.steps += stack.steps
        # The best multiple of a state has a work that is wrong by the square of its error only.
        works, energies = (
            _dots(self._space, states, f) for f in (loads, self._system.times(states))
        )
        return np.asarray(states * (works / energies)[:, None])

    def _best_of(self, starts: Array, loads: Array) -> Array:
        """Galerkin's solutions in their span."""
        if not len(starts):
            return np.zeros_like(loads)
        energies = parallel.reduce(self._space.comm, starts @ self._system.times(starts).T)
        works = parallel.reduce(self._space.comm, starts @ loads.T)
        norms = np.sqrt(energies.diagonal())[:, None]
        mixes = np.linalg.lstsq(energies / norms / norms.T, works / norms, DEPENDENT)[0] / norms
        return np.asarray(mixes.T @ starts)


class Stack:
    """Some loads as one system, so that each pass over the mesh serves them all."""

    def __init__(
        self, system: System, space: StateSpace, count: int, users: Mapping[str, Any]
    ) -> None:
        self._system, self._space, self._shape = system, space, (count, space.size)
        keep, sizes = space.domain.groups.keep, (count * space.size, None)
        product = SimpleNamespace(mult=self._mult)
        matrix = keep(PETSc.Mat().createPython((sizes, sizes), product, space.comm))
        self._given, self._unknown = map(keep, matrix.createVecs())
        self._ksp: Any = keep(PETSc.KSP().create(space.comm))
        self._ksp.setOperators(matrix)
        self._ksp.getPC().setType("python")
        self._ksp.getPC().setPythonContext(SimpleNamespace(apply=self._apply))
        own_test = "ksp_rtol" not in users
        options = OPTIONS | ({} if own_test else ksp.TRUE_RESIDUAL)
        ksp.set_up(self._ksp, {**options, **users}, users)
        if own_test:
            self._ksp.setConvergenceTest(self._verdict)

    @property
    def steps(self) -> int:
        return int(self._ksp.getIterationNumber())

    def solve(self, loads: Array, start: Array, accuracy: Accuracy) -> Array:
        self._given.array[:], self._unknown.array[:] = loads.ravel(), start.ravel()
        self._accuracy = accuracy
        try:
            self._ksp.solve(self._given, self._unknown)
        except PETSc.Error as error:  # it wraps what interrupts Python, such as Ctrl-C
            raise error.__cause__ or error from None
        ksp.check_convergence(self._ksp)
        return self._rows(self._unknown).copy()

    def _mult(self, matrix: Any, x: Any, y: Any) -> None:
        y.array_w[:] = self._system.times(self._rows(x)).ravel()

    def _apply(self, preconditioner: Any, residual: Any, correction: Any) -> None:
        residuals = self._rows(residual)
        correction.array_w[:] = self._system.precondition(residuals).ravel()
        self._errors = _dots(self._space, residuals, self._rows(correction))

    def _verdict(self, solver: Any, step: int, norm: float) -> int:
        """Each load on its own: the energy of its error, as the cycle sees it, against its work."""
        works = _dots(self._space, self._rows(self._given), self._rows(self._unknown))
        if np.all(np.abs(self._errors) <= self._accuracy**2 * works):
            return int(PETSc.KSP.ConvergedReason.CONVERGED_RTOL)
        return int(PETSc.KSP.ConvergedReason.ITERATING)

    def _rows(self, vector: Any) -> Array:
        return np.reshape(vector.array_r, self._shape)


def _dots(space: StateSpace, a: Array, b: Array) -> Array:
    return parallel.reduce(space.comm, np.vecdot(a, b))
