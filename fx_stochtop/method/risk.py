"""Risk measures: one number for a distribution of responses."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import softmax

from ..common import checks
from ..common.arrays import Array
from ..common.errors import RunError
from ..common.overrides import withdraw
from .confidence import CONFIDENCE, cvar_bound, fewest_for_cvar, quantile_bound, smooth_bound

SPREADS = 5  # caps the scale of a soft maximum, which an offset of the responses would blur
WINDOW = 0.8  # around a quantile, as a share of its nearer tail


class Risk(ABC):
    """One number for the responses J of all scenarios, with their probabilities w. Larger is worse.

    >>> responses, probabilities = np.array([1.0, 2, 9]), np.array([0.5, 0.4, 0.1])
    >>> [round(risk(responses, probabilities)[0], 9) for risk in (fx.Mean(), fx.CVaR(0.8))]
    [2.2, 5.5]

    Attributes:
        response: What the objective is the risk of. None is the physics' own response.
        narrow: Whether a few scenarios decide it, which takes more care.
    """

    response: Any = None
    narrow = False

    def __init_subclass__(cls) -> None:
        withdraw(cls, Risk, ["__call__"], ["smooth_slopes", "upper_bound"])

    @abstractmethod
    def __call__(self, responses: Array, probabilities: Array) -> tuple[float, Array]:
        """The measure, and its derivative with respect to each response."""

    def smooth_slopes(self, responses: Array, probabilities: Array, sharpness: float) -> Array:
        """The derivative of a smooth aggregate, for a measure whose own one jumps."""
        return self(responses, probabilities)[1]

    def upper_bound(self, draws: Array) -> float:
        """From independent draws, with 95 % confidence. Infinite where they prove nothing."""
        if len(draws) < self.fewest_draws():
            return math.inf
        return smooth_bound(lambda c: self(c, np.full(len(c), 1 / len(c)))[0], draws)

    def fewest_draws(self) -> float:
        """That can give a bound."""
        return 2


@dataclass(kw_only=True)
class _BuiltIn(Risk):
    response: Any = None


@dataclass
class Mean(_BuiltIn):
    """E[J] = Σ w J."""

    def __call__(self, responses: Array, probabilities: Array) -> tuple[float, Array]:
        return float(probabilities @ responses), probabilities


@dataclass
class PNorm(_BuiltIn):
    """E[Jᵖ]^(1/p): the mean at ``p`` = 1, and the worst case as it grows."""

    p: float

    def __post_init__(self) -> None:
        self.p = checks.number("p", self.p, least=1)

    def __call__(self, responses: Array, probabilities: Array) -> tuple[float, Array]:
        responses = np.where(probabilities > 0, responses, 0)
        if responses.min() < 0:
            raise RunError(
                f"a P-norm needs positive responses, and one is {responses.min():g}. Use the mean "
                "or CVaR, or shift the response: measure temperatures from the coldest support, "
                "so that its value is 0"
            )
        scaled = responses / (responses.max() or 1)  # so that no power overflows
        norm = float(probabilities @ scaled**self.p) ** (1 / self.p)
        return norm * responses.max(), probabilities * (scaled / (norm or 1)) ** (self.p - 1)


@dataclass
class CVaR(_BuiltIn):
    """The mean of the worst ``1 - level`` of the outcomes: min q + E[(J - q)₊] / (1 - level)."""

    level: float = 0.95

    def __post_init__(self) -> None:
        self.level = checks.number("level", self.level, least=0, below=1)

    def __call__(self, responses: Array, probabilities: Array) -> tuple[float, Array]:
        tail = 1 - self.level
        weights = by_rank(responses, probabilities, lambda worse: np.minimum(worse, tail) / tail)
        return float(weights @ responses), weights

    def upper_bound(self, draws: Array) -> float:
        return cvar_bound(draws, self.level)

    def fewest_draws(self) -> float:
        return fewest_for_cvar(self.level)


@dataclass
class Worst(_BuiltIn):
    """max J, over the scenarios that are possible."""

    narrow = True

    def __call__(self, responses: Array, probabilities: Array) -> tuple[float, Array]:
        worst = np.where(probabilities > 0, responses, -np.inf).argmax()
        return float(responses[worst]), np.eye(1, len(responses), worst)[0]

    def smooth_slopes(self, responses: Array, probabilities: Array, sharpness: float) -> Array:
        """Those of log Σ exp(sharpness × c / scale)."""
        scale = min(np.abs(responses).max(), SPREADS * np.ptp(responses)) or 1.0
        return softmax(np.where(probabilities > 0, sharpness * responses / scale, -np.inf))

    def fewest_draws(self) -> float:
        return math.inf


@dataclass
class Quantile(_BuiltIn):
    """The least q with P(J ≤ q) ≥ ``level``."""

    level: float = 0.95

    narrow = True

    def __post_init__(self) -> None:
        self.level = checks.number("level", self.level, above=0, below=1)

    def __call__(self, responses: Array, probabilities: Array) -> tuple[float, Array]:
        tail = (1 - self.level) * (1 + 1e-9)  # so that 19 of 20 make 0.95, whatever the rounding
        weights = by_rank(responses, probabilities, lambda worse: np.where(worse > tail, 1.0, 0))
        return float(weights @ responses), weights

    def smooth_slopes(self, responses: Array, probabilities: Array, sharpness: float) -> Array:
        """Those of a mean of the neighbouring quantiles."""
        tail, reach = 1 - self.level, WINDOW * min(self.level, 1 - self.level)

        def window(worse: Array) -> Array:
            return (1 + np.sin(np.pi / 2 * np.clip((worse - tail) / reach, -1, 1))) / 2

        return by_rank(responses, probabilities, window)

    def upper_bound(self, draws: Array) -> float:
        return quantile_bound(draws, self.level)

    def fewest_draws(self) -> float:
        return math.ceil(math.log(1 - CONFIDENCE) / math.log(self.level))


class OfPower(Risk):
    """A risk R of J = y^exponent, as one of y: the y whose power is R[J].

    It gets ``sign`` × y, of which large values are the bad ones, as every risk does.
    """

    def __init__(self, risk: Risk, exponent: float, sign: float) -> None:
        self.risk, self._exponent, self._sign, self.narrow = risk, exponent, sign, risk.narrow
        self._side = math.copysign(1, sign * exponent)

    def __call__(self, responses: Array, probabilities: Array) -> tuple[float, Array]:
        value, slopes = self.risk(self._powers(responses), probabilities)
        return self._root(value), self._chain(responses, self._root(value), slopes)

    def smooth_slopes(self, responses: Array, probabilities: Array, sharpness: float) -> Array:
        value = self(responses, probabilities)[0]
        if not value and self._exponent < 0 and responses.any():
            raise RunError(
                "a response is infinite in some scenarios, as a buckling factor is without "
                "compression, and so is this risk of it. Take the worst case, or a quantile"
            )
        slopes = self.risk.smooth_slopes(self._powers(responses), probabilities, sharpness)
        return self._chain(responses, value, slopes)

    def upper_bound(self, draws: Array) -> float:
        bound = self.risk.upper_bound(self._powers(draws))
        return self._root(bound) if 0 < self._side * bound < math.inf else math.inf

    def fewest_draws(self) -> float:
        return self.risk.fewest_draws()

    def _powers(self, responses: Array) -> Array:
        least = 0 if self._exponent > 0 else 1e150 ** (1 / self._exponent)
        return np.asarray(self._side * np.maximum(self._sign * responses, least) ** self._exponent)

    def _root(self, value: float) -> float:
        is_infinite = self._exponent < 0 and abs(value) > 1e100
        return 0.0 if is_infinite else float(self._sign * abs(value) ** (1 / self._exponent))

    def _chain(self, responses: Array, value: float, slopes: Array) -> Array:
        ratios = np.abs(responses / value) if value else 0 * responses
        return np.asarray(slopes * np.where(ratios > 0, ratios, 1) ** (self._exponent - 1))


def of_power(risk: Risk, exponent: float, sign: float) -> Risk:
    """A power keeps the order of the outcomes, and a worst case or a quantile asks no more."""
    by_order = type(risk).__call__ in (Worst.__call__, Quantile.__call__)
    return risk if exponent == 1 or by_order else OfPower(risk, exponent, sign)


def as_stated(risk: Risk) -> Risk:
    """The inverse of `of_power`."""
    return risk.risk if isinstance(risk, OfPower) else risk


def by_rank(responses: Array, probabilities: Array, weight: Callable[[Array], Array]) -> Array:
    """Each response's weight, given the total ``weight`` of a share of the worst outcomes."""
    order, weights = np.argsort(-responses, kind="stable"), np.empty(len(responses))
    weights[order] = np.diff(weight(np.cumsum(probabilities[order])), prepend=0)
    return weights


RISKS: dict[str, type[Risk]] = {
    "mean": Mean,
    "worst": Worst,
    "pnorm": PNorm,
    "cvar": CVaR,
    "quantile": Quantile,
}
