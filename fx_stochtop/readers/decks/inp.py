"""Reads the mesh, the sets and the surfaces of an Abaqus or CalculiX deck."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ...common.errors import InputError, naming
from ..grid import FACES, Block, Contents, Tag, node_set, tags_of, unshared
from .cards import INCLUDE, Card, as_numbers, read_cards
from .model import Numbering, deck_contents, members
from .text import Deck

# A type's name gives its dimension and its number of nodes.
TYPES = {
    3: r"(?:D?C|F|AC)3D(\d+)",
    2: r"(?:CP[SE]G?|DC2D|M3D|D?S|STRI|R3D|SFM3D)(\d)",
    1: r"T[23]D(\d)",
}
CORNERS = {
    3: {4: 4, 10: 4, 5: 5, 6: 6, 15: 6, 8: 8, 20: 8, 27: 8},
    2: {3: 3, 6: 3, 4: 4, 8: 4, 9: 4},
    1: {2: 2, 3: 2},
}
SIDES = FACES | {"tetrahedron": [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]}  # from S1 on
GENERATING = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT")
BEARING_ON_THE_PART = (
    *("BOUNDARY", "CLOAD", "DLOAD", "DSLOAD", "CFLUX", "DFLUX", "FILM", "TEMPERATURE", "MATERIAL"),
    *("EQUATION", "MPC", "TIE", "COUPLING", "RIGIDBODY", "CONTACTPAIR", "SPRING", "MASS"),
)
INSTANCE = 1 << 40  # times its place, it is added to the numbers in an instance
MOST_GENERATED = 200_000_000


@dataclass
class Model:
    """All that is defined so far. Names are in capitals, and ``spelled`` has them as given."""

    nodes: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    elements: list[tuple[np.ndarray, Block]] = field(default_factory=list)
    sets: dict[tuple[str, str], list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))
    surfaces: dict[str, list[tuple[np.ndarray, str]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    shells: list[np.ndarray] = field(default_factory=list)
    spelled: dict[str, str] = field(default_factory=dict)
    instances: dict[str, int] = field(default_factory=dict)
    unused: set[str] = field(default_factory=set)

    def read(self, card: Card, instance: str = "") -> None:
        """A card of a part is read once for each ``instance`` of it."""
        if card.keyword in GENERATING or (card.keyword == "SYSTEM" and card.data):
            raise InputError(
                "this keyword is not read. Write the deck with plain nodes and elements"
            )
        if card.keyword in BEARING_ON_THE_PART:
            self.unused.add(f"*{card.keyword}")
        readers = {
            "NODE": self._read_nodes,
            "ELEMENT": self._read_elements,
            "NSET": self._read_set,
            "ELSET": self._read_set,
            "SURFACE": self._read_surface,
        }
        if card.keyword in readers:
            readers[card.keyword](card, instance)

    def place(self, card: Card, cards: list[Card]) -> None:
        """An *INSTANCE of the part with these cards: moved, and then turned."""
        name, first = card.option("NAME"), len(self.nodes)
        self.instances[name.upper()] = INSTANCE * (1 + len(self.instances))
        for own in cards:
            with naming(own):
                self.read(own, name)
        shift, turn = np.vstack([card.reals(7), np.zeros((2, 7))])[:2]
        axis = turn[3:6] - turn[:3]
        rotation = Rotation.from_rotvec(turn[6] * axis / (np.linalg.norm(axis) or 1), degrees=True)
        for _, points in self.nodes[first:]:
            points[:] = rotation.apply(points + shift[:3] - turn[:3]) + turn[:3]

    def _read_nodes(self, card: Card, instance: str) -> None:
        if card.options.get("SYSTEM", "R").upper() != "R":
            raise InputError("only rectangular coordinates are read")
        table = card.reals(4)
        numbers = table[:, 0].astype(np.int64) + self._offset(instance)
        self.nodes.append((numbers, table[:, 1:]))
        self._add("NSET", card.options.get("NSET"), instance, numbers)

    def _read_elements(self, card: Card, instance: str) -> None:
        kind, offset = card.option("TYPE").upper(), self._offset(instance)
        if (shape := _shape_of(kind)) is None:  # such as a spring or a beam
            self.unused.add(f"{kind} elements")
            return
        dim, width = shape
        table, corners = card.records(1 + width) + offset, CORNERS[dim][width]
        rows = table[:, [1, -1]] if dim == 1 else table[:, 1:]
        self.elements.append((table[:, 0], Block(dim, rows, width > corners)))
        self.shells += [table[:, 0]] * bool(re.match(r"S\d|M3D", kind))
        self._add("ELSET", card.options.get("ELSET"), instance, table[:, 0])

    def _read_set(self, card: Card, instance: str) -> None:
        kind, within = card.keyword, card.options.get("INSTANCE", instance)
        if "GENERATE" in card.options:
            numbers = _generated(card.reals(3).astype(np.int64)) + self._offset(within)
        elif kind == "NSET" and "ELSET" in card.options:
            chosen = self._listed("ELSET", [card.option("ELSET")], within)
            rows = [block.entities[np.isin(own, chosen)].ravel() for own, block in self.elements]
            numbers = np.concatenate(rows)
        else:
            numbers = self._listed(kind, [cell for row in card.rows() for cell in row], within)
        self._add(kind, card.option(kind), instance, numbers)

    def _read_surface(self, card: Card, instance: str) -> None:
        kind, name = card.options.get("TYPE", "ELEMENT").upper(), card.option("NAME")
        if kind == "NODE":
            listed = self._listed("NSET", [row[0] for row in card.rows() if row], instance)
            self._add("NSET", name, instance, listed)
        elif kind == "ELEMENT" and "COMBINE" not in card.options:
            by_side = defaultdict(list)
            for first, *side in filter(None, card.rows()):
                by_side["".join(side[:1]).upper()].append(first)
            self.surfaces[self._key(name, instance)] += [
                (self._listed("ELSET", cells, instance), side) for side, cells in by_side.items()
            ]

    def _listed(self, kind: str, cells: list[str], instance: str) -> np.ndarray:
        """The numbers that these cells give, or whose sets they name."""
        found = [as_numbers([*filter(str.isdecimal, cells)], np.int64) + self._offset(instance)]
        for cell in (cell for cell in cells if not cell.isdecimal()):
            owner, _, last = cell.rpartition(".")
            keys = [(kind, name.upper()) for name in (f"{instance}.{cell}", cell)]
            if known := [key for key in keys if key in self.sets]:
                found += self.sets[known[0]]
            elif last.isdecimal():
                found.append(np.array([int(last) + self._offset(owner)]))
            elif not (kind == "ELSET" and any(what.endswith("elements") for what in self.unused)):
                raise InputError(f"the set {cell!r} is not defined")
        return np.concatenate(found)

    def _add(self, kind: str, name: str | None, instance: str, numbers: np.ndarray) -> None:
        if name:
            self.sets[kind, self._key(name, instance)].append(numbers)

    def _key(self, name: str, instance: str) -> str:
        name = f"{instance}.{name}" if instance else name
        self.spelled.setdefault(name.upper(), name)
        return name.upper()

    def _offset(self, instance: str) -> int:
        if instance and instance.upper() not in self.instances:
            raise InputError(f"the instance {instance!r} is not defined")
        return self.instances.get(instance.upper(), 0)


def read_inp(path: Path) -> Contents:
    model, parts = Model(), dict[str, list[Card]]()
    opening: Card | None = None  # of the part or the instance that the cards are in
    inner: list[Card] = []
    for card in read_cards(Deck(path, INCLUDE).lines()):
        with naming(card):
            if card.keyword in ("PART", "INSTANCE"):
                opening, inner = card, []
            elif opening is None:
                model.read(card)
            elif card.keyword == "ENDPART":
                parts[opening.option("NAME").upper()], opening = inner, None
            elif card.keyword == "ENDINSTANCE":
                if (part := opening.option("PART").upper()) not in parts:
                    raise InputError(f"the part {part!r} is not defined")
                model.place(opening, parts[part] + inner)
                opening = None
            else:
                inner.append(card)
    if opening is not None:
        raise InputError(f"it is cut short: {opening} never ends")
    for card in (card for cards in parts.values() for card in cards if not model.instances):
        with naming(card):  # a part without an assembly
            model.read(card)
    return _contents(model)


def _contents(model: Model) -> Contents:
    nodes = Numbering("node", (n for numbers, _ in model.nodes for n in numbers))
    elements = Numbering("element", (n for numbers, _ in model.elements for n in numbers))
    points = np.concatenate([np.zeros((0, 3)), *(points for _, points in model.nodes)])
    whole = [replace(block, entities=nodes.places(block.entities)) for _, block in model.elements]
    blocks = [
        replace(b, entities=b.entities[:, : CORNERS[b.dim][b.entities.shape[1]]]) for b in whole
    ]
    used, corner = (np.zeros(len(points), dtype=bool) for _ in range(2))
    for block, corners in zip(whole, blocks, strict=True):
        used[block.entities], corner[corners.entities] = True, True
    tags: list[Tag] = []
    for number, ((kind, key), listed) in enumerate(model.sets.items(), 1):
        numbers, name = np.unique(np.concatenate(listed)), model.spelled[key]
        if kind == "ELSET":
            tags += tags_of(
                -number, name, members(blocks, elements.places(numbers[elements.known(numbers)]))
            )
        elif key not in model.surfaces:  # the surface says it better
            own = nodes.places(numbers[nodes.known(numbers)])
            tags.append(node_set(-number, name, own[corner[own] | ~used[own]]))
    for number, (key, sides) in enumerate(model.surfaces.items(), 1 + len(model.sets)):
        with naming(f"the surface {model.spelled[key]!r}"):
            faces = [
                _side(block, own_side)
                for numbers, side in sides
                for own, own_side in _as_in_abaqus(numbers[elements.known(numbers)], side, model)
                for block in members(blocks, elements.places(own))
                if len(block.entities) and block.dim > 1
            ]
        tags += tags_of(-number, model.spelled[key], faces)
    return deck_contents(points, blocks, tags, model.unused, int(np.sum(~used)))


def _as_in_abaqus(numbers: np.ndarray, side: str, model: Model) -> list[tuple[np.ndarray, str]]:
    """For CalculiX, a shell's S1 and S2 are its two faces, and its edges start at S3."""
    if not re.fullmatch(r"S\d", side):
        return [(numbers, side)]
    shells = np.isin(numbers, np.concatenate([[], *model.shells]))
    edge = int(side[1]) - 2
    return [(numbers[~shells], side), (numbers[shells], f"E{edge}" if edge > 0 else "SPOS")]


def _side(block: Block, side: str) -> Block:
    """The faces or edges of this name, and all outer ones without a name."""
    if side in ("SPOS", "SNEG", "SP", "SN") or block.shape not in SIDES:
        return block
    faces = block.entities[:, SIDES[block.shape]]
    if not side:
        return Block(block.dim - 1, np.concatenate(faces)[unshared(np.concatenate(faces))])
    if not re.fullmatch(r"[SE][1-6]", side) or int(side[1]) > faces.shape[1]:
        raise InputError(f"a {block.shape} has no side {side}")
    return Block(block.dim - 1, faces[:, int(side[1]) - 1])


def _shape_of(kind: str) -> tuple[int, int] | None:
    """The dimension and the number of nodes."""
    for dim, pattern in TYPES.items():
        if (found := re.match(pattern, kind)) and int(found[1]) in CORNERS[dim]:
            return dim, int(found[1])
    if re.match(r"D?C(G?AX|[23]D|P[SE])|SC\d|CSS|COH", kind):  # without them the part has holes
        raise InputError(f"elements of type {kind} cannot be used: take solid or plane ones")
    return None


def _generated(ranges: np.ndarray) -> np.ndarray:
    first, last, step = ranges[:, 0], ranges[:, 1], np.maximum(1, ranges[:, 2])
    if np.any(last < first) or np.sum((last - first) / step) > MOST_GENERATED:
        raise InputError(
            f"GENERATE must count upwards, and give at most {MOST_GENERATED:,} numbers"
        )
    return np.concatenate([first[:0], *map(np.arange, first, last + 1, step)])
