"""Views of a result through PyVista: a window, a picture or an animation."""

import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

from ..common import checks
from ..common.arrays import Array
from ..common.errors import InputError, SetupError
from ..part.smooth import smooth_solid
from ..readers.grid import Grid
from ..storage.evolution import read_frames
from ..storage.files import check_target, replacing
from ..storage.results import StoredDesign, load_design

VTK_TYPES = {  # by the degree
    1: {"triangle": 5, "quadrilateral": 9, "tetrahedron": 10, "hexahedron": 12},
    2: {"triangle": 22, "quadrilateral": 28, "tetrahedron": 24, "hexahedron": 29},
}


def import_pyvista() -> Any:
    try:
        import pyvista
    except ImportError as error:
        raise SetupError(f"this needs PyVista ({error}). Run: pip install pyvista") from None
    return pyvista


def as_pyvista(grid: Grid, density: Array) -> Any:
    pyvista = import_pyvista()
    kind = VTK_TYPES[grid.degree][grid.cell_type]
    mesh = pyvista.UnstructuredGrid({kind: grid.cells}, grid.points)
    mesh.cell_data["density"] = density
    return mesh


def plot(folder: Path, file: Path | None, threshold: float = 0.5) -> None:
    """The design in a window or as ``.png``, or its evolution as ``.gif``."""
    checks.number("--threshold", threshold, above=0, below=1)
    if file is not None:
        checks.choice("the file type", file.suffix.lower(), (".png", ".gif"))
        check_target(file)
    elif sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys():
        raise InputError("there is no display for a window. Name a .png or .gif file with --out")
    animate = file is not None and file.suffix.lower() == ".gif"
    if animate:
        frames = ((at, StoredDesign(grid, density)) for at, grid, density in read_frames(folder))
    else:
        frames = ((0, design) for design in [load_design(folder)])

    from PIL import Image

    plotter, images = None, []
    for iteration, design in frames:
        plotter = plotter or _stage(design.grid, off_screen=file is not None)
        _show(plotter, design, threshold)
        label = f"iteration {iteration}" * animate
        plotter.add_text(label, name="label", font_size=10, color="black")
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
    pyvista, flat = import_pyvista(), grid.flat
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


def _show(plotter: Any, design: StoredDesign, threshold: float) -> None:
    grid, common = design.grid, {"name": "design", "reset_camera": False}
    plotter.remove_actor("design", reset_camera=False)
    if grid.flat and grid.cell_type != "triangle":
        greys = {"cmap": "gray_r", "clim": (0, 1), "show_scalar_bar": False}
        plotter.add_mesh(as_pyvista(grid, design.density), lighting=False, **greys, **common)
    elif len((surface := smooth_solid(design, threshold).surface).triangles):
        mesh = import_pyvista().PolyData.from_regular_faces(surface.points, surface.triangles)
        solid = {"color": "#8cb3e6", "smooth_shading": True, "split_sharp_edges": True}
        plotter.add_mesh(mesh, **({"color": "black"} if grid.flat else solid), **common)
