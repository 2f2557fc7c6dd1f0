"""Finds the header, the delimiter and the decimal mark of a table in text.

Below the header every row is read or refused. What cannot be told from the file is never guessed.
"""

import csv
import gc
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError, naming, warn
from .numbers import ANY_NUMBER, COUNT_NAMES, SEPARATED, Row, read_numbers
from .totals import check_totals
from .units import check_units

WEIGHT_NAMES = (*COUNT_NAMES, "probability", "probabilities", "weight", "weights")
DELIMITERS = ("\t", ";", "|", ",", " ")
HEAD_LINES, HEAD_CHARACTERS = 100, 1_000_000  # within which the header is looked for
MOST_CELL_LINES = 200
QUOTED = re.compile(r"""(?:^|(?<=[,;|\t])) *"(?:[^"]|"")*+("?)""")
ROW_START = re.compile(r".*\d *[,;|\t] *[-+]?\d")
CLOCK_NAMES = ("time", "t", "step")
PADDING = re.compile(r"[\s'\"]")
AMOUNT = re.compile(rf"({ANY_NUMBER.pattern}) ?%?")
NOT_A_TITLE = re.compile(r"[+-]?([.,]?[0-9]\S*|nan|inf)|#[A-Z/0]+[!?]?", re.IGNORECASE)
UNIT = re.compile(
    r"[(\[].*[)\]]|[-–%°]|(da|[μumcdkKMG])?(m|N|Hz|W|g|s|Pa|N[ ·*.-]?m?m)|in(ch)?|ft|lbf?"
    r"|kips?|kgf|deg(rees?)?|[Gg]rad"
    r"|(rad(ian)?s?|1)(/s)?|rpm|pcs\.?|counts?"
)


@dataclass
class Layout:
    """``columns`` has the place of each wanted column, and ``units`` what the header says of it."""

    rows: list[Row]
    columns: dict[str, int]
    delimiter: str
    units: dict[str, str] = field(default_factory=dict)


@contextmanager
def _without_collector() -> Iterator[None]:
    """It would go through a million rows again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_without_collector()
def parse_table(text: str, names: Sequence[str], units: Sequence[str] = ()) -> Array:
    """The named columns, and after them the count or probability if the table has one.

    ``units`` are the spellings of the only unit that the named columns may be stated in.
    """
    lines = _lines(text)
    if not lines:
        raise InputError("it is empty")
    layout = _below_header(lines, names) or _without_header(lines, names)
    if not layout.rows:
        raise InputError("it has a header, but no rows")
    check_units(layout.units, units)
    table = read_numbers(layout.rows, layout.columns, layout.delimiter)
    check_totals(layout.rows, list(layout.columns.values()), table)
    return table


def has_header(text: str, names: Sequence[str]) -> bool:
    return _below_header(_lines(text), names) is not None


def titles_like(text: str, pattern: re.Pattern[str]) -> list[str]:
    """The titles that fit, without their units, from the row that has the most of them."""
    rows = [
        [_title(cell) for cell in _cells(line.lstrip("#% "), delimiter)]
        for _, line in _lines(text[:HEAD_CHARACTERS])[:HEAD_LINES]
        for delimiter in _delimiters(line)
    ]
    return max(([*filter(pattern.fullmatch, row)] for row in rows), key=len, default=[])


def _lines(text: str) -> list[tuple[int, str]]:
    """Those that are not empty, with their numbers."""
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    text = re.sub("[\u200b\ufeff]", "", text)
    lines = enumerate(text.split("\n"), 1)
    return [
        (n, line) for n, line in (_records(lines) if '"' in text else lines) if line.strip(' \t;,"')
    ]


def _records(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """A line break within quotes belongs to its cell, and becomes a space."""
    for number, line in lines:
        joined, marks = [(number, line)], max(map(line.count, DELIMITERS[:-1]))
        while _is_open(line) and len(joined) <= MOST_CELL_LINES and (more := next(lines, None)):
            joined.append(more)
            line += " " + more[1]
        if _is_open(line):  # a stray quote
            yield from joined
            continue
        for other, text in joined[1:]:
            if marks and ROW_START.match(text) and max(map(text.count, DELIMITERS[:-1])) >= marks:
                raise InputError(f"line {other} is a row, within a quote that line {number} opens")
        yield number, line


def _is_open(line: str) -> bool:
    """Whether a cell starts with a quote that does not end."""
    return '"' in line and any(not cell[1] for cell in QUOTED.finditer(line))


def _delimiters(line: str) -> list[str]:
    """Those in the line come first."""
    return sorted(DELIMITERS, key=lambda mark: mark not in line.strip(" "))


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    if not PADDING.search(line if delimiter != "\t" else line.replace("\t", "")):
        cells = line.split(delimiter)  # the same as below, and much faster
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
        cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _title(cell: str) -> str:
    """A column's name without its unit, as in ``X (mm)``."""
    return re.sub(r"\s*[(\[].*[)\]]$", "", cell)


def _key(cell: str) -> str:
    return _title(cell).casefold()


def _unit(title: str, below: str) -> str:
    """From the brackets behind a column's name, or else from the row of units."""
    bracket = re.search(r"[(\[].*", title)
    return (bracket[0] if bracket else below).strip("()[] ")


def _below_header(lines: list[tuple[int, str]], names: Sequence[str]) -> Layout | None:
    wanted = [_key(name) for name in names]
    for index, (number, line) in enumerate(lines[:HEAD_LINES]):
        for delimiter in _delimiters(line):
            titles = _cells(line.lstrip("#% "), delimiter)
            keys = [_key(title) for title in titles]
            if not set(wanted) <= set(keys):
                continue
            rows = [(n, _cells(text, delimiter)) for n, text in lines[index + 1 :]]
            units = rows.pop(0)[1] if rows and _is_units(rows[0][1]) else []
            if delimiter == " " and len(keys) > 1 and not (rows and _is_data(rows[0][1])):
                continue  # a title that mentions the column
            if delimiter == " " and rows and len(rows[0][1]) != len(keys):
                continue
            for above, text in lines[:index]:
                if _is_data(_cells(text, delimiter)):
                    raise InputError(f"line {above} has numbers above the header in line {number}")
            _check_widths(rows, len(keys), delimiter)
            with naming(f"line {number}"):
                columns = _columns(keys, wanted, rows)
            stated = dict(zip(keys, map(_unit, titles, units + [""] * len(keys)), strict=True))
            return Layout(rows, columns, delimiter, {key: stated[key] for key in wanted})
    return None


def _columns(keys: list[str], wanted: list[str], rows: list[Row]) -> dict[str, int]:
    weights = [key for key in keys if key in WEIGHT_NAMES and key not in wanted]
    if len(weights) > 1 or any(keys.count(key) > 1 for key in wanted):
        raise InputError(f"it is not clear which columns to use: {', '.join(keys)}")
    # A column of numbers might be a count under another name.
    first = dict(zip(keys, rows[0][1] if rows else [], strict=False))
    unused = [key for key, cell in first.items() if key not in wanted and AMOUNT.fullmatch(cell)]
    for key in unused * (not weights):
        if key not in CLOCK_NAMES or not _ticks_evenly(rows, keys.index(key)):
            warn(f"a table's column {key!r} is not used. If it weighs the rows, name it 'count'")
    return {key: keys.index(key) for key in (*wanted, *weights)}


def _ticks_evenly(rows: list[Row], column: int) -> bool:
    """Then every row stands for the same time."""
    try:
        steps = np.diff([float(cells[column].replace(",", ".")) for _, cells in rows])
    except (ValueError, IndexError):
        return False
    return len(steps) == 0 or 0 < steps.max() <= 1.1 * steps.min()


def _without_header(lines: list[tuple[int, str]], names: Sequence[str]) -> Layout:
    between = r'\d[ "]*{}[ "]*[-+.\d]'  # two numbers
    tail = "\n".join(line.strip() for _, line in lines[-20:])
    marks = [mark for mark in DELIMITERS if re.search(between.format(re.escape(mark)), tail)]
    delimiter = " " if marks == [",", " "] else (marks or [";"])[0]
    rows = [(n, _cells(text, delimiter)) for n, text in lines]
    first = next((i for i, (_, cells) in enumerate(rows) if _starts_like_data(cells)), len(rows))
    titles, rows = rows[:first], rows[first:]
    if rows and len(names) == 1 and delimiter == "," and _has_decimal_commas(rows):
        rows = [(n, [",".join(cells)]) for n, cells in rows]
    width = max((len(cells) for _, cells in rows), default=0)
    if titles and len(titles[-1][1]) == width and (width > 1 or _key(titles[-1][1][0]) in "xyz"):
        width = 0  # a header, with other names
    if width - len(names) not in (0, 1):
        number, cells = (titles[-1:] or rows)[0]
        raise InputError(
            f"it needs a header with the columns {', '.join(names)} (and perhaps count), but line "
            f"{number} is {delimiter.join(cells)!r}"
        )
    if titles:
        warn(f"a table has no column {names[0]!r}: all above line {rows[0][0]} is taken as a title")
    columns = {name: index for index, name in enumerate([*names, "weight "][:width])}
    return Layout(rows, columns, delimiter)


def _is_data(cells: list[str]) -> bool:
    return any(cells) and all(ANY_NUMBER.fullmatch(cell) for cell in cells if cell)


def _is_units(cells: list[str]) -> bool:
    """Whether a row has a unit and no number. A count's unit may be written as 1."""
    numbers = [cell for cell in cells if cell != "1" and NOT_A_TITLE.fullmatch(cell)]
    units = [cell for cell in cells if cell != "1" and UNIT.fullmatch(cell)]
    return bool(units) and set(numbers) <= set(units) and cells[0] != "1"


def _starts_like_data(cells: list[str]) -> bool:
    return bool(NOT_A_TITLE.fullmatch(" ".join(cells[:1]).partition(" ")[0]) or _is_data(cells))


def _has_decimal_commas(rows: list[Row]) -> bool:
    """Whether ``3,25`` in a table without a header is a number, or a value and its count."""
    joined = [",".join(cells) for _, cells in rows if len(cells) > 1]
    if "." in "".join(joined) and all(map(SEPARATED[","].fullmatch, joined)):
        raise InputError(
            f"{joined[0]!r} can be a number in the thousands, or a value and its weight. Add a "
            "header line"
        )
    if any(len(cells) > 2 or "." in "".join(cells) for _, cells in rows):
        return False
    tails = [cells[1] for _, cells in rows if len(cells) == 2]
    if len(tails) < len(rows) or any(re.match("0[0-9]", tail) for tail in tails):
        return True
    # Decimals come in a fixed number of places, or without trailing zeros.
    if len(set(map(len, tails))) > 1 and any(tail.endswith("0") for tail in tails):
        return False
    raise InputError(
        f"line {rows[0][0]}: {','.join(rows[0][1])!r} can be a number with a decimal comma, or a "
        "value and its count. Add a header line"
    )


def _check_widths(rows: list[Row], width: int, delimiter: str) -> None:
    for number, cells in rows:
        if len(cells) > width:
            hint = ". With decimal commas, separate the columns by ';'" * (delimiter == ",")
            raise InputError(f"line {number} has {len(cells)} cells, but the header {width}{hint}")
