"""The slanted supports and the points of a `CutModel`, as CalculiX's linear equations.

Each point gets two nodes, for its translation and its rotation. An equation's value is that of a
further node, which is held.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import qr

from ...boundary.points import MOTIONS, rigid_motions
from ...common.arrays import Array, Indices, Mask, in_space
from ...common.errors import InputError
from ...physics.fields import unrolled
from .cut import CutModel, CutPoint

ROUNDING = 1e-13  # of an equation's largest term


class Equation(NamedTuple):
    """Σ factor × dof = 0, of which the first depends on the others. A node has three dofs."""

    dofs: Indices
    factors: Array


class DeckConstraints:
    """For the ``nodes`` that the deck has.

    Attributes:
        places: Those of the further nodes, which follow the mesh's.
        held: The dofs that have a value, with that in each step.
        springs: The stiffness at the points' dofs.
        masses: By node. CalculiX's are alike along all axes, so each dof with a mass has one.
    """

    def __init__(self, model: CutModel, nodes: Indices) -> None:
        count, dim = model.grid.points.shape
        self._model, self._first = model, count
        self._dofs = (3 * np.arange(count)[:, None] + np.arange(dim)).ravel()
        self.places = [point.at for point in model.points for _ in range(2)]
        self.equations: list[Equation] = []
        self.springs: dict[int, float] = {}
        self.masses: dict[int, float] = {}
        present = np.repeat(np.isin(np.arange(count), nodes), dim)
        values = np.array([step.values.ravel() for step in model.steps]).T
        fixed = np.flatnonzero(model.fixed.ravel() & present)
        self.held = dict(zip(self._dofs[fixed].tolist(), values[fixed], strict=True))

        masses = np.repeat(model.masses, dim) * (present & ~model.fixed.ravel()) * model.vibrates
        for column in np.flatnonzero(masses):
            self._attach(masses[column], self._dofs[column], 0 * values[0])

        free, slanted = present & ~model.fixed.ravel(), model.ties.slanted
        owners = slanted.indices[slanted.indptr[:-1]] // dim
        for node in np.intersect1d(owners, nodes):
            own = dim * node + np.arange(dim)
            rows = slanted[np.flatnonzero(owners == node)][:, own].toarray()
            self._hold(rows, self._dofs[own], rows @ values[own], free[own])
            free[own] = False

        # The links get the dofs of the rigid points in place of those of their nodes.
        links, columns, dofs = model.ties.links, [], []
        on_nodes = np.isin(np.arange(len(free)), links.indices)
        for number, point in enumerate(model.points):
            six = 3 * (count + 2 * number) + np.arange(6)
            own = six[[*map(MOTIONS.index, point.motions)]]
            self.held |= dict.fromkeys(np.setdiff1d(six, own).tolist(), 0 * values[0])
            self.springs |= {dof: k for dof, k in zip(own, point.springs, strict=True) if k}
            for dof, mass in zip(own, point.masses * model.vibrates, strict=True):
                if mass:
                    self._attach(mass, dof, 0 * values[0])
            if point.rigid:
                moved, motions = self._move_rigidly(point, own, np.intersect1d(point.nodes, nodes))
                columns.append(links[:, moved] @ motions)
                on_nodes[moved] = False
                dofs.append(own)
            else:
                self._follow_the_mean(point, own)
        rows = np.hstack([links[:, on_nodes].toarray(), *columns])
        free = np.pad(free[on_nodes], (0, sum(map(len, dofs))), constant_values=True)
        self._hold(rows, np.concatenate([self._dofs[on_nodes], *dofs]), links @ values, free)

    def _attach(self, mass: float, dof: int, zeros: Array) -> None:
        node = self._first + len(self.places)
        self.places.append(np.zeros(3))
        self.masses[node] = mass
        self.springs[3 * node] = 0.0  # or CalculiX has no room for the mass in its matrix
        self.held |= dict.fromkeys((3 * node + 1, 3 * node + 2), zeros)
        self._add(np.array([3 * node, dof]), np.array([1.0, -1]))

    def _move_rigidly(
        self, point: CutPoint, dofs: Indices, nodes: Indices
    ) -> tuple[Indices, Array]:
        """Gives the columns of these nodes in the ties, and how each moves with the point."""
        places, dim = self._model.grid.points[nodes], self._model.grid.points.shape[1]
        motions = rigid_motions(in_space(places) - point.at)[[*map(MOTIONS.index, point.motions)]]
        motions, moved = motions[..., :dim].reshape(len(dofs), -1).T, unrolled(nodes, dim)
        for dof, row in zip(self._dofs[moved], motions, strict=True):
            self._add(np.append(dof, dofs), np.append(1, -row))
        return moved, motions

    def _follow_the_mean(self, point: CutPoint, dofs: Indices) -> None:
        for dof, row in zip(dofs, _rows_of(point.rows), strict=True):
            self._add(np.append(dof, self._dofs[row[0]]), np.append(1, -row[1]))

    def _hold(self, rows: Array, dofs: Indices, values: Array, free: Mask) -> None:
        """rows × dofs = values, with a column for each step. Each is solved for a ``free`` dof."""
        if not len(rows):
            return
        rank = np.linalg.matrix_rank(rows, 1e-10 * np.abs(rows).max())
        pivots = qr(rows * free, pivoting=True)[2][:rank]
        if np.linalg.matrix_rank((rows * free)[:, pivots]) < rank:
            raise InputError("a point is held only at nodes that slide, which CalculiX cannot take")
        inverse = np.linalg.pinv(rows[:, pivots])
        for pivot, row, value in zip(pivots, inverse @ rows, inverse @ values, strict=True):
            others = np.setdiff1d(
                np.flatnonzero(np.abs(row) > ROUNDING * np.abs(row).max()), pivots
            )
            own = np.append(pivot, others)
            if not len(others):
                self.held[int(dofs[pivot])] = value
            elif not value.any():
                self._add(dofs[own], row[own])
            else:
                self.held[dof := 3 * (self._first + len(self.places))] = value
                self.places.append(np.zeros(3))
                self._add(np.append(dofs[own], dof), np.append(row[own], -1))

    def _add(self, dofs: Indices, factors: Array) -> None:
        kept = np.abs(factors) > ROUNDING * np.abs(factors[1:]).max()
        kept[0] = True
        self.equations.append(Equation(dofs[kept], factors[kept]))


def _rows_of(matrix: sparse.csr_array) -> Iterator[tuple[Indices, Array]]:
    for first, end in zip(matrix.indptr, matrix.indptr[1:], strict=False):
        yield matrix.indices[first:end], matrix.data[first:end]
