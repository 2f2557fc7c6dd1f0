"""Fills a solid with quadratic triangles or tetrahedra, finer where its surface curves."""

import pickle
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import basix
import numpy as np

from ..common.arrays import Array, Indices, as_text
from ..common.errors import InputError, RunError
from ..readers.geometry.part import MOST_CELLS, SIMPLICES_PER_CUBE, fitted_file, fitted_shell
from ..readers.geometry.shell import Shell, nearest, within_reach
from ..readers.grid import EDGES, Grid, faces_of, is_among
from ..readers.mesh_files import bare_grid
from ..readers.quadratic import middles_of, with_curves
from ..readers.workers import run_worker
from .solid import Solid
from .splitting import edges_of, outer_facets

SECONDS = 900  # for each mesher
# By the dimension. Lengths are shares of the cell size.
PER_CIRCLE = {2: 32, 3: 16}  # cells
DEVIATION = {2: 0.005, 3: 0.01}  # of a chord from a surface of facets
FINEST = {2: 1e-5, 3: 0.05}
SHARP = 30  # degrees between two facets, from which on they meet in an edge
FLATTEST = 0.2  # a curved cell's Jacobian, against that of the straight one
STRAY = 0.125  # how far a chord may be from the surface before the mesh counts as wrong


def fitted_mesh(solid: Solid, size: float) -> Grid:
    """By the first mesher that follows its surface. ``size`` is the length of an edge."""
    volume = solid.shell.volumes.sum()
    if (count := SIMPLICES_PER_CUBE[solid.dim] * volume / size**solid.dim) > MOST_CELLS["fitted"]:
        raise InputError(
            f"cell_size {size:g} gives about {count:.2g} cells, above the limit of "
            f"{MOST_CELLS['fitted']:,}"
        )
    meshers: dict[str, Callable[[Solid, float], Grid]] = {"Mmg": _by_mmg}
    if solid.is_exact:
        meshers = {"gmsh": _by_gmsh, **meshers}
    elif solid.dim == 3 and not solid.shell.pieces.any():
        meshers["gmsh"] = _by_gmsh
    faults = []
    for name, mesher in meshers.items():
        try:
            grid = mesher(solid, size)
        except InputError as error:
            faults.append(f"{name}: {error}")
            continue
        if not len(strays := _strays(grid, solid.shell, STRAY * size)):
            return replace(grid, degree=2)
        faults.append(f"{name}: the mesh misses the surface near {as_text(strays[0])}")
    raise RunError(
        f"{solid.path} cannot be meshed ({'; '.join(faults)}). If its surface crosses itself, "
        "repair it. Otherwise try another --cell-size"
    )


def volumes(grid: Grid) -> Array:
    """Those of the curved cells."""
    points, weights = map(np.asarray, basix.make_quadrature(basix.CellType[grid.cell_type], 3))
    return np.asarray(np.abs(_jacobians(grid, points) @ weights))


def _strays(grid: Grid, shell: Shell, reach: float) -> Array:
    """The middles of the facets of either surface that are far from the other."""
    both = shell.corners, grid.points[outer_facets(grid)]
    pairs = zip((corners.mean(axis=1) for corners in both), both[::-1], strict=True)
    return np.vstack([middles[~within_reach(other, middles, reach)] for middles, other in pairs])


def _by_gmsh(solid: Solid, size: float) -> Grid:
    settings = {
        "finest": FINEST[solid.dim],
        "per_circle": PER_CIRCLE[solid.dim],
        "seconds": SECONDS,
    }
    if not solid.is_exact:
        return bare_grid(fitted_shell(solid.shell, size=size, **settings))
    contents = fitted_file(solid.path, size=size / solid.scale, **settings)
    return bare_grid(replace(contents, points=solid.scale * contents.points))


def _by_mmg(solid: Solid, size: float) -> Grid:
    settings = {"finest": FINEST[solid.dim], "deviation": DEVIATION[solid.dim], "sharp": SHARP}
    settings["per_circle"] = PER_CIRCLE[solid.dim]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        (file := Path(folder, "bodies")).write_bytes(pickle.dumps(_bodies(solid.shell)))
        mesh = run_worker("remeshing", file, SECONDS, size=size, **settings)
    grid = Grid("triangle" if solid.dim == 2 else "tetrahedron", mesh["points"], mesh["cells"])
    return _on_shell(grid, mesh["ridges"], solid.shell, reach=size / 4)


def _bodies(shell: Shell) -> list[list[tuple[Array, Indices]]]:
    """Each outer surface, followed by those of its cavities. In 3D, all of them face outwards."""
    pieces = [Shell(shell.corners[shell.pieces == n]) for n in range(shell.pieces.max() + 1)]
    pieces.sort(key=lambda piece: abs(piece.volumes.sum()))
    bodies = {n: [piece] for n, piece in enumerate(pieces) if piece.volumes.sum() > 0}
    for cavity in (piece for n, piece in enumerate(pieces) if n not in bodies):
        size, point = -cavity.volumes.sum(), cavity.corners[:1].mean(axis=1)
        around = (n for n in bodies if pieces[n].volumes.sum() > size and pieces[n].contains(point))
        turned = Shell(cavity.corners[:, ::-1]) if point.shape[1] == 3 else cavity
        bodies[next(around)].append(turned)
    return [[piece.indexed() for piece in body] for body in bodies.values()]


def _on_shell(grid: Grid, ridges: Indices, shell: Shell, reach: float) -> Grid:
    """With the outer corners and middles on the shell, as far as that leaves each cell upright."""
    (edges, numbers), outer = edges_of(grid, grid.cells), outer_facets(grid)
    sides = outer if grid.flat else faces_of("triangle", outer)
    # The middles count as further points.
    straight = np.vstack([grid.points, grid.points[edges].mean(axis=1)])
    targets = straight.copy()
    ridges = ridges[: 0 if grid.flat else None]  # Mmg keeps the corners of an outline
    for rows, onto in ((sides, shell.corners), (ridges, shell.sharp_ridges(SHARP)[0])):
        corners, middles = np.unique(rows), np.flatnonzero(is_among(edges, [rows]))
        for nodes in (corners, len(grid.points) + middles):
            hit, spots = nearest(onto, straight[nodes], reach)
            targets[nodes[hit >= 0]] = spots[hit >= 0]

    nodes, shares = np.hstack([grid.cells, len(grid.points) + numbers]), np.ones((len(targets), 1))
    probes = basix.create_lattice(
        basix.CellType[grid.cell_type], 3, basix.LatticeType.equispaced, True
    )
    upright = _jacobians(grid, np.asarray(probes))
    while True:
        points, middles = np.split(straight + shares * (targets - straight), [len(grid.points)])
        curved = replace(grid, points=points, curves=with_curves({}, points, edges, middles))
        folded = (_jacobians(curved, np.asarray(probes)) / upright).min(axis=1) < FLATTEST
        if not folded.any():
            return curved
        shares[nodes[folded]] = np.floor(4 * shares[nodes[folded]] - 1).clip(0) / 4


def _jacobians(grid: Grid, at: Array) -> Array:
    """The determinants by cell and point, at these points of the reference cell."""
    local, (count, corners) = np.array(EDGES[grid.cell_type]), grid.cells.shape
    edges, points = grid.cells[:, local].reshape(-1, 2), grid.points[grid.cells]
    middles = middles_of(grid.points, edges, grid.curves).reshape(count, len(local), -1)
    offsets = middles - points[:, local].mean(axis=2)
    hats = np.column_stack([1 - at.sum(axis=1), at])
    d_hats = np.vstack([-np.ones(corners - 1), np.eye(corners - 1)])
    i, j = local.T
    d_bubbles = 4 * (hats[:, i, None] * d_hats[j] + hats[:, j, None] * d_hats[i])
    return np.column_stack([np.linalg.det(d_hats.T @ points + d.T @ offsets) for d in d_bubbles])
