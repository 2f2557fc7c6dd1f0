"""The reference points of an Abaqus or CalculiX deck, and tags for what its loads act on."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ...common.errors import InputError
from .cards import Card
from .inp_model import INSTANCE, Model

OF_RIGID_BODIES = {"NSET": "NSET", "TIENSET": "NSET", "PINNSET": "NSET", "ELSET": "ELSET"}
# By name: the number of each one's node, and whether it is rigid
Points = dict[str, tuple[int, bool]]


def read_points(model: Model, dim: int) -> Points:
    """Each also gets a set or a surface of its name. A card that gives none gets a note."""
    points: Points = {}
    following = [card for card, _ in model.attached[1:]]
    for (card, instance), second in zip(model.attached, [*following, None], strict=False):
        try:
            if card.keyword == "COUPLING":
                points |= _coupling(model, card, second, instance, dim)
            elif card.keyword == "RIGIDBODY":
                points |= _rigid_body(model, card, instance)
            elif card.keyword == "KINEMATICCOUPLING":
                points |= _kinematic_coupling(model, card, instance, dim)
        except InputError as error:
            model.notes.append(f"{card} gives no point: {error}")
    return points


def read_loads(model: Model, points: Points) -> None:
    """The n-th *CLOAD gives the set "CLOAD n", and the n-th *DLOAD the surface "DLOAD n"."""
    counts = Counter[str]()
    for card, instance in model.attached:
        counts[card.keyword] += 1
        name, rows = f"{card.keyword} {counts[card.keyword]}", [*filter(None, card.rows())]
        try:
            if card.keyword == "CLOAD":
                nodes = model.listed("NSET", [row[0] for row in rows], instance)
                carrying = {point: node for point, (node, _) in points.items() if node in nodes}
                model.notes += [f"{card} acts on the point {point!r}" for point in carrying]
                if len(nodes := np.setdiff1d(nodes, [*carrying.values()])):
                    model.add("NSET", name, "", nodes)
            elif card.keyword == "DLOAD" and (sides := [*_pressed(model, rows, instance)]):
                model.surfaces[model.key(name, "")] += sides
        except InputError as error:
            model.notes.append(f"{card} gives no tag: {error}")


def _pressed(
    model: Model, rows: list[list[str]], instance: str
) -> Iterator[tuple[np.ndarray, str]]:
    sides = [re.fullmatch(r"(?:P|TRVEC|TRSHR)([1-6])(NU)?", "".join(r[1:2]).upper()) for r in rows]
    for side in sorted({side[1] for side in sides if side}):
        cells = [row[0] for row, own in zip(rows, sides, strict=True) if own and own[1] == side]
        yield model.listed("ELSET", cells, instance), f"S{side}"


def _coupling(model: Model, card: Card, kind: Card | None, instance: str, dim: int) -> Points:
    if kind is None or kind.keyword not in ("KINEMATIC", "DISTRIBUTING"):
        raise InputError("neither *KINEMATIC nor *DISTRIBUTING follows it")
    if "INFLUENCERADIUS" in card.options or re.match(
        "[LQC]", kind.options.get("WEIGHTINGMETHOD", "").upper()
    ):
        raise InputError("its nodes are not weighted evenly")
    _require_translations(kind.rows(), dim)
    node, surface = _reference_node(model, card, instance), card.option("SURFACE")
    name = _name(f"COUPLING {card.options.get('CONSTRAINTNAME') or node % INSTANCE}", instance)
    keys = [key.upper() for key in (f"{instance}.{surface}", surface)]
    if known := [key for key in keys if key in model.surfaces]:
        model.surfaces[model.key(name, "")] += model.surfaces[known[0]]
    else:
        model.add("NSET", name, "", model.listed("NSET", [surface], instance))
    return {name: (node, kind.keyword == "KINEMATIC")}


def _kinematic_coupling(model: Model, card: Card, instance: str, dim: int) -> Points:
    node, rows = _reference_node(model, card, instance), [*filter(None, card.rows())]
    for first in {row[0] for row in rows}:
        _require_translations([row[1:] for row in rows if row[0] == first], dim)
    name = _name(f"COUPLING {node % INSTANCE}", instance)
    model.add("NSET", name, "", model.listed("NSET", [row[0] for row in rows], instance))
    return {name: (node, True)}


def _rigid_body(model: Model, card: Card, instance: str) -> Points:
    node, nodes = _reference_node(model, card, instance), []
    if card.options.get("POSITION", "INPUT").upper() != "INPUT":
        raise InputError("its node is to be moved to its centre of mass")
    for key in OF_RIGID_BODIES.keys() & card.options.keys():
        numbers = model.listed(OF_RIGID_BODIES[key], [card.option(key)], instance)
        nodes.append(model.nodes_of(numbers) if key == "ELSET" else numbers)
    if not nodes:
        raise InputError("it has no set of nodes or elements")
    name = _name(f"RIGID BODY {node % INSTANCE}", instance)
    model.add("NSET", name, "", np.concatenate(nodes))
    return {name: (node, True)}


def _reference_node(model: Model, card: Card, instance: str) -> int:
    if len(nodes := np.unique(model.listed("NSET", [card.option("REFNODE")], instance))) != 1:
        raise InputError("its REF NODE is not one node")
    return int(nodes[0])


def _require_translations(rows: list[list[str]], dim: int) -> None:
    """Each row has a first and a last degree of freedom. Without any, all are tied."""
    if not all(cell.isdecimal() for row in rows for cell in row):
        raise InputError("its degrees of freedom cannot be read")
    ranges = [range(int(row[0]), int(row[-1]) + 1) for row in rows if row]
    if ranges and not all(any(axis in own for own in ranges) for axis in range(1, dim + 1)):
        raise InputError("it ties only some directions")


def _name(name: str, instance: str) -> str:
    return f"{instance}.{name}" if instance else name
