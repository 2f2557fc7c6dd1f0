"""Bends the sides of straight simplices onto a surface."""

from dataclasses import replace

import basix
import numpy as np
from scipy import sparse
from scipy.interpolate import NdBSpline
from scipy.spatial import KDTree

from ...common.arrays import Array, Indices
from ...common.entities import is_among
from ...readers.geometry.shell import Shell, nearest
from ...readers.grid import EDGES, Grid, faces_of
from ...readers.quadratic import middles_of, with_curves
from ..shape.knots import gradients
from .splitting import edges_of, outer_facets

SHARP = 30  # degrees between two facets, from which on they meet in an edge
FLATTEST = 0.2  # a curved cell's Jacobian, against that of the straight one
GRAZING = 0.05  # sin² of the angle below which a contour does not cross a face clearly


class Nodes:
    """The corners of a mesh, and after them the middles of its edges, each with a target.

    At first those are where the mesh has them.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid, (self._edges, numbers) = grid, edges_of(grid, grid.cells)
        self._cells = np.hstack([grid.cells, len(grid.points) + numbers])
        self._straight = np.vstack([grid.points, grid.points[self._edges].mean(axis=1)])
        self._targets = np.vstack([grid.points, middles_of(grid.points, self._edges, grid.curves)])
        self._tangents = np.tile(np.eye(grid.points.shape[1]), (len(self._targets), 1, 1))

    def put_on(self, shell: Shell, facets: Indices, ridges: Indices, reach: float) -> None:
        """Those of these facets go to the shell, and those of these ridges to its own."""
        for rows, onto in ((facets, shell.corners), (ridges, shell.sharp_ridges(SHARP).ends)):
            nodes = self._of(rows)
            hit, spots = nearest(onto, self._targets[nodes], reach)
            nodes, corners = nodes[hit >= 0], onto[hit[hit >= 0]]
            sides = np.linalg.qr((corners[:, 1:] - corners[:, :1]).swapaxes(1, 2))[0]
            self._targets[nodes] = spots[hit >= 0]
            self._tangents[nodes] = sides @ sides.swapaxes(1, 2)

    def put_at_zero(self, spline: NdBSpline, facets: Indices, reach: float) -> None:
        """By Newton's method. Those that were put on a shell slide along it."""
        nodes = self._of(facets)
        for _ in range(3):
            slopes = gradients(spline, points := self._targets[nodes])
            ways = np.einsum("nij,nj->ni", self._tangents[nodes], slopes)
            rates = np.maximum(np.vecdot(ways, slopes), GRAZING * np.vecdot(slopes, slopes) + 1e-9)
            self._targets[nodes] -= (ways * (spline(points) / rates)[:, None]).clip(-reach, reach)

    def keep_within(self, shell: Shell, facets: Indices, reach: float) -> None:
        """Where a contour grazes the shell, its nearest point may lie outside."""
        nodes = self._of(facets)
        nodes = nodes[~shell.contains(self._targets[nodes])]
        self._targets[nodes] = nearest(shell.corners, self._targets[nodes], reach)[1]

    def curved(self) -> Grid:
        """With the nodes at their targets, as far as that leaves each cell upright."""
        grid, count, shifts = self._grid, len(self._grid.points), self._targets - self._straight
        outer = np.isin(np.arange(len(shifts)), self._of(outer_facets(replace(grid, curves={}))))
        # The inner nodes follow, so that a flat cell along the surface bends as a whole.
        inwards = interpolation(self._straight[outer], self._straight[~outer])
        shifts[~outer] = inwards @ shifts[outer]
        nodes = self._straight + bearable(self._straight, self._cells, shifts)
        curves = with_curves({}, nodes[:count], self._edges, nodes[count:])
        return replace(grid, points=nodes[:count], curves=curves, degree=2)

    def _of(self, entities: Indices) -> Indices:
        sides = faces_of("triangle", entities) if entities.shape[1] == 3 else entities
        middles = len(self._grid.points) + np.flatnonzero(is_among(self._edges, [sides]))
        return np.append(np.unique(entities), middles)


def interpolation(known: Array, wanted: Array) -> sparse.csr_array:
    """The matrix from values at some points to those at others, by inverse squares of distances."""
    count = min(4 * known.shape[1], len(known))
    gaps, nearest = KDTree(known).query(wanted, k=[*range(1, count + 1)])
    weights = gaps.clip(1e-100) ** -2
    weights /= weights.sum(axis=1, keepdims=True)
    rows = weights.ravel(), nearest.ravel(), count * np.arange(len(wanted) + 1)
    return sparse.csr_array(rows, (len(wanted), len(known)))


def bearable(nodes: Array, cells: Indices, shifts: Array) -> Array:
    """These shifts of the nodes, but less of them where a cell would fold."""
    shares, first = np.ones((len(nodes), 1)), jacobians(nodes[cells])
    doubtful = np.arange(len(cells))
    while len(doubtful):
        ratios = jacobians((nodes + shares * shifts)[cells[doubtful]]) / first[doubtful]
        folded = np.unique(cells[doubtful[ratios.min(axis=1) < FLATTEST]])
        shares[folded] = (shares[folded] - 1 / 8).clip(0)
        doubtful = np.flatnonzero(np.isin(cells, folded).any(axis=1))
    return np.asarray(shares * shifts)


def volumes(elements: Grid) -> Array:
    """Those of quadratic simplices."""
    points, weights = map(np.asarray, basix.make_quadrature(basix.CellType[elements.cell_type], 3))
    return np.asarray(np.abs(jacobians(elements.points[elements.cells], points) @ weights))


def jacobians(nodes: Array, at: Array | None = None) -> Array:
    """The determinants of cells with these nodes, at some points of the reference cell."""
    dim = nodes.shape[2]
    if at is None:
        at = np.array([counts for counts in np.ndindex(*[4] * dim) if sum(counts) < 4]) / 3
    i, j = np.transpose(EDGES["triangle" if dim == 2 else "tetrahedron"])
    hats = np.column_stack([1 - at.sum(axis=1), at])
    d_hats = np.vstack([-np.ones(dim), np.eye(dim)])
    d_corners = (4 * hats[:, :, None] - 1) * d_hats
    d_middles = 4 * (hats[:, i, None] * d_hats[j] + hats[:, j, None] * d_hats[i])
    d_basis = np.hstack([d_corners, d_middles])
    rows = np.tensordot(d_basis, nodes - nodes[:, :1], (1, 1)).swapaxes(0, 1)
    if dim == 2:
        return np.asarray(rows[0, ..., 0] * rows[1, ..., 1] - rows[0, ..., 1] * rows[1, ..., 0]).T
    return np.asarray(np.vecdot(rows[0], np.cross(rows[1], rows[2])).T)
