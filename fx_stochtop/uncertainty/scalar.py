"""Uncertainties that are one number: a frequency, or a load's direction or size."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..common import checks
from ..common.arrays import Array
from ..common.errors import InputError, warn
from ..domain.case import Case
from ..domain.domain import Domain
from ..readers.tables import Data, as_data, read_observations
from .axis import Axis
from .base import MOST_POINTS, Discretized, Scenarios, Uncertainty
from .distributions import as_distribution, is_discrete
from .quadrature import allowed_range, axis_of, middles, quadrature

PLAIN = ("a plain number", "1", "x", "×")


@dataclass(kw_only=True)
class Scalar(Uncertainty):
    """A random number, given by one of ``range``, ``distribution`` and ``data``.

    Attributes:
        range: Uniform on ``(low, high)``: ``points`` evenly spaced values, the ends included.
        distribution: A frozen ``scipy.stats`` distribution: its masses if it is discrete, and
            else ``points`` values that resolve its tails.
        data: Observed values, as an array or a table's path.
        nominal: The value that a deterministic design assumes. By default, nearest to the mean.
    """

    range: Any = None
    distribution: Any = None
    data: Data | None = None
    points: int = 101
    nominal: float | None = None

    limits: ClassVar[dict[str, float]] = {}
    units: ClassVar[tuple[str, ...]] = ()  # the spellings of its unit, unless that is the user's

    def __post_init__(self) -> None:
        if sum(given is not None for given in (self.range, self.distribution, self.data)) != 1:
            raise InputError("give exactly one of range, distribution and data")
        if self.range is not None:
            self.range = checks.interval("range", self.range)
        if self.distribution is not None:
            self.distribution = as_distribution(self.distribution)
        if self.data is not None:
            self.data = as_data("data", self.data)
        self.points = checks.integer("points", self.points, least=2, most=MOST_POINTS)
        if self.nominal is not None:
            self.nominal = checks.number("nominal", self.nominal, **self.limits)

    @property
    def label(self) -> str:
        raise NotImplementedError

    def scenarios(self, domain: Domain) -> Scenarios:
        names = [self.label]
        if self.data is not None:
            observed = read_observations(self.data, names, domain.comm, self.units)
            scenarios = Scenarios(names, *observed)
        else:
            scenarios = self._distributed() if self.range is None else self._uniform()
        self._check_range(scenarios.points[:, 0])
        return scenarios

    def _uniform(self) -> Scenarios:
        points = np.linspace(self.range[0], self.range[1], self.points)
        weights = self._weights_of_range()
        return Discretized([self.label], points, weights, lambda: [Axis.uniform(points)])

    def _weights_of_range(self) -> Array:
        return np.ones(self.points)

    def _distributed(self) -> Scenarios:
        distribution = self.distribution
        self._check_range(middles(distribution, self.points).points)  # a far tail is cut off
        rule = quadrature(self.label, distribution, self.points, *allowed_range(self.limits))
        scenarios = Discretized(
            [self.label],
            rule.points,
            rule.weights,
            lambda: [axis_of(distribution, scenarios, self.limits)],
        )
        scenarios.thin_tails = bool(np.ptp(rule.weights))
        scenarios.continuous = not is_discrete(distribution)
        return scenarios

    def _check_range(self, values: Array) -> None:
        checks.vector(f"every {self.label}", values[[0, -1]], None, **self.limits)

    def apply_nominal(self, scenarios: Scenarios, case: Case) -> None:
        if self.nominal is None:
            super().apply_nominal(scenarios, case)
        else:
            self.apply(np.array([self.nominal]), case)

    def mirror(self, points: Array, axis: int, domain: Domain) -> Array:
        return points


@dataclass(kw_only=True)
class Frequency(Scalar):
    """The angular frequency of a harmonic load."""

    label = "frequency"
    units = ("rad/s", "1/s", "s-1", "s^-1", "rad s-1", "rad/sec")
    limits: ClassVar = {"least": 0}
    changes_matrix = False

    def apply(self, point: Array, case: Case) -> None:
        case.parameters["frequency"] = point[0]


@dataclass(kw_only=True)
class OfLoads(Scalar):
    """A number that changes every load, or those whose name is ``load``."""

    load: str | None = None

    changes_matrix = False

    def check_problem(self, problem: Any) -> None:
        check_named_load(self.load, self.label, problem)


def check_named_load(name: str | None, label: str, problem: Any) -> None:
    names = [load.name for load in problem.loads]
    names += [own for other in problem.uncertainties for own, _ in other.own_loads()]
    if name is not None:
        checks.key("the load", name, [own for own in names if own is not None])
    changed = [load for load in problem.loads if name in (None, load.name)]
    if label != "factor" and 0 < sum(load.kind == "heating" for load in changed) == len(
        [own for own in names if name in (None, own)]
    ):
        raise InputError(f"a random {label} has nothing to turn, since a heating has no direction")
    if not names:
        warn(
            f"a random {label} changes nothing here: it acts on loads and load positions, and not "
            "on a body force, a source or a form of your own"
        )


@dataclass(kw_only=True)
class LoadSize(OfLoads):
    """A factor on every load, or on those whose name is ``load``."""

    label = "factor"
    units = PLAIN
    linear_in_point = True

    def apply(self, point: Array, case: Case) -> None:
        case.transform_loads(point[0], self.load)


@dataclass(kw_only=True)
class LoadDirection(OfLoads):
    """Turns every load, or those whose name is ``load``, anticlockwise by an angle in degrees.

    Attributes:
        about: The axis of the turn. In 2D it is z.
    """

    about: str = "z"

    label = "angle"
    units = ("degrees", "degree", "deg", "deg.", "°", "o", "grad")  # º is read as o

    def __post_init__(self) -> None:
        super().__post_init__()
        self.about = checks.choice("about", self.about, checks.AXES)

    def _weights_of_range(self) -> Array:
        """Around a full circle both ends are one direction, which must not count twice."""
        weights = np.ones(self.points)
        weights[[0, -1]] = 0.5 if np.isclose(np.ptp(self.range), 360) else 1
        return weights

    def apply(self, point: Array, case: Case) -> None:
        dim, axis = case.domain.dim, checks.AXES.index(self.about)
        if dim == 2 and axis != 2:
            raise InputError("about must be 'z' in 2D")
        cos, sin = np.cos(np.radians(point[0])), np.sin(np.radians(point[0]))
        plane, turn = [(axis + 1) % 3, (axis + 2) % 3], np.eye(dim)
        turn[np.ix_(plane, plane)] = [[cos, -sin], [sin, cos]]
        case.transform_loads(turn, self.load)

    def distance(self, samples: Array, points: Array) -> Array:
        return np.abs((samples - points.T + 180) % 360 - 180)

    def mirror(self, points: Array, axis: int, domain: Domain) -> Array:
        return points if checks.AXES[axis] == self.about else -points
