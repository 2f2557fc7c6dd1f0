"""Reads a closed STL surface, in text or binary."""

import re
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ...common.arrays import Array, Indices, as_text, distinct_rows
from ...common.errors import InputError
from ..files import check_file, decode, read_bytes
from ..grid import connected, labels
from .shell import Shell, neighbours, outwards, ridges

MOST_BYTES = 500_000_000
SAME_POINT = 1e-6  # of the size; each triangle has corners of its own, in single precision
SMOOTH = np.cos(np.radians(30))
RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("extra", "<u2")])


def read_stl(path: Path) -> tuple[Shell, Indices]:
    """Also each triangle's face, from 1. Sharp edges set faces apart."""
    points, triangles = _joined(_corners(path))
    edges = ridges(triangles)[0]
    numbers = labels(edges)
    if len(open_edges := edges[np.bincount(numbers)[numbers] % 2 == 1]):
        start, end = (as_text(point, 6) for point in points[open_edges[0]])
        raise InputError(
            f"its surface is open along {len(open_edges):,} edges, such as from {start} to "
            f"{end}. Close it in your CAD program, or export STEP"
        )
    shell, pairs = outwards(points, triangles), neighbours(triangles)[0]
    first, second = shell.areas[pairs.T]
    smooth = np.vecdot(first, second) > SMOOTH * np.linalg.norm(first, axis=1) * np.linalg.norm(
        second, axis=1
    )
    return shell, 1 + connected(pairs[smooth], len(triangles))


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
    return corners.reshape(-1, 3).astype(float)


def _from_text(text: str) -> Array:
    if "endsolid" not in text[text.rfind("vertex") :]:
        raise InputError("it is cut short: endsolid is missing")
    try:
        return np.array(re.findall(r"(?m)^\s*vertex\s+(\S+)\s+(\S+)\s+(\S+)", text), float).reshape(
            -1, 3, 3
        )
    except ValueError as error:
        raise InputError(f"its vertices cannot be read: {error}") from None


def _joined(corners: Array) -> tuple[Array, Indices]:
    """The distinct points, and the triangles that keep three of them."""
    points, places = distinct_rows(corners)
    twins = KDTree(points).query_pairs(
        SAME_POINT * np.ptp(points, axis=0).max(), output_type="ndarray"
    )
    _, first, merged = np.unique(
        connected(twins, len(points)), return_index=True, return_inverse=True
    )
    triangles = merged[places].reshape(-1, 3)
    if not len(triangles := triangles[np.diff(np.sort(triangles)).all(axis=1)]):
        raise InputError("its triangles have no area")
    return points[first], triangles
