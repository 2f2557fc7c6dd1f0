"""What modes and fatigue add to an iteration."""

from collections import deque
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.ndimage import gaussian_filter1d

import fx_stochtop as fx
from fx_stochtop.analysis.plan import make_plan
from fx_stochtop.loop.state import initial_state
from fx_stochtop.optimize import iterate

# isort: split
from mpi4py import MPI

from .tools import Rows

ITERATIONS, ROWS = 14, 100_000


def modes() -> Rows:
    """A cantilever under a slanted load, with a limit on its compliance or on six modes."""
    for cells in ((240, 80), (64, 32, 32)):
        force = (-1, -0.3, 0)[: len(cells)]
        plain = fx.Problem(
            mesh=fx.Box(cells),
            physics=fx.Elasticity(mass_density=1),
            supports=[fx.Support({"x": 0})],
            loads=[fx.Load({"x": cells[0], "y": (12, 20)}, force)],
            design=fx.Design(volume_fraction=0.3),
            method=fx.Method(iterations=200),
        )
        problems = {
            name: replace(plain, objective=fx.Mean(response=name))
            for name in ("natural-frequency", "buckling")
        }
        times = _iterations({"": plain, **problems})
        for name in problems:
            what = f"{name}, on {' × '.join(map(str, cells))} cells"
            yield f"{what}: an iteration, against a plain one", f"{times[name] / times['']:.1f} ×"


def fatigue() -> Rows:
    """The lightest cantilever of 30,720 voxels, under three loads at its end."""
    noise, columns = np.random.default_rng(0).normal(size=(ROWS, 3)), ["end.x", "end.y", "end.z"]
    plain = fx.Problem(
        mesh=fx.Box((64, 20, 24)),
        supports=[fx.Support({"x": 0})],
        loads=[fx.Load({"x": 64, "y": (6, 14), "z": (8, 16)}, (0, 0, -1), name="end")],
        objective=fx.Mean(response="volume"),
        constraints=[fx.Constraint("stress", at_most=0.1)],
        method=fx.Method(iterations=200),
    )
    problems = {}
    for what, rows in (("smooth", gaussian_filter1d(noise, 2, axis=0)), ("white", noise)):
        response = fx.Fatigue(0.3 * rows / rows.std(), columns=columns, strength=0.03)
        problems[what] = replace(plain, constraints=[fx.Constraint(response, at_most=1)])
    times = _iterations({"": plain, **problems})
    for what in problems:
        ratio = f"{times[what] / times['']:.1f} ×"
        yield f"Fatigue, {ROWS:,} rows of {what} noise: an iteration, against a stress limit", ratio


def _iterations(problems: dict[str, fx.Problem]) -> dict[str, float]:
    """The seconds of the first few but one, in which the design changes most."""
    seconds = {}
    for name, problem in problems.items():
        plan = make_plan(problem, MPI.COMM_SELF, None)
        with plan.analysis:
            state = initial_state(plan)
            deque(islice(iterate(plan, state), ITERATIONS), 0)
        seconds[name] = state.history[-1]["seconds"] - state.history[0]["seconds"]
    return seconds
