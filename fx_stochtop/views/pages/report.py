"""report.html and report.png of a result folder."""

from collections.abc import Iterator
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from ...common.arrays import as_text
from ...domain.selection import Selection
from ...evaluation.findings import Verification
from ...result import Result
from ...storage.files import replacing
from ...storage.results import load_design, load_states
from ...storage.summary import read_summary
from .. import charts
from ..canvas import forgiving, plain
from ..modes import modes_among
from ..pictures import Portrait
from .page import chart, panel, settings_of, turnable, write_page
from .part import mode_charts, part_content

MOST_UNCERTAINTIES = 3


def write_report(folder: Path, result: Result, earlier: Portrait | None = None) -> None:
    """An ``earlier`` portrait of the same design lends its surface, which takes long to find."""
    summary, portrait = read_summary(folder), Portrait(design := load_design(folder))
    if earlier is not None and not design.grid.flat:
        portrait.surface = earlier.surface
    objective, statistics = summary.get("response", "response"), result.statistics
    spreads = [] if statistics is None else charts.spreads_of(statistics, objective)
    panels = {
        "stress": [] if design.stress is None else panel("the stress", portrait.draw_stress),
        "modes": _modes(folder, portrait),
        "distributions": distributions(spreads),
        "weak_spots": [*_weak_spots(result, spreads, portrait)],
        "convergence": chart("the convergence", charts.draw_convergence, result, objective),
    }
    with forgiving(folder / "report.png"):
        pngs = [png for row in panels.values() for png in row]
        _stack(folder / "report.png", summary["name"], pngs)
    for name in ("setup", "design"):
        panels[name] = [path.read_bytes() for path in folder.glob(f"{name}.png") if path.is_file()]
    viewer, part = "", part_content(folder, result.part)
    with forgiving("the turnable design"):
        if not design.grid.flat and not part["part_viewer"]:
            stress = None if design.stress is None else portrait.surface_stress
            viewer = turnable(
                portrait.surface, stress, 0 if design.stress is None else design.stress.max()
            )
    with forgiving(folder / "report.html"):
        write_page(
            folder / "report.html",
            "report.html",
            summary=summary,
            statistics=statistics,
            objective=objective,
            selections={k: Selection(**it) for k, it in summary.get("selections", {}).items()},
            panels=panels,
            viewer=viewer,
            space=design.volumes.sum(),
            flat=design.grid.flat,
            stress_scenario=_stress_scenario(spreads),
            hot_spot=_hot_spot(portrait),
            settings=[*settings_of(summary["settings"])],
            **part,
        )


def write_part_report(folder: Path, title: str, part: Verification, tables: dict[str, Any]) -> None:
    """For a solid that no run has made."""
    spreads = [] if part.statistics is None else charts.spreads_of(part.statistics, part.response)
    content = part_content(folder, part) | {"distributions": distributions(spreads)}
    with forgiving(path := folder / "report.html"):
        write_page(path, "part.html", title=title, settings=[*settings_of(tables)], **content)


def distributions(spreads: list[charts.Spread]) -> list[bytes]:
    shown = [spread for spread in spreads if spread.verdict or len(spread.values) > 1]
    draw = partial(chart, "a distribution", charts.draw_distributions)
    return [png for spread in shown for png in draw({_label(spread): spread})]


def _modes(folder: Path, portrait: Portrait) -> list[bytes]:
    with forgiving("the modes"):
        if shapes := modes_among(load_states(folder)):
            surface = portrait.surface
            shapes = {name: shape[surface.nodes] for name, shape in shapes.items()}
            return mode_charts(shapes, surface.points, surface.triangles, surface.flat)
    return []


def _label(spread: charts.Spread) -> str:
    case = (spread.verdict or spread.statistics).load_case
    return "all scenarios" + f", load case {case}" * (case is not None)


def _weak_spots(
    result: Result, spreads: list[charts.Spread], portrait: Portrait
) -> Iterator[bytes]:
    """Those of the tightest limit that varies, or else of the objective."""
    if not (varying := [spread for spread in spreads if np.ptp(spread.values)]):
        return
    spread = min(varying, key=lambda spread: spread.verdict.margin if spread.verdict else np.inf)
    drivers, coordinates = spread.statistics.drivers, spread.statistics.coordinates
    if drivers:
        yield from chart("Sobol's indices", charts.draw_sobol, spread.statistics)
    leading = [index.uncertainty - 1 for index in drivers] or range(len(coordinates))
    ordered = [index for index in leading if not coordinates[index][0].endswith(" field")]
    for index in sorted(ordered[:MOST_UNCERTAINTIES]):  # the seeds of a field have no order
        yield from chart("a weak spot", charts.draw_weak_spots, spread, result, index, portrait)


def _stress_scenario(spreads: list[charts.Spread]) -> str:
    """Unless a stress is stated, another scenario may have a higher one."""
    name = min((spread.name for spread in spreads), key=lambda name: name != "stress", default="")
    return f"the scenario with the worst {name}" if name else "the nominal scenario"


def _hot_spot(portrait: Portrait) -> str:
    grid, stress = portrait.grid, portrait.design.stress
    if stress is None:
        return ""
    centre = grid.points[grid.cells[stress.argmax()], : 3 - grid.flat].mean(axis=0)
    return f"{stress.max():.6g}, at {as_text(centre)}"


def _stack(path: Path, title: str, pngs: list[bytes]) -> None:
    from PIL import Image

    head = panel("the title", lambda figure: figure.suptitle(plain(title), y=0.8), height=0.35)
    rows = [np.asarray(Image.open(BytesIO(png)).convert("RGB")) for png in head + pngs]
    with replacing(path) as partial:
        Image.fromarray(np.vstack(rows)).save(partial, compress_level=3)
