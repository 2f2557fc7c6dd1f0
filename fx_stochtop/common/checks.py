"""Checks of single settings. Each returns the value in its normal form, or names what is wrong."""

import dataclasses
import difflib
import math
import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np

from .arrays import Array
from .errors import InputError, naming

AXES = ("x", "y", "z")


def number(
    name: str,
    value: Any,
    *,
    least: float = -math.inf,
    most: float = math.inf,
    above: float = -math.inf,
    below: float = math.inf,
) -> float:
    real = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
    if not (real and -1e300 < value < 1e300):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if not (least <= float(value) <= most and above < float(value) < below):
        limits = {"at least": least, "above": above, "at most": most, "below": below}
        wanted = " and ".join(f"{word} {at:,}" for word, at in limits.items() if math.isfinite(at))
        raise InputError(f"{name} must be {wanted}, not {value}")
    return float(value)


def integer(name: str, value: Any, *, least: float = 1, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    number(name, value, least=least, most=most)
    return int(value)


def items(name: str, value: Any, lengths: Collection[int] | None = None) -> tuple[Any, ...]:
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        raise InputError(f"{name} must be a list, not {value!r}")
    entries = tuple(value)
    if lengths is not None and len(entries) not in lengths:
        wanted = " or ".join(map(str, lengths))
        raise InputError(f"{name} must have {wanted} entries, not {len(entries)}")
    return entries


def vector(
    name: str, value: Any, lengths: Collection[int] | None = None, **limits: float
) -> tuple[float, ...]:
    """A list of numbers. A single number counts as a list of one."""
    entries = items(name, [value] if np.isscalar(value) else value, lengths)
    return tuple(number(name, entry, **limits) for entry in entries)


def direction(name: str, value: Any, lengths: Collection[int] = (2, 3)) -> tuple[float, ...]:
    if not any(entries := vector(name, value, lengths)):
        raise InputError(f"{name} is zero")
    return entries


def interval(name: str, value: Any) -> tuple[float, float]:
    """A ``[low, high]`` range. A single number is a range of no width."""
    ends = vector(name, value, (1, 2))
    if ends[0] > ends[-1]:
        raise InputError(f"{name} must be [low, high], not {list(ends)}")
    return ends[0], ends[-1]


def path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a path, not {value!r}")
    return Path(value).absolute()


def fractions(name: str, value: Any) -> Array:
    """A flat array of numbers from 0 to 1. What rounding has put outside is put back."""
    values = np.ravel(value)
    if values.dtype.kind not in "fiub" or not np.all(np.abs(values - 0.5) <= 0.5 + 1e-12):
        raise InputError(f"{name} must be an array of numbers between 0 and 1")
    return np.clip(values.astype(float), 0, 1)


def instance[T](name: str, value: Any, kind: type[T]) -> T:
    if not isinstance(value, kind):
        words: dict[type, str] = {bool: "true or false", str: "text", dict: "a table"}
        raise InputError(f"{name} must be {words.get(kind, 'a ' + kind.__name__)}, not {value!r}")
    return value


def choice(name: str, value: Any, known: Collection[str]) -> str:
    """One of our own words, in any letter case."""
    spellings = {word.casefold(): word for word in known}
    return key(name, spellings.get(str(value).strip().casefold(), value), known)


def key(name: str, value: Any, known: Collection[str]) -> str:
    """One of the known names, to the letter."""
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{name} {value!r} is unknown. {suggestion(value, known)}")
    return value


def suggestion(word: Any, known: Collection[str]) -> str:
    text = str(word).lower()
    akin = [name for name in known if text.lstrip(".").startswith(name.lower().lstrip(".")[:3])]
    nearest = difflib.get_close_matches(text, known, 1, 0.7)
    nearest = nearest or difflib.get_close_matches(text, akin, 1, 0.4)
    guess = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{guess}Known: {', '.join(known) or 'none'}"


def construct[T](name: str, kind: type[T], table: Any) -> T:
    """The dataclass ``kind`` from a table of its fields. An instance passes through."""
    if isinstance(table, kind):
        return table
    instance(name, table, dict)
    fields = {field.name: field for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
    with naming(name):
        for given in table:
            key("the key", given, fields)
        for field in fields.values():
            required = field.default is field.default_factory is dataclasses.MISSING
            if required and field.name not in table:
                raise InputError(f"the key {field.name!r} is missing")
        return kind(**table)


def construct_kind[T](
    name: str, kinds: Mapping[str, type[T]], table: Any, default: str | None = None
) -> T:
    """Like `construct`, for the class that the table's ``kind`` names."""
    fields = dict(instance(name, table, dict))
    kind = fields.pop("kind", default)
    if kind is None:
        raise InputError(f"{name}: the key 'kind' is missing. Known: {', '.join(kinds)}")
    return construct(name, kinds[choice(f"{name}: the kind", kind, kinds)], fields)


def as_kind[T](name: str, value: Any, base: type, kinds: Mapping[str, type[T]]) -> T:
    """An object as it is, or one from the name of its kind, or from a table with a ``kind``."""
    if isinstance(value, base):
        return cast(T, value)
    if not isinstance(value, str | dict):
        raise InputError(f"{name} must be a name, a table or a {base.__name__}, not {value!r}")
    return construct_kind(name, kinds, {"kind": value} if isinstance(value, str) else value)
