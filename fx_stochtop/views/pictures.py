"""Pictures of a design: its material, and its stress."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..part.smooth import nodal_field, smooth_solid
from ..part.surface import Surface
from ..readers.grid import Grid
from ..storage.results import StoredDesign
from .canvas import WIDTH, figure_for
from .scene import ABOVE, BELOW, Scene

STEEL = (0.6, 0.76, 0.96)
STRESS_COLOURS = "turbo"
SHADES = 24  # of grey, on triangles


def height_of(grid: Grid) -> float:
    """That of its picture, in inches."""
    width, height = np.ptp(grid.points, axis=0)[:2]
    return float(np.clip(WIDTH * height / width, 1, 7) if grid.flat else 6)


class Portrait:
    """Draws one design, on any axes."""

    def __init__(self, design: StoredDesign) -> None:
        self.design, self.grid = design, design.grid
        self.height = height_of(design.grid)

    @cached_property
    def surface(self) -> Surface:
        return smooth_solid(self.design).surface

    @cached_property
    def surface_stress(self) -> Array:
        """At each point, the largest among the cells at its node, so that no peak is lost."""
        assert self.design.stress is not None
        largest = np.zeros(len(self.grid.points))
        np.maximum.at(largest, self.grid.cells, self.design.stress[:, None])
        return largest[self.surface.nodes]

    def save(self, path: Path) -> None:
        with figure_for(path, WIDTH, self.height) as figure:
            self.draw(figure)

    def draw(self, figure: Any) -> None:
        axes = figure.subplots()
        axes.set_axis_off()
        if self.grid.flat:
            self.draw_flat(axes)
        else:
            self._paint(axes, np.tile(STEEL, (len(self.surface.triangles), 1)), ABOVE)

    def draw_flat(self, axes: Any, darkest: float = 1.0) -> None:
        """In see-through black. Triangles would look like a saw, so they are drawn smoothly."""

        def shades(density: Array) -> Array:
            return np.outer(darkest * (0.04 + 0.96 * density), [0, 0, 0, 1])

        if self.grid.cell_type == "triangle":
            levels, field = np.linspace(0, 1, SHADES + 1), nodal_field(self.design)
            density = self.design.projection((levels[1:] + levels[:-1]) / 2)
            mesh = *self.grid.points[:, :2].T, self.grid.cells
            field = field.clip(1e-9, 1 - 1e-9)
            axes.tricontourf(*mesh, field, levels, colors=shades(density), zorder=2)
        else:
            self._fill_cells(axes, facecolors=shades(self.design.density), zorder=2)
        axes.set_aspect("equal")

    def draw_stress(self, figure: Any) -> None:
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import Normalize

        stress = self.design.stress
        assert stress is not None
        scale = ScalarMappable(Normalize(0, stress.max() or 1), STRESS_COLOURS)
        panels = figure.subplots(1, 1 if self.grid.flat else 2, squeeze=False)[0]
        if self.grid.flat:
            self._draw_flat_stress(panels[0], scale, stress)
        else:
            colours = scale.to_rgba(self.surface_stress[self.surface.triangles].mean(axis=1))
            for axes, viewer in zip(panels, (ABOVE, BELOW), strict=True):
                self._paint(axes, colours[:, :3], viewer)
        figure.colorbar(scale, ax=panels, label="von Mises stress", shrink=0.8)
        panels[0].set_anchor("C")

    def _draw_flat_stress(self, axes: Any, scale: Any, stress: Array) -> None:
        if self.grid.cell_type == "triangle":
            mesh = *self.surface.points[:, :2].T, self.surface.triangles
            colours = {"cmap": scale.cmap, "norm": scale.norm, "shading": "gouraud"}
            axes.tripcolor(*mesh, self.surface_stress, **colours)
        else:
            shown = np.ma.masked_where(self.design.density < 0.1, stress)
            self._fill_cells(axes, facecolors=scale.to_rgba(shown))
        axes.set_aspect("equal")

    def _fill_cells(self, axes: Any, **style: Any) -> None:
        from matplotlib.collections import PolyCollection

        polygons: Any = self.grid.points[self.grid.cells, :2]
        axes.add_collection(PolyCollection(polygons, lw=0, antialiased=False, **style))
        axes.margins(0)
        axes.autoscale_view()

    def _paint(self, axes: Any, colours: Array, viewer: tuple[float, ...]) -> None:
        if len(colours):
            Scene(axes, self.surface.points, self.surface.triangles, viewer).paint(colours, True)
