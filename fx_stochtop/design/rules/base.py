"""What all rules have in common.

A rule only takes means, minima and maxima of the filtered design. So the part obeys it at whatever
threshold it is cut, and under any uniform etching. The minima and maxima are smooth. They are taken
of log-odds, which keeps solid and void as they are.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.special import expit, logit

from ...common.arrays import Array, Mask

SHARPNESS = 20.0  # of minima and maxima, per unit of log-odds
EDGE = 1e-6  # how near to 0 and 1 log-odds are taken
SOLID = float(SHARPNESS * logit(1 - EDGE))

Adjoint = Callable[[Array], Array]  # from a gradient by a step's result, to one by its argument
Linearized = tuple[Array, Adjoint]
Step = Callable[[Array], Linearized]


class Rule(ABC):
    """Its methods take and give this rank's block of cells.

    Attributes:
        gradual: Whether it is blended in. Minima and maxima that hold from the start lock the
            design in a grey local optimum.
    """

    gradual = True

    @abstractmethod
    def __call__(self, field: Array) -> Linearized:
        """The field that obeys it, and the adjoint there."""

    def settle(self, solid: Mask, void: Mask) -> tuple[Mask, Mask]:
        """From the passive cells, all cells that the rule leaves no choice in."""
        return solid, void

    def breaches(self, solid: Mask) -> Mask:
        """The cells that break it."""
        return (self(solid.astype(float))[0] > 0.5) != solid

    def inevitable_breaches(self, void: Mask) -> Mask:
        """Those that the design space or its passive voids bring with them."""
        return self.breaches(~void)


def chained(field: Array, *steps: Step) -> Linearized:
    """One step after the other. The adjoint runs backwards."""
    adjoints = []
    for step in steps:
        field, adjoint = step(field)
        adjoints.append(adjoint)

    def backward(gradient: Array) -> Array:
        for adjoint in reversed(adjoints):
            gradient = adjoint(gradient)
        return gradient

    return field, backward


def to_odds(field: Array) -> Linearized:
    """s log(v / (1 - v)), with the `SHARPNESS` s."""
    return SHARPNESS * logit(field.clip(EDGE, 1 - EDGE)), lambda d_odds: d_odds / _slope(field)


def from_odds(odds: Array) -> Linearized:
    field = expit(odds / SHARPNESS)
    return field, lambda d_field: d_field * _slope(field)


def negated(odds: Array) -> Linearized:
    """Swaps solid and void, and so makes a minimum of a maximum."""
    return -odds, np.negative


def _slope(field: Array) -> Array:
    """That of `from_odds` where it gives this field. At the ends too, so that cells can return."""
    field = field.clip(EDGE, 1 - EDGE)
    return field * (1 - field) / SHARPNESS
