"""Reads the mesh, the sets, the surfaces and the points of an Abaqus or CalculiX deck."""

import re
from pathlib import Path

import numpy as np

from ...common.entities import is_among, unshared
from ...common.errors import InputError, naming
from ..grid import FACES, Block, Contents, Reference, Tag, node_set, tags_of
from .cards import SYNTAX, Card, read_cards
from .inp_model import INSTANCE, Model
from .inp_points import read_loads, read_points
from .model import Numbering, deck_contents, members
from .text import Deck

SIDES = FACES | {"tetrahedron": [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]}  # from S1 on


def read_inp(path: Path) -> Contents:
    model, parts = Model(), dict[str, list[Card]]()
    opening: Card | None = None  # of the part or the instance that the cards are in
    inner: list[Card] = []
    for card in read_cards(Deck(path, SYNTAX).lines()):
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
    blocks = [Block.of(block.dim, nodes.places(block.entities)) for _, block in model.elements]
    used = np.zeros(len(points), dtype=bool)
    for _, block in model.elements:
        used[nodes.places(block.entities)] = True
    references = read_points(model, max((block.dim for block in blocks), default=0))
    read_loads(model, references)
    surfaces: dict[str, list[Tag]] = {}
    for number, (key, sides) in enumerate(model.surfaces.items(), 1 + len(model.sets)):
        with naming(f"the surface {model.spelled[key]!r}"):
            faces = [
                face
                for numbers, side in sides
                for own, own_side in _as_in_abaqus(numbers[elements.known(numbers)], side, model)
                for block in members(blocks, elements.places(own))
                if len(block.entities) and block.dim > 1
                for face in _sides(block, own_side, blocks)
            ]
        surfaces[key] = tags_of(-number, model.spelled[key], faces)
    tags: list[Tag] = []
    higher = [block.higher.ravel() for block in blocks if block.higher is not None]
    for number, ((kind, key), listed) in enumerate(model.sets.items(), 1):
        numbers, name = np.unique(np.concatenate(listed)), model.spelled[key]
        if kind == "ELSET":
            tags += tags_of(-number, name, members(blocks, elements.places_or_none(numbers)))
            continue
        own = nodes.places(numbers[nodes.known(numbers)])
        namesakes = [tag.entities.ravel() for tag in surfaces.get(key, [])]
        if not namesakes or not np.isin(own, np.concatenate([*namesakes, *higher])).all():
            tags.append(node_set(-number, name, own))  # else the surface says it better
    tags += [tag for own_tags in surfaces.values() for tag in own_tags]
    listed_nodes = np.concatenate([np.zeros(0, np.int64), *model.listed_nodes])
    if len(missing := listed_nodes[~nodes.known(listed_nodes)] % INSTANCE):
        model.notes.append(
            f"its sets list {len(missing):,} nodes that it lacks, such as {missing[0]}"
        )
    if model.physics["thickness"] == {1.0}:  # the default, which says nothing
        del model.physics["thickness"]
    contents = deck_contents(points, blocks, tags, model.unused, int(np.sum(~used)), model.physics)
    contents.notes += model.notes
    for name, (node, rigid) in references.items():
        if (place := nodes.places_or_none(np.array([node]))[0]) >= 0:
            contents.references[name] = Reference(name, points[place].tolist(), rigid)
    return contents


def _as_in_abaqus(numbers: np.ndarray, side: str, model: Model) -> list[tuple[np.ndarray, str]]:
    """For CalculiX, a shell's S1 and S2 are its two faces, and its edges start at S3."""
    if not re.fullmatch(r"S\d", side):
        return [(numbers, side)]
    shells = np.isin(numbers, np.concatenate([[], *model.shells]))
    edge = int(side[1]) - 2
    return [(numbers[~shells], side), (numbers[shells], f"E{edge}" if edge > 0 else "SPOS")]


def _sides(block: Block, side: str, model: list[Block]) -> list[Block]:
    """The faces or edges of this name. Without one, all that are on the outside of the model."""
    if side in ("SPOS", "SNEG", "SP", "SN"):
        return [block]
    faces = [block.entities[:, face] for face in SIDES[block.shape]]
    if not side:
        alike = [b for b in model if b.dim == block.dim]
        every = np.vstack([_as_set(b.entities[:, f]) for b in alike for f in SIDES[b.shape]])
        outer = [every[unshared(every)]]
        return [Block(block.dim - 1, rows[is_among(_as_set(rows), outer)]) for rows in faces]
    if not re.fullmatch(r"[SE][1-6]", side) or int(side[1]) > len(faces):
        raise InputError(f"a {block.shape} has no side {side}")
    return [Block(block.dim - 1, faces[int(side[1]) - 1])]


def _as_set(faces: np.ndarray) -> np.ndarray:
    """Four columns, with -1 for repeats, so that a collapsed quadrilateral equals its triangle."""
    rows = np.sort(faces)
    rows = np.where(np.diff(rows, prepend=-1) == 0, -1, rows)
    return np.pad(rows, [(0, 0), (0, 4 - rows.shape[1])], constant_values=-1)
