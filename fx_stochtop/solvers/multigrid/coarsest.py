"""The coarsest level, which MUMPS solves."""

import numpy as np
from petsc4py import PETSc

from ...common import parallel
from ...common.arrays import Array
from ...domain.groups import Groups
from ..linear import LinearSolver, mumps_options
from .grids import Nodes
from .low_rank import LowRank, Woodbury
from .matrices import Blocks

# On the diagonal. Where a part covers little of some coarse cells, their functions are dependent.
SHIFT = 1e-8


class Coarsest:
    def __init__(
        self, matrix: Blocks, nodes: Nodes, points: LowRank | None, groups: Groups
    ) -> None:
        self._points = points
        self._matrix, self._nodes, width = matrix, nodes, matrix.blocks.shape[1]
        ids = np.unique(parallel.concatenate(nodes.comm, nodes.ids))
        self._size = len(ids) * width
        self._places = np.searchsorted(ids, nodes.ids)[:, None] * width + np.arange(width)
        entries = np.broadcast_arrays(
            self._places[matrix.rows, :, None], self._places[matrix.columns, None, :]
        )
        # MUMPS reads the upper triangle alone. The shift is added behind it.
        self._upper = np.flatnonzero(entries[0] <= entries[1])
        rows, columns = (np.append(part.take(self._upper), self._places) for part in entries)
        self._petsc = groups.keep(PETSc.Mat().create(nodes.comm))
        self._petsc.setSizes(self._size, bsize=width)
        self._petsc.setType("aij")
        self._petsc.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
        self._own = slice(*self._petsc.getOwnershipRange())
        options = mumps_options(True, nodes.points.shape[1], self._size, nodes.comm.size)
        self._solver = LinearSolver(self._petsc, groups, options, {})

    def update(self, factors: Array) -> None:
        self._matrix.update(factors)
        diagonal = self._matrix.diagonal()
        unused = self._nodes.sum(diagonal.copy()) == 0  # all around them is fixed
        values = np.append(self._matrix.blocks.take(self._upper), SHIFT * diagonal + unused)
        self._petsc.setValuesCOO(values, PETSc.InsertMode.INSERT_VALUES)
        self._petsc.setOption(PETSc.Mat.Option.SPD, True)
        self._solver.factorize()
        if (points := self._points) is not None:

            def inverse(near: Array) -> Array:
                loads = np.zeros((*self._places.shape, near.shape[-1]))
                loads[points.near] = near
                return self._solve(loads)

            self._woodbury = Woodbury(points, np.isfinite(points.signs), slice(None), inverse)

    def cycle(self, loads: np.ndarray) -> np.ndarray:
        x = self._solve(loads)
        if self._points is not None:
            self._woodbury.correct(x)
        return x.astype(np.float32)

    def _solve(self, loads: np.ndarray) -> Array:
        comm, whole = self._nodes.comm, np.zeros((2, loads.shape[-1], self._size))
        whole[0].T[self._places] = loads
        whole[1][:, self._own] = self._solver.solve(parallel.reduce(comm, whole[0])[:, self._own])
        return parallel.reduce(comm, whole[1]).T.take(self._places, axis=0)
