"""Responses of the whole part."""

from dataclasses import dataclass

import numpy as np
import ufl

from ..common import parallel
from ..common.arrays import Array
from ..physics.base import Context, Expression
from .base import Gauge, MixedGauge, Reading, Readings, Response, Site, Solution, Solutions


@dataclass
class Volume(Response):
    """The fraction of the domain that the density fills, at the nominal threshold."""

    of_design = True


@dataclass
class Compliance(Response):
    """The work of the loads, F·u. For a harmonic state, its amplitude |F·u|."""

    is_work = True
    tolerant = True

    def gauge(self, site: Site) -> Gauge:
        comm = site.domain.comm

        def work(solution: Solution) -> Reading:
            value = parallel.total(comm, solution.load @ solution.state)
            return Reading(value, value, by_state=solution.load, by_load=solution.state)

        def amplitude(solution: Solution) -> Reading:
            """The real work on the state, once that is turned back by the work's phase."""
            shape = (site.domain.owned_nodes, 2, site.physics.components(site.domain.dim))
            # The block system negates its imaginary rows, so the load is the conjugate of F.
            u, conjugate = (
                v.reshape(shape).swapaxes(1, 2) @ [1, 1j] for v in (solution.state, solution.load)
            )
            product = comm.allreduce(np.vdot(conjugate, u))
            turn = np.exp(1j * np.angle(product))
            by_state, by_load = (
                np.stack([v.real, v.imag], 1).ravel() for v in (conjugate * turn, u / turn)
            )
            return Reading(abs(product), abs(product), by_state, by_load=by_load)

        return amplitude if site.physics.complex_state else work

    def mixed_gauge(self, site: Site, gauge: Gauge) -> MixedGauge:
        if site.physics.complex_state:
            return super().mixed_gauge(site, gauge)

        def read(solutions: Solutions) -> Readings:
            """A quadratic form in the coordinates."""
            states, loads, a = solutions[:3]
            values = np.vecdot(a, a @ parallel.reduce(site.domain.comm, loads @ states.T))

            def backward(slopes: Array) -> tuple[Array, float, Array]:
                moments = (a.T * slopes) @ a
                return moments @ loads, 0.0, moments @ states

            return Readings(values, backward, is_work=True)

        return read


class OfPhysics(Response):
    """The functional that a physics gives as its own response."""

    name = "response"

    def __init__(self, form: ufl.Form) -> None:
        self._form = form

    def functional(self, u: Expression, c: Context) -> ufl.Form:
        return self._form
