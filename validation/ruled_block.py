"""A small cantilever under each rule that has a direction, for the pictures of docs/making.md."""

import fx_stochtop as fx

RULES = {
    "free": {},
    "mill": {"mill": ["+z", "-z"], "min_gap": 4},
    "extrude": {"extrude": "y"},
    "draw": {"draw": "+z"},
    "overhang": {"overhang": "+z"},
}

if __name__ == "__main__":
    parser = fx.command_line(__doc__)
    parser.add_argument("rule", choices=RULES)
    args = parser.parse_args()
    problem = fx.Problem(
        mesh=fx.Box((40, 16, 16)),
        supports=[fx.Support({"x": 0})],
        loads=[fx.Load({"x": (37, 40), "y": (6, 10), "z": 0}, (0, 0, -1))],
        uncertainties=[fx.LoadCone(30)],
        design=fx.Design(volume_fraction=0.3, min_thickness=2, **RULES[args.rule]),
        method=fx.Method(iterations=200),
    )
    fx.main(problem, args)
