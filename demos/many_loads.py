"""A bridge under many loads, each of which turns on its own."""

import fx_stochtop as fx

parser = fx.command_line(__doc__, iterations=150)
parser.add_argument("--loads", type=int, default=12, help="how many")
parser.add_argument("--hole", action="store_true", help="also a hole at a random place")
args = parser.parse_args()

places = [round(120 * (number + 0.5) / args.loads) for number in range(args.loads)]
loads = [fx.Load({"x": x, "y": 30}, force=(0, -1), name=f"at {x}") for x in places]
turns = [fx.LoadDirection(range=(-60, 60), points=21, load=load.name) for load in loads]
hole = fx.Damage(size=8, within={"x": (10, 110), "y": (0, 26)})

problem = fx.Problem(
    name="many_loads",
    mesh=fx.Box((120, 30)),
    supports=[fx.Support({"x": end, "y": 0}) for end in (0, 120)],
    loads=loads,
    uncertainties=turns + [hole] * args.hole,
    design=fx.Design(volume_fraction=0.3, filter_radius=2.5),
)
fx.main(problem, args)
