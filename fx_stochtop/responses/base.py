"""What a response must provide, and what it may use."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import dolfinx
import numpy as np
import ufl

from ..common import parallel
from ..common.arrays import Array
from ..common.errors import InputError
from ..common.overrides import withdraw
from ..domain.domain import Domain
from ..physics.base import Context, Expression, Physics
from ..physics.boundary import Support


class Solution(NamedTuple):
    """One load case of one scenario, on this rank's own nodes and cells.

    ``sharpness`` says how closely a smooth stand-in is to follow a maximum.
    """

    state: Array
    load: Array
    density: Array
    sharpness: float


class Reading(NamedTuple):
    """The true ``value``, a ``smooth`` stand-in for it, and the stand-in's partial derivatives.

    ``scale`` turns a change of the stand-in into one of the value.
    """

    value: float
    smooth: float
    by_state: Array
    by_density: Array | float = 0.0
    by_load: Array | float = 0.0
    scale: float = 1.0


class Solutions(NamedTuple):
    """Rows of ``states`` and their ``loads``, and a row of ``coordinates`` for each combination.

    With ``smooth``, the stand-ins are wanted in place of the true values.
    """

    states: Array
    loads: Array
    coordinates: Array
    density: Array
    sharpness: float
    smooth: bool


class Readings(NamedTuple):
    """A value for each combination.

    ``backward`` takes a slope for each, and gives the partial derivatives of their sum: by the
    states, by the density and by the loads. They are scaled like a `Reading`'s.
    """

    values: Array
    backward: Callable[[Array], tuple[Array, Array | float, Array]]
    is_work: bool = False


Gauge = Callable[[Solution], Reading]
MixedGauge = Callable[[Solutions], Readings]


@dataclass
class Site:
    """Where a gauge is set up. Whenever it is read, ``u`` and ``c`` hold the solution."""

    physics: Physics
    domain: Domain
    u: dolfinx.fem.Function
    c: Context
    forms: list[ufl.Form] = field(default_factory=list)

    def hold(self, state: Array) -> None:
        """Put an owned state into ``u``."""
        self.u.x.array[: len(state)] = state
        self.u.x.scatter_forward()

    def compile(self, form: ufl.Form) -> Any:
        self.forms.append(form)
        return self.domain.groups.compile(form)

    def derivative(self, form: ufl.Form | None, of: dolfinx.fem.Function) -> Any:
        """Compiled, or None where it vanishes."""
        if form is None or of not in form.coefficients():
            return None
        found = ufl.derivative(form, of, ufl.TestFunction(of.function_space))
        found = ufl.algorithms.expand_derivatives(found)
        return None if found.empty() else self.compile(found)


class Response:
    """Give `functional` for an integral, or `gauge` for anything else.

    A subclass that replaces either inherits none of the shortcuts for the old one.

    Attributes:
        adds_up: As the objective, its load cases are added. Otherwise the worst one counts.
        fragile: A few cells decide it, so that the design must change gently.
        is_work: It is the work of the loads, for which there are shortcuts.
        of_design: It is the volume of the design, which takes no solve.
        tolerant: A state that is right to 1e-5 of its energy is good enough to steer by.
    """

    adds_up = True
    fragile = False
    is_work = False
    of_design = False
    tolerant = False

    def __init_subclass__(cls) -> None:
        withdraw(cls, Response, ["functional"], ["gauge"])
        withdraw(
            cls,
            Response,
            ["gauge", "functional"],
            ["is_work", "of_design", "tolerant", "mixed_gauge"],
        )

    @property
    def name(self) -> str:
        return type(self).__name__.lower()

    @property
    def mixes_quickly(self) -> bool:
        return type(self).mixed_gauge is not Response.mixed_gauge

    def origin(self, supports: Sequence[Support]) -> float:
        """Margins and the tolerance of a limit are shares of its distance from this."""
        return 0.0

    def functional(self, u: Expression, c: Context) -> ufl.Form:
        raise InputError(f"{type(self).__name__} needs a method functional(u, c)")

    def gauge(self, site: Site) -> Gauge:
        """A function that reads the response off a solution. Both are called on every rank."""
        domain, form = (
            site.domain,
            site.c.checked("functional", self.functional(site.u, site.c), 0, site.u),
        )
        integral = site.compile(form)
        by_state, by_density = (site.derivative(form, of) for of in (site.u, site.c.density))

        def read(solution: Solution) -> Reading:
            value = parallel.total(domain.comm, dolfinx.fem.assemble_scalar(integral).real)
            return Reading(
                value,
                value,
                0 * solution.state if by_state is None else domain.nodal_integrals(by_state),
                0.0 if by_density is None else domain.cell_integrals(by_density),
            )

        return read

    def mixed_gauge(self, site: Site, gauge: Gauge) -> MixedGauge:
        """The same for superposed loads. By default, ``gauge`` reads one combination at a time."""

        def read(solutions: Solutions) -> Readings:
            def reading(row: int) -> Reading:
                mix = solutions.coordinates[row]
                site.hold(state := mix @ solutions.states)
                found = gauge(
                    Solution(state, mix @ solutions.loads, solutions.density, solutions.sharpness)
                )
                return found._replace(value=found.smooth, scale=1.0) if solutions.smooth else found

            def backward(slopes: Array) -> tuple[Array, Array | float, Array]:
                by_states, by_loads = np.zeros((2, *solutions.states.shape))
                by_density: Array | float = 0.0
                for row in np.flatnonzero(slopes).tolist():
                    slope = slopes[row] * (found := reading(row)).scale
                    mix = slope * solutions.coordinates[row, :, None]
                    by_states += mix * found.by_state
                    by_loads += mix * found.by_load
                    by_density += slope * found.by_density
                return by_states, by_density, by_loads

            rows = range(len(solutions.coordinates))
            return Readings(np.array([reading(row).value for row in rows]), backward)

        return read
