"""The pictures of a verified solid."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...common.arrays import Array, Indices
from ...evaluation.findings import Fields, Verification
from ...part.surface import Surface
from ..canvas import WIDTH, figure_for, forgiving
from ..modes import draw_mode, modes_among
from ..pictures import STEEL, STRESS_COLOURS, height_of
from ..scene import ABOVE, BELOW, Skin
from .page import chart, panel, turnable

BREACH_COLOURS = "#d62728", "#ff9f00", "#8e24aa", "#008f39", "black"
PALE = 0.6  # the share of white within the clearance


def part_content(folder: Path, verification: Verification | None) -> dict[str, Any]:
    """What verdict.html shows. It draws part.png."""
    viewer, modes, breaches = "", [], []
    if verification is not None and (fields := verification.fields) is not None:
        skin, stress = Skin.of(fields.elements.on_corners()), _shown_stress(fields, verification)
        with figure_for(folder / "part.png", WIDTH, height_of(skin.grid)) as figure:
            _draw(figure, skin, stress, verification)
        modes = mode_charts(fields.states, skin.grid.points, skin.polygons, skin.grid.flat)
        if any(map(len, fields.breaches.values())):
            draw = partial(draw_breaches, skin=skin, breaches=fields.breaches)
            breaches = panel("the breaches", draw, height_of(skin.grid))
        with forgiving("the turnable solid"):
            nodes, triangles = np.unique(skin.polygons, return_inverse=True)
            surface = Surface(skin.grid.points[nodes], triangles, nodes, skin.grid.flat)
            if not surface.flat:
                shown, highest = (None, 0) if stress is None else (stress[nodes], stress.max())
                viewer = turnable(surface, shown, highest)
    picture = [path.read_bytes() for path in folder.glob("part.png")]
    content = {"part_picture": picture, "part_viewer": viewer, "part_modes": modes}
    return {"part": verification, "part_breaches": breaches, **content}


def mode_charts(
    fields: Mapping[str, Array], points: Array, polygons: Indices, flat: bool
) -> list[bytes]:
    """For the modes among these fields, whose first rows belong to the points."""
    shapes = {name: shape[: len(points)] for name, shape in modes_among(fields).items()}
    draw = partial(chart, "a mode", draw_mode)
    return [png for name in shapes for png in draw(name, points, polygons, shapes[name], flat)]


def draw_breaches(figure: Any, skin: Skin, breaches: Mapping[str, Array]) -> None:
    panels = figure.subplots(1, 1 if skin.grid.flat else 2, squeeze=False)[0]
    for axes, viewer in zip(panels, (ABOVE, BELOW), strict=False):
        (scene := skin.scene(axes, viewer)).paint(np.tile(STEEL, (len(skin.polygons), 1)), True)
        for points, colour in zip(breaches.values(), BREACH_COLOURS, strict=False):
            scene.dots(points, colour, size=6 if skin.grid.flat else 3)
    figure.legend(panels[0].lines, breaches, loc="outside lower center", ncols=6, markerscale=4)


def _shown_stress(fields: Fields, verification: Verification) -> Array | None:
    """Up to the highest that counts, or a singularity would leave no colour for the rest."""
    if fields.stress is None or not verification.hot_spots:
        return None
    return fields.stress.clip(max=verification.hot_spots[0].stress)


def _draw(figure: Any, skin: Skin, stress: Array | None, verification: Verification) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    assert verification.fields is not None
    panels = figure.subplots(1, 1 if skin.grid.flat else 2, squeeze=False)[0]
    colours = np.tile(STEEL, (len(skin.polygons), 1))
    if stress is not None:
        scale = ScalarMappable(Normalize(0, stress.max() or 1), STRESS_COLOURS)
        colours = scale.to_rgba(stress[skin.polygons].mean(axis=1))[:, :3]
        spared = verification.fields.singular[skin.polygons].all(axis=1, keepdims=True)
        colours += PALE * spared * (1 - colours)
        figure.colorbar(scale, ax=panels, label="von Mises stress", shrink=0.8)
    for axes, viewer in zip(panels, (ABOVE, BELOW), strict=False):
        (scene := skin.scene(axes, viewer)).paint(colours, smooth=True)
        axes.set_anchor("C")
        for number, spot in enumerate(verification.hot_spots, 1):
            scene.ring(np.array(spot.at), str(number))
