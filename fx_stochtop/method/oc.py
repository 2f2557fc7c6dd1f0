"""The optimality criteria update."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq

from ..common.arrays import Array, Mask

FARTHEST = 300.0  # exp() of this stays finite, and drives every cell to its move limit
VOLUME_TOLERANCE = 1e-12


def update(
    x: Array,
    active: Mask,
    benefit: Array,
    cost: Array,
    move: float,
    excess: Callable[[Array], float],
    guess: float,
) -> tuple[Array, float]:
    """Scale x by sqrt(benefit / (λ cost)) within the move limit, so that ``excess`` vanishes.

    Where the move limit puts that out of reach, take the nearest end. Returns the new x and
    -log(λ) / 2, which is a good ``guess`` for the next call.
    """
    reach = move * active
    lowest, highest = np.maximum(0, x - reach), np.minimum(1, x + reach)
    wish = x * np.sqrt(benefit) / np.sqrt(np.maximum(cost, 1e-250))

    def candidate(scale: float) -> Array:
        return np.minimum(np.maximum(wish * np.exp(scale), lowest), highest)

    @cache
    def residual(scale: float) -> float:
        value = excess(candidate(scale))
        return value if abs(value) > VOLUME_TOLERANCE else 0.0  # an exact zero ends the search

    near = guess
    step = 50 * abs(residual(near))  # typically a little more than is needed
    while residual(near):
        far = float(np.clip(near - np.sign(residual(near)) * step, -FARTHEST, FARTHEST))
        if far == near:
            return candidate(near), guess
        if residual(far) * residual(near) <= 0:
            near = brentq(residual, near, far, xtol=1e-13, maxiter=500)
            break
        # Aim a little past where the secant crosses zero.
        gain = 1 - residual(far) / residual(near)
        near, step = far, step * (np.clip(1.2 / gain - 1, 0.5, 8) if gain > 0 else 8)
    return candidate(near), float(near)
