"""A part of the domain, stated without reference to any one partition."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..common import checks
from ..common.arrays import Array, Mask, in_space
from ..common.errors import InputError
from .shapes import Cylinder, Sphere, near_stl


@dataclass
class Region:
    """Everything that meets all the given conditions. With none, the whole domain.

    Attributes:
        x: A value or a ``(low, high)`` range, like ``y`` and ``z``.
        tag: The name or number of a group in the mesh file, or a list of them for their union.
        predicate: Takes coordinates of shape ``(3, n)``, as in DOLFINx, and returns n booleans.
        cylinder: A table of ``start``, ``end`` and ``radius``.
        sphere: A table of ``centre`` and ``radius``.
        inside: A closed STL file.
        grow: Adds all within this distance.
        any_of: Regions, for their union. A plain list of regions means the same.
        point: In place of all these, the name of a `Point`.
    """

    x: float | Sequence[float] | None = None
    y: float | Sequence[float] | None = None
    z: float | Sequence[float] | None = None
    tag: str | int | Sequence[str | int] | None = None
    predicate: Callable[[Array], Any] | None = None
    cylinder: Any = None
    sphere: Any = None
    inside: str | os.PathLike[str] | None = None
    grow: float | None = None
    any_of: Sequence[Any] | None = None
    point: str | None = None

    def __post_init__(self) -> None:
        if self.point is not None:
            checks.instance("point", self.point, str)
            if sum(value is not None for value in vars(self).values()) > 1:
                raise InputError("point cannot go with other keys")
        for axis in checks.AXES:
            if getattr(self, axis) is not None:
                setattr(self, axis, checks.interval(axis, getattr(self, axis)))
        if isinstance(self.tag, list | tuple):
            self.tag = tuple(map(_checked_tag, _some("tag", self.tag)))
        elif self.tag is not None:
            self.tag = _checked_tag(self.tag)
        if self.predicate is not None and not callable(self.predicate):
            raise InputError("predicate must be a Python function")
        for key, shape in (("cylinder", Cylinder), ("sphere", Sphere)):
            if getattr(self, key) is not None:
                setattr(self, key, checks.construct(key, shape, getattr(self, key)))
        if self.inside is not None:
            self.inside = checks.path("inside", self.inside)
        if self.grow is not None:
            self.grow = checks.number("grow", self.grow, least=0)
        if self.any_of is not None:
            self.any_of = tuple(as_region("any_of", part) for part in _some("any_of", self.any_of))
            if self._conditions():
                raise InputError("any_of can go with grow alone. Put other keys into its regions")

    def __str__(self) -> str:
        parts = self._conditions() + [" or ".join(map(str, self.any_of or ()))] * bool(self.any_of)
        return "{" + ", ".join(parts + [f"grown by {self.grow or 0:g}"] * bool(self.grow)) + "}"

    def parts(self) -> list["Region"]:
        """Regions without lists, whose union it is."""
        if self.any_of is not None:
            members = [part for region in self.any_of for part in region.parts()]
            return [replace(part, grow=(part.grow or 0) + (self.grow or 0)) for part in members]
        return [replace(self, tag=t) for t in self.tag] if isinstance(self.tag, tuple) else [self]

    @property
    def is_box(self) -> bool:
        """Whether its ranges are all that it has."""
        return self == Region(self.x, self.y, self.z, grow=self.grow and None)

    @property
    def grows_on_the_mesh(self) -> bool:
        """Only a single box or shape knows its distances. Others go by what they select."""
        shapes = [self.x or self.y or self.z, self.cylinder, self.sphere, self.inside]
        known = self.tag is None and self.predicate is None and sum(map(bool, shapes)) <= 1
        return bool(self.grow) and not known

    def bounds(self, dim: int) -> tuple[Array, Array]:
        """A box around it, as far as its ranges tell."""
        boxes = np.array([part._box(dim, part.grow or 0) for part in self.parts()])
        return boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)

    def contains(self, points: Array, tolerance: float) -> Mask:
        """Which points meet the conditions on position of a part. Tags are the domain's matter."""
        (count, dim), reach = points.shape, tolerance + (self.grow or 0)
        lower, upper = self._box(dim, 0)
        beyond = np.maximum(0, np.maximum(lower - points, points - upper))
        inside = np.linalg.norm(beyond, 2 if self.grow else np.inf, axis=1) <= reach
        for shape in filter(None, (self.cylinder, self.sphere)):
            inside &= shape.near(points, reach)
        if self.inside is not None:
            inside &= near_stl(Path(self.inside), points, reach)
        if self.predicate is not None and count:
            answer = np.asarray(self.predicate(in_space(points).T))
            if answer.shape != (count,) or answer.dtype != bool:
                raise InputError("a region's predicate must return one boolean per point")
            inside &= answer
        return np.asarray(inside)

    def _box(self, dim: int, margin: float) -> tuple[Array, Array]:
        if dim == 2 and self.z is not None:
            raise InputError(f"the region {self} has a z, but the mesh is 2D")
        ranges = [getattr(self, axis) or (-np.inf, np.inf) for axis in checks.AXES[:dim]]
        lower, upper = np.transpose(ranges)
        return lower - margin, upper + margin

    def _conditions(self) -> list[str]:
        ends = {axis: getattr(self, axis) for axis in checks.AXES if getattr(self, axis)}
        conditions = [
            f"{axis} = {low:g}" if low == high else f"{axis} = [{low:g}, {high:g}]"
            for axis, (low, high) in ends.items()
        ]
        conditions += [f"tag = {self.tag!r}"] * (self.tag is not None)
        conditions += [f"point = {self.point!r}"] * (self.point is not None)
        conditions += ["a predicate"] * (self.predicate is not None)
        conditions += map(str, filter(None, (self.cylinder, self.sphere)))
        return conditions + ([f"inside {Path(self.inside).name}"] if self.inside else [])


Where = Region | Mapping[str, Any] | Callable[[Array], Any] | Sequence[Any]


def as_region(name: str, where: Where) -> Region:
    if (region := as_place(name, where)).point is not None:
        raise InputError(
            f"{name}: a point can only be, by itself, the place of a support, a spring, a load, a "
            "mass or a displacement. Give its region"
        )
    return region


def point_of(where: object) -> str | None:
    """Its name, if a place is a point."""
    return where.point if isinstance(where, Region) else None


def as_place(name: str, where: Where) -> Region:
    """A region, or a point."""
    if isinstance(where, list | tuple):
        return checks.construct(name, Region, {"any_of": where})
    return Region(predicate=where) if callable(where) else checks.construct(name, Region, where)


def _checked_tag(tag: Any) -> str | int:
    return tag if isinstance(tag, str) else checks.integer("tag", tag, least=-np.inf)


def _some(name: str, entries: Any) -> tuple[Any, ...]:
    if not (listed := checks.items(name, entries)):
        raise InputError(f"{name} is an empty list")
    return listed
