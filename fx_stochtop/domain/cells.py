"""The layout of the design: every cell once, in stored order, in equal blocks over all ranks."""

import numpy as np
from mpi4py import MPI

from ..common import parallel
from ..common.arrays import Array, Indices
from .domain import Domain


class Cells:
    """This rank's block of cells, and the way between it and the groups' meshes."""

    def __init__(self, domain: Domain) -> None:
        self.comm = comm = domain.groups.world
        self.count = domain.cell_count
        self.starts = np.arange(comm.size + 1) * self.count // comm.size
        self.block = slice(int(self.starts[comm.rank]), int(self.starts[comm.rank + 1]))
        self.size = self.block.stop - self.block.start

        self._groups = domain.groups.count
        self._mesh = Exchange(self, domain.cell_ids)
        group_of_source = self._mesh.sources // domain.comm.size
        self._slots = group_of_source * self.size + self._mesh.served
        self.centres = np.column_stack([self.from_meshes(axis)[0] for axis in domain.centres.T])
        self.volumes = self.from_meshes(domain.volumes)[0]
        self.shares = self.volumes / parallel.total(comm, self.volumes.sum())

    def mean(self, values: Array) -> float:
        """The mean over the domain, by volume."""
        return parallel.total(self.comm, self.shares @ values)

    def to_mesh(self, values: Array) -> Array:
        """The values of the cells that this rank owns in its group's mesh."""
        return self._mesh.fetch(values)

    def from_meshes(self, values: np.ndarray) -> Array:
        """Every group's values for this rank's block, a row per group."""
        rows = np.empty(self._groups * self.size)
        rows[self._slots] = self._mesh.send_back(values)
        return rows.reshape(self._groups, self.size)

    def gather(self, values: Array) -> Array:
        """The whole field on rank 0, and an empty array elsewhere."""
        whole = np.empty(self.count if self.comm.rank == 0 else 0)
        self.comm.Gatherv(np.ascontiguousarray(values), (whole, np.diff(self.starts)))
        return whole

    def near(self, points: Array, reach: float) -> tuple[Indices, Array, Array]:
        """The numbers, centres and volumes of all cells in a box around this rank's own points."""
        lower, upper = points.min(0, initial=np.inf) - reach, points.max(0, initial=-np.inf) + reach
        ids = np.arange(self.block.start, self.block.stop)
        parts = []
        for low, high in self.comm.allgather((lower, upper)):
            inside = np.all((self.centres >= low) & (self.centres <= high), axis=1)
            parts.append((ids[inside], self.centres[inside], self.volumes[inside]))
        ids, centres, volumes = map(np.concatenate, zip(*self.comm.alltoall(parts), strict=True))
        return ids, centres, volumes


class Exchange:
    """A fixed plan by which each rank reads any cells that it asks for."""

    def __init__(self, cells: Cells, ids: Indices) -> None:
        self._comm = comm = cells.comm
        owners = np.searchsorted(cells.starts, ids, side="right") - 1
        self._order = np.argsort(owners, kind="stable")
        self._asked = np.bincount(owners, minlength=comm.size)
        self._serving = np.array(comm.alltoall(self._asked.tolist()))
        self.served = self.send_back(ids).astype(np.intp) - cells.block.start
        self.sources = np.repeat(np.arange(comm.size), self._serving)

    def fetch(self, values: Array) -> Array:
        fetched, sent = np.empty(len(self._order)), values[self.served]
        fetched[self._order] = _all_to_all(self._comm, sent, self._serving, self._asked)
        return fetched

    def send_back(self, values: np.ndarray) -> Array:
        """Give the owners a value for each cell asked for. They arrive in the order `served`."""
        return _all_to_all(self._comm, values[self._order], self._asked, self._serving)


def _all_to_all(comm: MPI.Comm, values: np.ndarray, sent: Indices, expected: Indices) -> Array:
    received = np.empty(expected.sum())
    comm.Alltoallv([np.asarray(values, dtype=float), sent], [received, expected])
    return received
