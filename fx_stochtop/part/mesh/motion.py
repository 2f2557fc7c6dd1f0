"""How all nodes of a fitted mesh follow when its free surface is offset."""

import numpy as np
from scipy import sparse

from ...common.arrays import Array, Indices, Mask
from ...readers.geometry.shell import Shell, within_reach
from ...readers.grid import EDGES, Grid
from ...readers.quadratic import outer_sides
from .curving import bearable, interpolation

ANOTHER_FACE = 0.1  # the mean square of the normals' parts along a direction, which then is held
OBLIQUE = 0.05  # keeps a node from racing along a face that the surface grazes


class Motion:
    """The free surface is all but the design space's faces, along which the nodes slide.

    Args:
        elements: The mesh, with all its nodes.
        faces: Those of the design space. A facet lies on them if all its nodes are within ``reach``.
        loaded: Nodes that stay where they are. So do those of the ``rims`` that are not free.

    Attributes:
        points: The nodes of the free surface, with their outer ``normals``.
        matrix: From their offsets to the displacements of all nodes, side by side.
    """

    def __init__(
        self, elements: Grid, faces: Shell, reach: float, loaded: Mask, rims: Mask
    ) -> None:
        self._elements, (count, dim) = elements, elements.points.shape
        facets, on_faces = outer_sides(elements), np.zeros(count, dtype=bool)
        outer = np.unique(facets)
        on_faces[outer] = within_reach(faces.corners, elements.points[outer], reach)
        free, normals = (
            ~on_faces[facets].all(axis=1),
            Shell(elements.points[facets[:, :dim]]).normals,
        )
        moving, squares = np.unique(facets[free]), normals[:, :, None] * normals[:, None]
        pinned = loaded | rims
        pinned[moving] = loaded[moving]
        sizes, axes = np.linalg.eigh(_means(facets[~free], squares[~free], count))
        tangents = (
            (axes * (sizes < ANOTHER_FACE)[:, None]) @ axes.swapaxes(1, 2) * ~pinned[:, None, None]
        )

        # Each free facet moves by 1 along its normal, as nearly as its nodes can.
        means, squares = (
            _means(facets[free], each[free], count)[moving] for each in (normals, squares)
        )
        within = tangents[moving]
        ways = np.linalg.solve(
            within @ squares @ within + OBLIQUE * np.eye(dim), within @ means[..., None]
        )
        self.points, self.normals = (
            elements.points[moving],
            means / np.linalg.norm(means, axis=1, keepdims=True),
        )
        direct = _block_diagonal((1 + OBLIQUE) * ways)
        self.matrix = (
            _block_diagonal(tangents)
            @ sparse.kron(self._spread(moving, pinned), np.eye(dim))
            @ direct
        )

    def displacements(self, offsets: Array) -> Array:
        return np.asarray(self.matrix @ offsets).reshape(self._elements.points.shape)

    def bearable(self, displacements: Array) -> Array:
        """Less of them, where a cell would fold."""
        return bearable(self._elements.points, self._elements.cells, displacements)

    def _spread(self, moving: Indices, pinned: Mask) -> sparse.csr_array:
        """From these nodes to all: to corners by inverse distances, and from there to middles."""
        points, cells = self._elements.points, self._elements.cells
        given, dim = np.union1d(moving, np.flatnonzero(pinned)), points.shape[1]
        corners = np.setdiff1d(cells[:, : dim + 1], given)
        at_corners = (
            _picking(corners, len(points)).T
            @ interpolation(points[given], points[corners])
            @ _picking(given, len(points))
        )
        at_corners += _picking(given, len(points)).T @ _picking(given, len(points))
        middles, firsts = np.unique(cells[:, dim + 1 :], return_index=True)
        ends = np.concatenate(cells[:, EDGES[self._elements.cell_type]])[firsts]
        rest = ~np.isin(middles, given)
        halfway = (_picking(ends[rest, 0], len(points)) + _picking(ends[rest, 1], len(points))) / 2
        at_middles = _picking(middles[rest], len(points)).T @ halfway
        return (at_corners + at_middles @ at_corners).tocsc()[:, moving]


def _means(facets: Indices, values: Array, count: int) -> Array:
    """At each node, over the facets around it."""
    sums, counts = np.zeros((count, *values.shape[1:])), np.bincount(facets.ravel(), None, count)
    np.add.at(sums, facets, values[:, None])
    return np.asarray((sums.T / counts.clip(1)).T)


def _picking(nodes: Indices, count: int) -> sparse.csr_array:
    return sparse.eye_array(count, format="csr")[nodes]


def _block_diagonal(blocks: Array) -> sparse.csr_array:
    count, rows, columns = blocks.shape
    return sparse.bsr_array(
        (blocks, np.arange(count), np.arange(count + 1)), (count * rows, count * columns)
    ).tocsr()
