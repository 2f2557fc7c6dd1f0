"""Finished parts. Each is judged again from its file, and by CalculiX on its own mesh."""

import shutil

import numpy as np

import fx_stochtop as fx
from fx_stochtop.views.export.files import export

from . import calculix
from .paper_studies import Study
from .report import PICTURES, Table
from .runs import GE_FILE, ROOT, Run

ALUMINIUM, TITANIUM = 2.7e-3, 4.43e-3  # g/mm³
STRESSES = ("Limit", "Value", "Finer", "Meshed anew from its file", "CalculiX, against ours")
AGAINST_CALCULIX = "Its displacements", "Its reactions"


def finished() -> Study:
    small = sorted((ROOT / "validation" / "small").glob("*.toml"))
    runs = {"L-bracket": (bracket := Run("part-l-bracket", "l_bracket.py"))}
    runs |= {
        file.stem.capitalize(): Run(f"part-{file.stem}", f"../validation/small/{file.name}")
        for file in small
    }
    yield [*runs.values()]

    table = Table(
        columns=(
            "Part",
            "Volume of the cells",
            "Of the part",
            *STRESSES,
            "Seconds",
            "Command in `demos/`",
        )
    )
    shares, holds = {}, []
    for name, run in runs.items():
        result = run.load()
        shares[name] = result.part.statistics.mean
        figures, held = judged(run, 0.05)
        volumes = f"{result.volume:.3f}", f"{shares[name]:.3f}"
        table.rows.append([name, *volumes, *figures, f"{run.seconds():.0f}", f"`{run.command}`"])
        holds.append(held)
    table.checks[HOLDS.format(5)] = all(holds)
    table.checks["the L-bracket has a volume of at most 0.32, in 5 minutes"] = (
        shares["L-bracket"] <= 0.32 and bracket.seconds() <= 300
    )
    shutil.copy(bracket.folder / "part.png", PICTURES / "l-bracket-part.png")
    yield table


def finished_clamp() -> Study:
    yield [run := Run("part-clamp", "clamp.py --preset adaptive --symmetric")]

    result = run.load()
    part = fx.finish(run.folder, quiet=True)
    table = Table(columns=("The clamp", "Volume", "Mean compliance", "Scenarios"))
    for name, volume, each in (
        ("On its cells", result.volume, result.statistics),
        ("As a part", part.volume / (180 * 45), part.statistics),
    ):
        table.rows.append([name, f"{volume:.4f}", f"{each.mean:.3f}", f"{each.scenarios:,}"])
    table.checks["the part is in one piece, and its mean at most 3 % above the cells'"] = (
        part.met and part.pieces == 1 and part.statistics.mean <= 1.03 * result.statistics.mean
    )
    yield table


def flagship() -> Study:
    yield [run := Run("engine-bracket", "engine_bracket.toml", ranks=2)]

    for name, picture in {"part": "engine-bracket", "setup": "engine-bracket-setup"}.items():
        shutil.copy(run.folder / f"{name}.png", PICTURES / f"{picture}.png")
    yield bracket_table(run, ALUMINIUM, 105, 25)


def mounted() -> Study:
    demos = {"Rocker": "rocker", "Satellite bracket": "satellite_bracket"}
    runs = {name: Run(demo.replace("_", "-"), f"{demo}.toml", 2) for name, demo in demos.items()}
    yield [*runs.values()]

    table = Table(columns=("Part", "Grams", *STRESSES, *AGAINST_CALCULIX, "Minutes on 2 ranks"))
    holds, gaps = [], []
    for name, run in runs.items():
        (figures, held), grams = judged(run, 0.1), 1e6 * run.load().part.mass
        holds.append(held)
        gaps.append(against_calculix(run))
        minutes, shares = f"{run.seconds() / 60:.1f}", (f"{gap:.0e}" for gap in gaps[-1])
        table.rows.append([name, f"{grams:.1f}", *figures, *shares, minutes])
        shutil.copy(run.folder / "part.png", PICTURES / f"{run.name}.png")
    table.checks[HOLDS.format(10)] = all(holds)
    table.checks["CalculiX finds our displacements and reactions within 1 %"] = np.max(gaps) <= 0.01
    table.checks["each takes at most 25 minutes"] = all(r.seconds() <= 1500 for r in runs.values())
    yield table


def against_calculix(run: Run) -> tuple[float, float]:
    """After `judged`: the largest nominal differences, against the largest values."""
    result, deck = run.load(), run.folder / "part.inp"
    theirs = calculix.printed(deck)["displacements", "NALL"][0]
    ours = result.part.fields.states["displacement"][theirs[:, 0].astype(int)]
    points, pairs = [point.name for point in result.problem.points], []
    for number, support in enumerate(result.problem.supports, 1):
        reaction, point = result.part.statistics.reactions[f"support {number}"], support.where.point
        own_set = f"SUPPORT{number}" if point is None else f"POINT{1 + points.index(point)}"
        found = calculix.resultants(deck, own_set, reaction.about)[0]
        pairs.append([found, reaction.nominal[0].force + reaction.nominal[0].moment])
    found, reactions = np.swapaxes(pairs, 0, 1) / np.repeat([1, result.part.cell_size], 3)
    return tuple(
        np.abs(a - b).max() / np.abs(b).max()
        for a, b in ((theirs[:, 1:], ours), (found, reactions))
    )


def ge() -> Study:
    yield [run := Run("ge", f"../validation/ge_bracket.py {GE_FILE}", ranks=2)]

    shutil.copy(run.folder / "part.png", PICTURES / "ge-bracket.png")
    yield bracket_table(run, TITANIUM, 250, 60)


def ge_fine() -> Study:
    yield [run := Run("ge-fine", f"../validation/ge_bracket.py {GE_FILE} --cell-size 1", ranks=2)]

    shutil.copy(run.folder / "part.png", PICTURES / "ge-bracket-fine.png")
    yield bracket_table(run, TITANIUM, 200, 120, cell_size=8)  # its own 4 mm would take over 22 GB


HOLDS = (
    "met, and in one piece. Meshed anew from its file, it is at most {} % over its limit, and "
    "CalculiX finds our peak stress within 3 %"
)


def bracket_table(
    run: Run, density: float, grams: float, minutes: float, cell_size: float | None = None
) -> Table:
    result, (figures, held) = run.load(), judged(run, 0.1, cell_size)
    mass = density * result.part.volume
    masses = f"{mass * result.volume / result.part.statistics.mean:.1f}", f"{mass:.1f}"
    columns = (
        "Grams of the cells",
        "Of the part",
        *STRESSES,
        "Minutes on 2 ranks",
        "Command in `demos/`",
    )
    table = Table(
        [[*masses, *figures, f"{run.seconds() / 60:.1f}", f"`{run.command}`"]], {}, columns
    )
    table.checks[HOLDS.format(10)] = held
    table.checks[f"at most {grams} g"] = mass <= grams
    table.checks[f"at most {minutes} minutes"] = run.seconds() <= 60 * minutes
    return table


def judged(run: Run, most_over: float, cell_size: float | None = None) -> tuple[list[str], bool]:
    """The entries for `STRESSES`, and whether it `HOLDS`. ``cell_size`` is that of the new mesh."""
    result = run.load()
    (verdict, *_), (file,) = result.part.constraints, run.folder.glob("part.[sd][tx][lf]")
    again = fx.verify(result.problem, file, cell_size=cell_size, quiet=True).constraints[0].finer
    said = export(run.folder, deck := run.folder / "part.inp")
    ours = max(
        float(line.split("stress ")[1].split()[0])
        for line in said.splitlines()
        if "von Mises stress" in line
    )
    calculix.solve(deck)
    gap = max(calculix.nodal_peaks(deck)) / ours - 1
    values = verdict.limit, verdict.value, verdict.finer, again
    figures = [f"{value:.4g}" for value in values]
    held = result.part.met and result.part.pieces == 1 and again <= (1 + most_over) * verdict.limit
    return [*figures, f"{gap:+.2%}"], held and abs(gap) <= 0.03
