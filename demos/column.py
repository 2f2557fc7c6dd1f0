"""The lightest column that does not buckle, although its load may lean by 10° either way."""

import fx_stochtop as fx

parser = fx.command_line(__doc__, nelx=120, nely=40)
parser.add_argument("--factor", type=float, default=3, help="the least buckling factor")
args = parser.parse_args()

# A plastic, in mm and N
problem = fx.Problem(
    name="column",
    mesh=fx.Box((args.nelx, args.nely), size=(120, 40)),
    physics=fx.Elasticity(young=2000),
    supports=[fx.Support({"x": 0})],
    loads=[fx.Load({"x": 120, "y": (18, 22)}, force=(-50, 0))],
    uncertainties=[fx.LoadDirection(range=(-10, 10))],
    objective=fx.Mean(response="volume"),
    constraints=[fx.Constraint("buckling", at_least=args.factor)],
)
fx.main(problem, args)
