"""Reads the mesh in Nastran's bulk data."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from ...common.arrays import Array, normalized
from ...common.errors import InputError, naming
from ..grid import Block, Contents, Properties, tags_of
from .bulk import SYNTAX, Rows, integers, read_bulk, reals
from .model import Numbering, deck_contents, members
from .nastran_points import read_points
from .nastran_sets import SETS, Mesh, read_sets
from .text import Deck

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
VTK_ORDER = {  # Nastran lists the upright edges before those on top
    "CPENTA": [*range(9), *range(12, 15), *range(9, 12)],
    "CHEXA": [*range(12), *range(16, 20), *range(12, 16)],
}
READ = {"GRID", "GRDSET", "CORD2R", "CORD2C", "CORD2S", *ELEMENTS, *SETS}
# They make or move nodes, or are cells without which the part has holes.
REFUSED = re.compile(r"C(QUAD|TRIA|TRAX|I?HEX|PENT|TET|PLST|SHEAR|GEN)|E?GRID|INSTNCE|RELOC")
# Any card but these and the elements says something that is not taken over.
HARMLESS = re.compile(r"GRID|GRDSET|CORD..|SET[13]|PARAM|PSOLID|PSHELL|EIG.*|NLPARM|MDLPRM")

Cards = dict[str, Rows]


def read_nastran(path: Path) -> Contents:
    bulk = read_bulk(Deck(path, SYNTAX).lines(), READ)
    cards = bulk.cards
    for name in filter(REFUSED.match, sorted(cards.keys() - READ)):
        raise InputError(f"cards of type {name} are not read, and the part would not be whole")
    unused = [name for name in cards.keys() - ELEMENTS.keys() if not HARMLESS.fullmatch(name)]
    unused += ["PS of GRID"] * any(row[6:7] > [""] for row in cards["GRID"] + cards["GRDSET"])
    with naming("GRID"):
        nodes = Numbering("node", integers(cards["GRID"], 0, 1)[:, 0])
        points = _points(cards)
    blocks, heads = [], [np.zeros((0, 2), dtype=np.int64)]
    used = np.zeros(len(points), dtype=bool)
    for name, (dim, corners, most) in ELEMENTS.items():
        if cards[name]:
            with naming(name):
                table = integers(cards[name], 0, 2 + most)
                if not table[:, 2 : 2 + corners].all():
                    raise InputError(
                        f"an element has fewer than {corners} nodes. Is the file cut short?"
                    )
                rows, given = np.full((len(table), most), -1), table[:, 2:] > 0
                rows[given] = nodes.places(table[:, 2:][given])
            used[rows[given]] = True
            order = VTK_ORDER.get(name, range(most)) if given[:, corners:].any() else range(corners)
            blocks.append(Block.of(dim, rows[:, order]))
            heads.append(table[:, :2])
    numbers, properties = np.concatenate(heads).T
    properties = np.where(properties > 0, properties, numbers)  # the default of a blank
    tags = [
        tag
        for number in np.unique(properties).tolist()
        for tag in tags_of(number, "", members(blocks, np.flatnonzero(properties == number)))
    ]
    contents = deck_contents(points, blocks, tags, unused, int(np.sum(~used)), _physics(cards))
    mesh = Mesh(nodes, Numbering("element", numbers), blocks, properties, used)
    contents.tags += read_sets(bulk, mesh)
    read_points(bulk, mesh, contents)
    contents.notes += bulk.notes
    return contents


def _physics(cards: Cards) -> Properties:
    physics: Properties = defaultdict(set)
    with naming("PSHELL"):
        for thickness, bending in reals(cards["PSHELL"], 2, 4).tolist():
            physics["thickness"] |= {thickness} - {0}
            physics["plane"].add("strain" if bending == -1 else "stress")
    with naming("the thickness of an element"):
        for name in ("CTRIA3", "CTRIAR", "CQUAD4", "CQUADR"):
            own = [row for row in cards[name] if len(row) > 10 and row[9] != "1"]  # else relative
            physics["thickness"] |= {*reals(own, 10, 14).ravel().tolist()} - {0}
    with naming("MAT1"):
        numbers = reals(cards["MAT1"], 1, 5).tolist()
    for row, (young, shear, poisson, density) in zip(cards["MAT1"], numbers, strict=True):
        physics["young"].add(young or 2 * shear * (1 + poisson))
        derived = young and shear and not row[3]
        physics["poisson"].add(young / (2 * shear) - 1 if derived else poisson)
        physics["mass_density"] |= {density} - {0}
    with naming("MAT4"):
        physics["conductivity"] |= {*reals(cards["MAT4"], 1, 2).ravel().tolist()} - {0}
    return physics


def _points(cards: Cards) -> Array:
    usual = cards["GRDSET"][0][1] if cards["GRDSET"] else ""
    systems = integers([[row[1] or usual] for row in cards["GRID"]], 0, 1)[:, 0]
    points = reals(cards["GRID"], 2, 5)
    for system in np.unique(systems).tolist():
        points[systems == system] = _in_basic_system(points[systems == system], system, cards)
    return points


def _in_basic_system(points: Array, system: int, cards: Cards, depth: int = 0) -> Array:
    if system == 0:
        return points
    definitions = [(k, row) for k in "RCS" for row in cards[f"CORD2{k}"] if row[0] == str(system)]
    if not definitions or depth > 50:
        raise InputError(
            f"the coordinate system {system} is not defined by CORD2R, CORD2C or CORD2S"
        )
    kind, row = definitions[0]
    parent = int(integers([row], 1, 2)[0, 0])
    corners = reals([row], 2, 11).reshape(3, 3)
    origin, on_z, near_x = _in_basic_system(corners, parent, cards, depth + 1)
    y = np.cross(on_z - origin, near_x - origin)
    axes = np.array([np.cross(y, on_z - origin), y, on_z - origin])
    r, a, b = points[:, 0], *np.radians(points[:, 1:].T)
    if kind == "C":
        points = np.column_stack([r * np.cos(a), r * np.sin(a), points[:, 2]])
    elif kind == "S":
        points = (r * np.array([np.sin(a) * np.cos(b), np.sin(a) * np.sin(b), np.cos(a)])).T
    return np.asarray(origin + points @ normalized(axes))
