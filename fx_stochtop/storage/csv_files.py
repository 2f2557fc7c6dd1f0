"""The CSV files of a result."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from .files import write_error, write_text


def write_csv(path: Path, names: Sequence[str], rows: Iterable[Iterable[float]]) -> None:
    # A spreadsheet would run a name that starts like a formula.
    header = ["'" * name.startswith(tuple("=+-@\t\r")) + name for name in names]
    csv.writer(text := io.StringIO(), lineterminator="\n").writerow(header)
    write_text(path, text.getvalue() + "".join(map(_line, rows)))


def append_row(path: Path, row: Iterable[float]) -> None:
    """Add a whole row, or nothing."""
    line = _line(row).encode()
    try:
        with path.open("ab", buffering=0) as file:
            size = file.tell()
            try:
                while line:
                    line = line[file.write(line) :]
            except OSError:
                file.truncate(size)
                raise
    except OSError as error:
        raise write_error(path, error) from None


def _line(row: Iterable[float]) -> str:
    line = ",".join(map(repr, map(float, row))) + "\n"
    return line.replace("nan", "").replace(".0,", ",").replace(".0\n", "\n")
