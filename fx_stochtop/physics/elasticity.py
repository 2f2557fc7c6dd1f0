"""Linear elasticity."""

from collections.abc import Sequence
from dataclasses import dataclass

import ufl

from ..common import checks
from ..common.errors import InputError
from ..common.overrides import withdraw
from .base import Physics
from .context import Context, Expression


class _Unstated(float):
    """A default that can be told from the same number given by the user."""


@dataclass(kw_only=True)
class Solid(Physics):
    """An isotropic material: σ = λ tr ε I + 2 μ ε, with ε = sym ∇u.

    Attributes:
        young: Young's modulus E, and ``poisson`` is ν.
        plane: In 2D, ``"stress"`` or ``"strain"``, and ``thickness`` scales the forms.
    """

    young: float = 1.0
    poisson: float = 0.3
    plane: str = "stress"
    thickness: float = _Unstated(1)
    contrast: float = 1e-9
    degree: int | None = None

    field = "displacement"

    def __init_subclass__(cls) -> None:
        """One with forms of its own may have another law, or a thermal strain."""
        super().__init_subclass__()
        if cls.solid_stress is Solid.solid_stress:
            forms = ["stiffness", "bilinear", "linear", "residual"]
            withdraw(cls, Physics, forms, ["solid_stress"])
        withdraw(cls, Physics, ["hooke", "stiffness", "bilinear", "residual"], ["thermal_stress"])

    def __post_init__(self) -> None:
        self.young = checks.number("young", self.young, above=0)
        self.poisson = checks.number("poisson", self.poisson, above=-1, below=0.5)
        self.plane = checks.choice("plane", self.plane, ("stress", "strain"))
        if self.stated_thickness is not None:
            self.thickness = checks.number("thickness", self.thickness, above=0)
        self.contrast = checks.number("contrast", self.contrast, above=0, below=1)

    @property
    def stated_thickness(self) -> float | None:  # type: ignore[override]
        return None if isinstance(self.thickness, _Unstated) else self.thickness

    def components(self, dim: int) -> int:
        return dim

    def depth(self, dim: int) -> float:
        return self.thickness if dim == 2 else 1.0

    def hooke(self, u: Expression, c: Context) -> Expression:
        """The solid's stress, as a 3 × 3 matrix also in 2D."""
        dim, nu = len(u), self.poisson
        thin = dim == 2 and self.plane == "stress"
        shear = self.young / (2 * (1 + nu))
        lame = 2 * shear * nu / (1 - nu if thin else 1 - 2 * nu)
        pressure = c.constant(lame) * ufl.div(u)
        s = c.constant(2 * shear) * ufl.sym(ufl.grad(u)) + pressure * ufl.Identity(dim)
        if dim == 3:
            return s
        across = 0 if thin else pressure
        return ufl.as_matrix([[s[0, 0], s[0, 1], 0], [s[1, 0], s[1, 1], 0], [0, 0, across]])

    def stiffness(self, u: Expression, v: Expression, c: Context) -> ufl.Form:
        """∫ simp σ(u) : ∇v."""
        stress, axes = self.hooke(u, c), range(len(u))
        work = sum(stress[i, j] * v[i].dx(j) for i in axes for j in axes)
        # The usual 2 × 2 or 3 × 3 Gauss rule, which is exact on parallelograms and simplices
        return c.constant(self.depth(len(u))) * c.simp * work * c.dx(degree=2 * c.degree)

    def solid_stress(self, u: Expression, c: Context) -> Expression | None:
        return self.hooke(u, c)


@dataclass(kw_only=True)
class Elasticity(Solid):
    """Static elasticity: ∫ simp σ(u) : ∇v = F(v). The response is the compliance F(u).

    Attributes:
        young, poisson: E and ν of the solid.
        plane, thickness: In 2D, ``"stress"`` or ``"strain"``, and how thick the part is.
        contrast, degree: As for any `Physics`.
        body_force: A force per volume that acts everywhere, whatever the design.
        self_weight: A force per volume of material, which follows the design.
        mass_density: The mass per volume of solid. An acceleration pulls it.
        expansion: α, the solid's strain per degree of heating.
    """

    body_force: Sequence[float] | None = None
    self_weight: Sequence[float] | None = None
    mass_density: float | None = None
    expansion: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.body_force is not None:
            self.body_force = checks.vector("body_force", self.body_force, (2, 3))
        if self.self_weight is not None:
            self.self_weight = checks.vector("self_weight", self.self_weight, (2, 3))
        if self.mass_density is not None:
            self.mass_density = checks.number("mass_density", self.mass_density, above=0)
        if self.expansion is not None:
            self.expansion = checks.number("expansion", self.expansion)

    def bilinear(self, u: Expression, v: Expression, c: Context) -> ufl.Form:
        return self.stiffness(u, v, c)

    def linear(self, v: Expression, c: Context) -> ufl.Form | None:
        terms = []
        for name, amount in (("body_force", 1), ("self_weight", c.mass)):
            if (force := getattr(self, name)) is not None:
                if len(force) != len(v):
                    raise InputError(f"{name} must have {len(v)} entries, not {len(force)}")
                terms.append(amount * ufl.dot(c.constant(force), v))
        dx = c.dx(degree=2 * c.degree)
        return c.constant(self.depth(len(v))) * sum(terms) * dx if terms else None

    solid_stress = Solid.solid_stress  # it holds for these forms

    def thermal_stress(self, c: Context) -> Expression | None:
        """-E α / (1 - 2ν) along all axes or, in plane stress, -E α / (1 - ν) in the plane."""
        if self.expansion is None:
            return None
        thin = c.mesh.geometry.dim == 2 and self.plane == "stress"
        s = c.constant(-self.young * self.expansion / (1 - (1 if thin else 2) * self.poisson))
        return ufl.as_matrix([[s, 0, 0], [0, s, 0], [0, 0, 0 if thin else s]])
