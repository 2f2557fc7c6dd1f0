"""The lattice of a cubic B-spline over the design space, and distances on it."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, sparse
from scipy.interpolate import NdBSpline
from scipy.spatial import KDTree

from ...common import checks
from ...common.arrays import Array, Mask
from ...common.errors import InputError
from ...readers.geometry.shell import Shell
from ...readers.geometry.spots import Spots
from .distances import to_discs

PER_CELL, MARGIN, MOST_KNOTS = 2, 4, 100_000_000
FARTHEST = 4.0  # cells; no distance is taken beyond
WEDGE = 0.5  # cells; where material runs out along a face, it ends with this thickness
HALVINGS = 10
Contains = Callable[[Array], Mask]


class Knots:
    """Half a ``cell`` of the design apart, and symmetric about the middle of the design space.

    A *field* has a value at each knot. Those are the coefficients of its `spline` too. The knots
    reach some way beyond the design space.

    Attributes:
        inside: The knots within the design space, which lie at ``points``.
    """

    def __init__(self, surface: Shell, cell: float) -> None:
        self.cell, self.spacing = cell, cell / PER_CELL
        lower, upper = surface.corners.min(axis=(0, 1)), surface.corners.max(axis=(0, 1))
        counts = np.ceil((upper - lower) / self.spacing - 1e-6).astype(int) + 2 * MARGIN
        if np.prod(counts, dtype=float) > MOST_KNOTS:
            raise InputError(
                f"part: the box around the design space has room for more than {MOST_KNOTS:,} "
                "knots, half a cell apart. Take larger cells, or turn it to lie along the axes"
            )
        self._first = (lower + upper - (counts - 1) * self.spacing) / 2
        self._surface, self._counts, self.dim = surface, counts, len(counts)
        self.inside = surface.contains(self.places()).reshape(counts)
        self.points = self.places()[self.inside.ravel()]
        homes = ndimage.distance_transform_edt(~self.inside, None, False, True)
        self._homes = (self.inside.cumsum() - 1).reshape(counts)[*homes]
        ends = zip(self._first, counts, strict=True)
        self._breaks = tuple(first + self.spacing * np.arange(-2, n + 2) for first, n in ends)
        self._at_faces, self._below = self._under_the_faces()

    def places(self) -> Array:
        """Those of all knots, a row each."""
        return np.asarray(
            self._first + self.spacing * np.indices(self._counts).reshape(self.dim, -1).T
        )

    def field(self, values: np.ndarray) -> np.ndarray:
        """From the values at the ``points``. Outside, it repeats the nearest."""
        return np.asarray(values[self._homes])

    def spline(self, field: Array) -> NdBSpline:
        return NdBSpline(self._breaks, field, 3)

    def basis(self, points: Array) -> sparse.csr_array:
        """The derivative of a spline's values at these points, by its flattened field."""
        rows = NdBSpline.design_matrix(points, self._breaks, 3)
        shape = len(points), self.inside.size
        return sparse.csr_array((rows.data, rows.indices, rows.indptr), shape)

    def blurred(self, field: Array, cells: float) -> Array:
        """By a Gaussian with this deviation. It is its own adjoint."""
        return np.asarray(ndimage.gaussian_filter(field, PER_CELL * cells, truncate=3))

    def sharpened(self, field: Array) -> Array:
        """The coefficients whose spline has nearly these values. Plain ones shrink a cylinder."""
        return np.asarray(field - ndimage.laplace(field) / 6)

    def values(self, field: Array) -> Array:
        """Those of its spline at the knots."""
        for axis in range(self.dim):
            field = ndimage.convolve1d(field, np.array([1, 4, 1]) / 6, axis, mode="nearest")
        return field

    def room(self, reach: float) -> Array:
        """The signed distance to the faces of the design space, as far as it ``reach``es."""
        spots = Spots.on(self._surface, self._surface.area * (2 / self.spacing) ** (self.dim - 1))
        gaps = to_discs(spots.points, spots.normals, self.spacing / 2, self.places(), reach)
        return np.where(self.inside, 1, -1) * gaps.reshape(self._counts)

    def blunted(self, field: Array) -> Array:
        """Without films and knife edges: at a face it is no larger than a `WEDGE` further in."""
        below = ndimage.map_coordinates(field, self._below, order=1, mode="nearest")
        field = field.copy()
        field[self._at_faces] = np.minimum(field[self._at_faces], below)
        return field

    def share(self, field: Array) -> float:
        """Of the design space, where a signed distance is positive."""
        return float(np.clip(0.5 + field[self.inside] / self.spacing, 0, 1).mean())

    def depth_above(self, field: Array, level: float = 0.0) -> Array:
        """The `depth` in the region where a field's spline is above a level."""
        spline = self.spline(field)
        return self.depth(lambda points: spline(points) > level)

    def depth(self, contains: Contains) -> Array:
        """The distance to a region's boundary, positive within. Faces of the space do not count."""
        own, limit = contains(self.points), FARTHEST * self.cell
        distances, spots = np.full(len(own), limit), self._crossings(self.field(own), contains)
        if len(spots):
            distances = to_discs(spots, _normals(KDTree(spots)), self.spacing, self.points, limit)
        return self.field(np.where(own, distances, -distances))

    def _under_the_faces(self) -> tuple[Mask, Array]:
        """The knots that are not a `WEDGE` deep, and the fractional indices of places that are."""
        within, without = map(ndimage.distance_transform_edt, (self.inside, ~self.inside))
        depth = self.blurred(np.where(self.inside, within - 0.5, 0.5 - without), 0.5)
        shallow = (depth > -MARGIN) & (depth < PER_CELL * WEDGE)
        inwards = np.array(np.gradient(depth))[:, shallow]
        return shallow, np.nonzero(shallow) + (PER_CELL * WEDGE - depth[shallow]) * inwards

    def _crossings(self, own: Mask, contains: Contains) -> Array:
        """Where the boundary passes between two knots of the design space."""
        starts, ways = [], []
        for axis, unit in enumerate(np.eye(self.dim)):
            crossed = (own != np.roll(own, -1, axis)) & self.inside & np.roll(self.inside, -1, axis)
            backwards = ~own[crossed][:, None]
            starts.append(self._first + self.spacing * (np.argwhere(crossed) + backwards * unit))
            ways.append(self.spacing * np.where(backwards, -unit, unit))
        spots, way = np.vstack(starts), np.vstack(ways)
        for _ in range(HALVINGS if len(spots) else 0):
            way = way / 2
            spots += way * contains(spots + way)[:, None]
        return np.asarray(spots + way / 2)


def _normals(tree: KDTree) -> Array:
    """Of a cloud of points on a surface, up to their signs."""
    around = tree.data[tree.query(tree.data, k=[*range(1, 1 + min(tree.n, 3 ** (tree.m - 1)))])[1]]
    around = around - around.mean(axis=1, keepdims=True)
    return np.asarray(np.linalg.eigh(around.swapaxes(1, 2) @ around)[1][:, :, 0])


def seen_from(side: str, lattice: np.ndarray) -> np.ndarray:
    """A view whose first layer lies at that side."""
    return np.moveaxis(lattice, checks.AXES.index(side[1]), 0)[:: -1 if side[0] == "+" else 1]


def gradients(spline: NdBSpline, points: Array) -> Array:
    return np.column_stack([spline(points, nu=unit) for unit in np.eye(points.shape[1], dtype=int)])


def curvatures(spline: NdBSpline, points: Array) -> Array:
    """The principal ones of the contours, and a 0. Around a hole they are positive."""
    units = np.eye(points.shape[1], dtype=int)
    hessians = np.array([[spline(points, nu=i + j) for i in units] for j in units]).T
    slopes = gradients(spline, points)
    sizes = np.linalg.norm(slopes, axis=1).clip(0.1)[:, None, None]
    tangent = units - slopes[:, :, None] * slopes[:, None, :] / sizes**2
    return np.asarray(np.linalg.eigvalsh(tangent @ hessians @ tangent / sizes))
