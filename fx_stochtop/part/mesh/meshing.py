"""Fills a solid with quadratic triangles or tetrahedra, finer where its surface curves."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...common.arrays import Array, Indices, as_text
from ...common.errors import InputError, RunError
from ...readers.geometry.part import MOST_CELLS, SIMPLICES_PER_CUBE, fitted_file, fitted_shell
from ...readers.geometry.shell import Shell, nearest, within_reach
from ...readers.grid import Grid
from ...readers.mesh_files import bare_grid
from ...readers.quadratic import outer_sides, with_middles
from ...readers.workers import run_worker
from .curving import SHARP, Nodes
from .solid import Solid
from .splitting import outer_facets

SECONDS = 900  # for each mesher
# By the dimension. Lengths are shares of the cell size.
PER_CIRCLE = {2: 32, 3: 16}  # cells
DEVIATION = {2: 0.005, 3: 0.01}  # of a chord from a surface of facets
FINEST = {2: 1e-5, 3: 0.05}
DENT = 0.01  # of a facet's width, by which it may miss the surface without a warning
STRAY = 0.125  # how far a chord may be from the surface before the mesh counts as wrong


def fitted_mesh(solid: Solid, size: float, coarseness: float = 1.0) -> Grid:
    """By the first mesher that follows its surface.

    ``size`` is the length of an edge, and ``coarseness`` a factor on the details that may be lost.
    """
    volume = solid.shell.volumes.sum()
    if (count := SIMPLICES_PER_CUBE[solid.dim] * volume / size**solid.dim) > MOST_CELLS["fitted"]:
        raise InputError(
            f"cell_size {size:g} gives about {count:.2g} cells, above the limit of "
            f"{MOST_CELLS['fitted']:,}"
        )
    meshers: dict[str, Callable[[Solid, float, float], Grid]] = {"Mmg": _by_mmg}
    if solid.is_exact:
        meshers = {"gmsh": _by_gmsh, **meshers}
    elif solid.dim == 3 and not solid.shell.pieces.any():
        meshers["gmsh"] = _by_gmsh
    faults = []
    for name, mesher in meshers.items():
        try:
            grid = mesher(solid, size, coarseness)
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


def run_mmg(script: str, **arguments: Any) -> dict[str, Any]:
    """A worker's mesh. Now and then Mmg leaves a loose point, or gives cells a wrong corner."""
    mesh: dict[str, Any] = run_worker(script, SECONDS, **arguments)
    corners = mesh["points"][mesh["cells"]]
    if not np.all(np.linalg.det(corners[:, 1:] - corners[:, :1]) > 0):
        raise InputError("its cells overlap")
    used, names = np.unique(mesh["cells"]), mesh.keys() & {"cells", "facets", "ridges"}
    entities = {name: np.searchsorted(used, mesh[name]) for name in names}
    return mesh | entities | {"points": mesh["points"][used]}


def _strays(grid: Grid, shell: Shell, reach: float) -> Array:
    """The middles of the facets of either surface that are far from the other."""
    both = shell.corners, (skin := grid.points[outer_facets(grid)])
    pairs = zip((corners.mean(axis=1) for corners in both), both[::-1], strict=True)
    strays = [middles[~within_reach(other, middles, reach)] for middles, other in pairs]
    if grid.flat:  # no detail may be lost, so a short side must be nearer
        sides, spots = nearest(skin, middles := shell.corners.mean(axis=1), reach)
        lengths = np.linalg.norm(skin[sides, 1] - skin[sides, 0], axis=1)
        strays.append(middles[np.linalg.norm(spots - middles, axis=1) > lengths])
    return np.vstack(strays)


def _by_gmsh(solid: Solid, size: float, coarseness: float) -> Grid:
    settings = {
        "finest": coarseness * FINEST[solid.dim],
        "per_circle": PER_CIRCLE[solid.dim],
        "seconds": SECONDS,
        "may_fold": True,
    }
    if not solid.is_exact:
        return _unfolded(bare_grid(fitted_shell(solid.shell, size=size, **settings)))
    settings |= {"flat": solid.dim == 2, "per_curve": 1}  # spline patches have many short edges
    contents = fitted_file(solid.path, size=size / solid.scale, **settings)
    return _unfolded(bare_grid(replace(contents, points=solid.scale * contents.points)))


def _unfolded(grid: Grid) -> Grid:
    """By its inner nodes. To straighten a cell would leave a dent, with a stress of its own."""
    bent = Nodes(grid).curved()
    own, wanted = with_middles(bent), with_middles(grid)
    sides = outer_sides(own)
    lags = np.linalg.norm(own.points[sides] - wanted.points[sides], axis=2).max(axis=1)
    widths = np.ptp(own.points[sides], axis=1).max(axis=1)
    return replace(bent, straightened=int(np.sum(lags > DENT * widths)))


def _by_mmg(solid: Solid, size: float, coarseness: float) -> Grid:
    mesh = run_mmg(
        "remeshing",
        bodies=_bodies(solid.shell),
        size=size,
        finest=coarseness * FINEST[solid.dim],
        deviation=coarseness * DEVIATION[solid.dim],
        sharp=SHARP,
        per_circle=PER_CIRCLE[solid.dim],
    )
    grid = Grid("triangle" if solid.dim == 2 else "tetrahedron", mesh["points"], mesh["cells"])
    nodes = Nodes(grid)
    nodes.put_on(
        solid.shell, outer_facets(grid), mesh["ridges"][: 0 if grid.flat else None], size / 4
    )
    return nodes.curved()


def _bodies(shell: Shell) -> list[list[tuple[Array, Indices]]]:
    """Each outer surface, followed by those of its cavities. In 3D, all of them face outwards."""
    inverted = Shell(shell.corners[:, ::-1], shell.pieces) if shell.corners.shape[2] == 3 else shell
    return [
        [shell.piece(outer).indexed(), *(inverted.piece(n).indexed() for n in cavities)]
        for outer, *cavities in shell.bodies()
    ]
