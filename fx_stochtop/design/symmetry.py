"""Mirror symmetry about the middle of the domain."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..common import checks, parallel
from ..common.arrays import Array
from ..common.errors import InputError, warn
from ..domain.cells import Cells, Exchange
from ..domain.domain import Domain


@dataclass
class Symmetry:
    """The problem looks the same when the coordinate ``axis`` is reversed.

    Attributes:
        gradient: Add its mirror image to the gradient, which keeps the design symmetric.
        distance: Let a sample also stand for its mirror image.
    """

    axis: str
    gradient: bool = True
    distance: bool = True

    def __post_init__(self) -> None:
        self.axis = checks.choice("axis", self.axis, checks.AXES)
        checks.instance("gradient", self.gradient, bool)
        checks.instance("distance", self.distance, bool)
        if self.distance and not self.gradient:
            warn(
                "symmetry: without gradient the design need not stay symmetric, and a sample then "
                "misjudges its mirror image. Set gradient = true, or distance = false"
            )

    def axis_of_samples(self, dim: int) -> int | None:
        """The number of the axis in which samples are mirrored, if they are."""
        if checks.AXES.index(self.axis) >= dim:
            raise InputError("symmetry: the axis is z, but the mesh is 2D")
        return checks.AXES.index(self.axis) if self.distance else None


class Mirror:
    """Maps a field of cells to its mirror image."""

    def __init__(self, symmetry: Symmetry, domain: Domain, cells: Cells) -> None:
        self.axis = checks.AXES.index(symmetry.axis)
        middle = (domain.lower + domain.upper)[self.axis] / 2
        images = cells.centres.copy()
        images[:, self.axis] = 2 * middle - images[:, self.axis]
        tolerance = 10 * domain.tolerance
        ids, centres, _ = cells.near(
            images.min(axis=0, initial=np.inf) - tolerance,
            images.max(axis=0, initial=-np.inf) + tolerance,
        )
        gaps, partners = KDTree(centres).query(images)
        if lonely := round(parallel.total(cells.comm, np.sum(gaps > tolerance))):
            raise InputError(
                f"symmetry: the mesh is not symmetric about {symmetry.axis} = {middle:g}: "
                f"{lonely:,} of {cells.count:,} cells have no mirror image"
            )
        self._exchange = Exchange(cells, ids[partners])

    def __call__(self, values: Array) -> Array:
        return self._exchange.fetch(values)
