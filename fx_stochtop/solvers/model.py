"""What the rest of the package asks of a discretized state equation."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ..common import parallel
from ..common.arrays import Array
from ..domain.case import Case
from .base import Accuracy, Solver, SolverSettings
from .forms import Forms
from .guard import Guard
from .space import StateSpace


class Model(ABC):
    """Responses and their gradients, on one group's mesh.

    Attributes:
        guard: Gets every state that `solve` works with.
        monotone: More material never raises the response.
        may_be_rough: Whether `solve` can save time by being ``rough``.
        starts: Owned states, from which an iterative solver starts its next solve.
    """

    space: StateSpace
    forms: Forms
    solver: Solver
    settings: SolverSettings
    guard: Guard
    monotone = False
    may_be_rough = False
    factorizations = 0
    starts: Array | None = None
    _factorized: Array | None = None
    _solved: tuple[Array, Array, Accuracy] | None = None  # the last case's loads and states

    @abstractmethod
    def loads(self, case: Case) -> Array:
        """The owned right-hand side of each load case."""

    @abstractmethod
    def solve(
        self,
        density: Array,
        penalty: float,
        cases: Sequence[Case],
        gradient: bool,
        rough: Accuracy | None = None,
    ) -> tuple[Array, list[Array]]:
        """Each case's response and, if wanted, its gradient with respect to the density.

        With a ``rough`` accuracy they only steer the optimization, and the guard skips them.
        """

    @abstractmethod
    def state(self, density: Array, penalty: float, case: Case) -> Array:
        """The owned state of each load case. A harmonic one has imaginary parts after the real."""

    def check_on(self, cases: Sequence[Case]) -> None:  # noqa: B027
        """Raise an `InputError` if what the physics has promised fails in one of these."""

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
        self.factorizations += 1
        self._factorized, self._solved = inputs, None

    def states_under(self, loads: Array, accuracy: Accuracy) -> Array:
        """For loads by case and load case. The last case is not solved again on the same matrix."""
        if self._solved is not None:
            last_loads, states, reached = self._solved
            known = reached <= accuracy and np.array_equal(last_loads, loads)
            if parallel.everywhere(self.space.comm, known):
                return states
        rows = loads.reshape(len(loads) * len(self.space.load_cases), self.space.size)
        starts = rows[:0] if self.starts is None else self.starts
        states, starts = self.solver.solve_from(starts, rows, accuracy)
        states, self.starts = states.reshape(loads.shape), starts if len(starts) else None
        self._solved = loads[-1:].copy(), states[-1:].copy(), accuracy
        return states

    @abstractmethod
    def _fill_solver(self, density: Array, penalty: float, case: Case) -> None:
        """Give the solver the matrix, with the identity's rows and columns at fixed unknowns."""
