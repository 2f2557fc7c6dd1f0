"""Reads the mesh in Nastran's bulk data: small, large and free fields."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError, naming
from ..grid import Block, Contents, Tag, node_set, tags_of
from .cards import as_numbers
from .model import Numbering, deck_contents, members
from .text import Deck, Line

INCLUDE = re.compile(r"include\s+(?P<file>.+)", re.IGNORECASE)
# The dimension, the corners, and the most nodes
ELEMENTS = {
    "CTETRA": (3, 4, 10),
    **dict.fromkeys(("CPYRAM", "CPYRA"), (3, 5, 13)),
    "CPENTA": (3, 6, 15),
    "CHEXA": (3, 8, 20),
    **dict.fromkeys(("CTRIA3", "CTRIAR"), (2, 3, 3)),
    **dict.fromkeys(("CQUAD4", "CQUADR"), (2, 4, 4)),
    "CTRIA6": (2, 3, 6),
    "CQUAD8": (2, 4, 8),
    **dict.fromkeys(("CBAR", "CBEAM", "CROD"), (1, 2, 2)),
}
BEARING_ON_THE_PART = re.compile(r"SPC|MPC|FORCE|MOMENT|PLOAD|GRAV|MAT\d|RB[AE]|C(?!ORD)")
OF_THE_PART = re.compile(r"C(QUAD|TRIA|TRAX|I?HEX|PENT|TET|PLST|SHEAR)")
BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")  # as in 1.5-3

Cards = dict[str, list[list[str]]]


def read_nastran(path: Path) -> Contents:
    cards: Cards = defaultdict(list)
    texts, ends = _bulk(Deck(path, INCLUDE).lines())
    for name, *cells in _cards(texts):
        cards[name].append(cells)
    for name in filter(OF_THE_PART.match, sorted(cards.keys() - ELEMENTS.keys())):
        raise InputError(f"elements of type {name} are not read, and the part would have holes")
    unused = [*filter(BEARING_ON_THE_PART.match, cards.keys() - ELEMENTS.keys())]
    with naming("GRID"):
        nodes = Numbering("node", _integers(cards["GRID"], 0, 1)[:, 0])
        points = _points(cards)
    blocks, heads, used = [], [np.zeros((0, 2), dtype=np.int64)], np.zeros(len(points), dtype=bool)
    for name, (dim, corners, most) in ELEMENTS.items():
        if cards[name]:
            with naming(name):
                table = _integers(cards[name], 0, 2 + most)
                if not table[:, 2 : 2 + corners].all():
                    raise InputError(
                        f"an element has fewer than {corners} nodes. Is the file cut short?"
                    )
                used[nodes.places(table[:, 2:][table[:, 2:] > 0])] = True
            blocks.append(
                Block(
                    dim,
                    nodes.places(table[:, 2 : 2 + corners]),
                    bool(table[:, 2 + corners :].any()),
                )
            )
            heads.append(table[:, :2])
    numbers, properties = np.concatenate(heads).T
    tags = [
        tag
        for number in np.unique(properties).tolist()
        for tag in tags_of(number, "", members(blocks, np.flatnonzero(properties == number)))
    ]
    tags += _sets(cards, nodes, Numbering("element", numbers), blocks)
    contents = deck_contents(points, blocks, tags, unused, int(np.sum(~used)))
    contents.notes += ["ENDDATA is missing. Is the file cut short?"] * (not ends)
    return contents


def _bulk(lines: Iterable[Line]) -> tuple[list[str], bool]:
    """The lines between BEGIN BULK and ENDDATA, and whether it has the latter."""
    texts = [text for line in lines if (text := line.text.partition("$")[0].rstrip().upper())]
    first = next((n + 1 for n, text in enumerate(texts) if re.match(r"\s*BEGIN\s+BULK", text)), 0)
    end = next((n for n, text in enumerate(texts) if text.lstrip().startswith("ENDDATA")), None)
    if first and end is None:
        raise InputError("it is cut short: ENDDATA is missing")
    return texts[first:end], end is not None


def _cards(texts: list[str]) -> Iterator[list[str]]:
    card: list[str] = []
    for text in texts:
        if "," in text:
            head, *cells = text.split(",")
        else:
            head, text = text.expandtabs(8)[:8], text.expandtabs(8)
            width = 16 if "*" in head else 8
            cells = [text[start : start + width] for start in range(8, 72, width)]
        count = 4 if "*" in head else 8
        if len(cells) <= count + 1:  # a further field only marks the continuation
            cells = (cells + [""] * count)[:count]
        if head.strip()[:1] not in ("", "+", "*"):
            yield from [card] if card else []
            card = [head.strip(" *")]
        card += [cell.strip() for cell in cells] * bool(card)
    yield from [card] if card else []


def _integers(rows: list[list[str]], first: int, end: int) -> np.ndarray:
    return as_numbers(_cells(rows, first, end), np.int64).reshape(-1, end - first)


def _reals(rows: list[list[str]], first: int, end: int) -> Array:
    cells = BARE_EXPONENT.sub("E", ",".join(_cells(rows, first, end)).replace("D", "E"))
    return as_numbers(cells.split(",") if rows else [], float).reshape(-1, end - first)


def _cells(rows: list[list[str]], first: int, end: int) -> list[str]:
    return [cell or "0" for row in rows for cell in (row + [""] * end)[first:end]]


def _points(cards: Cards) -> Array:
    usual = cards["GRDSET"][0][1] if cards["GRDSET"] else ""
    systems = _integers([[row[1] or usual] for row in cards["GRID"]], 0, 1)[:, 0]
    points = _reals(cards["GRID"], 2, 5)
    for system in np.unique(systems).tolist():
        points[systems == system] = _in_basic_system(points[systems == system], system, cards)
    return points


def _in_basic_system(points: Array, system: int, cards: Cards, depth: int = 0) -> Array:
    if system == 0:
        return points
    found = [(k, row) for k in "RCS" for row in cards[f"CORD2{k}"] if row[0] == str(system)]
    if not found or depth > 50:
        raise InputError(
            f"the coordinate system {system} is not defined by CORD2R, CORD2C or CORD2S"
        )
    kind, row = found[0]
    parent = int(_integers([row], 1, 2)[0, 0])
    origin, on_z, near_x = _in_basic_system(
        _reals([row], 2, 11).reshape(3, 3), parent, cards, depth + 1
    )
    y = np.cross(on_z - origin, near_x - origin)
    axes = np.array([np.cross(y, on_z - origin), y, on_z - origin])
    r, a, b = points[:, 0], *np.radians(points[:, 1:].T)
    if kind == "C":
        points = np.column_stack([r * np.cos(a), r * np.sin(a), points[:, 2]])
    elif kind == "S":
        points = (r * np.array([np.sin(a) * np.cos(b), np.sin(a) * np.sin(b), np.cos(a)])).T
    return np.asarray(origin + points @ (axes / np.linalg.norm(axes, axis=1, keepdims=True)))


def _sets(cards: Cards, nodes: Numbering, elements: Numbering, blocks: list[Block]) -> list[Tag]:
    """Those of SET1 and SET3, and the nodes that each SPC and RBE2 holds."""
    listed: dict[tuple[str, str], list[str]] = defaultdict(list)
    for name, key, first in (
        ("SET1", "SET", 1),
        ("SET3", "SET", 2),
        ("SPC1", "SPC", 2),
        ("RBE2", "RBE2", 3),
    ):
        for row in cards[name]:
            listed["ELEM" if row[1] == "ELEM" else "GRID", f"{key} {row[0]}"] += row[first:]
    for row in cards["SPC"]:
        listed["GRID", f"SPC {row[0]}"] += row[1:5:3]
    corners, tags = np.concatenate([[], *(block.entities.ravel() for block in blocks)]), []
    for (kind, name), cells in listed.items():
        source, number = name.split()[0], int(_integers([name.split()], 1, 2)[0, 0])
        numbering = elements if kind == "ELEM" else nodes
        places = numbering.within(
            re.findall(r"(?<!\S)(\d+)(?: +THRU +(\d+))?(?!\S)", " ".join(cells))
        )
        if kind == "ELEM":
            tags += tags_of(number, name, members(blocks, places), (source,))
        else:
            tags.append(node_set(number, name, places[np.isin(places, corners)], (source,)))
    return tags
