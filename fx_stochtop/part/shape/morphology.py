"""The rules of the shop that take distances: walls, gaps, the tool's way, and overhangs.

They cost too much for every move of a shape, and are applied once per step. Within this module,
lengths are in steps between knots.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ...common import checks
from ...common.arrays import Array, Mask
from ...design.settings import Design
from .distances import crossings, signed_distances, slopes_at, values_at
from .knots import MARGIN, Knots, seen_from
from .overhangs import Overhangs

# A mesh of the shape is a little rough, so the shape keeps some way within each rule.
THICKER, WIDER = 0.15, 0.2  # on the diameters of a wall and of a gap
FACING = -0.35  # the cosine between the normals of two sides, from which on they make a wall
NOISE = 0.05  # of a distance; a closing adds nothing that is thinner
ARCH = 4.0  # the diameter to which the pointed roof of a printed void is rounded
DEEP = 4.0  # how far into the material a new distance reaches


class Morphology:
    """``mirror_sides`` are those of the bounding box that are planes of symmetry."""

    def __init__(self, design: Design, knots: Knots, mirror_sides: Sequence[str]) -> None:
        self._design, self._knots, self._mirror_sides = design, knots, mirror_sides
        self.overhangs = Overhangs(design.overhang, knots) if design.overhang else None
        self._wall = (design.min_thickness or 0) / knots.spacing + THICKER
        self._gap = design.min_gap / knots.spacing + WIDER if design.min_gap else 0.0
        self._gap = max(self._gap, ARCH) if design.overhang else self._gap

    def __bool__(self) -> bool:
        return bool(self._gap or self._design.min_thickness or self._design.mill)

    def walls(self, field: Array, upper: Array) -> Array:
        """A field of balls, one in the middle of each chord through a wall that is too thin."""
        knots, radius = self._knots, (self._wall + THICKER) / 2
        if not self._design.min_thickness or not len(middles := self._thin_middles(field)):
            return np.full(field.shape, -np.inf)
        room = np.minimum(self._room, upper / knots.spacing)
        if self._design.extrude:
            axis = checks.AXES.index(self._design.extrude)
            room = np.broadcast_to(room.max(axis, keepdims=True), room.shape)
        centres = middles
        for _ in range(2 * knots.dim):  # a corner takes a move for each face
            lack = np.maximum(0, radius - values_at(room, centres))
            centres = centres + lack[:, None] * slopes_at(room, centres)
        # A ball that touches a face gets a foot, since a mesh cannot follow a graze.
        touching = centres[values_at(room, centres) < radius + 0.5]
        feet = (
            touching - down * slopes_at(room, touching) for down in np.arange(0, radius + 1, 0.5)
        )
        places, reach = np.argwhere(np.ones(field.shape)), radius + 2 * DEEP
        tree = KDTree(np.vstack([middles, centres, *feet]))
        gaps = tree.query(places, distance_upper_bound=reach)[0]
        balls = knots.sharpened(radius - gaps.clip(max=reach).reshape(field.shape))
        return knots.spacing * balls

    def closed(self, field: Array) -> Array:
        """With material wherever no ball gets: from outside if it is printed, or else straight."""
        knots, radius, design = self._knots, self._gap / 2, self._design
        if not radius:
            return self._in_reach(field) if design.mill else field
        pad = max(0, int(radius) + 3 - MARGIN)
        solid = np.pad(self._solid(field), pad, constant_values=-MARGIN)
        spare = -signed_distances(solid, radius + 2) - radius  # around a ball at each knot
        for side in self._mirror_sides:
            seen_from(side, spare)[: MARGIN + pad] = -1
        if design.mill:
            spare = np.array([_running(np.minimum, side, spare) for side in design.mill]).max(0)
        if design.overhang and knots.dim == 3:
            spare[_enclosed(spare > 0)] = -1
        depth = -signed_distances(spare, radius + DEEP) - radius
        depth = depth[*(slice(pad, pad + n) for n in field.shape)]
        depth = np.minimum(depth, knots.sharpened(depth))  # or each edge would get a lip
        return field + knots.field((knots.spacing * (depth - NOISE) - field)[knots.inside].clip(0))

    def _in_reach(self, field: Array) -> Array:
        """Of a tool without width."""
        knots, sides = self._knots, self._design.mill or ()
        solid = np.where(knots.inside, field, -np.inf)
        shadows = [_running(np.maximum, side, solid) for side in sides]
        return knots.field(np.min(shadows, axis=0)[knots.inside])

    def _thin_middles(self, field: Array) -> Array:
        solid, values = self._solid(field), self._knots.values(field)
        points, normals = crossings(values)
        points, normals = (each[values_at(self._room, points) > 0] for each in (points, normals))
        depths = np.linspace(0, self._wall, int(2 * self._wall) + 2)[1:]
        along = values_at(solid, points[:, None] - depths[:, None] * normals[:, None])
        thin = (along <= 0).any(axis=1)
        points, normals, along = points[thin], normals[thin], along[thin]
        rows, beyond = np.arange(len(points)), (along <= 0).argmax(axis=1)
        inner, outer = along[rows, beyond - 1] * (beyond > 0), along[rows, beyond]
        chords = depths[0] * (beyond + inner / (inner - outer).clip(1e-9))[:, None] * normals
        facing = np.vecdot(-slopes_at(solid, points - chords), normals) < FACING
        return np.asarray(points - chords / 2)[facing]

    def _solid(self, field: Array) -> Array:
        return np.minimum(self._knots.values(field) / self._knots.spacing, self._room)

    @cached_property
    def _room(self) -> Array:
        knots = self._knots
        return knots.room((self._wall / 2 + 3) * knots.spacing) / knots.spacing


def _running(extreme: np.ufunc, side: str, lattice: Array) -> Array:
    """The largest or the least on the straight way from a side."""
    result = np.empty_like(lattice)
    extreme.accumulate(seen_from(side, lattice), out=seen_from(side, result))
    return result


def _enclosed(free: Mask) -> Mask:
    pieces, rim = ndimage.label(free, np.ones([3] * free.ndim))[0], np.ones_like(free)
    rim[(slice(1, -1),) * free.ndim] = False
    return free & ~np.isin(pieces, pieces[rim])
