"""A hole at a random place."""

import copy
import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from ..common import checks, parallel
from ..common.arrays import Array, Mask
from ..common.errors import InputError, warn
from ..domain.case import Case
from ..domain.domain import Domain
from ..domain.region import Region, Where, as_region
from ..readers.tables import Data, as_data, read_observations
from .axis import Axis
from .base import Scenarios, Uncertainty, check_point_count
from .corners import Corners, Line, Rows, anywhere, corners_of, evenly_spaced, rows_of

MOST_DISTINCT = 10_000  # holes on a box that are all listed; more could not all be solved


@dataclass
class Damage(Uncertainty):
    """A square or cube of side ``size`` loses ``severity`` of density. Its lower corner is random.

    Attributes:
        within: The region that the whole hole stays in.
        step: The largest spacing of the corners. By default a box gets every hole that its cells
            can tell apart, and any other mesh a quarter of the size.
        data: The corners themselves, in place of ``within`` and ``step``.
        shape: ``"square"``, or ``"round"`` for the disc or ball in that square or cube.
        cross_edge: Holes may also lie partly outside the part. Else one next to the edge leaves a
            sliver, which a design learns to lean on.
        align: ``"both"`` spreads the corners from one end of their room to the other. ``"lower"``
            takes whole steps from the lower end, as the paper does. By default the preset's.
    """

    size: float
    within: Where = field(default_factory=Region)
    severity: float = 1.0
    step: float | None = None
    data: Data | None = None
    shape: str = "square"
    cross_edge: bool = False
    align: str | None = None

    def __post_init__(self) -> None:
        self.size = checks.number("size", self.size, above=0)
        self.within = as_region("within", self.within)
        self.severity = checks.number("severity", self.severity, least=0, most=1)
        self.shape = checks.choice("shape", self.shape, ("square", "round"))
        checks.instance("cross_edge", self.cross_edge, bool)
        if self.align is not None:
            self.align = checks.choice("align", self.align, ("both", "lower"))
        if self.step is not None:
            self.step = checks.number("step", self.step, above=0)
        if self.data is not None:
            self.data = as_data("data", self.data)
            if self.step is not None or self.within != Region() or self.cross_edge:
                raise InputError(
                    "data lists the holes, so within and step cannot be given too, nor cross_edge"
                )

    def scenarios(self, domain: Domain) -> Scenarios:
        names = checks.AXES[: domain.dim]
        if self.data is not None:
            listed = Scenarios(names, *read_observations(self.data, names, domain.comm))
            missed = ~self._hit(domain, listed.points, domain.centres)
            if missed.any():
                raise InputError(f"the hole at {listed.points[missed][0].tolist()} holds no cell")
            return listed

        region = as_region("within", self.within)
        allowed = domain.cells_in(region)
        domain.require("within", region, allowed, "cell centre")
        axes, lines = self._grid(domain, region)
        check_point_count(math.prod(len(corners) for corners, _ in lines))

        def fits(corners: Array) -> Mask:
            hits = (self._hit(domain, corners, domain.centres[c]) for c in (allowed, ~allowed))
            return next(hits) & ~next(hits)

        grid, weights = corners_of(lines)
        too_small = domain.box is not None and self.size <= domain.box.spacing.max() / 2
        if (too_small and not self.step) or not self._hit(domain, grid, domain.centres).any():
            raise InputError(f"size {self.size:g} is so small that no hole holds a cell's centre")
        if not (valid := fits(grid)).any():
            raise InputError(f"a hole of size {self.size:g} is larger than its region {region}")
        return Corners(names, grid[valid], weights[valid], axes, fits)

    def apply(self, point: Array, case: Case) -> None:
        domain = case.domain
        inside = domain.cells_between(*self.bounds(point, domain))
        if self.shape == "round":
            offsets = domain.centres[inside] - point - self.size / 2
            inside[inside] = np.linalg.norm(offsets, axis=1) < self.size / 2 - domain.tolerance
        case.weaken(self.severity * inside)

    def aligned(self, align: str) -> Self:
        own = copy.copy(self)
        own.align = self.align or align
        return own

    def apply_nominal(self, scenarios: Scenarios, case: Case) -> None:
        """The nominal part is undamaged."""

    def mirror(self, points: Array, axis: int, domain: Domain) -> Array:
        images = points.copy()
        images[:, axis] = domain.lower[axis] + domain.upper[axis] - self.size - points[:, axis]
        return images

    def bounds(self, corners: Array, domain: Domain) -> tuple[Array, Array]:
        """A hole holds the centres with lower <= centre < upper, whatever the rounding."""
        return corners - domain.tolerance, corners + self.size - domain.tolerance

    def as_holes(self, points: Array, domain: Domain) -> tuple[Array, Array, float] | None:
        return (*self.bounds(points, domain), self.severity) if self.shape == "square" else None

    def outlines(self, points: Array) -> Array:
        corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
        if self.shape == "round":
            angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
            corners = (1 + np.column_stack([np.cos(angles), np.sin(angles)])) / 2
        return points[:, None, :2] + self.size * corners

    def check_scenarios(self, scenarios: Scenarios, domain: Domain, loaded: Mask) -> None:
        self.warn_of_cuts(scenarios.points, domain, loaded)

    def warn_of_cuts(self, corners: Array, domain: Domain, loaded: Mask) -> None:
        """A hole that removes all material at a load makes the mean enormous."""
        if self.severity < 1:
            return
        # A hole that holds the middle of a node's cells takes at least most of them.
        sums = [domain.nodal_sum(v) for v in (*domain.centres.T, np.ones(len(domain.centres)))]
        middles = (np.column_stack(sums[:-1]) / sums[-1][:, None])[: len(loaded)][loaded]
        cuts = self._hit(domain, corners, middles).any()
        low, high = self.bounds(corners, domain)
        spans = (low <= domain.lower) & (high >= domain.upper - 2 * domain.tolerance)
        severs = np.any(spans.sum(axis=1) >= domain.dim - 1)
        if cuts or severs:
            warn(
                "some holes can cut off a load, and will dominate the result whatever the design. "
                "Keep them away with `within`, make them smaller, or lower their severity"
            )

    def _grid(self, domain: Domain, region: Region) -> tuple[list[Axis], list[Line]]:
        """Along each axis: all positions of the corner, and those that become scenarios."""
        tolerance, box = domain.tolerance, None if self.step else domain.box
        steps = np.full(domain.dim, self.step or self.size / 4) if box is None else box.spacing
        rooms = self._rooms(domain, region, steps)
        check_point_count(math.prod((np.ptp(rooms, axis=1) / steps).tolist()))
        even = [evenly_spaced(*both, tolerance) for both in zip(rooms, steps, strict=True)]
        centres = [rows_of(domain, axis, self.size) for axis in range(domain.dim)]
        known = [rows for rows in centres if rows is not None]
        if self.shape == "square" and len(known) == domain.dim:
            on_lattice, each = domain.lattice is not None, zip(rooms, known, strict=True)
            rows = [Rows(room, self.size, own, tolerance, on_lattice) for room, own in each]
            complete = box is not None and math.prod(len(r.corners) for r in rows) <= MOST_DISTINCT
            made = [r.all() if complete else r.through(e) for r, e in zip(rows, even, strict=True)]
        else:
            made = [anywhere(corners, domain.cell_size) for corners in even]
        axes, lines = [axis for axis, _ in made], [line for _, line in made]
        if self.align == "lower":
            if box is not None:
                rooms[:, 0] = np.ceil((rooms[:, 0] - tolerance) / steps) * steps
            counts = np.maximum(1, (rooms[:, 1] - rooms[:, 0] + tolerance) // steps + 1)
            lines = [
                Line(first + np.arange(count) * step, np.ones(int(count)))
                for first, count, step in zip(rooms[:, 0], counts, steps, strict=True)
            ]
        return axes, lines

    def _rooms(self, domain: Domain, region: Region, steps: Array) -> Array:
        """A row for each axis, with the first corner and the last."""
        lower, upper = region.bounds(domain.dim)
        lower, upper = np.maximum(lower, domain.lower), np.minimum(upper, domain.upper)
        if self.cross_edge:
            overhang = np.floor((self.size - domain.tolerance) / steps) * steps
            lower = lower - overhang * (lower <= domain.lower + domain.tolerance)
            upper = upper + overhang * (upper >= domain.upper - domain.tolerance)
        if np.any(upper - lower < self.size - domain.tolerance):
            room = " × ".join(f"{length:g}" for length in upper - lower)
            raise InputError(f"a hole of size {self.size:g} is larger than its region ({room})")
        return np.column_stack([lower, np.maximum(lower, upper - self.size)])

    def _hit(self, domain: Domain, corners: Array, centres: Array) -> Mask:
        """Which holes hold one of these centres, on any rank."""
        middles, norm, reach = np.mean(self.bounds(corners, domain), axis=0), np.inf, self.size / 2
        if self.shape == "round":
            middles, norm, reach = corners + reach, 2, reach - domain.tolerance
        gaps = KDTree(centres).query(middles, p=norm, distance_upper_bound=self.size)[0]
        return parallel.reduce(domain.comm, gaps < reach) > 0
