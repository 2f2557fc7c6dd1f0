"""The V-cycle. It only has to be roughly right, so it runs in single precision."""

import math

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.linalg import eigvalsh_tridiagonal

from ...common import parallel
from ...common.arrays import Array, Mask
from ...common.errors import RunError
from ...domain.groups import Groups
from ..cellwise import CellMatrices
from .grids import Nodes, Transfer, coarser
from .kernels import Kernels
from .matrices import Assembled, Blocks, EqualCells, Matrix

T = dict(coarsest=1500, s0=1, s1=2, s2=2, lanczos=8, margin=1.1, shift=1e-8, wide=1.0)


class Level:
    """Smooths by Jacobi steps, and leaves what is then smooth to the coarser level."""

    def __init__(
        self,
        matrix: Matrix,
        nodes: Nodes,
        fixed: Mask,
        steps: int,
        transfer: Transfer,
        below: "Level | Coarsest",
    ) -> None:
        self.matrix, self.nodes, self._steps = matrix, nodes, steps
        self._transfer, self._below = transfer, below
        self._fixed = (slice(None), *np.nonzero(fixed))
        # A fixed function of the node, so that no partition changes it
        unknowns = nodes.ids[:, None] * fixed.shape[1] + np.arange(fixed.shape[1])
        self._noise = (np.sin(unknowns[None] * 12.9898) * 43758.5453 % 1 - 0.5).astype(np.float32)

    def update(self, factors: Array) -> None:
        self.matrix.update(factors)
        diagonal = self.nodes.sum(self.matrix.diagonal()[None])
        diagonal[self._fixed] = 0
        inverse = np.divide(1, diagonal, np.zeros(diagonal.shape), where=diagonal > 0)
        inverse = inverse.astype(np.float32)
        # The roots of a Chebyshev polynomial of the fourth kind (Lottes, 2023)
        angles = np.arange(1, self._steps + 1) * np.pi / (2 * self._steps + 1)
        self.rho = self._largest_eigenvalue(inverse)
        roots = T["margin"] * self.rho * np.sin(angles) ** 2
        self._dampings = [inverse / float(root) for root in roots]
        self._below.update(factors)

    def cycle(self, loads: np.ndarray) -> np.ndarray:
        """Whole states, for partial loads."""
        x = self._dampings[0] * self.nodes.sum(loads.copy())
        self._smooth(loads, x, self._dampings[1:])
        coarse = self._below.cycle(self._transfer.restrict(self.residual(loads, x)))
        self._transfer.add_interpolated(coarse, x)
        x[self._fixed] = 0
        self._smooth(loads, x, self._dampings)
        return x

    def residual(self, loads: np.ndarray, x: np.ndarray) -> np.ndarray:
        residual = loads.copy()
        self.matrix.subtract(x, residual)
        residual[self._fixed] = 0
        return residual

    def _smooth(self, loads: np.ndarray, x: np.ndarray, dampings: list[np.ndarray]) -> None:
        for damping in dampings:
            step = self.nodes.sum(self.residual(loads, x))
            step *= damping
            x += step

    def _largest_eigenvalue(self, inverse: np.ndarray) -> float:
        """Of the matrix scaled by its diagonal, from below, by Lanczos's method."""
        root, zero = np.sqrt(inverse), np.zeros_like(inverse)
        vector, before, alphas, betas = self._noise * (root > 0), zero, [], []
        for _ in range(T["lanczos"]):
            betas.append(math.sqrt(self.nodes.dot(vector, vector)))
            if betas[-1] < 1e-4:  # so few unknowns are exhausted
                break
            vector = vector / betas[-1]
            product = -root * self.nodes.sum(self.residual(zero, root * vector))
            alphas.append(self.nodes.dot(vector, product))
            vector, before = product - alphas[-1] * vector - betas[-1] * before, vector
        return float(eigvalsh_tridiagonal(alphas, betas[1 : len(alphas)])[-1]) if alphas else 1.0


class Coarsest:
    """Every rank factorizes the whole matrix, which is small."""

    def __init__(self, matrix: Blocks, nodes: Nodes, groups: Groups) -> None:
        self._matrix, self._comm = matrix, nodes.comm
        ids = np.unique(parallel.concatenate(self._comm, nodes.ids))
        width = matrix.blocks.shape[1]
        self._size = len(ids) * width
        self._places = np.searchsorted(ids, nodes.ids)[:, None] * width + np.arange(width)
        rows, columns = self._places[matrix.rows, :, None], self._places[matrix.columns, None, :]
        pairs = (rows * self._size + columns).ravel()
        self._upper = np.flatnonzero(rows <= columns)
        diagonal = np.arange(self._size) * (self._size + 1)
        known = np.union1d(parallel.concatenate(self._comm, pairs[self._upper]), diagonal)
        self._slots, self._diagonal = (
            np.searchsorted(known, p) for p in (pairs[self._upper], diagonal)
        )
        rows, columns = (a.astype(PETSc.IntType) for a in np.divmod(known, self._size))
        self._pattern = np.searchsorted(rows, np.arange(self._size + 1)).astype(rows.dtype), columns
        self._values = np.zeros(len(known))
        self._whole = PETSc.Mat().createAIJWithArrays(
            self._size, (*self._pattern, self._values), comm=MPI.COMM_SELF
        )
        self._whole.setOption(PETSc.Mat.Option.SPD, True)
        self._whole.setOption(PETSc.Mat.Option.SPD_ETERNAL, True) if hasattr(
            PETSc.Mat.Option, "SPD_ETERNAL"
        ) else None
        self._pc = groups.keep(PETSc.PC().create(MPI.COMM_SELF))
        self._pc.setType("cholesky")
        self._pc.setFactorSolverType("mumps")
        self._pc.setOperators(groups.keep(self._whole))
        self._given, self._unknown = map(groups.keep, self._whole.createVecs())

    def update(self, factors: Array) -> None:
        self._matrix.update(factors)
        own = np.bincount(self._slots, self._matrix.blocks.take(self._upper), len(self._values))
        self._values[:] = parallel.reduce(self._comm, own)
        diagonal = self._values[self._diagonal]
        self._values[self._diagonal] = np.where(diagonal > 0, diagonal * (1 + T["shift"]), 1)
        self._whole.stateIncrease()
        self._whole.setOption(PETSc.Mat.Option.SPD, True)
        self._pc.setUp()
        if self._pc.getFailedReason():
            raise RunError("the coarsest level of multigrid is singular. Try solver = 'direct'")

    def cycle(self, loads: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(loads), self._size))
        whole[:, self._places] = loads
        whole = parallel.reduce(self._comm, whole)
        for row in whole:
            self._given.array[:] = row
            self._pc.apply(self._given, self._unknown)
            row[:] = self._unknown.array_r
        return whole.take(self._places, axis=1).astype(np.float32)


def build_levels(cells: CellMatrices, unit: float) -> Level:
    """The finest, which holds the others."""
    space, domain = cells.space, cells.space.domain
    kernels, extent = Kernels(space.width, cells.corners.shape[1]), domain.upper - domain.lower
    nodes = Nodes(space.comm, domain.node_ids, domain.nodes - domain.lower)
    fixed = space.fixed.reshape(-1, space.width)

    def level(matrix: Matrix, nodes: Nodes, fixed: Mask, spacing: Array, depth: int) -> Level:
        transfer = Transfer(nodes, extent, coarser(spacing, extent), kernels)
        coarse, below = matrix.coarsened(transfer), transfer.coarse
        if below.count * space.width <= T["coarsest"]:
            rest: Level | Coarsest = Coarsest(coarse, below, domain.groups)
        else:
            none = np.zeros((len(below), space.width), dtype=bool)
            rest = level(coarse, below, none, transfer.spacing, depth + 1)
        return Level(matrix, nodes, fixed, T[f"s{min(depth, 2)}"], transfer, rest)

    if cells.spacing is not None:
        matrix = cells.matrices.sum(axis=0)  # a rank without cells has none
        fine: Matrix = EqualCells(
            matrix, cells.corners, nodes.points, cells.spacing, ~fixed, kernels
        )
        return level(fine, nodes, fixed, cells.spacing, 0)
    own = np.arange(len(cells.corners))
    fine = Assembled(
        cells.matrices, own % (len(cells.matrices) or 1), own, cells.corners, ~fixed, kernels
    )
    sides = np.ptp(domain.nodes[cells.corners], axis=1)
    typical = np.exp(parallel.reduce(space.comm, np.log(sides).sum(axis=0)) / domain.cell_count)
    return level(fine, nodes, fixed, T["wide"] * typical, 0)
