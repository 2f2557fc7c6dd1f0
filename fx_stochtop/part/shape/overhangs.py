"""What a printer can carry, layer by layer. Lengths are in steps between knots."""

from itertools import pairwise, product

import numpy as np
from scipy import ndimage

from ...common.arrays import Array
from .knots import Knots, seen_from

SLOPE = np.tan(np.radians(43))  # a mesh of the shape is a little rough, so it keeps within 45°
KEEL = SLOPE / np.sqrt(2)  # of the sides of a prop, since the edges between them are flatter
BRIDGE = 5  # the span of a ceiling between two walls. Without any, each arch would end in a notch.
SHIFTS = 16  # directions in which a layer may reach beyond the one below
SLACK = 0.1, 0.3  # within the first a knot rests on the layer below, and beyond the second not


class Overhangs:
    """For a part that is built up towards a ``side``."""

    def __init__(self, side: str, knots: Knots) -> None:
        self._side, self._knots = side, knots
        self._inside = seen_from(side, knots.inside)

    def propped(self, lower: Array) -> Array:
        """With a cone under what must stay, since an overhang of that cannot be cut off."""
        propped = lower.copy()
        for row, (above, layer) in enumerate(pairwise(seen_from(self._side, propped))):
            np.maximum(layer, -_dilated(-above, KEEL), out=layer, where=self._inside[row])
        return propped

    def cut(self, field: Array, lower: Array) -> Array:
        """Without what reaches too far beyond the layer below."""
        knots, carried = self._knots, self._within(field)
        layers, kept = (seen_from(self._side, each)[::-1] for each in (carried, lower))
        for row, (below, layer) in enumerate(pairwise(layers), 1):
            support = np.maximum(_bridged(_dilated(below, SLOPE)), kept[row])
            # The design space's own overhangs stay.
            np.minimum(layer, support, out=layer, where=self._inside[-row])
        # Not where it is carried, or the depth of a body on a thin pillar would dent its surface.
        beyond = np.minimum(field - carried, 3 * (knots.spacing - carried)).clip(0)
        return field - knots.field(beyond[knots.inside])

    def passed_down(self, field: Array, gradients: Array, d_volume: Array) -> Array:
        """Each knot gets the gradient per volume of itself and of all that rests on it.

        A face at the limit can only grow if all of it below does, or the `cut` undoes the step.
        """
        sums = np.stack([*gradients, np.abs(d_volume)], axis=-1)
        layers, loads = (seen_from(self._side, each) for each in (self._within(field), sums))
        steps, weights = _interpolation(field.ndim - 1, SLOPE)
        for row, (layer, below) in enumerate(pairwise(layers)):
            supports = _shifted(below, SLOPE)
            slack = (np.maximum(supports.max(axis=0), below) - layer) / self._knots.spacing
            resting = np.interp(slack, SLACK, (1, 0)) * self._inside[row] * self._inside[row + 1]
            shares = np.moveaxis(resting[..., None] * weights[supports.argmax(axis=0)], -1, 0)
            for step, share in zip(steps, shares, strict=True):
                loads[row + 1] += np.roll(share[..., None] * loads[row], step, range(layer.ndim))
        own = np.abs(d_volume) / sums[..., -1].clip(1e-300)
        return np.asarray(own * np.moveaxis(sums[..., :-1], -1, 0))

    def _within(self, field: Array) -> Array:
        return np.where(self._knots.inside, field, -1e9)


def _bridged(layer: Array) -> Array:
    """Closed by a line, along each axis and each diagonal."""
    lines = [np.ones(BRIDGE)]
    if layer.ndim == 2:
        diagonal = np.eye(round(BRIDGE / np.sqrt(2)))
        lines = [lines[0][None], lines[0][:, None], diagonal, diagonal[::-1]]
    return np.asarray(np.max([ndimage.grey_closing(layer, footprint=f) for f in lines], axis=0))


def _dilated(layer: Array, reach: float) -> Array:
    """The largest within a ``reach`` under 1."""
    return np.maximum(layer, _shifted(layer, reach).max(axis=0))


def _shifted(layer: Array, reach: float) -> Array:
    """Its values so far away, in each direction."""
    steps, weights = _interpolation(layer.ndim, reach)
    neighbours = np.array([np.roll(layer, -step, range(layer.ndim)) for step in steps])
    return np.tensordot(weights, neighbours, 1)


def _interpolation(dim: int, reach: float) -> tuple[Array, Array]:
    """The steps to a knot's neighbours, and their weights in each direction."""
    angles = np.linspace(0, 2 * np.pi, SHIFTS if dim == 2 else 2, endpoint=False)
    shifts = reach * np.column_stack([np.cos(angles), np.sin(angles)]).round(12)[:, :dim]
    steps = np.array([*product((-1, 0, 1), repeat=dim)])
    return steps, np.maximum(0, 1 - np.abs(shifts[:, None] - steps)).prod(axis=2)
