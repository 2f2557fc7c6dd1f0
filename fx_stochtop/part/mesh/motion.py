"""How all nodes of a fitted mesh follow when its free surface is offset."""

import numpy as np
from scipy.spatial import KDTree

from ...common.arrays import Array, Indices, Mask, normalized
from ...readers.geometry.shell import Shell, within_reach
from ...readers.grid import Grid
from ...readers.quadratic import outer_sides
from .curving import bearable
from .springs import HalfEdges, Springs

ANOTHER_FACE = 0.1  # the mean square of the normals' parts along a direction, which then is held
OBLIQUE = 0.05  # keeps a node from racing along a face that the surface grazes
SLIP = 3  # offsets, over which the surface's nodes slide along with a corner


class Motion:
    """The free surface is all but the design space's faces. The other nodes hang on springs.

    Args:
        elements: The mesh, with all its nodes.
        faces: The design space's, along which nodes slide if they are within ``reach``.
        loaded: Nodes that stay where they are. So do those of the ``rims`` that are not free.

    Attributes:
        points: The nodes of the free surface, with their outer ``normals``.
    """

    def __init__(
        self, elements: Grid, faces: Shell, reach: float, loaded: Mask, rims: Mask
    ) -> None:
        self._elements, (count, dim) = elements, elements.points.shape
        facets, on_faces = outer_sides(elements), np.zeros(count, dtype=bool)
        outer, normals = np.unique(facets), Shell(elements.points[facets[:, :dim]]).normals
        on_faces[outer] = within_reach(faces.corners, elements.points[outer], reach)
        free, squares = ~on_faces[facets].all(axis=1), normals[:, :, None] * normals[:, None]
        self._free = moving = np.unique(facets[free])
        self._edge = elements.points[np.intersect1d(moving, facets[~free])]
        tangents = _tangents(across := _means(facets[~free], squares[~free], count))
        tangents[loaded] = 0

        # Each free facet moves by 1 along its normal, as nearly as its nodes can.
        normals = _means(facets[free], normals[free], count)[moving]
        squares = _means(facets[free], squares[free], count)[moving]
        within = tangents[moving]
        matrices = within @ squares @ within + OBLIQUE * np.eye(dim)
        self._ways = (1 + OBLIQUE) * np.linalg.solve(matrices, within @ normals[..., None])[..., 0]
        self._slides = np.zeros_like(tangents)
        self._slides[moving] = _tangents(squares + across[moving]) * ~loaded[moving, None, None]
        self.points = elements.points[moving]
        self.normals = normalized(normals)

        tangents[moving], tangents[rims] = 0, 0
        self._tangents, self._edges = tangents, HalfEdges(elements)
        stiffnesses = np.median(self._edges.lengths) / self._edges.lengths  # spares small cells
        self._springs = Springs(self._edges.matrix(stiffnesses), tangents)

    def displacements(self, offsets: Array) -> Array:
        """Of all nodes, for an offset at each of the ``points``."""
        return self._springs.relaxed(self._of_surface(offsets))

    def backward(self, by_nodes: Array) -> Array:
        """Its adjoint."""
        return np.vecdot(self._springs.backward(by_nodes)[self._free], self._ways)

    def offset(self, distance: float, factors: list[float], reach: float) -> tuple[Array, bool]:
        """The displacements for an even offset, and whether the mesh bears these factors on them.

        Within ``reach`` of where the free surface meets a face, they may fall short.
        """
        if not factors:
            return np.zeros(self._elements.points.shape), True
        slipped = self._slipped(distance, SLIP * np.abs(distance * np.array(factors)).max())
        evenly = Springs(self._edges.matrix(self._edges.laplacian()), self._tangents)
        wanted = moves = evenly.relaxed(slipped)
        for factor in factors:
            moves = self.bearable(factor * moves) / factor
        short = self._elements.points[~np.isclose(moves, wanted, 1e-9, 0).all(axis=1)]
        return moves, bool(np.all(KDTree(self._edge).query(short)[0] <= reach))

    def bearable(self, displacements: Array) -> Array:
        """Less of them, where a cell would fold."""
        return bearable(self._elements.points, self._elements.cells, displacements)

    def _of_surface(self, offsets: Array) -> Array:
        given = np.zeros(self._elements.points.shape)
        given[self._free] = offsets[:, None] * self._ways
        return given

    def _slipped(self, distance: float, length: float) -> Array:
        """An even offset w, plus the slide s along the surface of least ∫ s² + length² ∇(w + s)².

        A corner moves aslant, and would overtake its neighbours in cells smaller than the offset.
        """
        edges, given = self._edges, self._of_surface(np.full(len(self.points), distance))
        ends = abs(edges.stretches)
        areas = edges.lengths ** (given.shape[1] - 1) * (ends[:, self._free].sum(axis=1) == 2)
        areas /= areas.max() or 1
        matrix = edges.matrix(areas * (length / edges.lengths) ** 2)
        return Springs(matrix, self._slides, areas @ ends / 2).relaxed(given)


def _tangents(squares: Array) -> Array:
    """The projection onto what no face holds, from each node's mean of n ⊗ n."""
    sizes, axes = np.linalg.eigh(squares)
    return np.asarray((axes * (sizes < ANOTHER_FACE)[:, None]) @ axes.swapaxes(1, 2))


def _means(facets: Indices, values: Array, count: int) -> Array:
    """At each node, over the facets around it."""
    sums, counts = np.zeros((count, *values.shape[1:])), np.bincount(facets.ravel(), None, count)
    np.add.at(sums, facets, values[:, None])
    return np.asarray((sums.T / counts.clip(1)).T)
