"""Gives the mesh of a solid the regions of a problem: their rims, their points and their tags."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ...analysis.equations import Equations
from ...boundary.boundary import numbered
from ...boundary.support import NORMAL
from ...common import checks, parallel
from ...common.arrays import Array, Indices, as_text
from ...common.errors import InputError
from ...domain.region import Region, as_region
from ...domain.selection import held_entities, loaded_entities
from ...problem import loaded_regions
from ...readers.geometry.shell import Shell, nearest, within_reach
from ...readers.grid import Grid, simplices_of
from .splitting import crossings, edges_of, outer_facets, split
from .tags import PARALLEL, TagTransfer

# In cells of the design
ON_A_FACE = 0.25  # a facet that is so near to a face of the design space lies on it
STEPS = 1.0  # the same for voxels, which miss the true faces by less
MARGIN = 0.05  # of an edge: a thinner slice along a curved rim is not worth its cells


class Mounting:
    """What the ``design``'s equations have asked of their mesh. Make it on all ranks, use it on 0.

    ``tolerance`` is that of the regions on the solid's mesh.
    """

    def __init__(self, design: Equations, tolerance: float) -> None:
        domain, self._tolerance = design.domain, tolerance
        self._regions, self._size = [*domain.finder.asked.values()], domain.cell_size
        positions = map(domain.points_in, _positions(design))
        self._points, self._grid = np.vstack([domain.nodes[:0], *positions]), domain.gather_grid()
        tags = domain.finder.tags
        used = {tags.key_of(tag): tag for tag in tags.used.values()}
        self._tags: TagTransfer | None = None

        def transfer_tags() -> None:
            file = Path(getattr(design.problem.mesh, "file", ""))
            self._tags = TagTransfer(self._grid, file, used, ON_A_FACE * self._size)
            self._points = np.vstack([self._points, self._tags.points])

        if used:
            parallel.on_root(design.groups.world, transfer_tags)

    def conforming(self, grid: Grid) -> Grid:
        """The same solid, with nodes on the rims of all regions, and wherever a load may land."""
        for region in (each for each in self._regions if not each.grows_on_the_mesh):
            grid = self._cut_along(grid, region)
        for axis, along in enumerate(self._points.T):
            for level in np.unique(along):
                on_it = self._points[along == level]
                grid = self._cut_at(grid, axis, level, on_it.min(axis=0), on_it.max(axis=0))
        return self._tags.conforming(grid, MARGIN) if self._tags else grid

    def tagged(self, grid: Grid) -> Grid:
        return replace(grid, tags=self._tags.onto(grid, self._tolerance) if self._tags else [])

    def outside(self, grid: Grid) -> Array:
        """The points of the mesh that are clearly outside the design space."""
        corners = self._grid.points[self._grid.cells]
        centres = corners.mean(axis=1)
        radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        gaps, cells = KDTree(centres).query(grid.points, k=[*range(1, 1 + min(8, len(centres)))])
        return grid.points[(gaps - radii[cells]).min(axis=1) > STEPS * self._size]

    def _cut_along(self, grid: Grid, region: Region) -> Grid:
        lower, upper = region.bounds(grid.points.shape[1])
        for axis, ends in enumerate(zip(lower, upper, strict=True)):
            for level in filter(np.isfinite, np.unique(ends)):
                grid = self._cut_at(grid, axis, level, lower, upper)
        shape = region if region.grow else replace(region, **dict.fromkeys(checks.AXES))
        inside = partial(shape.contains, tolerance=self._tolerance / 2)
        edges, shares = crossings(grid, self._edges_in(grid, lower, upper), inside)
        return split(grid, edges[shares > MARGIN], shares[shares > MARGIN].clip(max=1 - MARGIN))

    def _cut_at(self, grid: Grid, axis: int, level: float, lower: Array, upper: Array) -> Grid:
        """By a plane, within a box."""
        edges = self._edges_in(grid, lower, upper)
        edges = edges[np.abs(grid.points[edges, axis] - level).min(axis=1) > self._tolerance]
        return split(grid, *crossings(grid, edges, lambda x: x[:, axis] < level))

    def _edges_in(self, grid: Grid, lower: Array, upper: Array) -> Indices:
        """Those of the cells that reach into a box."""
        beyond = np.hstack([lower - grid.points, grid.points - upper]) > self._tolerance
        return edges_of(grid, grid.cells[~beyond[grid.cells].all(axis=1).any(axis=1)])[0]


def refuse_stray_loads(design: Equations, solid: Equations) -> None:
    """Those on the design space's faces whose regions take in further faces of the solid.

    The same goes for supports that slide.
    """
    domain, found, facing = design.domain, loaded_corners(solid), []
    for what, where in loaded_regions(design.problem).items():
        dim, facets, _ = loaded_entities(where, domain)
        if dim == domain.dim - 1 and not domain.count(~domain.on_boundary(facets)):
            facing.append(what)
    for what, support in numbered("support", design.problem.supports).items():
        if NORMAL in (support.fix or ()):
            dim, _, nodes = loaded_entities(support.where, solid.domain)
            corners = solid.domain.nodes[solid.domain.corners_of(nodes, dim)]
            found[what] = parallel.concatenate(solid.domain.comm, corners)
            facing.append(what)
    grids, reach = (domain.gather_grid(), solid.domain.gather_grid()), _reach(design)

    def refuse() -> None:
        space, skin = (
            Shell(g.points[simplices_of(outer_facets(g), domain.dim - 1)]) for g in grids
        )
        for what in facing:
            middles = found[what].mean(axis=1)
            own, under = (nearest(each.corners, middles, reach)[0] for each in (skin, space))
            behind = np.vecdot(skin.normals[own], space.normals[under]) < -PARALLEL
            if (stray := (under < 0) | behind).any():
                raise InputError(
                    f"{what} would also act at {as_text(middles[stray][0])}, on a face that the "
                    "design space does not have. Narrow its region, or state it by a tag"
                )

    parallel.on_root(solid.groups.world, refuse)


def _reach(design: Equations) -> float:
    domain = design.domain
    return (STEPS if domain.finder.has_true_faces else ON_A_FACE) * domain.cell_size


def bare_load(design: Equations, solid: Equations) -> str | None:
    """A load that also acts where the solid has no material, and would crowd onto the rest."""
    loaded, reach = loaded_corners(solid), _reach(design)
    for what, corners in loaded_corners(design).items():
        stated = np.unique(np.concatenate(corners), axis=0)
        if (bare := ~within_reach(loaded[what], stated, reach)).any():
            return f"{what} also acts at {as_text(stated[bare][0])}, where it has no material"
    return None


def loaded_corners(equations: Equations) -> dict[str, Array]:
    """The corners of what each load acts on, or may land on."""
    domain, entities = equations.domain, {}
    for what, where in loaded_regions(equations.problem).items():
        dim, _, nodes = loaded_entities(where, domain)
        entities[what] = domain.corners_of(nodes, dim)
    for where in _positions(equations):
        dim, nodes = held_entities(where, domain)
        entities[f"a load that may land in {where}"] = domain.corners_of(nodes, dim)
    return {
        what: parallel.concatenate(domain.comm, domain.nodes[n]) for what, n in entities.items()
    }


def _positions(equations: Equations) -> list[Region]:
    """Where the uncertainties' own loads may land."""
    loads = (load for each in equations.problem.uncertainties for load in each.own_loads())
    return [as_region("where", where) for _, where in loads]
