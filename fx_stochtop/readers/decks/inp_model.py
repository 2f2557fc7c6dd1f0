"""What the cards of an Abaqus or CalculiX deck define, by the numbers that it uses."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ...common.errors import InputError, naming
from ..grid import CORNERS, Block, Properties
from .cards import Card, as_numbers
from .keywords import ATTACHED, CONSTANTS, HARMLESS, REFUSED, SECTIONS

# A type's name gives its dimension and its number of nodes.
TYPES = {
    3: r"(?:D?C|F|AC)3D(\d+)",
    2: r"(?:CP[SE]G?|DC2D|M3D|D?S|STRI|R3D|SFM3D)(\d)",
    1: r"T[23]D(\d)",
}
PLANES = {"CPE": "strain", "CPS": "stress", "S": "stress", "M3D": "stress"}
INSTANCE = 1 << 40  # times its place, it is added to the numbers in an instance
MOST_GENERATED = 200_000_000


@dataclass
class Model:
    """All that is defined so far. Names are in capitals, and ``spelled`` has them as given.

    ``attached`` has the cards of points and loads, each with its instance, for when all is read.
    """

    nodes: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    elements: list[tuple[np.ndarray, Block]] = field(default_factory=list)
    sets: dict[tuple[str, str], list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))
    surfaces: dict[str, list[tuple[np.ndarray, str]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    shells: list[np.ndarray] = field(default_factory=list)
    spelled: dict[str, str] = field(default_factory=dict)
    instances: dict[str, int] = field(default_factory=dict)
    listed_nodes: list[np.ndarray] = field(default_factory=list)
    physics: Properties = field(default_factory=lambda: defaultdict(set))
    unused: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    attached: list[tuple[Card, str]] = field(default_factory=list)

    def read(self, card: Card, instance: str = "") -> None:
        """A card of a part is read once for each ``instance`` of it."""
        readers = {"NODE": self._read_nodes, "ELEMENT": self._read_elements}
        readers |= {"NSET": self._read_set, "ELSET": self._read_set, "SURFACE": self._read_surface}
        if card.keyword in readers:
            readers[card.keyword](card, instance)
        elif card.keyword in (*SECTIONS, *CONSTANTS):
            self._read_properties(card)
        elif card.keyword == "SYSTEM" and not card.data:
            return  # it goes back to the global one
        elif card.keyword in REFUSED:
            raise InputError(
                "this keyword is not read. Write the deck with plain nodes and elements"
            )
        elif not HARMLESS.fullmatch(card.keyword):
            self.unused.add(f"*{card.keyword}")
            self.attached += [(card, instance)] * (card.keyword in ATTACHED)

    def nodes_of(self, elements: np.ndarray) -> np.ndarray:
        rows = [block.entities[np.isin(own, elements)].ravel() for own, block in self.elements]
        return np.concatenate([elements[:0], *rows])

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
        self.add("NSET", card.options.get("NSET"), instance, numbers)

    def _read_elements(self, card: Card, instance: str) -> None:
        kind, offset = card.option("TYPE").upper(), self._offset(instance)
        if (shape := _shape_of(kind)) is None:  # such as a spring or a beam
            self.unused.add(f"{kind} elements")
            return
        dim, width = shape
        table, overlong = card.records(1 + width)
        table = table + offset
        if overlong:  # CalculiX ignores the surplus too
            self.notes.append(f"{overlong:,} lines of {card} have more than its {width} nodes")
        if plane := next((PLANES[start] for start in PLANES if kind.startswith(start)), None):
            self.physics["plane"].add(plane)
        rows = table[:, [1, -1]] if dim == 1 else table[:, 1:]
        self.elements.append((table[:, 0], Block(dim, rows)))
        self.shells += [table[:, 0]] * bool(re.match(r"S\d|M3D", kind))
        self.add("ELSET", card.options.get("ELSET"), instance, table[:, 0])

    def _read_set(self, card: Card, instance: str) -> None:
        kind, within = card.keyword, card.options.get("INSTANCE", instance)
        cells = [cell for row in card.rows() for cell in row]
        if kind == "NSET" and "ELSET" in card.options:
            if bool(cells) == bool(card.options["ELSET"]) or "GENERATE" in card.options:
                raise InputError("with ELSET, it takes the name of a set and no further nodes")
            numbers = self.nodes_of(self.listed("ELSET", cells or [card.options["ELSET"]], within))
        elif "GENERATE" in card.options:
            numbers = _generated(card) + self._offset(within)
        else:
            numbers = self.listed(kind, cells, within)
            own = as_numbers([*filter(str.isdecimal, cells)], np.int64)
            self.listed_nodes += [own + self._offset(within)] * (kind == "NSET")
        self.add(kind, card.option(kind), instance, numbers)

    def _read_surface(self, card: Card, instance: str) -> None:
        kind, name = card.options.get("TYPE", "ELEMENT").upper(), card.option("NAME")
        if card.options.keys() & {"COMBINE", "CROP"} or not re.match("NOD|ELE", kind):
            self.unused.add(f"the surface {name}")
        elif kind.startswith("NOD"):
            listed = self.listed("NSET", [row[0] for row in card.rows() if row], instance)
            self.add("NSET", name, instance, listed)
        else:
            by_side = defaultdict(list)
            for first, *side in filter(None, card.rows()):
                by_side["".join(side[:1]).upper()].append(first)
            self.surfaces[self.key(name, instance)] += [
                (self.listed("ELSET", cells, instance), side) for side, cells in by_side.items()
            ]

    def _read_properties(self, card: Card) -> None:
        """Plain numbers alone: no layers, no directions, and no table by temperature."""
        keys, rows = CONSTANTS.get(card.keyword, ("thickness",)), [*filter(None, card.rows())]
        plain = card.options.get("TYPE", "ISO").upper().startswith("ISO") and len(rows) <= 1
        if not plain or any(key.startswith(("COMP", "NODAL", "INP")) for key in card.options):
            self.unused.add(f"*{card.keyword}")
        elif not rows and card.keyword == "SOLIDSECTION":
            self.physics["thickness"].add(1.0)
        elif rows and all(cell[0] in "+-.0123456789" for cell in rows[0][: len(keys)]):
            values = replace(card, data=card.data[:1]).reals(len(keys))[0]
            for key, value in zip(keys, values, strict=True):
                self.physics[key].add(float(value))

    def listed(self, kind: str, cells: list[str], instance: str) -> np.ndarray:
        """The numbers that these cells give, or whose sets they name."""
        numbers = [as_numbers([*filter(str.isdecimal, cells)], np.int64) + self._offset(instance)]
        for cell in (cell for cell in cells if not cell.isdecimal()):
            owner, _, last = cell.rpartition(".")
            keys = [(kind, name.upper()) for name in (f"{instance}.{cell}", cell)]
            if known := [key for key in keys if key in self.sets]:
                numbers += self.sets[known[0]]
            elif last.isdecimal():
                numbers.append(np.array([int(last) + self._offset(owner)]))
            elif not (kind == "ELSET" and any(what.endswith("elements") for what in self.unused)):
                raise InputError(f"the set {cell!r} is not defined")
        return np.concatenate(numbers)

    def add(self, kind: str, name: str | None, instance: str, numbers: np.ndarray) -> None:
        if name:
            self.sets[kind, self.key(name, instance)].append(numbers)

    def key(self, name: str, instance: str) -> str:
        name = f"{instance}.{name}" if instance else name
        self.spelled.setdefault(name.upper(), name)
        return name.upper()

    def _offset(self, instance: str) -> int:
        if instance and instance.upper() not in self.instances:
            raise InputError(f"the instance {instance!r} is not defined")
        return self.instances.get(instance.upper(), 0)


def _shape_of(kind: str) -> tuple[int, int] | None:
    """The dimension and the number of nodes."""
    for dim, pattern in TYPES.items():
        if (match := re.match(pattern, kind)) and int(match[1]) in CORNERS[dim]:
            return dim, int(match[1])
    if re.match(r"D?C(G?AX|[23]D|P[SE])|SC\d|CSS|COH", kind):  # without them the part has holes
        raise InputError(f"elements of type {kind} cannot be used: take solid or plane ones")
    return None


def _generated(card: Card) -> np.ndarray:
    if any(len(row) > 3 or not all(map(str.isdecimal, row)) for row in card.rows()):
        raise InputError("with GENERATE, each line has the first number, the last, and the step")
    ranges = card.reals(3).clip(max=2**62).astype(np.int64)
    first, last, step = ranges[:, 0], ranges[:, 1], np.maximum(1, ranges[:, 2])
    if np.any(last < first) or np.sum((last - first) / step) > MOST_GENERATED:
        raise InputError(
            f"GENERATE must count upwards, and give at most {MOST_GENERATED:,} numbers"
        )
    return np.concatenate([first[:0], *map(np.arange, first, last + 1, step)])
