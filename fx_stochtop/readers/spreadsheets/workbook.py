"""Reads a table in an Excel workbook, by the rules for one in text."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Sequence
from itertools import islice
from typing import Any

from ...common.arrays import Array
from ...common.errors import InputError, naming
from ..files import check_size
from .text_table import HEAD_LINES, has_header, parse_table, titles_like

MOST_UNPACKED_BYTES = 500_000_000


def parse_workbook(content: bytes, names: Sequence[str], units: Sequence[str]) -> Array:
    """The table on the only sheet that is not empty, or on the only one with these columns."""
    sheets = {title: text for title, text in _sheets(content).items() if text.strip()}
    if not sheets:
        raise InputError("it is empty")
    fitting = [title for title in sheets if len(sheets) == 1 or has_header(sheets[title], names)]
    if len(fitting) != 1:
        raise InputError(
            f"exactly one of its sheets must have a header with {', '.join(names)}, and "
            f"{len(fitting)} of these have one: {', '.join(map(repr, sheets))}"
        )
    with naming(f"sheet {fitting[0]!r}"):
        return parse_table(sheets[fitting[0]], names, units)


def workbook_titles(content: bytes, pattern: re.Pattern[str]) -> list[str]:
    heads = _sheets(content, HEAD_LINES).values()
    return max((titles_like(text, pattern) for text in heads), key=len, default=[])


def _sheets(content: bytes, rows: int | None = None) -> dict[str, str]:
    """Each sheet as text with tabs, a line per row."""
    import openpyxl

    def cells(computed: bool) -> dict[str, list[tuple[Any, ...]]]:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs declare too few rows
        return {
            sheet.title: [tuple(map(_value, row)) for row in islice(sheet.rows, rows)]
            for sheet in book.worksheets
        }

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_size(sum(part.file_size for part in archive.infolist()), MOST_UNPACKED_BYTES)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            values, formulas = cells(computed=True), cells(computed=False)
    except InputError:
        raise
    except Exception as error:  # a damaged file can raise nearly anything
        raise InputError(f"it cannot be read as an Excel workbook: {error}") from None
    return {title: _as_text(values[title], formulas[title]) for title in values}


def _value(cell: Any) -> Any:
    """A formula whose result is the empty text has the type of a text, and no value."""
    return "" if cell.value is None and cell.data_type == "str" else cell.value


def _as_text(values: list[tuple[Any, ...]], formulas: list[tuple[Any, ...]]) -> str:
    # A formula that was never computed has no value, and must not pass for an empty cell.
    rows = [
        [
            _as_cell(formula if value is None else value)
            for value, formula in zip(*pair, strict=True)
        ]
        for pair in zip(values, formulas, strict=True)
    ]
    margin = min((row.index(next(filter(None, row))) for row in rows if any(row)), default=0)
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(row[margin:] for row in rows)
    return text.getvalue()


def _as_cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.17e}"  # unlike 1.125, this cannot be a number in the thousands
    return "" if value is None else " ".join(str(value).split())
