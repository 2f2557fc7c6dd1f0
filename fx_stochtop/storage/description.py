"""A problem as the tables of a problem file, for storing it and for telling two apart."""

import dataclasses
import hashlib
import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..constraint import RESPONSES
from ..method.risk import RISKS
from ..method.samplers import SAMPLERS
from ..problem import Problem
from ..readers.mesh_files import companions
from ..uncertainty.distributions import distribution_table
from . import strict_json
from .files import replacing
from .problem_file import LISTS, PHYSICS, UNCERTAINTIES

KINDS = {
    kind: name
    for kinds in (PHYSICS, RESPONSES, RISKS, UNCERTAINTIES, SAMPLERS)
    for name, kind in kinds.items()
}
CODE = "python"  # marks what a table cannot state
# These may differ when a run is resumed: they change no iteration's result.
FREE_KEYS = {
    *("name", "part.cell_size", "part.polish"),
    *(f"method.{key}" for key in ("iterations", "exact_every", "runs", "solver", "petsc_options")),
}


class Description:
    """``tables`` refers to the problem's files and arrays by their copies in a result folder."""

    def __init__(self, problem: Problem) -> None:
        self._inputs: dict[str, Path | bytes] = {}
        keys = {attribute: key for key, attribute in LISTS.items()}
        tables = {keys.get(name, name): table for name, table in self._table(problem).items()}
        self.tables: dict[str, Any] = strict_json.loads(json.dumps(tables))

    def store_inputs(self, folder: Path) -> None:
        for name, source in self._inputs.items():
            if not (folder / name).exists():
                with replacing(folder / name) as partial:
                    partial.parent.mkdir(parents=True, exist_ok=True)
                    partial.write_bytes(_bytes_of(source))

    def _table(self, thing: Any) -> dict[str, Any]:
        own = type(thing).__module__.startswith("fx_stochtop.")
        if own:
            values = {field.name: getattr(thing, field.name) for field in dataclasses.fields(thing)}
            head = {"kind": KINDS[type(thing)]} if type(thing) in KINDS else {}
        else:
            values = {k: v for k, v in getattr(thing, "__dict__", {}).items() if _is_setting(k, v)}
            head = {CODE: getattr(thing, "__qualname__", type(thing).__qualname__)}
        return head | {k: self._value(k, v) for k, v in values.items() if v is not None}

    def _value(self, key: str, value: Any) -> Any:
        if value is None or isinstance(value, str | bool | int | float):
            return value
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, list | tuple):
            return [self._value(key, entry) for entry in value]
        if isinstance(value, dict):
            return {str(k): self._value(k, entry) for k, entry in value.items()}
        if isinstance(value, Path | np.ndarray):
            return self._input(key, value)
        table = distribution_table(value)
        return self._table(value) if table is None else self._value(key, table)

    def _input(self, key: str, source: Path | np.ndarray) -> str:
        files: dict[str, Path | bytes]
        if isinstance(source, Path):
            # A tag's key may hold the name of its file.
            name = source.name if key == "tag_files" else key + source.suffix.lower()
            files = {name: source, **companions(source)}
        else:
            np.save(buffer := io.BytesIO(), source)
            files = {f"{key}.npy": buffer.getvalue()}
        digest = hashlib.sha256()
        for content in files.values():
            digest.update(_bytes_of(content))
        folder = f"inputs/{digest.hexdigest()[:12]}"
        self._inputs |= {f"{folder}/{name}": content for name, content in files.items()}
        return f"{folder}/{next(iter(files))}"


def upgraded(tables: dict[str, Any]) -> dict[str, Any]:
    """With the defaults of the keys that older files do not have."""
    holes = {"shape": "square", "cross_edge": False, "align": "lower"}
    return {
        **{key: [] for key in ("point", "spring", "mass", "constraint")},
        **tables,
        "physics": ({} if "cells" in tables["mesh"] else {"degree": 1}) | tables["physics"],
        "method": {"update": "auto", **tables["method"]},
        "load": [load if CODE in load else {"bearing": False, **load} for load in tables["load"]],
        "uncertainty": [
            holes | u if u.get("kind") == "damage" or "cross_edge" in u else u  # or a subclass
            for u in tables["uncertainty"]
        ],
    }


def holds_code(tables: Any) -> bool:
    if isinstance(tables, dict):
        return CODE in tables or holds_code(list(tables.values()))
    return isinstance(tables, list) and any(map(holds_code, tables))


def changes(old: Any, new: Any, key: str = "") -> Iterator[str]:
    """What differs between two descriptions, in words."""
    if key in FREE_KEYS or old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for name in dict.fromkeys([*old, *new]):
            yield from changes(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif key in LISTS and len(old) == len(new):
        for number, pair in enumerate(zip(old, new, strict=True), 1):
            yield from changes(*pair, f"{key} {number}")
    elif key in LISTS:
        yield f"there were {len(old)} entries of {key}, and now there are {len(new)}"
    elif all(isinstance(text, str) and text.startswith("inputs/") for text in (old, new)):
        yield f"{key} has other contents than its copy {old}"
    else:
        was, now = ("not set" if value is None else json.dumps(value) for value in (old, new))
        yield f"{key} was {was} and is {now}"


def _bytes_of(source: Path | bytes) -> bytes:
    return source if isinstance(source, bytes) else source.read_bytes()


def _is_setting(name: str, value: Any) -> bool:
    """Of a user's object, only plain public attributes are recorded."""
    if isinstance(value, list | tuple):
        return all(_is_setting(name, entry) for entry in value)
    plain = isinstance(value, str | int | float | np.floating | np.integer)
    return not name.startswith("_") and plain and value == value
