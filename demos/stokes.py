"""Stokes flow: pipes that lose little power, wherever something blocks them.

The density is 1 in the fluid, and a Brinkman term stops the flow in the walls (Borrvall and
Petersson, 2003). The best clean pipes are two straight ones, and a single blockage shuts one of
them, so each gets a bypass. --diffuser is their first example, in which nothing is uncertain.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from basix.ufl import element

import fx_stochtop as fx


@dataclass
class Stokes(fx.Physics):
    wall: float = 25_000  # the inverse permeabilities
    fluid: float = 0.00025

    quantity = "power loss"

    def elements(self, mesh: Any) -> dict[str, Any]:
        """Taylor-Hood."""
        cell, dim = mesh.basix_cell(), mesh.geometry.dim
        return {
            "velocity": element("Lagrange", cell, 2, shape=(dim,)),
            "pressure": element("Lagrange", cell, 1),
        }

    def friction(self, velocity: Any, w: Any, c: fx.Context) -> ufl.Form:
        q = c.constant(fx.Ramp(0.01, 0.1, over=0.5))  # a low q avoids poor local optima
        alpha = self.wall + (self.fluid - self.wall) * c.density * (1 + q) / (c.density + q)
        viscous = ufl.inner(ufl.grad(velocity), ufl.grad(w))
        return (viscous + alpha * ufl.dot(velocity, w)) * c.dx(degree=4)

    def residual(self, u: Any, v: Any, c: fx.Context) -> ufl.Form:
        (velocity, pressure), (w, q) = u, v
        mass = (pressure * ufl.div(w) + q * ufl.div(velocity)) * c.dx(degree=4)
        return self.friction(velocity, w, c) - mass

    def response(self, u: Any, c: fx.Context) -> ufl.Form:
        return 0.5 * self.friction(u[0], u[0], c)


def opening(x: float, middle: float, width: float, peak: float) -> fx.Support:
    def parabola(points: np.ndarray) -> np.ndarray:
        return peak * (1 - (2 * (points[1] - middle) / width) ** 2)

    where = {"x": x, "y": (middle - width / 2, middle + width / 2)}
    return fx.Support(where, fix=["x"], value=parabola)


parser = fx.command_line(__doc__, nelx=48, nely=48, iterations=100)
parser.add_argument("--diffuser", action="store_true", help="one inlet, and a narrow outlet")
args = parser.parse_args()

walls = fx.Support([{axis: end} for axis in "xy" for end in (0, 1)])
level = fx.Support({"x": 0, "y": 0}, field="pressure")
if args.diffuser:
    openings, volume, blockages = [opening(0, 1 / 2, 1, 1), opening(1, 1 / 2, 1 / 3, 3)], 1 / 2, []
else:
    openings, volume = [opening(x, y, 1 / 6, 1) for x in (0, 1) for y in (1 / 4, 3 / 4)], 1 / 3
    blockages = [fx.Damage(size=1 / 4, within={"x": (1 / 4, 3 / 4)})]

problem = fx.Problem(
    name="stokes",
    mesh=fx.Box((args.nelx, args.nely), size=(1, 1)),
    physics=Stokes() if args.diffuser else Stokes(wall=100_000),  # or a blockage would leak
    supports=[walls, *openings, level],
    uncertainties=blockages,
    objective=fx.PNorm(4),  # between the mean and the worst
    design=fx.Design(volume_fraction=volume, filter_radius=1.5 / args.nelx),
)
fx.main(problem, args)
