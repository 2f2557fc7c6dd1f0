"""The UFL forms of a physics and its responses on one mesh, checked."""

from collections.abc import Mapping

import dolfinx
import ufl

from ..common.arrays import Array
from ..common.errors import InputError, naming
from ..domain.case import STIFFNESS, Case
from ..physics.base import Context, Physics, depends_on_design, parameters_in
from ..responses.base import Gauge, MixedGauge, Response, Site
from ..responses.totals import Compliance, OfPhysics
from .space import StateSpace

# By what asks for each, such as "constraint 2". None is the physics' own.
Responses = Mapping[str, Response | None]


class Forms:
    def __init__(
        self, physics: Physics, responses: Responses, space: StateSpace, nominal: Case
    ) -> None:
        self.physics, self.space = physics, space
        self.context = c = Context(space.domain, physics.contrast, nominal.parameters)
        self.state = dolfinx.fem.Function(space.functions)
        self.site = site = Site(physics, space.domain, self.state, c)
        u, v = ufl.TrialFunction(space.functions), ufl.TestFunction(space.functions)
        self.bilinear = c.checked("bilinear", physics.bilinear(u, v, c), 2)
        self._action = site.compile(ufl.action(self.bilinear, self.state))
        self.linear, self._linear = physics.linear(v, c), None
        if self.linear is not None:
            self._linear = site.compile(c.checked("linear", self.linear, 1))

        own = self._own_response()
        space.domain.form_inputs.add(physics, *filter(None, responses.values()))
        self.responses = [response or own for response in responses.values()]
        self.gauges: list[Gauge] = []
        for asker, response in zip(responses, self.responses, strict=True):
            with naming(asker):
                self.gauges.append(response.gauge(site))

        if not any(depends_on_design(form, c) for form in site.forms):
            raise InputError("no form depends on the design: use c.simp or c.density")
        if STIFFNESS in c.parameters and STIFFNESS not in parameters_in(self.bilinear, c):
            raise InputError("a random stiffness scales c.simp, and bilinear does not use that")
        for name in c.parameters.keys() - {n for f in site.forms for n in parameters_in(f, c)}:
            raise InputError(
                f"the uncertainty sets the parameter {name!r}, but no form of "
                f"{type(physics).__name__} uses it"
            )

    def _own_response(self) -> Response:
        form = self.physics.response(self.state, self.context)
        return (
            Compliance()
            if form is None
            else OfPhysics(self.context.checked("response", form, 0, self.state))
        )

    @property
    def is_work(self) -> bool:
        """Whether every response is the work of the loads."""
        return all(response.is_work for response in self.responses)

    @property
    def is_compliance(self) -> bool:
        """The same, for supports at rest and loads that do not depend on the design."""
        fixed_loads = self.space.homogeneous and not depends_on_design(self.linear, self.context)
        return self.is_work and fixed_loads

    @property
    def driven(self) -> bool:
        """Whether the state moves without any force."""
        return self.linear is not None or not self.space.homogeneous

    def prepare_mixing(self) -> None:
        """Not on demand, since all groups must compile together."""
        self.mixed_gauges: list[MixedGauge] = [
            response.mixed_gauge(self.site, gauge)
            for response, gauge in zip(self.responses, self.gauges, strict=True)
        ]

    def prepare(self, density: Array, penalty: float, case: Case) -> None:
        """Put a design and a scenario into the forms."""
        self.space.domain.fill(self.context.density, density)
        self.context.penalty.value[...] = penalty
        self.context.set_parameters(case.parameters)

    def action(self, local: Array) -> Array:
        """The owned entries of a(u, ·) and the springs' forces, for a local vector u."""
        self.state.x.array[:] = local
        springs = self.space.springs * local[: self.space.size]
        return self.space.domain.nodal_integrals(self._action) + springs

    def loads(self, case: Case) -> Array:
        """The owned right-hand side of each load case."""
        loads = self.space.forces(case)
        if self._linear is not None:
            self.context.set_parameters(case.parameters)
            loads += self.space.domain.nodal_integrals(self._linear)
        return loads
