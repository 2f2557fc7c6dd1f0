"""All uncertainties of a problem together."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..common.arrays import Array, Indices, Mask
from ..common.errors import InputError, naming
from ..common.sequences import halton
from ..domain.case import Case
from ..domain.domain import Domain
from ..domain.selection import Selection, select_nodes
from .base import Scenarios, Uncertainty
from .factor import Factor

MOST_QUADRATURE_POINTS = 20_000
FEW = 17


class ScenarioSpace:
    """The product of independent uncertainties. A sample is a row with the columns of them all.

    Attributes:
        count: The number of scenarios, which have ``matrices`` different matrices.
        points: The quadrature points: every scenario, or an even selection if they are too many.
    """

    def __init__(
        self, uncertainties: Sequence[Uncertainty], domain: Domain, mirror_axis: int | None = None
    ) -> None:
        self._domain, self.mirror_axis = domain, mirror_axis
        self.factors: list[Factor] = []
        self.names: list[str] = []
        self._variants: dict[tuple[bool, bool], list[Scenarios]] = {}
        for number, uncertainty in enumerate(uncertainties, 1):
            with naming(f"uncertainty {number}"):
                scenarios = uncertainty.scenarios(domain)
            columns = slice(len(self.names), len(self.names) + len(scenarios.names))
            self.factors.append(Factor(uncertainty, scenarios, columns))
            repeated = set(scenarios.names) & set(self.names)
            self.names += [name + str(number) * bool(repeated) for name in scenarios.names]
        self.count = math.prod(len(factor.scenarios) for factor in self.factors)
        costly = [factor for factor in self.factors if factor.uncertainty.changes_matrix]
        self.matrices = math.prod(len(factor.scenarios) for factor in costly)

        if self.count <= MOST_QUADRATURE_POINTS:
            self.points, self.probabilities = self.enumerate()
            self.attention = _product(factor.scenarios.attention for factor in self.factors)
        else:
            self.points = self.at(halton(len(self.names), 0, MOST_QUADRATURE_POINTS, seed=0))
            self.probabilities = np.full(len(self.points), 1 / len(self.points))
            self.attention = np.ones(len(self.points))
        self.mirror(self.points[:1])  # so that an uncertainty without one is refused now
        self._check_parameters()

    @cached_property
    def weakens(self) -> bool:
        """Whether scenarios take material away, as damage does."""
        cases = [Case(self._domain, []) for _ in self.few()]
        for sample, case in zip(self.few(), cases, strict=True):
            self.apply(sample, case)
        return self._domain.count(np.array([np.any(case.loss) for case in cases])) > 0

    def few(self) -> Array:
        """Some points from the first to the last, for checks."""
        return self.points[np.unique(np.linspace(0, len(self.points) - 1, FEW).astype(int))]

    def check(self, loaded: Mask) -> None:
        for number, factor in enumerate(self.factors, 1):
            with naming(f"uncertainty {number}"):
                factor.uncertainty.check_scenarios(factor.scenarios, self._domain, loaded)

    def selections(self) -> dict[str, Selection]:
        """Where the uncertainties' own loads may act."""
        return {
            f"uncertainty {number}" + f".{index + 1}" * (index > 0): select_nodes(
                where, self._domain
            )
            for number, factor in enumerate(self.factors, 1)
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
            folded: From the half of the scenarios that the mirror leaves.
        """
        key = (evenly, folded and self.mirror_axis is not None)
        if key not in self._variants:
            self._variants[key] = list(self._variant(*key))
        samples = np.empty_like(uniform)
        for factor, scenarios in zip(self.factors, self._variants[key], strict=True):
            samples[:, factor.columns] = scenarios.at(uniform[:, factor.columns])
        return samples

    def _variant(self, evenly: bool, folded: bool) -> Iterator[Scenarios]:
        for factor in self.factors:
            points = factor.scenarios.points
            if folded:
                images, noise = self._images(factor, points), 1e-9 * np.abs(points).max()
                moves = (images - points).sum(axis=1, keepdims=True)
                points = np.where(moves < -noise, _snapped(images, points, noise), points)
                folded = not np.any(np.abs(moves) > noise)  # one factor halves the product
            weights = factor.scenarios.attention if evenly else factor.scenarios.probabilities
            yield Scenarios(factor.scenarios.names, points, weights)

    def apply(self, sample: Array, case: Case) -> None:
        for factor in self.factors:
            factor.apply(sample[factor.columns], case)

    def apply_nominal(self, case: Case) -> None:
        for factor in self.factors:
            factor.uncertainty.apply_nominal(factor.scenarios, case)

    def mirror(self, samples: Array) -> Array:
        if self.mirror_axis is None or not self.factors:
            return samples
        return np.hstack([self._images(f, samples[:, f.columns]) for f in self.factors])

    def originals(self, points: Array) -> Indices:
        """For each point, the first among itself and its mirror image."""
        scale = np.where(np.ptp(points, axis=0) > 0, np.ptp(points, axis=0), 1)
        gaps, images = KDTree(points / scale).query(self.mirror(points) / scale)
        own = np.arange(len(points))
        return np.where(gaps < 1e-9, np.minimum(own, images), own)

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
        """The weighted distance of each sample, or of its mirror image, to each other one."""

        def direct(rows: Array) -> Array:
            total = np.zeros((len(rows), len(others)))
            for f, weight in zip(self.factors, weights, strict=True):
                total += weight * f.distance(rows[:, f.columns], others[:, f.columns])
            return total

        if self.mirror_axis is None:
            return direct(samples)
        return np.minimum(direct(samples), direct(self.mirror(samples)))

    def _check_parameters(self) -> None:
        """The forms are built for the nominal case, and hold one value of each parameter."""
        taken: set[str] = set()
        for number, factor in enumerate(self.factors, 1):
            nominal, other = Case(self._domain, []), Case(self._domain, [])
            factor.uncertainty.apply_nominal(factor.scenarios, nominal)
            factor.apply(factor.scenarios.points[-1], other)
            with naming(f"uncertainty {number}"):
                for name in nominal.parameters.keys() ^ other.parameters.keys():
                    raise InputError(f"{name!r} must be set in every scenario, the nominal one too")
                for name in taken & nominal.parameters.keys():
                    raise InputError(f"an earlier uncertainty sets the parameter {name!r} too")
            taken |= nominal.parameters.keys()

    def _images(self, factor: Factor, points: Array) -> Array:
        assert self.mirror_axis is not None
        return factor.mirror(points, self.mirror_axis, self._domain)


def _product(weights: Iterable[Array]) -> Array:
    product: Array = np.ones(1)
    for factor in weights:
        product = np.outer(product, factor).ravel()
    return product


def _snapped(images: Array, points: Array, noise: float) -> Array:
    """An image that is a scenario, but for rounding, becomes that scenario."""
    gaps, nearest = KDTree(points).query(images)
    return np.where((gaps <= noise)[:, None], points[nearest], images)
