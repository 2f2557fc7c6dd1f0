"""The solid where φ > 0 within the design space, for a cubic B-spline φ near a signed distance."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage
from scipy.interpolate import NdBSpline
from scipy.optimize import brentq
from scipy.spatial import KDTree

from ...common.arrays import Array
from .knots import FARTHEST, Knots, gradients
from .morphology import Morphology
from .rules import Rules

# In cells of the design
CORE = {2: 0.7, 3: 0.8}  # half the thickness of the thinnest member
FILLET = 1.25  # the concave radius below which a notch fills
RIPPLE = 0.5  # the deviation of the blur that tells a ripple from the shape
THICKENING = 0.25  # of a member that is thinner
CRUMB = 0.05  # of the volume: a smaller piece is dropped, unless it must be kept
# Slopes
TAPER = 0.7  # at which a core may widen
RIDGE = 0.6  # of a distance, below which a knot is in the middle of a member
FILM = 0.2  # the same at a face, so that a wedge which runs out there is no member
SADDLE = 0.3  # below which two sides of the surface are about to meet


@dataclass(frozen=True)
class Shape:
    """φ is the spline of ``field``. B-splines are positive, so those of the bounds enclose it.

    ``kept`` is positive in the material that the problem itself asks for.
    """

    knots: Knots
    rules: Rules
    morphology: Morphology
    field: Array
    lower: Array
    upper: Array
    kept: Array

    @cached_property
    def spline(self) -> NdBSpline:
        return self.knots.spline(self.field)

    def moved(self, step: Array | float) -> Self:
        """Outwards, as far as the rules and the bounds allow. The lower bound has the last word."""
        field = self.rules.obeyed(self.knots.blunted(self.field + step))
        return replace(self, field=np.maximum(np.minimum(field, self.upper), self.lower))

    def fit_to_make(self) -> Self:
        """Thin walls get thicker for good, overhangs are cut off, and narrow gaps filled."""
        if not (morphology := self.morphology):
            return self
        shape = self._above(morphology.walls(self.field, self.upper))
        field, overhangs = shape.field, morphology.overhangs
        field = overhangs.cut(field, shape.lower) if overhangs else field
        return shape.moved(morphology.closed(field) - shape.field)

    def with_share(self, share: float, most: float, further: float) -> Self:
        """Offset by at ``most`` so much to fill this share of the space, and then ``further``."""

        def excess(offset: float) -> float:
            return self.knots.share(self.moved(offset).field) - share

        if excess(-most) * excess(most) >= 0:
            return self.moved(further - most * np.sign(excess(0)))
        return self.moved(further + brentq(excess, -most, most, xtol=1e-3 * most))

    def smoothing(self) -> Array:
        """A step that wears down ripples and fins, and fills notches tighter than a `FILLET`.

        A blur B raises a distance by σ² / 2r around a hole of radius r, and so shrinks a member.
        -(B - 1)² does not: it evens out the curvature, as in Taubin's smoothing.
        """
        knots = self.knots
        rise = knots.blurred(self.field, RIPPLE) - self.field
        filling = np.maximum(0, rise - knots.cell * RIPPLE**2 / (2 * FILLET))
        return filling + rise - knots.blurred(rise, RIPPLE)

    def redistanced(self) -> Self:
        """Away from the surface φ becomes a distance again, or steps would wear holes into it."""
        knots = self.knots
        depth = knots.depth_above(self.field)
        far = np.clip(np.abs(depth) / knots.cell - 0.75, 0, 1)
        return self.moved(far * knots.field((depth - self.field)[knots.inside]))

    def with_cores(self, factor: float) -> Self:
        """From now on, no member gets thinner than this factor on the usual core."""
        knots = self.knots
        depth = knots.field(self.field[knots.inside])  # one along a face has its middle there
        slopes = np.linalg.norm(np.gradient(depth, knots.spacing), axis=0)
        spare = np.maximum(-THICKENING, depth / knots.cell - factor * CORE[knots.dim]) * knots.cell
        steepest = np.where(ndimage.binary_erosion(knots.inside), RIDGE, FILM)
        spare[(slopes > steepest) | (depth < 0)] = FARTHEST * knots.cell
        spare = ndimage.minimum_filter(spare, 3)
        for _ in range(10):  # it spreads from the middles, and leaves no step
            spare = np.minimum(spare, ndimage.minimum_filter(spare, 3) + TAPER * knots.spacing)
        return self._above(knots.blurred(self.field, 0.35) - knots.blurred(spare, 0.6))

    def without_films(self) -> Self:
        """Thicker where φ is flat and near 0: at a film, a pinhole or a slit.

        An offset that closes a hole leaves such a place, and a mesh would pierce it at random.
        """
        knots, shape = self.knots, self
        points = knots.points[ndimage.binary_erosion(knots.inside)[knots.inside]]
        for _ in range(2):  # the first may only close a hole
            near = points[np.abs(shape.spline(points)) < THICKENING * knots.cell]
            flat = near[np.linalg.norm(gradients(shape.spline, near), axis=1) < SADDLE]
            shape = shape.kept_at(flat, -THICKENING) if len(flat) else shape
        return shape

    def kept_at(self, points: Array, slack: float) -> Self:
        """From now on, it loses no more than a layer of ``slack`` cells at these points."""
        knots = self.knots
        gaps = KDTree(points).query(knots.points, distance_upper_bound=10 * knots.cell)[0]
        spare = np.maximum(0, gaps - knots.spacing) ** 2 / (8 * knots.cell)  # a gentle shoulder
        return self._above(self.field - slack * knots.cell - knots.field(spare))

    def _above(self, lower: Array) -> Self:
        lower = np.minimum(self.rules.least_around(lower), self.upper)
        return replace(self, lower=np.maximum(self.lower, lower)).moved(0)
