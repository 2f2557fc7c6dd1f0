"""XDMF that ParaView's readers and PyVista all open.

DOLFINx's own files reach the mesh through ``xi:include``, which they do not. Here each time step
is one grid that spells out its topology, geometry and attributes.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import h5py
import numpy as np

from ..common.arrays import in_space
from ..readers.grid import Grid
from .files import write_text

GROUPS = {1: "mesh", 2: "quadratic_mesh"}  # by the degree


@dataclass
class Field:
    dataset: str
    shape: tuple[int, ...]
    centre: str = "Cell"


def store_grid(file: h5py.File, grid: Grid) -> None:
    group = file.create_group(GROUPS[grid.degree])
    group.update(points=in_space(grid.points), cells=grid.cells.astype(np.int64))
    group.attrs["cell_type"] = grid.cell_type


def load_grid(file: h5py.File, all_nodes: bool = False) -> Grid:
    """With three coordinates per point. By default, by the corners of its cells."""
    group = file[GROUPS[degree := 2 if all_nodes and GROUPS[2] in file else 1]]
    return Grid(group.attrs["cell_type"], group["points"][:], group["cells"][:], degree=degree)


def step_xml(path: Path, grid: Grid, iteration: int, fields: Mapping[str, Field]) -> str:
    """One time step, whose data lie in the HDF5 file beside ``path``."""

    def data(parent: Element, dataset: str, shape: tuple[int, ...], kind: str = "Float") -> None:
        size = " ".join(map(str, shape))
        item = SubElement(parent, "DataItem", Dimensions=size, NumberType=kind, Format="HDF")
        item.set("Precision", "8")  # or readers round to single precision
        item.text = f"{path.stem}.h5:/{dataset}"

    step = Element("Grid", Name=path.stem, GridType="Uniform")
    SubElement(step, "Time", Value=str(iteration))
    group, nodes = GROUPS[grid.degree], f"_{grid.cells.shape[1]}" * (grid.degree > 1)
    topology = SubElement(step, "Topology", TopologyType=grid.cell_type.capitalize() + nodes)
    topology.set("NumberOfElements", str(len(grid.cells)))
    data(topology, f"{group}/cells", grid.cells.shape, "Int")
    data(SubElement(step, "Geometry", GeometryType="XYZ"), f"{group}/points", (len(grid.points), 3))
    for name, field in fields.items():
        kind = {(): "Scalar", (3,): "Vector"}[field.shape[1:]]
        legal = re.sub("[\x00-\x1f\ufffe\uffff]", " ", name)
        attribute = SubElement(step, "Attribute", Name=legal, AttributeType=kind)
        attribute.set("Center", field.centre)
        data(attribute, field.dataset, field.shape)
    ElementTree.indent(step)
    return ElementTree.tostring(step, encoding="unicode")


def write_xdmf(path: Path, steps: Iterable[str]) -> None:
    opening = '<Xdmf Version="3.0"><Domain><Grid GridType="Collection" CollectionType="Temporal">'
    lines = ['<?xml version="1.0" encoding="utf-8"?>', opening, *steps, "</Grid></Domain></Xdmf>"]
    write_text(path, "\n".join(lines) + "\n")
