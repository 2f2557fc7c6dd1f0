"""The lowest factor on the loads at which the part buckles, by linear theory."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import starmap
from typing import Any

import numpy as np

from ..common import parallel
from ..common.arrays import Array
from ..common.errors import InputError
from ..responses.base import Response
from ..responses.values import Derivatives, ResponseEvaluator, Solutions, StateContext, Values
from ..solvers.model import Model
from .directions import Directions
from .precision import Precision
from .stress_stiffness import StressStiffness

MOST_STARTS = 48  # modes, which the next design starts from
REMEMBERED = 4  # load cases


@dataclass
class Buckling(Response):
    """The least λ > 0 for which K + λ Kσ(u) is singular. As the objective, it is raised.

    λ multiplies all that loads the case, heating too. Loads keep their direction as the part turns.
    Where nothing is compressed, λ is infinite.

    >>> cantilever.constraints = [fx.Constraint("buckling", at_least=3)]
    >>> fx.evaluate(np.ones(192), cantilever).constraints[0].met
    False
    """

    reported_as = 1.0, -1.0
    adds_up = False
    invites_grey = tolerant = mixes_quickly = True
    further_solves = 100
    without_a_value = "nothing is compressed enough to buckle. Check the signs of the loads"

    def check_problem(self, problem: Any) -> None:
        if (number := remote_load(problem)) is not None:
            raise InputError(
                f"buckling cannot go with the `at` of load {number}, since that arm would turn "
                "with the part. Put a point there, and the load on the point"
            )

    def evaluator(self, context: StateContext) -> ResponseEvaluator:
        """Of μ = 1 / λ, for which dμ = φᵀ (dB - μ dK) φ. B depends on u, so it has an adjoint."""
        stiffness = StressStiffness(context)
        known: deque[tuple[Any, Solutions, Directions]] = deque(maxlen=REMEMBERED)

        def directions_of(solutions: Solutions, model: Model) -> Directions:
            """The same states often come back with further loads."""
            version = model.backend.factorizations, (precision := Precision.of(model))
            if known and known[0][0] != version:
                known.clear()
            for _, old, directions in known:
                pairs = (old.states, solutions.states), (old.heatings, solutions.heatings)
                if parallel.everywhere(context.domain.comm, all(starmap(np.array_equal, pairs))):
                    return directions
            entries = np.array([stiffness.entries() for _ in context.holding(solutions)])
            starts = model.last_modes.get("buckling") if precision.warm else None
            directions = Directions(model.backend, entries, stiffness.product, precision, starts)
            known.append((version, solutions, directions))
            return directions

        def evaluate(solutions: Solutions) -> Values:
            model: Model = context.model
            directions = directions_of(solutions, model)
            values = directions.largest(solutions.coordinates)
            if directions.precision.warm and len(basis := directions.basis):
                others = model.modes.get("buckling", basis[:0])
                model.modes["buckling"] = np.vstack([basis, others])[:MOST_STARTS]
            if solutions.smooth:
                values = np.array([directions.smooth(a)[0] for a in solutions.coordinates])
            gradient = _Gradient(context, stiffness, solutions, directions, values)

            def shapes(scenario: int) -> dict[str, Array]:
                a = solutions.coordinates[scenario]
                return {"buckling mode": directions.shape(a)} if values[scenario] else {}

            return Values(values, gradient.adjoint, d_shape=gradient.d_shape, shapes=shapes)

        return evaluate


@dataclass
class _Gradient:
    """That of Σ wₛ μₛ over the scenarios s. Their modes lie in one span, so a few serve all."""

    context: StateContext
    stiffness: StressStiffness
    solutions: Solutions
    directions: Directions
    values: Array

    def adjoint(self, weights: Array) -> Derivatives:
        d_states, d_density = 0 * self.solutions.states, 0 * self.solutions.density
        for state, factor, mode in self._terms(weights):
            if state is None:
                d_density -= factor * self.context.model.d_energy(mode)
            else:
                d_states[state] += factor * self.stiffness.d_state()
                d_density += factor * self.stiffness.quadratic.d_density()
        return d_states, d_density, 0.0

    def d_shape(self, weights: Array) -> Array:
        total = np.zeros((self.context.domain.owned_nodes, self.context.domain.dim))
        for state, factor, mode in self._terms(weights):
            if state is None:
                total -= factor * self.context.model.d_shape(mode)
            else:
                total += factor * self.stiffness.quadratic.d_shape()
        return total

    def _terms(self, weights: Array) -> Iterator[tuple[int | None, float, Array]]:
        """Factors and vectors for φᵀ Bₖ φ, with the state k in the form, and at last for φᵀ K φ."""
        directions, solutions, size = self.directions, self.solutions, len(self.directions.basis)
        moments = np.zeros((len(solutions.states) + 1, size, size))
        for row in np.flatnonzero(weights * self.values):
            values, mixes = directions.modes(a := solutions.coordinates[row])
            shares = weights[row] * self.values[row] * directions.smooth(a)[1]
            values, mixes, shares = (each[shares != 0] for each in (values, mixes, shares))
            moments[:-1] += np.multiply.outer(a, (mixes.T * shares / values) @ mixes)
            moments[-1] += (mixes.T * shares) @ mixes
        for state, moment in zip([*range(len(solutions.states)), None], moments, strict=True):
            factors, mixes = np.linalg.eigh(moment)
            kept = np.abs(factors) > directions.precision.error / 5 * np.abs(factors).max(initial=0)
            for factor, mode in zip(factors[kept], mixes.T[kept] @ directions.basis, strict=True):
                if state is not None:
                    self.context.hold(solutions.states[state], solutions.heatings[state])
                    self.stiffness.hold(mode)
                yield state, factor, mode


def remote_load(problem: Any) -> int | None:
    """The number of the first load that acts on an arm."""
    return next((n for n, load in enumerate(problem.loads, 1) if load.at is not None), None)
