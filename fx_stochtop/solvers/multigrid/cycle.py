"""The V-cycle. It only has to be roughly right, so it runs in single precision."""

import math

import numpy as np
from scipy import sparse
from scipy.linalg import eigvalsh_tridiagonal

from ...common import parallel
from ...common.arrays import Array
from ...domain.nodes import from_corners
from .coarsest import Coarsest
from .cover import Cover
from .freedom import Freedom
from .grids import GridTransfer, Nodes, Transfer, coarser
from .kernels import Kernels
from .low_rank import LowRank, Woodbury
from .matrices import Assembled, EqualCells, Matrix, Terms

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
        freedom: Freedom,
        points: LowRank | None,
        steps: int,
        transfer: Transfer,
        below: "Level | Coarsest",
    ) -> None:
        self.matrix, self._nodes, self._freedom, self._points = matrix, nodes, freedom, points
        self._steps, self._transfer, self._below = steps, transfer, below
        self._springs: Woodbury | None = None
        # A fixed function of the node, so that no partition changes it
        unknowns = nodes.ids[:, None] * freedom.fixed.shape[1] + np.arange(freedom.fixed.shape[1])
        noise = np.sin(unknowns * 12.9898) * 43758.5453 % 1 - 0.5
        self._noise = noise[..., None].astype(np.float32)
        freedom.project(self._noise)

    def update(self, factors: Array) -> None:
        self.matrix.update(factors)
        inverse = self._freedom.inverse(self._nodes.sum(self.matrix.diagonal()))
        inverse = inverse[..., None].astype(np.float32)
        # The roots of a Chebyshev polynomial of the fourth kind (Lottes, 2023)
        angles = np.arange(1, self._steps + 1) * np.pi / (2 * self._steps + 1)
        largest = MARGIN * self._largest_eigenvalue(inverse)
        self._dampings = [inverse / float(root) for root in largest * np.sin(angles) ** 2]
        if (points := self._points) is not None and (chosen := points.signs >= 0).any():
            # A point's spring may be far stiffer than the diagonal, so each step solves for it.
            near = inverse[points.near] / largest
            self._springs = Woodbury(
                points, chosen, points.near, lambda w: near * points.nodes.sum(w)
            )
        self._below.update(factors)

    def cycle(self, loads: np.ndarray) -> np.ndarray:
        """Whole states, for partial loads."""
        x = self._step(loads.copy(), self._dampings[0])
        self._smooth(loads, x, self._dampings[1:])
        coarse = self._below.cycle(self._transfer.restrict(self.subtract(x, loads.copy())))
        self._transfer.add_interpolated(coarse, x)
        self._freedom.project(x)
        self._smooth(loads, x, self._dampings)
        return x

    def subtract(self, x: np.ndarray, y: np.ndarray, points: bool = True) -> np.ndarray:
        """y -= P A x."""
        self.matrix.subtract(x, y)
        self._freedom.project(y)
        if points and self._points is not None:
            self._points.subtract(x, y)
        return y

    def _smooth(self, loads: np.ndarray, x: np.ndarray, dampings: list[np.ndarray]) -> None:
        for damping in dampings:
            x += self._step(self.subtract(x, loads.copy()), damping)

    def _step(self, residual: np.ndarray, damping: np.ndarray) -> np.ndarray:
        step = self._nodes.sum(residual)
        self.matrix.kernels.on_vectors("scale", damping.size, damping, step)
        if self._springs is not None:
            self._springs.correct(step)
        return step

    def _largest_eigenvalue(self, inverse: np.ndarray) -> float:
        """Of the matrix scaled by its diagonal, from below, by Lanczos's method."""
        root = np.sqrt(inverse)
        vector, before = self._noise * (root > 0), np.zeros_like(root)
        alphas: list[float] = []
        betas: list[float] = []
        for _ in range(LANCZOS_STEPS):
            betas.append(math.sqrt(self._nodes.dot(vector, vector)))
            if betas[-1] < 1e-4:  # so few unknowns are exhausted
                break
            vector = vector / betas[-1]
            negated = self.subtract(root * vector, np.zeros_like(vector), points=False)
            product = -root * self._nodes.sum(negated)
            alphas.append(self._nodes.dot(vector, product))
            vector, before = product - alphas[-1] * vector - betas[-1] * before, vector
        return float(eigvalsh_tridiagonal(alphas, betas[1 : len(alphas)])[-1]) if alphas else 1.0


def build_levels(cover: Cover, unit: float, points: LowRank | None) -> Level:
    """The finest, which holds the others. Its factors are to be divided by ``unit``."""
    cells, nodes, freedom, springs = cover.cells, cover.nodes, cover.freedom, cover.springs / unit
    space, domain = cells.space, cells.space.domain
    kernels, extent = Kernels(space.width, cells.nodes.shape[1]), domain.upper - domain.lower
    finest, work = nodes, nodes.count * space.width * len(space.load_cases)
    most = min(COARSEST * math.sqrt(work), LARGEST_COARSEST)

    def level(
        matrix: Matrix, nodes: Nodes, freedom: Freedom, points: LowRank | None, spacing: Array
    ) -> Level:
        """``spacing`` is that of its cells."""
        quadratic = domain.degree > 1 and nodes is finest
        wider = spacing if quadratic else coarser(spacing, extent)
        transfer: Transfer
        if quadratic and cells.spacing is None:
            corners, up = from_corners(domain.nodal)
            linear = Nodes(nodes.comm, nodes.ids[corners], nodes.points[corners])
            transfer = Transfer(linear, up, kernels)
        else:
            transfer = GridTransfer(nodes, extent, wider, kernels)
        below, is_stuck = transfer.coarse, bool(np.all(wider == spacing)) and not quadratic
        is_coarsest = below.count * space.width <= most or is_stuck
        coarse = matrix.coarsened(transfer, is_coarsest)
        coarse_points = points and points.coarsened(transfer)
        if is_coarsest:
            rest: Level | Coarsest = Coarsest(coarse, below, coarse_points, cover.groups)
        else:
            rest = level(
                coarse, below, Freedom.whole(len(below), space.width), coarse_points, wider
            )
        steps = STEPS_ON_EQUAL_CELLS if isinstance(matrix, EqualCells) and not quadratic else STEPS
        return Level(matrix, nodes, freedom, points, steps, transfer, rest)

    if cells.spacing is not None:
        equal = EqualCells(cells, nodes.points, freedom, springs, kernels)
        return level(equal, nodes, freedom, points, cells.spacing)
    own = np.arange(len(cells.nodes))
    kinds = own % (len(cells.matrices) or 1)
    assembled = Assembled(Terms(cells.matrices, kinds, own, cells.nodes), freedom)
    assembled.tie(springs, sparse.eye_array(len(nodes), format="csr"))
    sides = np.ptp(domain.nodes[cells.nodes], axis=1)
    typical = np.exp(parallel.reduce(space.comm, np.log(sides).sum(axis=0)) / domain.cell_count)
    return level(assembled, nodes, freedom, points, WIDER * typical)
