"""Recognizes a mesh whose cells are equal boxes along the axes: a box, or voxels."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from mpi4py import MPI

from ..common import parallel
from ..common.arrays import Array, Indices

OFF_GRID = 1e-9  # of a cell; its matrix is then wrong by as little


@dataclass
class Lattice:
    """``spacing`` is the size of a cell. ``nodes`` has each owned cell's, by `node_offsets`."""

    spacing: Array
    nodes: Indices

    @classmethod
    def of(
        cls, comm: MPI.Comm, points: Array, nodes: Indices, degree: int, extent: Array
    ) -> "Lattice | None":
        """For cells with these ``nodes``, whose ``points`` count from the lower corner."""
        dim = len(extent)
        if nodes.shape[1] != (per_side := degree + 1) ** dim:
            return None
        sides = np.ptp(points[nodes[:1]], axis=1).max(axis=0, initial=0)
        spacing = extent / np.round(extent / parallel.reduce(comm, sides, MPI.MAX))
        places = points / spacing * degree
        positions = np.round(places).astype(np.int32)
        numbers, is_box = np.zeros(nodes.shape, dtype=np.int32), True
        for axis, along in enumerate(positions.T):
            offsets = along[nodes]
            offsets -= (first := reduce(np.minimum, offsets.T))[:, None]
            numbers += offsets * per_side**axis
            is_box &= bool(np.all(offsets < per_side)) and not np.any(first % degree)
        order = np.argsort(numbers, axis=1)
        on_grid = np.all(np.abs(places - positions) <= OFF_GRID)
        whole = np.take_along_axis(numbers, order, 1) == np.arange(nodes.shape[1])
        if not parallel.everywhere(comm, on_grid and is_box and whole.all()):
            return None
        return cls(spacing, np.take_along_axis(nodes, order, axis=1))


def node_offsets(dim: int, degree: int = 1) -> Indices:
    """Those of a cell's nodes from its lower corner, in steps between nodes. x runs fastest."""
    return np.indices([degree + 1] * dim).reshape(dim, -1)[::-1].T
