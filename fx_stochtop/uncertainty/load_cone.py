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
    and an ``azimuth`` from the axis that is most nearly square to the load.

    Attributes:
        points: About how many directions, in rings from the middle to the rim.
    """

    angle: float
    points: int = 91
    load: str | None = None

    changes_matrix = False

    def __post_init__(self) -> None:
        self.angle = checks.number("angle", self.angle, above=0, most=90)
        self.points = checks.integer("points", self.points, least=7, most=MOST_POINTS)

    def scenarios(self, domain: Domain) -> Scenarios:
        if domain.dim != 3:
            raise InputError("a cone needs a 3D mesh. In 2D, use a load-direction")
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
        def flat(rows: Array) -> Array:
            azimuths = np.radians(rows[:, 1:])
            return rows[:, :1] * np.hstack([np.cos(azimuths), np.sin(azimuths)])

        return np.asarray(cdist(flat(samples), flat(points)))

    def mirror(self, points: Array, axis: int, domain: Domain) -> Array:
        raise InputError("symmetry: a cone's directions are not mirrored. Set distance = false")

    def check_problem(self, problem: Any) -> None:
        check_named_load(self.load, "cone", problem)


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
