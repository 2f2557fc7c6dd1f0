"""A cantilever that comes out thinner in some places and thicker in others."""

import fx_stochtop as fx

problem = fx.Problem(
    name="etching_field",
    mesh=fx.Box((120, 40)),
    supports=[fx.Support({"x": 0})],
    loads=[fx.Load({"x": 120, "y": (18, 22)}, force=(0, -1))],
    uncertainties=[fx.Etching(range=(-0.25, 0.25), correlation_length=15)],
    design=fx.Design(volume_fraction=0.35, filter_radius=4),
    method=fx.Method(iterations=200),
)
fx.main(problem, fx.command_line(__doc__).parse_args())
