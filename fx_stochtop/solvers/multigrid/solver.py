"""Solves many loads by multigrid: on the whole mesh or, where that will do, on its material."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from itertools import batched

import numpy as np
from mpi4py import MPI

from ...common import parallel
from ...common.arrays import Array, Mask, pieces
from ..base import Accuracy, CellwiseSolver, SolverSettings
from ..cellwise import CellMatrices
from ..ksp import ConvergenceError
from ..space import StateSpace
from .cover import Cover
from .krylov import DEPENDENT, Krylov, as_columns
from .system import System, SystemWithPoints

LOADS_AT_ONCE = 8
FEWEST_STARTS = 4  # or else those of the last two solves
# Leaving out the void
MOST_MATERIAL = 0.7  # of the cells; with more, new levels cost more than they save
NEGLIGIBLE = 1e-10  # of a load, which may act there
IN_THE_VOID = 1e-3  # of the energy


class MultigridSolver(CellwiseSolver):
    """``steps`` counts those of conjugate gradients."""

    def __init__(self, cells: CellMatrices, settings: SolverSettings) -> None:
        self.cells, self._space, self._options = cells, cells.space, settings.options
        # Single precision needs entries and loads near 1, whatever the units.
        largest = cells.matrices.max(initial=0)
        self._unit = float(parallel.reduce(self._space.comm, largest, MPI.MAX))
        points = (
            cells.space.constraints.modes,
            cells.space.constraints.links,
            cells.space.lumped.rows,
        )
        kind = SystemWithPoints if any(rows.shape[0] for rows in points) else System
        self._whole = Krylov(kind(Cover.whole(cells), self._unit), self._options)
        self.can_skip_void = kind is System and cells.spacing is not None
        self._last: tuple[Mask, Krylov] | None = None
        self.steps = 0

    def assemble(self, factors: Array) -> None:
        self.factors = factors

    def factorize(self) -> None:
        """The levels are set up when a solve has shown which it needs."""
        for name in ("_updated_whole", "_material"):
            vars(self).pop(name, None)

    def solve(self, rows: Array, transpose: bool = False) -> Array:
        return self.solve_from(rows[:0], rows, Accuracy.STATE)[0]

    def solve_from(self, starts: Array, rows: Array, accuracy: Accuracy) -> tuple[Array, Array]:
        sizes = np.sqrt(_dots(self._space, rows, rows))[:, None]
        loads, solved = rows / np.where(sizes, sizes, 1), None
        is_adjoint = accuracy is Accuracy.ADJOINT
        if accuracy is Accuracy.MATERIAL or (is_adjoint and self.skipped_void):
            with suppress(ConvergenceError):
                solved = self._on_material(starts, loads, accuracy)
        self.skipped_void = self.skipped_void if is_adjoint else solved is not None
        states, starts = solved or self._solve(self._updated_whole, starts, loads, accuracy)
        states *= sizes / self._unit
        return states, starts

    def times(self, rows: Array) -> Array:
        return self._unit * self._in_batches(self._updated_whole.system.times, rows)

    def precondition(self, rows: Array) -> Array:
        sizes = np.sqrt(_dots(self._space, rows, rows))[:, None].clip(1e-300)
        cycle = self._updated_whole.system.precondition
        return self._in_batches(cycle, rows / sizes) * (sizes / self._unit)

    @staticmethod
    def _in_batches(function: Callable[[Array, Array], None], rows: Array) -> Array:
        results = np.empty_like(rows)
        for part in pieces(len(rows), LOADS_AT_ONCE):
            function(given := as_columns(rows[part]), out := np.empty_like(given))
            results[part] = out.T[: len(rows[part])]
        return results

    def _batches(self, loads: Array) -> list[list[int]]:
        """Independent loads go first. Load cases often combine those, and then take no step."""
        first, gram = list[int](), np.zeros((0, 0))
        loaded = np.flatnonzero(_dots(self._space, loads, loads)).tolist()
        for row in loaded:
            trial, products = np.pad(gram, (0, 1)), [loads[row] @ loads[n] for n in (*first, row)]
            trial[-1] = parallel.reduce(self._space.comm, products)
            if np.linalg.eigvalsh(trial)[0] > DEPENDENT:
                first, gram = [*first, row], trial
            if len(first) == LOADS_AT_ONCE:
                break
        rest = batched((row for row in loaded if row not in first), LOADS_AT_ONCE)
        return [first, *map(list, rest)] if first else []

    def _solve(
        self, krylov: Krylov, starts: Array, loads: Array, accuracy: Accuracy
    ) -> tuple[Array, Array]:
        """The states, and the next starts."""
        states = np.zeros_like(loads)
        for number, part in enumerate(self._batches(loads)):
            states[part] = solved = krylov.solve(starts, loads[part], accuracy)
            self.steps += krylov.steps
            if number == 0:
                count = np.clip(2 * len(part), FEWEST_STARTS, LOADS_AT_ONCE)
                starts = np.array([*starts, *solved][-count:])
        return states, starts

    def _on_material(
        self, starts: Array, loads: Array, accuracy: Accuracy
    ) -> tuple[Array, Array] | None:
        """The same with zeros in the void. None where that has a part in carrying the loads."""
        if (krylov := self._material) is None:
            return None
        unknowns = krylov.system.cover.unknowns
        (outside := loads.copy())[:, unknowns] = 0
        if _dots(self._space, outside, outside).max() > NEGLIGIBLE**2:
            return None
        own = self._solve(krylov, starts[:, unknowns], loads[:, unknowns], accuracy)
        states, starts = (np.zeros((len(rows), loads.shape[1])) for rows in own)
        states[:, unknowns], starts[:, unknowns] = own
        # What the void adds to the energy bounds the square of the error. The adjoint loads of a
        # stress balance within each cell, so the void carries none of them.
        if accuracy is not Accuracy.ADJOINT:
            forces = self._in_batches(self._whole.system.times, states)
            works, energies = (_dots(self._space, states, each) for each in (loads, forces))
            if np.any(energies > (1 + IN_THE_VOID) * works):
                return None
        return states, starts

    @cached_property
    def _updated_whole(self) -> Krylov:
        self._whole.system.update(self.factors)
        return self._whole

    @cached_property
    def _material(self) -> Krylov | None:
        """It follows from this matrix alone, so that a run resumes exactly."""
        domain, kept, whole = self._space.domain, self.material, self._whole.system
        if kept is None or not 0 < domain.count(kept) <= MOST_MATERIAL * domain.cell_count:
            return None
        if self._last is None or domain.count(kept != self._last[0]):
            if self._last is not None:
                self._last[1].system.cover.groups.destroy()
            self._last = kept, Krylov(System(whole.cover.only(kept), self._unit), self._options)
        self._last[1].system.update(self.factors[kept])
        whole.update(self.factors, cycle=False)
        return self._last[1]


def _dots(space: StateSpace, a: Array, b: Array) -> Array:
    return parallel.reduce(space.comm, np.vecdot(a, b))
