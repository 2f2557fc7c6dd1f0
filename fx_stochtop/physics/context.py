"""What the forms of a physics or a response may use."""

from collections.abc import Mapping
from typing import Any

import dolfinx
import numpy as np
import ufl
from numpy.typing import ArrayLike

from ..common import checks
from ..common.arrays import Array, Mask
from ..common.errors import InputError
from ..design.schedule import Ramp, Steps
from ..domain.case import STIFFNESS, CellValues
from ..domain.domain import Domain
from ..domain.region import Where
from .form_checks import check_form, refuse_derivatives

Expression = Any  # UFL's operators carry no type annotations


class Context:
    """The ingredients of a form.

    Attributes:
        density: The physical density of the scenario, constant in each cell.
        simp: ``contrast + (1 - contrast) * density**penalty``, times a random stiffness.
        mass: The density, but falling faster than ``simp`` below 0.1, so that voids neither
            resonate nor sag.
        heating: The rise in temperature of the state that a response gets.
        x: The spatial coordinate.
        dx: The measure of the whole domain.
        degree: That of the nodes on the DOLFINx ``mesh``.
        parameters: The random ones, which `parameter` gives by name.
        scheduled: The constants that follow a schedule.
    """

    def __init__(
        self, domain: Domain, contrast: float, parameters: Mapping[str, ArrayLike]
    ) -> None:
        self._domain = domain
        self.scheduled: list[tuple[Expression, Ramp | Steps]] = []
        self._boundaries: list[tuple[int, np.ndarray]] = []
        self.mesh, self.degree = domain.mesh, domain.degree
        self.x = ufl.SpatialCoordinate(self.mesh)
        self.dx = ufl.dx(domain=self.mesh)
        self.density = d = self._cell_function()
        self.penalty, self.heating = self.constant(1.0), self.constant(0.0)
        self.acceleration = self.constant(np.zeros(3))
        self.parameters = {
            name: self._cell_function() if isinstance(value, CellValues) else self.constant(value)
            for name, value in parameters.items()
        }
        self.set_parameters(parameters)
        self.stiffness: Expression = self.parameters.get(STIFFNESS, 1)
        self.simp: Expression = self.stiffness * (contrast + (1 - contrast) * d**self.penalty)
        self.mass: Expression = ufl.conditional(ufl.gt(d, 0.1), d, 6e5 * d**6 - 5e6 * d**7)

    def _cell_function(self) -> dolfinx.fem.Function:
        function = dolfinx.fem.Function(self._domain.cellwise)
        # Else UFL would replace its gradient by 0 at once, and `checked` could not object.
        function.is_cellwise_constant = lambda: False  # type: ignore[method-assign]
        return function

    def checked(self, name: str, form: Any, rank: int, state: Expression = None) -> ufl.Form:
        """A user's form with this many arguments. No scenario may change its inputs from now on."""
        check_form(name, form, rank, self.mesh)
        cellwise = {"the density": self.density} | {repr(n): p for n, p in self.parameters.items()}
        refuse_derivatives(name, form, cellwise, self._domain.cellwise)
        ours = {*map(id, (state, *cellwise.values()))}
        inputs = (*form.constants(), *form.coefficients())
        self._domain.form_inputs.add(*(thing for thing in inputs if id(thing) not in ours))
        return form

    def advance(self, iteration: int, horizon: int) -> None:
        """Give the constants that follow a schedule their values."""
        for constant, schedule in self.scheduled:
            constant.value[...] = schedule.at(iteration, horizon)

    def set_parameters(self, values: Mapping[str, ArrayLike]) -> None:
        """Give the random parameters the values of a scenario."""
        for name, parameter in self.parameters.items():
            if isinstance(parameter, dolfinx.fem.Function):
                self._domain.fill(parameter, np.asarray(values[name]))
            else:
                parameter.value[...] = values[name]

    def constant(self, value: ArrayLike | Ramp | Steps) -> Expression:
        """A number that can change without compiling the form again: by hand, or by a schedule."""
        if isinstance(value, Ramp | Steps):
            self.scheduled.append((constant := self.constant(value.start), value))
            return constant
        return dolfinx.fem.Constant(self.mesh, np.array(value, dtype=float))

    def parameter(self, name: str, default: ArrayLike | None = None) -> Expression:
        """The random parameter of this name, or ``default`` where the problem has none."""
        if name not in self.parameters and default is None:
            raise InputError(
                f"a form uses the parameter {name!r}, which no uncertainty sets. "
                + checks.suggestion(name, self.parameters)
            )
        return self.parameters[name] if name in self.parameters else self.constant(default)  # type: ignore[arg-type]

    def ds(self, where: Where) -> ufl.Measure:
        """The measure of the boundary facets in a region."""
        domain, kind = self._domain, dolfinx.fem.IntegralType.exterior_facet
        facets = domain.facets_in(where)
        domain.require("ds", where, facets >= 0, "boundary facet")
        entities = dolfinx.fem.compute_integration_domains(kind, self.mesh.topology, facets)
        # All measures of one form must share one list.
        self._boundaries.append((len(self._boundaries) + 1, entities))
        return ufl.ds(len(self._boundaries), domain=self.mesh, subdomain_data=self._boundaries)

    def inside(self, where: Where) -> Expression:
        """1 in the cells of a region, and 0 elsewhere."""
        cells = self._domain.cells_in(where)
        self._domain.require("inside", where, cells, "cell centre")
        indicator = dolfinx.fem.Function(self._domain.cellwise)
        self._domain.fill(indicator, cells)
        return indicator


def mass_law(density: Array) -> tuple[Array, Array]:
    """`Context.mass` and its derivative."""
    d, d5, light = density, density**5, density <= 0.1
    mass = np.where(light, d5 * d * (6e5 - 5e6 * d), d)
    return mass, np.where(light, d5 * (3.6e6 - 3.5e7 * d), 1)


def simp_law(density: Array, penalty: float, contrast: float) -> tuple[Array, Array]:
    """`Context.simp` and its derivative."""
    power = (1 - contrast) * density ** (penalty - 1)
    return contrast + power * density, penalty * power


def is_material(density: Array, penalty: float, contrast: float) -> Mask:
    """The cells that are over twice as stiff as a void. A shortcut may leave out the others."""
    return np.asarray(density**penalty > contrast)


def parameters_in(form: ufl.Form | None, c: Context) -> list[str]:
    """The random parameters that a form depends on."""
    used = set() if form is None else {*map(id, (*form.constants(), *form.coefficients()))}
    return [name for name, parameter in c.parameters.items() if id(parameter) in used]


def depends_on_design(form: ufl.Form | None, c: Context) -> bool:
    """On its density, or on what changes with the iterations."""
    if form is None:
        return False
    ours = {*map(id, (c.density, c.penalty, *(constant for constant, _ in c.scheduled)))}
    return any(id(thing) in ours for thing in (*form.coefficients(), *form.constants()))
