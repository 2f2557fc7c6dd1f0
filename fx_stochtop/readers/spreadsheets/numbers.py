"""Reads the numbers in a table's cells, whatever their decimal mark."""

import re
from collections.abc import Iterator

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError, warn

COUNT_NAMES = ("count", "counts")
NUMBER = re.compile(r"[+-]?+(?:[0-9]++[.,]?+[0-9]*+|[.,][0-9]++)(?:[eE][+-]?[0-9]++)?+")
NUMBERS = re.compile(rf"(?:{NUMBER.pattern}\n)*+")
GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
SPACED = re.compile(r"[+-]?[1-9][0-9]{0,2}([ '’][0-9]{3})+([.,][0-9]+)?")  # 1 250, 1'250
SEPARATED = {  # by the thousands separator
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}([{mark}][0-9]{{3}})+([{other}][0-9]*)?")
    for mark, other in (",.", ".,")
}
ANY_NUMBER = re.compile("|".join(p.pattern for p in (NUMBER, SPACED, *SEPARATED.values())))

Row = tuple[int, list[str]]  # the line's number, and its cells


def read_numbers(rows: list[Row], columns: dict[str, int], delimiter: str) -> Array:
    texts = {
        name: [row[at] if at < len(row) else "" for _, row in rows] for name, at in columns.items()
    }
    separator = _thousands_separator(texts)
    texts = {name: _column(rows, name, cells, separator) for name, cells in texts.items()}

    def marked(marks: str) -> Iterator[tuple[int, str, str]]:
        """The line, the column and the text of each number with one of these marks."""
        for name, cells in texts.items():
            if re.search(f"[{marks}]", "".join(cells)):
                pairs = zip(rows, cells, strict=True)
                yield from ((row[0], name, c) for row, c in pairs if re.search(f"[{marks}]", c))

    if (point := next(marked("."), None)) and (comma := next(marked(","), None)):
        raise InputError(
            f"it mixes decimal points (line {point[0]}: {point[2]!r}) and commas (line {comma[0]}: "
            f"{comma[2]!r}). Use one of them"
        )
    if not separator and all(GROUPED.fullmatch(cell) for *_, cell in marked(".,")):
        for name, (line, cell) in {name: (line, c) for line, name, c in marked(".,")}.items():
            _check_thousands(texts[name], delimiter, f"line {line}: the {name.strip()} {cell!r}")
    return np.column_stack(
        [np.fromstring(" ".join(cells).replace(",", "."), sep=" ") for cells in texts.values()]
    )


def _thousands_separator(texts: dict[str, list[str]]) -> str:
    """The point or the comma, if the table shows that it is one. Else nothing."""
    text = "\n".join(cell for cells in texts.values() for cell in cells)
    for mark, other in (",.", ".,"):
        if mark not in text or (
            other not in text and not re.search(rf"\d[{mark}]\d{{3}}[{mark}]", text)
        ):
            continue
        marked = [cell for cell in text.split("\n") if mark in cell]
        if not all(SEPARATED[mark].fullmatch(cell) for cell in marked):
            continue
        if not all(map(GROUPED.fullmatch, marked)):  # such as 1,040.5 or 1,000,000
            return mark
        if not all(GROUPED.fullmatch(cell) for cell in text.split("\n") if other in cell):
            warn(
                f"a table's {marked[0]!r} is read as a number in the thousands, since its "
                f"others have a decimal {other!r}"
            )
            return mark
    return ""


def _column(rows: list[Row], name: str, cells: list[str], separator: str) -> list[str]:
    """One look at the whole column is much faster than one at each cell."""
    if separator:
        cells = [cell.replace(separator, "") for cell in cells]
    if name not in COUNT_NAMES and NUMBERS.fullmatch("\n".join([*cells, ""])):
        return cells
    return [_number(line, name, cell) for (line, _), cell in zip(rows, cells, strict=True)]


def _number(line: int, name: str, cell: str) -> str:
    if SPACED.fullmatch(cell):
        cell = re.sub("[ '’]", "", cell)
    if not NUMBER.fullmatch(cell):
        content = f"{cell!r}, which is not a finite number" if cell else "no value"
        content += " (are its separators right?)" * bool(re.fullmatch(r"-?\d[\d.,' ]+", cell))
        raise InputError(f"line {line}: the column {name.strip()} has {content}")
    if name in COUNT_NAMES and GROUPED.fullmatch(cell):
        raise _doubt(f"line {line}: the count {cell!r}")
    return cell


def _check_thousands(cells: list[str], delimiter: str, example: str) -> None:
    """For a column in which every mark could be a thousands separator, as in 1.250."""
    whole = [abs(float(cell)) for cell in cells if not GROUPED.fullmatch(cell)]
    marked = [cell for cell in cells if GROUPED.fullmatch(cell)]
    # Whoever writes 1.250 for a fraction writes 2.000 too.
    padded = bool(whole) and any(cell.endswith("0") for cell in marked)
    if padded or delimiter in marked[0] or any(100 <= value < 1000 for value in whole):
        raise _doubt(example)
    if "," in marked[0] or delimiter == ";":
        warn(f"a table's {example} is read as a fraction, and not as a number in the thousands")


def _doubt(example: str) -> InputError:
    return InputError(
        f"{example} can be a fraction or in the thousands. Write it without a thousands "
        "separator, or with another number of decimals"
    )
