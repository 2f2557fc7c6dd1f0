"""Reads XDMF meshes and their tags, as DOLFINx, meshio and FreeCAD write them.

DOLFINx's own reader must be told the grid's name, and ends the process on some foreign files.
meshio's takes only one grid.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from ..common.arrays import Array, Indices, in_space
from ..common.errors import InputError
from .grid import Block, Contents
from .labelled import cell_tags
from .xdmf_data import Document


class Kind(NamedTuple):
    code: int  # in a mixed topology
    dim: int
    nodes: int


KINDS = {
    "polyvertex": Kind(1, 0, 1),
    "polyline": Kind(2, 1, 2),
    "triangle": Kind(4, 2, 3),
    "quadrilateral": Kind(5, 2, 4),
    "tetrahedron": Kind(6, 3, 4),
    "pyramid": Kind(7, 3, 5),
    "wedge": Kind(8, 3, 6),
    "hexahedron": Kind(9, 3, 8),
    "edge_3": Kind(34, 1, 3),
    "quadrilateral_9": Kind(35, 2, 9),
    "triangle_6": Kind(36, 2, 6),
    "quadrilateral_8": Kind(37, 2, 8),
    "tetrahedron_10": Kind(38, 3, 10),
    "pyramid_13": Kind(39, 3, 13),
    "wedge_15": Kind(40, 3, 15),
    "wedge_18": Kind(41, 3, 18),
    "hexahedron_20": Kind(48, 3, 20),
    "hexahedron_27": Kind(50, 3, 27),
}
SHORT_NAMES = {
    "tri": "triangle",
    "quad": "quadrilateral",
    "tet": "tetrahedron",
    "hex": "hexahedron",
}
LOOK_AHEAD = 1024  # entities of a mixed topology that are taken at once


def read_xdmf(path: Path) -> list[Contents]:
    """The contents of each grid. One without points of its own has the first grid's, or none."""
    document, grids = Document(path), []
    points: dict[Element | None, Array] = {None: np.zeros((0, 3))}
    for grid in _grids(document.root):
        geometry = grid.find("Geometry")
        geometry = document.root.find(".//Geometry") if geometry is None else geometry
        geometry = None if geometry is None else document.follow(geometry)
        if geometry is not None and geometry not in points:
            points[geometry] = _points(document, geometry)
        blocks, places = _topology(document, grid.findall("Topology")[0])
        fields = {
            attribute.get("Name", ""): document.array(attribute)
            for attribute in grid.findall("Attribute")
            if attribute.get("Center", "").lower() == "cell"
        }
        tags = cell_tags(fields, blocks, places, grid.get("Name", ""))
        grids.append(Contents(points[geometry], blocks, [*tags]))
    if not grids:
        raise InputError("it has no grid with a topology")
    return grids


def _grids(parent: Element) -> Iterator[Element]:
    """Every grid with a topology. A time series counts with its first step."""
    children = [child for child in parent if child.tag in ("Domain", "Grid")]
    temporal = parent.get("CollectionType", "").lower() == "temporal"
    if parent.tag == "Grid" and parent.find("Topology") is not None:
        yield parent
    for child in children[:1] if temporal else children:
        yield from _grids(child)


def _points(document: Document, geometry: Element) -> Array:
    values = document.array(geometry).astype(float)
    axes = len(geometry.get("GeometryType") or geometry.get("Type") or "XYZ")
    if values.ndim == 1 and len(values) % axes == 0:
        values = values.reshape(-1, axes)
    if values.ndim != 2 or values.shape[1] not in (2, 3):
        raise InputError("its geometry is not a table of points")
    return in_space(values)


def _topology(document: Document, topology: Element) -> tuple[list[Block], list[Indices]]:
    """A block for each kind of entity, and the places of its entities among all."""
    topology = document.follow(topology)
    name = (topology.get("TopologyType") or topology.get("Type") or "").lower()
    stem, mark, nodes = name.partition("_")
    name = SHORT_NAMES.get(stem, stem) + mark + nodes
    if name != "mixed" and name not in KINDS:
        raise InputError(f"its cells are of the type {name!r}, which cannot be used")
    numbers = document.array(topology).astype(np.int64)
    if name == "mixed":
        runs = list(_runs(numbers.ravel()))
    elif numbers.size % KINDS[name].nodes or numbers.shape[1:] not in ((), (KINDS[name].nodes,)):
        raise InputError(f"its topology does not have {KINDS[name].nodes} nodes for each {name}")
    else:
        runs = [(KINDS[name], numbers.reshape(-1, KINDS[name].nodes))]

    codes = np.repeat([kind.code for kind, _ in runs], [len(rows) for _, rows in runs])
    blocks: list[Block] = []
    places: list[Indices] = []
    for kind in dict.fromkeys(kind for kind, _ in runs):
        entities = np.concatenate([rows for other, rows in runs if other == kind])
        blocks.append(Block.of(kind.dim, entities))
        places.append(np.flatnonzero(codes == kind.code))
    return blocks, places


def _runs(numbers: Indices) -> Iterator[tuple[Kind, Indices]]:
    """Splits a mixed topology, where a code, and for points and lines a count, lead each entity."""
    kinds = {kind.code: kind for kind in KINDS.values()}
    while len(numbers):
        if (kind := kinds.get(int(numbers[0]))) is None:
            raise InputError(f"its mixed topology has a cell type that is unknown ({numbers[0]})")
        lead = [kind.code, kind.nodes] if kind.code <= 2 else [kind.code]
        stride = len(lead) + kind.nodes
        rows = numbers[: min(LOOK_AHEAD, len(numbers) // stride) * stride].reshape(-1, stride)
        count = int(np.logical_and.accumulate((rows[:, : len(lead)] == lead).all(axis=1)).sum())
        if not count:
            raise InputError("its mixed topology is cut short, or has lines of over two points")
        yield kind, rows[:count, len(lead) :]
        numbers = numbers[count * stride :]
