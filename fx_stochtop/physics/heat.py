"""Steady heat conduction."""

from dataclasses import dataclass

import ufl

from ..common import checks
from .base import Physics
from .context import Context, Expression


@dataclass(kw_only=True)
class Heat(Physics):
    """Conduction: ∫ k simp ∇u·∇v = F(v). The response is F(u): heat input times temperature.

    Supports hold the temperature, and a load's ``force`` is its heat input.

    Attributes:
        conductivity: k.
        source: Heat per volume, released everywhere.
        contrast, degree: As for any `Physics`.
    """

    conductivity: float = 1.0
    source: float = 0.0
    contrast: float = 1e-3
    degree: int | None = None

    field = "temperature"
    quantity = "thermal compliance"

    def __post_init__(self) -> None:
        self.conductivity = checks.number("conductivity", self.conductivity, above=0)
        self.source = checks.number("source", self.source)
        self.contrast = checks.number("contrast", self.contrast, above=0, below=1)

    def bilinear(self, u: Expression, v: Expression, c: Context) -> ufl.Form:
        flux = c.constant(self.conductivity) * c.simp * ufl.grad(u)
        return ufl.dot(flux, ufl.grad(v)) * c.dx(degree=2 * c.degree)

    def linear(self, v: Expression, c: Context) -> ufl.Form | None:
        return c.constant(self.source) * v * c.dx if self.source else None
