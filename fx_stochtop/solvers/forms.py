"""The UFL forms of a physics and its responses on one mesh, checked."""

from collections.abc import Callable, Mapping
from functools import cached_property

import dolfinx
import ufl

from ..common.arrays import Array, Mask
from ..common.errors import InputError, naming
from ..domain.case import STIFFNESS, Case
from ..physics.base import Context, Physics, depends_on_design, parameters_in, simp_law
from ..responses.base import Response
from ..responses.gauge import evaluator_of
from ..responses.stress import VonMises
from ..responses.totals import Compliance, OfPhysics
from ..responses.values import ResponseEvaluator, StateContext
from .morph import Morph
from .space import StateSpace

# By what asks for each, such as "constraint 2". None is the physics' own.
Responses = Mapping[str, Response | None]


class Forms:
    """a(u, v) = L(v) + forces, and the responses. They are compiled once, for all scenarios.

    Attributes:
        bilinear: a; ``linear`` is L, or None.
        context: Holds the density and the parameters, which `prepare` sets.
        state: Holds the function u; ``adjoint_state`` is the function z.
        evaluators: One for each of the ``responses``.
        morph: Moves the nodes, if they can move.
    """

    def __init__(
        self,
        physics: Physics,
        responses: Responses,
        space: StateSpace,
        nominal: Case,
        singular: Mask | None = None,
        morph: Morph | None = None,
    ) -> None:
        self.physics, self.space, self.morph, domain = physics, space, morph, space.domain
        self.context = c = Context(domain, physics.contrast, nominal.parameters)
        function, self.adjoint_state = (dolfinx.fem.Function(space.functions) for _ in range(2))
        self.state = state = StateContext(physics, domain, function, c, singular)
        u, v = ufl.TrialFunction(space.functions), ufl.TestFunction(space.functions)
        self.bilinear = c.checked("bilinear", physics.bilinear(u, v, c), 2)
        self._action = state.compile(ufl.action(self.bilinear, state.u))
        self.linear, self._d_linear = physics.linear(v, c), None
        if self.linear is not None:
            self._linear = state.compile(c.checked("linear", self.linear, 1))
            work = ufl.action(self.linear, self.adjoint_state)
            self._d_linear = state.derivative(work, c.density)

        own = self._own_response()
        domain.form_inputs.add(physics, *filter(None, responses.values()))
        self.responses = [response or own for response in responses.values()]
        self.evaluators: list[ResponseEvaluator] = []
        for asker, response in zip(responses, self.responses, strict=True):
            with naming(asker):
                self.evaluators.append(evaluator_of(response, state))

        if not any(depends_on_design(form, c) for form in state.forms):
            raise InputError("no form depends on the design: use c.simp or c.density")
        if STIFFNESS in c.parameters and STIFFNESS not in parameters_in(self.bilinear, c):
            raise InputError("a random stiffness scales c.simp, and bilinear does not use that")
        for name in c.parameters.keys() - {n for f in state.forms for n in parameters_in(f, c)}:
            raise InputError(
                f"the uncertainty sets the parameter {name!r}, but no form of "
                f"{type(physics).__name__} uses it"
            )

    def _own_response(self) -> Response:
        u, c = self.state.u, self.context
        form = self.physics.response(u, c)
        return Compliance() if form is None else OfPhysics(c.checked("response", form, 0, u))

    @cached_property
    def von_mises(self) -> VonMises | None:
        return VonMises.of(self.state)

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
    def is_fitted(self) -> bool:
        """Whether the mesh is that of a solid, on which no density is designed."""
        return self.state.singular is not None

    @property
    def driven(self) -> bool:
        """Whether the state moves without any force."""
        return self.linear is not None or not self.space.homogeneous

    def prepare(self, density: Array, penalty: float, case: Case) -> None:
        """Put a design and a scenario into the forms."""
        self.space.domain.fill(self.context.density, density)
        self.context.penalty.value[...] = penalty
        self.context.set_parameters(case.parameters)
        if self.morph is not None:
            self.morph.apply(case)

    def simp(self, density: Array, penalty: float, case: Case) -> tuple[Array, Array]:
        """`Context.simp` in each cell, and its derivative."""
        simp, derivative = simp_law(density, penalty, self.physics.contrast)
        return case.stiffness * simp, case.stiffness * derivative

    def action(self, local: Array) -> Array:
        """The owned entries of A u, springs included, for a vector u with its ghosts."""
        self.state.u.x.array[:] = local
        springs = self.space.springs * local[: self.space.size]
        return self.space.domain.nodal_integrals(self._action) + springs

    def loads(self, case: Case) -> Array:
        """The owned right-hand side F of each load case."""
        return self.space.forces(case) + self.body_load(case)

    def body_load(self, case: Case) -> Array | float:
        """The owned entries of L."""
        if self.linear is None:
            return 0.0
        self.context.set_parameters(case.parameters)
        return self.space.domain.nodal_integrals(self._linear)

    def body_load_derivative(self, *owned: Array) -> Array:
        """∂L(z)/∂ρ for each cell's ρ, where z is the sum of these vectors."""
        if self._d_linear is None:
            return 0 * self.space.domain.volumes
        self.adjoint_state.x.array[:] = self.space.local(sum(owned[1:], owned[0]))
        return self.space.domain.cell_integrals(self._d_linear)

    def shape_derivative(self, u: Array, z: Array, w: Array | None) -> Array:
        """That of L(w) - a(u, z) by the owned nodes' places, for owned vectors."""
        self.state.hold(u)
        self.adjoint_state.x.array[:] = self.space.local(z)
        derivative = -self._d_shape_of_bilinear()
        if self.linear is not None and w is not None:
            self.adjoint_state.x.array[:] = self.space.local(w)
            derivative += self._d_shape_of_linear()
        return derivative

    @cached_property
    def _d_shape_of_bilinear(self) -> Callable[[], Array]:
        action = ufl.action(self.bilinear, self.state.u)
        return self.state.shape_derivative(ufl.action(action, self.adjoint_state))

    @cached_property
    def _d_shape_of_linear(self) -> Callable[[], Array]:
        return self.state.shape_derivative(ufl.action(self.linear, self.adjoint_state))
