"""The lightest clamped beam that stays stiff enough, wherever a square hole appears."""

import fx_stochtop as fx

LIMITS = {
    "quantile": fx.Constraint("compliance", at_most=13, risk=fx.Quantile(0.95)),
    "mean": fx.Constraint("compliance", at_most=9.34, risk="mean"),  # the paper's, at volume 0.4
}

parser = fx.command_line(__doc__, nelx=180, nely=45)
parser.add_argument(
    "--risk",
    choices=LIMITS,
    default="quantile",
    help="a compliance of at most 13 for 95 %% of the holes, or of at most 9.34 in the mean",
)
args = parser.parse_args()

problem = fx.Problem(
    name="lightest_clamp",
    mesh=fx.Box((args.nelx, args.nely), size=(180, 45)),
    supports=[fx.Support({"x": 0}), fx.Support({"x": 180})],
    loads=[fx.Load({"y": 45}, force=(0, -180 / 181))],
    uncertainties=[fx.Damage(size=20, within={"y": (0, 40)})],
    symmetry=fx.Symmetry("x"),
    objective=fx.Mean(response="volume"),
    constraints=[LIMITS[args.risk]],
)
fx.main(problem, args)
