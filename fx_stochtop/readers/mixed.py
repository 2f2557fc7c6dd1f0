"""Splits cells of any shape into triangles or tetrahedra, so that a mixed mesh has one type.

A face is cut through its lowest node, and a solid is the cone from its lowest node over its faces.
So neighbours cut their common face alike. A collapsed cell, which repeats nodes, needs no rule of
its own: the simplices that repeat a node are dropped.
"""

import numpy as np

from ..common.arrays import Array, Indices, Mask, as_text
from ..common.errors import InputError
from .grid import FACES, Block

SIMPLICES = {2: "triangle", 3: "tetrahedron"}


def is_collapsed(entities: Indices) -> Mask:
    return np.asarray(~np.diff(np.sort(entities)).all(axis=-1))


def fans(polygons: Indices) -> Indices:
    """The triangles around each one's lowest corner, by polygon, triangle and corner."""
    count = polygons.shape[1]
    order = (polygons.argmin(axis=1)[:, None] + np.arange(count)) % count
    turned = np.take_along_axis(polygons, order, 1)
    return turned[:, [[0, corner, corner + 1] for corner in range(1, count - 1)]]


def cones(block: Block) -> Indices:
    """The tetrahedra of each solid. Those over a face with the lowest corner are collapsed."""
    triangles = np.hstack([fans(block.entities[:, face]) for face in FACES[block.shape]])
    tips = np.broadcast_to(block.entities.min(axis=1)[:, None], triangles.shape[:2])
    return np.dstack([tips, triangles])


def split(block: Block, points: Array, flat: bool) -> Indices:
    """The simplices of cells, or of the entities of a tag. ``flat`` says that the mesh is 2D."""
    pieces = _pieces(block, points, flat)
    return np.asarray(pieces[~is_collapsed(pieces)])


def refuse_unsplittable(block: Block, points: Array) -> None:
    """The pieces of a cell must all lie the same way up, or they would overlap."""
    pieces = _pieces(block, points, block.dim == 2)
    edges, real = points[pieces[:, :, 1:]] - points[pieces[:, :, :1]], ~is_collapsed(pieces)
    solid = block.dim == 3
    sizes = np.linalg.det(edges)[..., None] if solid else np.cross(*edges.transpose(2, 0, 1, 3))
    whole = sizes.sum(axis=1, keepdims=True)
    upright = np.vecdot(sizes, whole) > 1e-9 * np.vecdot(whole, whole)
    faults = {
        "are collapsed to nothing: they repeat too many nodes": ~real.any(axis=1),
        f"are too distorted to be split into a few of type {SIMPLICES[block.dim]}. Mesh it with "
        "one type of cell": (real & ~upright).any(axis=1),
    }
    for fault, cells in faults.items():
        if cells.any():
            place = as_text(points[block.entities[cells.argmax()]].mean(axis=0))
            raise InputError(f"{cells.sum():,} of its cells, such as at {place}, {fault}")


def _pieces(block: Block, points: Array, flat: bool) -> Indices:
    if block.entities.shape[1] == block.dim + 1:
        return block.entities[:, None]
    if block.dim == 3:
        return cones(block)
    halves = fans(block.entities)
    if not flat:
        return halves
    # No neighbour shares the diagonal of a flat cell, so it may take the better one.
    others = halves.reshape(-1, 6)[:, [[1, 2, 5], [1, 5, 0]]]
    better = _quality(points[others]) > _quality(points[halves]) + 1e-6
    return np.where(better[:, None, None], others, halves)


def _quality(halves: Array) -> Array:
    """The smaller area over the square of the diagonal. It is negative if they overlap."""
    normals = np.cross(halves[:, :, 1] - halves[:, :, 0], halves[:, :, 2] - halves[:, :, 0])
    whole, diagonals = normals.sum(axis=1), halves[:, 0, 2] - halves[:, 0, 0]
    scales = np.linalg.norm(whole, axis=1) * np.vecdot(diagonals, diagonals)
    return np.asarray(np.vecdot(normals, whole[:, None]).min(axis=1) / scales.clip(1e-300))
