"""Numbers that may vary over the part: etching, stiffness, a parameter of your own."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr

from ..common import checks
from ..common.arrays import Array
from ..common.errors import InputError
from ..domain.case import STIFFNESS, Case
from ..domain.domain import Domain
from .base import Scenarios, Uncertainty
from .field import Seeds, check_length, gaussian_field
from .quadrature import USUAL_POINTS, Quantiles, allowed_range
from .scalar import PLAIN, Scalar

SCORES = np.linspace(-6, 6, 2401)  # a field's values, between which its quantiles are interpolated


@dataclass(kw_only=True)
class Local(Scalar):
    """One number for the whole part or, with a ``correlation_length`` ℓ, a random field.

    That is a standard Gaussian field with the covariance exp(-r² / 2ℓ²), mapped in each cell to
    the number's distribution. Its scenarios are seeds.
    """

    correlation_length: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (length := self.correlation_length) is not None:
            self.correlation_length = checks.number("correlation_length", length, above=0)

    @abstractmethod
    def put(self, value: Array | float, case: Case) -> None:
        """Give the case one value, or one per cell."""

    def scenarios(self, domain: Domain) -> Scenarios:
        if self.correlation_length is None:
            return super().scenarios(domain)
        values = replace(self, correlation_length=None, points=USUAL_POINTS).scenarios(domain)
        check_length(self.correlation_length, domain)
        self._from_scores = self._marginal(values)
        self._mean = float(values.probabilities @ values.points[:, 0])
        ends = "from {:.4g} to {:.4g}".format(*values.points[[0, -1], 0])
        summary = f"a field of {self.label} {ends}, correlated over {self.correlation_length:g}"
        return Seeds(f"{self.label} field", summary)

    def apply(self, point: Array, case: Case) -> None:
        if self.correlation_length is None:
            return self.put(point[0], case)
        scores = gaussian_field(round(point[0]), self.correlation_length, case.domain.centres)
        self.put(self._from_scores(scores), case)

    def apply_nominal(self, scenarios: Scenarios, case: Case) -> None:
        if self.correlation_length is None:
            return super().apply_nominal(scenarios, case)
        value = self._mean if self.nominal is None else self.nominal
        self.put(np.full(len(case.domain.centres), value), case)

    def _marginal(self, values: Scenarios) -> Callable[[Array], Array]:
        """From a standard normal number to one with this distribution."""
        if not values.continuous:
            return lambda scores: values.at(ndtr(scores)[:, None])[:, 0]
        if self.range is not None:
            return lambda scores: np.interp(ndtr(scores), [0, 1], self.range)
        cut = Quantiles(self.distribution, *allowed_range(self.limits))
        quantiles = cut.trapezoids(SCORES).points
        return lambda scores: np.interp(scores, SCORES, quantiles)


@dataclass(kw_only=True)
class Etching(Local):
    """η + shift in place of the threshold η. Above 0 the part comes out thinner, below thicker."""

    points: int = 21

    label = "shift"
    units = PLAIN
    limits: ClassVar = {"above": -1, "below": 1}

    def put(self, value: Array | float, case: Case) -> None:
        case.threshold_shift = case.threshold_shift + value

    def check_problem(self, problem: Any) -> None:
        if problem.design.projection == "none":
            raise InputError("etching needs a projection, not 'none'")


@dataclass(kw_only=True)
class Stiffness(Local):
    """A factor on the modulus or the conductivity: on ``c.simp``, and on the stress."""

    points: int = 21

    label = "stiffness"
    units = PLAIN
    limits: ClassVar = {"above": 0}

    def put(self, value: Array | float, case: Case) -> None:
        case.set_field(STIFFNESS, case.stiffness * value)


@dataclass
class Parameter(Local):
    """A number or a field that your own forms read with ``c.parameter(name)``."""

    name: str

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.instance("name", self.name, str)

    @property
    def label(self) -> str:
        return self.name

    def put(self, value: Array | float, case: Case) -> None:
        if np.ndim(value):
            case.set_field(self.name, value)
        else:
            case.parameters[self.name] = value

    def mirror(self, points: Array, axis: int, domain: Domain) -> Array:
        """Only the forms know what the number means."""
        return Uncertainty.mirror(self, points, axis, domain)
