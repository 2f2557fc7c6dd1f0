"""Heat and the stress that it causes: a loaded bridge between two cold walls, with a hot spot.

The spot may lie anywhere on the deck. A design for a spot in the middle leaves the rest of the
deck without a way for the heat, and strains itself against the walls when the spot moves there.
"""

from typing import Any

import ufl
from basix.ufl import element

import fx_stochtop as fx

YOUNG, POISSON, EXPANSION, CONDUCTIVITY = 70_000, 0.3, 23e-6, 0.2  # aluminium, in N, mm, W and K
DECK, HEAT = {"y": 30}, 2.0  # the flux in the middle of the spot


def elastic_strain(displacement: Any, temperature: Any) -> Any:
    return ufl.sym(ufl.grad(displacement)) - EXPANSION * temperature * ufl.Identity(2)


def hooke(strain: Any) -> Any:
    """In plane stress."""
    spread = POISSON / (1 - POISSON) * ufl.tr(strain) * ufl.Identity(2)
    return YOUNG / (1 + POISSON) * (strain + spread)


class ThermalStress(fx.Physics):
    """The temperature counts from that at which the part has no stress."""

    quantity = "elastic energy"
    contrast = 1e-6

    def elements(self, mesh: Any) -> dict[str, Any]:
        return {
            "displacement": element("Lagrange", mesh.basix_cell(), 1, shape=(2,)),
            "temperature": element("Lagrange", mesh.basix_cell(), 1),
        }

    def residual(self, u: Any, v: Any, c: fx.Context) -> ufl.Form:
        (displacement, temperature), (w, theta) = u, v
        stress = c.simp * hooke(elastic_strain(displacement, temperature))
        flux = CONDUCTIVITY * (1e-3 + c.simp) * ufl.grad(temperature)
        spot = HEAT * ufl.exp(-(((c.x[0] - c.parameter("spot")) / 4) ** 2))
        inside = ufl.inner(stress, ufl.grad(w)) + ufl.dot(flux, ufl.grad(theta))
        return inside * c.dx(degree=2) - spot * theta * c.ds(DECK)(degree=4)

    def response(self, u: Any, c: fx.Context) -> ufl.Form:
        strain = elastic_strain(*u)
        return c.simp / 2 * ufl.inner(hooke(strain), strain) * c.dx(degree=2)

    def solid_stress(self, u: Any, c: fx.Context) -> Any:
        """For von_mises in the results, and for a limit on the stress."""
        s = hooke(elastic_strain(*u))
        return ufl.as_matrix([[s[0, 0], s[0, 1], 0], [s[1, 0], s[1, 1], 0], [0, 0, 0]])


args = fx.command_line(__doc__, nelx=90, nely=30, iterations=150).parse_args()

walls = [{"x": 0}, {"x": 90}]
problem = fx.Problem(
    name="thermal_stress",
    mesh=fx.Box((args.nelx, args.nely), size=(90, 30)),
    physics=ThermalStress(),
    supports=[fx.Support(walls, field=field) for field in ("displacement", "temperature")],
    loads=[fx.Load({"x": (40, 50), **DECK}, force=(0, -500))],
    passive=[fx.Passive({"y": (30 - 30 / args.nely, 30)}, density=1)],
    uncertainties=[fx.Parameter("spot", range=(10, 80), points=29)],
    design=fx.Design(volume_fraction=0.35, filter_radius=225 / args.nelx),
)
fx.main(problem, args)
