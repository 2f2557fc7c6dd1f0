"""The load scenarios that an optimization goes through in every iteration."""

import numpy as np

from ..common.arrays import Array, Indices
from .span import Span

POOL = 10  # draws for each one that is kept
DIRECTIONS = 128  # in which the outermost loads are kept


def select_loads(span: Span, most: int) -> tuple[Array, Array]:
    """Points and probabilities: all, or about ``most`` that stand for them, tails included."""
    loads = span.loads
    if loads.listable:
        points, probabilities = loads.enumerate()
    else:
        points, probabilities = loads.draw(POOL * most, 0), np.full(POOL * most, 1 / (POOL * most))
    if len(points) <= most:
        return points, probabilities
    coordinates = span.coordinates(span.amounts(points))
    corners = outermost(coordinates)
    rest = np.delete(np.arange(len(points)), corners)
    squares = np.vecdot(coordinates[rest], coordinates[rest])
    picked, weights = _thinned(squares, probabilities[rest], most - len(corners))
    return points[np.append(corners, rest[picked])], np.append(probabilities[corners], weights)


def outermost(coordinates: Array) -> Indices:
    """Corners of the convex hull, where a compliance, a stress and a deflection are largest."""
    directions = np.random.default_rng(0).normal(size=(DIRECTIONS // 2, coordinates.shape[1]))
    along = (coordinates @ direction for direction in directions)
    return np.unique([(values.argmin(), values.argmax()) for values in along])


def _thinned(squares: Array, probabilities: Array, count: int) -> tuple[Indices, Array]:
    """Evenly by size. Large loads are picked more often, and then weigh less."""
    order, emphasis = np.argsort(squares, kind="stable"), squares + probabilities @ squares + 1e-300
    ladder = np.cumsum((probabilities * emphasis)[order])
    steps = np.searchsorted(ladder, (np.arange(count) + 0.5) / count * ladder[-1])
    picked, times = np.unique(order[steps], return_counts=True)
    weights = times / emphasis[picked]
    return picked, weights * (probabilities.sum() / weights.sum())
