"""Finds the rows of a table that sum up the others, and are no observations."""

import re

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError, warn

SUM = re.compile(r"(grand |sub-?)?(totals?|totale|sum|summe|somme|suma|gesamt\w*|σ)\b.*", re.I)
MEAN = re.compile(r"(mean|average|avg|mittel\w*|durchschnitt|moyenne|media|ø)\b.*", re.I)
ROUNDING = 5e-3  # a spreadsheet may save the digits that it shows


def check_totals(rows: list[tuple[int, list[str]]], columns: list[int], table: Array) -> None:
    """``rows`` are line numbers and cells, and ``table`` has the numbers in their ``columns``."""
    for index, (line, cells) in enumerate(rows):
        if len(cells) == len(columns):
            continue
        for label in (cell for place, cell in enumerate(cells) if place not in columns):
            if SUM.fullmatch(label) or (MEAN.fullmatch(label) and _is_mean(table, index)):
                raise _refusal(line, f"is labelled {label!r}")

    # In another language, or without a label, only the numbers tell.
    (line, cells), above = rows[-1], table[:-1]
    terms = np.count_nonzero(above, axis=0).min()
    if terms >= 2 and np.allclose(table[-1], above.sum(axis=0), rtol=1e-6, atol=0):
        if len(columns) > 1 or (len(cells) > 1 and terms > 3):
            raise _refusal(line, "holds the sums of the rows above it")
        warn(f"line {line} of a table is the sum of those above it. If it is a total, delete it")


def _is_mean(table: Array, index: int) -> bool:
    return index > 1 and bool(np.isclose(table[index, 0], table[:index, 0].mean(), ROUNDING, 0))


def _refusal(line: int, reason: str) -> InputError:
    return InputError(
        f"line {line} {reason}, so it seems to be no observation. Delete it or, if it is one, "
        "move it to the top under another label"
    )
