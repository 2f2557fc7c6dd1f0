"""The UFL forms of a physics and its responses on one mesh, checked."""

from collections.abc import Callable, Mapping
from functools import cached_property

import dolfinx
import numpy as np
import ufl

from ..boundary.points import Points
from ..boundary.values import checked_value, interpolated
from ..common.arrays import Array, Mask
from ..common.errors import InputError, naming
from ..domain.case import STIFFNESS, Case
from ..domain.forces import load_factors
from ..physics.base import Physics, states_residual
from ..physics.body_loads import body_loads, thermal_stress
from ..physics.context import Context, depends_on_design, parameters_in, simp_law
from ..physics.form_checks import blaming
from ..physics.weak_form import weak_form
from ..responses.base import Response
from ..responses.gauge import evaluator_of
from ..responses.totals import Compliance, OfPhysics
from ..responses.values import ResponseEvaluator, StateContext
from ..responses.von_mises import VonMises
from .morph import Morph
from .space import ComplexSpace, StateSpace

# By what asks for each, such as "constraint 2". None is the physics' own.
Responses = Mapping[str, Response | None]
OWN_LOAD = load_factors([[]])[0]


class Forms:
    """The `WeakForm` and the responses. They are compiled once, for all scenarios.

    Attributes:
        bilinear, linear, residual: Those of the weak form.
        body: The load of an acceleration and a heating, if any acts on the material.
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
        points: Points | None = None,
    ) -> None:
        self.physics, self.space, self.morph, domain = physics, space, morph, space.domain
        self.context = c = Context(domain, physics.contrast, nominal.parameters)
        function, self.adjoint_state = (dolfinx.fem.Function(space.functions) for _ in range(2))
        thermal = thermal_stress(physics, nominal.forces, c)
        self.state = state = StateContext(
            physics, domain, function, c, singular, space.fields, points or {}, thermal
        )
        self.bilinear, self.linear, self.residual = weak_form(physics, space.fields, function, c)
        state.is_linear = self.residual is None
        self.body = body_loads(physics, nominal.forces, thermal, space.fields, c)
        self._check_loads_and_supports(nominal)
        self._action = state.compile(ufl.action(self.bilinear, self.adjoint_state))
        if len(space.fields.all) > 1:
            with blaming(physics.residual if states_residual(physics) else physics.bilinear):
                self._check_fields(nominal)
        self._own_factor, self._load, self._d_load = c.constant(1.0), self.linear, None
        if self.body is not None:
            scaled = [] if self.linear is None else [self._own_factor * self.linear]
            self._load = sum(scaled, self.body)
        if self._load is not None:
            self._compiled_load = state.compile(self._load)
            self._d_load = state.derivative(ufl.action(self._load, self.adjoint_state), c.density)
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

    def _check_loads_and_supports(self, nominal: Case) -> None:
        forms = filter(None, (self.bilinear, self.linear, self.residual))
        if any(self.context.heating in form.constants() for form in forms):
            raise InputError("c.heating is for responses. In a physics, state thermal_stress(c)")
        if self.residual is not None and not self.space.is_plain:
            raise InputError(
                "a nonlinear residual cannot go with a point that is rigid, held or sprung, or "
                "with a slanted support, since those take rotations to be small"
            )
        if self.residual is not None and any(f.on_material.any() for f in nominal.forces):
            raise InputError(
                "a nonlinear residual cannot go with an acceleration or a heating. State them in it"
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
    def needs_loads(self) -> bool:
        return any(response.needs_loads for response in self.responses)

    @property
    def is_compliance(self) -> bool:
        """The same, for a linear equation, supports at rest, and loads that the design leaves."""
        fixed_loads = self.space.homogeneous and not depends_on_design(self.linear, self.context)
        return self.is_work and fixed_loads and self.residual is None and self.body is None

    @property
    def is_fitted(self) -> bool:
        """Whether the mesh is that of a solid, on which no density is designed."""
        return self.state.singular is not None

    @cached_property
    def driven(self) -> bool:
        """Whether the state moves without any force."""
        return self.linear is not None or self.space.domain.count(self.space.prescribed != 0) > 0

    def prepare(self, density: Array, penalty: float, case: Case) -> None:
        """Put a design and a scenario into the forms."""
        self.space.domain.fill(self.context.density, density)
        self.context.penalty.value[...] = penalty
        self.context.set_parameters(case.parameters)
        if self.morph is not None:
            self.morph.apply(case)
        if isinstance(space := self.space, ComplexSpace) and space.masses is not None:
            if (factor := self.physics.inertia_factor(case.parameters)) is None:
                raise InputError("a mass needs the physics' method inertia_factor(parameters)")
            space.shake(factor)

    def simp(self, density: Array, penalty: float, case: Case) -> tuple[Array, Array]:
        """`Context.simp` in each cell, and its derivative."""
        simp, derivative = simp_law(density, penalty, self.physics.contrast)
        return case.stiffness * simp, case.stiffness * derivative

    def action(self, local: Array) -> Array:
        """The owned entries of A z, springs included, for a vector z with its ghosts."""
        return self.bare_action(local) + self.space.lumped_forces(local[: self.space.size])

    def bare_action(self, local: Array, transpose: bool = False) -> Array:
        """The same for the bilinear form alone. The first call with Aᵀ compiles."""
        self.adjoint_state.x.array[:] = local
        return self.space.domain.nodal_integrals(self._transposed if transpose else self._action)

    def tangent_action(self, state: Array, direction: Array) -> Array:
        """The same with the Jacobian at a state, for owned vectors."""
        self.state.hold(state)
        return self.action(self.space.local(direction))

    @cached_property
    def _transposed(self) -> dolfinx.fem.Form:
        return self.state.compile(ufl.action(ufl.adjoint(self.bilinear), self.adjoint_state))

    def internal_forces(self, state: Array) -> Array:
        """The owned entries of A u or of R(u), springs included, for an owned state."""
        if self.residual is None:
            return self.action(self.space.local(state))
        self.state.hold(state)
        return self.space.domain.nodal_integrals(self._residual) + self.space.springs * state

    def lifting(self, factors: Array) -> Array:
        """P A (g + ΔT h), for each row of `load_factors`."""
        space = self.space
        moving = [space.domain.count(values != 0) for values in space.constraints.values]
        forces = [space.reduce(self.action(v)) for v in space.constraints.values[np.bool_(moving)]]
        return np.asarray(factors[:, [0, -1]][:, np.bool_(moving)] @ forces)

    def loads(self, case: Case) -> Array:
        """The owned right-hand side F of each load case."""
        rows = zip(self.space.forces(case), self.space.factors(case), strict=True)
        return np.array([forces + self.body_load(case, factors) for forces, factors in rows])

    def body_load(self, case: Case, factors: Array = OWN_LOAD) -> Array | float:
        """The owned entries of L and the ``body`` with these `load_factors`, or of -R(0)."""
        if self.residual is None and not self._set_factors(factors):
            return 0.0
        self.context.set_parameters(case.parameters)
        if self.residual is not None:
            return -self.internal_forces(np.zeros(self.space.size))
        return self.space.domain.nodal_integrals(self._compiled_load)

    def body_load_derivative(self, factors: Array, z: Array) -> Array | float:
        """That of its work on an owned vector z, by each cell's ρ."""
        if self._d_load is None or not self._set_factors(factors):
            return 0.0
        self.adjoint_state.x.array[:] = self.space.local(z)
        return self.space.domain.cell_integrals(self._d_load)

    def shape_derivative(self, u: Array, z: Array, factors: Array, w: Array) -> Array:
        """That of the `body_load`'s work on w, less a(u, z), by the owned nodes' places."""
        self.state.hold(u)
        self.adjoint_state.x.array[:] = self.space.local(z)
        derivative = -self._d_shape_of_bilinear()
        if self._set_factors(factors):
            self.adjoint_state.x.array[:] = self.space.local(w)
            derivative += self._d_shape_of_load()
        return derivative

    def _set_factors(self, factors: Array) -> bool:
        """Gives whether any load is left."""
        if self.body is None:
            return self.linear is not None and bool(factors[0])
        constants = self._own_factor, self.context.acceleration, self.context.heating
        for constant, value in zip(constants, (factors[0], factors[1:4], factors[4]), strict=True):
            constant.value[...] = value
        return bool(factors[self.linear is None :].any())

    @cached_property
    def _d_shape_of_bilinear(self) -> Callable[[], Array]:
        return self.state.shape_derivative(self.energy)

    @cached_property
    def _d_shape_of_load(self) -> Callable[[], Array]:
        return self.state.shape_derivative(ufl.action(self._load, self.adjoint_state))
