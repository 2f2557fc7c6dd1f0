"""Vibration, buckling and fatigue."""

import re
from dataclasses import replace

import numpy as np

import fx_stochtop as fx
from fx_stochtop.views.export.files import export

from . import calculix
from .paper_studies import Study
from .plane_modes import Plane
from .report import Table, as_picture, draw_designs
from .runs import Run

ANGLES = np.radians(np.linspace(-10, 10, 41))


def du_olhoff() -> Study:
    yield []

    problem = fx.Problem(
        mesh=fx.Box((80, 10), (8, 1)),
        physics=fx.Elasticity(young=1e7, mass_density=1),
        supports=[fx.Support({"x": x, "y": 0.5}) for x in (0, 8)],
        design=fx.Design(volume_fraction=0.5, filter_radius=0.15),
        objective=fx.Mean(response="natural-frequency"),
    )
    designs = np.full(800, 0.5), fx.optimize(problem)
    first, last = (2 * np.pi * fx.evaluate(design, problem).mean for design in designs)
    rows = [["At the start", "", f"{first:.2f}"], ["Optimized", "174.7", f"{last:.1f}"]]
    checks = {
        "68.62 at the start, and at least 164 optimized": round(first, 2) == 68.62 and last >= 164
    }
    yield Table(rows, checks, ("ω", "Du and Olhoff", "Here"))


def column() -> Study:
    runs = {f"A factor of {n}": Run(f"column-{n}", f"column.py --factor {n}") for n in (3, 6)}
    yield [*runs.values()]

    columns = ("Limit", "Volume", "Value", "Cut at 0.5", "The same by the second solver, 41 angles")
    table, gaps = Table(columns=(*columns, "Command in `demos/`")), []
    for run in runs.values():
        result = run.load()
        verdict, plane = result.statistics.constraints[0], Plane(_cut(result), [0])
        shares = np.zeros((*plane.shape[:2], 1))
        shares[18:23, -1, 0] = np.array([1, 2, 2, 2, 1]) / 8 * 50 / 2000
        found = [plane.buckling(-shares * [np.cos(angle), np.sin(angle)]) for angle in ANGLES]
        gaps.append(min(found) / verdict.limit - 1)
        values = (f"{value:.3f}" for value in (result.volume, verdict.value, verdict.cut.value))
        spread = f"{min(found):.3f} to {max(found):.3f}"
        table.rows.append([f"{verdict.limit:g}", *values, spread, f"`{run.command}`"])
    table.checks["cut, it is in no direction more than 7 % under its limit"] = min(gaps) >= -0.07
    table.checks["in its worst direction it is at most 7 % over"] = max(gaps) <= 0.07
    draw_designs("columns", runs, 2)
    yield table


def ringing() -> Study:
    runs = {
        "For any hole": Run("ringing", "ringing_beam.py --seed 201"),
        "For none": Run("ringing-nominal", "ringing_beam.py --deterministic"),
    }
    yield [*runs.values()]

    columns = ("Designed", "Volume", "Intact", "Worst hole", "Cut at 0.5, by the second solver")
    table, met = Table(columns=(*columns, "Command in `demos/`")), []
    for name, run in runs.items():
        result = run.load()
        intact = fx.evaluate(result, replace(result.problem, uncertainties=[])).constraints[0].value
        worst = result.statistics.constraints[0].over_all
        worst = worst or fx.evaluate(result, samples="all").constraints[0].value
        met.append(worst >= 400)
        values = intact, worst, _under_holes(_cut(result))
        figures = f"{result.volume:.3f}", *(f"{value:.1f}" for value in values)
        table.rows.append([name, *figures, f"`{run.command}`"])
    table.checks["400 Hz are met over all holes, where the nominal design fails"] = met == [
        True,
        False,
    ]
    draw_designs("ringing-beams", runs, 2)
    yield table


def post() -> Study:
    yield [run := Run("post", "../validation/failing_parts.py post")]

    part = run.load().part
    said = export(run.folder, deck := run.folder / "part.inp")
    calculix.solve(deck)
    ours = map(float, re.findall(r"(?:frequency|buckling) (\d[\d.]+)", said))
    table, gaps = Table(columns=("Response", "Limit", "Ours", "CalculiX")), []
    for verdict, own, (theirs, *_) in zip(
        part.constraints, ours, calculix.modes(deck), strict=True
    ):
        table.rows.append([verdict.response, f"{verdict.limit:g}", f"{own:.5g}", f"{theirs:.5g}"])
        gaps.append(abs(theirs / own - 1))
    table.checks["the part is met, and CalculiX agrees within 1 %"] = part.met and max(gaps) <= 0.01
    yield table


def failing_parts() -> Study:
    script = "../validation/failing_parts.py"
    runs = {name: Run(f"failing-{name}", f"{script} {name}", 2) for name in ("satellite", "rocker")}
    yield [*runs.values()]

    columns = ("Part", "Grams", "Response", "Limit", "Value", "Finer", "Lowest buckling factor")
    table, parts = Table(columns=(*columns, "Minutes on 2 ranks")), []
    for name, run in runs.items():
        parts.append(part := run.load().part)
        verdict, facts = part.constraints[-1], [name.capitalize(), f"{1e6 * part.mass:.1f}"]
        values = verdict.limit, verdict.value, verdict.finer, part.modes[0].value
        figures = (f"{value:.4g}" for value in values)
        table.rows.append([*facts, verdict.response, *figures, f"{run.seconds() / 60:.1f}"])
    table.checks["each meets all its limits"] = all(part.met for part in parts)
    table.checks["each takes at most 40 minutes"] = all(r.seconds() <= 2400 for r in runs.values())
    yield table


def _cut(result: fx.Result) -> np.ndarray:
    return as_picture(result, result.density) >= 0.5


def _under_holes(solid: np.ndarray) -> float:
    """The beam's lowest frequency, over every place of a hole of 6 cells of 5 mm."""
    masses, lowest = np.zeros((25, 97, 2)), np.inf
    masses[-1, 44:53] = np.array([1, *[2] * 7, 1])[:, None] / 16 * 0.005 / (2.7e-9 * 5 * 5 * 10)
    for row, column in np.ndindex(16, 46):  # the other half is its mirror image
        holed = solid.copy()
        holed[row : row + 6, column : column + 6] = False
        lowest = min(lowest, Plane(holed, [0, -1]).frequency(masses))
    return float(lowest * np.sqrt(70_000 / 2.7e-9) / 5)
