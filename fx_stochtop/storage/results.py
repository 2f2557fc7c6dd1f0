"""The final design and its summary, written and read back."""

import importlib.metadata
import json
import os
import platform
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..common.arrays import Array
from ..common.errors import InputError
from ..readers.grid import Grid
from ..result import Result, Statistics
from . import strict_json
from .csv_files import write_csv
from .description import holds_code
from .files import FORMAT, check_format, create_stored, open_stored, write_text
from .problem_file import build_problem
from .xdmf import Field, in_space, load_grid, step_xml, store_grid, write_xdmf

ARRAYS = ("x", "filtered", "centres")
NUMBERS = ("beta", "eta", "penalty")
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95, 0.99)


def write_design(
    folder: Path, result: Result, tables: dict[str, Any], grid: Grid, states: Mapping[str, Array]
) -> None:
    for name in ("summary.json", "scenarios.csv", "report.png"):  # they describe an older design
        (folder / name).unlink(missing_ok=True)
    nodal = {}
    for name, values in states.items():
        if values.shape[1] == grid.points.shape[1]:
            nodal[name] = in_space(values)
        else:
            numbered = values.shape[1] > 1
            nodal |= {name + f"_{i}" * numbered: column for i, column in enumerate(values.T)}

    fields = {"density": Field("density", result.x.shape)}
    with create_stored(folder / "design.h5", "design") as file:
        store_grid(file, grid)
        file["problem"] = json.dumps(tables)
        file.update({name: getattr(result, name) for name in (*ARRAYS, "density")})
        file.attrs.update({name: getattr(result, name) for name in NUMBERS})
        if result.problem and (thickness := result.problem.physics.stated_thickness):
            file.attrs["thickness"] = thickness
        file.create_group("history", track_order=True).update(result.history)
        for number, (name, values) in enumerate(nodal.items()):
            fields[name] = Field(f"state/{number}", values.shape, "Node")
            file[f"state/{number}"] = values
            file[f"state/{number}"].attrs["name"] = name.replace("\0", " ")
    path = folder / "design.xdmf"
    write_xdmf(path, [step_xml(path, grid, result.iterations, fields)])


def write_summary(
    folder: Path, result: Result, tables: dict[str, Any], facts: dict[str, Any]
) -> None:
    summary = {
        "format": FORMAT,
        "name": tables["name"],
        **{key: getattr(result, key) for key in ("iterations", "samples", "factorizations")},
        "volume": result.volume,
        "greyness": result.history["greyness"][-1],
        "estimate": result.estimate,
        "objective": result.history["objective"][-1],
        "exact": None,
        "sampled": None,
        "seconds": {"optimize": result.history["seconds"][-1], "evaluate": None},
        **facts,
        "settings": tables,
        "versions": {
            "fx_stochtop": version(),
            "dolfinx": dolfinx.__version__,
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "mpi": "{} {}.{}.{}".format(MPI.get_vendor()[0], *MPI.get_vendor()[1]),
            "numpy": np.__version__,
            "python": platform.python_version(),
        },
    }
    write_json(folder / "summary.json", summary)


def add_statistics(folder: Path, statistics: Statistics) -> None:
    rows = np.column_stack([statistics.points, statistics.probabilities, statistics.responses])
    write_csv(folder / "scenarios.csv", [*statistics.names, "probability", "response"], rows)
    summary = _read_summary(folder)
    summary |= {"exact": None, "sampled": None}
    summary["exact" if statistics.exact else "sampled"] = figures(statistics)
    summary["seconds"]["evaluate"] = statistics.seconds
    write_json(folder / "summary.json", summary)


def figures(statistics: Statistics) -> dict[str, Any]:
    keys = ("mean", "std", "max", "objective", "scenarios", "worst")
    found = {key: getattr(statistics, key) for key in keys}
    found["quantiles"] = {str(level): statistics.quantile(level) for level in QUANTILES}
    found["cvar"] = {str(level): statistics.cvar(level) for level in (0.9, 0.95, 0.99)}
    found["coordinates"] = statistics.coordinates
    return found if statistics.exact else {**found, "interval": statistics.interval}


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, strict_json.dumps(content, indent=2) + "\n")


def load(folder: str | os.PathLike[str]) -> Result:
    """The result that `run` stored in a folder."""
    folder = Path(folder)
    with open_stored(design_file(folder), "design") as file:
        tables = strict_json.loads(file["problem"][()])
        result = Result(
            problem=None if holds_code(tables) else build_problem(tables, folder),
            history={name: column[:] for name, column in file["history"].items()},
            **{name: file[name][:] for name in ARRAYS},
            **{name: file.attrs[name].item() for name in NUMBERS},
        )
    if (folder / "summary.json").exists():
        result.statistics = _read_statistics(folder)
    return result


def load_design(folder: Path) -> tuple[Grid, Array]:
    with open_stored(design_file(folder), "design") as file:
        return load_grid(file), file["density"][:]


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


def version() -> str:
    try:
        return importlib.metadata.version("fx_stochtop")
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


def _read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "summary.json"
    try:
        summary: dict[str, Any] = strict_json.loads(path.read_bytes())
        stored_format = int(summary["format"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged, or not a summary: {error!r}") from None
    check_format(path, stored_format)
    return summary


def _read_statistics(folder: Path) -> Statistics | None:
    summary, path = _read_summary(folder), folder / "scenarios.csv"
    try:
        if not (stored := summary["exact"] or summary["sampled"]):
            return None
        lines = path.read_text(encoding="utf-8").split("\n")[-stored["scenarios"] - 1 : -1]
        rows = np.loadtxt(lines, delimiter=",", ndmin=2).reshape(stored["scenarios"], -1)
        return Statistics(
            exact=bool(summary["exact"]),
            coordinates=stored["coordinates"],
            points=rows[:, :-2],
            probabilities=rows[:, -2],
            responses=rows[:, -1],
            objective=stored["objective"],
            seconds=summary["seconds"]["evaluate"],
        )
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} or summary.json beside it is damaged: {error!r}") from None
