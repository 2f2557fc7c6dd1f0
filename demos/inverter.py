"""A force inverter: pushed to the right, its output moves left, however the edges are etched.

This is the upper half. The worst case of the output's displacement is made as low as it gets.
"""

import fx_stochtop as fx

args = fx.command_line(__doc__, nelx=120, nely=60).parse_args()

INPUT, OUTPUT = {"x": 0, "y": (0, 2)}, {"x": 120, "y": (0, 2)}

problem = fx.Problem(
    name="inverter",
    mesh=fx.Box((args.nelx, args.nely), size=(120, 60)),
    supports=[fx.Support({"y": 0}, fix=["y"]), fx.Support({"x": 0, "y": (56, 60)})],
    springs=[fx.Spring(INPUT, stiffness=(1, 0)), fx.Spring(OUTPUT, stiffness=(0.001, 0))],
    loads=[fx.Load(INPUT, force=(1, 0))],
    uncertainties=[fx.Etching(range=(-0.2, 0.2))],
    design=fx.Design(volume_fraction=0.3, filter_radius=5),
    objective=fx.Worst(response=fx.Displacement(OUTPUT, direction=(1, 0))),
)
fx.main(problem, args)
