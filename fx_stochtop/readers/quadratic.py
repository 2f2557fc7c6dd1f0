"""Curved cells: where the middles of their edges and faces lie, and meshes with nodes there."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..common.arrays import Array, Indices
from ..common.entities import is_among, labels, unshared
from .grid import (
    CELL_DIMENSION,
    EDGES,
    FACES,
    MIDDLES,
    SHAPES,
    Block,
    Curves,
    Grid,
    faces_of,
    simplices_of,
)

DIVISIONS = {2: 4, 3: 3}  # of a curved side, in a file of flat facets
STRAIGHT = 1e-9  # the offset of a middle node, against its edge's length
DIAGONALS = {4: [[0, 2], [1, 3]], 8: [[0, 6], [1, 7], [2, 4], [3, 5]]}  # by the number of corners


def edge_nodes(blocks: Iterable[Block]) -> Indices:
    """A row for each edge that has a node in its middle: the two ends, and that node."""
    rows: list[Indices] = [np.zeros((0, 3), dtype=np.intp)]
    for block in blocks:
        if (middles := block.middles) is not None:
            ends = block.entities[:, EDGES[block.shape]]
            rows.append(np.dstack([ends, middles[:, : ends.shape[1]]]).reshape(-1, 3))
    edges = np.concatenate(rows)
    return edges[edges[:, 2] >= 0]


def curves_of(points: Array, blocks: list[Block]) -> Curves:
    """Those that the nodes of second-order cells describe."""
    rows = edge_nodes(blocks)
    curves = with_curves({}, points, rows[:, :2], points[rows[:, 2]])
    for block in blocks:
        if block.dim == 3 and block.middles is not None:
            curves = _with_faces(curves, points, block, block.middles[:, len(EDGES[block.shape]) :])
    return curves


def middles_of(points: Array, entities: Indices, curves: Curves) -> Array:
    """Of edges, quadrilaterals or hexahedra."""
    return np.asarray(points[entities].mean(axis=1) + _offsets(entities, curves, points.shape[1]))


def with_diagonals(curves: Curves, points: Array, blocks: list[Block]) -> Curves:
    """For cells that are split into simplices: a curved cell's diagonals go through its middles."""
    split = {2: curves[2]} if 2 in curves else {}
    for entities in _boxes(blocks):
        entities = entities[np.diff(np.sort(entities)).all(axis=1)]
        entities = entities[_offsets(entities, curves, points.shape[1]).any(axis=1)]
        middles = middles_of(points, entities, curves)
        for ends in DIAGONALS[entities.shape[1]]:
            split = with_curves(split, points, entities[:, ends], middles)
    return split


def open_diagonals(nodes: Indices, lacking: Indices, blocks: list[Block]) -> Indices:
    """Those between a set's ``nodes`` that cross a face or cell which the set does not fill.

    The set has no middle node in the edges ``lacking``.
    """
    ends = [b.entities[:, EDGES[b.shape]].reshape(-1, 2) for b in blocks if b.shape in EDGES]
    spanned = [lacking[:0]]
    for entities in _boxes(blocks):
        corners, inside = entities.shape[1], np.isin(entities, nodes)
        edges = entities[:, EDGES["quadrilateral" if corners == 4 else "hexahedron"]]
        gaps = is_among(edges.reshape(-1, 2), [lacking]).reshape(edges.shape[:2]).any(axis=1)
        diagonals = entities[:, DIAGONALS[corners]]
        ends.append(diagonals[inside.all(axis=1) & ~gaps].reshape(-1, 2))
        spanned.append(diagonals[inside[:, DIAGONALS[corners]].all(axis=2)])
    rows = np.concatenate(spanned)
    return rows[~is_among(rows, ends)]


def with_middles(grid: Grid) -> Grid:
    """The same mesh, with a node in each of its cells' `MIDDLES`. They follow the corners."""
    points, cells = [grid.points], [grid.cells]
    for corners in (2, 4, 8):
        if local := [middle for middle in MIDDLES[grid.cell_type] if len(middle) == corners]:
            entities = grid.cells[:, local].reshape(-1, corners)
            _, firsts, numbers = np.unique(labels(entities), True, True)
            cells.append(sum(map(len, points)) + numbers.reshape(len(grid.cells), len(local)))
            points.append(middles_of(grid.points, entities[firsts], grid.curves))
    return replace(grid, points=np.concatenate(points), cells=np.hstack(cells))


def outer_sides(elements: Grid) -> Indices:
    """The facets on the boundary of quadratic simplices, facing outwards, with all their nodes."""
    faces, edges = FACES[elements.cell_type], [*map(set, EDGES[elements.cell_type])]
    sides, cells = EDGES["interval" if elements.flat else "triangle"], elements.upright_cells()
    local = [
        face + [len(faces) + edges.index({face[a], face[b]}) for a, b in sides] for face in faces
    ]
    return np.concatenate(cells[:, local])[unshared(faces_of(elements.cell_type, cells))]


def skin_of(elements: Grid, divisions: int) -> tuple[Array, Indices]:
    """The points and the simplices of a mesh's boundary, which face outwards.

    The sides of quadratic simplices get so many ``divisions``. Other cells count by their corners.
    """
    dim = CELL_DIMENSION[elements.cell_type]
    if elements.degree == 1 or len(FACES[elements.cell_type]) > dim + 1:
        faces = faces_of(elements.cell_type, elements.upright_cells())
        return elements.points, simplices_of(faces[unshared(faces)], dim - 1)
    return flattened(elements.points, outer_sides(elements), divisions)


def facet_basis(corners: int, divisions: int) -> Array:
    """From the nodes of a quadratic line or triangle, to the points that divide it so often."""
    hats = _divided(corners, divisions)[0] / divisions
    i, j = np.transpose(EDGES[SHAPES[corners - 1, corners]])
    return np.hstack([hats * (2 * hats - 1), 4 * hats[:, i] * hats[:, j]])


def flattened(nodes: Array, facets: Indices, divisions: int | None = None) -> tuple[Array, Indices]:
    """Quadratic lines or triangles, in so many ``divisions`` of straight ones."""
    dim = nodes.shape[1]
    counts, simplices = _divided(dim, divisions := divisions or DIVISIONS[dim])
    points = (facet_basis(dim, divisions) @ nodes[facets]).reshape(-1, dim)
    # A point is named by its shares of the corners, so that neighbours have the very same.
    names = ((1 + facets[:, None, :dim]) * (divisions + 1) + counts) * (counts > 0)
    _, firsts, numbers = np.unique(labels(names.reshape(-1, dim)), True, True)
    return points[firsts], numbers.reshape(len(facets), -1)[:, simplices].reshape(-1, dim)


def _divided(corners: int, divisions: int) -> tuple[Indices, Indices]:
    """A line or a triangle: the barycentric coordinates of its points, as counts, and its parts."""

    def adding_up_to(total: int) -> Indices:
        counts = np.array([*np.ndindex(*[divisions + 1] * corners)])
        return counts[counts.sum(axis=1) == total]

    units = np.eye(corners, dtype=int)
    parts = adding_up_to(divisions - 1)[:, None] + units
    if corners == 3:  # those that stand on their heads
        parts = np.vstack([parts, adding_up_to(divisions - 2)[:, None] + 1 - units])
    counts, numbers = np.unique(parts.reshape(-1, corners), return_inverse=True, axis=0)
    return counts, numbers.reshape(-1, corners)


def _with_faces(curves: Curves, points: Array, block: Block, further: Indices) -> Curves:
    """Formats disagree on the order of the nodes in faces and cells, so their places decide.

    They are assigned one to one: in a thin, bulging cell, a face's nearest node is not its own.
    """
    faces = _quadrilaterals(block)
    if not faces or not further.size:
        return curves
    whole = faces + [block.entities] * (block.shape == "hexahedron")
    blended = np.stack([middles_of(points, entities, curves) for entities in whole], axis=1)
    gaps = np.square(blended[:, :, None] - points[further][:, None]).sum(axis=3)
    order = np.array([linear_sum_assignment(cell)[1] for cell in gaps])
    for face, nodes in zip(faces, np.take_along_axis(further, order, 1).T, strict=False):
        curves = with_curves(curves, points, face, points[nodes])
    return curves


def _offsets(entities: Indices, curves: Curves, dim: int) -> Array:
    """The listed ones. The other faces and cells blend those of their boundaries, as Coons did."""

    def total(parts: list[list[int]]) -> Array:
        return np.sum([_offsets(entities[:, part], curves, dim) for part in parts], axis=0)

    offsets, corners = np.zeros((len(entities), dim)), entities.shape[1]
    if curves and corners == 4:
        offsets = total(EDGES["quadrilateral"]) / 2
    elif curves and corners == 8:
        offsets = total(FACES["hexahedron"]) / 2 - total(EDGES["hexahedron"]) / 4
    if corners in curves and len(curves[corners][0]):
        listed, known = curves[corners]
        theirs, own = np.split(labels(np.concatenate([listed, entities])), [len(listed)])
        rows = np.full(len(listed) + len(entities), -1)
        rows[theirs[::-1]] = np.arange(len(listed))[::-1]
        offsets = np.where(rows[own, None] >= 0, known[rows[own]], offsets)
    return offsets


def with_curves(curves: Curves, points: Array, entities: Indices, middles: Array) -> Curves:
    """With these entities too, unless they are straight."""
    corners = points[entities]
    offsets = middles - corners.mean(axis=1)
    bent = np.abs(offsets).max(axis=1) > STRAIGHT * np.ptp(corners, axis=1).max(axis=1)
    old, known = curves.get(entities.shape[1], (entities[:0], offsets[:0]))
    new = np.vstack([old, entities[bent]]), np.vstack([known, offsets[bent]])
    return curves | {entities.shape[1]: new} if bent.any() else curves


def _boxes(blocks: list[Block]) -> list[Indices]:
    """All that has diagonals."""
    faces = [face for block in blocks for face in _quadrilaterals(block)]
    return faces + [block.entities for block in blocks if block.shape == "hexahedron"]


def _quadrilaterals(block: Block) -> list[Indices]:
    """Its faces with four corners or, if it is flat, itself."""
    faces = FACES[block.shape] if block.dim == 3 else [[*range(block.entities.shape[1])]]
    return [block.entities[:, face] for face in faces if len(face) == 4]
