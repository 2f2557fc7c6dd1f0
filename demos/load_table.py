"""The lightest suspension arm that withstands a whole load history.

The history is generated, and not measured: a car that brakes and corners on a rough road.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

import fx_stochtop as fx

parser = fx.command_line(__doc__)
parser.add_argument("--rows", type=int, default=20_000, help="of the generated history")
parser.add_argument("--data", help="your own table, with the columns wheel.x, wheel.y and link.x")
args = parser.parse_args()

noise = gaussian_filter1d(np.random.default_rng(0).normal(size=(3, args.rows)), 10)
braking, cornering, road = noise / noise.std(axis=1, keepdims=True)
history = np.column_stack(
    [
        1500 * cornering + 200 * road,
        -600 * np.maximum(0, braking) + 100 * road,
        -900 * cornering,  # the link pulls against the wheel
    ]
)

problem = fx.Problem(
    name="load_table",
    mesh=fx.Box((100, 50), size=(300, 150)),
    physics=fx.Elasticity(young=70_000, poisson=0.33, thickness=8),
    supports=[fx.Support({"x": 0, "y": span}) for span in ((0, 30), (120, 150))],
    loads=[
        fx.Load({"x": 300, "y": (60, 90)}, force=(0, -500), name="wheel"),
        fx.Load({"x": (135, 165), "y": 150}, force=(-500, 0), name="link"),
    ],
    passive=[
        fx.Passive({"x": (294, 300), "y": (57, 93)}, density=1),
        fx.Passive({"x": (132, 168), "y": (144, 150)}, density=1),
    ],
    uncertainties=[fx.LoadTable(args.data or history, ["wheel.x", "wheel.y", "link.x"])],
    design=fx.Design(filter_radius=8),
    objective=fx.Mean(response="volume"),
    constraints=[fx.Constraint("stress", at_most=45)],
    part=fx.Part(),
)
fx.main(problem, args)
