"""Manufacturing rules, and the STEP files of parts that obey them."""

import shutil

import numpy as np
from scipy import ndimage

import fx_stochtop as fx
from fx_stochtop.evaluation.findings import Verification
from fx_stochtop.part.smooth import smooth_solid
from fx_stochtop.readers.geometry.part import read_part
from fx_stochtop.storage.results import load_design
from fx_stochtop.storage.summary import read_summary
from fx_stochtop.views.export.files import export
from fx_stochtop.views.pictures import STEEL
from fx_stochtop.views.scene import ABOVE, BELOW, Scene
from fx_stochtop.views.wording import conclusion

from .paper_studies import Study
from .report import PICTURES, Table, as_picture, draw_designs, panels, save
from .ruled_block import RULES
from .runs import Run

THICKNESS, GAP = 6, 8
LENGTHS = {
    "Free": (0, 0),
    f"min_thickness = {THICKNESS}": (THICKNESS, 0),
    f"min_gap = {GAP}": (0, GAP),
    "Both": (THICKNESS, GAP),
}


def cantilever() -> Study:
    command = "sturdy_cantilever.py --thickness {} --gap {} --no-part"
    runs = {k: Run("cantilever-{}-{}".format(*v), command.format(*v)) for k, v in LENGTHS.items()}
    yield [*runs.values()]

    columns = ("Rules", "Solid in a thinner wall", "Void in a narrower gap", "Compliance", "Time")
    table, free = Table(columns=columns), runs["Free"]
    for name, run in runs.items():
        solid = as_picture(result := run.load(), result.density) >= 0.5
        thin, narrow = _missed(solid, THICKNESS), _missed(~solid, GAP)
        compliance, time = run.mean() / free.mean(), run.seconds() / free.seconds()
        ratios = f"{compliance:.3f} ×", f"{time:.2f} ×"
        table.rows.append([name, f"{thin:.2%}", f"{narrow:.2%}", *ratios])
    table.checks = {
        "with both, under 0.5 % of solid and of void are in breach": max(thin, narrow) < 0.005,
        "its compliance is at most 1.15 times the free design's": compliance <= 1.15,
        "it takes at most 1.5 times as long": time <= 1.5,
    }
    draw_designs("walls-and-gaps", runs, 2)
    yield table


def rules() -> Study:
    runs = {rule: Run(f"block-{rule}", f"../validation/ruled_block.py {rule}") for rule in RULES}
    yield [*runs.values()]

    table = Table(columns=("Rule", "Compliance", "Greyness", "Solid cells in breach"))
    for rule, run in runs.items():
        breaches, greyness = read_summary(run.folder)["breaches"], run.load().history["greyness"]
        share, ratio = breaches["cells"] / breaches["solid_cells"], run.mean() / runs["free"].mean()
        table.rows.append([rule, f"{ratio:.2f} ×", f"{greyness[-1]:.3f}", f"{share:.2%}"])
        surface, views = smooth_solid(load_design(run.folder)).surface, panels(1, 2, 2.8)
        for axes, viewer in zip(views, (ABOVE, BELOW), strict=True):
            scene = Scene(axes, surface.points, surface.triangles, viewer)
            scene.paint(np.tile(STEEL, (len(surface.triangles), 1)), True)
        save(views, f"rule-{rule}")
    yield table


def shop() -> Study:
    runs = {
        "Cantilever": Run("sturdy-cantilever", "sturdy_cantilever.py"),
        "Milled rocker": Run("milled-rocker", "milled_rocker.py"),
        "Printed bracket": Run("printed-bracket", "printed_bracket.py"),
    }
    yield [*runs.values()]

    columns = ("Part", "Judged", "Volume", "Stress or compliance", "Thinnest wall", "In breach")
    table, made, alike = Table(columns=(*columns, "Verdict")), [], []
    for name, run in runs.items():
        export(run.folder, file := run.folder / "part.step")
        result, megabytes = run.load(), file.stat().st_size / 1e6
        part, again = result.part, fx.verify(result.problem, file, quiet=True)
        table.rows.append([name, "As finished", *_measures(part)])
        table.rows.append(["", f"From its STEP of {megabytes:.1f} MB", *_measures(again)])
        made.append(part.met)
        is_one = len(read_part(file).solids) == 1 and megabytes < 20
        has_the_volume = abs(again.volume / part.volume - 1) <= 0.005
        agrees = again.met == part.met and abs(_value(again) / _value(part) - 1) <= 0.03
        alike.append(is_one and has_the_volume and agrees)
        shutil.copy(run.folder / "part.png", PICTURES / f"{run.name}.png")
    table.checks["each is met, with under 1 % of its surface in breach"] = all(made)
    table.checks[
        "each STEP is one solid under 20 MB, with the volume within 0.5 %, and the same verdict "
        "within 3 %"
    ] = all(alike)
    yield table


def _value(part: Verification) -> float:
    stresses = (each.finer for each in part.constraints if each.response == "stress")
    return next(stresses, part.statistics.mean)


def _measures(part: Verification) -> list[str]:
    wall, share = part.inspection.thinnest_wall.value, part.inspection.in_breach
    verdict = conclusion(part).partition(":")[0].lower() if not part.met else "met"
    return [f"{part.volume:,.0f}", f"{_value(part):.4g}", f"{wall:.2f}", f"{share:.2%}", verdict]


def _missed(cells: np.ndarray, diameter: int) -> float:
    """The share of these cells that no disc among them covers. By SciPy, apart from our rules."""
    disc = np.hypot(*np.indices((diameter, diameter)) - (diameter - 1) / 2) <= diameter / 2
    opened = ndimage.binary_opening(np.pad(cells, diameter, "edge"), disc)
    return float(np.mean(~opened[diameter:-diameter, diameter:-diameter][cells]))
