"""Draws a mesh's outside in flat colours, with arrows and labels, from one direction."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.arrays import Array, Indices, Mask, in_space
from ..readers.grid import CELL_DIMENSION, FACES, Grid, unshared
from .surface import normals

ABOVE, BELOW = (0.6, -1, 0.7), (-0.6, 1, -0.7)  # where the viewer stands
LIGHT = (-0.3, 0.5, 0.8)  # as the viewer sees it
PIXELS = 60  # across the part, in the search for what is hidden


@dataclass
class Skin:
    """The polygons that can be seen: the outer faces of a solid, or the cells of a flat part."""

    grid: Grid
    polygons: Indices
    cells: Indices

    @classmethod
    def of(cls, grid: Grid) -> "Skin":
        if CELL_DIMENSION[grid.cell_type] == 2:
            return cls(grid, grid.cells, np.arange(len(grid.cells)))
        faces = np.concatenate(grid.cells[:, FACES[grid.cell_type]])
        outer = unshared(faces)
        return cls(grid, faces[outer], outer // len(FACES[grid.cell_type]))

    @property
    def flat(self) -> bool:
        return CELL_DIMENSION[self.grid.cell_type] == 2

    @property
    def size(self) -> float:
        return float(np.linalg.norm(np.ptp(self.grid.points, axis=0)))


class Scene:
    """A parallel projection on Matplotlib's plain axes, in which z is up."""

    def __init__(self, axes: Any, skin: Skin, viewer: tuple[float, ...]) -> None:
        self._axes, self._skin, self._frame = axes, skin, np.eye(3)
        if not skin.flat:
            right = np.cross([0, 0, 1], viewer)
            frame = np.array([right, np.cross(viewer, right), viewer])
            self._frame = frame / np.linalg.norm(frame, axis=1, keepdims=True)
            self._draw_axes()
        self._corners = self._seen(skin.grid.points)[skin.polygons]
        axes.set_aspect("equal")
        axes.margins(0.04, 0.08)

    def paint(self, colours: Array) -> None:
        """A row of red, green and blue for each polygon."""
        from matplotlib.collections import PolyCollection

        if not self._skin.flat:
            across = normals(self._corners)
            light = np.abs(across @ LIGHT) / np.linalg.norm(across, axis=1)
            colours = colours * (0.55 + 0.45 * light[:, None]).clip(0, 1)
        order = np.argsort(self._corners[:, :, 2].mean(axis=1))
        polygons: Any = self._corners[order, :, :2]
        shades: Any = colours[order]
        self._axes.add_collection(
            PolyCollection(polygons, facecolors=shades, edgecolors=shades, lw=0.3)
        )
        self._axes.autoscale_view()

    def visible(self) -> Mask:
        """Which polygons no other hides, roughly."""
        middles = self._corners.mean(axis=1)
        pixel = max(
            self._skin.size / PIXELS, np.median(np.ptp(self._corners, axis=1).max(axis=1)) * 1.5
        )
        places = np.unique(np.floor(middles[:, :2] / pixel), axis=0, return_inverse=True)[1].ravel()
        nearest = np.full(len(middles), -np.inf)
        np.maximum.at(nearest, places, middles[:, 2])
        inner = self._seen(
            self._skin.grid.points[self._skin.grid.cells[self._skin.cells]].mean(axis=1)
        )
        across = normals(self._corners)
        facing = across[:, 2] * np.vecdot(across, middles - inner) > 0
        return np.asarray((facing | self._skin.flat) & (middles[:, 2] >= nearest[places] - pixel))

    def dots(self, points: Array, colour: Any, marker: str = ".", size: float = 3) -> None:
        """They show through the part."""
        self._axes.plot(*self._seen(points)[:, :2].T, marker, color=colour, markersize=size, mew=0)

    def line(self, points: Array, colour: Any) -> None:
        self._axes.plot(*self._seen(points)[:, :2].T, color=colour, lw=1.2)

    def arrow(
        self, start: Array, vector: Array, colour: Any, faint: bool = False, heads: int = 1
    ) -> None:
        """A moment has two heads."""
        tail, tip = self._seen(np.array([start, start + vector]))[:, :2]
        style = {
            "color": colour,
            "lw": 0.7 if faint else 2,
            "alpha": 0.45 if faint else 1,
            "shrinkA": 0,
            "shrinkB": 0,
        }
        for end in (tip, tail + 0.82 * (tip - tail))[:heads]:
            self._axes.annotate(
                "", end, tail, arrowprops={"arrowstyle": "-|>", **style}, annotation_clip=False
            )
        self._axes.update_datalim([tail, tip])
        self._axes.autoscale_view()

    def label(self, point: Array, text: str, colour: Any = "black") -> None:
        box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.8}
        place = self._seen(point[None])[0, :2]
        self._axes.update_datalim([place])
        self._axes.autoscale_view()
        self._axes.text(
            *place,
            text,
            color=colour,
            fontsize=8,
            ha="center",
            va="center",
            bbox=box,
            parse_math=False,
        )

    def _seen(self, points: Array) -> Array:
        """To the right, upwards, and towards the viewer."""
        return np.asarray(in_space(points) @ self._frame.T)

    def _draw_axes(self) -> None:
        self._axes.set_axis_off()
        for name, (right, up, _) in zip("xyz", self._frame.T, strict=True):
            line = {"arrowstyle": "<-", "color": "grey", "shrinkB": 0}
            self._axes.annotate(
                name,
                (0.04, 0.06),
                (28 * right, 28 * up),
                "axes fraction",
                "offset points",
                line,
                color="grey",
                ha="center",
                va="center",
            )
