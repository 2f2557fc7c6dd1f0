"""A solid cantilever that must survive the loss of a cube of material."""

import fx_stochtop as fx

parser = fx.command_line(__doc__, nelx=64, nely=32)
parser.add_argument("--nelz", type=int, default=32, help="cells along z, which points up")
args = parser.parse_args()

length, width, height = args.nelx, args.nely, args.nelz
cube = max(1, 3 * min(width, height) // 8)
step = max(1, (min(width, height) - cube) / 2)  # three overlapping holes across

problem = fx.Problem(
    name="cantilever_3d",
    mesh=fx.Box((length, width, height)),
    supports=[fx.Support({"x": 0})],
    loads=[fx.Load({"x": length, "z": (height // 2 - 1, height // 2 + 1)}, force=(0, 0, -1))],
    uncertainties=[fx.Damage(size=cube, within={"x": (0, length - 2)}, step=step)],
    design=fx.Design(volume_fraction=0.15, filter_radius=2.2),
    symmetry=fx.Symmetry("y"),
)
fx.main(problem, args)
