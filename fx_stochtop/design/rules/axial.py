"""The rules that go layer by layer along an axis. Their smooth maxima err to the safe side."""

from itertools import product

import numpy as np
from scipy.special import expit, softmax

from ...common import parallel
from ...common.arrays import Array, Mask
from ...common.errors import InputError
from .base import Linearized, Rule, chained, from_odds, to_odds
from .layers import Layers

AIR = -1e4  # the sharpened log-odds outside the part
SLOPE = 1.1  # the tangent of the steepest overhang; above 1, since voxels are not quite cubes


class Axial(Rule):
    def __init__(self, layers: Layers) -> None:
        self.layers = layers

    def breaches(self, solid: Mask) -> Mask:
        """The solid cells that a void cell rules out, or that lie over a gap in the mesh."""
        inside = self.layers.inside
        over_a_gap = ~np.roll(inside, 1, axis=0) & (inside.cumsum(axis=0) > 1)
        return solid & (self.settle(solid, ~solid)[1] | (self.layers.unstack(over_a_gap) > 0))


class Extrude(Axial):
    """Each column takes its mean."""

    gradual = False

    def settle(self, solid: Mask, void: Mask) -> tuple[Mask, Mask]:
        return self._means(solid.astype(float)) > 0, self._means(void.astype(float)) > 0

    def __call__(self, field: Array) -> Linearized:
        return self._means(field), self._means

    def _means(self, field: Array) -> Array:
        inside = self.layers.inside
        means = self.layers.stack(field).sum(axis=0) / np.maximum(1, inside.sum(axis=0))
        return self.layers.unstack(np.broadcast_to(means, inside.shape))


class Draw(Axial):
    """Each cell takes the largest value between itself and the far end of its mould half."""

    def __init__(self, layers: Layers, parted: bool) -> None:
        super().__init__(layers)
        # From each far end to the parting plane. A layer in that plane belongs to both halves.
        rows = np.arange(len(layers.inside))
        reach = (len(rows) + 1) // 2
        self._halves = [rows[::-1][:reach], rows[:reach]] if parted else [rows[::-1]]

    def settle(self, solid: Mask, void: Mask) -> tuple[Mask, Mask]:
        solids, voids = self.layers.stack(solid), self.layers.stack(void)
        for half in self._halves:
            solids[half] = np.maximum.accumulate(solids[half])
            voids[half[::-1]] = np.maximum.accumulate(voids[half[::-1]])
        return self.layers.unstack(solids) > 0, self.layers.unstack(voids) > 0

    def __call__(self, field: Array) -> Linearized:
        return chained(field, to_odds, self._filled, from_odds)

    def _filled(self, odds: Array) -> Linearized:
        stages = [self.layers.stack(odds, AIR)]  # and the same after each half
        for half in self._halves:
            stages.append(stages[-1].copy())
            stages[-1][half] = np.logaddexp.accumulate(stages[-1][half])

        def adjoint(gradient: Array) -> Array:
            d_odds = self.layers.stack(gradient)
            steps = zip(self._halves, stages, stages[1:], strict=False)
            for half, given, result in [*steps][::-1]:
                for row, before in zip(half[:0:-1], half[-2::-1], strict=True):
                    d_odds[before] += d_odds[row] * np.exp(result[before] - result[row])
                    d_odds[row] *= np.exp(given[row] - result[row])
            return self.layers.unstack(d_odds)

        return self.layers.unstack(stages[-1]), adjoint


class Overhang(Axial):
    """Layer by layer, no cell gets more than the most among the cells that may carry it.

    The idea is that of M. Langelaar, *An additive manufacturing filter for topology optimization
    of print-ready designs* (2017). Passive solids stay, and ask for support through `shortfall`.
    """

    def __init__(self, layers: Layers) -> None:
        super().__init__(layers)
        reach = (SLOPE * layers.height // layers.widths).astype(int)
        if not reach.all():
            raise InputError(
                f"the cells are {layers.height:.3g} high and {layers.widths.max():.3g} wide, too "
                "flat for a slope of 45°. Make them cubes"
            )
        steps = np.array([*product(*(range(-count, count + 1) for count in reach))])
        near = np.linalg.norm(steps * layers.widths, axis=1) <= SLOPE * layers.height
        self._carriers = layers.beside(steps[near])

    def settle(self, solid: Mask, void: Mask) -> tuple[Mask, Mask]:
        layers = self.layers
        self._kept, possible = layers.stack(solid) > 0, layers.stack(~void) > 0
        for row in range(1, len(possible)):
            possible[row] &= self._kept[row] | self._carried(possible[row - 1])
        self._needy = self._hanging(self._kept) & ~self._hanging(possible)
        self.has_hanging_solids = parallel.total(layers.comm, self._needy.sum()) > 0
        return solid, layers.unstack(possible) == 0

    def __call__(self, field: Array) -> Linearized:
        return chained(field, to_odds, self._printed, from_odds)

    def breaches(self, solid: Mask) -> Mask:
        return self.layers.unstack(self._hanging(self.layers.stack(solid) > 0)) > 0

    def shortfall(self, field: Array, level: float) -> tuple[float, Array]:
        """Half the sum of squares, times the layers: a longer support must be worth more."""
        support, adjoint = chained(field, to_odds, self._support, from_odds)
        lack, count = np.maximum(0, level - support) * self._needy, len(self._needy)
        return count * parallel.total(self.layers.comm, np.sum(lack**2)) / 2, adjoint(-count * lack)

    def _printed(self, odds: Array) -> Linearized:
        stacks, layers = self._print(odds), self.layers
        return (
            layers.unstack(stacks[2]),
            lambda d: self._unprint(*stacks, layers.stack(d), np.zeros(layers.inside.shape)),
        )

    def _support(self, odds: Array) -> Linearized:
        """As a stack."""
        stacks = self._print(odds)
        return stacks[1], lambda d: self._unprint(*stacks, np.zeros(d.shape), d)

    def _print(self, odds: Array) -> tuple[Array, Array, Array]:
        """Stacks of log-odds: what is wanted, what can be carried, and what gets printed."""
        wanted = self.layers.stack(odds, AIR)
        support, printed = np.full_like(wanted, -AIR), wanted.copy()
        for row in range(1, len(wanted)):
            below = self.layers.read(printed[row - 1], self._carriers)
            support[row] = np.logaddexp.reduce(below) - np.log(len(below))
            least = -np.logaddexp(-wanted[row], -support[row])
            printed[row] = np.where(self._kept[row], wanted[row], least)
        return wanted, support, printed

    def _unprint(
        self, wanted: Array, support: Array, printed: Array, d_printed: Array, d_support: Array
    ) -> Array:
        """The adjoint of `_print`, from the top down. It uses up the derivatives that it gets."""
        for row in range(len(wanted) - 1, 0, -1):
            share = np.where(self._kept[row], 0, expit(wanted[row] - support[row]))
            d_support[row] += d_printed[row] * share
            d_printed[row] *= np.exp(printed[row] - wanted[row])
            weights = softmax(self.layers.read(printed[row - 1], self._carriers), axis=0)
            d_printed[row - 1] += self.layers.add_up(d_support[row] * weights, self._carriers)
        return self.layers.unstack(d_printed)

    def _carried(self, below: Mask) -> Mask:
        return np.asarray(self.layers.read(below, self._carriers).any(axis=0))

    def _hanging(self, solid: Mask) -> Mask:
        """The first layer lies on the build plate."""
        return solid & ~np.array([solid[0], *map(self._carried, solid[:-1])])
