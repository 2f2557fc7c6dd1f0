"""All uncertainties of a problem together."""

import copy
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import cached_property, reduce
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from ..common import parallel
from ..common.arrays import RAREST, Array, Indices, Mask, extents
from ..common.errors import InputError, naming, warn
from ..common.sequences import halton
from ..domain.case import STIFFNESS, Case
from ..domain.domain import Domain
from ..domain.forces import Force
from ..domain.selection import Selection, select_nodes
from .axis import Axis
from .base import Scenarios, Uncertainty
from .factor import Factor

MOST_QUADRATURE_POINTS = 20_000
MOST_LISTED = 200_000
FEW = 17


class ScenarioSpace:
    """The product of independent uncertainties. A sample is a row with the columns of them all.

    Attributes:
        count: The number of scenarios, which have ``matrices`` different matrices. With a field,
            both are infinite.
    """

    def __init__(
        self, factors: Sequence[Factor], domain: Domain, mirror_axes: Sequence[int] = ()
    ) -> None:
        self._domain, self.mirror_axes = domain, mirror_axes
        self.factors: list[Factor] = []
        self.names: list[str] = []
        self._variants: dict[tuple[bool, bool], list[Scenarios]] = {}
        for factor in factors:
            first, own = len(self.names), factor.scenarios.names
            self.factors.append(replace(factor, columns=slice(first, first + len(own))))
            repeated = set(own) & set(self.names)
            self.names += [name + str(factor.number) * bool(repeated) for name in own]
        self.count = math.prod(factor.count for factor in factors)
        self.matrices = math.prod(f.count for f in factors if f.uncertainty.changes_matrix)

    @classmethod
    def of(
        cls, uncertainties: Sequence[Uncertainty], domain: Domain, mirror_axes: Sequence[int] = ()
    ) -> Self:
        factors = []
        for number, uncertainty in enumerate(uncertainties, 1):
            with naming(f"uncertainty {number}"):
                factors.append(Factor(number, uncertainty, uncertainty.scenarios(domain)))
        space = cls(factors, domain, mirror_axes)
        space.images(space.few()[:1])  # so that an uncertainty without one is refused now
        return space

    def on(self, domain: Domain) -> "ScenarioSpace":
        """The same scenarios, to be applied to another mesh."""
        return ScenarioSpace(self.factors, domain)

    def __str__(self) -> str:
        if self.count == math.inf:
            return "countless scenarios"
        count = f"{self.count:,}" if self.count < 1e12 else f"{Decimal(self.count):.1e}"
        return f"{count} scenarios"

    @property
    def points(self) -> Array:
        """The quadrature points: every scenario, or an even selection if they are too many."""
        return self._quadrature[0]

    @property
    def probabilities(self) -> Array:
        return self._quadrature[1]

    @property
    def attention(self) -> Array:
        return self._quadrature[2]

    @property
    def listable(self) -> bool:
        """Whether all scenarios may be gone through. A long table has been listed already."""
        longest = max((len(factor.scenarios) for factor in self.factors), default=0)
        return self.count <= max(MOST_LISTED, longest)

    @cached_property
    def _quadrature(self) -> tuple[Array, Array, Array]:
        if self.count <= MOST_QUADRATURE_POINTS:
            return *self.enumerate(), _product(f.scenarios.attention for f in self.factors)
        points = self.at(halton(len(self.names), 0, MOST_QUADRATURE_POINTS, seed=0))
        return points, np.full(len(points), 1 / len(points)), np.ones(len(points))

    def including(self, peaks: Array) -> Self:
        """With further quadrature points, which count for the worst case alone."""
        wider, ones = copy.copy(self), np.ones(len(peaks))
        wider._quadrature = (
            np.vstack([self.points, peaks]),
            np.append(self.probabilities, RAREST * ones),
            np.append(self.attention, ones),
        )
        return wider

    def few(self) -> Array:
        """Some points from the first to the last, for checks."""
        if self.count > MOST_QUADRATURE_POINTS:
            return self.draw(FEW, 0)
        return self.points[np.unique(np.linspace(0, len(self.points) - 1, FEW).astype(int))]

    def draw(self, count: int, seed: int | list[int]) -> Array:
        """Independent samples from the distribution."""
        return self.at(np.random.default_rng(seed).random((count, len(self.names))))

    @cached_property
    def axes(self) -> dict[int, Axis]:
        """For the columns of a sample whose points only stand for the values between them."""
        return {
            factor.columns.start + offset: axis
            for factor in self.factors
            for offset, axis in enumerate(factor.scenarios.axes())
        }

    def factor_of(self, column: int) -> Factor:
        return next(factor for factor in self.factors if column < factor.columns.stop)

    def nearest_possible(self, samples: Array) -> Array:
        parts = [f.scenarios.nearest_possible(samples[:, f.columns]) for f in self.factors]
        return np.hstack(parts)

    def draw_between(self, count: int, seed: int | list[int]) -> Array:
        """Like `draw`, but from the whole `axes`."""
        uniform = np.random.default_rng(seed).random((count, len(self.names)))
        listed = self.at(uniform)
        samples = listed.copy()
        for column, axis in self.axes.items():
            samples[:, column] = axis.draw(uniform[:, column])
        possible = (self.nearest_possible(samples) == samples).all(axis=1, keepdims=True)
        return np.where(possible, samples, listed)

    def check(self, loaded: Mask) -> None:
        for factor in self.factors:
            with naming(factor):
                factor.uncertainty.check_scenarios(factor.scenarios, self._domain, loaded)

    def selections(self) -> dict[str, Selection]:
        """Where the uncertainties' own loads may act."""
        return {
            str(factor) + f".{index + 1}" * (index > 0): select_nodes(where, self._domain)
            for factor in self.factors
            for index, (_, where) in enumerate(factor.uncertainty.own_loads())
        }

    def enumerate(self) -> tuple[Array, Array]:
        """Every scenario and its probability. The last uncertainty varies fastest."""
        points = np.zeros((1, 0))
        for scenarios in (factor.scenarios for factor in self.factors):
            before = np.repeat(points, len(scenarios), axis=0)
            points = np.hstack([before, np.tile(scenarios.points, (len(points), 1))])
        return points, _product(factor.scenarios.probabilities for factor in self.factors)

    def at(self, uniform: Array, evenly: bool = False, folded: bool = False) -> Array:
        """The samples that rows of numbers in [0, 1) stand for.

        Args:
            evenly: As if all scenarios were equally likely, but for thin tails.
            folded: From the part of the scenarios that the mirrors leave.
        """
        key = (evenly, folded and bool(self.mirror_axes))
        if key not in self._variants:
            self._variants[key] = list(self._variant(*key))
        samples = np.empty_like(uniform)
        for factor, scenarios in zip(self.factors, self._variants[key], strict=True):
            samples[:, factor.columns] = scenarios.at(uniform[:, factor.columns])
        return samples

    def _variant(self, evenly: bool, folded: bool) -> Iterator[Scenarios]:
        unfolded = list(self.mirror_axes) if folded else []
        for factor in self.factors:
            if factor.scenarios.endless or not (evenly or unfolded):
                yield factor.scenarios
                continue
            points = factor.scenarios.points
            for axis in tuple(unfolded):
                images = factor.mirror(points, axis, self._domain)
                noise = 1e-9 * np.abs(points).max()
                moves = (images - points).sum(axis=1, keepdims=True)
                points = np.where(moves < -noise, _snapped(images, points, noise), points)
                if np.any(np.abs(moves) > noise):  # one factor halves the product
                    unfolded.remove(axis)
            weights = factor.scenarios.attention if evenly else factor.scenarios.probabilities
            yield Scenarios(factor.scenarios.names, points, weights)

    def apply(self, sample: Array, case: Case) -> None:
        for factor in self.factors:
            factor.apply(sample[factor.columns], case)

    def apply_nominal(self, case: Case) -> None:
        for factor in self.factors:
            factor.uncertainty.apply_nominal(factor.scenarios, case)

    def mirror(self, samples: Array, axis: int) -> Array:
        parts = [f.mirror(samples[:, f.columns], axis, self._domain) for f in self.factors]
        return np.hstack(parts) if parts else samples

    def images(self, samples: Array) -> list[Array]:
        """The samples themselves, and as seen in every combination of the mirrors."""
        images = [samples]
        for axis in self.mirror_axes:
            images += [self.mirror(image, axis) for image in images]
        return images

    def originals(self, points: Array) -> Indices:
        """For each point, the first among itself and its mirror images."""
        scale = extents(points)
        gaps, images = KDTree(points / scale).query(np.array(self.images(points)) / scale)
        own = np.arange(len(points))
        return np.asarray(np.where(gaps < 1e-9, np.minimum(own, images), own).min(axis=0))

    def is_symmetric(self, factor: Factor, axis: int) -> bool:
        """Whether this mirror leaves its distribution as it is."""
        points, probabilities = factor.scenarios.points, factor.scenarios.probabilities
        gaps, images = KDTree(points).query(factor.mirror(points, axis, self._domain))
        same = gaps.max() <= 1e-9 * np.abs(points).max()
        return bool(same) and np.allclose(probabilities[images], probabilities, 1e-6, 0)

    def spans(self, samples: Array | None = None) -> Array:
        """For each uncertainty, the largest distance from a sample (or scenario) to a scenario."""
        spans = []
        for factor in self.factors:
            points = factor.scenarios.bulk[:: 1 + len(factor.scenarios) // MOST_QUADRATURE_POINTS]
            ends = points[np.concatenate([points.argmin(axis=0), points.argmax(axis=0), [-1]])]
            rows = ends if samples is None else np.unique(samples[:, factor.columns], axis=0)
            chunks = np.array_split(rows, 1 + len(rows) // 64)
            spans.append(max(factor.distance(c, points).max() for c in chunks) or 1.0)
        return np.array(spans)

    def distances(self, weights: Array, samples: Array, others: Array) -> Array:
        """The weighted distance of each sample, or of its nearest image, to each other one."""

        def direct(rows: Array) -> Array:
            total = np.zeros((len(rows), len(others)))
            for f, weight in zip(self.factors, weights, strict=True):
                total += weight * f.distance(rows[:, f.columns], others[:, f.columns])
            return total

        return reduce(np.minimum, map(direct, self.images(samples)))

    def warn_of_idle_ones(self, forces: Sequence[Force]) -> None:
        """Such as one that sets a variable of its script, which no form reads again."""

        def is_idle(factor: Factor, point: Array) -> bool:
            factor.apply(point, case := Case(self._domain, list(forces)))
            same = case.has_loads(forces) and case.has_material_of(Case(self._domain, []))
            return parallel.everywhere(self._domain.comm, same and not case.parameters)

        for factor in self.factors:
            points = factor.scenarios.points
            few = 1 < len(points) <= MOST_QUADRATURE_POINTS
            if few and all(is_idle(factor, point) for point in points):
                warn(f"{factor} changes nothing: none of its scenarios acts on the case")

    def check_cases(self, forces: Sequence[Force]) -> None:
        """The forms are built for the nominal case, and hold one value of each parameter."""
        taken: set[str] = set()
        for factor in self.factors:
            nominal, other = (Case(self._domain, list(forces)) for _ in range(2))
            with naming(factor):
                factor.uncertainty.apply_nominal(factor.scenarios, nominal)
                factor.apply(factor.scenarios.points[-1], other)
                for name in nominal.parameters.keys() ^ other.parameters.keys():
                    raise InputError(f"{name!r} must be set in every scenario, the nominal one too")
                for name in taken & nominal.parameters.keys():
                    raise InputError(f"an earlier uncertainty sets the parameter {name!r} too")
            taken |= nominal.parameters.keys() - {STIFFNESS}  # such factors multiply


def _product(weights: Iterable[Array]) -> Array:
    product: Array = np.ones(1)
    for factor in weights:
        product = np.outer(product, factor).ravel()
    return product


def _snapped(images: Array, points: Array, noise: float) -> Array:
    """An image that is a scenario, but for rounding, becomes that scenario."""
    gaps, nearest = KDTree(points).query(images)
    return np.where((gaps <= noise)[:, None], points[nearest], images)
