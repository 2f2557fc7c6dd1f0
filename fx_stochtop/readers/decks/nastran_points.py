"""Nastran's RBE2 and RBE3 as reference points, and tags for what its loads act on."""

from collections import defaultdict

import numpy as np

from ...common.arrays import Array, Indices
from ...common.errors import InputError
from ..grid import FACES, Block, Contents, Reference, node_set, tags_of
from .bulk import Bulk, Rows, integers, reals
from .model import members
from .nastran_sets import Mesh, places_in

ON_NODES = ("FORCE", "FORCE1", "FORCE2", "MOMENT", "MOMENT1", "MOMENT2")


def read_points(bulk: Bulk, mesh: Mesh, contents: Contents) -> None:
    """Add them to the ``contents``, which have the tags of the RBE2 already.

    The new tags have a name alone, so that no number gains a second meaning.
    """
    owners: dict[int, str] = {}
    axes = {*"123"[: max(block.dim for block in mesh.blocks)]}
    for kind, read in (("RBE2", _rigid), ("RBE3", _mean)):
        for row in bulk.cards[kind]:
            name = f"{kind} {row[0].lstrip('0')}"
            try:
                node, tag = read(name, row, axes, mesh, contents)
            except InputError as error:
                bulk.notes.append(f"{name} gives no point: {error}")
                continue
            at: Array = contents.points[node]
            contents.references[name], owners[node] = (
                Reference(tag, at.tolist(), read is _rigid),
                name,
            )
    try:
        _read_loads(bulk, mesh, contents, owners)
    except InputError as error:
        bulk.notes.append(f"its loads give no tags: {error}")


def _rigid(
    name: str, row: list[str], axes: set[str], mesh: Mesh, into: Contents
) -> tuple[int, str]:
    """Its reference node, and its tag."""
    if not axes <= {*row[2]}:
        raise InputError("it ties only some directions")
    if mesh.used[node := _node(row[1], mesh)]:  # then that is a part of the body too
        nodes = next(tag.entities for tag in into.tags if tag.name == name)
        into.tags.append(node_set(-1, name := f"{name} with its node", np.append(nodes, node)))
    return node, name


def _mean(name: str, row: list[str], axes: set[str], mesh: Mesh, into: Contents) -> tuple[int, str]:
    cells = [*filter(None, row[4:]), "UM"]
    cells = cells[: min(cells.index(word) for word in ("UM", "ALPHA", "TREF") if word in cells)]
    starts = [n for n, cell in enumerate(cells) if "." in cell]
    groups = [cells[first:end] for first, end in zip(starts, [*starts[1:], None], strict=False)]
    if not groups or min(map(len, groups)) < 3:
        raise InputError("a weight, its components or its nodes are missing")
    if not all(axes <= {*group[1]} for group in groups):
        raise InputError("it ties only some directions")
    if np.ptp(reals(groups, 0, 1)):
        raise InputError("its nodes are not weighted evenly")
    nodes = places_in([cell for group in groups for cell in group[2:]], mesh.nodes)
    if nodes.min() < 0 or not mesh.used[nodes].all():
        raise InputError("some of its nodes belong to no element")
    node = _node(row[2], mesh)
    into.tags.append(node_set(-1, name, nodes))
    return node, name


def _node(cell: str, mesh: Mesh) -> int:
    return int(mesh.nodes.places(integers([[cell]], 0, 1)[0])[0])


def _read_loads(bulk: Bulk, mesh: Mesh, contents: Contents, owners: dict[int, str]) -> None:
    """A tag for each set, such as "FORCE 1", "MOMENT 1" or "PLOAD4 1"."""
    loaded: dict[str, list[int]] = defaultdict(list)
    for kind in ON_NODES:
        for number, node in integers(bulk.cards[kind], 0, 2).tolist():
            loaded[f"{kind.rstrip('12')} {number}"].append(node)
    for name, numbers in loaded.items():
        nodes = mesh.nodes.places(np.unique(numbers))
        carrying = [node for node in nodes.tolist() if node in owners]
        bulk.notes += [f"{name} acts on the point {owners[node]!r}" for node in carrying]
        if len(nodes := np.setdiff1d(nodes, carrying)):
            contents.tags.append(node_set(-1, name, nodes))
    sets = integers(bulk.cards["PLOAD4"], 0, 1)[:, 0]
    for number in np.unique(sets).tolist():
        rows = [row for row, own in zip(bulk.cards["PLOAD4"], sets, strict=True) if own == number]
        contents.tags += tags_of(-1, f"PLOAD4 {number}", _pressed(rows, mesh))


def _pressed(rows: Rows, mesh: Mesh) -> list[Block]:
    """A shell as a whole. A solid's face is given by one corner, and a second node."""
    faces = []
    for row in rows:
        element, first, second = integers([[row[1], row[6].replace("THRU", ""), row[7]]], 0, 3)[0]
        last = second if row[6] == "THRU" else element
        for block in members(mesh.blocks, mesh.elements.within(element, last, 1)):
            if block.dim == 2:
                faces.append(block)
            elif block.dim == 3 and len(block.entities):
                given = mesh.nodes.places_or_none(np.array([first, second]))
                faces.append(Block(2, _face(block.shape, block.entities[0], *given)[None]))
    return faces


def _face(shape: str, corners: Indices, first: int, second: int) -> Indices:
    """The second node is across a quadrilateral, or off a tetrahedron's face. A wedge's triangle
    has none."""
    for face in (corners[own] for own in FACES[shape]):
        if shape == "tetrahedron":
            meant = second in corners and second not in face
        elif len(face) == 4:
            meant = bool(np.any((face == first) & (np.roll(face, 2) == second)))
        else:
            meant = shape == "prism" and first in face and second < 0
        if meant:
            return np.asarray(face)
    raise InputError(f"a PLOAD4 names no face of its {shape}")
