"""A deck under a point load whose position is known only from observations."""

from pathlib import Path

import numpy as np

import fx_stochtop as fx

parser = fx.command_line(__doc__, preset="paper", nelx=360, nely=90)
parser.add_argument(
    "--sampling",
    choices=["distribution", "uniform", "all"],
    help="draw from the data, draw evenly from the observed positions, or solve them all each time",
)
parser.add_argument("--data", help="observed x: .csv, .npy or .mat (default: the paper's counts)")
args = parser.parse_args()

width, height = args.nelx, args.nely
paper = args.preset == "paper"
counts = np.loadtxt(Path(__file__).parent / "data" / "load_counts.csv", delimiter=",", skiprows=1)
observations = args.data or counts * [width / 360, 1]

problem = fx.Problem(
    name="load_position",
    mesh=fx.Box((width, height)),
    supports=[fx.Support({"x": end, "y": (0, height // 2 + 1)}) for end in (0, width)],
    passive=[fx.Passive({"y": (height - 1, height)}, density=1)],
    uncertainties=[fx.LoadPosition({"y": height}, force=(0, -1), data=observations)],
    design=fx.Design(
        volume_fraction=0.4,
        filter_radius=max(1.6, 6.4 * height / 90),
        beta=fx.Steps(start=2, step=1, every=75, stop=16) if paper else None,
    ),
    method=fx.Method(sampling=args.sampling, distance_scale=5 if paper else 1),
)
fx.main(problem, args)
