"""The lightest beam under a machine whose first frequency stays high, wherever a hole appears."""

import fx_stochtop as fx

parser = fx.command_line(__doc__, nelx=96, nely=24)
args = parser.parse_args()

# Aluminium, in mm, N, tonnes and seconds
problem = fx.Problem(
    name="ringing_beam",
    mesh=fx.Box((args.nelx, args.nely), size=(480, 120)),
    physics=fx.Elasticity(young=70_000, mass_density=2.7e-9, thickness=10),
    supports=[fx.Support({"x": 0}), fx.Support({"x": 480})],
    masses=[fx.Mass({"x": (220, 260), "y": 120}, mass=0.005)],
    uncertainties=[fx.Damage(size=30, within={"y": (0, 105)}, step=10)],
    symmetry=fx.Symmetry("x"),
    objective=fx.Mean(response="volume"),
    constraints=[fx.Constraint("natural-frequency", at_least=400)],
)
fx.main(problem, args)
