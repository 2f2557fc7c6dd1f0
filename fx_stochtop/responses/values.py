"""What the evaluator of a response takes and gives.

The equation is linear, so the states of many scenarios are often combinations u = Σ aₖ uₖ of a few.
An evaluator gets those few, with the coordinates a of each scenario. A plain solve is the case of
one state with a = 1.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import dolfinx
import numpy as np
import ufl

from ..boundary.points import Points
from ..common.arrays import Array, Mask
from ..common.errors import InputError, RunError
from ..domain.domain import Domain
from ..physics.base import Physics
from ..physics.context import Context, Expression
from ..physics.fields import FieldSpace


class Solution(NamedTuple):
    """One load case of one scenario, on this rank.

    Attributes:
        state: The owned entries of u. Of one Lagrange field, those are its values at the owned
            nodes, with the components of each side by side.
        load: The right-hand side F, in the same order.
        density: ρ in the owned cells. All responses share it, so it is read-only.
        sharpness: The exponent P of a P-norm that smooths a maximum.
    """

    state: Array
    load: Array
    density: Array
    sharpness: float


class Value(NamedTuple):
    """A response J and its partial derivatives, for one state u, load F and density ρ.

    A maximum has no derivative, so those are taken of a smooth aggregate, such as a P-norm.

    Attributes:
        value: J itself, which is what gets reported. It must be the same on every rank.
        d_state: The derivative by this rank's entries of u. It loads the adjoint equation.
        d_density: The derivative by ρ in this rank's cells.
        d_load: The derivative by F.
        aggregate: The function that these are derivatives of, unless that is J.
        scale: The factor from the aggregate's derivatives to those of J, such as J / aggregate.
            It only sizes the steps towards a limit, so a Taylor test does not see it.
        d_shape: Gives the derivative by the places of the owned nodes, a row each, at the same u.
            Only polishing asks for it. Without it, J counts as a function of nodal values alone.
    """

    value: float
    d_state: Array
    d_density: Array | float = 0.0
    d_load: Array | float = 0.0
    aggregate: float | None = None
    scale: float = 1.0
    d_shape: Callable[[], Array] | None = None


class Solutions(NamedTuple):
    """One load case of several scenarios, whose states are the rows of ``coordinates @ states``.

    Attributes:
        states: The few states uₖ, a row each; ``loads`` has their right-hand sides.
        coordinates: For a response with a `load_history`, each scenario has a row for each time.
        smooth: Whether the smooth aggregates are wanted in place of the true values.
        heatings: The rise in temperature of each state.
    """

    states: Array
    loads: Array
    coordinates: Array
    density: Array
    sharpness: float
    smooth: bool
    heatings: Array

    @property
    def state(self) -> Array:
        raise InputError("return a function of one Solution through context.one_by_one(function)")

    @property
    def load(self) -> Array:
        return self.state


# By the states uₖ, by the density, and by the loads Fₖ. A plain 0 stands for an array of zeros.
Derivatives = tuple[Array, Array | float, Array | float]


class Values(NamedTuple):
    """A response J in each scenario s, with the adjoint of its evaluation.

    Attributes:
        adjoint: From weights w to the partial derivatives of Σ wₛ Jₛ, scaled as in a `Value`.
        is_work: Whether J is the work F·u. A symmetric equation then needs no adjoint solve.
        d_shape: From the weights to the derivative of that sum by the nodes' places, if any.
        shapes: From a scenario's row to vectors like a state, by name, which the results show.
        doubt: From a scenario's row and a limit to why its value proves nothing, if it does not.
    """

    values: Array
    adjoint: Callable[[Array], Derivatives]
    is_work: bool = False
    d_shape: Callable[[Array], Array] | None = None
    shapes: Callable[[int], dict[str, Array]] | None = None
    doubt: Callable[[int, float], str | None] | None = None


ResponseEvaluator = Callable[[Solutions], Values]


@dataclass
class StateContext:
    """What an evaluator is built from.

    Attributes:
        domain: The mesh on this rank, with its nodes, cells and regions. Sum over its ``comm``:
            the other ranks of COMM_WORLD may be at other scenarios.
        u: The state as a DOLFINx function, for use in forms.
        c: The density and the parameters. They are those of the scenario that is evaluated.
        singular: On a mesh that fits a solid, the owned nodes at which a stress does not count.
        fields: Splits ``u`` into the physics' fields, and gives a state's values at the nodes.
        points: The reference points, by name.
        thermal_stress: That of a heating of 1, if the problem has a heating.
        is_linear: Whether the state equation is.
        model: During an evaluation, the `Model` with the matrix that gave the states.
    """

    physics: Physics
    domain: Domain
    u: dolfinx.fem.Function
    c: Context
    singular: Mask | None
    fields: FieldSpace
    points: Points
    thermal_stress: Expression | None
    forms: list[ufl.Form] = field(default_factory=list)
    is_linear: bool = True
    model: Any = None

    def hold(self, state: Array, heating: float | None = None) -> None:
        """Put the owned entries of a state into ``u``, with ghosts. Also set ``c.heating``."""
        self.u.x.array[: len(state)] = state
        self.u.x.scatter_forward()
        if heating is not None:
            self.c.heating.value[...] = heating

    def holding(self, solutions: Solutions) -> Iterator[None]:
        """Goes through their states, and holds each."""
        return map(self.hold, solutions.states, solutions.heatings)

    def compile(self, form: ufl.Form) -> Any:
        """Like ``dolfinx.fem.form``. Call it while the evaluator is built, and not within it."""
        self.forms.append(form)
        return self.domain.groups.compile(form)

    def derivative(self, form: ufl.Form | None, of: dolfinx.fem.Function) -> Any:
        """The compiled derivative of a functional by a function, or None where it vanishes."""
        if form is None or of not in form.coefficients():
            return None
        derivative = ufl.derivative(form, of, ufl.TestFunction(of.function_space))
        derivative = ufl.algorithms.expand_derivatives(derivative)
        return None if derivative.empty() else self.compile(derivative)

    def shape_derivative(self, form: ufl.Form) -> Callable[[], Array]:
        """Gives that of a functional by the places of the owned nodes. The first call compiles."""
        domain = self.domain

        @cache
        def compiled() -> Any:
            space = dolfinx.fem.functionspace(
                domain.mesh, ("Lagrange", domain.degree, (domain.dim,))
            )
            return domain.groups.compile(ufl.derivative(form, self.c.x, ufl.TestFunction(space)))

        return lambda: domain.nodal_integrals(compiled()).reshape(-1, domain.dim)

    def one_by_one(self, evaluate: Callable[[Solution], Value]) -> ResponseEvaluator:
        """The evaluator that calls a function once for each scenario, with its state in ``u``."""

        def evaluate_all(solutions: Solutions) -> Values:
            states, loads, coordinates, density, sharpness, smooth, heatings = solutions

            @lru_cache(maxsize=1)
            def scenario(row: int) -> Value:
                self.hold(state := coordinates[row] @ states, coordinates[row] @ heatings)
                value = evaluate(Solution(state, coordinates[row] @ loads, density, sharpness))
                self._check(value, state, density)
                if smooth and value.aggregate is not None:
                    return value._replace(value=value.aggregate, scale=1.0)
                return value

            def adjoint(weights: Array) -> Derivatives:
                (d_states, d_loads), d_density = np.zeros((2, *states.shape)), 0 * density
                for row in np.flatnonzero(weights).tolist():
                    weight = weights[row] * (value := scenario(row)).scale
                    d_states += weight * coordinates[row, :, None] * value.d_state
                    d_loads += weight * coordinates[row, :, None] * value.d_load
                    d_density += weight * value.d_density
                if self.domain.count(~np.isfinite([d_states.sum(), d_density.sum()])):
                    raise RunError("a response gives derivatives that are not finite")
                return d_states, d_density, d_loads

            def d_shape(weights: Array) -> Array:
                total = np.zeros((self.domain.owned_nodes, self.domain.dim))
                for row in np.flatnonzero(weights).tolist():
                    if (value := scenario(row)).d_shape is not None:
                        self.hold(coordinates[row] @ states, coordinates[row] @ heatings)
                        total += weights[row] * value.scale * value.d_shape()
                return total

            values = np.array([scenario(row).value for row in range(len(coordinates))])
            return Values(values, adjoint, d_shape=d_shape)

        return evaluate_all

    def for_one_state(self, evaluate: ResponseEvaluator, solution: Solution) -> Value:
        """The inverse of `one_by_one`."""
        state, load, density, sharpness = solution
        one = state[None], load[None], np.eye(1), density, sharpness
        heating = np.array([self.c.heating.value])
        true, smooth = (evaluate(Solutions(*one, smooth, heating)) for smooth in (False, True))
        d_states, d_density, d_loads = smooth.adjoint(np.ones(1))
        sizes = np.abs([true.adjoint(np.ones(1))[0], d_states]).sum(axis=(1, 2))
        scaled, plain = self.domain.comm.allreduce(sizes)
        d_load, scale = (d_loads + 0 * d_states)[0], scaled / plain if plain else 1.0
        d_shape = smooth.d_shape and partial(smooth.d_shape, np.ones(1))
        derivatives = d_states[0], d_density, d_load
        return Value(true.values[0], *derivatives, smooth.values[0], scale, d_shape)

    def _check(self, value: Value, state: Array, density: Array) -> None:
        if not isinstance(value, Value):
            raise InputError(f"an evaluator must give a Value, not a {type(value).__name__}")
        fits = all(
            np.shape(derivative) in ((), like.shape)
            for derivative, like in zip(value[1:4], (state, density, state), strict=True)
        )
        values, fitting = zip(*self.domain.comm.allgather((value.value, fits)), strict=True)
        if not all(fitting):
            raise InputError("a Value's derivatives must be flat, like the state and the density")
        if len(values) > 1 and not np.allclose(values, values[0], 1e-9, 0, equal_nan=True):
            raise InputError("a response differs between ranks. Use context.domain.comm.allreduce")
