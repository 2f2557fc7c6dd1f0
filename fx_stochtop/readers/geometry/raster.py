"""A grid of equal cells around a part, and the cells whose centres lie in it.

A centre on the surface, to within rounding, is inside. So it does not matter how the part lies.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, Indices
from ...common.errors import InputError
from .shell import Crossings, Shell, rounding_of

VOLUME_TOLERANCE = 0.02
MOST_TRIES = 30
MOST_GRID_CELLS = 500_000_000
SAME = 1e-3  # stretches of a grid that differ by less are the same but for rounding
AROUND = {1: [[0], [1]], 2: [[0, 0], [1, 0], [1, 1], [0, 1]]}
AROUND[3] = [[*corner, z] for z in (0, 1) for corner in AROUND[2]]


class Solid(NamedTuple):
    """``faces`` has the number of each facet's face."""

    shell: Shell
    faces: Indices


@dataclass
class Raster:
    """Equal cells that fill a bounding box. ``margin`` is how near a centre is on a surface."""

    lower: Array
    spacing: Array
    counts: Indices
    margin: float

    def crossings(self, shell: Shell, axis: int) -> Iterator[tuple[Crossings, Indices]]:
        """Of lines on each side of the cells' centres, and the position of the cell behind each."""
        rays = np.indices(np.delete(self.counts, axis).tolist()).reshape(len(self.counts) - 1, -1).T
        centres = np.delete(self.lower, axis) + (rays + 0.5) * np.delete(self.spacing, axis)
        for sides in product((-self.margin, self.margin), repeat=rays.shape[1]):
            hits = shell.crossings(centres + sides, axis)
            along = hits.along - self.lower[axis] - self.margin * hits.steps
            behind = np.floor(along / self.spacing[axis] + 0.5).clip(0, self.counts[axis])
            yield hits, np.insert(rays[hits.rays], axis, behind, axis=1)

    def owners(self, solids: dict[int, Solid]) -> Indices:
        """The number of the solid at each cell's centre, or 0."""
        owners = np.zeros(self.counts, np.min_scalar_type(max(solids)))
        for number, (shell, _) in solids.items():
            for hits, behind in self.crossings(shell, 0):
                depths = np.zeros(self.counts + 1, np.int8)
                np.add.at(depths, tuple(behind.T), hits.steps)
                depths = depths.cumsum(axis=0, dtype=np.int8)
                owners[depths[(slice(-1),) * owners.ndim] > 0] = number
        return owners

    def error(self, owners: Indices, volume: float) -> float:
        """Of the volume of the cells that have an owner."""
        return float(np.count_nonzero(owners) * self.spacing.prod() / volume - 1)

    def corners(self, positions: Indices, across: int | None = None) -> Indices:
        """The nodes of the cells at these positions, or of their lower facets across an axis."""
        offsets = np.array(AROUND[len(self.counts) - (across is not None)])
        if across is not None:
            offsets = np.insert(offsets, across, 0, axis=1)
        strides = np.cumprod([1, *self.counts[:0:-1] + 1])[::-1]
        return np.asarray((positions @ strides)[:, None] + offsets @ strides)


def best_raster(solids: dict[int, Solid], size: float, volume: float) -> tuple[Raster, Indices]:
    """The nearest to cubes of this size that has the part's volume, or else comes closest."""
    corners = np.concatenate([solid.shell.corners for solid in solids.values()])
    lower, extent = corners.min(axis=(0, 1)), np.ptp(corners, axis=(0, 1))
    if np.prod(extent / size) > MOST_GRID_CELLS:
        raise InputError(
            f"cell_size {size:g} gives its bounding box over {MOST_GRID_CELLS:,} cells"
        )
    margin = min(2 * rounding_of(corners), size / 100)
    tried: list[tuple[float, Raster]] = []
    for choices in _counts(extent / size):
        rasters = [Raster(lower, extent / counts, counts, margin) for counts in choices]
        for raster in rasters:
            tried.append((abs(raster.error(owners := raster.owners(solids), volume)), raster))
        error, best = min(tried, key=lambda pair: pair[0])
        if error <= VOLUME_TOLERANCE or len(tried) >= MOST_TRIES:
            break
    if not (owners := owners if best is raster else best.owners(solids)).any():
        raise InputError(f"no cell of size {size:g} lies in the part. Lower cell_size")
    return best, owners


def _counts(ideal: Array) -> list[Indices]:
    """Numbers of cells along the axes, in groups that stretch the cells alike, the least first."""
    changes = np.array([*product((0, 1, -1, 2), repeat=len(ideal))])
    choices = np.maximum(1, np.round(ideal + SAME).astype(int)) + changes
    choices = choices[(choices > 0).all(axis=1)]
    stretches = np.abs(np.log(choices / ideal)).sum(axis=1)
    order = np.argsort(stretches, kind="stable")
    return np.split(choices[order], 1 + np.flatnonzero(np.diff(stretches[order]) > SAME / 10))
