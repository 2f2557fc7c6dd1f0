"""The smoothed step that drives a filtered design towards 0 and 1."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from ..common.arrays import Array


@dataclass(frozen=True)
class Projection:
    """A step of sharpness ``beta`` at the threshold ``eta``. Sharpness 0 changes nothing."""

    beta: float
    eta: Array | float

    def __call__(self, filtered: Array) -> Array:
        """(tanh βη + tanh β(v - η)) / (tanh βη + tanh β(1 - η)), by the cheaper logistic."""
        if self.beta == 0:
            return np.clip(filtered, 0, 1)  # the filter's rounding can pass the ends
        low, high = self._logistic(0.0), self._logistic(1.0)
        return np.minimum((self._logistic(filtered) - low) / (high - low), 1)

    def derivative(self, filtered: Array) -> Array:
        if self.beta == 0:
            return np.ones_like(filtered)
        decay = np.exp(-2 * self.beta * np.abs(filtered - self.eta))  # cannot overflow
        height = self._logistic(1.0) - self._logistic(0.0)
        return 2 * self.beta / height * decay / (1 + decay) ** 2

    def shifted(self, shift: Array | float) -> "Projection":
        return replace(self, eta=np.clip(self.eta + shift, 0, 1))

    def _logistic(self, filtered: Array | float) -> Array:
        return np.asarray(expit(2 * self.beta * (filtered - self.eta)))


class Cut(Projection):
    """The part that gets made: solid where the density is at least a half, and else void."""

    def __call__(self, filtered: Array) -> Array:
        return (super().__call__(filtered) >= 0.5).astype(float)
