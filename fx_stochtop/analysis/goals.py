"""The objective and the limits, as risks of the columns of a table with a row per scenario."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from ..boundary.support import Support
from ..common.arrays import Array
from ..common.errors import RunError, naming
from ..constraint import RESPONSES
from ..method.risk import Mean, Risk, of_power
from ..problem import Problem, minimizes_volume
from ..responses.base import Response
from ..responses.totals import Volume

VOLUME = -1  # the last column, which takes no solve
TOLERANCE = 0.005  # of a limit


@dataclass(frozen=True)
class Goal:
    """A risk of one column, to be lowered or kept within a limit.

    Attributes:
        asker: "objective", "constraint 2" or "volume_fraction". It has a goal per load case.
        sign: -1 where low values are the bad ones.
        origin: What the limit's size is measured from.
        parts: Where a scenario has a distribution of its own, the probabilities of the columns
            that make it up. They start at ``column``, with the worst.
        mean_column: The column for its mean, where ``column`` has a risk of that distribution.
        unit, exponent: The user means unit × y^exponent for a value y of its column or limit. For a
            mass, the unit is that of the whole design space.
        stated: The limit as the user gave it.
    """

    asker: str
    name: str
    column: int
    risk: Risk
    load_case: str | None = None
    limit: float = math.inf
    sign: float = 1.0
    origin: float = 0.0
    parts: tuple[float, ...] = (1.0,)
    mean_column: int | None = None
    unit: float = 1.0
    exponent: float = 1.0
    stated: float = math.inf

    @property
    def columns(self) -> range:
        return range(self.column, self.column + len(self.parts))

    @property
    def size(self) -> float:
        """That of the limit, which violations are shares of."""
        return abs(self.limit - self.origin) or 1.0

    @property
    def stated_sign(self) -> int:
        """-1 where the user's low values are the bad ones."""
        return 1 if self.sign * self.exponent > 0 else -1

    @property
    def averaging(self) -> Risk:
        """The risk that is the mean of the user's values."""
        return of_power(Mean(), self.exponent, self.sign)

    def shown(self, values: Any) -> Any:
        """From a value of its column, or an array of them, to what the user means."""
        if self.exponent == 1:
            return self.unit * values
        with np.errstate(divide="ignore", over="ignore"):
            return self.unit * np.maximum(values, 0) ** self.exponent

    def mean(self, table: Array, probabilities: Array) -> float:
        column = self.column if self.mean_column is None else self.mean_column
        return self.sign * self.averaging(self.sign * table[:, column], probabilities)[0]

    def value(self, table: Array, probabilities: Array) -> float:
        value = self.risk(*self._outcomes(table, probabilities))[0]
        return self.sign * float(self._checked(value, ()))

    def weights(self, table: Array, probabilities: Array, sharpness: float) -> Array:
        """The derivative of its smooth aggregate: a row per scenario, and a column per part."""
        responses, chances = self._outcomes(table, probabilities)
        weights = self.risk.smooth_slopes(responses, chances, sharpness)
        return np.reshape(self._checked(weights, chances.shape), (len(table), -1))

    def _checked(self, result: Any, shape: tuple[int, ...]) -> Any:
        if np.shape(result) != shape or not np.isfinite(result).all():
            raise RunError(
                f"the {self.asker} must return a finite value, and a derivative per response"
            )
        return result

    def _outcomes(self, table: Array, probabilities: Array) -> tuple[Array, Array]:
        chances = np.outer(probabilities, self.parts)
        return self.sign * table[:, self.columns].ravel(), chances.ravel()

    def bound(self, table: Array) -> float:
        """On the bad side, if the rows are independent draws."""
        return self.sign * float(self.risk.upper_bound(self.sign * table[:, self.column]))

    def violation(self, value: float) -> float:
        """How far it is outside the limit, as a share of that. Inside, it is negative."""
        return self.sign * (value - self.limit) / self.size


class Goals:
    """What a problem wants.

    Attributes:
        responses: The distinct ones that take a solve, by who first asks for each.
        columns: The response and the load cases that each column but the volume's adds up.
        objective: The worst of these counts.
        constraints: The goals of each constraint.
        fraction: The limit on the volume, unless that is the objective.

    Args:
        mass: That of the whole design space, if it has one.
    """

    def __init__(
        self,
        problem: Problem,
        load_cases: Sequence[str | None],
        supports: Sequence[Support],
        mass: float | None,
    ) -> None:
        self._mass = mass
        self._load_cases, self._quantity = load_cases, problem.physics.quantity
        self.responses: dict[str, Response | None] = {}
        self.columns: list[tuple[int, slice]] = []
        response = problem.objective.response
        summed = response is None or response.adds_up
        self.objective = self._goals("objective", response, problem.objective, summed)
        self.constraints = []
        for number, constraint in enumerate(problem.constraints, 1):
            response, risk, low = constraint.response, constraint.risk, constraint.at_least
            assert isinstance(response, Response) and isinstance(risk, Risk)
            limit = (cast(float, constraint.at_most), 1) if low is None else (low, -1)
            origin = response.origin(supports)
            goals = self._goals(f"constraint {number}", response, risk, False, *limit, origin)
            self.constraints.append(goals)
        self.fraction: list[Goal] = []
        if not minimizes_volume(problem):
            limit = problem.design.volume_fraction, 1
            self.fraction = self._goals("volume_fraction", Volume(), Mean(), True, *limit)

    @property
    def limits(self) -> list[Goal]:
        return [*(goal for goals in self.constraints for goal in goals), *self.fraction]

    @property
    def all(self) -> list[Goal]:
        return [*self.objective, *self.limits]

    @property
    def demanding(self) -> bool:
        """Whether a good mean of the samples is not enough."""
        return bool(self.constraints) or self.objective[0].risk.narrow

    def row(self, values: Array) -> Array:
        """The columns of values or gradients that come by response and load case."""
        return np.array([values[response, cases].sum(axis=0) for response, cases in self.columns])

    def _goals(
        self,
        asker: str,
        response: Response | None,
        risk: Risk,
        summed: bool,
        limit: float = math.inf,
        sign: float | None = None,
        origin: float = 0.0,
    ) -> list[Goal]:
        """``limit`` and ``sign`` are the user's. An objective has neither."""
        name = self._quantity if response is None else response.name
        unit, exponent = (1.0, 1.0) if response is None else response.reported_as
        if response is not None and response.of_design:
            with naming(asker):
                unit, risk = cast(Volume, response).of_solid(self._mass), Mean()
        own_sign = 1.0 if sign is None else math.copysign(sign, sign * exponent)
        own_limit = limit if sign is None else (limit / unit) ** (1 / exponent)
        risk = of_power(risk, exponent, own_sign)
        goal = Goal(asker, name, VOLUME, risk, None, own_limit, own_sign, origin)
        goal = replace(goal, unit=unit, exponent=exponent, stated=limit)
        if response is not None and response.of_design:
            return [goal]
        known = [_same(response, other) for other in self.responses.values()]
        if not any(known):
            self.responses[asker] = response
        index, goals = [*known, True].index(True), []
        load_cases = self._load_cases if response is None or response.needs_loads else [None]
        for first, load_case in enumerate([None] if summed else load_cases):
            column = index, slice(first, len(load_cases) if summed else first + 1)
            self.columns += [column] * (column not in self.columns)
            goals.append(replace(goal, column=self.columns.index(column), load_case=load_case))
        return goals


def _same(a: Response | None, b: Response | None) -> bool:
    """A user's subclass inherits an equality that does not see its own settings."""
    return a is b or (type(a) in RESPONSES.values() and a == b)


def with_volume(responses: Array, volume: float) -> Array:
    """The whole table."""
    return np.column_stack([responses, np.full(len(responses), volume)])
