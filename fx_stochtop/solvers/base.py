"""What a back end asks of a linear solver."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, StrEnum
from typing import Any

from ..common.arrays import Array, Mask
from .cellwise import CellMatrices


class Accuracy(float, Enum):
    """The error that multigrid may leave, in the norm of the energy and relative to the state.

    The work of the loads is right to about the square of it. But the cycle underrates the error
    of a member that is nearly cut off beside a stiff one, by up to the root of the contrast.
    """

    ROUGH = 1e-2  # far below the noise of a stochastic gradient, unless such a member is loaded
    ADJOINT = 5e-3  # for a gradient that only steers
    SEARCH = 1e-3  # for the first guess of some modes
    MATERIAL = 1.01e-5  # as the next, but the void may be left out
    FAIR = 1e-5  # tells whether the rougher ones mislead
    WORK = 1e-9  # enough for the work in any case
    STATE = 1e-14  # for a response in a quiet corner, or a small strain on a large shift


class Kind(StrEnum):
    MUMPS = "MUMPS"
    GAMG = "conjugate gradients with GAMG"
    MULTIGRID = "conjugate gradients with geometric multigrid"


@dataclass(frozen=True)
class SolverSettings:
    """What was chosen. ``options`` are the user's, for PETSc."""

    kind: Kind
    options: Mapping[str, Any]
    may_skip_void: bool = False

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

    def negative_eigenvalues(self) -> int:
        """How many the matrix has, if its factors tell."""
        return 0

    def solve_from(self, starts: Array, rows: Array, accuracy: Accuracy) -> tuple[Array, Array]:
        """The same, for a solver that gains by earlier states. Also returns the next ``starts``."""
        return self.solve(rows), starts

    def precondition(self, rows: Array) -> Array:
        """The solutions, or cheap approximations by a fixed symmetric map."""
        return self.solve(rows)


class CellwiseSolver(Solver):
    """For a sum of cell matrices.

    Attributes:
        material: If it ``can_skip_void``, the cells that `Accuracy.MATERIAL` needs.
        skipped_void: Whether the last states were solved on those alone, and are 0 elsewhere.
    """

    cells: CellMatrices
    can_skip_void = skipped_void = False
    material: Mask | None = None

    @abstractmethod
    def __init__(self, cells: CellMatrices, settings: SolverSettings) -> None: ...

    @abstractmethod
    def assemble(self, factors: Array) -> None:
        """Take a new factor for each cell."""

    @abstractmethod
    def times(self, rows: Array) -> Array:
        """P A v, for each row of owned states that the supports allow."""
