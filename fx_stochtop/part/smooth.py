"""The smooth solid of a design.

It is a contour of the filtered design, which the filter has made smooth. The projected density
jumps within a cell, so its contours would follow the cells.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from ..common.arrays import Array, Indices
from ..storage.results import StoredDesign
from .contour import Contour
from .surface import Surface

CRUMB = 0.01  # of the volume: a loose piece that is smaller, and has no passive cell, is dropped
CLOSE = 5e-4  # to the design's volume, relatively
BARELY = 1e-9


@dataclass
class Smoothed:
    """``pieces`` and the dropped ``crumbs`` are volumes, and ``wanted`` is that of the design."""

    surface: Surface
    pieces: Array
    crumbs: Array
    wanted: float

    @property
    def excess(self) -> float:
        return float(self.pieces.sum() / self.wanted - 1)


def smooth_solid(design: StoredDesign, threshold: float | None = None) -> Smoothed:
    """Where the density is above the threshold. By default, that which keeps the volume."""
    grid, field, kept = design.grid, nodal_field(design), design.grid.cells[design.passive(1)]
    possible = replace(grid, cells=grid.cells[~design.passive(0)])
    contour = Contour(possible, grid.points + design.shifts)
    wanted = float(design.volumes @ design.density) or 1.0

    def at(level: float) -> Smoothed:
        levels = field - level
        levels[kept] = np.maximum(levels[kept], BARELY)
        levels[contour.pinched] = np.minimum(levels[contour.pinched], 0)
        return _without_crumbs(contour.surface(levels), contour.pieces(levels), kept, wanted)

    @cache
    def excess(level: float) -> float:
        tried.append(solid := at(level))
        return solid.excess if abs(solid.excess) > CLOSE else 0

    tried: list[Smoothed] = []
    usual = brentq(lambda v: design.projection(np.array(v)) - (threshold or 0.5), 0, 1)
    if (first := excess(usual)) and threshold is None:
        end = field.max() if first > 0 else field.min() - BARELY
        if first * excess(end) < 0:
            brentq(excess, usual, end, xtol=1e-4)
    return min(tried, key=lambda solid: abs(solid.excess))


def nodal_field(design: StoredDesign) -> Array:
    """The filtered design at the nodes. A plain mean would wear thin members away."""
    cells, volumes = design.grid.cells, design.volumes

    def total(values: Array) -> Array:
        return np.bincount(cells.ravel(), (volumes * values).repeat(cells.shape[1]))

    around = total(np.ones(len(cells)))
    blurred = (total(design.filtered) / around)[cells].mean(axis=1)
    return total(2 * design.filtered - blurred) / around


def _without_crumbs(surface: Surface, pieces: Indices, kept: Indices, wanted: float) -> Smoothed:
    owners = pieces[surface.nodes[surface.triangles[:, 0]]]
    numbers, owners = np.unique(owners, return_inverse=True)
    volumes = np.bincount(owners, surface.volumes())
    small = volumes < min(CRUMB * volumes.sum(), volumes.max(initial=0))
    loose = small & ~np.isin(numbers, pieces[kept])
    return Smoothed(surface.only(~loose[owners]), volumes[~loose], volumes[loose], wanted)
