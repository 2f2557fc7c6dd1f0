"""A part's geometry, and the two ways to fill it with cells."""

import os
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...common.arrays import Array, Indices
from ...common.errors import InputError
from ..files import check_file, read_bytes
from ..grid import Block, Contents, simplices_of, tags_of
from ..workers import run_worker
from .raster import Solid
from .shell import Shell, outwards
from .stl import faces_of, read_stl, write_stl
from .voxels import Group, voxelize

SUFFIXES = (".step", ".stp", ".stl", ".geo")
FILLS = ("voxels", "fitted")
MOST_STEP_BYTES, MOST_SCRIPT_BYTES = 500_000_000, 10_000_000
MERGED = re.compile(r'(?:Merge|Include|ShapeFromFile)\s*\(?\s*"([^"]+)"')
USUAL_CELLS = {2: 10_000, 3: 40_000}
MOST_CELLS = {"voxels": 20_000_000, "fitted": 5_000_000}
SIMPLICES_PER_CUBE = {2: 2.3, 3: 5}


@dataclass
class Part:
    """``solids`` by their numbers. Each of the ``groups`` lists solids, faces, curves or points."""

    dim: int
    solids: dict[int, Solid]
    groups: list[Group]
    lower: dict[tuple[int, int], Array]  # the points along each curve, and each point
    notes: list[str]
    thickness: float | None = None  # of a plate that is taken as flat


def read_part(path: Path, flat: bool = False) -> Part:
    return _read_stl(path) if path.suffix.lower() == ".stl" else _read_cad(path, flat)


def fill_geometry(path: Path, cell_size: float | None, fill: str | None) -> Contents:
    part = read_part(path)
    fill = fill or ("voxels" if part.dim == 3 else "fitted")
    volume = sum(solid.shell.volumes.sum() for solid in part.solids.values())
    if not volume > 0:
        raise InputError("it encloses no volume")
    in_cubes = volume * (SIMPLICES_PER_CUBE[part.dim] if fill == "fitted" else 1)
    size = cell_size or float(f"{(in_cubes / USUAL_CELLS[part.dim]) ** (1 / part.dim):.2g}")
    if (count := in_cubes / max(size, 1e-90) ** part.dim) > MOST_CELLS[fill]:
        raise InputError(
            f"cell_size {size:g} gives about {count:.2g} cells, above the limit of "
            f"{MOST_CELLS[fill]:,}. Is it in the file's unit of length? STEP is read in mm"
        )
    if fill == "voxels":
        contents = voxelize(part.solids, part.groups, part.lower, size)
    elif path.suffix.lower() == ".stl":
        contents = fitted_shell(part.solids[1].shell, size=size)
    else:
        own_sizes = path.suffix.lower() == ".geo" and cell_size is None
        contents = fitted_file(path, size=None if own_sizes else size)
    contents.notes += part.notes
    return contents


def merged_files(script: Path, files: dict[str, Path] | None = None) -> dict[str, Path]:
    """Those that a gmsh script names in plain text, by their last names."""
    files = {} if files is None else files
    for name in MERGED.findall(read_bytes(script, MOST_SCRIPT_BYTES).decode(errors="replace")):
        places = (script.parent / Path(name).name, script.parent / name)  # a copy lies beside it
        file = next(filter(os.path.isfile, places), None)
        if file is not None and file.name not in (script.name, *files):
            files[file.name] = file
            if file.suffix.lower() == ".geo":
                merged_files(file, files)
    return files


def _read_stl(path: Path) -> Part:
    shell, notes = read_stl(path)
    faces = faces_of(shell)
    groups: list[Group] = [(2, face, "", [face]) for face in np.unique(faces).tolist()]
    return Part(3, {1: Solid(shell, faces)}, [(3, 1, "", [1]), *groups], {}, notes)


def _read_cad(path: Path, flat: bool) -> Part:
    if path.suffix.lower() == ".geo":
        check_file(path, MOST_SCRIPT_BYTES)
    else:
        _check_step(path)
    model = run_worker("meshing", path=path, fitted=False, flat=flat)
    dim, points = model["dim"], model["points"]
    if dim == 2 and np.ptp(points[:, 2]) > 1e-9 * np.ptp(points):
        raise InputError(
            "it has no solid, and is not flat in the x-y plane. Sew its faces into one"
        )

    def solid(faces: list[int]) -> Solid:
        rows: list[Indices] = []
        for face in faces:
            if not (own := model["entities"][dim - 1, face]):
                raise InputError(f"gmsh cannot mesh its face {face}")
            rows.append(np.concatenate([simplices_of(each, dim - 1) for each in own]))
        shell = outwards(points[:, :dim], np.concatenate(rows))
        return Solid(shell, np.repeat(faces, [*map(len, rows)]))

    lower = {
        key: points[rows[0], :dim]
        for key, rows in model["entities"].items()
        if rows and key[0] < dim - 1
    }
    solids = {number: solid(faces) for number, faces in model["bounded by"].items()}
    return Part(dim, solids, model["groups"], lower, model["notes"], model["thickness"])


def _check_step(path: Path) -> None:
    if b"ISO-10303-21" not in check_file(path, MOST_STEP_BYTES):
        raise InputError("it is not a STEP file: it does not start with ISO-10303-21")
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 65_536))
        if b"END-ISO-10303-21" not in file.read():
            raise InputError("it is cut short: END-ISO-10303-21 is missing")


def fitted_shell(shell: Shell, **settings: Any) -> Contents:
    """gmsh meshes its faces anew, and then fills them."""
    if shell.pieces.any():
        raise InputError("an STL with separate bodies or with cavities needs fill = 'voxels'")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        write_stl(mended := Path(folder, "part.stl"), shell)
        return fitted_file(mended, **settings)


def fitted_file(path: Path, **settings: Any) -> Contents:
    """``settings`` are for the worker."""
    model = run_worker("meshing", path=path, fitted=True, **settings)

    def blocks(dim: int, entities: list[int]) -> list[Block]:
        return [Block.of(dim, rows) for tag in entities for rows in model["entities"][dim, tag]]

    for solid in model["bounded by"]:
        if not model["entities"][model["dim"], solid]:
            raise InputError(
                f"gmsh cannot mesh its solid {solid}. Try a smaller cell_size, or voxels"
            )
    tags = [
        tag
        for dim, number, name, entities in model["groups"]
        for tag in tags_of(number, name, blocks(dim, entities))
    ]
    cells = blocks(model["dim"], [*model["bounded by"]])
    faces = blocks(2, [face for dim, face in model["entities"] if dim == 2 < model["dim"]])
    details = {key: model[key] for key in ("degree", "straightened")}
    return Contents(model["points"], cells + faces, tags, **details)
