"""PETSc's conjugate gradients around the V-cycle."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ...common import parallel
from ...common.arrays import Array
from .. import ksp
from ..base import Accuracy, CellwiseSolver, SolverSettings
from ..cellwise import CellMatrices
from .cycle import T, build_levels

LOADS_AT_ONCE = 4
STEPS = []
T.update(keep=4, ksp="cg")


class MultigridSolver(CellwiseSolver):
    """Several loads are stacked into one system, so that each pass over the mesh serves all."""

    name = "multigrid"

    def __init__(self, cells: CellMatrices, settings: SolverSettings) -> None:
        self._space = space = cells.space
        self._options, self.may_be_rough = settings.options, not settings.options
        self._unit = float(parallel.reduce(space.comm, cells.matrices.max(initial=0), MPI.MAX))
        self._finest = build_levels(cells, self._unit)
        self._systems: dict[int, tuple[Any, Any, Any]] = {}
        self.recent = np.zeros((0, space.size))

    def assemble(self, factors: Array) -> None:
        self._factors = factors / self._unit

    def factorize(self) -> None:
        self.factorizations += 1
        self._finest.update(self._factors)

    def solve(
        self, rows: Array, accuracy: Accuracy = Accuracy.STATE, transpose: bool = False
    ) -> Array:
        states = np.zeros_like(rows)
        sizes = np.sqrt(self._dots(rows, rows))
        self._tolerance = float(self._options.get("ksp_rtol", accuracy))
        if accuracy == Accuracy.ROUGH:
            self._tolerance = T.get("rough", 1e-2)
        for start in range(0, len(rows), LOADS_AT_ONCE):
            part = slice(start, start + LOADS_AT_ONCE)
            states[part] = self._solve(rows[part] / sizes[part, None]) * (
                sizes[part, None] / self._unit
            )
        return states

    def _solve(self, loads: Array) -> Array:
        solver, given, unknown = self._system(len(loads))
        given.array[:], unknown.array[:] = loads.ravel(), self._start(loads).ravel()
        solver.solve(given, unknown)
        ksp.check_convergence(solver)
        STEPS.append(solver.getIterationNumber())
        states = unknown.array_r.reshape(loads.shape)
        states = (
            states * (self._dots(states, loads) / self._dots(states, self._times(states)))[:, None]
        )
        self.recent = np.vstack([self.recent, states])[-T["keep"] :] if T["keep"] else self.recent
        return states

    def _start(self, loads: Array) -> Array:
        if not len(self.recent):
            return np.zeros_like(loads)
        comm = self._space.comm
        energies = parallel.reduce(comm, self.recent @ self._times(self.recent).T)
        works = parallel.reduce(comm, self.recent @ loads.T)
        return np.linalg.lstsq(energies, works, 1e-10)[0].T @ self.recent

    def _system(self, count: int) -> tuple[Any, Any, Any]:
        if count not in self._systems:
            space, keep = self._space, self._space.domain.groups.keep

            def rows(vector: Any) -> Array:
                return vector.array_r.reshape(count, space.size)

            def mult(_: Any, x: Any, y: Any) -> None:
                y.array_w[:] = self._times(rows(x)).ravel()

            def apply(_: Any, residual: Any, correction: Any) -> None:
                correction.array_w[:] = self._cycle(rows(residual)).ravel()
                self._errors = self._dots(rows(residual), rows(correction))

            def converged(_: Any, step: int, norm: float) -> int:
                works = self._dots(rows(given), rows(unknown))
                if np.all(np.abs(self._errors) <= self._tolerance**2 * works):
                    return PETSc.KSP.ConvergedReason.CONVERGED_RTOL
                return PETSc.KSP.ConvergedReason.ITERATING

            sizes = (count * space.size, None)
            matrix = keep(
                PETSc.Mat().createPython((sizes, sizes), SimpleNamespace(mult=mult), space.comm)
            )
            given, unknown = map(keep, matrix.createVecs())
            solver = keep(PETSc.KSP().create(space.comm))
            solver.setOperators(matrix)
            solver.getPC().setType("python")
            solver.getPC().setPythonContext(SimpleNamespace(apply=apply))
            options = {
                "ksp_type": T["ksp"],
                "ksp_norm_type": "natural",
                "ksp_max_it": ksp.MOST_STEPS,
                "ksp_initial_guess_nonzero": True,
            }
            if T["ksp"] == "fcg":
                options["ksp_fcg_mmax"] = 1
            ksp.set_up(solver, options | dict(self._options), self._options)
            solver.setConvergenceTest(converged)
            self._systems[count] = solver, given, unknown
        return self._systems[count]

    def _times(self, owned: Array) -> Array:
        nodes = self._finest.nodes
        x = nodes.sum(self._padded(owned, np.float64))
        return -self._owned(nodes.sum(self._finest.residual(np.zeros_like(x), x)))

    def _cycle(self, owned: Array) -> Array:
        return self._owned(self._finest.cycle(self._padded(owned, np.float32)))

    def _padded(self, owned: Array, real: type) -> np.ndarray:
        """Partial vectors, with zeros at the ghosts."""
        padded = np.zeros((len(owned), len(self._space.fixed)), real)
        padded[:, : self._space.size] = owned
        return padded.reshape(len(owned), len(self._finest.nodes), self._space.width)

    def _owned(self, whole: np.ndarray) -> Array:
        return whole.reshape(len(whole), len(self._space.fixed))[:, : self._space.size]

    def _dots(self, a: Array, b: Array) -> Array:
        return parallel.reduce(self._space.comm, np.vecdot(a, b))
