"""Tags from Nastran's sets, and from the nodes that its SPC and RBE2 cards hold."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ...common.arrays import Indices, Mask
from ...common.errors import InputError, naming
from ..grid import Block, Tag, node_set, tags_of
from .bulk import Bulk, integers
from .cards import as_numbers
from .model import Numbering, members

SETS = ("SET1", "SET3", "SPC", "SPC1", "SPCADD", "RBE2")
ITEM = re.compile(r"(\d+)(?: THRU (\d+)(?: BY ([1-9]\d*))?)? ")


@dataclass
class Mesh:
    """``properties`` has one for each element, and ``used`` marks their nodes."""

    nodes: Numbering
    elements: Numbering
    blocks: list[Block]
    properties: Indices
    used: Mask


def read_sets(bulk: Bulk, mesh: Mesh) -> list[Tag]:
    nodes: dict[tuple[str, int], list[Indices]] = defaultdict(list)
    cells: dict[tuple[str, int], list[Indices]] = defaultdict(list)
    components: dict[int, set[str]] = defaultdict(set)
    rigid: dict[int, list[tuple[Indices, str]]] = defaultdict(list)  # by the independent node
    for name in SETS:
        for row in bulk.cards[name]:
            with naming(f"{name} {row[0]}"):
                key = (name.removesuffix("ADD").rstrip("13"), int(integers([row], 0, 1)[0, 0]))
                if name == "RBE2":
                    listed = places_in([cell for cell in row[3:] if "." not in cell], mesh.nodes)
                    rigid[int(places_in(row[1:2], mesh.nodes)[0])].append((listed, row[2]))
                    nodes[key].append(listed)
                elif name == "SPCADD":
                    for number in as_numbers([*filter(None, row[1:])], np.int64).tolist():
                        nodes[key] += nodes.get(("SPC", number), [])
                        components[key[1]] |= components[number]
                elif key[0] == "SPC":
                    nodes[key].append(
                        places_in(row[2:] if name == "SPC1" else row[1::3], mesh.nodes)
                    )
                    components[key[1]] |= {*(row[1:2] if name == "SPC1" else row[2::3])}
                elif name == "SET1" or row[1] == "GRID":
                    nodes[key].append(places_in(row[1 + (name == "SET3") :], mesh.nodes))
                elif row[1] == "ELEM":
                    cells[key].append(places_in(row[2:], mesh.elements))
                elif row[1] == "PROP":
                    known = np.unique(mesh.properties)
                    chosen = known[[p for p in places_in(row[2:], Numbering("", known)) if p >= 0]]
                    cells[key].append(np.flatnonzero(np.isin(mesh.properties, chosen)))
                else:
                    bulk.notes.append(f"SET3 {key[1]} is of type {row[1]}, and gives no tag")

    tags = []
    for (source, number), parts in nodes.items():
        listed = np.concatenate([*parts, np.zeros(0, int)])
        places, held = _through_rigid(listed, source, rigid, mesh)
        kinds = {"".join(sorted({*c} & {*"123"})) for c in components[number] | held if c}
        if source == "SPC" and len(kinds) > 1:
            bulk.notes.append(
                f"SPC {number} holds some nodes in other directions than others, and its tag has "
                "them all. State each support by a region of its own"
            )
        tags.append(node_set(number, f"{source} {number}", places, (source,)))
    for (source, number), parts in cells.items():
        own = members(mesh.blocks, np.concatenate(parts))
        tags += tags_of(number, f"{source} {number}", own, (source,))
    return tags


def places_in(cells: list[str], numbering: Numbering) -> Indices:
    """Of a list with THRU and BY. A range may have gaps, but a single number that is none is -1."""
    text = "".join(f"{cell} " for cell in cells if cell)
    if rest := ITEM.sub("", text).split():
        raise InputError(f"{rest[0]!r} in its list is not understood")
    items = ITEM.findall(text)
    singles = as_numbers([first for first, last, _ in items if not last], np.int64)
    ranges = as_numbers([n or "1" for item in items if item[1] for n in item], np.int64)
    parts = [numbering.within(*each) for each in ranges.reshape(-1, 3).tolist()]
    if not parts and not len(singles):
        raise InputError("its list is empty")
    return np.concatenate([numbering.places_or_none(singles), *parts])


def _through_rigid(
    places: Indices, source: str, rigid: dict[int, list[tuple[Indices, str]]], mesh: Mesh
) -> tuple[Indices, set[str]]:
    """An RBE2's independent node stands for its dependent ones. Also the components they follow."""
    reached, components = set(places.tolist()), set()
    queue = [*reached & rigid.keys()]
    while queue:
        if source == "SPC" or not mesh.used[queue[-1]]:
            for dependent, followed in rigid[queue.pop()]:
                queue += ({*dependent.tolist()} - reached) & rigid.keys()
                reached |= {*dependent.tolist()}
                components.add(followed)
        else:
            queue.pop()
    kept = [place for place in reached if place not in rigid or mesh.used[place]]
    return np.array(sorted(kept), dtype=np.intp), components
