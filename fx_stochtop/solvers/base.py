"""What a model asks of a linear solver."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from ..common.arrays import Array


class Accuracy(float, Enum):
    """The residual that multigrid may leave, in the norm of the energy and relative to the state.

    The work of the loads is right to about the square of it.
    """

    ROUGH = 1e-2  # far below the noise of a stochastic gradient
    WORK = 1e-6
    STATE = 1e-9


@dataclass
class SolverSettings:
    iterative: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)


class Solver(ABC):
    """Solves with one matrix, whose values may change between calls of `factorize`.

    Attributes:
        name: For the user.
        may_be_rough: Whether it heeds `Accuracy.ROUGH`.
    """

    name: str
    may_be_rough = False
    factorizations = 0

    @abstractmethod
    def factorize(self) -> None: ...

    @abstractmethod
    def solve(
        self, rows: Array, accuracy: Accuracy = Accuracy.STATE, transpose: bool = False
    ) -> Array:
        """The solution for each row of owned right-hand sides."""


class CellwiseSolver(Solver):
    """For a sum of cell matrices."""

    @abstractmethod
    def assemble(self, factors: Array) -> None:
        """Take a new factor for each cell."""
