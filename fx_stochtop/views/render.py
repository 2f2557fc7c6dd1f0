"""Views of a result through PyVista: a window, a picture or an animation."""

import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

from ..common import checks
from ..common.arrays import Array
from ..common.errors import InputError
from ..readers.grid import CELL_DIMENSION, Grid
from ..storage.evolution import read_frames
from ..storage.files import replacing
from ..storage.results import load_design
from .export import as_pyvista, check_target, import_pyvista


def plot(folder: Path, file: Path | None, threshold: float = 0.5) -> None:
    """The design in a window or as ``.png``, or its evolution as ``.gif``."""
    checks.number("--threshold", threshold, above=0, below=1)
    if file is not None:
        checks.choice("the file type", file.suffix.lower(), (".png", ".gif"))
        check_target(file)
    elif sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys():
        raise InputError("there is no display for a window. Name a .png or .gif file with --out")
    animate = file is not None and file.suffix.lower() == ".gif"
    frames = read_frames(folder) if animate else iter([(0, *load_design(folder))])

    from PIL import Image

    plotter, images = None, []
    for iteration, grid, density in frames:
        plotter = plotter or _stage(grid, off_screen=file is not None)
        _show(plotter, grid, density, threshold)
        plotter.add_text(
            f"iteration {iteration}" * animate, name="label", font_size=10, color="black"
        )
        if file is None:
            plotter.show()
            return
        plotter.render()
        images.append(Image.fromarray(plotter.screenshot()))
    assert plotter is not None and file is not None
    plotter.close()
    movie = {"save_all": True, "append_images": images[1:], "duration": 80, "loop": 0}
    with replacing(file) as partial:
        images[0].save(partial, **(movie if animate else {}))  # type: ignore[arg-type]


def _stage(grid: Grid, off_screen: bool) -> Any:
    pyvista, flat = import_pyvista(), CELL_DIMENSION[grid.cell_type] == 2
    width, height = np.ptp(grid.points, axis=0)[:2]
    rows = int(np.clip(1000 * height / width + 80, 200, 900)) if flat else 700
    plotter = pyvista.Plotter(off_screen=off_screen, window_size=[1000, rows])
    plotter.set_background("white")
    plotter.add_mesh(pyvista.PolyData(grid.points).outline(), color="grey")
    if flat:
        plotter.view_xy()
        plotter.enable_parallel_projection()
        plotter.camera.parallel_scale = 0.52 * max(height * rows / (rows - 60), width * rows / 1000)
    else:
        plotter.view_vector((0.7, -1, 0.6))
    return plotter


def _show(plotter: Any, grid: Grid, density: Array, threshold: float) -> None:
    mesh, common = as_pyvista(grid, density), {"name": "design", "reset_camera": False}
    if CELL_DIMENSION[grid.cell_type] == 2:
        plotter.add_mesh(
            mesh, cmap="gray_r", clim=(0, 1), lighting=False, show_scalar_bar=False, **common
        )
    else:
        solid = mesh.cell_data_to_point_data().clip_scalar(value=threshold, invert=False)
        plotter.remove_actor("design", reset_camera=False)
        if solid.n_cells:
            plotter.add_mesh(solid, color="#8cb3e6", **common)
