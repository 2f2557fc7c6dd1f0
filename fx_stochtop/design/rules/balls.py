"""A ball in all its places on a lattice, and the cells that it covers in each."""

import numpy as np
from mpi4py import MPI
from scipy import sparse
from scipy.spatial import KDTree

from ...common import checks, parallel
from ...common.arrays import Array, Mask
from ...common.errors import InputError
from ...domain.cells import Cells
from ...domain.domain import Domain
from .base import SOLID, Linearized

FEWEST = 1.5  # cells across a wall or a gap
SLACK = 0.25  # of a cell, by which a diameter may be rounded down
ROWS_AT_ONCE = 4096  # bounds the memory of the neighbour search


class Balls:
    """The places are a cell apart, and reach beyond the mesh. Every rank has them all.

    On voxels, the diameter is rounded up to whole cells. A ball of an even number lies on a node.

    Args:
        diameter: Without one, the smallest ball that the cells resolve.
        flat: An axis along which the part is extruded. The balls are then cylinders along it.

    Attributes:
        shape: That of the lattice. Values of the balls are flattened.
    """

    def __init__(
        self, diameter: float | None, domain: Domain, cells: Cells, flat: int | None
    ) -> None:
        self._domain, self._flat, self._comm = domain, flat, cells.comm
        spacing, self._across = _spacing_and_cells_across(diameter, domain, flat)
        counts = np.ceil((domain.upper - domain.lower) / spacing + self._across - 1e-6) + 1
        self._scale = 2 / (self._across * spacing)  # to a radius of 1
        if flat is not None:
            counts[flat], self._scale[flat] = 1, 0
        self.shape = tuple(counts.astype(int))
        steps = np.indices(self.shape).reshape(domain.dim, -1).T - (counts - 1) / 2
        self._centres = (domain.lower + domain.upper) / 2 + spacing * steps
        self._covers = _within_one(cells.centres * self._scale, self._centres * self._scale)
        self._cells_per_ball = self._over_ranks(self._covers.sum(axis=0)).clip(1)
        self._balls_per_cell = self._covers.sum(axis=1)

    def largest_in_each(self, odds: Array) -> Linearized:
        """log mean exp, over each ball's cells. One that has none is void."""
        powers = np.exp(odds)
        sums = self._over_ranks(powers @ self._covers).clip(np.exp(-SOLID))
        return np.log(sums / self._cells_per_ball), lambda d: powers * (self._covers @ (d / sums))

    def largest_at_each_cell(self, odds: Array) -> Linearized:
        """The same over the balls that cover a cell."""
        powers = np.exp(odds)
        sums = self._covers @ powers
        return (
            np.log(sums / self._balls_per_cell),
            lambda d: powers * self._over_ranks((d / sums) @ self._covers),
        )

    def covered(self, balls: Mask) -> Mask:
        """The cells of these balls."""
        return np.asarray(self._covers @ balls > 0)

    def inside(self) -> Mask:
        """Those that lie wholly in the mesh."""
        domain, dim = self._domain, self._domain.dim
        facets = domain.corners_of(domain.entities(dim - 1), dim - 1)
        corners = domain.nodes[facets[domain.on_boundary(np.arange(len(facets)))]]
        if self._flat is not None:
            corners = corners[np.ptp(corners[..., self._flat], axis=1) > domain.tolerance]
        walls = parallel.concatenate(domain.comm, corners.mean(axis=1)) * self._scale
        reach = 1 - 2 * SLACK / self._across.min(where=self._scale > 0, initial=np.inf)
        gaps = KDTree(walls).query(self._centres * self._scale, distance_upper_bound=1)[0]
        return (gaps >= reach) & (self._over_ranks(self._covers.sum(axis=0)) > 0)

    def beyond(self, side: str) -> Mask:
        """Those whose centres lie beyond a side of the bounding box, such as ``"-x"``."""
        axis, domain = checks.AXES.index(side[1]), self._domain
        along = self._centres[:, axis]
        outside = along - domain.upper[axis] if side[0] == "+" else domain.lower[axis] - along
        return np.asarray(outside > domain.tolerance)

    def _over_ranks(self, values: Array) -> Array:
        return parallel.reduce(self._comm, values)


def _spacing_and_cells_across(
    diameter: float | None, domain: Domain, flat: int | None
) -> tuple[Array, Array]:
    """Along each axis."""
    sides = np.ptp(domain.nodes[domain.cell_nodes], axis=1).max(axis=0, initial=0)
    sides = parallel.reduce(domain.comm, sides, MPI.MAX)
    coarsest = np.delete(sides, [] if flat is None else flat).max()
    if diameter is not None and diameter < 0.95 * FEWEST * coarsest:  # voxels are stretched a bit
        raise InputError(
            f"the cells are too coarse for it: they are up to {coarsest:.3g} wide. Take cells of "
            f"at most {diameter / FEWEST:.3g}"
        )
    if (lattice := domain.lattice) is not None:
        return lattice.spacing, np.ceil((diameter or 0) / lattice.spacing - SLACK).clip(1)
    spacing = np.full(domain.dim, domain.cell_size)
    return spacing, (diameter or FEWEST * coarsest) / spacing


def _within_one(points: Array, centres: Array) -> sparse.csr_array:
    """A row for each point, with a 1 for each centre that is so near."""
    tree, blocks = KDTree(centres), [sparse.csr_array((0, len(centres)))]
    for start in range(0, len(points), ROWS_AT_ONCE):
        rows = KDTree(points[start : start + ROWS_AT_ONCE])
        pairs = rows.sparse_distance_matrix(tree, 1, output_type="ndarray")
        places = pairs["i"].astype(np.int32), pairs["j"].astype(np.int32)
        blocks.append(sparse.csr_array((np.ones(len(pairs)), places), (rows.n, len(centres))))
    return sparse.vstack(blocks, format="csr")
