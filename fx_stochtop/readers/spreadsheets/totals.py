"""Finds the rows of a table that sum up the others, and are no observations."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError, warn
from .numbers import Row

WORD = re.compile(r"[a-z]{2}|[σø]", re.I)  # not in a number or a time stamp
SUM = re.compile(r"\b((sub)?(totals?|totale|sum|summe|somme|suma)|gesamt\w*|σ)\b", re.I)
# These may also name an observation, so the number must fit too.
STATISTICS: dict[str, Callable[[Array], Any]] = {
    r"mean|average|avg|mittel\w*|durchschnitt|moyenne|media|ø": np.mean,
    "median": np.median,
    "min(imum)?": np.min,
    "max(imum)?": np.max,
}
NO_OBSERVATION = re.compile(r"std|st(andar)?d?[. ]*(dev|abw)\w*\.?|variance", re.I)
ROUNDING = 5e-3  # a spreadsheet may save the digits that it shows
LAST_ROWS = 4  # a sum may be followed by a mean and the like


def check_totals(rows: list[Row], columns: list[int], table: Array) -> None:
    """``table`` has the numbers in the rows' ``columns``."""
    for index, (line, cells) in enumerate(rows):
        if len(cells) == len(columns):
            continue
        for label in (cell for place, cell in enumerate(cells) if place not in columns):
            if not WORD.search(label):
                continue
            if SUM.search(label) or _is_statistic(label, table[:index, 0], table[index, 0]):
                raise _refusal(line, f"is labelled {label!r}")

    # In another language, or without a label, only the numbers tell.
    (line, cells), above = rows[-1], table[:-1]
    terms = np.count_nonzero(above, axis=0).min()
    telling = len(columns) > 1 or (len(cells) > 1 and terms > 3)
    if (
        telling
        and terms >= 2
        and table[-1].any()
        and np.allclose(table[-1], above.sum(axis=0), rtol=1e-6, atol=0)
    ):
        raise _refusal(line, "holds the sums of the rows above it")
    warn_of_sums(table, [line for line, _ in rows])


def warn_of_sums(table: Array, numbers: Sequence[int]) -> None:
    """Of one of the last rows that has about the sum of a column. ``numbers`` name the rows."""
    for index in range(max(2, len(table) - LAST_ROWS), len(table)):
        above = table[:index]
        sums = np.isclose(table[index], above.sum(axis=0), ROUNDING, 0) & table[index].any()
        # Among the first few numbers, that happens by chance.
        least_terms = 2 if sums.all() and index == len(table) - 1 else 3
        if np.any(sums & (np.count_nonzero(above, axis=0) >= least_terms)):
            warn(
                f"row {numbers[index]} of a table sums up those above. If it is a total, delete it"
            )


def _is_statistic(label: str, above: Array, value: float) -> bool:
    if len(above) < 2:
        return False
    return bool(NO_OBSERVATION.fullmatch(label)) or any(
        re.match(rf"({words})\b", label, re.I) and np.isclose(value, of(above), ROUNDING, 0)
        for words, of in STATISTICS.items()
    )


def _refusal(line: int, reason: str) -> InputError:
    return InputError(
        f"line {line} {reason}, so it seems to be no observation. Delete it or, if it is one, "
        "move it to the top under another label"
    )
