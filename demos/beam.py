"""A cantilever with a random hole. The few holes next to the wall decide its mean."""

import numpy as np

import fx_stochtop as fx

parser = fx.command_line(__doc__, preset="paper", nelx=180, nely=60)
parser.add_argument(
    "--sampling",
    choices=["uniform", "oversample", "grid"],
    help="uniform draws, extra draws at the edges, or 60 fixed holes in place of the distribution",
)
args = parser.parse_args()

width, height = args.nelx, args.nely
hole = max(1, round(22 * height / 60))
reach = width - max(1, round(10 * height / 60))  # holes spare the columns next to the load

damage = fx.Damage(size=hole, within={"x": (0, reach)})
if args.sampling == "grid":
    # 9 × 4 holes from corner to corner, and 8 × 3 midway between them
    xs, ys = np.linspace(0, reach - hole, 17), np.linspace(0, height - hole, 7)
    corners = [(x, y) for layer in (0, 1) for x in xs[layer::2] for y in ys[layer::2]]
    damage = fx.Damage(size=hole, data=np.round(corners))

samplers = {"uniform": "distribution", "oversample": fx.Oversample(every={"x": 15, "y": 10})}
problem = fx.Problem(
    name="beam",
    mesh=fx.Box((width, height)),
    supports=[fx.Support({"x": 0})],
    loads=[fx.Load({"x": width, "y": (height // 2, height - height // 2)}, force=(0, -1))],
    uncertainties=[damage],
    design=fx.Design(volume_fraction=0.4, filter_radius=3.2),
    symmetry=fx.Symmetry("y"),
    method=fx.Method(
        sampling=samplers.get(args.sampling),
        move=0.0025 if args.preset == "paper" else None,
        # The grid's holes are separate cases: a neighbour's sample should not stand in for one.
        distance_scale=10 if args.sampling == "grid" else 1,
    ),
)
fx.main(problem, args)
