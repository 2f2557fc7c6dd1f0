"""The damped steady state under a harmonic load."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import ufl
from numpy.typing import ArrayLike

from ..common import checks
from ..common.errors import warn
from ..domain.case import Case
from .base import Pencil, real_and_imaginary
from .context import Context, Expression
from .elasticity import Solid


@dataclass(kw_only=True)
class Harmonic(Solid):
    """``((1 + iη) K + iω (αM + βK) - ω² M) u = F``. The response is ``|F·u|``.

    Attributes:
        young, poisson, plane, thickness, contrast, degree: As for `Elasticity`.
        mass_density: Mass per volume of solid.
        loss_factor: η.
        rayleigh: α and β.
        frequency: The angular frequency ω, unless an uncertainty sets it.
        direct: Factorize the block system at each frequency, instead of K once for all.
    """

    mass_density: float = 1.0
    loss_factor: float = 0.0
    rayleigh: Sequence[float] = (0.0, 0.0)
    frequency: float = 0.0
    direct: bool = False

    complex_state = True
    quantity = "dynamic compliance"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.mass_density = checks.number("mass_density", self.mass_density, above=0)
        self.loss_factor = checks.number("loss_factor", self.loss_factor, least=0)
        self.rayleigh = checks.vector("rayleigh", self.rayleigh, [2], least=0)
        self.frequency = checks.number("frequency", self.frequency, least=0)
        checks.instance("direct", self.direct, bool)

    def inertia(self, u: Expression, v: Expression, c: Context) -> ufl.Form:
        """∫ mass_density × mass × u·v."""
        density = c.constant(self.mass_density * self.depth(len(u)))
        return density * c.mass * ufl.dot(u, v) * c.dx(degree=2 * c.degree)

    def factors(self, omega: Expression) -> tuple[Expression, Expression, Expression, Expression]:
        """The real and imaginary factors of K, then those of M."""
        alpha, beta = self.rayleigh
        return 1.0, self.loss_factor + beta * omega, -(omega**2), alpha * omega

    def bilinear(self, u: Expression, v: Expression, c: Context) -> ufl.Form:
        """``(A + iB) u = F`` as the real symmetric system ``[[A, -B], [-B, -A]]``."""
        k_re, k_im, m_re, m_im = self.factors(c.parameter("frequency", self.frequency))
        (u_re, u_im), (v_re, v_im) = real_and_imaginary(u), real_and_imaginary(v)
        return (
            self.stiffness(k_re * u_re - k_im * u_im, v_re, c)
            + self.inertia(m_re * u_re - m_im * u_im, v_re, c)
            - self.stiffness(k_im * u_re + k_re * u_im, v_im, c)
            - self.inertia(m_im * u_re + m_re * u_im, v_im, c)
        )

    solid_stress = Solid.solid_stress  # it holds for these forms

    def inertia_factor(self, parameters: Mapping[str, ArrayLike]) -> complex | None:
        return complex(*self.factors(parameters.get("frequency", self.frequency))[2:])

    def as_pencil(self) -> Pencil | None:
        def factors(parameters: Mapping[str, ArrayLike]) -> tuple[complex, complex]:
            k_re, k_im, m_re, m_im = self.factors(parameters.get("frequency", self.frequency))
            return complex(k_re, k_im), complex(m_re, m_im)

        speed = (self.young / self.mass_density) ** 0.5
        return None if self.direct else Pencil(self.stiffness, self.inertia, factors, speed)

    def check_case(self, nominal: Case) -> None:
        if "frequency" in nominal.parameters and not (self.loss_factor or any(self.rayleigh)):
            warn(
                "without loss_factor or rayleigh damping, the response at a resonance is unbounded"
            )
