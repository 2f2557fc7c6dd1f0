"""Recognizes a mesh whose cells are equal boxes along the axes: a box, or voxels."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ..common import parallel
from ..common.arrays import Array, Indices
from .domain import Domain

OFF_GRID = 1e-9  # of a cell; its matrix is then wrong by as little


@dataclass
class Lattice:
    """``corners`` has each owned cell's nodes in the order of `corner_offsets`."""

    spacing: Array
    corners: Indices

    @classmethod
    def of(cls, domain: Domain) -> "Lattice | None":
        dim, nodes, extent = domain.dim, domain.cell_nodes, domain.upper - domain.lower
        if nodes.shape[1] != 2**dim:
            return None
        sides = np.ptp(domain.nodes[nodes[:1]], axis=1).max(axis=0, initial=0)
        spacing = extent / np.round(extent / parallel.reduce(domain.comm, sides, MPI.MAX))
        places = (domain.nodes - domain.lower) / spacing
        positions = np.round(places).astype(np.int32)
        offsets = positions[nodes]
        offsets -= offsets.min(axis=1, keepdims=True)
        numbers = offsets @ 2 ** np.arange(dim, dtype=np.int32)
        order = np.argsort(numbers, axis=1)
        regular = np.all(np.abs(places - positions) <= OFF_GRID) and np.all(offsets <= 1)
        regular = regular and np.all(np.take_along_axis(numbers, order, 1) == np.arange(2**dim))
        if not parallel.everywhere(domain.comm, regular):
            return None
        return cls(spacing, np.take_along_axis(nodes, order, axis=1))


def corner_offsets(dim: int) -> Indices:
    """The corners of the unit cell, with x running fastest."""
    return np.arange(2**dim)[:, None] >> np.arange(dim) & 1
