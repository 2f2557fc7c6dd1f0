"""A heat sink that must carry the heat of a hot spot to its cold end, wherever the spot appears."""

import fx_stochtop as fx

args = fx.command_line(__doc__, nelx=120, nely=120).parse_args()

problem = fx.Problem(
    name="heat",
    mesh=fx.Box((args.nelx, args.nely), size=(1, 1)),
    physics=fx.Heat(conductivity=1),
    supports=[fx.Support({"x": (0.4, 0.6), "y": 0})],
    uncertainties=[fx.LoadPosition({"x": (0.1, 0.9), "y": (0.3, 0.9)}, force=1, radius=0.08)],
    design=fx.Design(volume_fraction=0.3, filter_radius=2.5 / args.nelx),
    symmetry=fx.Symmetry("x"),
)
fx.main(problem, args)
