"""The chain from design variables to density, with its adjoint."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.spatial import KDTree

from ..common import parallel
from ..common.arrays import Array, Mask, as_text
from ..common.errors import InputError, warn
from ..domain.case import Case
from ..domain.cells import Cells
from ..domain.domain import Domain
from .filter import Filter
from .projection import Cut, Projection
from .rules.base import Adjoint
from .rules.chain import Rules
from .schedule import END, value_at
from .settings import Design, Passive
from .symmetry import Mirror, Symmetry

DEFAULT_RADIUS = 3.2  # cells
LEAST_RADIUS = 2.0  # cells, where a min_thickness bounds the members in its place
PER_BALL = 0.75  # the radius against a min_thickness or a min_gap. With less, members end grey.
RELIEF = {2: 2.0, 3: 1.0}  # cells that stay void around an inner corner; walls in 3D have few
# Passive solids ask for supports this far above the threshold, and at this price against the volume
SUPPORT_MARGIN, SUPPORT_PRICE = 0.15, 100.0


@dataclass(frozen=True)
class PhysicalDensity:
    """ρ = projection(filtered): a design as the physics needs it.

    The two are kept apart, since a scenario may still move the projection's threshold.

    Attributes:
        penalty: The SIMP exponent.
        sharpness: The exponent of the P-norms that smooth a maximum.
        blueprint: What the manufacturing rules have made into ``filtered``, with this
            ``strictness``. ``to_blueprint`` is their adjoint.
        progress: The iteration and the horizon, for the forms' own schedules.
    """

    filtered: Array
    projection: Projection
    penalty: float
    sharpness: float = 4.0
    blueprint: Array | None = None
    strictness: float = 1.0
    progress: tuple[int, int] = END
    to_blueprint: Adjoint = np.asarray

    @cached_property
    def density(self) -> Array:
        return self.projection(self.filtered)

    def in_scenario(self, case: Case) -> tuple[Array, Array]:
        """max(0, H(v; η + shift) - loss) for the filtered v, and its derivative by v."""
        if np.any(case.threshold_shift) and not self.projection.beta:
            raise InputError("etching moves the projection's threshold, and this design has none")
        projection = self.projection.shifted(case.threshold_shift)
        density = projection(self.filtered) - case.loss
        # Where a loss has taken everything, more material changes nothing.
        responsive = (density > 0) | (case.loss == 0)
        return np.maximum(0, density), projection.derivative(self.filtered) * responsive

    def cut(self) -> "PhysicalDensity":
        return replace(self, projection=Cut(self.projection.beta, self.projection.eta))


@dataclass
class Breaches:
    """How many ``cells`` break a manufacturing rule, and the ``place`` of the first."""

    cells: int
    solid_cells: int
    place: str


def filter_radius(design: Design, domain: Domain) -> float:
    ball = max(design.min_thickness or 0, design.min_gap or 0)
    cells = LEAST_RADIUS if design.min_thickness else DEFAULT_RADIUS
    return design.filter_radius or max(cells * domain.cell_size, PER_BALL * ball)


def relative_greyness(greyness: float, volume: float) -> float:
    """So that a light design does not look crisp for being mostly void."""
    share = min(volume, 0.5)
    return greyness / (4 * share * (1 - share) or 1)


class Parametrization:
    """x → filter → rules → projection, on this rank's block of cells, and the way back.

    `forward` gives the `PhysicalDensity`, and `backward` turns a gradient by the filtered design
    into one by x.

    Args:
        corners: Points that the design keeps away from, so that a part can have a radius there.
        mirror_sides: The sides of the bounding box that are planes of symmetry.

    Attributes:
        solid: The cells that stay so: passive ones, and those that the rules need for them.
            ``void`` is the opposite, and the rest are ``active``.
    """

    def __init__(
        self,
        design: Design,
        passive: Sequence[Passive],
        symmetry: Symmetry | None,
        domain: Domain,
        cells: Cells,
        frozen: bool = False,
        corners: Array | None = None,
        mirror_sides: Sequence[str] = (),
    ) -> None:
        self.design, self.cells, self._frozen = design, cells, frozen
        self.solid, self.void = (_held_at(density, passive, domain, cells) for density in (1, 0))
        if overlap := self._count(self.solid & self.void):
            raise InputError(f"passive: solid and void regions overlap in {overlap:,} cells")
        self._rules = Rules(design, domain, cells, mirror_sides)
        if self._rules:
            self._settle()

        mirrors = [Mirror(a, domain, cells) for a in symmetry.axes(domain.dim)] if symmetry else []
        pattern = 1.0 * self.solid - self.void
        if any(self._count(mirror(pattern) != pattern) for mirror in mirrors):
            raise InputError("symmetry: the passive regions are not symmetric")
        for mirror in mirrors if domain.weights is not None else ():
            if self._count(~np.isclose(mirror(cells.volumes), cells.volumes, 1e-6, 0)):
                raise InputError("symmetry: the volume_weight is not symmetric")
        self._mirrors = mirrors if symmetry and symmetry.gradient else []
        if corners is not None:
            gaps = KDTree(corners).query(cells.centres)[0]
            self._relieve(gaps < RELIEF[domain.dim] * domain.cell_size)
        self.active = ~(self.solid | self.void)
        self._start = self._uniform_value()

        if design.filter_boundary == "mirror" and domain.box is None:
            raise InputError("filter_boundary 'mirror' needs a box. Use 'truncate' on other meshes")
        if design.initial is not None and len(design.initial) != cells.count:
            raise InputError(
                f"initial has {len(design.initial):,} values, but the mesh {cells.count:,} cells"
            )
        if any(cells.mean(np.abs(self.start() - m(self.start()))) > 0.01 for m in self._mirrors):
            warn("initial is not symmetric, and a symmetric gradient does not make it so")
        reflect = domain.box is not None and design.filter_boundary != "truncate"
        self._filter = Filter(domain, cells, filter_radius(design, domain), reflect)
        self._last = np.full(1, np.nan), np.zeros(0)

    @property
    def invites_grey(self) -> bool:
        return self._rules.gradual

    def start(self) -> Array:
        initial = self.design.initial
        return self._held(self._start if initial is None else initial[self.cells.block])

    def admissible(self, x: Array) -> Array:
        """The nearest design that keeps the passive cells and the symmetry."""
        return self._symmetric(self._held(x))

    def filter(self, x: Array, strictness: float = 1.0) -> Array:
        return self._rules(self._blueprint(x), strictness)[0]

    def forward(self, x: Array, iteration: int, horizon: int) -> PhysicalDensity:
        """With the schedules at an iteration of a run that is planned for ``horizon`` of them."""
        strictness = self._rules.strictness(1.0 if self._frozen else iteration / horizon)
        design, blueprint = self.design, self._blueprint(x)
        filtered, adjoint = self._rules(blueprint, strictness)
        sharp = design.beta if design.projection != "none" else None
        beta, eta = value_at(sharp or 0.0, iteration, horizon), design.eta
        if design.projection == "volume-preserving":
            eta = self._preserving_threshold(filtered, beta)
        return PhysicalDensity(
            filtered,
            Projection(beta, eta),
            value_at(design.penalty, iteration, horizon),
            blueprint=blueprint,
            strictness=strictness,
            progress=(iteration, horizon),
            to_blueprint=adjoint,
        )

    def backward(self, physical: PhysicalDensity, gradient: Array) -> Array:
        """From a gradient with respect to the filtered design, to one with respect to x."""
        return self._unfilter(physical.to_blueprint(self.active * gradient))

    def excess_volume(self, physical: PhysicalDensity, x: Array) -> float:
        """That of another design, treated as this material is."""
        density = physical.projection(self.filter(x, physical.strictness))
        return self.cells.mean(density) - self.design.volume_fraction

    def volume_gradient(self, physical: PhysicalDensity) -> Array:
        d_filtered = physical.projection.derivative(physical.filtered)
        return self.backward(physical, self.cells.shares * d_filtered)

    def greyness(self, physical: PhysicalDensity) -> float:
        return self.cells.mean(4 * physical.density * (1 - physical.density))

    def greyness_gradient(self, physical: PhysicalDensity) -> Array:
        d_filtered = physical.projection.derivative(physical.filtered) * (4 - 8 * physical.density)
        return self.backward(physical, self.cells.shares * d_filtered)

    def shortfall(self, physical: PhysicalDensity) -> tuple[float, Array] | None:
        """What it costs, as a volume, that passive solids lack support. Also the gradient."""
        if physical.blueprint is None:
            return None
        level = min(1.0, float(physical.projection.eta) + SUPPORT_MARGIN)
        if not (lacking := self._rules.shortfall(physical.blueprint, physical.strictness, level)):
            return None
        price = SUPPORT_PRICE * physical.strictness**2 / self.cells.count
        return price * lacking[0], price * self._unfilter(lacking[1])

    def breaches(self, solid: Mask) -> Breaches | None:
        """Among these cells. None without a rule."""
        return self._counted(self._rules.breaches(solid), solid) if self._rules else None

    def _counted(self, broken: Mask, solid: Mask) -> Breaches:
        centres = parallel.concatenate(self.cells.comm, self.cells.centres[broken])
        return Breaches(len(centres), self._count(solid), as_text(centres[:1]))

    def _blueprint(self, x: Array) -> Array:
        """The update's search ends at the next design, so the last is kept."""
        if not parallel.everywhere(self.cells.comm, np.array_equal(x, self._last[0])):
            self._last = x.copy(), self._held(self._filter(x))
        return self._last[1]

    def _unfilter(self, gradient: Array) -> Array:
        return self._symmetric(self.active * self._filter.adjoint(self.active * gradient))

    def _symmetric(self, values: Array) -> Array:
        for mirror in self._mirrors:
            values = (values + mirror(values)) / 2
        return values

    def _held(self, values: Array | float) -> Array:
        return np.where(self.active, values, self.solid)

    def _count(self, mask: Mask) -> int:
        return round(parallel.total(self.cells.comm, mask.sum()))

    def _settle(self) -> None:
        self.solid, self.void = self._rules.settle(self.solid, self.void)
        if clash := self._count(self.solid & self.void):
            raise InputError(
                "passive: solids and voids lie in one line along the direction of extrude or draw, "
                f"and clash in {clash:,} cells. Take another direction, or cut the void out of the "
                "CAD file, to be machined later"
            )
        breaches = self._counted(self._rules.inevitable_breaches(self.void), self.solid)
        if breaches.cells:
            warn(
                f"the part's own shape, or a passive region, breaks a manufacturing rule in "
                f"{breaches.cells:,} cells, such as at {breaches.place}. What stays of them needs "
                "a support, a core or machining"
            )

    def _relieve(self, cells: Mask) -> None:
        self.void |= (self._symmetric(cells.astype(float)) > 0) & ~self.solid
        self.solid, self.void = self._rules.settle(self.solid, self.void)

    def _uniform_value(self) -> float:
        target = self.design.volume_fraction
        solid, free = (self.cells.mean(mask.astype(float)) for mask in (self.solid, self.active))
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
