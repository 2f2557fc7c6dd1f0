"""Mirror symmetry about the middle of the domain."""

from collections.abc import Sequence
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
    """The problem looks the same when the coordinate ``axis``, or any in a list, is reversed.

    Attributes:
        gradient: Add its mirror image to the gradient, which keeps the design symmetric.
        distance: Let a sample also stand for its mirror image.
    """

    axis: str | Sequence[str]
    gradient: bool = True
    distance: bool = True

    def __post_init__(self) -> None:
        if isinstance(self.axis, list | tuple):
            listed = checks.items("axis", self.axis, (1, 2, 3))
            self.axis = tuple(checks.choice("axis", axis, checks.AXES) for axis in listed)
            if len(set(self.axis)) < len(listed):
                raise InputError(f"axis names one twice: {list(listed)}")
        else:
            self.axis = checks.choice("axis", self.axis, checks.AXES)
        checks.instance("gradient", self.gradient, bool)
        checks.instance("distance", self.distance, bool)
        if self.distance and not self.gradient:
            warn(
                "symmetry: without gradient the design need not stay symmetric, and a sample then "
                "misjudges its mirror image. Set gradient = true, or distance = false"
            )

    def axes(self, dim: int) -> list[int]:
        """Their numbers."""
        if "z" in self.axis and dim == 2:
            raise InputError("symmetry: the axis is z, but the mesh is 2D")
        return sorted(map(checks.AXES.index, self.axis))


class Mirror:
    """Maps a field of cells to its mirror image."""

    def __init__(self, axis: int, domain: Domain, cells: Cells) -> None:
        middle = (domain.lower + domain.upper)[axis] / 2
        images = cells.centres.copy()
        images[:, axis] = 2 * middle - images[:, axis]
        tolerance = 10 * domain.tolerance
        ids, centres, _ = cells.near(images, tolerance)
        gaps, partners = KDTree(centres).query(images)
        if lonely := round(parallel.total(cells.comm, np.sum(gaps > tolerance))):
            raise InputError(
                f"symmetry: the mesh is not symmetric about {checks.AXES[axis]} = {middle:g}: "
                f"{lonely:,} of {cells.count:,} cells have no mirror image"
            )
        self._exchange = Exchange(cells, ids[partners])

    def __call__(self, values: Array) -> Array:
        return self._exchange.fetch(values)
