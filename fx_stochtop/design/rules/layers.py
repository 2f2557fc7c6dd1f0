"""The cells of a box or a voxel part as layers across one axis."""

import numpy as np

from ...common import checks, parallel
from ...common.arrays import Array, Indices
from ...common.errors import InputError
from ...domain.cells import Cells, Exchange
from ...domain.domain import Domain


class Layers:
    """Each rank has some whole columns of cells. A *stack* has a row of them for each layer.

    Attributes:
        inside: The stack that says which places the part fills.
        height: That of a cell; ``widths`` are its sides within a layer.
    """

    def __init__(self, domain: Domain, cells: Cells, direction: str) -> None:
        if (lattice := domain.lattice) is None:
            raise InputError(
                "it needs equal cells along the axes: a box of quadrilaterals or hexahedra, or a "
                "CAD file with fill = 'voxels'"
            )
        spacing, axis = lattice.spacing, checks.AXES.index(direction[-1])
        self.comm = comm = cells.comm
        self.height, self.widths = float(spacing[axis]), np.delete(spacing, axis)
        counts = np.round((domain.upper - domain.lower) / spacing).astype(int)
        places = ((cells.centres - domain.lower) // spacing).astype(int).T
        layers = counts[axis] - 1 - places[axis] if direction[0] == "-" else places[axis]
        self._plan = tuple(np.delete(counts, axis))
        columns = np.ravel_multi_index(tuple(np.delete(places, axis, 0)), self._plan)

        starts = np.arange(comm.size + 1) * np.prod(self._plan) // comm.size
        self._columns = slice(*starts[comm.rank : comm.rank + 2])
        owners = np.searchsorted(starts, columns, side="right") - 1
        rows = np.column_stack([np.arange(cells.block.start, cells.block.stop), layers, columns])
        received = comm.alltoall([rows[owners == rank] for rank in range(comm.size)])
        ids, layers, columns = np.concatenate(received).T
        self._exchange = Exchange(cells, ids)
        self._places = layers, columns - self._columns.start
        self.inside = np.zeros((counts[axis], np.diff(starts)[comm.rank]), dtype=bool)
        self.inside[self._places] = True

    def stack(self, values: np.ndarray, outside: float = 0.0) -> Array:
        stack = np.full(self.inside.shape, outside)
        stack[self._places] = self._exchange.fetch(values)
        return stack

    def unstack(self, stack: np.ndarray) -> Array:
        values = np.empty(len(self._exchange.served))
        values[self._exchange.served] = self._exchange.send_back(stack[self._places])
        return values

    def beside(self, steps: Indices) -> Indices:
        """For each step within a layer, the columns that it leads to. A wall stops it."""
        own = np.unravel_index(np.arange(self._columns.start, self._columns.stop), self._plan)
        reached = (np.array(own) + step[:, None] for step in steps)
        return np.array([np.ravel_multi_index(tuple(r), self._plan, "clip") for r in reached])

    def read(self, layer: np.ndarray, columns: Indices) -> np.ndarray:
        """Its values in any rank's columns."""
        return np.asarray(parallel.concatenate(self.comm, layer)[columns])

    def add_up(self, values: Array, columns: Indices) -> Array:
        """The adjoint of `read`."""
        sums = np.bincount(columns.ravel(), values.ravel(), int(np.prod(self._plan)))
        return parallel.reduce(self.comm, sums)[self._columns]
