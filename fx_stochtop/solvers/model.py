"""What the rest of the package asks of a discretized state equation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..common import parallel
from ..common.arrays import Array, Indices
from ..domain.case import Case
from ..physics.base import simp_law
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


class Mixture(NamedTuple):
    """Combinations of rows of owned ``forces``: a row of ``coordinates`` for each distinct one.

    ``places`` has the row of each scenario.
    """

    forces: Array
    coordinates: Array
    places: Indices

    def summed(self, slopes: Array) -> Array:
        """From one per scenario to one per row."""
        return np.bincount(self.places, slopes, len(self.coordinates))


class Superposed(NamedTuple):
    """A response in each scenario. ``gradient`` gives that of their sum with the given slopes.

    It holds until the model solves again.
    """

    values: Array
    gradient: Callable[[Array], Array]


def values_of(found: list[list[Superposed]]) -> Array:
    """By response, load case and scenario."""
    return np.array([[each.values for each in row] for row in found]).swapaxes(0, 1)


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
    _matrix_parameters: list[str]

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
    def superpose(
        self, density: Array, penalty: float, case: Case, mixtures: Sequence[Mixture], task: Task
    ) -> list[list[Superposed]]:
        """By load case and response, in scenarios that differ from ``case`` in their forces alone.

        The first of them is the case itself. There is a mixture for each load case.
        """

    @abstractmethod
    def state(self, density: Array, penalty: float, case: Case) -> Array:
        """The owned state of each load case. A harmonic one has imaginary parts after the real."""

    def check_on(self, cases: Sequence[Case]) -> None:  # noqa: B027
        """Raise an `InputError` if what the physics has promised fails in one of these."""

    def simp(self, density: Array, penalty: float, case: Case) -> tuple[Array, Array]:
        """`Context.simp` in each cell, and its slope."""
        factors, slopes = simp_law(density, penalty, self.forms.physics.contrast)
        return case.stiffness * factors, case.stiffness * slopes

    def factorize(self, density: Array, penalty: float, case: Case) -> None:
        """Factorize anew, unless all that the matrix depends on is as before."""
        parameters = (np.ravel(case.parameters[name]) for name in self._matrix_parameters)
        inputs = np.concatenate([density, [penalty], *parameters])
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
