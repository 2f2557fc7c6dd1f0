"""Reads XDMF meshes and their tags, as DOLFINx and meshio write them.

DOLFINx's own reader must be told the grid's name, and ends the process on some foreign files.
"""

from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from ..arrays import Array, Indices
from ..errors import InputError
from ..text import decode
from .grid import CELL_DIMENSION, CORNER_ORDER, Tag

DIMENSION = {"polyvertex": 0, "polyline": 1, **CELL_DIMENSION}
MOST_TAGS = 1000  # an attribute with more values is a field


def read_xdmf(path: Path) -> tuple[Array, dict[str, Indices], list[Tag]]:
    """The points, the cells of the highest dimension, and the whole-numbered cell attributes."""
    root = _parse(path)
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    geometry = root.find(".//Geometry")
    if not grids or geometry is None:
        raise InputError("it has no grid with a topology and a geometry")
    points = _data(path, geometry).astype(float)
    if points.ndim != 2:
        raise InputError("its geometry is not a table of points")

    blocks: dict[str, Indices] = {}
    tags = []
    for grid in grids:
        topology = grid.findall("Topology")[0]
        kind = (topology.get("TopologyType") or topology.get("Type") or "").lower()
        if kind == "mixed":
            raise InputError("it has mixed cell types. Save the cells of one type alone")
        entities = _data(path, topology).astype(np.int64)
        if kind not in DIMENSION:
            return points, {kind: entities}, []
        entities = entities.reshape(-1, len(CORNER_ORDER.get(kind, [])) or DIMENSION[kind] + 1)
        if DIMENSION[kind] > max((DIMENSION[name] for name in blocks), default=1):
            blocks = {kind: entities}
        for attribute in grid.findall("Attribute[@Center='Cell']"):
            values = _data(path, attribute).ravel()
            labels = np.unique(values)
            whole = len(labels) <= MOST_TAGS and (labels == np.round(labels)).all()
            if whole and len(values) == len(entities):
                tags += [
                    Tag(int(value), "", DIMENSION[kind], entities[values == value])
                    for value in labels
                ]
    return points, blocks, tags


def heavy_files(path: Path) -> list[Path]:
    items = _parse(path).iterfind(".//DataItem[@Format='HDF']")
    return sorted({_locate(path, item)[0] for item in items})


def _parse(path: Path) -> Element:
    try:
        return ElementTree.fromstring(decode(path.read_bytes()).strip())
    except ElementTree.ParseError as error:
        raise InputError(f"it is not XML: {error}") from None


def _locate(path: Path, item: Element) -> tuple[Path, str]:
    name, _, dataset = (item.text or "").strip().rpartition(":")
    file = path.parent / name
    return file if file.exists() else path.parent / file.name, dataset


def _data(path: Path, parent: Element) -> np.ndarray:
    item = parent.find("DataItem")
    if item is None or item.get("Format", "XML") not in ("XML", "HDF"):
        raise InputError(f"its {parent.tag} has no data in XML or HDF5 format")
    try:
        shape = [int(size) for size in item.get("Dimensions", "-1").split()]
        if item.get("Format") != "HDF":
            return np.array((item.text or "").split(), dtype=float).reshape(shape)
        file, dataset = _locate(path, item)
        with h5py.File(file, "r", locking=False) as heavy:
            return np.asarray(heavy[dataset]).reshape(shape)
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"the data of its {parent.tag} cannot be read: {error}") from None
