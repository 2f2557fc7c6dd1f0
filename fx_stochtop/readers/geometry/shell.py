"""Closed surfaces of triangles or, in 2D, closed curves of lines."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...common.arrays import Array, Indices, Mask, distinct_rows
from ...common.entities import connected, labels
from ...common.errors import InputError

NUDGE = np.array([0.7548777, 0.5698403]) * 1e-9  # of the size, so that no ray meets an edge
ROUNDING, MOST_ROUNDING = 1e-6, 1e-4  # of the size
PAIRS_AT_ONCE = 2_000_000


class Crossings(NamedTuple):
    """Where rays meet facets, by ray and then along it. ``steps`` is 1 on the way in, else -1."""

    rays: Indices
    along: Array
    facets: Indices
    steps: Indices


class Ridges(NamedTuple):
    """Lines, or in 2D points, each with the ``normals`` of its two sides."""

    ends: Array
    concave: Mask
    normals: Array


@dataclass
class Shell:
    """``corners`` is an array of facets × corners × coordinates. They face outwards.

    ``pieces`` has the number of each facet's closed surface, if that is known.
    """

    corners: Array
    pieces: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))

    @property
    def area(self) -> float:
        return float(np.linalg.norm(self.areas, axis=1).sum())

    @property
    def areas(self) -> Array:
        """Each facet's area times its normal."""
        sides = self.corners[:, 1:] - self.corners[:, :1]
        if sides.shape[1] == 1:
            return np.asarray(sides[:, 0, ::-1] * [1, -1])
        return np.cross(sides[:, 0], sides[:, 1]) / 2

    @property
    def normals(self) -> Array:
        sizes = np.linalg.norm(self.areas, axis=1, keepdims=True)
        return np.asarray(self.areas / np.maximum(sizes, 1e-300))

    @property
    def volumes(self) -> Array:
        """Each facet's part in the enclosed volume."""
        heights = self.corners[:, 0] - self.corners[0, 0]
        return np.vecdot(heights, self.areas) / self.corners.shape[2]

    def indexed(self) -> tuple[Array, Indices]:
        """The distinct points, and the facets by their numbers."""
        points, numbers = distinct_rows(np.concatenate(self.corners))
        return points, numbers.reshape(self.corners.shape[:2])

    def piece(self, number: int) -> "Shell":
        return Shell(self.corners[self.pieces == number])

    def bodies(self) -> list[list[int]]:
        """The numbers of the `pieces`: each outer one, followed by those of its cavities."""
        volumes = np.bincount(self.pieces, self.volumes)
        order = np.argsort(np.abs(volumes), kind="stable").tolist()
        bodies = {n: [n] for n in order if volumes[n] > 0}
        for cavity in (n for n in order if n not in bodies):
            point = self.piece(cavity).corners[:1].mean(axis=1)
            larger = (n for n in bodies if volumes[n] > -volumes[cavity])
            bodies[next(n for n in larger if self.piece(n).contains(point))].append(cavity)
        return [*bodies.values()]

    def sharp_ridges(self, degrees: float) -> Ridges:
        """Where it turns by more."""
        points, facets = self.indexed()
        pairs, normals = neighbours(facets)[0], self.normals
        one, other = pairs[np.vecdot(*normals[pairs.T]) < np.cos(np.radians(degrees))].T
        shared = (facets[one, :, None] == facets[other, None, :]).any(axis=2)
        onwards = (self.corners[other] - self.corners[one]).mean(axis=1)
        ends = facets[one][shared].reshape(-1, points.shape[1] - 1)
        sides = np.stack([normals[one], normals[other]], axis=1)
        return Ridges(points[ends], np.vecdot(onwards, normals[one]) > 0, sides)

    def crossings(self, origins: Array, axis: int) -> Crossings:
        """Of lines along an axis. ``origins`` has their other coordinates."""
        flat, normals = np.delete(self.corners, axis, axis=2), self.areas[:, axis]
        size = np.ptp(self.corners, axis=(0, 1)).max()
        origins, seen = origins + size * NUDGE[: flat.shape[2]], np.flatnonzero(normals)
        hits = []
        for facets, rays in near_pairs(flat[seen], origins, 0):
            shares = _shares(flat[seen[facets]] - origins[rays, None])
            hit = (shares > 0).all(axis=1) | (shares < 0).all(axis=1)
            facets, totals = seen[facets[hit]], shares[hit].sum(axis=1)
            along = np.vecdot(shares[hit], self.corners[facets, :, axis]) / totals
            hits.append((rays[hit], along, facets, np.where(totals * (-1) ** axis < 0, 1, -1)))
        rays, along, facets, steps = map(np.concatenate, zip(*hits, strict=True))
        order = np.lexsort([along, rays])
        return Crossings(rays[order], along[order], facets[order], steps[order])

    def contains(self, points: Array) -> Mask:
        origins, rays = distinct_rows(points[:, :-1])
        crossings = self.crossings(origins, points.shape[1] - 1)
        # Among all crossings in their order, a point has as many ways in before it as it is deep.
        keys = np.append(crossings.along, points[:, -1]), np.append(crossings.rays, rays)
        order, steps = np.lexsort(keys), np.append(crossings.steps, np.zeros(len(points)))
        depths = np.empty(len(order))
        depths[order] = np.cumsum(steps[order])
        firsts = np.searchsorted(crossings.rays, rays)
        on_earlier_rays = np.append(0, np.cumsum(crossings.steps))[firsts]
        return np.asarray(depths[len(crossings.rays) :] > on_earlier_rays)


def _shares(corners: Array) -> Array:
    """A multiple of the origin's barycentric coordinates in each flat simplex.

    Two neighbours get the same number for their common side, with opposite signs. So no ray slips
    between them, however steeply it meets them.
    """
    if corners.shape[2] == 1:
        return np.asarray(corners[:, ::-1, 0] * [1, -1])
    a, b = np.roll(corners, -1, axis=1), np.roll(corners, -2, axis=1)
    return np.asarray(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])


def rounding_of(corners: Array) -> float:
    """How far off the points of a file may be, after a turn or in single precision."""
    size = np.ptp(corners, axis=(0, 1)).max()
    return float(np.clip(3e-7 * np.abs(corners).max(), ROUNDING * size, MOST_ROUNDING * size))


def ridges(facets: Indices) -> tuple[Indices, Indices]:
    """The edges of triangles or the ends of lines, by facet, and the sense of each."""
    if facets.shape[1] == 2:
        return facets.reshape(-1, 1), np.tile([-1, 1], len(facets))
    edges = facets[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    return edges, np.sign(edges[:, 1] - edges[:, 0])


def neighbours(facets: Indices) -> tuple[Indices, Mask]:
    """Pairs of facets with a common ridge, and whether they face the same way.

    Where bodies touch, a ridge has more than two. Files list one body after the other, so the first
    facet that runs up along it goes with the first that runs down.
    """
    edges, senses = ridges(facets)
    numbers = labels(edges)
    order = np.lexsort([senses, numbers])
    keys = (2 * numbers + (senses > 0))[order]
    order = order[np.lexsort([np.arange(len(keys)) - np.searchsorted(keys, keys), keys // 2])]
    pairs = order[np.bincount(numbers)[numbers[order]] % 2 == 0].reshape(-1, 2)
    return pairs // facets.shape[1], senses[pairs[:, 0]] != senses[pairs[:, 1]]


def pieces_of(points: Array, facets: Indices) -> tuple[Indices, Mask]:
    """For each facet, the number of its closed surface, and whether it faces into that."""
    count, (pairs, agree) = len(facets), neighbours(facets)
    # Each facet has two sides, and the sides that are joined make up a piece's inside and outside.
    links = pairs + np.outer(~agree, [0, count])
    sides = connected(np.vstack([links, (links + count) % (2 * count)]), 2 * count).reshape(2, -1)
    if np.any(sides[0] == sides[1]):
        raise InputError("its surface has no inside and outside. Repair it, or export STEP")
    pieces, flipped = np.unique(sides.min(axis=0), return_inverse=True)[1], sides[0] > sides[1]
    volumes = np.bincount(pieces, np.where(flipped, -1, 1) * Shell(points[facets]).volumes)
    return pieces, flipped ^ (volumes < 0)[pieces]


def outwards(points: Array, facets: Indices) -> Shell:
    """With the facets in their order, however they faced. A piece inside another is a cavity."""
    pieces, flipped = pieces_of(points, facets)
    corners = points[np.where(flipped[:, None], facets[:, ::-1], facets)]
    hollow = np.zeros(pieces.max() + 1, dtype=bool)
    for piece in range(len(hollow) * (len(hollow) > 1)):
        own = pieces == piece
        within = Shell(corners[own]).contains(corners[~own].mean(axis=1))
        outside = np.bincount(pieces[~own], ~within, len(hollow))
        hollow ^= (outside == 0) & (np.arange(len(hollow)) != piece)
    return Shell(np.where(hollow[pieces, None, None], corners[:, ::-1], corners), pieces)


def near_pairs(corners: Array, points: Array, reach: float) -> Iterator[tuple[Indices, Indices]]:
    """Simplices, and the points that may be within reach of each. Some pairs at a time."""
    lower, upper, tree = corners.min(axis=1), corners.max(axis=1), KDTree(points)
    middles, radii = (lower + upper) / 2, (1 + 1e-9) * ((upper - lower).max(axis=1) / 2 + reach)
    counts = tree.query_ball_point(middles, radii, p=np.inf, return_length=True)
    cuts = 1 + np.flatnonzero(np.diff(np.cumsum(counts) // PAIRS_AT_ONCE))
    for part in np.split(np.arange(len(corners)), cuts):
        lists = tree.query_ball_point(middles[part], radii[part], p=np.inf, return_sorted=False)
        yield np.repeat(part, counts[part]), np.concatenate([[], *lists]).astype(np.intp)


def within_reach(corners: Array, points: Array, reach: float) -> Mask:
    """Which points are so near to one of these points, lines or triangles."""
    if not len(corners) or not len(points):
        return np.zeros(len(points), dtype=bool)
    near = KDTree(np.concatenate(corners)).query(points, distance_upper_bound=2 * reach)[0] <= reach
    near[~near] = nearest(corners, points[~near], reach)[0] >= 0
    return np.asarray(near)


def nearest(corners: Array, points: Array, reach: float) -> tuple[Indices, Array]:
    """For each point, the nearest of these simplices and the spot on it. Or -1 and the point."""
    simplices, spots = np.full(len(points), -1), points.copy()
    least = np.full(len(points), float(reach))
    for own, which in near_pairs(corners, points, reach) if len(corners) and len(points) else ():
        ways = _ways(corners[own], points[which])
        np.minimum.at(least, which, gaps := np.linalg.norm(ways, axis=1))
        best = gaps <= least[which]
        simplices[which[best]], spots[which[best]] = own[best], points[which[best]] + ways[best]
    return simplices, spots


def _ways(corners: Array, points: Array) -> Array:
    """From each point to its simplex: straight down, or else to the nearest of its facets."""
    offsets, count = points - corners[:, 0], corners.shape[1]
    if count == 1:
        return -offsets
    sides = corners[:, 1:] - corners[:, :1]
    products = sides @ sides.swapaxes(1, 2)
    products += (1e-14 * products.max(axis=(1, 2), keepdims=True) + 1e-300) * np.eye(count - 1)
    shares = np.linalg.solve(products, sides @ offsets[:, :, None])[:, :, 0]
    ways = np.einsum("ps,psx->px", shares, sides) - offsets
    off = (shares < 0).any(axis=1) | (shares.sum(axis=1) > 1)
    others = np.array([_ways(np.delete(corners[off], n, 1), points[off]) for n in range(count)])
    ways[off] = others[np.vecdot(others, others).argmin(axis=0), np.arange(off.sum())]
    return np.asarray(ways)
