"""Reads a closed STL surface, in text or binary."""

import re
from pathlib import Path

import numpy as np

from ...common.arrays import Array, Indices
from ...common.entities import connected
from ...common.errors import InputError
from ..files import check_file, decode, read_bytes
from .repair import closed_surface
from .shell import Shell, neighbours
from .union import united

MOST_BYTES = 500_000_000
SMOOTH = np.cos(np.radians(30))
RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("extra", "<u2")])


def read_stl(path: Path) -> tuple[Shell, list[str]]:
    """The surface of all its bodies together, and notes for the user."""
    return united(*closed_surface(_corners(path)))


def faces_of(shell: Shell) -> Indices:
    """Each triangle's face, from 1. Sharp edges set faces apart."""
    pairs = neighbours(shell.indexed()[1])[0]
    return 1 + connected(pairs[np.vecdot(*shell.normals[pairs.T]) > SMOOTH], len(shell.corners))


def write_stl(path: Path, shell: Shell) -> None:
    """As text, which keeps every digit."""
    vertex = "vertex %.17g %.17g %.17g\n"
    facet = f"facet normal 0 0 0\nouter loop\n{3 * vertex}endloop\nendfacet"
    rows = shell.corners.reshape(-1, 9)
    np.savetxt(path, rows, facet, header="solid", footer="endsolid", comments="")


def _corners(path: Path) -> Array:
    """meshio would take a file that is cut short."""
    head = check_file(path, MOST_BYTES)
    count = int.from_bytes(head[80:84], "little")
    if 0 <= path.stat().st_size - 84 - count * RECORD.itemsize < RECORD.itemsize:
        corners = np.frombuffer(read_bytes(path, MOST_BYTES), RECORD, count, 84)["corners"]
    elif b"facet" in head.lower().replace(b"\0", b""):
        corners = _from_text(decode(read_bytes(path, MOST_BYTES)).lower())
    else:
        raise InputError("it is cut short, or no STL file")
    if not len(corners) or not np.isfinite(corners).all():
        raise InputError("it has no triangles, or a corner that is not finite")
    return corners.astype(float)


def _from_text(text: str) -> Array:
    if "endsolid" not in text[text.rfind("vertex") :]:
        raise InputError("it is cut short: endsolid is missing")
    try:
        vertices = re.findall(r"(?m)^\s*vertex\s+(\S+)\s+(\S+)\s+(\S+)", text)
        return np.array(vertices, float).reshape(-1, 3, 3)
    except ValueError as error:
        raise InputError(f"its vertices cannot be read: {error}") from None
