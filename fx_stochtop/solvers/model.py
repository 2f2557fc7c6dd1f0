"""The state equation and its adjoint: from a density and loads to responses and their gradients.

The state solves A(ρ) u = F(ρ), with u = T q + g for the supports. For a response J(u, F, ρ), the
adjoint state z solves Aᵀ z = ∂J/∂u, with z = T p. Then

    dJ/dρ = ∂J/∂ρ + (z + ∂J/∂F)ᵀ ∂F/∂ρ - zᵀ (∂A/∂ρ) u.

`Model.solve` goes forwards, and `Solved.gradients` backwards.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import batched
from typing import NamedTuple, Self

import numpy as np

from ..common.arrays import Array, Indices
from ..domain.case import Case
from ..responses.values import Solutions
from .backends import Backend
from .base import Accuracy
from .residual import ResidualCheck
from .space import StateSpace

ADJOINTS_AT_ONCE = 32


@dataclass(frozen=True)
class Task:
    """What a solve is to give.

    Attributes:
        gradient: Also the gradient of each response's smooth aggregate, scaled to the response.
        rough: A lower accuracy, for numbers that only steer. Their residuals are not checked.
        sharpness: The exponent of the P-norms that smooth a maximum.
        smooth: The aggregates themselves, and their own gradients.
    """

    gradient: bool = False
    rough: Accuracy | None = None
    sharpness: float = 4.0
    smooth: bool = False


class Superposition(NamedTuple):
    """One load case in several scenarios. Their forces are ``coordinates[places] @ forces``.

    What the forms and the supports drive is added to the first of the owned ``forces``. If there is
    any, its coordinate must be 1.
    """

    forces: Array
    coordinates: Array
    places: Indices


class Loading(NamedTuple):
    """Scenarios that differ in their forces alone, with a superposition for each load case.

    ``case`` is the first of them.
    """

    case: Case
    superpositions: Sequence[Superposition]

    @classmethod
    def of(cls, case: Case, space: StateSpace) -> Self:
        """A single scenario."""
        one = np.eye(1), np.zeros(1, dtype=int)
        return cls(case, [Superposition(forces[None], *one) for forces in space.forces(case)])

    @property
    def size(self) -> int:
        """The number of right-hand sides."""
        return sum(len(superposition.forces) for superposition in self.superpositions)


class Seed(NamedTuple):
    """Asks for the gradient of Σ wₛ Jₛ over the scenarios s, added up over some load cases."""

    response: int
    load_cases: slice
    weights: Array


class Model:
    """The discretized equation and its responses, on one group's mesh.

    Attributes:
        forms: What is solved; ``backend`` says how.
        residual_check: Holds the states against the forms, whichever back end gave them.
    """

    def __init__(self, backend: Backend) -> None:
        self.backend, self.forms, self.space = backend, backend.forms, backend.space
        self.residual_check = ResidualCheck(self.forms, always=bool(backend.settings.options))
        is_energy = self.forms.is_work and self.space.homogeneous
        self.accuracy = Accuracy.WORK if is_energy else Accuracy.STATE

    def solve(
        self, density: Array, penalty: float, loadings: Sequence[Loading], task: Task
    ) -> Iterator["Solved"]:
        """Loadings with one matrix are solved together. Each result holds until the next."""
        accuracy = task.rough or self.accuracy
        pairs = iter(self._states_and_loads(density, penalty, loadings, accuracy))
        for loading in loadings:
            case, superpositions = loading
            solutions = [
                Solutions(*next(pairs), each.coordinates, density, task.sharpness, task.smooth)
                for each in superpositions
            ]
            self.forms.prepare(density, penalty, case)
            if self.residual_check.due and not task.rough:
                rows = (each.coordinates[each.places[0]] for each in superpositions)
                states = [row @ s.states for row, s in zip(rows, solutions, strict=True)]
                self.residual_check.check(case, states)
            yield Solved(self, solutions, loading, task)

    def states(self, density: Array, penalty: float, case: Case) -> Array:
        """The owned state of each load case. The forms are left in this case."""
        loading = Loading.of(case, self.space)
        pairs = self._states_and_loads(density, penalty, [loading], self.accuracy)
        return np.concatenate([states for states, _ in pairs])

    def _states_and_loads(
        self, density: Array, penalty: float, loadings: Sequence[Loading], accuracy: Accuracy
    ) -> list[tuple[Array, Array]]:
        """Those of each superposition: Tᵀ A T q = Tᵀ (F - A g), and u = T q + g."""
        space, forms = self.space, self.forms
        self.backend.factorize(density, penalty, loadings[0].case)
        forms.prepare(density, penalty, loadings[0].case)
        forces = [each.forces for loading in loadings for each in loading.superpositions]
        loads, firsts = np.concatenate(forces), np.cumsum([0, *map(len, forces[:-1])])
        if forms.linear is not None:
            for rows, loading in zip(np.split(firsts, len(loadings)), loadings, strict=True):
                loads[rows] += forms.body_load(loading.case)
        sources = space.reduce(loads)
        if not space.homogeneous:
            sources[firsts] -= space.reduce(forms.action(space.prescribed))
        states = space.expand(self.backend.solve(sources, accuracy))
        states[firsts] += space.prescribed[: space.size]
        return [*zip(np.split(states, firsts[1:]), np.split(loads, firsts[1:]), strict=True)]


class Solved:
    """The responses to one `Loading`.

    Attributes:
        values: By response, load case and scenario.
        solutions: Those of each load case.
    """

    def __init__(
        self, model: Model, solutions: list[Solutions], loading: Loading, task: Task
    ) -> None:
        self._model, self.solutions = model, solutions
        self._accuracy = max(task.rough, Accuracy.ADJOINT) if task.rough else model.accuracy
        self._places = [superposition.places for superposition in loading.superpositions]
        self._evaluated = [[*map(evaluate, solutions)] for evaluate in model.forms.evaluators]
        self.values = np.array(
            [[v.values[p] for v, p in zip(r, self._places, strict=True)] for r in self._evaluated]
        )

    def gradients(self, seeds: Sequence[Seed]) -> Array:
        """By the density, a row per seed. One adjoint per state serves all their combinations."""
        gradients = np.zeros((len(seeds), len(self._model.space.domain.volumes)))
        load_cases = range(len(self.solutions))
        for case, solutions in enumerate(self.solutions):
            rows = [n for n, s in enumerate(seeds) if case in load_cases[s.load_cases]]
            rows = [row for row in rows if seeds[row].weights.any()]
            for some in batched(rows, max(1, ADJOINTS_AT_ONCE // len(solutions.states))):
                gradients[[*some]] += self._of_load_case(case, [seeds[row] for row in some])
        return gradients

    def _of_load_case(self, case: int, seeds: list[Seed]) -> list[Array]:
        backend, space, solutions = self._model.backend, self._model.space, self.solutions[case]
        terms, sources = [], []
        for response, _, weights in seeds:
            evaluated = self._evaluated[response][case]
            weights = np.bincount(self._places[case], weights, len(solutions.coordinates))
            d_states, d_density, d_loads = evaluated.adjoint(weights)
            known = evaluated.is_work and backend.self_adjoint and space.homogeneous
            terms.append((d_density, np.broadcast_to(d_loads, d_states.shape), known))
            sources += [] if known else [d_states]
        if sources:
            rows = backend.solve_adjoint(space.reduce(np.concatenate(sources)), self._accuracy)
            sources = np.split(space.expand(rows), len(sources))
        solved = iter(sources)
        return [
            d_density + self._through(solutions.states, d_loads if known else next(solved), d_loads)
            for d_density, d_loads, known in terms
        ]

    def _through(self, states: Array, adjoints: Array, d_loads: Array) -> Array:
        """(z + ∂J/∂F)ᵀ ∂F/∂ρ - zᵀ (∂A/∂ρ) u. Only the first load can depend on ρ."""
        model, local = self._model, self._model.space.local
        gradient = model.forms.body_load_derivative(adjoints[0], d_loads[0])
        for state, adjoint in zip(states, adjoints, strict=True):
            gradient -= model.backend.derivative(local(state), local(adjoint))
        return gradient
