"""Distances to the contours of a lattice of values. Lengths are in steps of the lattice."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ...common.arrays import Array

DISC = 0.5  # the radius of the tangent plane that each crossing stands for


def crossings(values: Array) -> tuple[Array, Array]:
    """Where they pass 0 between two neighbours, and the direction in which they fall there."""
    points = []
    for axis, unit in enumerate(np.eye(values.ndim, dtype=int)):
        starts = np.argwhere(np.diff(values > 0, axis=axis))
        here, there = values[*starts.T], values[*(starts + unit).T]
        points.append(starts + np.outer(here / (here - there), unit))
    return np.vstack(points), -slopes_at(values, np.vstack(points))


def values_at(values: Array, points: Array) -> Array:
    """By linear interpolation. The last axis of the points has their coordinates."""
    places = np.moveaxis(points, -1, 0)
    return np.asarray(ndimage.map_coordinates(values, places, order=1, mode="nearest"))


def slopes_at(values: Array, points: Array) -> Array:
    """Unit vectors along the gradient, or 0 where it is flat."""
    halves = np.eye(values.ndim) / 2
    ahead, behind = (values_at(values, points[:, None] + step) for step in (halves, -halves))
    slopes = ahead - behind
    return np.asarray(slopes / np.linalg.norm(slopes, axis=1, keepdims=True).clip(1e-9))


def signed_distances(values: Array, reach: float) -> Array:
    """To their contour at 0, with their signs, and at most ``reach``."""
    positive, distances = values > 0, np.full(values.shape, reach)
    if positive.any() and not positive.all():
        rough = sum(map(ndimage.distance_transform_edt, (positive, ~positive)))
        near = rough < reach + 1
        distances[near] = to_discs(*crossings(values), DISC, np.argwhere(near).astype(float), reach)
    return np.where(positive, distances, -distances)


def to_discs(centres: Array, normals: Array, radius: float, points: Array, reach: float) -> Array:
    """From each point to the disc whose centre is nearest, or else ``reach``."""
    gaps, nearest = KDTree(centres).query(points, distance_upper_bound=reach)
    near, distances = gaps < reach, np.full(len(points), reach)
    heights = np.abs(np.vecdot(points[near] - centres[nearest[near]], normals[nearest[near]]))
    aside = np.sqrt(np.maximum(0, gaps[near] ** 2 - heights**2))
    distances[near] = np.hypot(heights, np.maximum(0, aside - radius))
    return distances
