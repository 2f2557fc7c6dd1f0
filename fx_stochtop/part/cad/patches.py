"""Spline surfaces, each of which covers some quadratic triangles of a part's free surface."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from ...common.arrays import Array, Indices, Mask, normalized
from ...design.space import KINK
from ...readers.geometry.shell import Shell
from ...readers.quadratic import facet_basis
from .true_faces import GAP

MOST_FACETS, MOST_SPANS = 48, 14  # of a patch, and along each of its sides
STEEPEST = np.radians(40)  # of a facet, against the patch's first
SPANS_PER_EDGE = 2.0
STIFFNESS = 1e-3  # of the second differences, which decide where there are no facets
RIM = 0.05  # of its size, by which a surface reaches beyond its facets
SAMPLES = facet_basis(3, 6)


@dataclass
class Patch:
    """A bicubic B-spline: a height above a plane. It misses its facets by at most ``error``."""

    controls: Array
    knots: tuple[Array, Array]
    error: float


def patches(
    nodes: Array, facets: Indices, beside: Indices, free: Mask, cell: float
) -> Iterator[tuple[Indices, Patch]]:
    """The facets of each, and its surface. ``beside`` has each facet's neighbours.

    A patch grows around a facet, and shrinks until its surface fits.
    """
    shell, free = Shell(nodes[facets[:, :3]]), free.copy()
    normals, middles = shell.normals, shell.corners.mean(axis=1)

    def grown(seed: int) -> list[int]:
        """In an order in which the first so many always form a disc."""
        members: list[int] = []
        corners: set[int] = set()
        front = [(0.0, seed)]
        while front and len(members) < MOST_FACETS:
            facet = heapq.heappop(front)[1]
            joined = [other for other in beside[facet] if other in members]
            pinches = len(joined) == 1 and corners.issuperset(facets[facet, :3])
            creased = any(normals[joined] @ normals[facet] < np.cos(np.radians(2 * KINK)))
            if facet in members or pinches or creased:
                continue
            members.append(facet)
            corners.update(facets[facet, :3])
            for other in beside[facet][free[beside[facet]]]:
                if normals[other] @ normals[seed] > np.cos(STEEPEST):
                    heapq.heappush(front, (np.linalg.norm(middles[other] - middles[seed]), other))
        return members

    for seed in np.argsort(-np.linalg.norm(shell.areas, axis=1)):
        if free[seed]:
            members = np.array(grown(seed))
            patch = _fitted(nodes[facets[members]])
            while patch.error > GAP * cell and len(members) > 1:
                members = members[: int(0.6 * len(members))]
                patch = _fitted(nodes[facets[members]])
            free[members] = False
            yield members, patch


def _fitted(facets: Array) -> Patch:
    shell = Shell(facets[:, :3])
    points, normal = np.concatenate(SAMPLES @ facets), normalized(shell.areas.sum(axis=0))
    middle = points.mean(axis=0)
    offsets = points - middle
    u = np.linalg.svd(offsets - np.outer(offsets @ normal, normal), full_matrices=False)[2][0]
    frame = np.array([u, np.cross(normal, u), normal])
    *plan, heights = (offsets @ frame.T).T

    edge = np.sqrt(2 * shell.area / len(facets))
    knots = [_knots(along, SPANS_PER_EDGE / edge) for along in plan]
    first, second = (
        BSpline.design_matrix(*pair, 3).toarray() for pair in zip(plan, knots, strict=True)
    )
    basis = (first[:, :, None] * second[:, None]).reshape(len(points), -1)
    places = [np.convolve(own[1:-1], np.ones(3) / 3, "valid") for own in knots]  # Greville's
    bending = np.vstack(
        [
            np.kron(_bends(places[0]), np.eye(len(places[1]))),
            np.kron(np.eye(len(places[0])), _bends(places[1])),
        ]
    )
    matrix = basis.T @ basis + STIFFNESS * bending.T @ bending
    lifts = np.linalg.solve(matrix, basis.T @ heights)
    local = np.dstack([*np.meshgrid(*places, indexing="ij"), lifts.reshape(*map(len, places))])
    error = float(np.abs(basis @ lifts - heights).max())
    return Patch(middle + local @ frame, (knots[0], knots[1]), error)


def _knots(along: Array, density: float) -> Array:
    size = np.ptp(along)
    spans = int(np.clip(np.ceil(size * density), 2, MOST_SPANS))
    return np.pad(
        np.linspace(along.min() - RIM * size, along.max() + RIM * size, spans + 1), 3, "edge"
    )


def _bends(places: Array) -> Array:
    """The matrix of second differences, which is 0 for a straight line over these places."""
    steps = np.diff(places)
    return np.asarray(
        np.diff(np.diff(np.eye(len(places)), axis=0) / steps[:, None], axis=0) * steps.max()
    )
