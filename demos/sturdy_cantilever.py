"""A cantilever to be cut from a plate, with walls of at least 6 mm and gaps for an 8 mm cutter."""

import fx_stochtop as fx

parser = fx.command_line(__doc__)
parser.add_argument("--thickness", type=float, default=6, help="of the thinnest wall; 0 for any")
parser.add_argument("--gap", type=float, default=8, help="the narrowest; 0 for any")
args = parser.parse_args()

problem = fx.Problem(
    name="sturdy-cantilever",
    mesh=fx.Box((150, 60)),
    physics=fx.Elasticity(young=70_000, thickness=10),
    supports=[fx.Support({"x": 0})],
    loads=[fx.Load({"x": 150, "y": (27, 33)}, (0, -1000))],
    uncertainties=[fx.LoadDirection(range=(-30, 30))],
    design=fx.Design(
        volume_fraction=0.4, min_thickness=args.thickness or None, min_gap=args.gap or None
    ),
    part=fx.Part(),
)
fx.main(problem, args)
