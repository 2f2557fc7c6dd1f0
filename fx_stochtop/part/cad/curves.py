"""Lines, arcs and splines, and the outline of a flat or an extruded part in them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.interpolate import BSpline, splprep

from ...common.arrays import Array, Indices, Mask, normalized
from ...design.space import KINK
from ...readers.quadratic import facet_basis
from .true_faces import FREE, GAP, Cylinder, Plane, distances

DIVISIONS = 6  # of a quadratic edge, for the fit of a spline


@dataclass
class Line:
    ends: Array


@dataclass
class Arc:
    """Anticlockwise about its ``axis``. If its ends are the same, it is a circle."""

    ends: Array
    centre: Array
    axis: Array
    radius: float


@dataclass
class Spline:
    """A clamped B-spline. Its ``knots`` are repeated by their multiplicity."""

    controls: Array
    knots: Array
    degree: int

    @property
    def ends(self) -> Array:
        return self.controls[[0, -1]]

    @classmethod
    def quadratic(cls, start: Array, middle: Array, end: Array) -> "Spline":
        controls = np.array([start, 2 * middle - (start + end) / 2, end])
        return cls(controls, np.repeat([0.0, 1.0], 3), 2)

    @classmethod
    def near(cls, points: Array, deviation: float) -> "Spline":
        """A smooth one between the same ends, whose root mean square distance is so large."""
        weights = np.ones(len(points))
        weights[[0, -1]] = 100
        fit = splprep(points.T, weights, s=len(points) * deviation**2, full_output=True)
        knots, controls, degree = fit[0][0]
        controls = np.transpose(controls)
        controls[[0, -1]] = points[[0, -1]]
        return cls(controls, knots, degree)

    def pieces(self, spans: int) -> list["Spline"]:
        """The same curve, in pieces of at most so many spans."""
        whole, degree = BSpline(self.knots, self.controls, self.degree), self.degree
        cuts = np.unique(self.knots)[spans:-1:spans]
        for cut in cuts:
            whole = whole.insert_knot(cut, degree - 1)
        firsts = [0, *(np.searchsorted(whole.t, cuts) - 1), len(whole.t) - degree - 2]
        knots = (np.pad(whole.t[a + 1 : b + degree + 1], 1, "edge") for a, b in pairwise(firsts))
        return [
            Spline(whole.c[a : b + 1], (own - own[0]) / np.ptp(own), degree)
            for (a, b), own in zip(pairwise(firsts), knots, strict=True)
        ]


Curve = Line | Arc | Spline


def true_curve(points: Array, surfaces: Iterable[Plane | Cylinder], cell: float) -> Curve | None:
    """The line or the arc through these points, which lie on the surfaces, if there is one."""
    ends, gap = points[[0, -1]], GAP * cell / 2
    for surface in surfaces:
        if isinstance(surface, Cylinder) and np.ptp(points @ surface.axis) < gap:
            centre = surface.on_the_axis(points[0])
            turn = np.cross(points[:-1] - centre, points[1:] - centre).sum(axis=0) @ surface.axis
            return Arc(ends, centre, np.sign(turn) * surface.axis, surface.radius)
    line = Cylinder(ends[0], normalized(ends[1] - ends[0]), 0)
    return Line(ends) if distances(line, points).max() < gap else None


def outline(
    edges: Array,
    numbers: Indices,
    surfaces: Sequence[Plane | Cylinder],
    cell: float,
    deviation: float,
) -> list[Curve]:
    """Along a loop of quadratic edges, which have the ``numbers`` of their true surfaces."""
    start, end, middle = edges.swapaxes(0, 1)
    leaving, arriving = (
        normalized(4 * middle - 3 * start - end),
        normalized(start + 3 * end - 4 * middle),
    )
    kinks = np.vecdot(leaving, np.roll(arriving, 1, axis=0)) < np.cos(np.radians(KINK))
    basis, curves = facet_basis(2, DIVISIONS), []
    basis = basis[np.argsort(basis @ [0, 1, 0.5])]  # from the start to the end
    for run in runs((numbers != np.roll(numbers, 1)) | (kinks & (numbers == FREE))):
        points, number = np.vstack([*(basis[:-1] @ edges[run]), end[run[-1]]]), numbers[run[0]]
        nodes = points[:: DIVISIONS // 2]
        curve = None if number == FREE else true_curve(nodes, [surfaces[number]], cell)
        curves.append(curve or Spline.near(points, deviation * cell))
    return curves


def runs(breaks: Mask) -> list[Indices]:
    """The places in a closed loop, from each break up to the next."""
    firsts, count = np.flatnonzero(breaks).tolist() or [0], len(breaks)
    return [np.arange(*ends) % count for ends in pairwise([*firsts, firsts[0] + count])]
