"""What an evaluation gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..common import checks
from ..common.arrays import Array, first_largest
from ..method.confidence import ENDS, chance_interval, cvar_bound, quantile_bound
from ..method.risk import CVaR
from .reactions import Reaction
from .sobol import SobolIndices
from .verdict import Verdict

Interval = tuple[float, float] | None


@dataclass(kw_only=True)
class Statistics:
    """The objective's response of a design over the scenarios, and the verdict on its limits.

    Attributes:
        exact: Whether every scenario was solved. Otherwise ``points`` are independent draws.
        coordinates: For each uncertainty, the names of its columns in ``points``.
        points: The solved scenarios, a row each, with ``probabilities`` and ``responses``.
        seconds: How long the evaluation took.
        objective: The problem's risk measure of these responses.
        sign: -1 if the objective is raised, so that low responses are the bad ones.
        load_case: For a response whose load cases do not add up, the one with the highest risk.
        constraints: A `Verdict` for each, and one for the volume_fraction if that is exceeded too.
        limited: The response in each scenario, with a column per verdict.
        cut: With constraints or a rule, the ``volume`` and ``objective`` of the design cut at 0.5.
        drivers: With several uncertainties, their shares in the variance of the response that
            ``driven`` names: the objective's or, if that is the volume, the tightest limit's.
        falls_apart: Why that design cannot carry its loads, if it cannot.
        peak: Where the objective is the worst case, that response and its scenario. It may lie
            between the ``points``.
        von_mises: Of each cell, in the worst scenario: that of a stress, if any is stated.
        reactions: For a static displacement, what each support, spring and point exerts on it.
    """

    exact: bool
    coordinates: list[list[str]]
    points: Array = field(repr=False)
    probabilities: Array = field(repr=False)
    responses: Array = field(repr=False)
    objective: float
    seconds: float
    constraints: list[Verdict] = field(default_factory=list)
    limited: Array | None = field(default=None, repr=False)
    cut: dict[str, float] | None = None
    von_mises: Array | None = field(default=None, repr=False)
    drivers: list[SobolIndices] = field(default_factory=list)
    driven: str | None = None
    load_case: str | None = None
    falls_apart: str | None = None
    peak: tuple[float, dict[str, float]] | None = None
    reactions: dict[str, Reaction] = field(default_factory=dict, repr=False)
    sign: int = 1

    @property
    def met(self) -> bool:
        """Whether every limit is."""
        return all(verdict.met for verdict in self.constraints)

    @property
    def names(self) -> list[str]:
        """Those of the columns of ``points``."""
        return [name for names in self.coordinates for name in names]

    @property
    def scenarios(self) -> int:
        """How many were solved."""
        return len(self.responses)

    @property
    def mean(self) -> float:
        """E[J]."""
        return float(self.probabilities @ self.responses)

    @property
    def std(self) -> float:
        """√E[(J - E[J])²]."""
        if np.isinf(self.mean):
            return np.inf
        return float(np.sqrt(self.probabilities @ (self.responses - self.mean) ** 2))

    @property
    def max(self) -> float:
        """The largest response."""
        return self.worst_response if self.sign > 0 else float(self.responses.max())

    @property
    def worst_response(self) -> float:
        """The largest or, if the objective is raised, the least."""
        return self.peak[0] if self.peak else self.sign * float(np.max(self.sign * self.responses))

    @property
    def worst(self) -> dict[str, float]:
        """The scenario of that response. Of mirror images, the first."""
        if self.peak:
            return self.peak[1]
        point = self.points[first_largest(self.sign * self.responses)]
        return dict(zip(self.names, point.tolist(), strict=True))

    @property
    def interval(self) -> Interval:
        """For sampled scenarios, the 95 % confidence interval of the mean."""
        if self.exact:
            return None
        from scipy.special import stdtrit

        freedom = self.scenarios - 1
        half = float(stdtrit(freedom, 0.975) * self.std / np.sqrt(freedom))
        return self.mean - half, self.mean + half

    def quantile(self, level: float) -> float:
        """The least q with P(J ≤ q) ≥ ``level``."""
        level = checks.number("level", level, least=0, most=1)
        weights = self.probabilities
        return float(np.quantile(self.responses, level, weights=weights, method="inverted_cdf"))

    def cvar(self, level: float = 0.95) -> float:
        """The mean of the worst ``1 - level`` of the outcomes."""
        finite = np.nan_to_num(self.sign * self.responses)
        return self.sign * CVaR(level)(finite, self.probabilities)[0]

    def chance_above(self, value: float) -> float:
        """P(J > ``value``)."""
        return float(self.probabilities @ (self.responses > checks.number("value", value)))

    def quantile_interval(self, level: float) -> Interval:
        """Like `interval`, as are the next two. An end that the draws cannot tell is infinite."""
        return self._interval(quantile_bound, checks.number("level", level, least=0, most=1))

    def cvar_interval(self, level: float = 0.95) -> Interval:
        return self._interval(cvar_bound, CVaR(level).level, self.sign)

    def chance_interval(self, value: float) -> Interval:
        hits = round(self.chance_above(value) * self.scenarios)
        return None if self.exact else chance_interval(hits, self.scenarios)

    def _interval(
        self, bound: Callable[[Array, float, float], float], level: float, sign: int = 1
    ) -> Interval:
        if self.exact:
            return None
        low, high = (sign * bound(sign * self.responses, level, end) for end in ENDS[::sign])
        return low, high
