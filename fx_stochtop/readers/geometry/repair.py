"""From loose triangles to a closed surface."""

import numpy as np
from scipy.spatial import KDTree

from ...common.arrays import Array, Indices, as_text, distinct_rows
from ...common.entities import connected, labels
from ...common.errors import InputError
from .shell import near_pairs, ridges, rounding_of

MOST_OPEN_EDGES = 200_000  # that are searched for T-junctions


def closed_surface(corners: Array) -> tuple[Array, Indices]:
    """The points, and the triangles in their order: without flat ones, and without T-junctions."""
    tolerance = rounding_of(corners)
    points, triangles = _joined(corners.reshape(-1, 3), tolerance)
    sides = points[np.roll(triangles, 1, axis=1)] - points[triangles]
    areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1)
    flat = areas <= tolerance * np.linalg.norm(sides, axis=2).max(axis=1)
    if flat.all():
        raise InputError("its triangles have no area")
    # A flat triangle leaves a T-junction. Among many slivers that may not mend, and they stay.
    for kept in (triangles[~flat], triangles):
        mended = _without_t_junctions(points, kept, tolerance)
        if not len(open_edges := ridges(mended)[0][_open(mended)]):
            return points, mended
    start, end = (as_text(point, 6) for point in points[open_edges[0]])
    raise InputError(
        f"its surface is open along {len(open_edges):,} edges, such as from {start} to "
        f"{end}. Close it in your CAD program, or export STEP"
    )


def _joined(corners: Array, tolerance: float) -> tuple[Array, Indices]:
    """The distinct points, and the triangles that keep three of them."""
    points, places = distinct_rows(corners)
    twins = KDTree(points).query_pairs(tolerance, output_type="ndarray")
    pieces = connected(twins, len(points))
    _, first, merged = np.unique(pieces, return_index=True, return_inverse=True)
    triangles = merged[places].reshape(-1, 3)
    points = np.column_stack([_levelled(along, tolerance) for along in points[first].T])
    return points, triangles[np.diff(np.sort(triangles)).all(axis=1)]


def _levelled(values: Array, tolerance: float) -> Array:
    """Those that differ by rounding become one, so that faces that touch do so exactly."""
    distinct, places = np.unique(values, return_inverse=True)
    starts = np.flatnonzero(np.diff(distinct, prepend=-np.inf) > tolerance)
    counts = np.diff(starts, append=len(distinct))
    narrow = distinct[starts + counts - 1] - distinct[starts] <= 2 * tolerance
    middles = distinct[starts + counts // 2]
    return np.asarray(np.where(narrow.repeat(counts), middles.repeat(counts), distinct)[places])


def _open(triangles: Indices) -> Indices:
    """The edges, three per triangle, that lack a partner."""
    numbers = labels(ridges(triangles)[0])
    return np.flatnonzero(np.bincount(numbers)[numbers] % 2)


def _without_t_junctions(points: Array, triangles: Indices, tolerance: float) -> Indices:
    """An open edge is split at the other open edges' ends that lie on it."""
    for _ in range(40):  # each pass halves an edge
        numbers = _open(triangles)
        if not 0 < len(numbers) <= MOST_OPEN_EDGES:
            break
        edges = ridges(triangles)[0][numbers]
        split, nodes = _ends_on(points, edges, tolerance)
        owners, first = np.unique(numbers[split] // 3, return_index=True)
        if not len(owners):
            break
        sides, nodes = numbers[split[first]] % 3, nodes[first]
        triangles = np.insert(triangles, owners, triangles[owners], axis=0)
        halves = owners + np.arange(len(owners))
        triangles[halves, sides] = triangles[halves + 1, (sides + 1) % 3] = nodes
    return triangles


def _ends_on(points: Array, edges: Indices, tolerance: float) -> tuple[Indices, Indices]:
    """Pairs of an edge and a point within it. Those nearest to the middle come first."""
    ends, pairs = np.unique(edges), []
    for which, near in near_pairs(points[edges], points[ends], tolerance):
        start, end = points[edges[which].T]
        offsets, along = points[ends[near]] - start, end - start
        shares = np.vecdot(offsets, along) / np.vecdot(along, along).clip(1e-300)
        on = np.linalg.norm(offsets - shares[:, None] * along, axis=1) <= 2 * tolerance
        on &= (np.abs(shares - 0.5) < 0.5) & (edges[which] != ends[near, None]).all(axis=1)
        pairs.append((which[on], ends[near[on]], np.abs(shares[on] - 0.5)))
    which, nodes, off_centre = map(np.concatenate, zip(*pairs, strict=True))
    order = np.argsort(off_centre, kind="stable")
    return which[order], nodes[order]
