"""The closed surface around the nodes of a mesh whose levels are above 0.

Cells are split into simplices, on which the level is linear. The surface is the level set, plus the
part of the mesh's boundary that lies in the material. Each of its points is named by a pair of
nodes, an inner and an outer one, so neighbours share it and no rounding can open a gap.
"""

from itertools import combinations

import numpy as np

from ..common.arrays import Array, Indices, Mask
from ..common.entities import connected, labels, unshared
from ..readers.grid import Block, Grid, faces_of
from ..readers.mixed import cones, fans, is_collapsed
from .surface import Surface

CLEARANCE = 0.01  # of an edge, between a cut and a node; else triangles would collapse
# By the number of corners inside, which come first: the pairs of each triangle
IN_A_TRIANGLE = {
    1: [[(0, 0), (0, 1), (0, 2)]],
    2: [[(0, 0), (1, 1), (1, 2)], [(0, 0), (1, 2), (0, 2)]],
    3: [[(0, 0), (1, 1), (2, 2)]],
}
IN_A_TETRAHEDRON = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}


class Contour:
    """``points`` may differ a little from the grid's, by which it tells inside from outside.

    Attributes:
        pinched: The nodes where the mesh touches itself. They must stay outside.
    """

    def __init__(self, grid: Grid, points: Array) -> None:
        self._grid, self._points, self._cells = grid, points, grid.upright_cells()
        faces = faces_of(grid.cell_type, self._cells)
        outer = faces[unshared(faces)]
        self._skin = _triangles(self._cells if grid.flat else outer)
        ridges = outer.reshape(-1, 1) if grid.flat else faces_of("triangle", self._skin)
        numbers = labels(ridges)
        self.pinched = np.unique(ridges[np.bincount(numbers)[numbers] > 2])

    def surface(self, levels: Array) -> Surface:
        inside = levels > 0
        pairs = _cuts(self._skin, inside, IN_A_TRIANGLE)
        if not self._grid.flat:
            pairs = np.vstack([pairs, _cuts(self._crossed(inside), inside, IN_A_TETRAHEDRON)])
        names, triangles = np.unique(pairs @ [len(levels), 1], return_inverse=True)
        inner, outer = np.divmod(names, len(levels))
        falls = np.where(inner == outer, 1, levels[inner] - levels[outer])
        shares = (levels[inner] / falls).clip(CLEARANCE, 1 - CLEARANCE)[:, None]
        points = self._points[inner] + shares * (self._points[outer] - self._points[inner])
        return Surface(points, triangles, inner, self._grid.flat)

    def pieces(self, levels: Array) -> Indices:
        """For each node inside, the number of its piece of material."""
        inside = levels > 0
        crossed = self._crossed(inside)
        hubs = np.take_along_axis(crossed, inside[crossed].argmax(axis=1)[:, None], axis=1)
        whole = self._cells[inside[self._cells].all(axis=1)]
        partly = np.where(inside[crossed], crossed, hubs)
        pieces = connected(whole, len(levels))
        return connected(pieces[partly], len(levels))[pieces]

    def _crossed(self, inside: Mask) -> Indices:
        """The simplices of the cells that the surface passes through."""
        corners = inside[self._cells]
        cells = self._cells[corners.any(axis=1) & ~corners.all(axis=1)]
        if self._grid.flat:
            return _triangles(cells)
        return (tetrahedra := cones(Block(3, cells)))[~is_collapsed(tetrahedra)]


def _triangles(polygons: Indices) -> Indices:
    return fans(polygons).reshape(-1, 3)


def _cuts(
    simplices: Indices, inside: Mask, patterns: dict[int, list[list[tuple[int, int]]]]
) -> Indices:
    """Triangles × corners × pairs of nodes."""
    order = np.argsort(~inside[simplices], axis=1, kind="stable")
    swaps = np.sum([a > b for a, b in combinations(order.T, 2)], axis=0)
    simplices, counts = np.take_along_axis(simplices, order, 1), inside[simplices].sum(axis=1)
    triangles = []
    for count, pattern in patterns.items():
        pairs, mirrored = simplices[counts == count][:, pattern], swaps[counts == count] % 2 == 1
        pairs[mirrored] = pairs[mirrored, :, ::-1]
        triangles.append(pairs.reshape(-1, 3, 2))
    return np.concatenate(triangles)
