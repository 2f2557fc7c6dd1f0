"""Your own PDE: keep a chip cool in a flow that comes from a random side.

A chip in the middle of a porous plate releases heat, which a flow carries off and the design
conducts to the cold rim. The operator is not symmetric, and the response is not a compliance.
"""

import ufl

import fx_stochtop as fx

CHIP = {"x": (0.4, 0.6), "y": (0.4, 0.6)}


class AdvectionDiffusion(fx.Physics):
    field = "temperature"
    contrast = 0.02  # the plate's conductivity, relative to the design's

    def bilinear(self, u: ufl.Argument, v: ufl.Argument, c: fx.Context) -> ufl.Form:
        angle = c.parameter("direction") * ufl.pi / 180
        flow = 0.5 * ufl.as_vector([ufl.cos(angle), ufl.sin(angle)])
        diffusion = c.simp * ufl.dot(ufl.grad(u), ufl.grad(v))
        return (diffusion + ufl.dot(flow, ufl.grad(u)) * v) * c.dx

    def linear(self, v: ufl.Argument, c: fx.Context) -> ufl.Form:
        return 100 * c.inside(CHIP) * v * c.dx

    def response(self, u: ufl.Coefficient, c: fx.Context) -> ufl.Form:
        """The mean square of the temperature above the rim's 20 degrees."""
        return (u - 20) ** 2 * c.dx


args = fx.command_line(__doc__, nelx=80, nely=80, iterations=150).parse_args()

problem = fx.Problem(
    name="custom_pde",
    mesh=fx.Box((args.nelx, args.nely), size=(1, 1)),
    physics=AdvectionDiffusion(),
    supports=[fx.Support({axis: end}, value=20) for axis in "xy" for end in (0, 1)],
    uncertainties=[fx.Parameter("direction", range=(-90, 90))],
    design=fx.Design(volume_fraction=0.15, filter_radius=2.5 / args.nelx),
)
fx.main(problem, args)
