"""Risk measures: one number for a distribution of responses."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..common import checks
from ..common.arrays import Array
from ..common.errors import RunError


class Risk(ABC):
    @abstractmethod
    def __call__(self, responses: Array, probabilities: Array) -> tuple[float, Array]:
        """The measure, and its derivative with respect to each response."""


@dataclass
class Mean(Risk):
    """The expected response."""

    def __call__(self, responses: Array, probabilities: Array) -> tuple[float, Array]:
        return float(probabilities @ responses), probabilities


@dataclass
class PNorm(Risk):
    """``E[c**p] ** (1/p)``: the mean at 1, and the worst case as ``p`` grows."""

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
class CVaR(Risk):
    """The mean of the worst ``1 - level`` of the outcomes."""

    level: float = 0.95

    def __post_init__(self) -> None:
        self.level = checks.number("level", self.level, least=0, below=1)

    def __call__(self, responses: Array, probabilities: Array) -> tuple[float, Array]:
        order, tail = np.argsort(-responses, kind="stable"), 1 - self.level
        slopes = np.empty_like(probabilities)
        slopes[order] = np.diff(np.minimum(np.cumsum(probabilities[order]), tail), prepend=0) / tail
        return float(slopes @ responses), slopes
