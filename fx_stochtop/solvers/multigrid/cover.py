"""The cells that multigrid solves on: all of the mesh, or those that have material."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...common.arrays import Array, Indices, Mask
from ...domain.groups import Groups
from ..cellwise import CellMatrices
from .freedom import Freedom
from .grids import Nodes


@dataclass
class Cover:
    """Its ``cells`` refer to its own ``nodes``, of which the owned ones come first.

    Attributes:
        springs: By node and component, and 0 at the ghosts.
        unknowns: Which of the mesh's owned ones it has. They are ``size`` in number.
        groups: The owner of its PETSc objects.
    """

    cells: CellMatrices
    nodes: Nodes
    freedom: Freedom
    springs: Array
    unknowns: Indices | slice
    size: int
    groups: Groups

    @classmethod
    def whole(cls, cells: CellMatrices) -> Self:
        space, domain, freedom = cells.space, cells.space.domain, Freedom.of(cells.space)
        nodes = Nodes(domain.comm, domain.node_ids, domain.nodes - domain.lower)
        springs = np.pad(space.springs, (0, len(space.fixed) - space.size))
        springs = springs.reshape(-1, space.width) * ~freedom.fixed
        return cls(cells, nodes, freedom, springs, slice(None), space.size, domain.groups)

    def only(self, kept: Mask) -> "Cover":
        """From the whole, if its cells share one matrix."""
        corners, space = self.cells.nodes[kept], self.cells.space
        used = self.nodes.sum(1.0 * np.bincount(corners.ravel(), minlength=len(self.nodes))) > 0
        numbers = np.cumsum(used, dtype=np.int32) - 1
        unknowns = space.dofs_of(np.flatnonzero(used[: space.domain.owned_nodes]))
        return Cover(
            replace(self.cells, nodes=numbers[corners]),
            Nodes(space.comm, self.nodes.ids[used], self.nodes.points[used]),
            self.freedom.only(used),
            self.springs[used],
            unknowns,
            len(unknowns),
            self.groups.scope(),
        )
