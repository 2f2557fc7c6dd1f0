"""Keeps the mesh that was made of a geometry file, since meshing again may give another."""

import hashlib
import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeGuard

from ..domain.meshes.file import MeshFile
from ..problem import Problem
from ..readers.grid import Grid, Tag, TrueSurface
from ..readers.mesh_files import is_geometry
from .description import Description
from .files import create_stored, open_stored


def store_mesh(problem: Problem, folder: Path) -> None:
    mesh = problem.mesh
    if not _is_made(mesh) or (path := _place(mesh, folder)).exists():
        return
    with create_stored(path, "mesh") as file:
        grid = mesh.grid
        file.attrs["cell_type"], file["notes"] = grid.cell_type, json.dumps(grid.notes)
        file.update(points=grid.points, cells=grid.cells, degree=grid.degree)
        for corners, (entities, offsets) in grid.curves.items():
            file.create_group(f"curves/{corners}").update(entities=entities, offsets=offsets)
        for number, tag in enumerate(grid.tags):
            file[f"tags/{number}"] = tag.entities
            file[f"tags/{number}"].attrs["tag"] = json.dumps(vars(tag) | {"entities": None})
        if grid.surface is not None:
            file.create_group("surface").update(vars(grid.surface))


def with_stored_mesh(problem: Problem, folder: Path) -> Problem:
    """The same problem, on the mesh that a run in this folder has made for it, if there is one."""
    mesh = problem.mesh
    if not _is_made(mesh) or not Path(mesh.file).is_file():
        return problem
    path = _place(mesh, folder)
    return replace(problem, mesh=mesh.reading(partial(_load, path))) if path.exists() else problem


def _is_made(mesh: object) -> TypeGuard[MeshFile]:
    return isinstance(mesh, MeshFile) and is_geometry(Path(mesh.file))


def _place(mesh: MeshFile, folder: Path) -> Path:
    """Its name stands for the contents of the files, and the settings."""
    tables = json.dumps(Description(Problem(mesh=mesh)).tables["mesh"])
    return folder / "inputs" / f"mesh-{hashlib.sha256(tables.encode()).hexdigest()[:12]}.h5"


def _load(path: Path) -> Grid:
    with open_stored(path, "mesh") as file:
        tags = []
        for stored in (file[f"tags/{number}"] for number in range(len(file.get("tags", ())))):
            tag = Tag(**json.loads(stored.attrs["tag"]))
            tags.append(replace(tag, entities=stored[:], source=tuple(tag.source)))
        grid = Grid(file.attrs["cell_type"], file["points"][:], file["cells"][:], tags)
        grid.notes = json.loads(file["notes"][()])
        grid.degree = int(file["degree"][()]) if "degree" in file else 1
        for corners, curves in file.get("curves", {}).items():
            grid.curves[int(corners)] = curves["entities"][:], curves["offsets"][:]
        if "surface" in file:
            grid.surface = TrueSurface(**{name: a[:] for name, a in file["surface"].items()})
        return grid
