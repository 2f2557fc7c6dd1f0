"""From the cells of a design to its smooth shape."""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ...analysis.clearance import corners_to_round, mirror_planes, mirror_sides
from ...analysis.equations import Equations
from ...common import parallel
from ...common.arrays import Array, Mask
from ...common.errors import RunError
from ...design.projection import Projection
from ...domain.region import Region, as_region
from ...domain.selection import held_entities
from ...problem import Problem, loaded_regions, minimizes_volume, region_supports
from ...readers.geometry.shell import Shell, within_reach
from ...readers.grid import CORNER_ORDER, simplices_of
from ...result import Result
from ..mesh.mounting import loaded_corners
from .knots import Knots, gradients
from .morphology import Morphology
from .rules import Rules
from .shape import CRUMB, Shape

# In cells of the design
PAD = 1.0  # of material under a load, and around a support on a point or a line
GROOVE, UNDERCUT = 1.5, 0.3  # the radius that replaces an inner corner, and how deep it lies
BLUR, SWELLING = 0.8, 0.7  # of the density, and by how much its low contour is too thick
LEVELS = 0.2, 0.1, 0.04  # of the density: a lower one is taken if it gives fewer pieces
FILLED = 0.15  # the share of the void that this contour may take in
HIGHEST = 0.45  # of that contour, or it would cut a member of one cell
SMOOTHINGS = 8
FITTINGS = 3  # to the rules of the shop, each of which may upset another, or the volume


class Smoothing:
    """What the ``design``'s equations ask of a shape. Make it on all ranks, and use it on 0."""

    def __init__(self, problem: Problem, design: Equations, result: Result) -> None:
        self._problem, self._result, domain = problem, result, design.domain
        mounted = design.problem  # it has the points of a deck too
        self._cell, self._cells = domain.cell_size, KDTree(result.centres)
        self._density = Projection(result.beta, result.eta)(result.filtered)
        self._share = min(1.0, design.cells.mean(self._density[design.cells.block]))  # rounding
        self._corners = corners_to_round(mounted, domain)
        self._sliding = [*mirror_planes(mounted, domain)]
        self._mirror_sides = mirror_sides(mounted, domain)
        self._pads = [*loaded_corners(design).values()]
        for support in region_supports(mounted):
            dim, nodes = held_entities(support.where, domain)
            if dim < domain.dim - 1:
                held = parallel.concatenate(domain.comm, domain.nodes[nodes[:, : dim + 1]])
                self._pads.append(held[self._at(self._density, held.mean(axis=1)) > LEVELS[0]])
        self._passive: list[list[Region | Mask]] = [[], []]
        for each in problem.passive:
            for part in as_region("where", each.where).parts():
                by_cells = part.tag is not None or part.grows_on_the_mesh
                own = domain.gather_cells(domain.cells_in(part)) if by_cells else part
                self._passive[round(each.density)].append(own)
        # Or the load would also act on the faces of a pocket in its region.
        parts = (part for where in loaded_regions(mounted).values() for part in where.parts())
        self._passive[1] += [p for p in parts if p.tag is None and not p.grows_on_the_mesh]

    def shape(self, surface: Shell, thicker: float) -> Shape:
        """Within the design space's ``surface``. It is so many cells ``thicker``."""
        knots = Knots(surface, self._cell)
        rules, kept = Rules(self._problem, knots, self._sliding), knots.depth(self._is_kept)
        morphology = Morphology(self._problem.design, knots, self._mirror_sides)
        lower, overhangs = knots.sharpened(kept), morphology.overhangs
        lower = rules.least_around(overhangs.propped(lower) if overhangs else lower)
        depth = rules.averaged(knots.depth_above(knots.blunted(self._depth(knots, kept))))
        upper = knots.sharpened(-knots.depth(lambda points: self._is_passive(0, points)))
        upper = rules.most_within(np.minimum(upper, self._outside_grooves(knots, depth)))
        shape = Shape(knots, rules, morphology, knots.blurred(depth, BLUR / 2), lower, upper, kept)
        for _ in range(SMOOTHINGS):
            shape = shape.moved(shape.smoothing())
        shape = shape.redistanced()
        for factor in (1, 0.7):  # the cores must leave room under a limit on the volume
            cored = shape.with_cores(factor)
            if minimizes_volume(self._problem) or knots.share(cored.lower) < 0.85 * self._share:
                break
        offsets = (SWELLING if thicker else 3 * SWELLING) * self._cell, thicker * self._cell
        lower = cored.with_share(self._share, *offsets).without_films().lower
        shape = replace(cored, lower=lower).with_share(self._share, *offsets)
        for _ in range(FITTINGS if morphology else 0):
            shape = shape.with_share(self._share, *offsets).fit_to_make().redistanced()
        return shape

    def _depth(self, knots: Knots, kept: Array) -> Array:
        """In a low contour of the blurred density, which keeps thin members and rounds notches."""
        result, filtered = self._result, knots.field(self._at(self._result.filtered, knots.points))
        density = Projection(result.beta, result.eta)(knots.blurred(filtered, 0.25))
        density, tried = knots.blurred(np.maximum(density, kept > 0), BLUR), []
        # Where much is solid, a low contour would close the gaps.
        first = max(LEVELS[0], np.quantile(density[knots.inside], (1 - FILLED) * (1 - self._share)))
        for level in (min(first, HIGHEST), *LEVELS):
            pieces = ndimage.label((density > level) & knots.inside)[0]
            sizes = np.bincount(pieces[pieces > 0], minlength=1)
            wanted = np.union1d(np.flatnonzero(sizes > CRUMB * sizes.sum()), pieces[kept > 0])
            tried.append((np.count_nonzero(wanted), level, (pieces > 0) & ~np.isin(pieces, wanted)))
        count, level, crumbs = min(tried, key=lambda each: each[0] or np.inf)
        if not count:
            raise RunError("the design has no material to make a part of")
        return knots.depth_above(density * ~knots.field(crumbs[knots.inside]), level)

    def _outside_grooves(self, knots: Knots, depth: Array) -> Array:
        """The distance to balls that just hold the inner corners, from the side of the void."""
        cell, solid = self._cell, knots.inside & (depth > 0)
        material = knots.spline(knots.blurred(solid.astype(float), GROOVE))
        ways = gradients(material, self._corners)
        ways /= np.linalg.norm(ways, axis=1, keepdims=True).clip(0.02 / cell)
        radius = max(GROOVE * cell, 0.55 * (self._problem.design.min_gap or 0))
        centres, reach = KDTree(self._corners - (radius - UNDERCUT * cell) * ways), 6 * radius
        gaps = centres.query(knots.places(), distance_upper_bound=reach)[0]
        return np.asarray(gaps.reshape(depth.shape).clip(max=reach) - radius)

    def _is_kept(self, points: Array) -> Mask:
        kept = self._is_passive(1, points)
        for corners in self._pads:
            kept[~kept] = within_reach(_simplices(corners), points[~kept], PAD * self._cell)
        return kept & ~self._is_passive(0, points)

    def _is_passive(self, density: int, points: Array) -> Mask:
        inside = np.zeros(len(points), dtype=bool)
        for own in self._passive[density]:
            inside |= own.contains(points, 0) if isinstance(own, Region) else self._at(own, points)
        return inside

    def _at(self, values: np.ndarray, points: Array) -> np.ndarray:
        """Those of the nearest cells."""
        return np.asarray(values[self._cells.query(points)[1]])


def _simplices(corners: Array) -> Array:
    """Of points, lines or facets as DOLFINx lists them. A loaded cell counts by its corners."""
    count, dim = corners.shape[1:]
    if (count, dim) == (4, 3):
        halves = simplices_of(np.array([CORNER_ORDER["quadrilateral"]]), 2)
        return np.concatenate(corners[:, halves])
    return corners if count <= dim else corners.reshape(-1, 1, dim)
