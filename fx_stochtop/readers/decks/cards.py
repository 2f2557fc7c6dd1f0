"""The keywords of an Abaqus or CalculiX deck, each with its lines of data."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ...common.errors import InputError, naming
from .keywords import FLAGS, PARAMETERS, keyword_of, parameter_of
from .text import Line, Syntax

FIELD = re.compile(r'(?:"[^"]*"|[^,])+')


@dataclass
class Card:
    """``keyword`` and the keys of ``options`` are in capitals, and have no spaces."""

    line: Line
    keyword: str
    options: dict[str, str]
    data: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        return f"*{self.keyword} in {self.line}"

    def option(self, key: str) -> str:
        if not self.options.get(key):
            raise InputError(f"{key} is missing")
        return self.options[key]

    def rows(self) -> list[list[str]]:
        return [fields(text) for text in self.data]

    def records(self, width: int) -> tuple[np.ndarray, int]:
        """Of whole numbers, each from a new line on. Also how many lines have a surplus."""
        cells: list[str] = []
        overlong = 0
        for line in self.data:
            own, room = line.replace(",", " ").split(), width - len(cells) % width
            if len(own) > room < width:
                raise InputError(f"the element before {line!r} does not have {width - 1} nodes")
            overlong += len(own) > room
            cells += own[:room]
        if len(cells) % width:
            raise InputError(f"an element does not have {width - 1} nodes. Is the file cut short?")
        return as_numbers(cells, np.int64).reshape(-1, width), overlong

    def reals(self, width: int) -> np.ndarray:
        """A row per line, with 0 for what is left out."""
        lines = "\n".join(self.data).upper().replace("D", "E").split("\n")[: len(self.data)]
        rows = [(line.split(",") + [""] * width)[:width] for line in lines]
        cells = [cell.strip() or "0" for row in rows for cell in row]
        return as_numbers(cells, float).reshape(-1, width)


def read_cards(lines: Iterable[Line]) -> Iterator[Card]:
    card = None
    for line in lines:
        text = line.text.strip()
        if card is not None and not text.startswith("*"):
            card.data.append(text)
        elif text.startswith("*"):
            with naming(line):
                keyword, options = _statement(text)
            if keyword != "INCLUDE":  # its lines may go on with the data of the last card
                yield from [card] if card else []
                card = Card(line, keyword, options)
    yield from [card] if card else []


def fields(text: str) -> list[str]:
    return [cell.strip().replace('"', "") for cell in FIELD.findall(text) if cell.strip()]


def as_numbers(cells: list[str], kind: type) -> np.ndarray:
    try:
        return np.array(cells, dtype=kind)
    except (ValueError, OverflowError) as error:
        raise InputError(f"a number cannot be read ({error})") from None


def _statement(text: str) -> tuple[str, dict[str, str]]:
    """The keyword and its parameters, all written out."""
    head, _, rest = text.strip()[1:].partition(",")
    keyword, pairs = keyword_of(_plain(head)), (cell.partition("=") for cell in FIELD.findall(rest))
    return keyword, {
        parameter_of(keyword, _plain(key)): value.strip().strip('"')
        for key, _, value in pairs
        if key.strip()
    }


def _goes_on(text: str, following: str) -> bool:
    """After a comma. Some decks have one before their data, too."""
    if not text.endswith(",") or following.lstrip().startswith("*"):
        return False
    words = [*map(_plain, fields(following))]
    return "=" in following or all(any(flag.startswith(w) for flag in FLAGS) for w in words)


def _file(text: str) -> str | None:
    keyword, options = _statement(text)
    if keyword == "INCLUDE" and not options.get("INPUT"):
        raise InputError("INPUT is missing")
    return options["INPUT"].strip("'") if keyword in PARAMETERS and "INPUT" in options else None


def _plain(word: str) -> str:
    return "".join(word.split()).upper()


SYNTAX = Syntax(re.compile(r"\s*\*"), re.compile(r"\s*\*\*"), _goes_on, _file)
