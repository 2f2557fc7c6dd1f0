"""What a model asks of a linear solver."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, StrEnum
from typing import Any

from ..common.arrays import Array
from .cellwise import CellMatrices


class Accuracy(float, Enum):
    """The residual that multigrid may leave, in the norm of the energy and relative to the state.

    The work of the loads is right to about the square of it.
    """

    ROUGH = 1e-2  # far below the noise of a stochastic gradient
    WORK = 1e-5
    STATE = 1e-9


class Kind(StrEnum):
    MUMPS = "MUMPS"
    GAMG = "conjugate gradients with GAMG"
    MULTIGRID = "conjugate gradients with geometric multigrid"


@dataclass(frozen=True)
class SolverSettings:
    """What was chosen. ``options`` are the user's, for PETSc."""

    kind: Kind
    options: Mapping[str, Any]

    @property
    def may_be_rough(self) -> bool:
        return self.kind is Kind.MULTIGRID and not self.options


class Solver(ABC):
    """Solves with one matrix, whose values may change between calls of `factorize`."""

    @abstractmethod
    def factorize(self) -> None: ...

    @abstractmethod
    def solve(self, rows: Array, transpose: bool = False) -> Array:
        """The solution for each row of owned right-hand sides."""

    def solve_from(self, starts: Array, rows: Array, accuracy: Accuracy) -> tuple[Array, Array]:
        """The same, for a solver that gains by earlier states. Also returns the next ``starts``."""
        return self.solve(rows), starts


class CellwiseSolver(Solver):
    """For a sum of cell matrices."""

    cells: CellMatrices

    @abstractmethod
    def assemble(self, factors: Array) -> None:
        """Take a new factor for each cell."""
