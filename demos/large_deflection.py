"""A Neo-Hookean cantilever that bends far, under a load of random size and sign.

A linear part bends as far upwards as downwards, so one design is best for both. Here the design for
a downward load hangs it on a link, which swings far out if the load turns out to act upwards.
"""

from typing import Any

import ufl

import fx_stochtop as fx

YOUNG, POISSON = 1.0, 0.3
SHEAR = YOUNG / (2 * (1 + POISSON))
LAME = 2 * SHEAR * POISSON / (1 - 2 * POISSON)


def neo_hookean(gradient: Any) -> Any:
    """The energy per volume, in plane strain."""
    F = ufl.Identity(2) + gradient
    log = ufl.ln(ufl.det(F))
    return SHEAR / 2 * (ufl.inner(F, F) - 2) - SHEAR * log + LAME / 2 * log**2


def hookean(gradient: Any) -> Any:
    strain = ufl.sym(gradient)
    return SHEAR * ufl.inner(strain, strain) + LAME / 2 * ufl.tr(strain) ** 2


class NeoHookean(fx.Physics):
    field = "displacement"
    contrast = 1e-6

    def components(self, dim: int) -> int:
        return dim

    def residual(self, u: Any, v: Any, c: fx.Context) -> ufl.Form:
        """Voids would turn inside out, so they are linear (Wang, Lazarov, Sigmund, Jensen 2014).

        Linear material resists a rotation. It must be very soft, or the optimizer would use that.
        """
        solid = 1 - ufl.exp(-c.simp / 1e-3)
        gradient = ufl.grad(u)
        energy = neo_hookean(solid * gradient) + (1 - solid**2) * hookean(gradient)
        return ufl.derivative(c.simp * energy * c.dx(degree=2 * c.degree), u, v)


args = fx.command_line(__doc__, nelx=80, nely=20, iterations=100).parse_args()

problem = fx.Problem(
    name="large_deflection",
    mesh=fx.Box((args.nelx, args.nely), size=(1, 0.25)),
    physics=NeoHookean(),
    supports=[fx.Support({"x": 0})],
    loads=[fx.Load({"x": 1, "y": (0.1, 0.15)}, force=(0, -0.0007))],
    uncertainties=[fx.LoadSize(range=(-1, 1), points=10, nominal=1)],
    design=fx.Design(volume_fraction=0.5, filter_radius=2.5 / args.nelx),
)
fx.main(problem, args)
