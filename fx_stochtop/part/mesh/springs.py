"""Springs along the edges of quadratic simplices, by which free nodes follow the others."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...common.arrays import Array
from ...readers.grid import EDGES, Grid

WEAKEST = 0.01  # of an edge's stiffness in one cell; opposite an obtuse angle, it would be negative


class HalfEdges:
    """From each middle node to both its ends.

    Attributes:
        stretches: The matrix of the differences along them.
    """

    def __init__(self, elements: Grid) -> None:
        self._elements, self._local = elements, EDGES[elements.cell_type]
        middles, firsts, self._numbers = np.unique(
            elements.cells[:, -len(self._local) :], return_index=True, return_inverse=True
        )
        ends = np.concatenate(elements.cells[:, self._local])[firsts]
        nodes = sparse.eye_array(len(elements.points), format="csr")
        self.stretches = nodes[ends.ravel()] - nodes[middles.repeat(2)]
        self.lengths = np.linalg.norm(self.stretches @ elements.points, axis=1)

    def laplacian(self) -> Array:
        """The stiffnesses -∫ ∇φᵢ·∇φⱼ of linear elements, with which an even strain stays even."""
        points, (i, j) = self._elements.points, np.transpose(self._local)
        corners = points[self._elements.cells[:, : points.shape[1] + 1]]
        inverses = np.linalg.inv(sides := corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
        gradients = np.hstack([-inverses.sum(axis=1, keepdims=True), inverses])
        own = -np.vecdot(gradients[:, i], gradients[:, j]) * np.abs(np.linalg.det(sides))[:, None]
        least = WEAKEST * np.abs(own).max(axis=1).repeat(len(i))
        sums = (np.bincount(self._numbers.ravel(), each.ravel()) for each in (own, least))
        return np.maximum(*sums).repeat(2)

    def matrix(self, stiffnesses: Array) -> sparse.csr_array:
        """For all components of all nodes."""
        scalar = self.stretches.T @ sparse.diags_array(stiffnesses) @ self.stretches
        return sparse.kron(scalar, np.eye(self._elements.points.shape[1]))


class Springs:
    """With this stiffness ``matrix``. Each node is ``free`` within a projection of its own.

    ``anchors`` are further springs, which hold each node to its given place.
    """

    def __init__(self, matrix: sparse.csr_array, free: Array, anchors: Array | None = None) -> None:
        count, dim, _ = free.shape
        blocks = sparse.bsr_array((free, np.arange(count), np.arange(count + 1)))
        self._forces = (blocks @ matrix).tocsr()
        held = sparse.eye_array(count * dim) - blocks
        if anchors is not None:
            held += sparse.diags_array(anchors.repeat(dim))
        self._factors = splu((self._forces @ blocks + held).tocsc(), "MMD_AT_PLUS_A", 0)

    def relaxed(self, given: Array) -> Array:
        """The displacements in equilibrium, which differ from these only where they are free."""
        return given - self._factors.solve(self._forces @ given.ravel()).reshape(given.shape)

    def backward(self, by_nodes: Array) -> Array:
        """Its adjoint."""
        passed = self._factors.solve(by_nodes.ravel()) @ self._forces
        return np.asarray(by_nodes - passed.reshape(by_nodes.shape))
