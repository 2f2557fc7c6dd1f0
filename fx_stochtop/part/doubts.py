"""What a limit on the stress can miss: sharp inner corners, and a neck within the clearance."""

import math

import numpy as np
from scipy.spatial import KDTree

from ..analysis.clearance import mirror_planes, near_singularities
from ..analysis.equations import Equations
from ..analysis.goals import Goal
from ..common import parallel
from ..common.arrays import Array, Indices, Mask, as_text, normalized
from ..common.entities import connected, labels
from ..common.errors import warn
from ..design.space import KINK
from ..domain.meshes.file import MeshFile
from ..evaluation.findings import Fields
from ..readers.geometry.shell import Shell
from ..readers.grid import Grid
from .hot_spots import at_vertices
from .mesh.splitting import edges_of, offsets_of, outer_facets

# A stress grows at most like 1 / √r, so with this share a radius of a hundredth of a cell will do.
HARMLESS = 0.1


class StressDoubts:
    """On a solid's finest mesh. It is collective over all ranks."""

    def __init__(self, equations: Equations, fields: Fields) -> None:
        problem, domain = equations.problem, equations.domain
        self._comm, self._fields = equations.groups.world, fields
        self._rims = at_vertices(domain, near_singularities(problem, domain, 0))
        mirrors = [*mirror_planes(problem, domain)]
        if self._comm.rank == 0:
            assert isinstance(problem.mesh, MeshFile)
            self._grid = grid = problem.mesh.grid
            self._edges = edges_of(grid, grid.cells)[0]
            self._corners = inner_corners(grid, mirrors)

    def of(self, region: Mask, goal: Goal) -> str | None:
        """Why a limit on these vertices is not proven, if for a corner. A neck gets a warning."""

        def find() -> str | None:
            if self._fields.stress is None:
                return None
            if goal.exponent == 1:  # a fatigue strength is no limit on the stress itself
                self._warn_of_a_neck(region * self._fields.stress, goal.limit, goal.asker)
            return self._corner(self._fields.stress, region & ~self._fields.singular, goal.limit)

        return parallel.on_root(self._comm, find)

    def _corner(self, stress: Array, counted: Mask, limit: float) -> str | None:
        around = stress.copy()  # the tensors at the corner itself may cancel
        np.maximum.at(around, self._edges, stress[self._edges[:, ::-1]])
        around *= self._corners & counted
        if around.max() <= HARMLESS * limit:
            return None
        place = as_text(self._grid.points[around.argmax()])
        return f"it has no finite value at a sharp inner corner: round that at {place}"

    def _warn_of_a_neck(self, stress: Array, limit: float, asker: str) -> None:
        hills = connected(self._edges[(stress[self._edges] > limit).all(axis=1)], len(stress))
        hidden = stress * ~np.isin(hills, hills[self._rims | ~self._fields.singular])
        if hidden.max() > limit:
            warn(
                f"{asker}: the clearance hides a stress of {hidden.max():.4g} at "
                f"{as_text(self._grid.points[hidden.argmax()])}, which is not at the rim of a "
                "support or a load. It counts with a smaller --clearance"
            )


def inner_corners(grid: Grid, mirrors: list[tuple[int, Array]]) -> Mask:
    """The vertices at which the surface has a concave kink, also with its image in a mirror."""
    outer, dim = outer_facets(grid), grid.points.shape[1]
    facets = np.concatenate([np.roll(outer, turn, axis=1) for turn in range(dim)])
    normals = np.tile(Shell(grid.points[outer]).normals, (dim, 1))
    ways = _ways_in(grid, facets)
    normals -= np.vecdot(normals, ways)[:, None] * ways  # on the curved facet
    # Each facet with the one across its side, and the other way round
    pairs = np.argsort(labels(facets[:, :-1]), kind="stable").reshape(-1, 2)
    own, other = np.vstack([pairs, pairs[:, ::-1]]).T
    onwards = ways[other]
    for axis, held in mirrors:
        on_it = (KDTree(held).query(grid.points)[0] == 0)[facets].all(axis=1)
        meets = on_it[other] & ~on_it[own]
        onwards[meets] = ways[own[meets]] * (1 - 2 * np.eye(dim)[axis])
    kinked = np.vecdot(ways[own], onwards) > -math.cos(math.radians(KINK))
    concave = np.vecdot(normals[own], onwards) > 0
    return np.isin(np.arange(len(grid.points)), facets[own[kinked & concave], :-1])


def _ways_in(grid: Grid, facets: Indices) -> Array:
    """Unit tangents of curved facets, square to the side that lies opposite their last corner."""
    a, b, c = facets[:, [0, -2, -1]].T  # of a line, a is b
    ab, ac, bc = (offsets_of(grid, np.column_stack(ends)) for ends in ((a, b), (a, c), (b, c)))
    side = grid.points[b] - grid.points[a]
    ways = grid.points[c] - grid.points[a] + 2 * (ac + bc - ab)
    ways -= side * (np.vecdot(ways, side) / np.maximum(np.vecdot(side, side), 1e-300))[:, None]
    return normalized(ways)
