"""What the rest of the package asks of a discretized state equation."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..common import parallel
from ..common.arrays import Array
from ..domain.case import Case
from .forms import Forms
from .guard import Guard
from .linear import LinearSolver
from .space import StateSpace


class Model(ABC):
    """Responses and their gradients, on one group's mesh.

    Attributes:
        guard: Gets every state that `solve` works with.
        monotone: More material never raises the response.
    """

    space: StateSpace
    forms: Forms
    solver: LinearSolver
    guard: Guard
    monotone = False
    _factorized: Array | None = None
    _solved: tuple[Array, Array] | None = None  # the last case's loads and states

    @abstractmethod
    def assemble(self, density: Array, penalty: float, case: Case) -> Any:
        """The PETSc matrix, with the rows and columns of fixed unknowns those of the identity."""

    @abstractmethod
    def loads(self, case: Case) -> Array:
        """The owned right-hand side of each load case."""

    @abstractmethod
    def solve(
        self, density: Array, penalty: float, cases: Sequence[Case], gradient: bool
    ) -> tuple[Array, list[Array]]:
        """Each case's response and, if wanted, its gradient with respect to the density."""

    @abstractmethod
    def state(self, density: Array, penalty: float, case: Case) -> Array:
        """The owned state of each load case. A harmonic one has imaginary parts after the real."""

    @property
    def factorizations(self) -> int:
        return self.solver.factorizations

    def factorize(self, density: Array, penalty: float, case: Case, names: Sequence[str]) -> None:
        """Factorize anew, unless all that the matrix depends on is as before."""
        inputs = np.concatenate(
            [density, [penalty], *(np.ravel(case.parameters[n]) for n in names)]
        )
        same = self._factorized is not None and np.array_equal(inputs, self._factorized)
        if parallel.everywhere(self.space.comm, same):
            return
        self._fill_solver(density, penalty, case)
        self.solver.factorize()
        self._factorized, self._solved = inputs, None

    def states_under(self, loads: Array) -> Array:
        """For loads by case and load case. The last case is not solved again on the same matrix."""
        known = self._solved is not None and np.array_equal(self._solved[0], loads)
        if self._solved is not None and parallel.everywhere(self.space.comm, known):
            return self._solved[1]
        rows = loads.reshape(len(loads) * len(self.space.load_cases), self.space.size)
        states = self.solver.solve(rows).reshape(loads.shape)
        self._solved = loads[-1:].copy(), states[-1:].copy()
        return states

    def _fill_solver(self, density: Array, penalty: float, case: Case) -> None:
        self.assemble(density, penalty, case)
