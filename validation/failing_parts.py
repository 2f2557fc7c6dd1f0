"""The two mounted parts with a further way to fail, and a small part with both kinds of modes."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

import fx_stochtop as fx

DEMOS = Path(__file__).parents[1] / "demos"


def satellite() -> fx.Problem:
    """150 Hz take the place of the displacement. The instrument is a cube of 120 mm."""
    problem = fx.read_problem(DEMOS / "satellite_bracket.toml")
    limits = [problem.constraints[0], fx.Constraint("natural-frequency", at_least=150)]
    masses = [replace(problem.masses[0], inertia=[7.2] * 3)]
    return replace(problem, masses=masses, constraints=limits)


def rocker() -> fx.Problem:
    """A made-up lap takes the place of its uncertainties, and is driven 10,000 times."""
    noise = gaussian_filter1d(np.random.default_rng(0).normal(size=(10_000, 4)), 1.5, axis=0)
    noise /= noise.std(axis=0)
    sizes = np.clip(0.33 + 0.2 * noise[:, 3:], -0.33, 1)
    lap = (
        sizes * ([-2000, 8000, 0] + 250 * noise[:, :3] * [1, 0, 1]),
        [f"pushrod.{a}" for a in "xyz"],
    )
    life = fx.Fatigue(lap[0], columns=lap[1], strength=50, cycles=1e7, repeats=1e4, ultimate=570)
    problem = fx.read_problem(DEMOS / "rocker.toml")
    limits = [*problem.constraints, fx.Constraint(life, at_most=1)]
    return replace(problem, uncertainties=[fx.LoadTable(*lap)], constraints=limits)


def post() -> fx.Problem:
    """The lightest of a plastic, under a mass."""
    top = {"x": (8, 16), "y": (8, 16), "z": 72}
    return fx.Problem(
        mesh=fx.Box((12, 12, 36), (24, 24, 72)),
        physics=fx.Elasticity(young=2000, mass_density=1.2e-9),
        supports=[fx.Support({"z": 0})],
        masses=[fx.Mass(top, 1e-4)],
        loads=[fx.Load(top, (40, 0, -400))],
        design=fx.Design(filter_radius=4),
        objective=fx.Mean(response="mass"),
        constraints=[
            fx.Constraint("natural-frequency", at_least=150),
            fx.Constraint("buckling", at_least=6),
        ],
        method=fx.Method(iterations=80),
        part=fx.Part(),
    )


PARTS = {part.__name__: part for part in (satellite, rocker, post)}
parser = fx.command_line(__doc__)
parser.add_argument("which", choices=PARTS)
args = parser.parse_args()
fx.main(PARTS[args.which](), args)
