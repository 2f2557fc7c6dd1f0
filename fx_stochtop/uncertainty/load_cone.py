"""A load that points anywhere within a cone."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from ..common import checks
from ..common.arrays import Array
from ..common.errors import InputError
from ..domain.case import Case
from ..domain.domain import Domain
from .axis import Axis
from .base import MOST_POINTS, Discretized, Scenarios, Uncertainty
from .scalar import check_named_load


@dataclass
class LoadCone(Uncertainty):
    """Tilts every load, or those whose name is ``load``, by up to ``angle`` degrees in 3D.

    All directions in the cone around a load's own are equally likely. A scenario has a ``tilt``,
    and an ``azimuth`` from the axis that is most nearly square to the load. With 180, that is
    any direction.

    Attributes:
        points: About how many directions, in rings from the middle to the rim.
    """

    angle: float
    points: int = 91
    load: str | None = None

    changes_matrix = False

    def __post_init__(self) -> None:
        self.angle = checks.number("angle", self.angle, above=0, most=180)
        self.points = checks.integer("points", self.points, least=7, most=MOST_POINTS)

    def scenarios(self, domain: Domain) -> Scenarios:
        if domain.dim != 3:
            raise InputError("a cone needs a 3D mesh. In 2D, use a load-direction")
        if self.angle > 90:
            return _beyond_the_equator(self.angle, self.points)
        rings = round(np.sqrt(self.points / 3) - 0.5)  # ring k has 6 k points
        tilts = np.linspace(0, self.angle, rings + 1)
        counts = np.maximum(1, 6 * np.arange(rings + 1))
        # By trapezoids in the cosine, which is what is evenly distributed
        areas = np.convolve(-np.diff(np.cos(np.radians(tilts))), [1, 1])
        azimuths = np.concatenate([360 * np.arange(count) / count for count in counts])
        points = np.column_stack([tilts.repeat(counts), azimuths])
        weights, axes = (areas / counts).repeat(counts), partial(_axes, tilts, counts[-1])
        return Discretized(["tilt", "azimuth"], points, weights, axes)

    def apply(self, point: Array, case: Case) -> None:
        case.transform_loads(partial(_tilting, *np.radians(point)), self.load)

    def apply_nominal(self, scenarios: Scenarios, case: Case) -> None:
        """The nominal loads are the stated ones."""

    def distance(self, samples: Array, points: Array) -> Array:
        def in_the_plane(rows: Array) -> Array:
            azimuths = np.radians(rows[:, 1:])
            return rows[:, :1] * np.hstack([np.cos(azimuths), np.sin(azimuths)])

        def on_the_sphere(rows: Array) -> Array:
            tilt, azimuth = np.radians(rows.T)
            around = np.sin(tilt) * [np.cos(azimuth), np.sin(azimuth)]
            return np.degrees(np.column_stack([*around, np.cos(tilt)]))

        placed = on_the_sphere if self.angle > 90 else in_the_plane
        return np.asarray(cdist(placed(samples), placed(points)))

    def mirror(self, points: Array, axis: int, domain: Domain) -> Array:
        raise InputError("symmetry: a cone's directions are not mirrored. Set distance = false")

    def check_problem(self, problem: Any) -> None:
        check_named_load(self.load, "cone", problem)


def _beyond_the_equator(angle: float, count: int) -> Scenarios:
    """There the rings shrink again. Their weights make the mean of any quadratic form exact."""
    widest = np.cos(np.radians(angle))
    spacing = np.sqrt(2 * np.pi * (1 - widest) / count)
    tilts = np.linspace(0, angle, 1 + max(2, round(np.radians(angle) / spacing)))
    cosines, sines = np.cos(np.radians(tilts)), np.sin(np.radians(tilts))
    counts = np.where(sines < 1e-9, 1, 2 * np.maximum(2, np.round(np.pi * sines / spacing)))
    areas = np.convolve(-np.diff(cosines), [1, 1]) / (2 - 2 * widest)
    powers, orders = cosines ** np.arange(3)[:, None], np.arange(1, 4)
    means = (1 - widest**orders) / orders / (1 - widest)
    areas *= np.linalg.solve(powers * areas @ powers.T, means) @ powers
    counts = counts.astype(int)
    azimuths = np.concatenate([360 * np.arange(count) / count for count in counts])
    points, axes = np.column_stack([tilts.repeat(counts), azimuths]), (tilts, counts.max())
    weights = (areas / counts).repeat(counts)
    return Discretized(["tilt", "azimuth"], points, weights, partial(_axes, *axes))


def _axes(tilts: Array, on_the_rim: int) -> list[Axis]:
    tilt = Axis.uniform(tilts)
    tilt.weights *= np.sin(np.radians(tilt.values))
    return [tilt, Axis.uniform(360 * np.arange(on_the_rim + 1) / on_the_rim)]


def _tilting(tilt: float, azimuth: float, direction: Array) -> Array:
    if len(direction) != 3 or not direction.any():
        raise InputError("a cone needs loads with a direction. Name the one to tilt in `load`")
    along = direction / np.linalg.norm(direction)
    second = np.cross(along, np.eye(3)[np.abs(along).round(9).argmin()])
    second /= np.linalg.norm(second)
    towards = np.cos(azimuth) * np.cross(second, along) + np.sin(azimuth) * second
    return np.asarray(Rotation.from_rotvec(tilt * np.cross(along, towards)).as_matrix())
