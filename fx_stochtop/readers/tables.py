"""The one reader of users' tables: text as spreadsheets save it, ``.xlsx``, ``.npy``, ``.mat``."""

import io
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ..common import checks, parallel
from ..common.arrays import Array
from ..common.errors import InputError, naming, warn
from .files import decode, read_bytes
from .spreadsheets.text_table import WEIGHT_NAMES, parse_table, titles_like
from .spreadsheets.totals import warn_of_sums
from .spreadsheets.workbook import parse_workbook, workbook_titles

Data = str | os.PathLike[str] | Array | Sequence[Any]
WORKBOOKS, ARRAYS = (".xlsx", ".xlsm"), (".npy", ".mat")
MOST_TEXT_BYTES = 200_000_000
MOST_ARRAY_BYTES = 2_000_000_000


def as_data(name: str, data: Data) -> Path | Array:
    """An absolute path, or an array."""
    if isinstance(data, str | os.PathLike):
        return Path(data).absolute()
    try:
        return np.array(data, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a file's path, or an array of numbers") from None


def read_observations(
    data: Data, names: Sequence[str], comm: MPI.Comm, units: Sequence[str] = ()
) -> tuple[Array, Array]:
    """On every rank: the named columns, and each row's count or probability (1 without any)."""
    return parallel.on_root(comm, lambda: read_table(data, names, units))


def read_table(data: Data, names: Sequence[str], units: Sequence[str] = ()) -> tuple[Array, Array]:
    source = as_data("data", data)
    with naming(source if isinstance(source, Path) else "data"):
        if not isinstance(source, Path):
            return _split(source, names)
        if (suffix := _suffix(source)) in WORKBOOKS:
            table = parse_workbook(read_bytes(source, MOST_TEXT_BYTES), names, units)
        elif suffix in ARRAYS:
            table = read_npy(source) if suffix == ".npy" else _from_mat(*_read_mat(source), names)
            warn_of_sums(np.column_stack(_split(table, names)), range(1, len(table) + 1))
        else:
            table = parse_table(decode(read_bytes(source, MOST_TEXT_BYTES)), names, units)
        return _split(table, names)


def read_titles(data: Path | Array, pattern: re.Pattern[str]) -> list[str]:
    """Those in the header that fit the pattern. An array has none."""
    with naming(data if isinstance(data, Path) else "data"):
        if not isinstance(data, Path) or _suffix(data) in ARRAYS:
            return []
        content = read_bytes(data, MOST_TEXT_BYTES)
        if _suffix(data) in WORKBOOKS:
            return workbook_titles(content, pattern)
        return titles_like(decode(content), pattern)


def _suffix(path: Path) -> str:
    if path.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise InputError("save this spreadsheet as .xlsx or .csv")
    return path.suffix.lower()


def holds_node_numbers(data: Data, comm: MPI.Comm) -> bool:
    """Whether this is a file like the paper's ``Data.mat``, whose ``r`` counts nodes from 1."""
    if not isinstance(data, Path) or data.suffix.lower() != ".mat":
        return False

    def has_no_positions() -> bool:
        variables = _read_mat(data)[0]
        return "r" in variables and not variables.keys() & set(checks.AXES)

    try:
        return parallel.on_root(comm, has_no_positions)
    except InputError:
        return False  # reading it as a table gives the full message


def read_npy(path: Path) -> Array:
    file = io.BytesIO(read_bytes(path, MOST_ARRAY_BYTES))
    try:
        return np.lib.format.read_array(file).astype(float, casting="same_kind")
    except (ValueError, EOFError, TypeError, MemoryError) as error:
        raise InputError(f"it cannot be read as a NumPy array of real numbers: {error}") from None


def _read_mat(path: Path) -> tuple[dict[str, Array], bool]:
    """The arrays of numbers, and whether there is also something that might hold the data."""
    from scipy.io import loadmat

    file = io.BytesIO(read_bytes(path, MOST_ARRAY_BYTES))
    try:
        loaded = loadmat(file)
    except NotImplementedError:
        raise InputError("it is a MATLAB 7.3 file. Save it again with save(..., '-v7')") from None
    except Exception as error:  # a damaged file can raise nearly anything
        raise InputError(f"it cannot be read as a MATLAB file: {error}") from None
    # SciPy's own entries start with underscores. One holds the raw bytes of all objects.
    variables = {name: value for name, value in loaded.items() if not name.startswith("__")}
    arrays = {
        name: value.astype(float)
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiu"
    }
    return arrays, "__function_workspace__" in loaded or not arrays


def _from_mat(variables: dict[str, Array], opaque: bool, names: Sequence[str]) -> Array:
    if len(variables) > 1 and all(name in variables for name in names):
        return _from_columns(variables, names)
    if opaque and list(variables) != list(names):
        raise InputError(
            "MATLAB's tables, strings, structs and cells cannot be read. Save a plain array of "
            "numbers: a = table2array(t); save('data.mat', 'a', '-v7')"
        )
    if len(variables) != 1:
        listing = ", ".join(variables)
        raise InputError(
            f"it needs one variable, or those named {', '.join(names)}; it has {listing}"
        )
    (table,) = variables.values()
    return table.ravel() if len(names) == 1 and 1 in table.shape else table


def _from_columns(variables: dict[str, Array], names: Sequence[str]) -> Array:
    others = [name for name in variables if name not in names]
    weights = [name for name in others if name.casefold() in WEIGHT_NAMES]
    if len(weights) > 1:
        raise InputError(f"it is not clear which variable weighs the rows: {', '.join(weights)}")
    columns, length = [variables[name] for name in (*names, *weights)], variables[names[0]].size
    if any(column.size != length or max(column.shape) != length for column in columns):
        raise InputError(f"{', '.join([*names, *weights])} must be vectors of one length")
    unused = [name for name in others if variables[name].size == length]
    if unused and not weights:
        warn(f"the variable {unused[0]!r} is not used. If it weighs the rows, name it 'count'")
    return np.column_stack([column.ravel() for column in columns])


def _split(table: Array, names: Sequence[str]) -> tuple[Array, Array]:
    table = table[:, None] if table.ndim == 1 else table
    if table.ndim != 2 or not len(table) or table.shape[1] - len(names) not in (0, 1):
        raise InputError(
            f"it needs rows of {', '.join(names)} and perhaps a count, but has shape {table.shape}"
        )
    weights = table[:, -1] if table.shape[1] > len(names) else np.ones(len(table))
    for wrong, what in (
        (~np.isfinite(table).all(axis=1), "is not finite"),
        (weights < 0, "has a negative count or probability"),
    ):
        if wrong.any():
            raise InputError(f"data row {wrong.argmax() + 1} {what}: {table[wrong][0].tolist()}")
    return table[:, : len(names)], weights
