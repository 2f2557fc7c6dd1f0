"""The chain from design variables to density, with its adjoint."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from ..common import parallel
from ..common.arrays import Array, Mask
from ..common.errors import InputError, warn
from ..domain.cells import Cells
from ..domain.domain import Domain
from .filter import Filter
from .projection import Projection
from .schedule import value_at
from .settings import Design, Passive
from .symmetry import Mirror, Symmetry

DEFAULT_RADIUS = 3.2  # cells


@dataclass(frozen=True)
class Material:
    """A design as the physics needs it. A scenario may still move the projection's threshold.

    ``sharpness`` says how closely the smooth stand-in for a maximum follows it.
    """

    filtered: Array
    projection: Projection
    penalty: float
    sharpness: float = 4.0

    @cached_property
    def density(self) -> Array:
        return self.projection(self.filtered)


def filter_radius(design: Design, domain: Domain) -> float:
    return design.filter_radius or DEFAULT_RADIUS * domain.cell_size


def relative_greyness(greyness: float, volume: float) -> float:
    """So that a light design does not look crisp for being mostly void."""
    share = min(volume, 0.5)
    return greyness / (4 * share * (1 - share) or 1)


class Parametrization:
    """Filter, passive cells, projection and symmetry, on this rank's block of cells."""

    def __init__(
        self,
        design: Design,
        passive: Sequence[Passive],
        symmetry: Symmetry | None,
        domain: Domain,
        cells: Cells,
    ) -> None:
        self.design, self.cells = design, cells
        self._solid, void = (_held_at(density, passive, domain, cells) for density in (1, 0))
        self.active = ~(self._solid | void)
        if overlap := round(parallel.total(cells.comm, np.sum(self._solid & void))):
            raise InputError(f"passive: solid and void regions overlap in {overlap:,} cells")
        self._start = self._uniform_value()
        self.void = void

        self._mirror = None
        if symmetry is not None:
            mirror, pattern = Mirror(symmetry, domain, cells), 1.0 * self._solid - void
            if not parallel.everywhere(cells.comm, np.all(mirror(pattern) == pattern)):
                raise InputError("symmetry: the passive regions are not symmetric")
            self._mirror = mirror if symmetry.gradient else None

        if design.filter_boundary == "mirror" and domain.box is None:
            raise InputError("filter_boundary 'mirror' needs a box. Use 'truncate' on other meshes")
        if design.initial is not None and len(design.initial) != cells.count:
            raise InputError(
                f"initial has {len(design.initial):,} values, but the mesh {cells.count:,} cells"
            )
        if self._mirror is not None:
            start = self.start()
            if cells.mean(np.abs(start - self._mirror(start))) > 0.01:
                warn("initial is not symmetric, and a symmetric gradient does not make it so")
        reflect = domain.box is not None and design.filter_boundary != "truncate"
        self._filter = Filter(domain, cells, filter_radius(design, domain), reflect)
        self._last: tuple[Array, Array] = np.full(1, np.nan), np.zeros(0)

    def start(self) -> Array:
        initial = self.design.initial
        x = self._start if initial is None else initial[self.cells.block]
        return np.where(self.active, x, self._solid)

    def filter(self, x: Array) -> Array:
        """The update's search ends by filtering the next design, so the last result is kept."""
        if not parallel.everywhere(self.cells.comm, np.array_equal(x, self._last[0])):
            self._last = x.copy(), np.where(self.active, self._filter(x), self._solid)
        return self._last[1]

    def material(self, x: Array, iteration: int, horizon: int) -> Material:
        design, filtered = self.design, self.filter(x)
        sharp = design.beta if design.projection != "none" else None
        beta, eta = value_at(sharp or 0.0, iteration, horizon), design.eta
        if design.projection == "volume-preserving":
            eta = self._preserving_threshold(filtered, beta)
        penalty = value_at(design.penalty, iteration, horizon)
        return Material(filtered, Projection(beta, eta), penalty)

    def backward(self, gradient: Array) -> Array:
        """From a gradient with respect to the filtered design, to one with respect to x."""
        gradient = self.active * self._filter.adjoint(self.active * gradient)
        return gradient if self._mirror is None else (gradient + self._mirror(gradient)) / 2

    def excess_volume(self, projection: Projection, x: Array) -> float:
        return self.cells.mean(projection(self.filter(x))) - self.design.volume_fraction

    def volume_gradient(self, material: Material) -> Array:
        return self.backward(self.cells.shares * material.projection.slope(material.filtered))

    def greyness(self, material: Material) -> float:
        return self.cells.mean(4 * material.density * (1 - material.density))

    def greyness_gradient(self, material: Material) -> Array:
        slopes = material.projection.slope(material.filtered) * (4 - 8 * material.density)
        return self.backward(self.cells.shares * slopes)

    def _uniform_value(self) -> float:
        target = self.design.volume_fraction
        solid, free = (self.cells.mean(mask.astype(float)) for mask in (self._solid, self.active))
        if free == 0:
            raise InputError("passive: every cell is passive, so there is nothing to design")
        if solid > target - 1e-12:
            raise InputError(
                f"passive: solid regions fill {solid:.4g} of the domain, which leaves nothing of "
                f"the volume_fraction {target:g}"
            )
        return min(1.0, (target - solid) / free)

    def _preserving_threshold(self, filtered: Array, beta: float) -> float:
        def excess(eta: float) -> float:
            return self.cells.mean(Projection(beta, eta)(filtered)) - self.design.volume_fraction

        if excess(0) <= 0:
            return 0.0
        return 1.0 if excess(1) >= 0 else float(brentq(excess, 0, 1, xtol=1e-14))


def _held_at(density: int, passive: Sequence[Passive], domain: Domain, cells: Cells) -> Mask:
    held = np.zeros(len(domain.centres), dtype=bool)
    for number, region in enumerate(passive, 1):
        if region.density == density:
            inside = domain.cells_in(region.where)
            domain.require(f"passive {number}", region.where, inside, "cell centre")
            held |= inside
    return cells.from_meshes(held)[0] > 0
