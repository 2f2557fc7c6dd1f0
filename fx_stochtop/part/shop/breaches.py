"""For each manufacturing rule, the spots of a surface that break it."""

from collections.abc import Sequence

import numpy as np

from ...common import checks
from ...common.arrays import Array, Mask
from ...design.settings import Design
from ...readers.geometry.spots import Spots
from .probe import TOLERANCE, Probe

STEEPEST = np.radians(46)  # of an overhang, from the vertical: 45°, and the usual tolerance
BRIDGE_DIRECTIONS = 4


def breaks(rule: str, design: Design, probe: Probe, spots: Spots, middle: Array) -> Mask:
    """``middle`` is that of the design space, where two mould halves part."""
    value = getattr(design, rule)
    if rule == "min_thickness":
        return probe.widths(spots, -1)[0] < (1 - TOLERANCE) * value
    if rule == "min_gap":
        return ~probe.touches(spots, value)
    if rule == "mill":
        return _out_of_reach(probe, spots, value, design.min_gap)
    way = direction(value, len(middle))
    heights = spots.points @ way
    low, high = sorted([probe.lower @ way, probe.upper @ way])
    on_the_bottom, on_the_top = heights < low + probe.lift, heights > high - probe.lift
    if rule == "overhang":
        return (spots.normals @ way < -np.sin(STEEPEST)) & ~on_the_bottom
    covered, hanging = (np.isfinite(probe.distances(spots, sign * way)) for sign in (1, -1))
    if rule == "extrude":
        return (covered | hanging) & ~(on_the_bottom | on_the_top)
    if value in checks.AXES:
        above = heights - middle @ way
        return (covered | (above < -probe.lift)) & (hanging | (above > probe.lift))
    return covered & ~on_the_bottom


def bridged(probe: Probe, spots: Spots, side: str, span: float) -> Mask:
    """Where a ceiling joins two walls that are at most so far apart, as in a small arch."""
    dim, starts = spots.points.shape[1], spots.points + probe.lift * spots.normals
    across, up = np.delete(np.eye(dim), checks.AXES.index(side[-1]), axis=0), direction(side, dim)
    angles = np.linspace(0, np.pi, BRIDGE_DIRECTIONS if dim == 3 else 1, endpoint=False)

    def to_a_wall(way: Array) -> Array:
        lengths = probe.cast(starts, way)[0].clip(max=2 * span)
        is_roofed = probe.cast(starts + np.outer(lengths - probe.lift / 10, way), up)[0] < span / 2
        return np.where(is_roofed, lengths, np.inf)

    ways = np.column_stack([np.cos(angles), np.sin(angles)])[:, : dim - 1] @ across
    return np.asarray(np.min([to_a_wall(way) + to_a_wall(-way) for way in ways], axis=0) <= span)


def direction(side: str, dim: int) -> Array:
    """The unit vector of one such as ``"-z"``."""
    return np.asarray(np.eye(dim)[checks.AXES.index(side[-1])] * (-1 if "-" in side else 1))


def _out_of_reach(probe: Probe, spots: Spots, sides: Sequence[str], tool: float | None) -> Mask:
    hidden = np.ones(len(spots.points), dtype=bool)
    for side in sides:
        way, left = direction(side, spots.points.shape[1]), spots.only(hidden)
        if tool is None:
            hidden[hidden] = np.isfinite(probe.distances(left, way))
        else:
            hidden[hidden] = ~probe.touches(left, tool, way)
    return hidden
