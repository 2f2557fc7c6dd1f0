"""Hands a design over to other programs."""

from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array
from ..domain.grid import Grid
from ..errors import InputError, SetupError
from .hdf5 import open_stored, replacing
from .stored import design_file, load_design
from .surface import normals, surface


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


def _write_stl(file: Path, triangles: Array) -> None:
    across = normals(triangles)
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    records = np.zeros(
        len(triangles), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("", "<u2")]
    )
    records["normal"], records["corners"] = across, triangles
    with replacing(file) as partial:
        count = len(records).to_bytes(4, "little")
        partial.write_bytes(b"fx_stochtop".ljust(80) + count + records.tobytes())
