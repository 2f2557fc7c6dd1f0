"""A nonlinear state equation, R(u, ρ) = F, and its adjoint.

That is linear: Aᵀ z = ∂J/∂u, where A = ∂R/∂u at the state. A response's loads are F - R(0, ρ), so

    dJ/dρ = ∂J/∂ρ - zᵀ ∂R/∂ρ(u) - (∂J/∂F)ᵀ ∂R/∂ρ(0).
"""

from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ...common import parallel
from ...common.arrays import Array
from ...common.errors import warn
from ..base import Accuracy
from ..model import Adjoint, Loading, Model
from .newton import Newton, NoEquilibriumError, Tangent

STORED = 16  # states


class NonlinearModel(Model):
    """Newton's method starts at the nearest stored state, and else at rest, with load steps."""

    backend: Tangent

    def __init__(self, tangent: Tangent, options: Mapping[str, Any]) -> None:
        super().__init__(tangent)
        self._newton = Newton(tangent, options)
        self._stored: deque[tuple[list[Array], Array]] = deque(maxlen=STORED)

    def linearize(self, state: Array) -> None:
        self.backend.linearize(state)

    def gradient(self, adjoint: Adjoint) -> Array:
        local, derivative = self.space.local, self.backend.derivative
        gradient = -derivative(state := local(adjoint.states[0]), local(adjoint.adjoints[0]))
        if self.space.domain.count(adjoint.d_loads != 0):
            gradient -= derivative(0 * state, local(adjoint.d_loads[0]))
        return gradient

    def _states_and_loads(
        self, density: Array, penalty: float, loadings: Sequence[Loading], accuracy: Accuracy
    ) -> list[tuple[Array, Array]]:
        ((case, superpositions, *_),) = loadings  # nothing is superposed
        self.backend.factorize(density, penalty, case)
        self.forms.prepare(density, penalty, case)
        parameters = [np.ravel(value) for _, value in sorted(case.parameters.items())]
        pairs = []
        for (forces,), *_ in superpositions:
            state = self._equilibrium(forces, [forces, density, *parameters])
            pairs.append((state[None], (forces + self.forms.body_load(case))[None]))
        return pairs

    def _equilibrium(self, forces: Array, inputs: list[Array]) -> Array:
        loads, state = (forces, self.space.prescribed[: self.space.size]), None
        if self._stored:
            state = self._newton.solve(self._nearest(inputs), *loads)
        if state is None:
            state = self._from_rest(*loads)
        self._stored.append((inputs, state))
        return state

    def _from_rest(self, forces: Array, prescribed: Array) -> Array:
        """A stable state or else, with a warning, any."""
        newton, guess = self._newton, self.forms.guess
        with suppress(NoEquilibriumError):
            return newton.solve_in_steps(guess, forces, prescribed)
        newton.stable = False
        try:
            state = newton.solve_in_steps(guess, forces, prescribed)
        finally:
            newton.stable = True
        warn("Newton's method has found only an unstable state, as of a strut that should buckle")
        return state

    def _nearest(self, inputs: list[Array]) -> Array:
        """By the relative differences of the forces, the density and each parameter."""
        squares = [
            [(np.sum((a - b) ** 2), a @ a + b @ b) for a, b in zip(inputs, others, strict=True)]
            for others, _ in self._stored
        ]
        gaps, sizes = np.moveaxis(parallel.reduce(self.space.comm, squares), 2, 0)
        return self._stored[int(np.sum(gaps / np.where(sizes, sizes, 1), axis=1).argmin())][1]
