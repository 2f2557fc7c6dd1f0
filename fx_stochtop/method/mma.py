"""Svanberg's method of moving asymptotes, on each rank's own cells.

Within asymptotes at ±w, a function with the derivative P - Q is replaced by the convex
Σ P w d / (w - d) - Q w d / (w + d) of the step d. For given multipliers every cell then has its
best step in closed form, so the ranks exchange only a few sums per constraint.
"""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy.optimize import brentq

from ..common import parallel
from ..common.arrays import Array

WIDEST, FIRST_WIDTH = 1.0, 0.5
WIDEN, NARROW = 1.2, 0.7  # after two steps in the same direction, and in opposite ones
STILL = 1e-7  # a smaller step has no direction, so that rounding decides nothing
CURVATURE = 1e-3  # of a derivative, added on both sides
INERTIA = 1e-4  # of the objective's mean derivative: it holds the cells that nothing depends on
PRICE = 1e3  # of exceeding a limit by 1, against an objective whose gradient adds up to 1
TOLERANCE, MOST_STEPS = 1e-11, 100  # of the dual problem


@dataclass
class Asymptotes:
    """For each cell, their distance from the design, and the last step."""

    widths: Array
    step: Array

    @classmethod
    def first(cls, cells: int, width: float = FIRST_WIDTH) -> "Asymptotes":
        return cls(np.full(cells, width), np.zeros(cells))

    def after(self, step: Array, narrowest: float, widest: float = WIDEST) -> "Asymptotes":
        step = np.where(np.abs(step) > STILL, step, 0)
        factors = np.select([step * self.step > 0, step * self.step < 0], [WIDEN, NARROW], 1)
        return Asymptotes(np.clip(factors * self.widths, max(narrowest, STILL), widest), step)


def step(
    comm: MPI.Comm,
    room: tuple[Array, Array],
    widths: Array,
    shares: Array,
    objective: Array,
    violations: Array,
    gradients: Array,
    effort: float = 1.0,
) -> Array:
    """The best change of the variables that leaves no violation above 0.

    Where none does, their sum is made least.

    Args:
        room: How far each may fall, and how far rise.
        shares: Of each cell in the whole, by volume.
        objective: Its gradient. ``gradients`` has a row for each violation.
        effort: How much the objective counts against a short step. At 0 it is the shortest.
    """
    size = parallel.total(comm, np.abs(objective).sum())
    derivatives = np.vstack([effort * objective / (size or 1), gradients])
    both = np.array([derivatives, -derivatives])
    rising, falling = np.maximum(both, 0) + CURVATURE * np.abs(derivatives)
    for part in (rising, falling):
        part[0] += (INERTIA + 1 - effort) * shares
    down, up = np.minimum(room, 0.9 * widths)
    dual = _Dual(comm, rising, falling, widths, -down, up, violations)
    return dual.best_step(dual.solve())


@dataclass
class _Dual:
    """Concave in the multipliers, and its derivatives are the violations after the best step."""

    comm: MPI.Comm
    rising: Array
    falling: Array
    widths: Array
    lowest: Array
    highest: Array
    violations: Array

    def solve(self) -> Array:
        """By Newton's method, with each multiplier between 0 and the price."""
        multipliers = np.zeros(len(self.violations))
        for _ in range(MOST_STEPS):
            gradient = self._gradient(multipliers)
            free = ~_blocked(multipliers, gradient)
            if np.abs(gradient[free]).max(initial=0) <= TOLERANCE:
                break
            curvature, direction = self._curvature(multipliers), np.zeros(len(free))
            while True:
                direction[free] = np.linalg.solve(curvature[np.ix_(free, free)], gradient[free])
                if not (blocked := free & _blocked(multipliers, direction)).any():
                    break
                free[blocked], direction[blocked] = False, 0
            before, multipliers = multipliers, self._search(multipliers, direction, gradient)
            if np.allclose(before, multipliers, 1e-14, 0):
                break
        return multipliers

    def best_step(self, multipliers: Array) -> Array:
        up, down = np.sqrt(self._weighted(multipliers))
        return np.clip(self.widths * (down - up) / (down + up), self.lowest, self.highest)

    def _weighted(self, multipliers: Array) -> tuple[Array, Array]:
        weights = np.append(1, multipliers)
        return weights @ self.rising, weights @ self.falling

    def _gradient(self, multipliers: Array) -> Array:
        d, w = self.best_step(multipliers), self.widths
        changes = self.rising[1:] @ (w * d / (w - d)) - self.falling[1:] @ (w * d / (w + d))
        return self.violations + parallel.reduce(self.comm, changes)

    def _curvature(self, multipliers: Array) -> Array:
        """The negative Hessian. Cells at their bounds add just enough to keep it regular."""
        d, w, (up, down) = self.best_step(multipliers), self.widths, self._weighted(multipliers)
        gradient = self.rising[1:] * (w / (w - d)) ** 2 - self.falling[1:] * (w / (w + d)) ** 2
        stiffness = 2 * w**2 * (up / (w - d) ** 3 + down / (w + d) ** 3)
        moving = np.where((d > self.lowest) & (d < self.highest), 1, 1e-9)
        matrix = parallel.reduce(self.comm, gradient * (moving / stiffness) @ gradient.T)
        return matrix + np.diag(1e-10 * matrix.diagonal() + 1e-30)

    def _search(self, multipliers: Array, direction: Array, gradient: Array) -> Array:
        """Newton's own step if that is good, and else the top along its line."""
        ends, moves = np.where(direction > 0, PRICE, 0), direction != 0
        rooms = np.divide(ends - multipliers, direction, np.full(len(ends), np.inf), where=moves)

        def at(length: float) -> Array:
            return np.where(length >= rooms, ends, multipliers + length * direction)

        def ascent(length: float) -> float:
            return float(self._gradient(at(length)) @ direction) / float(gradient @ direction)

        if not gradient @ direction > 0:
            return multipliers
        near, far = 0.0, min(1.0, rooms.min())
        while (left := ascent(far)) > 0.1 and far < rooms.min():
            near, far = far, min(8 * far, rooms.min())
        return at(far if left > -0.1 else brentq(ascent, near, far, xtol=1e-300, rtol=1e-3))


def _blocked(multipliers: Array, direction: Array) -> np.ndarray:
    return ((multipliers <= 0) & (direction <= 0)) | ((multipliers >= PRICE) & (direction >= 0))
