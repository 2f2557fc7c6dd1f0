"""Rays and balls that feel a closed surface, or in 2D an outline."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ...common.arrays import Array, Indices, Mask, in_space, normalized
from ...common.errors import RunError
from ...readers.geometry.shell import Shell
from ...readers.geometry.spots import Spots

TOLERANCE = 0.02  # of a ball's diameter, by which it may be smaller, and may miss a spot
FACING = -0.5  # the cosine between the normals of two sides. A blunter wedge than 60° is an edge.
PER_RADIUS = 6  # points of the cloud that stands for the surface, and half as many steps of a tool
ROLLS = 12  # attempts to place a ball
ROUNDING = 1e-9  # of the size. Without it, VTK misses what lies between two of its bins.
MOST_LOST = 0.001  # the share of the rays that may slip out of a solid
MOST_POINTS = 3_000_000


class Probe:
    """``lift`` is the size of the roughness over which a ray along the surface passes."""

    def __init__(self, shell: Shell, lift: float) -> None:
        self.shell, self.lift = shell, lift
        self.boxes = shell.corners.min(axis=1), shell.corners.max(axis=1)
        self.lower, self.upper = self.boxes[0].min(axis=0), self.boxes[1].max(axis=0)
        self._size = float(np.linalg.norm(self.upper - self.lower))

    def chords(self, spots: Spots, sign: int) -> tuple[Array, Indices]:
        """As `cast`, along the normals: outwards (1) or inwards (-1)."""
        ways, start = sign * spots.normals, 1e-6 * self._size
        lengths, facets = self.cast(spots.points + start * ways, ways)
        if sign < 0 and spots.areas @ np.isinf(lengths) > MOST_LOST * spots.areas.sum():
            raise RunError("the solid's walls cannot be measured, since its surface is not closed")
        return start + lengths, facets

    def widths(self, spots: Spots, sign: int) -> tuple[Array, Array]:
        """The longer of a chord and that from its end, if the two sides face each other.

        So the rounded rim of a thick wall is not thin. Where they do not, it is infinite. Also the
        length of the chord itself.
        """
        lengths, facets = self.chords(spots, sign)
        normals, widths = self.shell.normals[facets], np.full(len(lengths), np.inf)
        own = np.isfinite(lengths) & (np.vecdot(normals, spots.normals) < FACING)
        ends = spots.points[own] + sign * lengths[own, None] * spots.normals[own]
        back = self.chords(Spots(ends, normals[own], np.zeros(len(ends))), sign)[0]
        widths[own] = np.maximum(lengths[own], back)
        return widths, lengths

    def distances(self, spots: Spots, way: Array) -> Array:
        """How far one sees in a direction."""
        return self.cast(spots.points + self.lift * spots.normals, way)[0]

    def touches(self, spots: Spots, diameter: float, way: Array | None = None) -> Mask:
        """Whether a ball gets to each. With a ``way``, it must also leave in that direction."""
        radius, slack = (1 - TOLERANCE) * diameter / 2, TOLERANCE * diameter
        count = self.shell.area * (PER_RADIUS / radius) ** (len(self.lower) - 1)
        dense = Spots.on(self.shell, min(count, MOST_POINTS)).points
        cloud = KDTree(np.vstack([dense, self.shell.indexed()[0]]))
        steps = np.zeros((1, len(self.lower)))
        if way is not None:
            length = float(abs((self.upper - self.lower) @ way)) + diameter
            steps = np.outer(np.arange(0, length, 2 * radius / PER_RADIUS), way)

        def obstacles(centres: Array) -> tuple[Indices, Array]:
            """The balls that meet one, and the way to each from its first."""
            offsets, free = np.full(centres.shape, np.nan), np.arange(len(centres))
            for step in steps:
                gaps, hits = cloud.query(centres[free] + step, distance_upper_bound=radius)
                stuck, hits = free[gaps < radius], hits[gaps < radius]
                offsets[stuck] = centres[stuck] + step - cloud.data[hits]
                free = free[gaps >= radius]
            stuck = np.flatnonzero(~np.isnan(offsets[:, 0]))
            return stuck, offsets[stuck]

        # A ball that is stuck rolls aside, as far as it still reaches its spot.
        centres = spots.points + (radius + slack) * spots.normals
        stuck = np.arange(len(centres))
        for _ in range(ROLLS):
            which, offsets = obstacles(centres[stuck])
            stuck = stuck[which]
            centres[stuck] += (radius + slack / 2) * normalized(offsets) - offsets
            arms = centres[stuck] - spots.points[stuck]
            far = np.linalg.norm(arms, axis=1, keepdims=True) > radius + slack
            centres[stuck] += far * ((radius + slack) * normalized(arms) - arms)
        # Beyond a slit, a ball would lie in the solid and meet none of its surface.
        return ~np.isin(np.arange(len(centres)), stuck) & (self.chords(spots, 1)[0] > radius)

    def cast(self, origins: Array, ways: Array) -> tuple[Array, Indices]:
        """How far each ray gets, and the facet that it meets there."""
        from vtkmodules.vtkCommonCore import reference

        starts, far = in_space(origins), 2 * self._size
        lengths, facets = np.full(len(starts), np.inf), np.zeros(len(starts), dtype=int)
        share: Any = reference(0.0)
        facet: Any = reference(0)
        spare = [0.0] * 3, [0.0] * 3, reference(0)
        ends, meet = starts + far * in_space(ways), self._locator.IntersectWithLine
        for ray, (start, end) in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)):
            if meet(start, end, ROUNDING * self._size, share, *spare, facet):
                lengths[ray], facets[ray] = far * share.get(), facet.get()
        return lengths, facets

    @cached_property
    def _locator(self) -> Any:
        """In 2D, each line stands in an upright triangle."""
        import pyvista
        from vtkmodules.vtkCommonDataModel import vtkStaticCellLocator

        corners = in_space(self.shell.corners)
        if corners.shape[1] == 2:
            first, second, up = corners[:, 0], corners[:, 1], np.array([0, 0, self._size])
            corners = np.stack([first - up, first + up, second], axis=1)
        triangles: Any = np.arange(3 * len(corners)).reshape(-1, 3)
        locator = vtkStaticCellLocator()
        locator.SetDataSet(pyvista.PolyData.from_regular_faces(corners.reshape(-1, 3), triangles))
        locator.BuildLocator()
        return locator
