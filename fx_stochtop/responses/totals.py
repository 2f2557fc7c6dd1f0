"""Responses of the whole part."""

from dataclasses import dataclass

import numpy as np
import ufl

from ..common.arrays import Array, as_complex, as_real
from ..common.errors import InputError
from ..physics.context import Context, Expression
from .base import Response
from .values import Derivatives, ResponseEvaluator, Solutions, StateContext, Values


@dataclass
class Volume(Response):
    """∫ρ / ∫1: the fraction of the domain that the density fills, at the nominal threshold."""

    of_design = True
    needs_loads = False

    def of_solid(self, mass: float | None) -> float:
        """Its value for the whole design space, which has this mass if it has a density."""
        return 1.0


@dataclass
class MaterialMass(Volume):
    """mass_density × ∫ρ, at the nominal threshold. The masses that are attached do not count."""

    name = "mass"

    def of_solid(self, mass: float | None) -> float:
        if mass is None:
            raise InputError("the mass needs a physics with a mass_density")
        return mass


@dataclass
class Compliance(Response):
    """The work of the loads, F·u. For a harmonic state, its amplitude |F·u|."""

    is_work = tolerant = mixes_quickly = True

    def evaluator(self, context: StateContext) -> ResponseEvaluator:
        comm, width = context.domain.comm, context.fields.width // 2

        def work(solutions: Solutions) -> Values:
            """aᵀ G a for the coordinates a, where Gₖₗ = Fₖ·uₗ."""
            states, loads, a = solutions[:3]

            def adjoint(weights: Array) -> Derivatives:
                moments = (a.T * weights) @ a
                return moments @ loads, 0.0, moments @ states

            return Values(np.vecdot(a, a @ comm.allreduce(loads @ states.T)), adjoint, is_work=True)

        def amplitude(solutions: Solutions) -> Values:
            """|w| changes like the real part of w, once that is turned back by its phase."""
            states, a = as_complex(solutions.states, width), solutions.coordinates
            loads = as_complex(solutions.loads, width).conj()  # the imaginary rows are negated
            works = np.vecdot(a, a @ comm.allreduce(loads @ states.T))

            def adjoint(weights: Array) -> Derivatives:
                moments = (a.T * weights * np.exp(-1j * np.angle(works))) @ a
                d_states, d_loads = (moments @ loads).conj(), moments @ states
                return as_real(d_states, width), 0.0, as_real(d_loads, width)

            return Values(np.abs(works), adjoint, is_work=True)

        return amplitude if context.physics.complex_state else work


class OfPhysics(Response):
    """The functional that a physics gives as its own response."""

    name = "response"

    def __init__(self, form: ufl.Form) -> None:
        self._form = form

    def functional(self, u: Expression, c: Context) -> ufl.Form:
        return self._form
