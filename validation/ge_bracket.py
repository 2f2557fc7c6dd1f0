"""The lightest GE jet engine bracket, in Ti-6Al-4V. Units are mm, N and MPa."""

import fx_stochtop as fx

parser = fx.command_line(__doc__)
parser.add_argument("file", help="the design space, as a STEP file")
parser.add_argument("--cell-size", type=float, default=2, help="that of the voxels, in mm")
args = parser.parse_args()


def bolts(radius: float) -> list[dict]:
    places = [(0, 0), (0, -38.11), (-148.06, 18.46), (-148.06, -33.61)]
    return [{"cylinder": {"start": (*at, -1), "end": (*at, 8), "radius": radius}} for at in places]


def pin(radius: float) -> dict:
    ends = {"start": (-93, -56.85, 44.65), "end": (-55, -56.85, 44.65)}
    return {"cylinder": {**ends, "radius": radius}}


problem = fx.Problem(
    name="GE bracket",
    mesh=fx.MeshFile(args.file, cell_size=args.cell_size),
    physics=fx.Elasticity(young=113_800, poisson=0.342),
    supports=[fx.Support(bolts(7.5))],
    loads=[
        fx.Load(pin(11.5), force=(0, 0, 35_586), case="vertical"),
        fx.Load(pin(11.5), force=(0, -37_810, 0), case="horizontal"),
        fx.Load(pin(11.5), force=(0, -28_276.1, 31_403.8), case="diagonal"),
        fx.Load(pin(11.5), moment=(0, 0, 564_924), case="torsion"),
    ],
    uncertainties=[fx.LoadDirection(range=(-10, 10), points=11)],
    passive=[fx.Passive([*bolts(9), pin(13)], 1)],
    design=fx.Design(filter_radius=4),
    objective=fx.Mean(response="volume"),
    constraints=[fx.Constraint("stress", at_most=903)],
    part=fx.Part(cell_size=4, clearance=4),
)
fx.main(problem, args)
