"""The state equation and its adjoint: from a density and loads to responses and their gradients.

The state solves A(ρ) u = F(ρ), with u = P q + g for the supports. For a response J(u, F, ρ), the
adjoint state z solves Aᵀ z = ∂J/∂u, with z = P p. Then

    dJ/dρ = ∂J/∂ρ + (z + ∂J/∂F)ᵀ ∂F/∂ρ - zᵀ (∂A/∂ρ) u.

The same holds with the places of the nodes for ρ. `Model.solve` goes forwards, and `Solved`
backwards.
"""

import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import batched, chain, groupby
from types import MappingProxyType
from typing import NamedTuple, Self

import numpy as np

from ..common.arrays import Array, Indices
from ..domain.case import Case
from ..domain.forces import Force, load_factors
from ..responses.values import Solutions, Values
from .backends import Backend
from .base import Accuracy
from .forms import OWN_LOAD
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

    Each of the owned ``forces`` is that of a row of ``applied`` ones, which may also load the
    material. What the forms and the supports drive is added to the first. If there is any, its
    coordinate must be 1.
    """

    forces: Array
    applied: Sequence[Sequence[Force]]
    coordinates: Array
    places: Indices

    @property
    def factors(self) -> Array:
        return load_factors(self.applied)


class Loading(NamedTuple):
    """Scenarios that differ in their forces alone, with a superposition for each load case.

    ``case`` is the first of them. Unless they are ``exact``, its loads are only close to theirs.
    A response with a history has superpositions of its own, by its number in ``histories``.
    """

    case: Case
    superpositions: Sequence[Superposition]
    exact: bool = True
    histories: Mapping[int, Sequence[Superposition]] = MappingProxyType({})

    @classmethod
    def of(cls, case: Case, space: StateSpace) -> Self:
        """A single scenario."""
        one, vector = (np.eye(1), np.zeros(1, dtype=int)), space.fields.right_hand_side
        rows = case.forces_in(space.load_cases)
        return cls(case, [Superposition(vector(row)[None], [row], *one) for row in rows])

    @property
    def all(self) -> list[Superposition]:
        return [*self.superpositions, *chain(*self.histories.values())]

    @property
    def size(self) -> int:
        """The number of right-hand sides."""
        return sum(len(superposition.forces) for superposition in self.all)


class Seed(NamedTuple):
    """Asks for the gradient of Σ wₛ Jₛ over the scenarios s, added up over some load cases."""

    response: int
    load_cases: slice
    weights: Array


class Adjoint(NamedTuple):
    """For one load case: u, its `load_factors`, z, and J's partial derivatives."""

    states: Array
    factors: Array
    adjoints: Array
    d_loads: Array
    d_density: Array | float
    d_shape: Callable[[], Array] | None


class Model:
    """The discretized equation and its responses, on one group's mesh.

    Attributes:
        forms: What is solved; ``backend`` says how.
        residual_check: Holds the states against the forms, whichever back end gave them.
        task: That of the last solve.
        modes: Those that its responses have found for a gradient, by name. They may start from
            the ``last_modes``, of the solve before.
    """

    def __init__(self, backend: Backend) -> None:
        self.backend, self.forms, self.space = backend, backend.forms, backend.space
        self.residual_check = ResidualCheck(self.forms, always=bool(backend.settings.options))
        is_energy = self.forms.is_work and self.space.homogeneous
        self.accuracy = Accuracy.WORK if is_energy else Accuracy.STATE
        self.task, self.modes, self.last_modes = Task(), dict[str, Array](), dict[str, Array]()
        self.forms.state.model = weakref.proxy(self)  # a cycle would keep its memory for long

    def solve(
        self, density: Array, penalty: float, loadings: Sequence[Loading], task: Task
    ) -> Iterator["Solved"]:
        """Loadings with one matrix are solved together. Each result holds until the next."""
        accuracy, self.task = task.rough or self.accuracy, task
        if task.gradient:
            self.last_modes, self.modes = self.modes, {}
        pairs = iter(self._states_and_loads(density, penalty, loadings, accuracy))
        if (cells := self.backend.solved_cells) is not None:
            (density := density * cells).flags.writeable = False
        for loading in loadings:
            solutions = []
            for each, (states, loads) in zip(loading.all, pairs, strict=False):
                given = each.coordinates, density, task.sharpness, task.smooth, each.factors[:, -1]
                solutions.append(Solutions(states, loads, *given))
            self.forms.prepare(density, penalty, loading.case)
            solved = Solved(self, solutions, loading, task)
            if self.residual_check.due and not task.rough:
                self._check_residuals(loading, solved.solutions)
            yield solved

    def states(self, density: Array, penalty: float, case: Case) -> Array:
        """The owned state of each load case. The forms are left in this case."""
        loading = Loading.of(case, self.space)
        pairs = self._states_and_loads(density, penalty, [loading], self.accuracy)
        return np.concatenate([states for states, _ in pairs])

    def linearize(self, state: Array) -> None:
        """Give the back end the Jacobian at a state. Here that is A, which it has."""

    def gradient(self, adjoint: Adjoint) -> Array:
        """The terms of dJ/dρ that the equation adds."""
        gradient, local = 0 * self.space.domain.volumes, self.space.local
        for u, factors, z, d_load in zip(*adjoint[:4], strict=True):
            gradient += self.forms.body_load_derivative(factors, z + d_load)
            gradient -= self.backend.derivative(local(u), local(z))
        return gradient

    def d_energy(self, owned: Array) -> Array:
        """The derivative of vᵀ A v by ρ, for a fixed v."""
        return self.backend.derivative(local := self.space.local(owned), local)

    def d_shape(self, owned: Array) -> Array:
        """The same by the places of the nodes."""
        return -self.forms.shape_derivative(owned, owned, 0 * OWN_LOAD, owned)

    def _states_and_loads(
        self, density: Array, penalty: float, loadings: Sequence[Loading], accuracy: Accuracy
    ) -> list[tuple[Array, Array]]:
        """Those of each superposition: P A P q = P (F - A g), and u = P q + g."""
        space, forms = self.space, self.forms
        self.backend.factorize(density, penalty, loadings[0].case)
        forms.prepare(density, penalty, loadings[0].case)
        pairs = [(loading.case, each) for loading in loadings for each in loading.all]
        loads = np.concatenate([each.forces for _, each in pairs])
        cases = [case for case, each in pairs for _ in each.forces]
        factors = np.concatenate([each.factors for _, each in pairs])
        for load, case, own in zip(loads, cases, factors, strict=True):
            load += forms.body_load(case, own)
        sources = space.reduce(loads) - (0 if space.homogeneous else forms.lifting(factors))
        states = space.expand(self.backend.solve(sources, accuracy))
        states += 0 if space.homogeneous else space.moved(factors)[:, : space.size]
        ends = np.cumsum([len(each.forces) for _, each in pairs])[:-1]
        return [*zip(np.split(states, ends), np.split(loads, ends), strict=True)]

    def _check_residuals(self, loading: Loading, solutions: Sequence[Solutions]) -> None:
        """Those of its first scenario."""
        firsts = [each.coordinates[each.places[0]] for each in loading.superpositions]
        pairs = [(a @ s.states, a @ s.loads) for a, s in zip(firsts, solutions, strict=True)]
        states, loads = zip(*pairs, strict=True)
        self.residual_check.check(loading.case, states, None if loading.exact else loads)


class Solved:
    """The responses to one `Loading`.

    Attributes:
        solutions: Those of each load case, under the ``loading``. ``in_time`` has the same for each
            of its histories.
    """

    def __init__(
        self, model: Model, solutions: list[Solutions], loading: Loading, task: Task
    ) -> None:
        self._model, self.loading = model, loading
        self._accuracy = max(task.rough, Accuracy.ADJOINT) if task.rough else model.accuracy
        self.solutions, *in_time = batched(solutions, len(loading.superpositions))
        self.in_time = dict(zip(loading.histories, in_time, strict=True))

    @cached_property
    def values(self) -> Array:
        """By response, load case and scenario."""
        table = []
        for number, evaluated in enumerate(self._evaluated):
            pairs = zip(evaluated, self._loads(number), strict=True)
            table.append([own.values[loads.places] for own, loads in pairs])
        return np.array(table)

    def shapes(self) -> list[dict[str, Array]]:
        """For each load case of the first scenario, what the responses show, such as modes."""
        shapes: list[dict[str, Array]] = [{} for _ in self.solutions]
        for row in self._evaluated:
            for named, own, each in zip(shapes, row, self.loading.superpositions, strict=True):
                named |= own.shapes(each.places[0]) if own.shapes else {}
        return shapes

    @cached_property
    def _evaluated(self) -> list[list[Values]]:
        evaluators = enumerate(self._model.forms.evaluators)
        return [[*map(evaluate, self._solutions(number))] for number, evaluate in evaluators]

    def _loads(self, response: int) -> Sequence[Superposition]:
        return self.loading.histories.get(response, self.loading.superpositions)

    def _solutions(self, response: int) -> Sequence[Solutions]:
        return self.in_time.get(response, self.solutions)

    def gradients(self, seeds: Sequence[Seed]) -> Array:
        """By the density, a row per seed. One adjoint per state serves all their combinations."""
        gradients = np.zeros((len(seeds), len(self._model.space.domain.volumes)))
        for row, own in self._adjoints(seeds):
            gradients[row] += own.d_density + self._model.gradient(own)
        return gradients

    def shape_gradients(self, seeds: Sequence[Seed]) -> Array:
        """The same by the places of the owned nodes. Those with forces on them must not move."""
        forms, domain = self._model.forms, self._model.space.domain
        gradients = np.zeros((len(seeds), domain.owned_nodes, domain.dim))
        for row, own in self._adjoints(seeds):
            for u, factors, z, d_load in zip(*own[:4], strict=True):
                gradients[row] += forms.shape_derivative(u, z, factors, z + d_load)
            gradients[row] += 0 if own.d_shape is None else own.d_shape()
        return gradients

    def _adjoints(self, seeds: Sequence[Seed]) -> Iterator[tuple[int, Adjoint]]:
        """For each seed, by its number, and each of its load cases."""
        is_linear, load_cases = self._model.forms.residual is None, range(len(self.solutions))
        wanted = [(n, load_cases[s.load_cases]) for n, s in enumerate(seeds) if s.weights.any()]
        pairs = [(number, case) for case in load_cases for number, own in wanted if case in own]
        at_once = max(1, ADJOINTS_AT_ONCE // max(len(own.states) for own in self.solutions))
        # Each state of a nonlinear equation has a matrix of its own.
        for _, alike in groupby(pairs, lambda pair: 0 if is_linear else pair[1]):
            for some in batched(alike, at_once):
                terms = [self._term(seeds[number], case) for number, case in some]
                yield from zip((number for number, _ in some), self._solved(terms), strict=True)

    def _term(self, seed: Seed, case: int) -> tuple[Adjoint, Array | None]:
        """Also ∂J/∂u, if its adjoint states are yet to be solved for."""
        model, response = self._model, seed.response
        evaluated, solutions = self._evaluated[response][case], self._solutions(response)[case]
        loads = self._loads(response)[case]
        weights = np.bincount(loads.places, seed.weights, len(solutions.coordinates))
        d_states, d_density, d_loads = evaluated.adjoint(weights)
        d_loads = np.broadcast_to(d_loads, d_states.shape)
        d_shape = evaluated.d_shape and partial(evaluated.d_shape, weights)
        if not model.forms.responses[response].needs_loads:
            none = d_loads[:0]
            return Adjoint(none, none, none, none, d_density, d_shape), None
        term = Adjoint(solutions.states, loads.factors, d_loads, d_loads, d_density, d_shape)
        is_known = evaluated.is_work and model.backend.self_adjoint and model.space.homogeneous
        return term, None if is_known else d_states

    def _solved(self, pairs: list[tuple[Adjoint, Array | None]]) -> list[Adjoint]:
        """These terms, whose adjoint states are solved for together."""
        model, terms = self._model, [term for term, _ in pairs]
        if sources := {n: source for n, (_, source) in enumerate(pairs) if source is not None}:
            model.linearize(terms[min(sources)].states[0])
            stacked = model.space.reduce(np.concatenate([*sources.values()]))
            solved = model.space.expand(model.backend.solve_adjoint(stacked, self._accuracy))
            ends = np.cumsum([*map(len, sources.values())])[:-1]
            for number, adjoints in zip(sources, np.split(solved, ends), strict=True):
                terms[number] = terms[number]._replace(adjoints=adjoints)
        return terms
