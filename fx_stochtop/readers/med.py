"""Reads Salome's ``.med`` files. meshio's reader fails on accents, and on cells without a group."""

from pathlib import Path

import h5py
import numpy as np

from ..common.arrays import Indices, in_space
from ..common.errors import InputError
from .files import check_file, open_hdf5
from .grid import Block, Contents, node_set, tags_of

# By the name of a type, the dimension and the corners
KINDS = {
    "PO1": (0, 1),
    **dict.fromkeys(("SE2", "SE3", "SE4"), (1, 2)),
    **dict.fromkeys(("TR3", "TR6", "TR7"), (2, 3)),
    **dict.fromkeys(("QU4", "QU8", "QU9"), (2, 4)),
    **dict.fromkeys(("TE4", "T10"), (3, 4)),
    **dict.fromkeys(("PY5", "P13"), (3, 5)),
    **dict.fromkeys(("PE6", "P15", "P18"), (3, 6)),
    **dict.fromkeys(("HE8", "H20", "H27"), (3, 8)),
}


def read_med(path: Path) -> Contents:
    check_file(path)
    try:
        with open_hdf5(path) as file:
            return _contents(file)
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(f"it is cut short, or no MED file with a mesh: {error!r}") from None


def _contents(file: h5py.File) -> Contents:
    (name, mesh), *others = file["ENS_MAA"].items()
    if others:
        raise InputError(f"it has {1 + len(others)} meshes. Export the one that you mean alone")
    if mesh.attrs.get("REP", 0) or mesh.attrs.get("TYP", 0):
        raise InputError("only unstructured meshes in Cartesian coordinates are read")
    step = mesh if "NOE" in mesh else mesh[min(key for key in mesh if "NOE" in mesh[key])]
    points = _rows(step["NOE/COO"])
    blocks, families = [], []
    for kind, cells in step["MAI"].items():
        if kind not in KINDS:
            raise InputError(f"cells of MED's type {kind} are not read")
        (dim, corners), rows = KINDS[kind], _rows(cells["NOD"]) - 1
        blocks.append(Block.of(dim, rows, corners))
        families.append(_families(cells, len(rows)))

    # Each entity has a family, and a family lists the groups that it is in.
    tags, lists = [], mesh.get("FAS") or file.get("FAS", {}).get(name, {})
    for number, (group, own) in enumerate(_groups(lists.get("ELEME", {})).items(), 1):
        pairs = zip(blocks, families, strict=True)
        members = [Block(block.dim, block.entities[np.isin(f, own)]) for block, f in pairs]
        tags += tags_of(-number, group, members)
    for number, (group, own) in enumerate(_groups(lists.get("NOEUD", {})).items(), 1):
        nodes = np.flatnonzero(np.isin(_families(step["NOE"], len(points)), own))
        tags += [node_set(-number, group, nodes)] * bool(len(nodes))
    return Contents(in_space(points.astype(float)), blocks, tags)


def _rows(dataset: h5py.Dataset) -> np.ndarray:
    """They are stored column by column."""
    return np.asarray(dataset[:].reshape(-1, dataset.attrs["NBR"]).T)


def _families(entities: h5py.Group, count: int) -> Indices:
    return entities["FAM"][:].reshape(count) if "FAM" in entities else np.zeros(count, dtype=int)


def _groups(families: h5py.Group) -> dict[str, list[int]]:
    """The families of each."""
    groups: dict[str, list[int]] = {}
    for family in families.values():
        for row in family["GRO/NOM"][:] if "GRO" in family else ():
            groups.setdefault(_text(row.tobytes()), []).append(int(family.attrs["NUM"]))
    return dict(sorted(groups.items()))


def _text(content: bytes) -> str:
    content = content.partition(b"\0")[0].strip()
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("latin-1")
