"""The planes and cylinders of a design space, and the facets of a part that lie on them.

In 2D they stand upright on the lines and the circles. All points have three coordinates.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array, Indices, Mask, in_space, normalized
from ...domain.region import Region
from ...readers.geometry.shell import Shell

EXACT = 1e-6  # of the size: how well a surface fits the corners of a face
ALIGNED = 0.9  # the cosine between the normals of a facet and of its face
# In cells of the design
ON_A_FACE, ON_A_VOID, FARTHEST = 0.005, 0.06, 0.09  # for corners, and for any node
GAP = 0.005  # that may stay between an edge and a face
FREE = -1  # in place of the number of a true face


@dataclass
class Plane:
    origin: Array
    normal: Array

    def nearest(self, points: Array) -> Array:
        return np.asarray(points - ((points - self.origin) @ self.normal)[..., None] * self.normal)

    def normals(self, points: Array) -> Array:
        return np.broadcast_to(self.normal, points.shape)


@dataclass
class Cylinder:
    origin: Array
    axis: Array
    radius: float

    def nearest(self, points: Array) -> Array:
        return self.on_the_axis(points) + self.radius * self.normals(points)

    def normals(self, points: Array) -> Array:
        return normalized(points - self.on_the_axis(points))

    def on_the_axis(self, points: Array) -> Array:
        return np.asarray(self.origin + ((points - self.origin) @ self.axis)[..., None] * self.axis)


@dataclass
class TrueFace:
    """A facet lies on it if its corners are within ``reach``, and between the box's ``ends``."""

    surface: Plane | Cylinder
    ends: Array
    reach: float


def true_faces(
    space: Shell, faces: Indices, voids: Sequence[Region], cell: float
) -> list[TrueFace]:
    """Those among the numbered ``faces`` of a design space, and the sides of its passive voids."""
    corners, normals = in_space(space.corners), in_space(space.normals)
    found: list[TrueFace] = []
    exact = EXACT * np.ptp(corners, axis=(0, 1)).max()
    for own in (faces == number for number in np.unique(faces)):
        points = np.unique(np.concatenate(corners[own]), axis=0)
        ends = np.array([points.min(axis=0), points.max(axis=0)])
        # CAD files cut a bore in halves.
        known = (face for face in found if distances(face.surface, points).max() < exact)
        if twin := next(known, None):
            twin.ends = np.array([np.minimum(twin.ends, ends)[0], np.maximum(twin.ends, ends)[1]])
            continue
        for surface in _guesses(points, normals[own]):
            chords = (corners[own] + np.roll(corners[own], 1, axis=1)) / 2
            sag = distances(surface, chords).max()
            if distances(surface, points).max() < exact and sag < FARTHEST * cell:
                found.append(TrueFace(surface, ends, ON_A_FACE * cell + sag))
                break
    dim = space.corners.shape[2]
    return found + [face for void in voids for face in _sides_of(void, dim, ON_A_VOID * cell)]


def snapped(
    nodes: Array,
    facets: Indices,
    faces: Sequence[TrueFace],
    cell: float,
    barred: Mask | None = None,
) -> tuple[Array, Indices]:
    """The nodes, put on the faces of their quadratic ``facets``, and each facet's face or `FREE`.

    A facet is let go if another face takes a node from it, as where a plane runs into a cylinder.
    """
    numbers = _matches(nodes[facets], faces, cell)
    numbers[barred if barred is not None else []] = FREE
    while True:
        moved = nodes.copy()
        members = {n: np.unique(facets[numbers == n]) for n in np.unique(numbers[numbers != FREE])}
        for _ in range(30):  # to where the faces meet
            for number, own in members.items():
                moved[own] = faces[number].surface.nearest(moved[own])
        astray = np.linalg.norm(moved - nodes, axis=1) > FARTHEST * cell
        for number, own in members.items():
            astray[own] |= distances(faces[number].surface, moved[own]) > GAP * cell / 2
        if not astray.any():
            return moved, numbers
        numbers[_worst_at(astray, nodes, facets, numbers, faces)] = FREE


def distances(surface: Plane | Cylinder, points: Array) -> Array:
    return np.asarray(np.linalg.norm(surface.nearest(points) - points, axis=-1))


def _worst_at(
    marked: Mask, nodes: Array, facets: Indices, numbers: Indices, faces: Sequence[TrueFace]
) -> Indices:
    """For each marked node, the facet around it that fits its face least."""
    around = np.flatnonzero(marked[facets].any(axis=1) & (numbers != FREE))
    errors = np.array(
        [distances(faces[numbers[n]].surface, nodes[facets[n]]).max() for n in around]
    )
    worst = np.zeros(len(nodes))
    np.maximum.at(worst, facets[around], errors[:, None])
    return around[(marked[facets[around]] & (worst[facets[around]] == errors[:, None])).any(axis=1)]


def _matches(facets: Array, faces: Sequence[TrueFace], cell: float) -> Indices:
    count = 2 if facets.shape[1] == 3 else 3  # of the corners, which come first
    normals = in_space(Shell(facets[:, :count, :count]).normals)
    numbers, least = np.full(len(facets), FREE), np.full(len(facets), FARTHEST * cell)
    middles = facets.mean(axis=1)
    for number, face in enumerate(faces):
        near = np.flatnonzero(np.all(np.abs(middles.clip(*face.ends) - middles) < cell / 2, axis=1))
        gaps, across = distances(face.surface, facets[near]), face.surface.normals(middles[near])
        fits = (gaps[:, :count].max(axis=1) <= face.reach) & (gaps.max(axis=1) < least[near])
        fits &= np.abs(np.vecdot(across, normals[near])) > ALIGNED
        numbers[near[fits]], least[near[fits]] = number, gaps[fits].max(axis=1)
    return numbers


def _guesses(points: Array, normals: Array) -> Iterator[Plane | Cylinder]:
    """By least squares."""
    from scipy.optimize import least_squares

    middle = points.mean(axis=0)
    yield Plane(middle, normalized(normals.sum(axis=0)))
    if len(points) < 5:  # any three lie on a circle, and so do a rectangle's
        return
    u, v, axis = np.linalg.svd(normals.T @ normals)[2]
    flat = (points - middle) @ np.array([u, v]).T
    *centre, rest = np.linalg.lstsq(np.c_[2 * flat, np.ones(len(flat))], np.vecdot(flat, flat))[0]

    def cylinder(p: Array) -> Cylinder:
        return Cylinder(
            middle + p[0] * u + p[1] * v, normalized(axis + p[2] * u + p[3] * v), float(p[4])
        )

    def misses(p: Array) -> Array:
        return np.linalg.norm(points - cylinder(p).on_the_axis(points), axis=1) - float(p[4])

    first = np.array([*centre, 0, 0, np.sqrt(rest + np.dot(centre, centre))])
    is_exact = np.abs(misses(first)).max() < 1e-9 * first[4]  # else the facets tilt the axis a bit
    yield cylinder(first if is_exact else least_squares(misses, first, max_nfev=20).x)


def _sides_of(void: Region, dim: int, reach: float) -> Iterator[TrueFace]:
    grow, everywhere = void.grow or 0, np.outer([-np.inf, np.inf], np.ones(3))
    ends = np.hstack([void.bounds(dim), everywhere[:, dim:]])
    for side, axis in np.argwhere(np.isfinite(ends)):
        normal = np.eye(3)[axis]
        yield TrueFace(Plane(ends[side, axis] * normal, normal), ends, reach)
    if void.sphere and dim == 2:
        centre = in_space(np.array(void.sphere.centre))
        yield TrueFace(Cylinder(centre, np.eye(3)[2], void.sphere.radius + grow), ends, reach)
    if void.cylinder and dim == 3:
        tips = np.array([void.cylinder.start, void.cylinder.end])
        radius, along = void.cylinder.radius + grow, normalized(tips[1] - tips[0])
        box = np.sort(tips, axis=0) + np.array([[-radius], [radius]])
        yield TrueFace(Cylinder(tips[0], along, radius), box, reach)
        for tip in tips + np.outer([-grow, grow], along):
            yield TrueFace(Plane(tip, along), box, reach)
