"""Where a stress is read. Each way takes vectors by cell, point and component, and gives rows."""

from typing import Self

import numpy as np

from ..common.arrays import Array, Indices, Mask
from ..common.errors import InputError
from ..domain.domain import Domain


class InCells:
    """At each point of the cells that are ``counted``."""

    def __init__(self, counted: Mask) -> None:
        self._counted = counted[:, None, None]

    def read(self, vectors: Array) -> Array:
        self._shape = vectors.shape
        return (self._counted * vectors).reshape(-1, vectors.shape[2])

    def adjoint(self, d_rows: Array) -> Array:
        return self._counted * d_rows.reshape(self._shape)


class AtVertices:
    """At some owned ``nodes``: the mean over the corners of the cells there, by their volumes."""

    def __init__(self, domain: Domain, nodes: Indices) -> None:
        self._domain, self.nodes = domain, nodes
        self._corners = domain.corners_of(domain.cell_nodes, domain.dim)
        self._shares = domain.volumes[:, None] / domain.nodal_sum(domain.volumes)[self._corners]

    @classmethod
    def of(cls, domain: Domain, cells: Mask, singular: Mask | bool = False) -> Self:
        """At the vertices of these cells, but for the ``singular`` ones."""
        corners = domain.corners_of(domain.cell_nodes, domain.dim)
        touched = domain.sum_at(corners[cells], np.ones(1))[: domain.owned_nodes] > 0
        if not domain.count(counted := touched > singular):
            raise InputError("no stress is left outside the clearance. Make that smaller")
        return cls(domain, np.flatnonzero(counted))

    def read(self, vectors: Array) -> Array:
        components = np.moveaxis(vectors, 2, 0)
        sums = [self._domain.sum_at(self._corners, self._shares * own) for own in components]
        return np.column_stack(sums)[self.nodes]

    def adjoint(self, d_rows: Array) -> Array:
        nodal = np.column_stack([self._domain.sum_at(self.nodes, own) for own in d_rows.T])
        return np.asarray(self._shares[:, :, None] * nodal[self._corners])
