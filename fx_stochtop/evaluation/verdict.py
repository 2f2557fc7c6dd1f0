"""Whether a design stays within a limit."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..analysis.goals import TOLERANCE, VOLUME, Goal
from ..method.confidence import chance_interval
from ..method.risk import Risk, as_stated
from .outcomes import Outcomes
from .refined import Refined


@dataclass(kw_only=True)
class Verdict:
    """On one constraint, in its worst ``load_case``.

    Attributes:
        side: ``"at_most"`` or ``"at_least"``.
        origin: What the size of the limit is measured from: 0, or the coldest support.
        value: The ``risk`` of the true response, over the ``scenarios``: ``"all"``, ``"drawn"``
            or the ``"nominal"`` one.
        between: Whether the value also holds between the scenarios, and at the ends of their range.
        bound: How far the true value may lie on the bad side, if it is in doubt. It then decides.
            For drawn scenarios, it is the 95 % confidence bound.
        worst: The worst of those scenarios.
        chance: That the response is beyond the limit, in any load case. For drawn scenarios,
            ``chance_interval`` is its 95 % confidence interval.
        over_all: Where the nominal scenario decides, the value under the uncertainties.
        cut: The same verdict for the design cut at density 0.5.
        falls_apart: Whether that design cannot carry its loads. Then no limit is met.
        doubt: Why the value cannot prove the limit, if it cannot.
    """

    response: str
    risk: str
    side: str
    limit: float
    origin: float
    value: float
    scenarios: str
    bound: float | None
    worst: dict[str, float]
    load_case: str | None
    chance: float | None = None
    chance_interval: tuple[float, float] | None = None
    over_all: float | None = None
    cut: "Verdict | None" = None
    between: bool = False
    falls_apart: bool = False
    doubt: str | None = None

    tolerance: ClassVar[float] = TOLERANCE

    @property
    def sign(self) -> int:
        """-1 where low values are the bad ones."""
        return 1 if self.side == "at_most" else -1

    @property
    def margin(self) -> float:
        """How far the value is inside the limit, as a share of that. Outside, it is negative."""
        return self._margin_of(self.value)

    @property
    def met(self) -> bool:
        """Whether the part holds together, and is within the limit or half a per cent over."""
        deciding = self.value if self.bound is None else self.bound
        return not (self.falls_apart or self._is_in_doubt()) and self._allows(deciding)

    @property
    def exceeded(self) -> bool:
        """Beyond doubt. If it is neither this nor met, more scenarios may decide."""
        if self.falls_apart:
            return True
        if self.bound is None or self.risk == "worst" or self.between:
            return not self._allows(self.value)
        return not self._allows(2 * self.value - self.bound)

    def _is_in_doubt(self) -> bool:
        return self.doubt is not None

    def _allows(self, value: float) -> bool:
        return bool(self._margin_of(value) >= -self.tolerance * (self.limit != self.origin))

    def _margin_of(self, value: float) -> float:
        return self.sign * (self.limit - value) / (abs(self.limit - self.origin) or 1)


@dataclass(kw_only=True)
class PartVerdict(Verdict):
    """A limit is met if ``value`` and ``finer`` are both within it, or at most 2 % over.

    Attributes:
        finer: The value on a mesh that is refined where it is decided.
        on_cells: Whether this is the verdict of the design's cells, for the ``doubt``.
    """

    finer: float
    on_cells: bool = False

    tolerance = 0.02

    @property
    def margin(self) -> float:
        """That of the worse of both values."""
        return min(map(self._margin_of, (self.value, self.finer)))

    @property
    def lack(self) -> float:
        """How far it is outside the limit, or its bound if that is finite, as a share of that."""
        bounds = [self._margin_of(b) for b in [self.bound] if b is not None and np.isfinite(b)]
        return -min(0, self.margin, *bounds)

    @property
    def met(self) -> bool:
        return super().met and all(map(self._allows, (self.value, self.finer)))

    def _is_in_doubt(self) -> bool:
        return super()._is_in_doubt() and not self.on_cells

    @property
    def exceeded(self) -> bool:
        worse = min(self.value, self.finer, key=self._margin_of)
        return super(PartVerdict, replace(self, value=worse)).exceeded


def judge(goals: list[Goal], outcomes: Outcomes, names: list[str]) -> Verdict:
    """``goals`` are those of one constraint, and ``names`` those of the points' columns."""
    goal = outcomes.worst_goal(goals)
    certain, point = outcomes.exact or goal.column == VOLUME, outcomes.worst_point(goal)
    value, bounds = outcomes.value(goal), [b for g in goals if (b := outcomes.bound(g)) is not None]
    failing = np.max([*map(outcomes.failing, goals)], axis=0)
    return Verdict(
        response=goal.name,
        risk=_describe(as_stated(goal.risk)),
        side="at_most" if goal.stated_sign > 0 else "at_least",
        limit=goal.stated,
        origin=goal.origin,
        value=float(goal.shown(value)),
        scenarios=("all" if certain else "drawn") if len(point) else "nominal",
        bound=float(goal.shown(max([*bounds, value], key=goal.violation))) if bounds else None,
        worst={} if goal.column == VOLUME else dict(zip(names, point.tolist(), strict=False)),
        load_case=goal.load_case,
        chance=float(outcomes.probabilities @ failing),
        chance_interval=None if certain else chance_interval(int(failing.sum()), len(failing)),
        between=isinstance(outcomes, Refined) and goal.column != VOLUME,
    )


def _describe(risk: Risk) -> str:
    settings = [v for v in getattr(risk, "__dict__", {}).values() if isinstance(v, float)]
    return " ".join([type(risk).__name__.lower(), *(f"{value:g}" for value in settings)])
