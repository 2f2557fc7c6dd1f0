"""Shapes that a region may be. Each says which points lie within some reach of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from ..common import checks
from ..common.arrays import Array, Mask, as_text, in_space
from ..common.errors import InputError, naming, warn
from ..readers.geometry.shell import Shell, within_reach
from ..readers.geometry.stl import read_stl


@dataclass
class Sphere:
    """In 2D, a disc."""

    centre: Sequence[float]
    radius: float

    def __post_init__(self) -> None:
        self.centre = checks.vector("centre", self.centre, (2, 3))
        self.radius = checks.number("radius", self.radius, above=0)

    def __str__(self) -> str:
        return f"a sphere of radius {self.radius:g} at {as_text(self.centre, 6)}"

    def near(self, points: Array, reach: float) -> Mask:
        offsets = points - checks.vector("sphere: centre", self.centre, points.shape[1:])
        return np.asarray(np.linalg.norm(offsets, axis=1) <= self.radius + reach)


@dataclass
class Cylinder:
    """With flat ends. In 2D, a rectangle."""

    start: Sequence[float]
    end: Sequence[float]
    radius: float

    def __post_init__(self) -> None:
        self.start = checks.vector("start", self.start, (2, 3))
        self.end = checks.vector("end", self.end, [len(self.start)])
        self.radius = checks.number("radius", self.radius, above=0)
        if self.start == self.end:
            raise InputError("start and end are the same point")

    def __str__(self) -> str:
        ends = f"from {as_text(self.start, 6)} to {as_text(self.end, 6)}"
        return f"a cylinder of radius {self.radius:g} {ends}"

    def near(self, points: Array, reach: float) -> Mask:
        start = np.array(checks.vector("cylinder: start", self.start, points.shape[1:]))
        length = np.linalg.norm(axis := self.end - start)
        along = (points - start) @ axis / length
        across = np.linalg.norm(points - start - np.outer(along, axis / length), axis=1)
        beyond = np.maximum(0, [np.abs(along - length / 2) - length / 2, across - self.radius])
        return np.asarray(np.hypot(*beyond) <= reach)


def near_stl(path: Path, points: Array, reach: float) -> Mask:
    """A 2D mesh lies at z = 0."""
    with naming(f"inside: {path}"):
        shell = _shell(path, path.stat().st_mtime_ns if path.exists() else 0)
    points = in_space(points)
    rounding = np.finfo(np.float32).eps * np.abs(shell.corners).max()
    near = shell.contains(points)
    near[~near] = within_reach(shell.corners, points[~near], reach + rounding)
    return near


@lru_cache(maxsize=8)
def _shell(path: Path, changed: int) -> Shell:
    shell, notes = read_stl(path)
    for note in notes:
        warn(f"{path.name}: {note}")
    return shell
