"""Settings that change over the iterations."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..common import checks

END = 10**9, 10**9  # an iteration and a horizon at which every schedule has ended


@dataclass
class Steps:
    """Rises from ``start`` by ``step`` after every ``every`` iterations, up to ``stop``."""

    start: float
    step: float
    every: int
    stop: float

    def __post_init__(self) -> None:
        self.start = checks.number("start", self.start)
        self.step = checks.number("step", self.step, least=0)
        self.every = checks.integer("every", self.every)
        self.stop = checks.number("stop", self.stop, least=self.start)

    def at(self, iteration: int, horizon: int) -> float:
        """The value in an iteration, counted from 1, of a run of ``horizon`` of them."""
        return min(self.stop, self.start + self.step * ((iteration - 1) // self.every))


@dataclass
class Ramp:
    """Goes geometrically from ``start`` to ``stop``, over the fraction ``over`` of the run.

    It changes by at most the factor ``pace`` per iteration, so a short run ends before ``stop``.
    """

    start: float
    stop: float
    over: float = 1.0
    pace: float | None = None

    def __post_init__(self) -> None:
        self.start = checks.number("start", self.start, above=0)
        self.stop = checks.number("stop", self.stop, above=0)
        self.over = checks.number("over", self.over, above=0, most=1)
        if self.pace is not None:
            self.pace = checks.number("pace", self.pace, above=1)

    def at(self, iteration: int, horizon: int) -> float:
        """The value in an iteration, counted from 1, of a run of ``horizon`` of them."""
        span, stop = max(1, self.over * (horizon - 1)), self.stop
        change = math.log(stop / self.start)
        if self.pace is not None and abs(change) > (most := span * math.log(self.pace)):
            stop = self.start * math.exp(math.copysign(most, change))
        progress = (iteration - 1) / span
        return stop if progress >= 1 else self.start * (stop / self.start) ** progress


Schedule = float | Steps | Ramp


def as_schedule(name: str, value: Schedule | Mapping[str, Any], **limits: float) -> Schedule:
    if isinstance(value, dict):
        kind = Steps if value.keys() & {"step", "every"} else Ramp
        value = checks.construct(name, kind, value)  # type: ignore[assignment]
    if isinstance(value, Steps | Ramp):
        checks.vector(name, [value.start, value.stop], None, **limits)
        return value
    return checks.number(name, value, **limits)


def value_at(schedule: Schedule, iteration: int, horizon: int) -> float:
    """The value in an iteration, counted from 1, of a run planned for ``horizon`` of them."""
    return schedule.at(iteration, horizon) if isinstance(schedule, Steps | Ramp) else schedule
