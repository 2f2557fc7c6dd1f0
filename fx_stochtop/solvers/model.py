"""What the rest of the package asks of a discretized state equation."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..common import parallel
from ..common.arrays import Array
from ..domain.case import Case
from .base import Accuracy, Solver, SolverSettings
from .forms import Forms
from .guard import Guard


@dataclass(frozen=True)
class Task:
    """What a solve is to give.

    Attributes:
        gradient: Also the gradient of each response's smooth stand-in, scaled to the response.
        rough: A lower accuracy, for numbers that only steer. The guard skips their states.
        sharpness: How closely a stand-in follows a maximum.
        smooth: The stand-ins themselves, and their own gradients.
    """

    gradient: bool = False
    rough: Accuracy | None = None
    sharpness: float = 4.0
    smooth: bool = False


class Model(ABC):
    """Responses and their gradients, on one group's mesh.

    Attributes:
        guard: Gets every state that `solve` works with.
        monotone: More material never raises a response.
        roughest: The lowest accuracy that saves time, and is good enough to steer by.
        starts: Owned states, from which an iterative solver starts its next solve.
    """

    solver: Solver
    monotone = False
    roughest: Accuracy | None = None
    factorizations = 0
    starts: Array | None = None
    _factorized: Array | None = None

    def __init__(self, forms: Forms, settings: SolverSettings) -> None:
        self.forms, self.space, self.settings = forms, forms.space, settings
        self.guard = Guard(forms, always=bool(settings.options))

    @abstractmethod
    def solve(
        self, density: Array, penalty: float, cases: Sequence[Case], task: Task
    ) -> tuple[list[Array], list[Array]]:
        """For each case, the values by response and load case, and maybe their gradients.

        Those are with respect to the density, along a third axis.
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
        self._factorized = inputs

    @abstractmethod
    def _fill_solver(self, density: Array, penalty: float, case: Case) -> None:
        """Give the solver the matrix, with the identity's rows and columns at fixed unknowns."""
