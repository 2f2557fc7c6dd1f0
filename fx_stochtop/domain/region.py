"""A part of the domain, stated without reference to any one partition."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common import checks
from ..common.arrays import Array, Mask
from ..common.errors import InputError


@dataclass
class Region:
    """Everything that meets all the given conditions. With none, the whole domain.

    ``x``, ``y`` and ``z`` take a value or a ``(low, high)`` range. ``tag`` is the name or number
    of a group in the mesh file. ``predicate`` takes coordinates of shape ``(3, n)``, as in
    DOLFINx, and returns n booleans.
    """

    x: float | Sequence[float] | None = None
    y: float | Sequence[float] | None = None
    z: float | Sequence[float] | None = None
    tag: str | int | None = None
    predicate: Callable[[Array], Any] | None = None

    def __post_init__(self) -> None:
        for axis in checks.AXES:
            if getattr(self, axis) is not None:
                setattr(self, axis, checks.interval(axis, getattr(self, axis)))
        if self.tag is not None and not isinstance(self.tag, str):
            self.tag = checks.integer("tag", self.tag, least=-np.inf)
        if self.predicate is not None and not callable(self.predicate):
            raise InputError("predicate must be a Python function")

    def __str__(self) -> str:
        ends = {axis: getattr(self, axis) for axis in checks.AXES if getattr(self, axis)}
        parts = [
            f"{axis} = {low:g}" if low == high else f"{axis} = [{low:g}, {high:g}]"
            for axis, (low, high) in ends.items()
        ]
        parts += [f"tag = {self.tag!r}"] * (self.tag is not None)
        parts += ["a predicate"] * (self.predicate is not None)
        return "{" + ", ".join(parts) + "}"

    def bounds(self, dim: int) -> tuple[Array, Array]:
        if dim == 2 and self.z is not None:
            raise InputError(f"the region {self} has a z, but the mesh is 2D")
        ends = [getattr(self, axis) or (-np.inf, np.inf) for axis in checks.AXES[:dim]]
        lower, upper = np.transpose(ends)
        return lower, upper

    def contains(self, points: Array, tolerance: float) -> Mask:
        """Which points meet the conditions on position. Tags are the domain's matter."""
        count, dim = points.shape
        lower, upper = self.bounds(dim)
        inside = np.all((points >= lower - tolerance) & (points <= upper + tolerance), axis=1)
        if self.predicate is not None and count:
            answer = np.asarray(self.predicate(np.pad(points, ((0, 0), (0, 3 - dim))).T))
            if answer.shape != (count,) or answer.dtype != bool:
                raise InputError("a region's predicate must return one boolean per point")
            inside &= answer
        return np.asarray(inside)


Where = Region | Mapping[str, Any] | Callable[[Array], Any]


def as_region(name: str, where: Where) -> Region:
    return Region(predicate=where) if callable(where) else checks.construct(name, Region, where)
