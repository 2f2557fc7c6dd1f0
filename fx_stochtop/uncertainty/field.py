"""Gaussian random fields that depend on a seed and the position alone.

White noise on a lattice is blurred, and read off with cubic B-splines. Both are convolutions, and
together they are one with exp(-r² / ℓ²), which gives the covariance exp(-r² / 2ℓ²) within 0.002.
The noise comes in tiles with seeds of their own, so a rank draws only those around its cells.
"""

import math
from functools import cache

import numpy as np
from scipy import ndimage

from ..common.arrays import Array, Indices
from ..common.errors import InputError
from ..domain.domain import Domain
from .base import Scenarios

LAST_SEED = 999_999  # six digits are printed whole
PER_LENGTH = 2  # nodes of the lattice
SPLINE_VARIANCE = 1 / 3  # in spacings of the lattice, like the next two
BLUR = math.sqrt(PER_LENGTH**2 / 2 - SPLINE_VARIANCE)
REACH = 5
TILE = {2: 64, 3: 16}  # nodes along a side
MOST_NODES = 100_000_000


class Seeds(Scenarios):
    """Each stands for a field, and its negative for the opposite field. 0 is no field at all."""

    endless = True

    def __init__(self, name: str, summary: str) -> None:
        super().__init__([name], [-LAST_SEED, -1, 1, LAST_SEED])
        self.summary = summary

    def at(self, uniform: Array) -> Array:
        return np.where(uniform < 0.5, -1, 1) * np.ceil(np.abs(2 * uniform - 1) * LAST_SEED)


def check_length(length: float, domain: Domain) -> None:
    nodes = np.prod(PER_LENGTH * (domain.upper - domain.lower) / length + 2 * REACH)
    if length < domain.cell_size / 2 or nodes > MOST_NODES:
        raise InputError(
            f"correlation_length {length:g} is too short for cells of size {domain.cell_size:g}, "
            f"or takes more than {MOST_NODES:,} random numbers. Is it in the mesh's unit of length?"
        )


def gaussian_field(seed: int, length: float, points: Array) -> Array:
    """The values at the points, with mean 0 and variance 1."""
    if seed == 0 or not len(points):
        return np.zeros(len(points))
    places, side = points.T * (PER_LENGTH / length), TILE[points.shape[1]]
    first = np.floor((places.min(axis=1) - REACH - 2) / side).astype(int)
    last = np.floor((places.max(axis=1) + REACH + 2) / side).astype(int)
    blurred = ndimage.gaussian_filter(_noise(abs(seed), first, last), BLUR, radius=REACH)
    values = ndimage.map_coordinates(blurred, places - side * first[:, None], prefilter=False)
    return np.asarray(np.sign(seed) * values / _deviation_per_axis() ** len(places))


def _noise(seed: int, first: Indices, last: Indices) -> Array:
    """On the tiles from the first to the last."""
    counts, side = last - first + 1, TILE[len(first)]
    noise = np.empty(side * counts)
    for tile in np.ndindex(*counts):
        random = np.random.default_rng([seed, *((first + tile) % 2**32)])
        block = noise[tuple(slice(side * index, side * (index + 1)) for index in tile)]
        block[:] = random.standard_normal(block.shape)
    return noise


@cache
def _deviation_per_axis() -> float:
    """Of noise that is blurred and read off along one axis, a quarter of the way between nodes."""
    kernel = ndimage.gaussian_filter1d(np.eye(1, 4 * REACH, 2 * REACH)[0], BLUR, radius=REACH)
    weights = ndimage.map_coordinates(kernel, [np.arange(4 * REACH - 1) + 0.25], prefilter=False)
    return float(np.linalg.norm(weights))
