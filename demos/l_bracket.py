"""The lightest L-bracket whose stress stays within a limit in every scenario."""

from pathlib import Path

import fx_stochtop as fx

UNCERTAINTIES = {
    "direction": fx.LoadDirection(range=(-30, 30), points=21),
    "etching": fx.Etching(range=(-0.1, 0.1)),
    "damage": fx.Damage(size=0.1, within={"x": (0, 0.9)}, step=0.05),
}

parser = fx.command_line(__doc__)
parser.add_argument("--uncertainty", choices=UNCERTAINTIES, default="direction")
parser.add_argument("--limit", type=float, help="on the stress (default: 70; under damage 300)")
args = parser.parse_args()

limit = args.limit or (300 if args.uncertainty == "damage" else 70)
radius = 0.04 if args.uncertainty == "etching" else 0.03

problem = fx.Problem(
    name="l_bracket",
    mesh=fx.MeshFile(Path(__file__).parents[1] / "meshes" / "l_bracket.msh"),
    supports=[fx.Support({"y": 1})],
    loads=[fx.Load({"x": 1, "y": (0.35, 0.4)}, force=(0, -1))],
    uncertainties=[UNCERTAINTIES[args.uncertainty]],
    design=fx.Design(filter_radius=radius),
    objective=fx.Mean(response="volume"),
    constraints=[fx.Constraint("stress", at_most=limit)],
    part=fx.Part(),
)
fx.main(problem, args)
