"""Problem files: TOML that maps one to one on the Python objects."""

import os
import tomllib
from functools import partial
from pathlib import Path
from typing import Any

from ..common import checks
from ..common.errors import InputError, naming
from ..design.settings import Design, Part
from ..design.symmetry import Symmetry
from ..domain.meshes.box import Box
from ..domain.meshes.file import MeshFile
from ..method.risk import RISKS
from ..method.settings import Method
from ..physics.base import Physics
from ..physics.elasticity import Elasticity
from ..physics.harmonic import Harmonic
from ..physics.heat import Heat
from ..problem import LISTED, Problem
from ..readers.files import decode, read_bytes
from ..readers.tables import read_npy
from ..uncertainty.base import Uncertainty
from ..uncertainty.damage import Damage
from ..uncertainty.load_cone import LoadCone
from ..uncertainty.load_position import LoadPosition
from ..uncertainty.load_table import LoadTable
from ..uncertainty.local import Etching, Parameter, Stiffness
from ..uncertainty.scalar import Frequency, LoadDirection, LoadSize
from .files import open_stored

PHYSICS: dict[str, type[Physics]] = {"elasticity": Elasticity, "harmonic": Harmonic, "heat": Heat}
UNCERTAINTIES: dict[str, type[Uncertainty]] = {
    "damage": Damage,
    "load-position": LoadPosition,
    "load-direction": LoadDirection,
    "load-cone": LoadCone,
    "load-size": LoadSize,
    "load-table": LoadTable,
    "frequency": Frequency,
    "etching": Etching,
    "stiffness": Stiffness,
    "parameter": Parameter,
}
# A file's key for each list of a `Problem`
LISTS = {
    "point": "points",
    "support": "supports",
    "spring": "springs",
    "mass": "masses",
    "load": "loads",
    "passive": "passive",
    "uncertainty": "uncertainties",
    "constraint": "constraints",
}
KEYS = ("name", "mesh", "physics", *LISTS, "design", "symmetry", "objective", "method", "part")
MESH_KEYS = ("cells", "size", "file", "tag_files", "cell_size", "fill")
PATH_KEYS = ("file", "tag_files", "data", "samples", "initial", "inside")
MOST_BYTES = 50_000_000


def read_problem(path: str | os.PathLike[str]) -> Problem:
    """The problem in the TOML file at ``path``. Paths in it are relative to the file."""
    path = Path(path)
    with naming(path):
        text = decode(read_bytes(path, MOST_BYTES))
        try:
            tables = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"it is not valid TOML: {error}{_hint(text, str(error))}") from None
        return build_problem({"name": path.stem, **tables}, path.parent)


def build_problem(tables: dict[str, Any], folder: Path) -> Problem:
    for key in tables:
        checks.key("the key", key, KEYS)
    if "mesh" not in tables:
        raise InputError("the table [mesh] is missing")
    tables = {key: _with_paths(value, folder) for key, value in tables.items()}

    def listed(key: str) -> list[Any]:
        if not isinstance(entries := tables.get(key, []), list):
            raise InputError(f"{key} is a list: write [[{key}]], with double brackets")
        if key == "uncertainty":
            build = partial(checks.construct_kind, kinds=UNCERTAINTIES)
        else:
            build = partial(checks.construct, kind=LISTED[LISTS[key]])
        return [build(f"{key} {n}", table=table) for n, table in enumerate(entries, 1)]

    mesh = checks.instance("mesh", tables["mesh"], dict)
    for key in mesh:
        checks.key("mesh: the key", key, MESH_KEYS)
    if mesh.keys() - {"cells", "size"} and mesh.keys() & {"cells", "size"}:
        raise InputError("mesh: give file, or cells and size, not both")
    symmetry, part = tables.get("symmetry"), tables.get("part")
    return Problem(
        name=tables["name"],
        mesh=checks.construct("mesh", Box if mesh.keys() <= {"cells", "size"} else MeshFile, mesh),  # type: ignore[arg-type]
        physics=checks.construct_kind("physics", PHYSICS, tables.get("physics", {}), "elasticity"),
        **{attribute: listed(key) for key, attribute in LISTS.items()},
        design=checks.construct("design", Design, tables.get("design", {})),
        symmetry=None if symmetry is None else checks.construct("symmetry", Symmetry, symmetry),
        objective=checks.construct_kind("objective", RISKS, tables.get("objective", {}), "mean"),
        method=checks.construct("method", Method, tables.get("method", {})),
        part=None if part is None else checks.construct("part", Part, part),
    )


def _with_paths(table: Any, folder: Path) -> Any:
    if isinstance(table, list):
        return [_with_paths(entry, folder) for entry in table]
    if not isinstance(table, dict):
        return table
    table = {key: _with_paths(value, folder) for key, value in table.items()}

    def located(value: Any) -> Any:
        if isinstance(value, list):
            return [located(entry) for entry in value]
        return folder / value.replace("\\", "/") if isinstance(value, str) else value

    table |= {key: located(table[key]) for key in PATH_KEYS if key in table}
    if isinstance(initial := table.get("initial"), Path):
        if initial.suffix == ".npy":
            with naming(initial):
                table["initial"] = read_npy(initial)
        else:
            with open_stored(initial / "design.h5", "design") as stored:
                table["initial"] = stored["x"][:]
    return table


def _hint(text: str, message: str) -> str:
    if any(quote in text for quote in "“”‘’„"):
        return '. It has curly quotes: use plain ones (")'
    if "\u00a0" in text:
        return ". It has non-breaking spaces: use plain ones"
    if "\\" in text and ("hex" in message or "nescaped" in message):
        return ". Write paths with / or in 'single quotes'"
    return ""
