"""Pictures before a run: the tags of a mesh, and the set-up of a problem."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..common.arrays import Array, Mask
from ..common.entities import is_among
from ..readers.grid import Grid, Tag
from .canvas import figure_for
from .scene import ABOVE, BELOW, Scene, Skin

COLOURS = {
    "free to design": (0.86, 0.86, 0.86),
    "may be damaged": (0.98, 0.85, 0.62),
    "stays solid": (0.38, 0.38, 0.42),
    "stays void": (0.72, 0.93, 0.95),
    "support": (0.12, 0.37, 0.66),
    "spring": (0.17, 0.63, 0.17),
    "point": (0.58, 0.4, 0.74),
    "mass": (0.55, 0.34, 0.29),
    "load": (0.84, 0.15, 0.16),
}
ARROW = 0.25  # the longest, against the part's diagonal
MOST_LOAD_CASES, MOST_ROWS, MOST_LABELS, MOST_DOTS = 11, 6, 150, 1500


@dataclass
class Arrow:
    """A load's resultant in one scenario, or in the nominal one if it has a ``label``."""

    start: Array
    force: Array
    moment: Array
    load_case: str | None
    label: str = ""


@dataclass
class Spider:
    """A point, with lines to some ``ends`` in its region."""

    at: Array
    ends: Array
    label: str
    has_mass: bool


@dataclass
class Setup:
    """``cells`` has masks by their keys in `COLOURS`. ``marks`` has such a key, a load case and a
    mask of nodes for each point, support, spring, mass and load."""

    cells: dict[str, Mask]
    marks: list[tuple[str, str | None, Mask]]
    arrows: list[Arrow]
    load_cases: list[str | None]
    outlines: list[Array] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    spiders: list[Spider] = field(default_factory=list)


def draw_setup(path: Path, title: str, grid: Grid, setup: Setup) -> None:
    """A panel for each load case and, for a solid, one from below."""
    from matplotlib.patches import Patch

    skin, cases = Skin.of(grid), setup.load_cases[:MOST_LOAD_CASES]
    views = [(case, ABOVE) for case in cases] + [(cases[0], BELOW)] * (not grid.flat)
    columns = 1 if len(views) == 1 else 2 if len(views) <= 4 else 3
    rows = -(-len(views) // columns)
    height = 4.2 * rows + 0.8 + 0.17 * len(setup.notes)
    with figure_for(path, max(9, 5 * columns), height) as figure:
        for number, (case, viewer) in enumerate(views, 1):
            axes = figure.add_subplot(rows, columns, number)
            _draw_load_case(skin.scene(axes, viewer), skin, setup, case)
            words = [f"load case {case}"] * (case is not None) + ["from below"] * (viewer == BELOW)
            axes.set_title(", ".join(words), fontsize=10, parse_math=False)
        used = {key for key, mask in setup.cells.items() if mask.any()}
        used |= {key for key, *_ in setup.marks}
        used |= {"mass" for spider in setup.spiders if spider.has_mass}
        keys = [Patch(color=colour, label=key) for key, colour in COLOURS.items() if key in used]
        style = {"loc": "outside lower center", "frameon": False, "fontsize": 9}
        figure.legend(handles=keys, ncols=len(keys), **style)
        figure.suptitle("\n".join([title, *setup.notes]), fontsize=10, parse_math=False)


def _draw_load_case(scene: Scene, skin: Skin, setup: Setup, case: str | None) -> None:
    colours = np.empty((len(skin.polygons), 3))
    for key, mask in setup.cells.items():
        colours[mask[skin.cells]] = COLOURS[key]
    for key, own_case, nodes in setup.marks:
        if own_case in (None, case):
            colours[nodes[skin.polygons].all(axis=1)] = COLOURS[key]
            _draw_dots(scene, skin.grid.points[nodes], COLOURS[key], least=2.5)
    scene.paint(colours)
    for outline in setup.outlines:
        scene.line(np.vstack([outline, outline[:1]]), "darkorange")
    for spider in setup.spiders:
        for end in spider.ends:
            scene.line(np.array([spider.at, end]), (*COLOURS["point"], 0.5))
        colour, size = (COLOURS["mass"], 16) if spider.has_mass else (COLOURS["point"], 8)
        scene.dots(spider.at[None], colour, "o", size)
        scene.note(spider.at, spider.label)
    sizes = [(np.linalg.norm(a.force), np.linalg.norm(a.moment)) for a in setup.arrows]
    longest = np.reshape(sizes, (-1, 2)).max(axis=0, initial=0)
    for arrow in (arrow for arrow in setup.arrows if arrow.load_case in (None, case)):
        _draw_arrow(scene, arrow, ARROW * scene.size, longest)


def _draw_dots(scene: Scene, points: Array, colour: Any, least: float) -> None:
    points = points[:: 1 + len(points) // MOST_DOTS]
    scene.dots(points, colour, size=np.clip(60 / np.sqrt(len(points) or 1), least, 14))


def _draw_arrow(scene: Scene, arrow: Arrow, length: float, longest: Array) -> None:
    end, colour = arrow.start, COLOURS["load"]
    for heads, vector in enumerate((arrow.force, arrow.moment), 1):
        if len(vector) == len(arrow.start) and (size := np.linalg.norm(vector)):
            shown = vector / size * length * max(0.2, size / longest[heads - 1])
            scene.arrow(arrow.start, shown, colour, not arrow.label, heads)
            end = arrow.start + shown * (1 + 0.15 * length / np.linalg.norm(shown))
    turn = arrow.moment[0] if len(arrow.moment) == 1 else 0
    turning = " ↺" if turn > 0 else " ↻" if turn < 0 else ""
    if arrow.label:
        scene.label(end, arrow.label + turning, colour)


def draw_tags(path: Path, title: str, grid: Grid, tags: Mapping[str, Tag]) -> None:
    """A row of views for each kind of group. Smaller groups lie on top."""
    skin, dim = Skin.of(grid), grid.points.shape[1]
    kinds: dict[str, list[tuple[str, Tag]]] = {}
    for key, tag in sorted(tags.items(), key=lambda item: (-item[1].dim, -len(item[1].entities))):
        word, _, number = key.rpartition(":")
        if word and number.isdecimal() and not tag.name:
            kinds.setdefault(f"the tags {word}:N", []).append((number, tag))
        else:
            kind = "named cells" if tag.dim == dim else "named facets, edges and nodes"
            kinds.setdefault(kind, []).append((key, tag))
    rows = dict([*kinds.items()][:MOST_ROWS]) or {"no tags": []}
    viewers = [ABOVE, BELOW][: dim - 1]
    with figure_for(path, 9 if grid.flat else 15, 5 * len(rows)) as figure:
        figure.suptitle(title, parse_math=False)
        panels = figure.subplots(len(rows), len(viewers), squeeze=False)
        for row, (kind, own) in zip(panels, rows.items(), strict=True):
            for axes, viewer in zip(row, viewers, strict=True):
                _draw_groups(skin.scene(axes, viewer), skin, own)
                below = ", from below" * (viewer == BELOW)
                axes.set_title(kind + below, fontsize=10, parse_math=False)


def _draw_groups(scene: Scene, skin: Skin, tags: list[tuple[str, Tag]]) -> None:
    from matplotlib import colormaps
    from matplotlib.colors import to_rgb

    grid, visible = skin.grid, scene.visible()
    colours = np.full((len(skin.polygons), 3), COLOURS["free to design"])
    for number, (key, tag) in enumerate(tags):
        is_colour = re.fullmatch("#[0-9a-f]{6}", tag.name)
        colour = to_rgb(tag.name if is_colour else colormaps["tab20"](number % 20))
        points = grid.points[np.unique(tag.entities)]
        if tag.dim < 2:
            _draw_dots(scene, points, colour, least=4)
        else:
            of_cells = tag.dim == grid.points.shape[1]
            rows = grid.cells[skin.cells] if of_cells else skin.polygons
            own = is_among(rows, [tag.entities])
            colours[own], points = colour, grid.points[skin.polygons[own & visible]].mean(axis=1)
        if len(points) and number < MOST_LABELS:
            scene.label(points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()], key)
    scene.paint(colours)
