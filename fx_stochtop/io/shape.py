"""A design as a shape: for PyVista, and for export."""

from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..domain.grid import CELL_DIMENSION, Grid
from ..errors import InputError, SetupError
from .hdf5 import open_stored, replacing
from .stored import design_file, load_design


def import_pyvista() -> Any:
    try:
        import pyvista
    except ImportError as error:
        raise SetupError(f"this needs PyVista ({error}). Run: pip install pyvista") from None
    return pyvista


def as_pyvista(grid: Grid, density: Array) -> Any:
    pyvista = import_pyvista()
    kinds = {"triangle": 5, "quadrilateral": 9, "tetrahedron": 10, "hexahedron": 12}
    mesh = pyvista.UnstructuredGrid({kinds[grid.cell_type]: grid.cells}, grid.points)
    mesh.cell_data["density"] = density
    return mesh


def export(
    folder: Path, file: Path, threshold: float = 0.5, thickness: float | None = None
) -> None:
    """Write the closed surface of the material as ``.stl``, or all fields as ``.vtu``."""
    suffix = checks.choice("the file type", file.suffix.lower(), (".stl", ".vtu"))
    checks.number("--threshold", threshold, above=0, below=1)
    if thickness is not None:
        checks.number("--thickness", thickness, above=0)
    check_target(file)
    grid, density = load_design(folder)
    if suffix == ".stl":
        _write_stl(file, surface(grid, density, threshold, thickness))
        return
    mesh = as_pyvista(grid, density)
    with open_stored(design_file(folder), "design") as stored:
        for field in stored["state"].values():
            mesh.point_data[field.attrs["name"]] = field[:]
    with replacing(file) as partial:
        mesh.save(partial)


def check_target(file: Path) -> None:
    if not file.absolute().parent.is_dir() or file.is_dir():
        raise InputError(f"{file} cannot be written: it must be a file in a folder that exists")


def surface(grid: Grid, density: Array, threshold: float, thickness: float | None = None) -> Array:
    """The triangles, facing outwards, around where the density at the nodes is above a threshold.

    The region is cut out of the mesh, not contoured, so it is closed along the mesh's boundary too.
    """
    flat = CELL_DIMENSION[grid.cell_type] == 2
    corners = grid.cells.ravel()
    nodal = np.bincount(corners, np.repeat(density, grid.cells.shape[1])) / np.bincount(corners)
    if nodal.max() <= threshold:
        raise InputError(f"no material is denser than {threshold:g}. Lower --threshold")
    # A cut through a node would pinch the surface there.
    level = nodal - threshold
    level = np.where(level > 0, np.maximum(level, 5e-3), np.minimum(level, -5e-3))
    mesh = as_pyvista(grid, density)
    mesh.point_data["level"] = level
    solid = mesh.triangulate().clip_scalar(scalars="level", value=0, invert=False)
    skin = solid.extract_surface(algorithm="dataset_surface").triangulate()
    points, triangles = np.asarray(skin.points, dtype=float), np.array(skin.regular_faces)
    if not flat:
        return points[triangles]

    sides = points[triangles[:, 1:]] - points[triangles[:, :1]]
    clockwise = np.cross(sides[:, 0], sides[:, 1])[:, 2] < 0
    triangles[clockwise] = triangles[clockwise, ::-1]
    edges = triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    _, first, counts = np.unique(np.sort(edges), axis=0, return_index=True, return_counts=True)
    (start, end), top = edges[first[counts == 1]].T, len(points)
    walls = [np.column_stack(w) for w in ((start, end, end + top), (start, end + top, start + top))]
    height = thickness or np.ptp(grid.points[:, :2], axis=0).min() / 10
    points = np.vstack([points, points + np.array([0, 0, height])])
    return points[np.vstack([triangles[:, ::-1], triangles + top, *walls])]


def _write_stl(file: Path, triangles: Array) -> None:
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    records = np.zeros(
        len(triangles), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("", "<u2")]
    )
    records["normal"], records["corners"] = normals, triangles
    with replacing(file) as partial:
        count = len(records).to_bytes(4, "little")
        partial.write_bytes(b"fx_stochtop".ljust(80) + count + records.tobytes())
