"""What the nodes of a level are free to do, each by itself."""

from typing import Self

import numpy as np

from ...common.arrays import Array, Indices, Mask
from ..space import StateSpace


class Freedom:
    """The projection I - Q of the `Constraints`, for all local nodes.

    Attributes:
        fixed: By node and component. A rigid point's nodes are among them.
        slanted: The nodes that are held along other directions than the axes.
    """

    def __init__(self, fixed: Mask, slanted: Indices, projections: Array) -> None:
        self.fixed, self.slanted, self._projections = fixed, slanted, projections
        self._fixed = np.nonzero(fixed)

    @classmethod
    def whole(cls, nodes: int, width: int) -> Self:
        """Nothing is held."""
        return cls(np.zeros((nodes, width), bool), np.zeros(0, int), np.zeros((0, width, width)))

    @classmethod
    def of(cls, space: StateSpace) -> Self:
        width, fixed = space.width, space.fixed.reshape(-1, space.width)
        if space.constraints.are_plain:
            return cls(fixed, np.zeros(0, int), np.zeros((0, width, width)))
        units = np.tile(np.eye(width), space.size // width)
        held = np.stack([space.local(space.constraints.held @ unit) for unit in units], axis=-1)
        held = held.reshape(-1, width, width)
        rigid = np.trace(held, axis1=1, axis2=2) > width - 0.5
        slanted = np.flatnonzero(held.any(axis=(1, 2)) & ~rigid)
        return cls(fixed | rigid[:, None], slanted, np.eye(width) - held[slanted])

    def only(self, nodes: Mask) -> "Freedom":
        numbers, kept = np.cumsum(nodes) - 1, nodes[self.slanted]
        return Freedom(self.fixed[nodes], numbers[self.slanted[kept]], self._projections[kept])

    def project(self, x: np.ndarray) -> None:
        """In place. The axes are node, component and vector."""
        x[self._fixed] = 0
        if len(self.slanted):
            x[self.slanted] = self._projections @ x[self.slanted]

    def at(self, nodes: Indices) -> Array:
        """The projection at each of these."""
        blocks = ~self.fixed[nodes, None] * np.eye(self.fixed.shape[1])
        slanted = np.isin(nodes, self.slanted)
        blocks[slanted] = self._projections[np.searchsorted(self.slanted, nodes[slanted])]
        return np.asarray(blocks)

    def inverse(self, diagonal: Array) -> Array:
        """That of a diagonal, made to commute with the projection."""
        diagonal[self._fixed] = 0
        diagonal[self.slanted] = diagonal[self.slanted].mean(axis=1, keepdims=True)
        return np.divide(1, diagonal, np.zeros(diagonal.shape), where=diagonal > 0)
