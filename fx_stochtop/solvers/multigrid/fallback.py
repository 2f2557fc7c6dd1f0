"""For solver = "auto", which must solve whatever MUMPS can."""

from ...common.arrays import Array
from ...common.errors import warn
from ..assembled import AssembledSolver
from ..base import Accuracy, Kind, SolverSettings
from ..ksp import ConvergenceError
from .solver import MultigridSolver


class MultigridElseMumps(MultigridSolver):
    """Once multigrid has failed, as on a comb whose gaps no coarse grid sees, MUMPS takes over."""

    _direct: AssembledSolver | None = None

    def factorize(self) -> None:
        if self._direct is None:
            super().factorize()
        else:
            self._direct.assemble(self.factors)
            self._direct.factorize()

    def solve_from(self, starts: Array, rows: Array, accuracy: Accuracy) -> tuple[Array, Array]:
        if self._direct is None:
            try:
                return super().solve_from(starts, rows, accuracy)
            except ConvergenceError:
                warn("multigrid does not converge here, so MUMPS takes over: use solver = 'direct'")
            self.skipped_void = False
            self._direct = AssembledSolver(self.cells, SolverSettings(Kind.MUMPS, {}))
            self.factorize()
        return self._direct.solve_from(starts, rows, accuracy)

    def times(self, rows: Array) -> Array:
        return self._direct.times(rows) if self._direct else super().times(rows)

    def precondition(self, rows: Array) -> Array:
        return self._direct.solve(rows) if self._direct else super().precondition(rows)
