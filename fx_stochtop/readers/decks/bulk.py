"""The cards of Nastran's bulk data: small, large and free fields."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError, naming
from .cards import as_numbers
from .text import Line, Syntax

INCLUDE = re.compile(r"""\s*include(?![a-z0-9])\s*('[^']*'|"[^"]*"|[^$]*)""", re.IGNORECASE)
SYNTAX = Syntax(
    start=INCLUDE,
    comment=re.compile(r"\s*(\$|#|//)"),
    goes_on=lambda text, _: text.partition("$")[0].count("'") == 1,
    file=lambda text: INCLUDE.findall(text)[0].strip().strip("'\""),
)
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ED]?[+-]?\d+)?")
BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")  # as in 1.5-3

Rows = list[list[str]]


@dataclass
class Bulk:
    """``cards`` has the fields after each card's name. ``notes`` are warnings for the user."""

    cards: dict[str, Rows] = field(default_factory=lambda: defaultdict(list))
    notes: list[str] = field(default_factory=list)


def read_bulk(lines: Iterable[Line], read: Collection[str]) -> Bulk:
    """``read`` names the cards that matter."""
    bulk, plain = Bulk(), [line for line in map(_plain, lines) if line.text]
    begins = [n for n, line in enumerate(plain) if re.match(r"\s*BEGIN\b", line.text)]
    for line in (plain[n] for n in begins):
        if len(begins) > 1 or not re.fullmatch(r"\s*BEGIN\s+BULK", line.text):
            raise InputError(f"{line}: a deck with superelements or several parts is not read")
    ends = [n for n, line in enumerate(plain) if line.text.lstrip().startswith("ENDDATA")]
    if not ends:
        bulk.notes.append("ENDDATA is missing. Is the file cut short?")
    elif late := [line for line in plain[ends[0] :] if _first_word(line.text) in read]:
        bulk.notes.append(f"ENDDATA in {plain[ends[0]]} ends the deck before the card in {late[0]}")
    _collect(plain[begins[0] + 1 if begins else 0 : ends[0] if ends else None], read, bulk)
    return bulk


def _plain(line: Line) -> Line:
    text = "" if INCLUDE.match(line.text) else line.text.partition("$")[0].rstrip().upper()
    return Line(line.file, line.number, text)


def _first_word(text: str) -> str:
    return re.split(r"[\s,*]", text.strip(), maxsplit=1)[0]


def _collect(lines: list[Line], read: Collection[str], bulk: Bulk) -> None:
    """A continuation belongs to the line that ends in its mark, or else to the line before."""
    card: list[str] = []
    marked: dict[str, list[str]] = {}
    orphans: dict[str, Line] = {}
    heads = [_head(line.text) for line in lines]
    for line, head, following in zip(lines, heads, [*heads[1:], ""], strict=False):
        if head[:1] in ("=", "/") or head[:2] == "*(":
            raise InputError(
                f"{line}: cards that repeat or delete others are not read. Expand them"
            )
        if head[:1] not in ("", "+", "*"):
            if (name := head.strip(" *")) not in read and _first_word(line.text) in read:
                raise InputError(f"{line}: its fields have neither commas nor eight columns each")
            bulk.cards[name].append(card := [])
        elif head[1:] in marked:
            card = marked.pop(head[1:])
        elif head[1:]:
            orphans[head[1:]] = line
        cells, mark = _fields(line.text, head, following)
        card += cells
        if name := mark[1:] if mark[:1] in "+*" else mark:
            marked[name] = card
    for name in sorted(orphans.keys() & marked.keys()):
        with naming(orphans[name]):
            raise InputError("this continuation stands before its card. Move it behind that")


def _head(text: str) -> str:
    return (text.partition(",")[0] if "," in text[:72] else text.expandtabs(8)[:8]).strip()


def _fields(text: str, head: str, following: str) -> tuple[list[str], str]:
    """Those with data, and the mark for a continuation. ``following`` is the next line's head."""
    count = 4 if "*" in head else 8
    if "," not in text[:72]:
        text, width = text.expandtabs(8), 64 // count
        return [text[at : at + width].strip() for at in range(8, 72, width)], text[72:80].strip()
    cells, mark = [cell.strip() for cell in text.split(",")[1:]], ""
    # A free line may go on beyond its last field, so a number there is data.
    tenth, last = len(cells) == count + 1, cells[-1]
    if NUMBER.fullmatch(last) or last in ("THRU", "BY"):
        is_mark = tenth and following[:1] == "+" and following in (last, f"+{last}")
    else:
        is_mark = tenth or last[:1] in ("", "+") or last == "*"
    if is_mark:
        mark = cells.pop()
    return cells + [""] * (count - len(cells)), mark


def integers(rows: Rows, first: int, end: int) -> np.ndarray:
    """These fields of each card, with 0 for a blank."""
    return as_numbers(_cells(rows, first, end), np.int64).reshape(-1, end - first)


def reals(rows: Rows, first: int, end: int) -> Array:
    cells = BARE_EXPONENT.sub("E", ",".join(_cells(rows, first, end)).replace("D", "E"))
    return as_numbers(cells.split(",") if rows else [], float).reshape(-1, end - first)


def _cells(rows: Rows, first: int, end: int) -> list[str]:
    return [cell or "0" for row in rows for cell in (row + [""] * end)[first:end]]
