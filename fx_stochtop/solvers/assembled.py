"""Cell matrices, added up into a PETSc matrix."""

from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..common import parallel
from ..common.arrays import Array
from .base import CellwiseSolver, Kind, SolverSettings
from .cellwise import CellMatrices
from .linear import state_solver


class CellwiseMatrix:
    """Fills a PETSc matrix from one factor per cell, and the springs.

    Fixed unknowns get rows of the identity. With ``upper``, it holds only that triangle, which is
    all that Cholesky's method reads.
    """

    def __init__(self, cells: CellMatrices, upper: bool = False) -> None:
        self.cells, self.space, self._upper = cells, cells.space, upper
        space, keep = cells.space, cells.space.domain.groups.keep
        numbers = space.numbers().astype(PETSc.IntType)
        # On the scale of the other rows, for the sake of iterative solvers
        largest = parallel.reduce(space.comm, cells.matrices.max(initial=0), MPI.MAX)
        diagonal = np.where(space.free, space.springs, largest)
        held = numbers[: space.size][diagonal != 0]
        # PETSc skips the -1 of a fixed unknown.
        dofs = np.where(space.fixed, -1, numbers)[space.dofs_of(cells.nodes)]
        size = dofs.shape[1]
        i, j = np.triu_indices(size) if upper else np.indices((size, size)).reshape(2, -1)
        pairs = np.sort([dofs[:, i], dofs[:, j]], axis=0) if upper else (dofs[:, i], dofs[:, j])

        self.petsc: Any = keep(PETSc.Mat().create(space.comm))
        self.petsc.setSizes(((space.size, None), (space.size, None)), bsize=space.width)
        self.petsc.setType("aij")
        self.petsc.setPreallocationCOO(*(np.append(part, held) for part in pairs))
        self._values = np.append(np.zeros(len(dofs) * len(i)), diagonal[diagonal != 0])
        self._cell_values = self._values[: len(dofs) * len(i)].reshape(len(dofs), len(i))
        self._entries = np.ascontiguousarray(cells.matrices[:, i, j])
        self._given, self._product = map(keep, self.petsc.createVecs())

    def assemble(self, factors: Array) -> Any:
        np.multiply(factors[:, None], self._entries, out=self._cell_values)
        self.petsc.setValuesCOO(self._values, PETSc.InsertMode.INSERT_VALUES)
        self.petsc.setOption(PETSc.Mat.Option.SPD, True)  # PETSc forgets it with the old values
        return self.petsc

    def times(self, owned: Array) -> Array:
        self._given.array[:] = owned
        self.petsc.mult(self._given, self._product)
        if not self._upper:
            return self._product.array_r.copy()
        self.petsc.multTransposeAdd(self._given, self._product, self._product)
        self.petsc.getDiagonal(self._given)
        return np.asarray(self._product.array_r - self._given.array_r * owned)


class AssembledSolver(CellwiseSolver):
    def __init__(self, cells: CellMatrices, settings: SolverSettings) -> None:
        upper = settings.kind is Kind.MUMPS and not settings.options and cells.space.is_plain
        self.cells, self._matrix = cells, CellwiseMatrix(cells, upper)
        self._solver = state_solver(self._matrix.petsc, cells.space, settings, symmetric=True)

    def assemble(self, factors: Array) -> None:
        self._matrix.assemble(factors)

    def factorize(self) -> None:
        self._solver.factorize()

    def solve(self, rows: Array, transpose: bool = False) -> Array:
        return self._solver.solve(rows)

    def times(self, rows: Array) -> Array:
        return self.cells.space.allowed_forces(self._matrix.times, rows)
