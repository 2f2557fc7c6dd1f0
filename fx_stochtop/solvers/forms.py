"""The UFL forms of a physics on one mesh, checked."""

from typing import Any

import dolfinx
import ufl

from ..common.arrays import Array
from ..common.errors import InputError
from ..domain.case import Case
from ..physics.base import Context, Physics, depends_on_design, parameters_in, set_parameters
from .space import StateSpace


class Forms:
    def __init__(self, physics: Physics, space: StateSpace, nominal: Case) -> None:
        self.physics, self.space = physics, space
        self.context = c = Context(space.domain, physics.contrast, nominal.parameters)
        self.state = dolfinx.fem.Function(space.functions)
        u, v = ufl.TrialFunction(space.functions), ufl.TestFunction(space.functions)
        self.bilinear = _checked("bilinear", physics.bilinear(u, v, c), 2)
        self.linear = _checked("linear", physics.linear(v, c), 1)
        self.response = _checked("response", physics.response(self.state, c), 0)

        forms = (self.bilinear, self.linear, self.response)
        if not any(depends_on_design(form, c) for form in forms):
            raise InputError("no form depends on the design: use c.simp or c.density")
        for name in c.parameters.keys() - {name for f in forms for name in parameters_in(f, c)}:
            raise InputError(
                f"the uncertainty sets the parameter {name!r}, but no form of "
                f"{type(physics).__name__} uses it"
            )
        self._linear = None if self.linear is None else space.domain.groups.compile(self.linear)
        self._action = space.domain.groups.compile(ufl.action(self.bilinear, self.state))

    @property
    def is_compliance(self) -> bool:
        """Whether the response is the work of loads that do not depend on the design."""
        fixed_loads = self.space.homogeneous and not depends_on_design(self.linear, self.context)
        return self.response is None and fixed_loads

    def prepare(self, density: Array, penalty: float, case: Case) -> None:
        """Put a design and a scenario into the forms."""
        self.space.domain.fill(self.context.density, density)
        self.context.penalty.value[...] = penalty
        set_parameters(self.context, case.parameters)

    def action(self, local: Array) -> Array:
        """The owned entries of a(u, ·), for a local vector u, with no matrix."""
        self.state.x.array[:] = local
        return self.space.domain.nodal_integrals(self._action)

    def loads(self, case: Case) -> Array:
        """The owned right-hand side of each load case."""
        loads = self.space.forces(case)
        if self._linear is not None:
            set_parameters(self.context, case.parameters)
            loads += self.space.domain.nodal_integrals(self._linear)
        return loads


def _checked(name: str, form: Any, rank: int) -> Any:
    if form is None and rank < 2:
        return None
    if not isinstance(form, ufl.Form) or len(form.arguments()) != rank:
        inputs = ("the state u alone", "the test function v", "both u and v")[rank]
        raise InputError(f"{name} must return a UFL form in {inputs}, such as (...) * c.dx")
    if any(i.integral_type() not in ("cell", "exterior_facet") for i in form.integrals()):
        raise InputError(f"{name} may integrate over cells (c.dx) and the boundary (c.ds) only")
    return form
