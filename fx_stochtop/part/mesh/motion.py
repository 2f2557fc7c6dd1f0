"""How all nodes of a fitted mesh follow when its free surface is offset."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from ...common.arrays import Array, Indices, Mask
from ...readers.geometry.shell import Shell, within_reach
from ...readers.grid import EDGES, Grid
from ...readers.quadratic import outer_sides
from .curving import bearable

ANOTHER_FACE = 0.1  # the mean square of the normals' parts along a direction, which then is held
OBLIQUE = 0.05  # keeps a node from racing along a face that the surface grazes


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
        sizes, axes = np.linalg.eigh(_means(facets[~free], squares[~free], count))
        tangents = (axes * (sizes < ANOTHER_FACE)[:, None]) @ axes.swapaxes(1, 2)
        tangents[loaded] = 0

        # Each free facet moves by 1 along its normal, as nearly as its nodes can.
        normals = _means(facets[free], normals[free], count)[moving]
        squares = _means(facets[free], squares[free], count)[moving]
        within = tangents[moving]
        matrices = within @ squares @ within + OBLIQUE * np.eye(dim)
        self._ways = (1 + OBLIQUE) * np.linalg.solve(matrices, within @ normals[..., None])[..., 0]
        self.points = elements.points[moving]
        self.normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)

        tangents[moving], tangents[rims] = 0, 0
        blocks = sparse.bsr_array((tangents, np.arange(count), np.arange(count + 1)))
        self._forces = (blocks @ sparse.kron(_springs(elements), np.eye(dim))).tocsr()
        held = sparse.eye_array(count * dim) - blocks
        self._factors = splu((self._forces @ blocks + held).tocsc(), "MMD_AT_PLUS_A", 0)

    def displacements(self, offsets: Array) -> Array:
        """Of all nodes, for an offset at each of the ``points``."""
        given = np.zeros(self._elements.points.shape)
        given[self._free] = offsets[:, None] * self._ways
        return given - self._factors.solve(self._forces @ given.ravel()).reshape(given.shape)

    def backward(self, by_nodes: Array) -> Array:
        """Its adjoint."""
        passed = self._factors.solve(by_nodes.ravel()) @ self._forces
        return np.vecdot((by_nodes - passed.reshape(by_nodes.shape))[self._free], self._ways)

    def offset(self, distance: float, factors: list[float], reach: float) -> tuple[Array, bool]:
        """The displacements for an even offset, and whether the mesh bears these factors on them.

        Within ``reach`` of where the free surface meets a face, they may fall short.
        """
        wanted = moves = self.displacements(np.full(len(self.points), distance))
        for factor in factors:
            moves = self.bearable(factor * moves) / factor
        short = self._elements.points[~np.isclose(moves, wanted, 1e-9, 0).all(axis=1)]
        return moves, bool(np.all(KDTree(self._edge).query(short)[0] <= reach))

    def bearable(self, displacements: Array) -> Array:
        """Less of them, where a cell would fold."""
        return bearable(self._elements.points, self._elements.cells, displacements)


def _means(facets: Indices, values: Array, count: int) -> Array:
    """At each node, over the facets around it."""
    sums, counts = np.zeros((count, *values.shape[1:])), np.bincount(facets.ravel(), None, count)
    np.add.at(sums, facets, values[:, None])
    return np.asarray((sums.T / counts.clip(1)).T)


def _springs(elements: Grid) -> sparse.csr_array:
    """The stiffness of one from each middle to both its ends. Short ones are stiffer."""
    local, count = EDGES[elements.cell_type], len(elements.points)
    middles, firsts = np.unique(elements.cells[:, -len(local) :], return_index=True)
    ends = np.concatenate(elements.cells[:, local])[firsts]
    nodes = sparse.eye_array(count, format="csr")
    stretches = nodes[ends.ravel()] - nodes[middles.repeat(2)]
    lengths = np.linalg.norm(stretches @ elements.points, axis=1)
    return stretches.T @ sparse.diags_array(np.median(lengths) / lengths) @ stretches
