"""What an uncertainty must provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from ..common.arrays import Array, Indices, Mask, distinct_rows
from ..common.errors import InputError
from ..common.overrides import withdraw
from ..domain.case import Case
from ..domain.domain import Domain
from ..domain.region import Where
from .axis import RESOLUTION, Axis

MOST_POINTS = 2_000_000
BULK = 0.03  # a normal density falls to this share of its peak at the outermost 0.5 %


class Scenarios:
    """The ``points`` of one uncertainty, with a column for each of the ``names``.

    Their ``probabilities`` are normalized, and equal by default. Repeated points are merged,
    impossible ones are left out, and the rest is sorted.

    Attributes:
        thin_tails: Whether the points reach so far that the outermost hardly matter.
        continuous: Whether they stand for all the values of one number between them.
        endless: Whether they are only a few of countless ones, of which no two are alike.
        summary: What to tell the user, if the range of the points says nothing.
    """

    thin_tails = False
    continuous = False
    endless = False
    summary = ""

    def __init__(
        self, names: Sequence[str], points: ArrayLike, probabilities: ArrayLike | None = None
    ) -> None:
        self.names = (names,) if isinstance(names, str) else tuple(names)
        rows = np.asarray(points, dtype=float)
        rows = rows[:, None] if rows.ndim == 1 else rows
        weights = np.ones(len(rows)) if probabilities is None else np.asarray(probabilities, float)
        if rows.shape[1:] != (len(self.names),) or weights.shape != rows.shape[:1]:
            raise InputError("scenarios need a column per name, and a probability per point")
        if not (np.isfinite(rows).all() and np.isfinite(weights).all()):
            raise InputError("scenarios and their probabilities must be finite")
        if np.any(weights < 0):
            raise InputError(f"probabilities cannot be negative, and one is {weights.min():g}")
        if not weights.any():
            raise InputError("there is no scenario with a probability above zero")
        self.points, merged = distinct_rows(rows[weights > 0])
        self.probabilities = np.bincount(merged, weights[weights > 0]) / weights.sum()
        check_point_count(len(self.points))

    def __len__(self) -> int:
        return len(self.points)

    @property
    def attention(self) -> Array:
        """How much a sampler should care for each point, up to 1. Rare ones count fully."""
        weights = self.probabilities if self.thin_tails else np.ones(len(self))
        return weights / weights.max()

    @property
    def bulk(self) -> Array:
        """The points that set the scale of distances."""
        inner = self.points[self.attention >= BULK]
        return inner if len(inner) > 1 else self.points

    def at(self, uniform: Array) -> Array:
        """The points that rows of numbers in [0, 1) stand for, by the inverse distribution.

        Each coordinate is drawn given those before it, so evenly spread rows stay evenly spread.
        """
        edges, blocks = self._ladder
        first, end = np.zeros(len(uniform), dtype=int), np.full(len(uniform), len(self))
        for starts, u in zip(blocks, uniform.T, strict=True):
            hit = np.searchsorted(edges, edges[first] + u * (edges[end] - edges[first]), "right")
            block = np.searchsorted(starts, np.clip(hit - 1, first, end - 1), "right")
            first, end = starts[block - 1], starts[block]
        return self.points[first]

    def axes(self) -> list[Axis]:
        """One per coordinate, if the points only stand for a continuum. Limits hold on all of it.

        For a ``continuous`` number, each point's probability is spread halfway to its neighbours.
        """
        if not self.continuous or len(self) == 1 or len(self.names) > 1:
            return []
        points = self.points[:, 0]
        edges = np.concatenate([points[:1], (points[1:] + points[:-1]) / 2, points[-1:]])
        values = np.linspace(points[0], points[-1], RESOLUTION)
        density = self.probabilities / np.diff(edges)
        return [Axis.through(points, values, density[np.searchsorted(edges[1:-1], values)])]

    def nearest_possible(self, points: Array) -> Array:
        """Of points on the `axes`. Most uncertainties allow every combination of their values."""
        return points

    @cached_property
    def _ladder(self) -> tuple[Array, list[Indices]]:
        """The cumulative probabilities, and the rows where the first 1, 2, ... columns change."""
        changed = np.diff(self.points, axis=0, prepend=np.nan) != 0
        news = np.logical_or.accumulate(changed, axis=1).T
        edges = np.append(0, np.cumsum(self.probabilities))
        return edges, [np.append(np.flatnonzero(new), len(self)) for new in news]


class Discretized(Scenarios):
    """Points that stand for a continuum, whose ``axes`` are made when they are first needed."""

    def __init__(
        self,
        names: Sequence[str],
        points: ArrayLike,
        probabilities: ArrayLike | None,
        axes: Callable[[], list[Axis]],
    ) -> None:
        super().__init__(names, points, probabilities)
        self._axes, self.continuous = axes, len(self.names) == 1
        self._as_made = self.points.copy(), self.probabilities.copy()

    def axes(self) -> list[Axis]:
        """They no longer fit once a subclass has moved or reweighted the points."""
        same = all(map(np.array_equal, self._as_made, (self.points, self.probabilities)))
        return self._axes() if same and len(self) > 1 else super().axes()


def check_point_count(count: float) -> None:
    if count > MOST_POINTS:
        raise InputError(
            f"it has {count:,.0f} scenarios, above the limit of {MOST_POINTS:,}. Space them wider"
        )


class Uncertainty(ABC):
    """One random parameter ξ, independent of all others: its scenarios, and what each does.

    >>> class Rust(fx.Uncertainty):
    ...     def scenarios(self, domain):
    ...         return fx.Scenarios(["loss"], points=[0, 0.5], probabilities=[9, 1])
    ...     def apply(self, point, case):
    ...         case.weaken(point[0])
    >>> cantilever.uncertainties = [Rust()]
    >>> intact, rusty = fx.evaluate(np.ones(192), cantilever).responses
    >>> round(rusty / intact)  # 1 / 0.5³
    8

    Attributes:
        changes_matrix: False promises that all scenarios can share one factorization. It only
            guides the planning: the solver checks for itself. If `apply` then only changes
            loads, they are superposed.
        linear_in_point: The loads that it sets or scales are linear in the point's numbers, plus
            a constant. Then a few calls of `apply` serve a million scenarios.
    """

    changes_matrix: ClassVar[bool] = True
    linear_in_point: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        withdraw(cls, Uncertainty, ["apply"], ["linear_in_point", "as_holes"])

    @abstractmethod
    def scenarios(self, domain: Domain) -> Scenarios:
        """The quadrature points. They must be the same on every rank."""

    @abstractmethod
    def apply(self, point: Array, case: Case) -> None:
        """Change the case to this scenario."""

    def apply_nominal(self, scenarios: Scenarios, case: Case) -> None:
        """Change the case to the one that a deterministic design assumes: nearest to the mean."""
        mean = scenarios.probabilities @ scenarios.points
        gaps = np.ravel(self.distance(mean[None], scenarios.points.copy()))
        nearest = np.argmax(gaps <= gaps.min() + 1e-9 * gaps.max())
        self.apply(scenarios.points[nearest].copy(), case)

    def distance(self, samples: Array, points: Array) -> Array:
        """How unlike each sample (a row of the result) is to each point. It must be a metric."""
        return np.asarray(cdist(samples, points))

    def mirror(self, points: Array, axis: int, domain: Domain) -> Array:
        """The scenarios as seen in the mirror that reverses a coordinate."""
        raise InputError(
            f"symmetry: {type(self).__name__} has no method mirror. Add it, or set distance = false"
        )

    def check_problem(self, problem: Any) -> None:  # noqa: B027
        """Raise an `InputError` or warn, when the `Problem` is stated."""

    def check_scenarios(self, scenarios: Scenarios, domain: Domain, loaded: Mask) -> None:  # noqa: B027
        """The same, on the mesh. ``loaded`` marks the owned nodes that get a force."""

    def aligned(self, align: str) -> Self:
        """With the preset's way to lay a grid of holes out, if it has such a grid."""
        return self

    def own_loads(self) -> list[tuple[str | None, Where]]:
        """The name and the region of each load that it adds to the problem's."""
        return []

    @property
    def spreads_loads(self) -> bool:
        """Whether its `own_loads` act on a patch, under which a stress is finite."""
        return False

    def as_holes(self, points: Array, domain: Domain) -> tuple[Array, Array, float] | None:
        """`apply` again, if it only weakens a box: the corners, a row per point, and the loss.

        A box holds the centres with lower <= centre < upper. An evaluation can then sweep.
        """
        return None

    def outlines(self, points: Array) -> Array | None:
        """For the report's map: each scenario's polygon, as scenarios × corners × (x, y)."""
        return None
