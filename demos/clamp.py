"""A beam clamped at both ends, which must carry its load wherever a square hole appears."""

import fx_stochtop as fx

parser = fx.command_line(__doc__, preset="paper", nelx=180, nely=45)
parser.add_argument(
    "--symmetric",
    nargs="?",
    const="both",
    choices=["both", "gradient", "distance"],
    help="use the mirror symmetry: in the gradient, in the distance of samples, or in both",
)
args = parser.parse_args()

width, height = args.nelx, args.nely
hole = max(1, round(20 * height / 45))
spared = max(1, round(5 * height / 45))  # the rows under the load

symmetry = None
if args.symmetric:
    symmetry = fx.Symmetry(
        "x", gradient=args.symmetric != "distance", distance=args.symmetric != "gradient"
    )

problem = fx.Problem(
    name="clamp",
    mesh=fx.Box((width, height)),
    physics=fx.Elasticity(young=1, poisson=0.3),
    supports=[fx.Support({"x": 0}), fx.Support({"x": width})],
    loads=[fx.Load({"y": height}, force=(0, -width / (width + 1)))],
    uncertainties=[fx.Damage(size=hole, within={"y": (0, height - spared)})],
    design=fx.Design(volume_fraction=0.4, filter_radius=3.2),
    symmetry=symmetry,
)
fx.main(problem, args)
