"""The V-cycle. It only has to be roughly right, so it runs in single precision."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigvalsh_tridiagonal

from ...common import parallel
from ...common.arrays import Array, Mask
from ...domain.nodes import from_corners
from ..cellwise import CellMatrices
from .coarsest import Coarsest
from .grids import GridTransfer, Nodes, Transfer, coarser
from .kernels import Kernels
from .matrices import Assembled, EqualCells, Matrix

# Of smoothing, before and after the coarser level. The finest grid is too dear for two.
STEPS, STEPS_ON_EQUAL_CELLS = 2, 1
WIDER = 1.4  # an unstructured mesh counts as a grid of cells this much wider than its own
LANCZOS_STEPS, MARGIN = 8, 1.1  # they estimate an eigenvalue from below
# The coarsest level must still see the design's members. With this many unknowns per root of the
# finest's, factorizing it costs as much as a few cycles. Each load case shares in that cost.
COARSEST = 11
LARGEST_COARSEST = 30_000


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
        self._fixed: Any = (slice(None), *np.nonzero(fixed))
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
        roots = MARGIN * self._largest_eigenvalue(inverse) * np.sin(angles) ** 2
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
        vector, before = self._noise * (root > 0), zero
        alphas: list[float] = []
        betas: list[float] = []
        for _ in range(LANCZOS_STEPS):
            betas.append(math.sqrt(self.nodes.dot(vector, vector)))
            if betas[-1] < 1e-4:  # so few unknowns are exhausted
                break
            vector = vector / betas[-1]
            product = -root * self.nodes.sum(self.residual(zero, root * vector))
            alphas.append(self.nodes.dot(vector, product))
            vector, before = product - alphas[-1] * vector - betas[-1] * before, vector
        return float(eigvalsh_tridiagonal(alphas, betas[1 : len(alphas)])[-1]) if alphas else 1.0


def build_levels(cells: CellMatrices, unit: float) -> Level:
    """The finest, which holds the others. Its factors are to be divided by ``unit``."""
    space, domain = cells.space, cells.space.domain
    kernels, extent = Kernels(space.width, cells.nodes.shape[1]), domain.upper - domain.lower
    nodes = Nodes(space.comm, domain.node_ids, domain.nodes - domain.lower)
    fixed = space.fixed.reshape(-1, space.width)
    springs = np.pad(space.springs / unit, (0, fixed.size - space.size)).reshape(fixed.shape)
    work = nodes.count * space.width * len(space.load_cases)
    most = min(COARSEST * math.sqrt(work), LARGEST_COARSEST)

    def level(matrix: Matrix, nodes: Nodes, fixed: Mask, spacing: Array, quadratic: bool) -> Level:
        """``spacing`` is that of its cells."""
        wider = spacing if quadratic else coarser(spacing, extent)
        transfer: Transfer
        if quadratic and cells.spacing is None:
            corners, up = from_corners(domain.nodal)
            linear = Nodes(nodes.comm, nodes.ids[corners], nodes.points[corners])
            transfer = Transfer(linear, up, kernels)
        else:
            transfer = GridTransfer(nodes, extent, wider, kernels)
        coarse, below = matrix.coarsened(transfer), transfer.coarse
        if below.count * space.width <= most or (np.all(wider == spacing) and not quadratic):
            rest: Level | Coarsest = Coarsest(coarse, below, domain.groups)
        else:
            rest = level(coarse, below, np.zeros((len(below), space.width), bool), wider, False)
        steps = STEPS_ON_EQUAL_CELLS if isinstance(matrix, EqualCells) and not quadratic else STEPS
        return Level(matrix, nodes, fixed, steps, transfer, rest)

    if cells.spacing is not None:
        equal = EqualCells(cells, nodes.points, ~fixed, springs, kernels)
        return level(equal, nodes, fixed, cells.spacing, domain.degree > 1)
    own, free = np.arange(len(cells.nodes)), ~fixed
    assembled = Assembled(cells.matrices, own % (len(cells.matrices) or 1), own, cells.nodes, free)
    assembled.tie(springs, sparse.eye_array(len(nodes), format="csr"))
    sides = np.ptp(domain.nodes[cells.nodes], axis=1)
    typical = np.exp(parallel.reduce(space.comm, np.log(sides).sum(axis=0)) / domain.cell_count)
    return level(assembled, nodes, fixed, WIDER * typical, domain.degree > 1)
