"""The UFL forms of a physics and its responses on one mesh, checked."""

from collections.abc import Callable, Mapping
from functools import cached_property

import dolfinx
import numpy as np
import ufl

from ..common.arrays import Array, Mask
from ..common.errors import InputError, naming
from ..domain.case import STIFFNESS, Case
from ..physics.base import Physics, states_residual
from ..physics.context import Context, depends_on_design, parameters_in, simp_law
from ..physics.form_checks import blaming
from ..physics.supports import checked_value, interpolated
from ..physics.weak_form import weak_form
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
    """The `WeakForm` and the responses. They are compiled once, for all scenarios.

    Attributes:
        bilinear, linear, residual: Those of the weak form.
        guess: With a residual, the owned state at which Newton's method first starts.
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
        self.state = state = StateContext(physics, domain, function, c, singular, space.fields)
        self.bilinear, self.linear, self.residual = weak_form(physics, space.fields, function, c)
        self._action = state.compile(ufl.action(self.bilinear, self.adjoint_state))
        if len(space.fields.all) > 1:
            with blaming(physics.residual if states_residual(physics) else physics.bilinear):
                self._check_fields(nominal)
        self._d_linear = None
        if self.linear is not None:
            self._linear = state.compile(self.linear)
            work = ufl.action(self.linear, self.adjoint_state)
            self._d_linear = state.derivative(work, c.density)
        if self.residual is not None:
            self._residual, self.guess = state.compile(self.residual), self._guess()
            state.hold(self.guess)

        own = self._own_response()
        domain.form_inputs.add(physics, *filter(None, responses.values()))
        self.responses = [response or own for response in responses.values()]
        self.evaluators: list[ResponseEvaluator] = []
        for asker, response in zip(responses, self.responses, strict=True):
            with naming(asker):
                self.evaluators.append(evaluator_of(response, state))

        if not any(c.density in form.coefficients() for form in state.forms):
            raise InputError("no form depends on the design: use c.simp or c.density")
        if STIFFNESS in c.parameters and STIFFNESS not in parameters_in(self.bilinear, c):
            raise InputError("a random stiffness scales c.simp, and bilinear does not use that")
        for name in c.parameters.keys() - {n for f in state.forms for n in parameters_in(f, c)}:
            raise InputError(
                f"the uncertainty sets the parameter {name!r}, but no form of "
                f"{type(physics).__name__} uses it"
            )

    def _check_fields(self, case: Case) -> None:
        """Each needs an equation, and must occur in one. A random state and direction tell."""
        space, random = self.space, np.random.default_rng(0).uniform(0.1, 1, self.space.size)
        self.prepare(0.5 + 0 * space.domain.volumes, 1.0, case)
        self.state.hold(random)
        for field in space.fields.all:
            own = space.fields.unknowns_of(field)[: space.size]
            rows = own * self.action(space.local(random))
            columns = self.action(space.local(own * random))
            for what, entries in {"the test function of the": rows, "the": columns}.items():
                if not space.domain.count(entries != 0):
                    raise InputError(f"no term has {what} field {field.name!r}")

    def _own_response(self) -> Response:
        u, c = self.state.u, self.context
        with blaming(self.physics.response):
            form = self.physics.response(self.space.fields.split(u), c)
            return Compliance() if form is None else OfPhysics(c.checked("response", form, 0, u))

    def _guess(self) -> Array:
        fields, stated = self.space.fields, self.physics.initial_guess
        by_name = stated if isinstance(stated, dict) else {f.name: stated for f in fields.all}
        guess = np.zeros(len(self.space.fixed))
        for name, value in by_name.items():
            with naming("initial_guess"):
                field, value = fields.named(name), checked_value(name, value)
                guess += interpolated(name, value, fields, field, range(field.width))
        return guess[: self.space.size]

    @property
    def energy(self) -> ufl.Form:
        """a(u, z) or R(u; z), for the state and the adjoint state."""
        forces = self.residual or ufl.action(self.bilinear, self.state.u)
        return ufl.action(forces, self.adjoint_state)

    @cached_property
    def von_mises(self) -> VonMises | None:
        return VonMises.of(self.state)

    @property
    def is_work(self) -> bool:
        """Whether every response is the work of the loads."""
        return all(response.is_work for response in self.responses)

    @property
    def is_compliance(self) -> bool:
        """The same, for a linear equation, supports at rest, and loads that the design leaves."""
        fixed_loads = self.space.homogeneous and not depends_on_design(self.linear, self.context)
        return self.is_work and fixed_loads and self.residual is None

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
        """The owned entries of A z, springs included, for a vector z with its ghosts."""
        self.adjoint_state.x.array[:] = local
        springs = self.space.springs * local[: self.space.size]
        return self.space.domain.nodal_integrals(self._action) + springs

    def tangent_action(self, state: Array, direction: Array) -> Array:
        """The same with the Jacobian at a state, for owned vectors."""
        self.state.hold(state)
        return self.action(self.space.local(direction))

    def transposed_action(self, local: Array) -> Array:
        """`action` with Aᵀ. The first call compiles."""
        self.adjoint_state.x.array[:] = local
        springs = self.space.springs * local[: self.space.size]
        return self.space.domain.nodal_integrals(self._transposed) + springs

    @cached_property
    def _transposed(self) -> dolfinx.fem.Form:
        return self.state.compile(ufl.action(ufl.adjoint(self.bilinear), self.adjoint_state))

    def internal_forces(self, state: Array) -> Array:
        """The owned entries of A u or of R(u), springs included, for an owned state."""
        if self.residual is None:
            return self.action(self.space.local(state))
        self.state.hold(state)
        return self.space.domain.nodal_integrals(self._residual) + self.space.springs * state

    def loads(self, case: Case) -> Array:
        """The owned right-hand side F of each load case."""
        return self.space.forces(case) + self.body_load(case)

    def body_load(self, case: Case) -> Array | float:
        """The owned entries of L, or of -R(0)."""
        if self.linear is None and self.residual is None:
            return 0.0
        self.context.set_parameters(case.parameters)
        if self.residual is not None:
            return -self.internal_forces(np.zeros(self.space.size))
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
        return self.state.shape_derivative(self.energy)

    @cached_property
    def _d_shape_of_linear(self) -> Callable[[], Array]:
        return self.state.shape_derivative(ufl.action(self.linear, self.adjoint_state))
