"""Manufacturing rules: the step between the filter and the projection, with its adjoint.

A rule only takes means, minima and maxima of the filtered design. So the part obeys it at whatever
threshold it is cut, and under any uniform etching. The minima and maxima are smooth, and err to the
safe side. They are taken of log-odds, which keeps solid and void as they are.
"""

from abc import ABC, abstractmethod
from itertools import product

import numpy as np
from scipy.special import expit, logit, softmax

from ..common import checks, parallel
from ..common.arrays import Array, Mask
from ..common.errors import InputError
from ..domain.cells import Cells
from ..domain.domain import Domain
from ..domain.lattice import Lattice
from .layers import Layers

SHARPNESS = 20.0  # of minima and maxima, per unit of log-odds
EDGE = 1e-6  # how near to 0 and 1 log-odds are taken
AIR = -1e4  # the sharpened log-odds outside the part
GRACE = 0.6  # the share of a run after which a rule holds in full
SLOPE = 1.1  # the tangent of the steepest overhang; above 1, since voxels are not quite cubes


class Rule(ABC):
    """Its methods take and give this rank's block of cells."""

    def __init__(self, layers: Layers) -> None:
        self.layers = layers

    @abstractmethod
    def settle(self, solid: Mask, void: Mask) -> tuple[Mask, Mask]:
        """From the passive cells, all cells that the rule leaves no choice in."""

    @abstractmethod
    def __call__(self, field: Array) -> Array: ...

    @abstractmethod
    def adjoint(self, field: Array, gradient: Array) -> Array:
        """At this field, from a gradient with respect to the result."""

    def strictness(self, progress: float) -> float:
        """Minima and maxima that hold from the start lock the design in a grey local optimum."""
        return min(1.0, progress / GRACE)

    def breaches(self, solid: Mask) -> Mask:
        """The solid cells that a void cell rules out, or that lie over a gap in the mesh."""
        inside = self.layers.inside
        over_a_gap = ~np.roll(inside, 1, axis=0) & (inside.cumsum(axis=0) > 1)
        return solid & (self.settle(solid, ~solid)[1] | (self.layers.unstack(over_a_gap) > 0))

    def shortfall(self, field: Array, level: float) -> tuple[float, Array] | None:
        """What passive solids lack of this level of support, and its gradient, if they need any."""
        return None


class Extrude(Rule):
    """Each column takes its mean."""

    def settle(self, solid: Mask, void: Mask) -> tuple[Mask, Mask]:
        return self(solid.astype(float)) > 0, self(void.astype(float)) > 0

    def __call__(self, field: Array) -> Array:
        inside = self.layers.inside
        means = self.layers.stack(field).sum(axis=0) / np.maximum(1, inside.sum(axis=0))
        return self.layers.unstack(np.broadcast_to(means, inside.shape))

    def adjoint(self, field: Array, gradient: Array) -> Array:
        return self(gradient)

    def strictness(self, progress: float) -> float:
        return 1.0


class Draw(Rule):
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

    def __call__(self, field: Array) -> Array:
        return _from_odds(self.layers.unstack(self._stages(field)[-1]))

    def adjoint(self, field: Array, gradient: Array) -> Array:
        stages = self._stages(field)
        d_odds = self.layers.stack(gradient) * _d_from_odds(_from_odds(stages[-1]))
        for half, given, result in [*zip(self._halves, stages, stages[1:], strict=False)][::-1]:
            for row, before in zip(half[:0:-1], half[-2::-1], strict=True):
                d_odds[before] += d_odds[row] * np.exp(result[before] - result[row])
                d_odds[row] *= np.exp(given[row] - result[row])
        return self.layers.unstack(d_odds) / _d_from_odds(field)

    def _stages(self, field: Array) -> list[Array]:
        """The stack of log-odds, and the same after each half."""
        stages = [self.layers.stack(_to_odds(field), AIR)]
        for half in self._halves:
            stages.append(stages[-1].copy())
            stages[-1][half] = np.logaddexp.accumulate(stages[-1][half])
        return stages


class Overhang(Rule):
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
        self._any_needy = parallel.total(layers.comm, self._needy.sum()) > 0
        return solid, layers.unstack(possible) == 0

    def __call__(self, field: Array) -> Array:
        return _from_odds(self.layers.unstack(self._print(field)[2]))

    def adjoint(self, field: Array, gradient: Array) -> Array:
        stacks = self._print(field)
        d_printed = self.layers.stack(gradient) * _d_from_odds(_from_odds(stacks[2]))
        return self._unprint(*stacks, d_printed, 0 * d_printed) / _d_from_odds(field)

    def breaches(self, solid: Mask) -> Mask:
        return self.layers.unstack(self._hanging(self.layers.stack(solid) > 0)) > 0

    def shortfall(self, field: Array, level: float) -> tuple[float, Array] | None:
        """Half the sum of squares, times the layers: a longer support must be worth more."""
        if not self._any_needy:
            return None
        stacks = self._print(field)
        support, count = _from_odds(stacks[1]), len(self._needy)
        lack = self._needy * np.maximum(0, level - support)
        d_support = -count * lack * _d_from_odds(support)
        gradient = self._unprint(*stacks, np.zeros(lack.shape), d_support)
        value = count * parallel.total(self.layers.comm, np.sum(lack**2)) / 2
        return value, gradient / _d_from_odds(field)

    def _print(self, field: Array) -> tuple[Array, Array, Array]:
        """Stacks of log-odds: what is wanted, what can be carried, and what gets printed."""
        wanted = self.layers.stack(_to_odds(field), AIR)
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


def build_rule(name: str, direction: str, domain: Domain, cells: Cells) -> Rule:
    axis, lattice = checks.AXES.index(direction[-1]), Lattice.of(domain)
    if axis >= domain.dim:
        raise InputError("the direction is along z, but the mesh is 2D")
    if lattice is None:
        raise InputError(
            "it needs equal cells along the axes: a box of quadrilaterals or hexahedra, or a CAD "
            "file with fill = 'voxels'"
        )
    layers = Layers(domain, cells, lattice.spacing, axis, reverse=direction[0] == "-")
    if name == "draw":
        return Draw(layers, parted=direction in checks.AXES)
    return Extrude(layers) if name == "extrude" else Overhang(layers)


def _to_odds(field: Array) -> Array:
    return np.asarray(SHARPNESS * logit(field.clip(EDGE, 1 - EDGE)))


def _from_odds(odds: Array) -> Array:
    return np.asarray(expit(odds / SHARPNESS))


def _d_from_odds(field: Array) -> Array:
    """That of `_from_odds` where it gives this field. At the ends too, so that cells can return."""
    field = field.clip(EDGE, 1 - EDGE)
    return field * (1 - field) / SHARPNESS
