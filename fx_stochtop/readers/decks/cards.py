"""The keywords of an Abaqus or CalculiX deck, each with its lines of data."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ...common.errors import InputError
from .text import Line

INCLUDE = re.compile(
    r"\s*\*\s*(include|(?P<kept>node|element|nset|elset))\s*,(.*,)?\s*input\s*=(?P<file>[^,]+)",
    re.IGNORECASE,
)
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

    def records(self, width: int) -> np.ndarray:
        """Of whole numbers. Each starts on a new line. As in CalculiX, a surplus is ignored."""
        cells: list[str] = []
        for line in self.data:
            cells += line.replace(",", " ").split()[: width - len(cells) % width]
        if len(cells) % width:
            raise InputError(f"an element does not have {width - 1} nodes. Is the file cut short?")
        return as_numbers(cells, np.int64).reshape(-1, width)

    def reals(self, width: int) -> np.ndarray:
        """A row per line, with 0 for what is left out."""
        lines = "\n".join(self.data).upper().replace("D", "E").split("\n")[: len(self.data)]
        rows = [(line.split(",") + [""] * width)[:width] for line in lines]
        return as_numbers([cell.strip() or "0" for row in rows for cell in row], float).reshape(
            -1, width
        )


def read_cards(lines: Iterable[Line]) -> Iterator[Card]:
    card, open_ended = None, False
    for line in lines:
        text = line.text.strip()
        if text.startswith("**"):
            continue
        if text.startswith("*"):
            yield from [card] if card else []
            keyword, _, rest = text[1:].partition(",")
            card = Card(line, _plain(keyword), _options(rest))
        elif card and open_ended and ("=" in text or _plain(text) == "GENERATE"):
            card.options |= _options(text)
        elif card:
            card.data.append(text)
        open_ended = card is not None and not card.data and text.endswith(",")
    yield from [card] if card else []


def fields(text: str) -> list[str]:
    return [cell.strip().replace('"', "") for cell in FIELD.findall(text) if cell.strip()]


def as_numbers(cells: list[str], kind: type) -> np.ndarray:
    try:
        return np.array(cells, dtype=kind)
    except (ValueError, OverflowError) as error:
        raise InputError(f"a number cannot be read ({error})") from None


def _options(text: str) -> dict[str, str]:
    pairs = (cell.partition("=") for cell in FIELD.findall(text))
    return {_plain(key): value.strip().strip('"') for key, _, value in pairs}


def _plain(word: str) -> str:
    return "".join(word.split()).upper()
