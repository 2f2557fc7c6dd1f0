"""What a state equation must provide, and what it may use."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl
from numpy.typing import ArrayLike
from ufl.algorithms.analysis import extract_type
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity

from ..common import checks
from ..common.arrays import Array
from ..common.errors import InputError
from ..common.overrides import withdraw
from ..domain.case import STIFFNESS, Case, CellValues
from ..domain.domain import Domain
from ..domain.region import Where

Expression = Any  # UFL's operators carry no type annotations


@dataclass
class Pencil:
    """A complex system ``(k K + m M) u = F`` in which scenarios change only the numbers k and m.

    Attributes:
        stiffness: The real form of K, proportional to ``c.simp``.
        inertia: That of M, proportional to ``c.mass``.
        factors: k and m, for the parameters of a scenario.
        speed: Roughly that of waves in the solid.
    """

    stiffness: Callable[[Expression, Expression, "Context"], ufl.Form]
    inertia: Callable[[Expression, Expression, "Context"], ufl.Form]
    factors: Callable[[Mapping[str, ArrayLike]], tuple[complex, complex]]
    speed: float


class Physics(ABC):
    """A linear PDE: find u with ``bilinear(u, v) = linear(v) + loads`` for all v.

    u is a Lagrange field. Give the forms in UFL, and all derivatives follow from them.

    >>> class Diffusion(fx.Physics):
    ...     def bilinear(self, u, v, c):
    ...         return c.simp * ufl.dot(ufl.grad(u), ufl.grad(v)) * c.dx
    ...     def linear(self, v, c):
    ...         return v * c.dx
    >>> bar = fx.Problem(mesh=fx.Box((3, 1)), physics=Diffusion(), supports=[fx.Support({"x": 0})])
    >>> bar.physics.degree = 2
    >>> round(fx.evaluate(np.ones(3), bar).mean, 9)  # L³ / 3
    9.0

    Attributes:
        field: The state's name in the results.
        degree: That of the elements, 1 or 2. By default the order of the mesh.
        contrast: The value of ``simp`` in a void, relative to a solid.
        complex_state: In the forms, a node's components are followed by their imaginary parts,
            and the response is by default ``|F·u|``. The imaginary rows are negated.
        stated_thickness: How thick a 2D part is exported, if the user has said.
    """

    field = "u"
    degree: int | None = None
    contrast = 1e-9
    complex_state = False
    stated_thickness: float | None = None

    def __init_subclass__(cls) -> None:
        withdraw(cls, Physics, ["bilinear"], ["as_pencil"])

    @property
    def quantity(self) -> str:
        """What reports call its `response`."""
        return "compliance" if type(self).response is Physics.response else "response"

    def components(self, dim: int) -> int:
        """How many unknowns each node has."""
        return 1

    @abstractmethod
    def bilinear(self, u: Expression, v: Expression, c: "Context") -> ufl.Form:
        """a(u, v), for a trial function, a test function and the ingredients ``c``."""

    def linear(self, v: Expression, c: "Context") -> ufl.Form | None:
        """The right-hand side, apart from the problem's loads."""
        return None

    def response(self, u: Expression, c: "Context") -> ufl.Form | None:
        """The functional to minimize. None means the compliance: all loads times the state."""
        return None

    def solid_stress(self, u: Expression, c: "Context") -> Expression | None:
        """The 3 × 3 stress that a real displacement would cause in solid material, if any."""
        return None

    def as_pencil(self) -> Pencil | None:
        """``bilinear`` of a complex state again, so that one factorization serves all scenarios."""
        return None

    def check_case(self, nominal: Case) -> None:  # noqa: B027
        """Raise an `InputError` or warn, before the forms are built."""

    def name_fields(self, state: Array) -> dict[str, Array]:
        """What the results show of a state, which has a row per node."""
        if not self.complex_state:
            return {self.field: state}
        real, imaginary = np.hsplit(state, 2)
        return {self.field: real, f"{self.field}_imaginary": imaginary}


class Context:
    """The ingredients of a form.

    Attributes:
        density: The physical density of the scenario, constant in each cell.
        simp: ``contrast + (1 - contrast) * density**penalty``, times a random stiffness.
        mass: The density, but falling faster than ``simp`` below 0.1, so that voids neither
            resonate nor sag.
        x: The spatial coordinate.
        dx: The measure of the whole domain.
        degree: That of the elements on the DOLFINx ``mesh``.
        parameters: The random ones, which `parameter` gives by name.
    """

    def __init__(
        self, domain: Domain, contrast: float, parameters: Mapping[str, ArrayLike]
    ) -> None:
        self._domain = domain
        self._boundaries: list[tuple[int, np.ndarray]] = []
        self.mesh, self.degree = domain.mesh, domain.degree
        self.x = ufl.SpatialCoordinate(self.mesh)
        self.dx = ufl.dx(domain=self.mesh)
        self.density = d = self._cell_function()
        self.penalty = self.constant(1.0)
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
        if not isinstance(form, ufl.Form) or len(form.arguments()) != rank:
            wanted = ("the state u alone", "the test function v", "both u and v")[rank]
            raise InputError(f"{name} must return a UFL form in {wanted}, such as (...) * c.dx")
        _check_measures(name, form)
        cellwise = {"the density": self.density} | {repr(n): p for n, p in self.parameters.items()}
        own = [f for f in form.coefficients() if f.function_space is self._domain.cellwise]
        for derivative in extract_type(form, ufl.classes.CompoundDerivative):
            inner = extract_type(derivative, ufl.classes.FormArgument)
            for what in [what for what, f in cellwise.items() if f in inner and inner <= {*own}]:
                raise InputError(
                    f"{name} takes a derivative of {what}, which is constant in each cell, so the "
                    "term would be 0 for every design. For smoother designs, raise filter_radius"
                )
        ours = {*map(id, (state, *cellwise.values()))}
        inputs = (*form.constants(), *form.coefficients())
        self._domain.form_inputs.add(*(thing for thing in inputs if id(thing) not in ours))
        return _fully_integrated(form) if rank == 2 and self.degree > 1 else form

    def set_parameters(self, values: Mapping[str, ArrayLike]) -> None:
        """Give the random parameters the values of a scenario."""
        for name, parameter in self.parameters.items():
            if isinstance(parameter, dolfinx.fem.Function):
                self._domain.fill(parameter, np.asarray(values[name]))
            else:
                parameter.value[...] = values[name]

    def constant(self, value: ArrayLike) -> Expression:
        """A number that can change from run to run without compiling the form again."""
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


def real_and_imaginary(w: Expression) -> tuple[Expression, Expression]:
    """The parts of a complex state."""
    entries = [w[i] for i in range(len(w))]
    return ufl.as_vector(entries[: len(w) // 2]), ufl.as_vector(entries[len(w) // 2 :])


def _fully_integrated(form: ufl.Form) -> ufl.Form:
    """A rule that suits linear elements would leave quadratic ones modes without any energy."""
    rule = {"quadrature_degree": 4}
    coarse = [0 <= i.metadata().get("quadrature_degree", -1) < 4 for i in form.integrals()]
    pairs = zip(form.integrals(), coarse, strict=True)
    return ufl.Form([i.reconstruct(metadata=i.metadata() | rule) if low else i for i, low in pairs])


def _check_measures(name: str, form: ufl.Form) -> None:
    if any(i.integral_type() not in ("cell", "exterior_facet") for i in form.integrals()):
        raise InputError(f"{name} may integrate over cells (c.dx) and the boundary (c.ds) only")
    for kind, advice in (("cell", "c.inside(region) * c.dx"), ("exterior_facet", "c.ds(region)")):
        integrals = form.integrals_by_type(kind)
        tags = {id(i.subdomain_data()) for i in integrals if i.subdomain_data() is not None}
        untagged = [i.subdomain_id() for i in integrals if i.subdomain_data() is None]
        if len(tags) > 1 or set(untagged) - {"everywhere"}:
            raise InputError(
                f"{name} has measures with different tags, or one with a number and no tags. In "
                f"one form, all must share their subdomain_data: use {advice} for each"
            )


def parameters_in(form: ufl.Form | None, c: Context) -> list[str]:
    """The random parameters that a form depends on."""
    used = set() if form is None else {*map(id, (*form.constants(), *form.coefficients()))}
    return [name for name, parameter in c.parameters.items() if id(parameter) in used]


def depends_on_design(form: ufl.Form | None, c: Context) -> bool:
    if form is None:
        return False
    return any(t is c.density or t is c.penalty for t in (*form.coefficients(), *form.constants()))


def is_linear_in(function: Expression, form: ufl.Form) -> bool:
    """For every value of the function: UFL checks it as it does a trial function."""
    further = ufl.Argument(function.ufl_function_space(), len(form.arguments()))
    multilinear = ufl.replace(ufl.algorithms.expand_derivatives(form), {function: further})
    try:
        check_form_arity(multilinear, (*form.arguments(), further))
    except ArityMismatch:
        return False
    return True
