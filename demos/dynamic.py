"""Half an MBB beam, shaken at a random frequency. Its report shows its frequency response."""

import fx_stochtop as fx

parser = fx.command_line(__doc__, preset="paper", nelx=180, nely=60)
parser.add_argument("--static", action="store_true", help="optimize for frequency 0 alone")
parser.add_argument(
    "--rayleigh",
    type=float,
    nargs=2,
    metavar=("ALPHA", "BETA"),
    help="the damping matrix ALPHA M + BETA K, in place of a loss factor of 0.1",
)
args = parser.parse_args()

width, height = args.nelx, args.nely
damping = {"rayleigh": args.rayleigh} if args.rayleigh else {"loss_factor": 0.1}

problem = fx.Problem(
    name="dynamic",
    mesh=fx.Box((width, height)),
    physics=fx.Harmonic(mass_density=1 / (width * height), **damping),
    supports=[fx.Support({"x": 0}, fix=["x"]), fx.Support({"x": width, "y": 0}, fix=["y"])],
    loads=[fx.Load({"x": (0, width / 30), "y": height}, force=(0, -1))],
    uncertainties=[fx.Frequency(range=(0, 0.2), points=3000, nominal=0)],
    design=fx.Design(volume_fraction=0.4, filter_radius=3.2),
    method=fx.Method(batch=4 if args.preset == "paper" else None, deterministic=args.static),
)
fx.main(problem, args)
