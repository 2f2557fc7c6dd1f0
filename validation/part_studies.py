"""Real parts, from a STEP file to CalculiX."""

import shutil
from pathlib import Path

import numpy as np

from fx_stochtop.part.smooth import smooth_solid
from fx_stochtop.storage.results import load_design
from fx_stochtop.storage.summary import read_summary
from fx_stochtop.views.export.files import export

from . import calculix
from .paper_studies import Study
from .report import PICTURES, Table
from .runs import Run

GE_FILE = Path("results/ge_bracket.step")  # not ours to distribute
ALUMINIUM, TITANIUM = 2.7e-3, 4.43e-3  # g/mm³
COLUMNS = (
    *("Limit", "Mass, g", "Stress", "Cut at 0.5", "CalculiX", "At its integration points"),
    *("Minutes on 2 ranks", "Command in `demos/`"),
)


def flagship() -> Study:
    yield [run := Run("engine-bracket", "engine_bracket.toml", ranks=2)]

    table = Table(columns=COLUMNS)
    add_part(table, run, ALUMINIUM)
    breaches = read_summary(run.folder)["breaches"]
    cells, solid = breaches["cells"], breaches["solid_cells"]
    table.checks[f"{cells} of {solid:,} solid cells overhang, at most 0.2 %"] = (
        cells <= 0.002 * solid
    )
    table.checks["it takes at most 15 minutes"] = run.seconds() <= 15 * 60
    for name, picture in {"design": "engine-bracket", "setup": "engine-bracket-setup"}.items():
        shutil.copy(run.folder / f"{name}.png", PICTURES / f"{picture}.png")
    yield table


def ge() -> Study:
    command = f"../validation/ge_bracket.py {GE_FILE} --limit "
    stated, lower = (Run(f"ge-{limit}", f"{command}{limit}", ranks=2) for limit in (903, 750))
    yield [stated, lower]

    table = Table(columns=COLUMNS)
    for run in (stated, lower):
        mass, stress = add_part(table, run, TITANIUM)
        table.checks[f"{run.name}: at most 400 g, in 45 minutes"] = (
            mass <= 400 and run.seconds() <= 45 * 60
        )
    table.checks["with the lower limit, CalculiX finds the cut design below 903"] = stress <= 903
    shutil.copy(lower.folder / "design.png", PICTURES / "ge-bracket.png")
    yield table


def add_part(table: Table, run: Run, density: float) -> tuple[float, float]:
    """Returns the smooth solid's mass, and the stress that CalculiX finds."""
    (verdict,) = run.load().statistics.constraints
    solid = smooth_solid(load_design(run.folder))
    export(run.folder, deck := run.folder / "part.inp")
    mean, peak = np.vstack([stresses for _, stresses in calculix.solve(deck)]).max(axis=0)[1:]
    mass = density * solid.pieces.sum()
    figures = (f"{value:,.1f}" for value in (mass, verdict.value, verdict.cut.value, mean, peak))
    table.rows.append(
        [f"{verdict.limit:g}", *figures, f"{run.seconds() / 60:.1f}", f"`{run.command}`"]
    )
    table.checks[
        f"{run.name}: within its limit, in one piece with the design's volume to 1 %, and CalculiX "
        "gives the cut design's stress to 1e-4"
    ] = (
        verdict.met
        and len(solid.pieces) == 1
        and abs(solid.excess) <= 0.01
        and abs(mean / verdict.cut.value - 1) <= 1e-4
    )
    return mass, mean
