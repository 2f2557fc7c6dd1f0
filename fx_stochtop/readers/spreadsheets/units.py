"""The units that a table states for its columns. Nothing is converted, so they must agree."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations

from ...common.errors import InputError, warn

FORCE, LENGTH = r"(da|[μumkMG])?(n|newtons?)|lb[fs]?|kips?|kgf|kp|tf", r"[μumcdk]?m|in(ch)?|ft"
QUANTITIES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        FORCE,
        LENGTH,
        rf"({FORCE})({LENGTH})|({LENGTH})({FORCE})",
        rf"[hkMG]?pa|m?bar|[pk]si|({FORCE})/({LENGTH})\^?2",
        r"[mkM]?w",
    )
]


def check_units(stated: Mapping[str, str], allowed: Sequence[str]) -> None:
    """``stated`` has each column's. ``allowed`` are the spellings of the only unit, if any."""
    units = {name: unit for name, unit in stated.items() if unit not in ("", "-", "–")}
    for name, unit in units.items():
        if allowed and unit.casefold() not in allowed:
            raise InputError(f"the column {name} is in {unit!r}. Convert it to {allowed[0]}")
    for (first, a), (second, b) in combinations(units.items(), 2):
        alike = any(q.fullmatch(_joined(a)) and q.fullmatch(_joined(b)) for q in QUANTITIES)
        if _plain(a) != _plain(b) and (alike or _vector(first) == _vector(second)):
            raise InputError(
                f"the column {first} is in {a!r}, and {second} in {b!r}. Convert them to one unit, "
                "that of the problem"
            )
    for bare in (name for name in stated if name not in units):
        for name in [name for name in units if _vector(name) == _vector(bare)][:1]:
            warn(f"a table's column {name} is in {units[name]!r}, and {bare} is taken to be too")


def _joined(unit: str) -> str:
    return re.sub(r"[ ·*.-]", "", unit)


def _plain(unit: str) -> str:
    """The letters' case matters only in mega and milli."""
    return re.sub(r"^M(?=[NPW])", "mega", _joined(unit)).casefold()


def _vector(name: str) -> str:
    """What the components wheel.x and wheel.y, or x and y, have in common."""
    return re.sub(r"(^|\.)[xyz]$", ".", name)
