"""Meshes a smooth shape: it is cut out of a mesh of the design space, which Mmg then evens out.

The volume is meshed before the surface is, so the sides of a thin wall can never cross, and the
faces of the design space stay as they are.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ...common.arrays import Array, Indices, Mask, normalized
from ...common.entities import labels
from ...common.errors import InputError, RunError
from ...readers.geometry.shell import Shell, nearest, ridges
from ...readers.grid import Grid, bodies_of
from ..shape.knots import curvatures, gradients
from ..shape.shape import CRUMB, Shape
from .curving import SHARP, Nodes
from .meshing import run_mmg
from .splitting import crossings, edges_of, halved, outer_facets, split

ON_A_FACE, ON_THE_LEVEL = 1, 2  # the kinds of facets. A ridge has the larger one of its two.
# By the dimension: edges for a full turn around a hole, and around a member
AROUND_A_HOLE, AROUND_A_MEMBER = {2: 40, 3: 10}, {2: 16, 3: 6}
# In cells of the design
FINEST = {2: 0.1, 3: 0.5}
DEVIATION = {2: 0.02, 3: 0.1}  # of a straight side from the surface
LONGEST = {2: 0.5, 3: 2.0}  # edge of the cut; a tight curve between its nodes goes unnoticed
ROUGHNESS = (0.15, 0.1, 0.07)  # of the cut that Mmg starts from, in each attempt
ASTRAY = 0.25  # how far a node may miss the surface without another attempt
SLICE = 0.02  # of an edge: the thinnest that the cut makes


def shape_mesh(shape: Shape, space: Grid, surface: Shell, size: float, spots: Array) -> Grid:
    """``space`` is a mesh of simplices within the ``surface``.

    ``size`` is the longest edge. Within a cell of the ``spots``, edges are half as long as usual.
    """
    faults, fitted = [], None
    for roughness in ROUGHNESS:
        grid, on_the_level = _cut(shape, _resolving(shape, space, roughness * shape.knots.cell))
        sizes = _sizes(shape, grid.points, on_the_level, size, spots)
        try:
            mesh = _evened_out(shape, surface, grid, on_the_level, sizes)
        except InputError as error:
            faults.append(str(error))
            continue
        fitted = grid = _fitted(shape, surface, mesh)
        level = grid.points[np.unique(_of_kind(mesh, "facets", ON_THE_LEVEL))]
        if np.all(np.abs(shape.spline(level)) <= ASTRAY * shape.knots.cell):
            break
    if fitted is None:
        raise RunError(f"the part cannot be meshed ({'; '.join(faults)}). Try another cell_size")
    return fitted  # a dent does no harm, since the mesh is what gets verified and delivered


def _resolving(shape: Shape, grid: Grid, tolerance: float) -> Grid:
    """Refined until φ is linear on each edge near the surface, without the cells far outside."""
    while True:
        edges, numbers = edges_of(grid, grid.cells)
        ends, points = shape.spline(grid.points)[edges], grid.points[edges]
        middles = shape.spline(points.mean(axis=1))
        lengths = np.linalg.norm(points[:, 0] - points[:, 1], axis=1)
        near = np.abs(middles) < 0.6 * lengths
        rough = np.abs(middles - ends.mean(axis=1)) > tolerance
        long = lengths > LONGEST[shape.knots.dim] * shape.knots.cell
        if not (marked := near & (rough | long)).any():
            return grid
        needed = (middles > -lengths)[numbers].any(axis=1)
        grid = halved(replace(grid, cells=grid.cells[needed]), edges, numbers[needed], marked)


def _cut(shape: Shape, grid: Grid) -> tuple[Grid, Mask]:
    """The cells inside, and which of their points lie on the level."""
    edges = edges_of(grid, grid.cells)[0]
    edges, shares = crossings(grid, edges, lambda x: shape.spline(x) > 0, halvings=12)
    signs = np.append(np.where(shape.spline(grid.points) > 0, 1, -1), 0 * shares)
    grid = split(grid, edges, shares.clip(SLICE, 1 - SLICE))
    inside = replace(grid, cells=grid.cells[signs[grid.cells].max(axis=1) > 0])
    used, cells = np.unique(_without_crumbs(shape, inside), return_inverse=True)
    grid = Grid(grid.cell_type, grid.points[used], cells)
    return replace(grid, cells=grid.upright_cells()), signs[used] == 0


def _without_crumbs(shape: Shape, grid: Grid) -> Indices:
    """The cells of the pieces that are large, or that hold material which must be kept."""
    pieces = bodies_of(grid.cell_type, grid.cells)
    volumes = np.bincount(pieces, np.abs(grid.signed_volumes()))
    wanted = volumes > CRUMB * volumes.sum()
    small = ~wanted[pieces]
    kept = shape.knots.spline(shape.kept)(grid.points[grid.cells[small]].mean(axis=1)) > 0
    wanted[pieces[small][kept]] = True
    return grid.cells[wanted[pieces]]


def _sizes(shape: Shape, points: Array, on_the_level: Mask, size: float, spots: Array) -> Array:
    """Those of the edges at these points."""
    cell, dim, sizes = shape.knots.cell, shape.knots.dim, np.full(len(points), size)
    bends = curvatures(shape.spline, points[on_the_level])
    counts = np.maximum(AROUND_A_HOLE[dim] * bends, -AROUND_A_MEMBER[dim] * bends).max(axis=1)
    sizes[on_the_level] = 2 * np.pi / counts.clip(2 * np.pi / size)
    near = KDTree(spots).query(points, distance_upper_bound=cell)[0] < cell
    return np.maximum(sizes, min(FINEST[dim] * cell, size / 2)) / (1 + near)


def _evened_out(
    shape: Shape, surface: Shell, grid: Grid, on_the_level: Mask, sizes: Array
) -> dict[str, Any]:
    facets, cell, dim = outer_facets(grid), shape.knots.cell, shape.knots.dim
    kinds = np.where(on_the_level[facets].all(axis=1), ON_THE_LEVEL, ON_A_FACE)
    sharp = _sharp_ridges(grid.points, facets, kinds, surface, cell)
    smooth = np.setdiff1d(np.flatnonzero(on_the_level), sharp[0])
    slopes = gradients(shape.spline, grid.points[smooth])
    return run_mmg(
        "adapting",
        points=grid.points,
        cells=grid.cells,
        facets=(facets, kinds),
        ridges=sharp,
        normals=(smooth, -normalized(slopes)),
        sizes=sizes,
        deviation=DEVIATION[dim] * cell,
    )


def _sharp_ridges(
    points: Array, facets: Indices, kinds: Indices, surface: Shell, reach: float
) -> tuple[Indices, Indices]:
    """Where the level meets a face, and the design space's own. Also their kinds."""
    normals, on_faces = np.zeros((len(facets), points.shape[1])), kinds == ON_A_FACE
    under = nearest(surface.corners, points[facets[on_faces]].mean(axis=1), reach / 2)[0]
    normals[on_faces] = surface.normals[under]
    sides = ridges(facets)[0]
    pairs = np.argsort(labels(sides), kind="stable").reshape(-1, 2)
    one, other = pairs.T // facets.shape[1]
    sharp = np.vecdot(normals[one], normals[other]) < np.cos(np.radians(SHARP))
    sharp &= on_faces[one] | on_faces[other]
    return sides[pairs[sharp, 0]], np.maximum(kinds[one], kinds[other])[sharp]


def _fitted(shape: Shape, surface: Shell, mesh: dict[str, Any]) -> Grid:
    cell_type, reach = ("triangle", "tetrahedron")[shape.knots.dim - 2], ASTRAY * shape.knots.cell
    nodes = Nodes(Grid(cell_type, mesh["points"], mesh["cells"]))
    facets, sharp = (_of_kind(mesh, name, ON_A_FACE) for name in ("facets", "ridges"))
    level = _of_kind(mesh, "facets", ON_THE_LEVEL)
    for _ in range(2):  # sliding along a curved face leaves it
        nodes.put_on(surface, facets, sharp, reach)
        nodes.put_at_zero(shape.spline, level, reach)
    nodes.keep_within(surface, level, shape.knots.cell)
    return nodes.curved()


def _of_kind(mesh: dict[str, Any], name: str, kind: int) -> Indices:
    return np.asarray(mesh[name][mesh["kinds"][name] == kind])
