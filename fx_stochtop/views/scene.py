"""Draws a mesh's outside in flat colours, with arrows and labels, from one direction."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.arrays import Array, Indices, Mask, in_space, normalized
from ..common.entities import unshared
from ..part.surface import normals
from ..readers.grid import FACES, Grid, faces_of, simplices_of

ABOVE, BELOW = (0.6, -1, 0.7), (-0.6, 1, -0.7)  # where the viewer stands
LIGHT = (-0.3, 0.5, 0.8)  # as the viewer sees it
CREASE = 0.93  # the cosine between a polygon and a corner, below which they meet at an edge
CENTRED = {"ha": "center", "va": "center"}
PLATE = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.8}  # behind a text
PIXELS = 60  # across the part, in the search for what is hidden


@dataclass
class Skin:
    """The polygons that can be seen: the outer faces of a solid, or the cells of a flat part."""

    grid: Grid
    polygons: Indices
    cells: Indices

    @classmethod
    def of(cls, grid: Grid) -> "Skin":
        if grid.flat:
            return cls(grid, grid.upright_cells(), np.arange(len(grid.cells)))
        faces = faces_of(grid.cell_type, grid.upright_cells())
        outer = unshared(faces)
        return cls(grid, faces[outer], outer // len(FACES[grid.cell_type]))

    def scene(self, axes: Any, viewer: tuple[float, ...]) -> "Scene":
        return Scene(axes, self.grid.points, self.polygons, None if self.grid.flat else viewer)


class Scene:
    """A parallel projection on Matplotlib's plain axes, of polygons that face outwards.

    For a ``viewer``, z is up. Without one, the part is flat.
    """

    def __init__(
        self, axes: Any, points: Array, polygons: Indices, viewer: tuple[float, ...] | None
    ) -> None:
        self._axes, self._polygons, self._flat, self._frame = axes, polygons, not viewer, np.eye(3)
        if viewer:
            right = np.cross([0, 0, 1], viewer)
            frame = np.array([right, np.cross(viewer, right), viewer])
            self._frame = normalized(frame)
            self._draw_axes()
        self.size = float(np.linalg.norm(np.ptp(points, axis=0)))
        self._corners = self._seen(points)[polygons]
        self._normals = normals(self._corners)
        axes.set_aspect("equal")
        axes.margins(0.04, 0.08)

    def paint(self, colours: Array, smooth: bool = False) -> None:
        """A row of red, green and blue for each polygon. ``smooth`` hides slight creases."""
        from matplotlib.collections import TriMesh
        from matplotlib.tri import Triangulation

        if not self._flat:
            across = self._smoothed_normals() if smooth else self._normals
            light = (normalized(across) @ LIGHT).clip(0, 1)
            colours = colours * (0.45 + 0.55 * light[:, None])
        facing = np.flatnonzero(self._normals[:, 2] > 0)
        order = facing[np.argsort(self._corners[facing, :, 2].mean(axis=1))]
        corners, count = self._corners[order, :, :2].reshape(-1, 2), self._polygons.shape[1]
        if not len(corners):
            return
        # Unlike a collection of polygons, a mesh makes no Python object for each.
        triangles = simplices_of(np.arange(len(corners)).reshape(-1, count), 2)
        shades = colours[order].repeat(count, axis=0)
        mesh = TriMesh(Triangulation(corners[:, 0], corners[:, 1], triangles), facecolors=shades)
        self._axes.add_collection(mesh, autolim=False)
        self._axes.update_datalim(corners)
        self._axes.autoscale_view()

    def visible(self) -> Mask:
        """Which polygons no other hides, roughly."""
        middles = self._corners.mean(axis=1)
        pixel = max(self.size / PIXELS, np.median(np.ptp(self._corners, axis=1).max(axis=1)) * 1.5)
        places = np.unique(np.floor(middles[:, :2] / pixel), axis=0, return_inverse=True)[1].ravel()
        nearest = np.full(len(middles), -np.inf)
        np.maximum.at(nearest, places, middles[:, 2])
        return np.asarray((self._normals[:, 2] > 0) & (middles[:, 2] >= nearest[places] - pixel))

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
        style = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
        style |= {"lw": 0.7, "alpha": 0.45} if faint else {"lw": 2}
        for end in (tip, tail + 0.82 * (tip - tail))[:heads]:
            self._axes.annotate("", end, tail, arrowprops=style, annotation_clip=False)
        self._axes.update_datalim([tail, tip])
        self._axes.autoscale_view()

    def label(self, point: Array, text: str, colour: Any = "black") -> None:
        place = self._seen(point[None])[0, :2]
        self._axes.update_datalim([place])
        self._axes.autoscale_view()
        self._axes.text(*place, text, color=colour, size=8, bbox=PLATE, parse_math=False, **CENTRED)

    def note(self, point: Array, text: str) -> None:
        """Above a point, and to its right."""
        style = {"textcoords": "offset points", "size": 8, "bbox": PLATE, "parse_math": False}
        self._axes.annotate(text, self._seen(point[None])[0, :2], (10, 10), **style)

    def ring(self, point: Array, text: str) -> None:
        """It shows through the part, and leaves the spot itself in sight."""
        place = self._seen(point[None])[0, :2]
        self._axes.plot(*place, "o", color="black", fillstyle="none", markersize=13, clip_on=False)
        self._axes.annotate(text, place, (7, 7), textcoords="offset points", annotation_clip=False)

    def _seen(self, points: Array) -> Array:
        """To the right, upwards, and towards the viewer."""
        return np.asarray(in_space(points) @ self._frame.T)

    def _smoothed_normals(self) -> Array:
        """The mean over each polygon's corners, but for those on a sharp edge."""
        sums = np.zeros((self._polygons.max(initial=0) + 1, 3))
        np.add.at(sums, self._polygons, self._normals[:, None])
        at_corners, own = normalized(sums)[self._polygons], normalized(self._normals)[:, None]
        gentle = np.vecdot(at_corners, own)[:, :, None] > CREASE
        return np.asarray(np.where(gentle, at_corners, own).sum(axis=1))

    def _draw_axes(self) -> None:
        self._axes.set_axis_off()
        line = {"arrowstyle": "<-", "color": "grey", "shrinkB": 0}
        style = {"xycoords": "axes fraction", "textcoords": "offset points", "arrowprops": line}
        for name, way in zip("xyz", self._frame[:2].T, strict=True):
            self._axes.annotate(name, (0.04, 0.06), 28 * way, color="grey", **style, **CENTRED)
