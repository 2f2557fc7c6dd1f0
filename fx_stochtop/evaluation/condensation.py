"""The compliance for every position of a hole, by recursive static condensation.

Holes that lie close together agree in most cells. Those cells are assembled once for all of them,
and every unknown that no other cell touches is eliminated. Then the group is halved. No stiffness
is ever subtracted, so voids of contrast 1e-9 cost no accuracy.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas, lapack

from ..common.arrays import Array, Indices, Mask

CELLS_AT_ONCE = 128
SLENDERNESS = 3


@dataclass
class Front:
    """The Schur complement of some cells, on the unknowns that other cells touch too.

    It is bordered by an empty row and by a row for each load, which collect the negative work.
    """

    dofs: Indices  # ascending, so the border comes last
    touches: Array  # how many of its parts have each unknown
    matrix: Array


@dataclass
class Condensation:
    """A whole mesh on one rank.

    Attributes:
        matrices: The matrix of each cell at factor 1.
        cell_dofs: The unknowns of each cell, with -1 for fixed ones.
        loads: One column per load.
        springs: The stiffness at each unknown.
        intact: Each cell's factor outside a hole; ``damaged`` has it inside. 0 leaves it out.
        at_once: How many cells are assembled into one dense matrix.
    """

    matrices: Array
    cell_dofs: Indices
    centres: Array
    loads: Array
    springs: Array
    intact: Array
    damaged: Array
    at_once: int = CELLS_AT_ONCE

    def __post_init__(self) -> None:
        count, loads = self.loads.shape
        free = self.cell_dofs >= 0
        self.matrices = self.matrices * (free[:, :, None] & free[:, None, :])
        self.cell_dofs = np.where(free, self.cell_dofs, count)
        self._border = np.arange(count, count + 1 + loads)
        self._empty = Front(self._border, np.zeros(1 + loads), np.zeros((1 + loads, 1 + loads)))
        self._place = np.empty(count + 1 + loads, dtype=np.intp)  # scratch

    def sweep(self, lower: Array, upper: Array) -> Array:
        """Fᵀ K⁻¹ F for each hole, which holds the centres with ``lower <= centre < upper``."""
        loads = self.loads.shape[1]
        works = np.empty((len(lower), loads, loads))
        # Holes in one line differ at two faces only, so slender groups have small fronts.
        slender = np.append(np.full(lower.shape[1] - 1, SLENDERNESS), 1)
        axes = np.ascontiguousarray(self.centres.T)

        def descend(front: Front, waiting: Indices, holes: Indices) -> None:
            centres, low, high = axes[:, waiting], lower[holes], upper[holes]
            in_all = _inside(centres, low.max(axis=0), high.min(axis=0))
            settled = in_all | ~_inside(centres, low.min(axis=0), high.max(axis=0))
            cells, waiting = waiting[settled], waiting[~settled]
            factors = np.where(in_all[settled], self.damaged[cells], self.intact[cells])
            front = self._grown(front, cells[factors > 0], factors[factors > 0], waiting)
            if not len(waiting):
                works[holes] = -front.matrix[1:, 1:]
                return
            for half in _halves(low * slender):
                descend(front, waiting, holes[half])

        if len(lower):
            descend(self._empty, np.arange(len(self.centres)), np.arange(len(lower)))
        return works

    def _grown(self, front: Front, cells: Indices, factors: Array, waiting: Indices) -> Front:
        """With these cells, and without the unknowns that no ``waiting`` cell has."""
        needed = np.bincount(np.append(front.dofs, self.cell_dofs[np.append(cells, waiting)]))
        needed[self._border] = -1
        front = replace(front, touches=np.ones(len(front.dofs)))
        return self._absorb(front, cells, factors, needed)

    def _absorb(self, front: Front, cells: Indices, factors: Array, needed: Indices) -> Front:
        if len(cells) <= self.at_once:
            return self._merge([front], cells, factors, needed)
        halves = _halves(self.centres[cells])  # nested dissection
        parts = [self._absorb(self._empty, cells[half], factors[half], needed) for half in halves]
        return self._merge([front, *parts], cells[:0], factors[:0], needed)

    def _merge(self, fronts: list[Front], cells: Indices, factors: Array, needed: Indices) -> Front:
        """Add up fronts and cells, and eliminate the unknowns that have all ``needed`` touches."""
        dofs, place = self.cell_dofs[cells], self._place
        every = np.concatenate([*(front.dofs for front in fronts), dofs.ravel()])
        union = np.sort(every)
        union = union[np.append(True, union[1:] != union[:-1])]
        size = len(union)
        place[union] = np.arange(size)
        touches = np.concatenate([*(front.touches for front in fronts), np.ones(dofs.size)])
        touches = np.bincount(place[every], touches)
        kept = touches != needed[union]
        complete, remaining = union[~kept], union[kept]
        place[np.concatenate([complete, remaining])] = np.arange(size)

        def spread(front: Front) -> Array:
            source = np.full(size, len(front.dofs) - len(self._border))  # the empty row
            source[place[front.dofs]] = np.arange(len(front.dofs))
            return front.matrix.take(source, 0, mode="wrap").take(source, 1, mode="wrap")

        matrix = spread(fronts[0])
        for front in fronts[1:]:
            matrix += spread(front)
        at, blocks = place[dofs], self.matrices[cells] * factors[:, None, None]
        np.add.at(matrix.ravel(), (at[:, :, None] * size + at[:, None, :]).ravel(), blocks.ravel())
        if len(complete):
            matrix[: len(complete), size - self.loads.shape[1] :] += self.loads[complete]
            matrix[np.diag_indices(len(complete))] += self.springs[complete]
            matrix = _schur_complement(matrix, len(complete))
        return Front(remaining, touches[kept], matrix)


def _inside(axes: Array, lower: Array, upper: Array) -> Mask:
    return np.asarray(((axes >= lower[:, None]) & (axes < upper[:, None])).all(axis=0))


def _schur_complement(matrix: Array, done: int) -> Array:
    factor, failed = lapack.dpotrf(matrix[:done, :done].T, lower=True, clean=False)
    if failed:  # singular, which the caller sees in the works
        factor[:] = np.nan
    coupling = blas.dtrsm(1.0, factor, matrix[:done, done:].T, side=1, lower=True, trans_a=1)
    rest = matrix[done:, done:].copy().T
    return np.asarray(blas.dgemm(-1.0, coupling, coupling, 1.0, rest, 0, 1, overwrite_c=True).T)


def _halves(points: Array) -> tuple[Indices, Indices]:
    """Split along the longer side, between two different coordinates."""
    along = points[:, np.ptp(points, axis=0).argmax()]
    order = np.argsort(along, kind="stable")
    steps = np.diff(along[order])
    cuts = 1 + np.flatnonzero(steps >= 1e-6 * steps.max())
    cut = cuts[np.abs(2 * cuts - len(points)).argmin()]
    return order[:cut], order[cut:]
