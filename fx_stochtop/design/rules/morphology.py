"""The rules that a ball states: the thinnest wall, the narrowest gap, and where a tool gets."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.special import logsumexp

from ...common import checks
from ...common.arrays import Array, Indices, Mask
from ...common.errors import InputError
from .balls import Balls
from .base import SOLID, Linearized, Rule, Step, chained, from_odds, negated, to_odds


class Opening(Rule):
    """The solid is a union of balls: each cell takes the max, over its balls, of their min.

    A cell that no ball reaches from inside the mesh, as in a corner, stays as it is.
    """

    def __init__(self, balls: Balls) -> None:
        self._balls, self._inside = balls, balls.inside()
        if not self._inside.any():
            raise InputError("the design space is nowhere so thick")
        self._reached = balls.covered(self._inside)

    def __call__(self, field: Array) -> Linearized:
        balls, reached = self._balls, self._reached
        eroding = negated, balls.largest_in_each, negated, partial(_unless, ~self._inside, -SOLID)
        opened, adjoint = chained(field, to_odds, *eroding, balls.largest_at_each_cell, from_odds)
        return np.where(reached, opened, field), lambda d: adjoint(reached * d) + ~reached * d

    def inevitable_breaches(self, void: Mask) -> Mask:
        return void & False


class Closing(Rule):
    """The void is a union of balls: each cell takes the min, over its balls, of their max.

    Args:
        access: If a ball must get to its place from outside: from the lattice of what each ball
            holds, to that of what it meets on its way in.
        mirrors: The sides of the bounding box beyond which the part goes on as its mirror image.
    """

    def __init__(self, balls: Balls, access: Step | None, mirrors: Sequence[str]) -> None:
        beyond = np.any([*map(balls.beyond, mirrors)], axis=0)
        dilating: list[Step] = [balls.largest_in_each, partial(_unless, beyond, SOLID)]
        if access is not None:
            dilating += [partial(_reshaped, balls.shape), access, partial(_reshaped, (-1,))]
        self._steps = to_odds, *dilating, negated, balls.largest_at_each_cell, negated, from_odds

    def __call__(self, field: Array) -> Linearized:
        return chained(field, *self._steps)


def milled(sides: Sequence[str], odds: Array) -> Linearized:
    """The min, over these sides, of the max on the straight way from that side."""
    ways, adjoints = zip(*(_largest_on_the_way(side, odds) for side in sides), strict=True)
    least = -logsumexp(-np.array(ways), axis=0)

    def adjoint(d_least: Array) -> Array:
        pairs = zip(ways, adjoints, strict=True)
        return np.sum([back(d_least * np.exp(least - way)) for way, back in pairs], axis=0)

    return least + np.log(len(sides)), adjoint


def drained(odds: Array) -> Linearized:
    """The min, over all paths from outside, of the max on the path. It fills enclosed voids.

    The best paths are those of a minimum spanning tree. Each place takes the value of the highest
    on its own, so all that a cavity would save goes to the spot where its wall is weakest.
    """
    values, pairs = odds.ravel(), _neighbours(odds.shape)
    heights = values[pairs].max(axis=0) - values.min() + 1
    tree = minimum_spanning_tree(sparse.coo_array((heights, pairs), (values.size,) * 2))
    corners = np.arange(values.size).reshape(odds.shape)[np.ix_(*[[0, -1]] * odds.ndim)].ravel()
    outside = corners[values[corners].argmin()]  # others may lie beyond a mirror
    above = breadth_first_order(tree, outside, directed=False)[1]
    above[outside], highest = outside, np.arange(values.size)
    while np.any(above != outside):  # each pass doubles the stretch that is known
        highest = np.where(values[highest[above]] > values[highest], highest[above], highest)
        above = above[above]
    return (
        values[highest].reshape(odds.shape),
        lambda d: np.bincount(highest, d.ravel(), values.size).reshape(odds.shape),
    )


def _largest_on_the_way(side: str, odds: Array) -> Linearized:
    """log Σ exp, from a side of the lattice up to each place."""
    axis = checks.AXES.index(side[1])

    def running(values: Array, backwards: bool) -> Array:
        turned = (axis,) * backwards
        return np.flip(np.flip(values, turned).cumsum(axis), turned)

    powers = np.exp(odds)
    sums = running(powers, side[0] == "+")
    return np.log(sums), lambda d: powers * running(d / sums, side[0] == "-")


def _neighbours(shape: tuple[int, ...]) -> Indices:
    """The two ends of each edge of a lattice."""
    numbers = np.arange(np.prod(shape)).reshape(shape)
    lines = (np.moveaxis(numbers, axis, 0) for axis in range(len(shape)))
    return np.hstack([[line[:-1].ravel(), line[1:].ravel()] for line in lines])


def _unless(barred: Mask, value: float, odds: Array) -> Linearized:
    return np.where(barred, value, odds), lambda d: np.where(barred, 0, d)


def _reshaped(shape: tuple[int, ...], odds: Array) -> Linearized:
    return odds.reshape(shape), lambda d: d.reshape(odds.shape)
