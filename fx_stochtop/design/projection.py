"""The smoothed step that drives a filtered design towards 0 and 1."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class Projection:
    """A step of sharpness ``beta`` at the threshold ``eta``. Sharpness 0 changes nothing."""

    beta: float
    eta: float

    def __call__(self, filtered: Array) -> Array:
        if self.beta == 0:
            return filtered
        step = np.tanh(self.beta * self.eta) + np.tanh(self.beta * (filtered - self.eta))
        return np.clip(step / self._height, 0, 1)

    def slope(self, filtered: Array) -> Array:
        if self.beta == 0:
            return np.ones_like(filtered)
        # sech², in a form that neither overflows nor cancels to zero
        decay = np.exp(-2 * self.beta * np.abs(filtered - self.eta))
        return 4 * self.beta / self._height * decay / (1 + decay) ** 2

    def shifted(self, shift: float) -> "Projection":
        return Projection(self.beta, min(1.0, max(0.0, self.eta + shift)))

    @property
    def _height(self) -> float:
        return float(np.tanh(self.beta * self.eta) + np.tanh(self.beta * (1 - self.eta)))
