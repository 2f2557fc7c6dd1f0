"""PETSc's conjugate gradients around the V-cycle, for a few loads at once."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
from petsc4py import PETSc

from ...common import parallel
from ...common.arrays import Array, pieces
from .. import ksp
from ..base import Accuracy
from .system import System

DEPENDENT = 1e-10  # what a start adds to the others, in energy, if it is to be left out
OPTIONS = {
    "ksp_type": "cg",
    "ksp_norm_type": "natural",
    "ksp_max_it": ksp.MOST_STEPS,
    "ksp_initial_guess_nonzero": True,
}


class Krylov:
    """Each solve starts from the best combination of some states. ``steps`` are the last one's."""

    def __init__(self, system: System, options: Mapping[str, Any]) -> None:
        self.system, self._options, self._comm = system, options, system.cover.nodes.comm
        self._stacks: dict[int, Stack] = {}

    def solve(self, starts: Array, rows: Array, accuracy: Accuracy) -> Array:
        system, loads, count = self.system, as_columns(rows), len(rows)
        if (width := loads.shape[1]) not in self._stacks:
            self._stacks[width] = Stack(system, width, self._options)
        states = self._stacks[width].solve(loads, self._best_of(starts, loads), accuracy)
        self.steps = self._stacks[width].steps
        # The best multiple of a state has a work that is wrong by the square of its error only.
        system.times(states, forces := np.empty_like(states))
        works, energies = (system.dots(states, each)[:count] for each in (loads, forces))
        return np.multiply(states.T[:count], (works / energies)[:, None], order="C")

    def _best_of(self, rows: Array, loads: Array) -> Array:
        """Galerkin's solutions in their span."""
        if not len(rows):
            return np.zeros_like(loads)

        def products(part: slice) -> Array:
            """A few at a time, which then take no more memory than the loads."""
            self.system.times(starts := as_columns(rows[part]), forces := np.empty_like(starts))
            return np.asarray(rows @ forces)[:, : len(rows[part])]

        parts = pieces(len(rows), loads.shape[1])
        energies = parallel.reduce(self._comm, np.hstack([*map(products, parts)]))
        works = parallel.reduce(self._comm, rows @ loads)
        norms = np.sqrt(energies.diagonal())[:, None]
        mixes = np.linalg.lstsq(energies / norms / norms.T, works / norms, DEPENDENT)[0] / norms
        return np.asarray(rows.T @ mixes)


class Stack:
    """Some loads as one system, so that each pass over the mesh serves them all."""

    def __init__(self, system: System, count: int, users: Mapping[str, Any]) -> None:
        self._system, self._shape, cover = system, (system.cover.size, count), system.cover
        keep, sizes, comm = cover.groups.keep, (count * cover.size, None), cover.nodes.comm
        product = SimpleNamespace(mult=self._mult)
        matrix = keep(PETSc.Mat().createPython((sizes, sizes), product, comm))
        self._given, self._unknown = map(keep, matrix.createVecs())
        self._ksp: Any = keep(PETSc.KSP().create(comm))
        self._ksp.setOperators(matrix)
        self._ksp.getPC().setType("python")
        self._ksp.getPC().setPythonContext(SimpleNamespace(apply=self._apply))
        own_test = "ksp_rtol" not in users
        options = OPTIONS | ({} if own_test else ksp.TRUE_RESIDUAL)
        ksp.set_up(self._ksp, {**options, **users}, users)
        if own_test:
            self._ksp.setConvergenceTest(self._verdict)

    @property
    def steps(self) -> int:
        return int(self._ksp.getIterationNumber())

    def solve(self, loads: Array, start: Array, accuracy: Accuracy) -> Array:
        self._given.array[:], self._unknown.array[:] = loads.ravel(), start.ravel()
        self._accuracy = accuracy
        try:
            self._ksp.solve(self._given, self._unknown)
        except PETSc.Error as error:  # it wraps what interrupts Python, such as Ctrl-C
            raise error.__cause__ or error from None
        ksp.check_convergence(self._ksp)
        return self._shaped(self._unknown.array_r).copy()

    def _mult(self, matrix: Any, x: Any, y: Any) -> None:
        self._system.times(self._shaped(x.array_r), self._shaped(y.array_w))

    def _apply(self, preconditioner: Any, residual: Any, correction: Any) -> None:
        pair = self._shaped(residual.array_r), self._shaped(correction.array_w)
        self._system.precondition(*pair)
        self._errors = self._system.dots(*pair)

    def _verdict(self, solver: Any, step: int, norm: float) -> int:
        """Each load on its own: the energy of its error, as the cycle sees it, against its work."""
        works = self._system.dots(*(self._shaped(v.array_r) for v in (self._given, self._unknown)))
        if np.all(np.abs(self._errors) <= self._accuracy**2 * works):
            return int(PETSc.KSP.ConvergedReason.CONVERGED_RTOL)
        return int(PETSc.KSP.ConvergedReason.ITERATING)

    def _shaped(self, entries: Array) -> Array:
        return entries.reshape(self._shape)


def as_columns(rows: Array) -> Array:
    """With zeros up to a power of 2, as the kernels take them."""
    columns = np.zeros((rows.shape[1], 1 << (len(rows) - 1).bit_length()))
    columns[:, : len(rows)] = rows.T
    return columns
