"""What points add to the matrix of a level."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from ...common import parallel
from ...common.arrays import Array, Mask
from .grids import Nodes, Transfer

SHIFT = 1e-12  # on the diagonal, since a coarse grid may not tell two points apart


class LowRank:
    """Σ s wᵀw over a few partial ``rows`` w, which reach only the ``near`` nodes.

    The sign s is 1 for a spring, and -1 for a motion of a rigid point. A row with the sign 0 is an
    infinitely stiff spring: all states obey w·x = 0.
    """

    rows: Array  # by row, near node and component

    def __init__(self, nodes: Nodes, reached: Mask, signs: Array) -> None:
        self.near = near = np.flatnonzero(nodes.sum(1.0 * reached))
        self.nodes, self.signs = Nodes(nodes.comm, nodes.ids[near], nodes.points[near]), signs
        self._coarse: LowRank | None = None

    def coarsened(self, transfer: Transfer) -> "LowRank":
        """Galerkin's, which follows each `update` from now on."""
        up = transfer.up[self.near]
        reached = np.isin(np.arange(len(transfer.coarse)), up.indices)
        self._coarse = LowRank(transfer.coarse, reached, self.signs)
        self._down = up[:, self._coarse.near].T
        return self._coarse

    def update(self, rows: Array) -> None:
        self.rows = rows
        if self._coarse is not None:
            self._coarse.update(np.array([self._down @ row for row in rows]))

    def amounts(self, x: np.ndarray) -> Array:
        """w·x, by whole vector and row."""
        return parallel.reduce(self.nodes.comm, dots(x[self.near], self.rows))

    def subtract(self, x: np.ndarray, y: np.ndarray) -> None:
        """y -= Σ s wᵀw x."""
        if self.signs.any():
            y[self.near] -= combined(self.signs * self.amounts(x), self.rows)


class Woodbury:
    """Turns the inverse of a matrix M into that of M plus some ``chosen`` rows of a `LowRank`.

    Args:
        places: The nodes at which M⁻¹ wᵀ is not zero.
        inverse: Gives it there, for the chosen rows as vectors.
    """

    def __init__(
        self,
        low_rank: LowRank,
        chosen: Mask,
        places: np.ndarray | slice,
        inverse: Callable[[Array], Array],
    ) -> None:
        self._low_rank, self._chosen, self._places = low_rank, chosen, places
        self._states = inverse(np.moveaxis(rows := low_rank.rows[chosen], 0, -1).copy())
        near = self._states if places is low_rank.near else self._states[low_rank.near]
        products = parallel.reduce(low_rank.nodes.comm, dots(near, rows))
        unused = (products.diagonal() == 0) & (low_rank.signs[chosen] == 0)
        diagonal = low_rank.signs[chosen] + SHIFT * products.diagonal() + unused
        self._factors = lu_factor(products + np.diag(diagonal))

    def correct(self, x: np.ndarray) -> None:
        """From M⁻¹ b to the solution for the same b, in place."""
        amounts = self._low_rank.amounts(x)[:, self._chosen]
        forces = lu_solve(self._factors, amounts.T, check_finite=False)
        x[self._places] -= np.tensordot(self._states, forces, 1)


def dots(vectors: np.ndarray, rows: Array) -> Array:
    """Of each with each, over this rank's nodes."""
    return np.asarray(np.tensordot(vectors, rows, ([0, 1], [1, 2])))


def combined(amounts: Array, rows: Array) -> Array:
    """A vector for each row of amounts."""
    return np.tensordot(rows, amounts, (0, 1))
