"""The final design and its fields, written and read back."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..common.arrays import Array, Mask, in_space
from ..common.errors import InputError
from ..design.projection import Projection
from ..design.schedule import END
from ..evaluation.statistics import Statistics
from ..readers.grid import Grid
from ..result import Result
from . import strict_json
from .description import holds_code, upgraded
from .fields import NOMINAL_STRESS, WORST_STRESS, store_states, stored_states
from .files import create_stored, open_stored
from .meshes import with_stored_mesh
from .part import load_part, remove_part
from .problem_file import build_problem
from .summary import read_statistics, read_summary, write_statistics
from .xdmf import Field, load_grid, step_xml, store_grid, write_xdmf

ARRAYS = ("x", "filtered", "centres")
NUMBERS = ("beta", "eta", "penalty")
OF_AN_OLDER_DESIGN = ("summary.json", "scenarios.csv", "setup.png", "report.png", "report.html")
UNPROJECTED = Projection(0, 0.5)


@dataclass
class StoredDesign:
    """What it takes to draw and export one, whatever its problem was.

    Attributes:
        shifts: On voxels, the way from each node to the CAD file's faces.
        stress: In each cell: that of the worst scenario or, without an evaluation, the nominal.
    """

    grid: Grid
    filtered: Array
    projection: Projection = UNPROJECTED
    has_passive: bool = False
    shifts: Array | float = 0.0
    stress: Array | None = None

    @cached_property
    def volumes(self) -> Array:
        return np.abs(self.grid.signed_volumes())

    @property
    def density(self) -> Array:
        return self.projection(self.filtered)

    def passive(self, density: int) -> Mask:
        """Elsewhere, the filter gives exactly 0 or 1 only far from the surface."""
        return np.asarray((self.filtered == density) & self.has_passive)


def write_design(
    folder: Path,
    result: Result,
    tables: dict[str, Any],
    elements: Grid,
    states: Mapping[str, Array],
    von_mises: Array | None,
) -> None:
    """``elements`` has all nodes, like the ``states``."""
    remove_part(folder)
    for name in OF_AN_OLDER_DESIGN:
        (folder / name).unlink(missing_ok=True)
    with create_stored(folder / "design.h5", "design") as file:
        store_grid(file, grid := elements.on_corners())
        if elements.degree > 1:
            store_grid(file, elements)
        if grid.surface is not None:
            file["mesh/shifts"] = in_space(grid.surface.shifts)
        file["problem"] = json.dumps(tables)
        file.update({name: getattr(result, name) for name in (*ARRAYS, "density")})
        file.attrs.update({name: getattr(result, name) for name in (*NUMBERS, "progress")})
        if result.problem and (thickness := result.problem.physics.stated_thickness):
            file.attrs["thickness"] = thickness
        file.create_group("history", track_order=True).update(result.history)
        store_states(file, states, elements.points.shape[1])
        if von_mises is not None:
            file[NOMINAL_STRESS] = von_mises
    _write_index(folder)


def add_statistics(folder: Path, statistics: Statistics) -> None:
    if statistics.von_mises is not None:
        path = folder / "design.h5"
        with create_stored(path, "design") as new, open_stored(path, "design") as old:
            new.attrs.update({key: old.attrs[key] for key in old.attrs.keys() - new.attrs.keys()})
            for name in old.keys() - {WORST_STRESS}:
                old.copy(name, new)
            new[WORST_STRESS] = statistics.von_mises
        _write_index(folder)
    write_statistics(folder, statistics)


def _write_index(folder: Path) -> None:
    """design.xdmf, which names the fields of design.h5. A physics may take the stress's name."""
    with open_stored(folder / "design.h5", "design") as file:
        cellwise = [name for name in ("density", NOMINAL_STRESS, WORST_STRESS) if name in file]
        fields = {name: Field(name, file[name].shape) for name in cellwise}
        fields |= stored_states(file)
        grid, iterations = load_grid(file, all_nodes=True), int(file["history/iteration"][-1])
    path = folder / "design.xdmf"
    write_xdmf(path, [step_xml(path, grid, iterations, fields)])


def load(folder: str | os.PathLike[str]) -> Result:
    """The result that `run` stored in a ``folder``, in this release or an earlier one."""
    folder = Path(folder)
    with open_stored(design_file(folder), "design") as file:
        tables = upgraded(strict_json.loads(file["problem"][()]))
        problem = None if holds_code(tables) else build_problem(tables, folder)
        result = Result(
            problem=problem and with_stored_mesh(problem, folder),
            history={name: column[:] for name, column in file["history"].items()},
            **{name: file[name][:] for name in ARRAYS},
            **{name: file.attrs[name].item() for name in NUMBERS},
            progress=tuple(map(int, file.attrs.get("progress", END))),  # type: ignore[arg-type]
        )
        if (folder / "summary.json").exists():
            result.statistics = read_statistics(read_summary(folder), folder / "scenarios.csv")
            result.part = load_part(folder)
        if result.statistics is not None and WORST_STRESS in file:
            result.statistics.von_mises = file[WORST_STRESS][:]
    return result


def load_design(folder: Path) -> StoredDesign:
    with open_stored(design_file(folder), "design") as file:
        projection = Projection(file.attrs["beta"].item(), file.attrs["eta"].item())
        stress = next((file[key][:] for key in (WORST_STRESS, NOMINAL_STRESS) if key in file), None)
        return StoredDesign(
            load_grid(file),
            file["filtered"][:],
            projection,
            has_passive=bool(strict_json.loads(file["problem"][()]).get("passive")),
            shifts=file["mesh/shifts"][:] if "mesh/shifts" in file else 0.0,
            stress=stress,
        )


def load_states(folder: Path) -> dict[str, Array]:
    """The design's fields at the nodes, by name."""
    with open_stored(design_file(folder), "design") as file:
        return {name: file[field.dataset][:] for name, field in stored_states(file).items()}


def load_thickness(folder: Path) -> float | None:
    """That of the problem's physics, if it states one."""
    with open_stored(design_file(folder), "design") as file:
        listed = strict_json.loads(file["problem"][()])["physics"].get("thickness", 1)
        # The listed settings have 1 where none is stated, and not every file has the attribute.
        return file.attrs.get("thickness", None if listed == 1 else listed)


def design_file(folder: Path) -> Path:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a result folder")
    if not (folder / "design.h5").exists() and (folder / "checkpoint.h5").exists():
        raise InputError(f"{folder} has no design.h5 yet. Finish its run with --resume")
    return folder / "design.h5"
