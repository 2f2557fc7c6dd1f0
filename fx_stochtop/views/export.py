"""Hands a design over to other programs."""

from pathlib import Path
from typing import Any

import numpy as np

from ..common import checks
from ..common.arrays import Array
from ..common.errors import InputError, SetupError, warn
from ..readers.grid import CELL_DIMENSION, Grid
from ..storage.files import open_stored, replacing
from ..storage.results import design_file, load_design, load_thickness
from .surface import normals, piece_volumes, surface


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


def export(folder: Path, file: Path, threshold: float = 0.5, thickness: float | None = None) -> str:
    """Write the closed surface of the material as ``.stl``, or all fields as ``.vtu``.

    Returns what there is to say about it.
    """
    suffix = checks.choice("the file type", file.suffix.lower(), (".stl", ".vtu"))
    checks.number("--threshold", threshold, above=0, below=1)
    if thickness is not None:
        checks.number("--thickness", thickness, above=0)
    check_target(file)
    grid, density = load_design(folder)
    if suffix == ".stl":
        thickness, note = _choose_thickness(folder, grid, thickness)
        triangles = surface(grid, density, threshold, thickness)
        _write_stl(file, triangles)
        _warn_of_pieces(triangles, threshold)
        return f"Wrote {file}{note}."
    mesh = as_pyvista(grid, density)
    with open_stored(design_file(folder), "design") as stored:
        for field in stored["state"].values():
            mesh.point_data[field.attrs["name"]] = field[:]
    with replacing(file) as partial:
        mesh.save(partial)
    return f"Wrote {file}."


def _choose_thickness(folder: Path, grid: Grid, given: float | None) -> tuple[float, str]:
    if CELL_DIMENSION[grid.cell_type] == 3:
        if given is not None:
            warn("--thickness is for 2D designs, and is not used")
        return 0.0, ""
    fallback = np.ptp(grid.points[:, :2], axis=0).min() / 10
    choices = {
        "as --thickness says": given,
        "the thickness of the problem's physics": load_thickness(folder),
        "a tenth of its shorter side, since the problem gives no thickness": fallback,
    }
    reason, thickness = next((why, value) for why, value in choices.items() if value)
    return thickness, f", {thickness:g} thick: {reason}"


def _warn_of_pieces(triangles: Array, threshold: float) -> None:
    volumes = piece_volumes(triangles)
    if len(volumes) > 1:
        warn(
            f"the part is in {len(volumes)} separate pieces, of which the largest has "
            f"{volumes.max() / volumes.sum():.1%} of the volume: some members are less dense than "
            f"{threshold:g}. Lower --threshold, or optimize with a larger filter_radius"
        )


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
