"""What a state equation must provide."""

from abc import ABC
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl
from numpy.typing import ArrayLike

from ..common.arrays import Array
from ..common.overrides import owner, withdraw
from ..domain.case import Case
from .context import Context, Expression


@dataclass
class Pencil:
    """A complex system ``(k K + m M) u = F`` in which scenarios change only the numbers k and m.

    Attributes:
        stiffness: The real form of K, proportional to ``c.simp``.
        inertia: That of M, proportional to ``c.mass``.
        factors: k and m, for the parameters of a scenario.
        speed: Roughly that of waves in the solid.
    """

    stiffness: Callable[[Expression, Expression, Context], ufl.Form]
    inertia: Callable[[Expression, Expression, Context], ufl.Form]
    factors: Callable[[Mapping[str, ArrayLike]], tuple[complex, complex]]
    speed: float


class Physics(ABC):  # noqa: B024
    """A steady PDE in UFL forms, from which all derivatives follow.

    State ``bilinear(u, v) = linear(v) + loads`` for all v or, also if it is nonlinear in u,
    ``residual(u, v) = loads``. u is one Lagrange field, unless `elements` says otherwise.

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
        field: The name of that one field.
        degree: That of its elements, 1 or 2. By default the order of the mesh.
        contrast: The value of ``simp`` in a void, relative to a solid.
        complex_state: In the forms, a node's components are followed by their imaginary parts,
            and the response is by default ``|F·u|``. The imaginary rows are negated.
        stated_thickness: How thick a 2D part is exported, if the user has said.
        initial_guess: Where Newton's method starts: a value like a `Support`'s, or a dictionary of
            them by field.
    """

    field = "u"
    degree: int | None = None
    contrast = 1e-9
    complex_state = False
    stated_thickness: float | None = None
    initial_guess: Any = 0.0

    def __init_subclass__(cls) -> None:
        withdraw(cls, Physics, ["bilinear", "residual"], ["as_pencil"])

    @property
    def quantity(self) -> str:
        """What reports call its `response`."""
        return "compliance" if type(self).response is Physics.response else "response"

    def components(self, dim: int) -> int:
        """How many unknowns each node has."""
        return 1

    def elements(self, mesh: dolfinx.mesh.Mesh) -> Mapping[str, Any] | None:
        """An element of ``basix.ufl`` for each field, by name. With several, u and v are tuples."""
        return None

    def volume_weight(self, x: Array) -> Array | None:
        """What a unit of the mesh's volume stands for, such as 2πr, at points of shape (3, n).

        It counts in the design's volume, in the filter and in the spreading of loads.
        """
        return None

    def residual(self, u: Expression, v: Expression, c: Context) -> ufl.Form:
        """R(u; v), for the state, a test function and the ingredients ``c``."""
        raise NotImplementedError

    def bilinear(self, u: Expression, v: Expression, c: Context) -> ufl.Form:
        """a(u, v), for a trial function, a test function and the ingredients ``c``."""
        raise NotImplementedError

    def linear(self, v: Expression, c: Context) -> ufl.Form | None:
        """The right-hand side, apart from the problem's loads."""
        return None

    def response(self, u: Expression, c: Context) -> ufl.Form | None:
        """The functional to minimize. None means the compliance: all loads times the state."""
        return None

    def solid_stress(self, u: Expression, c: Context) -> Expression | None:
        """The 3 × 3 stress that a real displacement would cause in solid material, if any."""
        return None

    def thermal_stress(self, c: Context) -> Expression | None:
        """The 3 × 3 stress in solid material that is heated by 1, and held at u = 0, if any."""
        return None

    def inertia_factor(self, parameters: Mapping[str, ArrayLike]) -> complex | None:
        """For a complex state, the factor on the matrix of a `Mass` in a scenario, such as -ω²."""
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


def mass_density_of(physics: Physics) -> float | None:
    """Its ``mass_density``, the mass per volume of solid, if it has such a number."""
    density = getattr(physics, "mass_density", None)
    return float(density) if isinstance(density, int | float | np.number) else None


def depth_of(physics: Physics, dim: int) -> float:
    """What an integral over the mesh is multiplied by: in 2D, the thickness."""
    return (dim == 2 and physics.stated_thickness) or 1.0


def states_residual(physics: Physics) -> bool:
    """Beside a ``bilinear``, a method of that name is a helper, such as for a stabilization."""
    residual, bilinear = (owner(type(physics), name) for name in ("residual", "bilinear"))
    return not issubclass(bilinear, residual)


def real_and_imaginary(w: Expression) -> tuple[Expression, Expression]:
    """The parts of a complex state."""
    entries = [w[i] for i in range(len(w))]
    return ufl.as_vector(entries[: len(w) // 2]), ufl.as_vector(entries[len(w) // 2 :])
