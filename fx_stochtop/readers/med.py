"""Reads Salome's ``.med`` files, through meshio."""

import re
from pathlib import Path

import numpy as np

from ..common.arrays import in_space
from ..common.errors import InputError
from .files import check_file
from .grid import Block, Contents, node_set, tags_of

# meshio's names without their number of nodes: the dimension and the corners
KINDS = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}


def read_med(path: Path) -> Contents:
    import meshio  # slow to import

    check_file(path)
    try:
        with path.open("rb") as file:
            mesh = meshio.med.read(file)
        kinds = [KINDS[re.sub(r"\d+$", "", cells.type)] for cells in mesh.cells]
    except MemoryError:
        raise
    except Exception as error:  # a damaged file can raise nearly anything
        raise InputError(f"it is cut short, or no MED file with one mesh: {error!r}") from None
    blocks = [
        Block(dim, cells.data[:, :corners], cells.data.shape[1] > corners)
        for (dim, corners), cells in zip(kinds, mesh.cells, strict=True)
    ]
    # Each entity has a family, and a family lists the groups that it is in.
    tags, families = [], mesh.cell_data.get("cell_tags", [])
    for number, (name, own) in enumerate(_groups(mesh.cell_tags).items(), 1):
        members = [
            Block(b.dim, b.entities[np.isin(f, own)])
            for b, f in zip(blocks, families, strict=False)
        ]
        tags += tags_of(-number, name, members)
    for number, (name, own) in enumerate(_groups(mesh.point_tags).items(), 1):
        nodes = np.flatnonzero(np.isin(mesh.point_data.get("point_tags", []), own))
        tags += [node_set(-number, name, nodes)] * bool(len(nodes))
    return Contents(in_space(mesh.points), blocks, tags)


def _groups(families: dict[int, list[str]]) -> dict[str, list[int]]:
    names = sorted({name for listed in families.values() for name in listed})
    return {
        name: [family for family, listed in families.items() if name in listed] for name in names
    }
