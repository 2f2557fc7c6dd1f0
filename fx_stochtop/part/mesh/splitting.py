"""Splits the edges of a mesh of curved simplices. The new cells fill exactly what the old ones did.

A cell is the image of x(λ) = Σ λᵢ xᵢ + 4 Σ λᵢ λⱼ oᵢⱼ, for barycentric coordinates λ and the offsets
o of its edges' middles from their chords. So the line from λ to λ + d has the offset -Σ dᵢ dⱼ oᵢⱼ.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...common.arrays import Array, Indices, Mask
from ...common.entities import unshared
from ...readers.grid import EDGES, Grid, faces_of
from ...readers.quadratic import middles_of, with_curves, with_middles


def refined(grid: Grid, cells: Mask, vertices: Mask) -> Grid:
    """With all edges of these cells halved, and all that end at these vertices."""
    edges, numbers = edges_of(grid, grid.cells)
    marked = vertices[edges].any(axis=1)
    marked[numbers[cells]] = True
    return halved(grid, edges, numbers, marked)


def halved(grid: Grid, edges: Indices, numbers: Indices, marked: Mask) -> Grid:
    """The marked ones of its `edges_of`, and as many longest edges as keep the cells in shape."""
    lengths = np.linalg.norm(np.subtract(*grid.points[edges.T]), axis=1)
    longest = numbers[np.arange(len(numbers)), lengths[numbers].argmax(axis=1)]
    while not marked[needed := longest[marked[numbers].any(axis=1)]].all():
        marked[needed] = True
    order = np.flatnonzero(marked)[np.argsort(-lengths[marked], kind="stable")]
    return split(grid, edges[order], np.full(len(order), 0.5))


def crossings(
    grid: Grid, edges: Indices, inside: Callable[[Array], Mask], halvings: int = 40
) -> tuple[Indices, Array]:
    """The edges that leave a region, from their inner ends, and the share of each within it."""
    nodes, numbers = np.unique(edges, return_inverse=True)
    first, second = inside(grid.points[nodes])[numbers].T
    edges = np.where(first[:, None], edges, edges[:, ::-1])[first != second]
    along, shares = _along(grid, edges), np.zeros(len(edges))
    for step in 0.5 ** np.arange(1, halvings if len(edges) else 0):
        shares += step * inside(along(shares + step))
    return edges, shares


def edges_of(grid: Grid, cells: Indices) -> tuple[Indices, Indices]:
    """The distinct edges of these cells, and the numbers of each cell's own."""
    keys, numbers = np.unique(_keys(cells[:, EDGES[grid.cell_type]]), return_inverse=True)
    return np.column_stack(np.divmod(keys, 1 << 31)), numbers


def outer_facets(grid: Grid) -> Indices:
    """Those on the boundary, facing outwards."""
    faces = faces_of(grid.cell_type, (with_middles(grid) if grid.curves else grid).upright_cells())
    return faces[unshared(faces)]


def _keys(edges: Indices) -> Indices:
    return edges.min(axis=-1).astype(np.int64) << 31 | edges.max(axis=-1)


def offsets_of(grid: Grid, edges: Indices) -> Array:
    return middles_of(grid.points, edges, grid.curves) - grid.points[edges].mean(axis=1)


def _along(grid: Grid, edges: Indices) -> Callable[[Array], Array]:
    """The point at a share of each edge."""
    (a, b), offsets = grid.points[edges.T], offsets_of(grid, edges)
    return lambda t: a + t[:, None] * (b - a + 4 * (1 - t[:, None]) * offsets)


def split(grid: Grid, edges: Indices, shares: Array) -> Grid:
    """With a node at a share of each of these edges.

    Each cell takes them in their order here, so neighbours cut their common face alike.
    """
    if not len(edges):
        return grid
    local, keys = np.array(EDGES[grid.cell_type]), _keys(edges)
    by_key = np.argsort(keys)

    def first_marked(cells: Indices) -> tuple[Indices, Indices]:
        """Its number among the edges, or their count, and its place in the cell."""
        own = _keys(cells[:, local])
        numbers = by_key[np.searchsorted(keys[by_key], own) % len(keys)]
        numbers = np.where(keys[numbers] == own, numbers, len(edges))
        return numbers.min(axis=1), numbers.argmin(axis=1)

    touched = first_marked(grid.cells)[0] < len(edges)
    cells, count = grid.cells[touched], grid.cells.shape[1]
    offsets = offsets_of(grid, cells[:, local].reshape(-1, 2)).reshape(len(cells), len(local), -1)
    parents, corners = np.arange(len(cells)), np.tile(np.eye(count), (len(cells), 1, 1))
    while len(rows := np.flatnonzero((marked := first_marked(cells))[0] < len(edges))):
        numbers, (i, j) = marked[0][rows], local[marked[1][rows]].T
        t = np.where(cells[rows, i] == edges[numbers, 0], shares[numbers], 1 - shares[numbers])
        middles = corners[rows, i] + t[:, None] * (corners[rows, j] - corners[rows, i])
        twins = len(cells) + np.arange(len(rows))
        twice = np.append(np.arange(len(cells)), rows)
        cells, corners, parents = cells[twice], corners[twice], parents[twice]
        for half, end in ((rows, i), (twins, j)):
            cells[half, end], corners[half, end] = len(grid.points) + numbers, middles

    points = np.vstack([grid.points, _along(grid, edges)(shares)])
    d = corners[:, local[:, 0]] - corners[:, local[:, 1]]
    bulges = -(d[..., local[:, 0]] * d[..., local[:, 1]]) @ offsets[parents]
    ends = cells[:, local].reshape(-1, 2)
    firsts = np.unique(_keys(ends), return_index=True)[1]
    middles = points[ends[firsts]].mean(axis=1) + np.concatenate(bulges)[firsts]
    curves = with_curves(grid.curves, points, ends[firsts], middles)
    return replace(
        grid, points=points, cells=np.vstack([grid.cells[~touched], cells]), curves=curves
    )
