"""The closed surface of the material, as triangles that face outwards.

Cells are split into simplices, on which the density is linear. The surface is the level set, plus
the part of the mesh's boundary that lies in the material. Neighbours compute a shared point from
the same two ends, so it is the same to the last bit.
"""

import numpy as np

from ..common.arrays import Array, Indices
from ..common.errors import InputError
from ..readers.grid import CELL_DIMENSION, FACES, Grid, connected, unshared

CLEARANCE = 5e-3  # between a node's density and the threshold: a cut through a node would pinch


def surface(grid: Grid, density: Array, threshold: float, thickness: float) -> Array:
    """An array of triangles × corners × coordinates. A 2D design is extruded along z."""
    corners = grid.cells.ravel()
    nodal = np.bincount(corners, np.repeat(density, grid.cells.shape[1])) / np.bincount(corners)
    if nodal.max() <= threshold:
        raise InputError(f"no material is denser than {threshold:g}. Lower --threshold")
    nodes, simplices = _simplices(grid, np.column_stack([grid.points, nodal - threshold]))
    level = nodes[:, 3]
    level[:] = np.where(level > 0, np.maximum(level, CLEARANCE), np.minimum(level, -CLEARANCE))

    if CELL_DIMENSION[grid.cell_type] == 2:
        caps = _facing(_clip(nodes[simplices]), np.array([0, 0, 1.0]))
        return _extrude(caps, thickness)
    faces = simplices[:, FACES["tetrahedron"]].reshape(-1, 3)
    outer = unshared(faces)
    walls, middles = nodes[faces[outer]], nodes[simplices[outer // 4], :3].mean(axis=1)
    walls = _facing(walls, walls[:, 0, :3] - middles)
    crossed = np.ptp(np.sign(level)[simplices], axis=1) > 0
    return np.concatenate([_clip(walls), _level_set(nodes[simplices[crossed]])])


def piece_volumes(triangles: Array) -> Array:
    """What each outer shell of a surface encloses. Those of cavities face inwards."""
    points, numbers = np.unique(triangles.reshape(-1, 3), axis=0, return_inverse=True)
    corners = numbers.reshape(-1, 3)
    shells = connected(corners, len(points))[corners[:, 0]]
    volumes = np.bincount(shells, np.linalg.det(triangles - points[0])) / 6
    return volumes[volumes > 0]


def _simplices(grid: Grid, nodes: Array) -> tuple[Array, Indices]:
    """Quadrilaterals and hexahedra fan out from their middles, so that neighbours match."""

    def middles(rows: Indices) -> Indices:
        nonlocal nodes
        distinct, which = np.unique(np.sort(rows), axis=0, return_inverse=True)
        first, nodes = len(nodes), np.vstack([nodes, nodes[distinct].mean(axis=1)])
        return first + which.ravel()

    if grid.cell_type in ("triangle", "tetrahedron"):
        return nodes, grid.cells
    solid = grid.cell_type == "hexahedron"
    quads = grid.cells[:, FACES["hexahedron"]].reshape(-1, 4) if solid else grid.cells
    columns = [quads.ravel(), np.roll(quads, -1, axis=1).ravel(), middles(quads).repeat(4)]
    if solid:
        columns.append(middles(grid.cells).repeat(24))
    return nodes, np.column_stack(columns)


def _cut(inner: Array, outer: Array) -> Array:
    share = inner[:, 3:] / (inner[:, 3:] - outer[:, 3:])
    return inner + share * (outer - inner)


def _triangles(*corners: tuple[Array, Array, Array]) -> Array:
    return np.concatenate([np.stack(triple, axis=1)[:, :, :3] for triple in corners])


def _clip(triangles: Array) -> Array:
    """The parts inside the material, facing as before."""
    inside = triangles[:, :, 3] > 0
    parts = [triangles[inside.all(axis=1), :, :3]]
    for turn in range(3):
        turned, pattern = np.roll(triangles, turn, axis=1), np.roll(inside, turn, axis=1)
        a, b, c = turned[(pattern == [True, False, False]).all(axis=1)].swapaxes(0, 1)
        parts.append(_triangles((a, _cut(a, b), _cut(a, c))))
        a, b, c = turned[(pattern == [True, True, False]).all(axis=1)].swapaxes(0, 1)
        parts.append(_triangles((a, b, _cut(b, c)), (a, _cut(b, c), _cut(a, c))))
    return np.concatenate(parts)


def _level_set(tetrahedra: Array) -> Array:
    order = np.argsort(-tetrahedra[:, :, 3], axis=1)
    tetrahedra = np.take_along_axis(tetrahedra, order[:, :, None], axis=1)
    # By the number of corners inside: the cut edges of each triangle
    edges = {
        1: [[(0, 1), (0, 2), (0, 3)]],
        2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
        3: [[(0, 3), (1, 3), (2, 3)]],
    }
    parts = []
    for count, triangles in edges.items():
        corners = tetrahedra[(tetrahedra[:, :, 3] > 0).sum(axis=1) == count].swapaxes(0, 1)
        for triangle in triangles:
            cuts = np.stack([_cut(corners[i], corners[j])[:, :3] for i, j in triangle], axis=1)
            parts.append(_facing(cuts, (corners[3] - corners[0])[:, :3]))
    return np.concatenate(parts)


def normals(triangles: Array) -> Array:
    sides = triangles[:, 1:3, :3] - triangles[:, :1, :3]
    return np.cross(sides[:, 0], sides[:, 1])


def _facing(triangles: Array, directions: Array) -> Array:
    wrong = (normals(triangles) * directions).sum(axis=1) < 0
    return np.where(wrong[:, None, None], triangles[:, ::-1], triangles)


def _extrude(caps: Array, height: float) -> Array:
    points, numbers = np.unique(caps.reshape(-1, 3), axis=0, return_inverse=True)
    edges = numbers.reshape(-1, 3)[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    (start, end), up = points[edges[unshared(edges)].T], np.array([0, 0, height])
    walls = _triangles((start, end, end + up), (start, end + up, start + up))
    return np.concatenate([caps[:, ::-1], caps + up, walls])
