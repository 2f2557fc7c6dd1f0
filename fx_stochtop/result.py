"""What an optimization, an evaluation and a verification give back."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .common import checks
from .common.arrays import Array, Indices, Mask, first_largest
from .design.projection import Projection
from .design.schedule import END
from .design.settings import LENGTHS
from .domain.selection import Selection
from .evaluation.reactions import Reaction
from .evaluation.sobol import SobolIndices
from .evaluation.verdict import PartVerdict, Verdict
from .method.confidence import ENDS, chance_interval, cvar_bound, quantile_bound
from .method.risk import CVaR
from .problem import Problem
from .readers.grid import Grid
from .readers.quadratic import flattened

MOST_IN_BREACH = 0.01  # of a solid's surface
LEAST_WIDTH = 0.5  # of a min_thickness or a min_gap, anywhere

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


@dataclass
class HotSpot:
    """The von Mises ``stress`` at a vertex, in the scenario and load case that are worst there."""

    stress: float
    at: list[float]


@dataclass
class Mode:
    """The lowest of its kind, with the scenario and the load case in which it is.

    Attributes:
        kind: ``"buckling"`` or ``"natural-frequency"``, after ``"out-of-plane "`` if it is so.
        value: A factor on the loads, which is infinite without compression, or a frequency.
    """

    kind: str
    value: float
    scenario: dict[str, float]
    load_case: str | None

    @property
    def field(self) -> str:
        """The name of its shape among the states."""
        return f"{self.kind} mode".replace("natural-frequency mode", "vibration mode 1")


@dataclass
class Width:
    """That of a wall or a gap, ``at`` a point of the surface."""

    value: float
    at: list[float]


@dataclass
class Breach:
    """The ``share`` of a solid's surface that breaks a ``rule`` with this ``value``.

    ``apart`` is a further share, which does not count: the design space itself or a passive void
    breaks the rule there, or a printer bridges it. ``least`` is the thinnest wall or the narrowest
    gap that does count.
    """

    rule: str
    value: float | str | list[str]
    share: float
    apart: float
    least: Width | None

    @property
    def is_gross(self) -> bool:
        """However small it is: a thin pin or a neck has next to no surface."""
        if self.least is None or not isinstance(self.value, float):
            return False
        return self.least.value < LEAST_WIDTH * self.value


@dataclass
class Inspection:
    """What a shop would measure on a solid. ``in_breach`` is the share that breaks any rule."""

    thinnest_wall: Width | None
    narrowest_gap: Width | None
    enclosed_voids: int
    rules: list[Breach]
    in_breach: float

    @property
    def is_hollow(self) -> bool:
        """Whether it has an enclosed void, which its process cannot make."""
        processes = (each for each in self.rules if each.rule not in LENGTHS)
        return bool(self.enclosed_voids) and any(processes)

    @property
    def met(self) -> bool:
        is_gross = self.is_hollow or any(each.is_gross for each in self.rules)
        return self.in_breach < MOST_IN_BREACH and not is_gross


@dataclass
class Fields:
    """They are whole on rank 0.

    Attributes:
        elements: The finest mesh, with all nodes. The nominal ``states`` have a row for each.
        sides: The nodes and the quadratic facets of its surface, or in 2D of its outline.
        breaches: For each manufacturing rule, the points of the surface that break it.
        stress: The largest at each vertex. ``singular`` marks those within the clearance.
    """

    elements: Grid
    sides: tuple[Array, Indices]
    states: dict[str, Array]
    stress: Array | None
    singular: Mask
    breaches: dict[str, Array] = field(default_factory=dict)

    @property
    def skin(self) -> tuple[Array, Indices]:
        """The same surface, in flat facets."""
        return flattened(*self.sides)


@dataclass
class Verification:
    """What a solid does under a problem.

    Attributes:
        volume: In the problem's unit of length. In 2D it is the area times the thickness.
        pieces: How many separate bodies it has.
        mass: That of its material, if the physics has a density.
        cell_size, clearance: As they were chosen; the finest mesh has so many ``cells``.
        constraints: A verdict for each, and one for the volume_fraction if that is exceeded too.
        falls_apart: Why it cannot carry its loads, if it cannot.
        statistics: Those of the objective's ``response``. None if a piece is loose.
        hot_spots: The highest stresses that count. ``in_clearance`` is the highest that does not.
        selections: What each support and load acts on.
        modes: Those of an elastic solid, whether a limit asks for them or not.
        inspection: Its walls and gaps, and how it obeys the manufacturing rules.
    """

    volume: float
    pieces: int
    cell_size: float
    clearance: float
    cells: int = 0
    constraints: list[PartVerdict] = field(default_factory=list)
    falls_apart: str | None = None
    statistics: Statistics | None = field(default=None, repr=False)
    response: str = ""
    hot_spots: list[HotSpot] = field(default_factory=list)
    in_clearance: HotSpot | None = None
    selections: dict[str, Selection] = field(default_factory=dict, repr=False)
    fields: Fields | None = field(default=None, repr=False)
    mass: float | None = None
    modes: list[Mode] = field(default_factory=list)
    inspection: Inspection | None = None

    @property
    def met(self) -> bool:
        """Whether it holds together, every limit is met, and it obeys its rules."""
        is_sound = self.falls_apart is None and all(verdict.met for verdict in self.constraints)
        return is_sound and (self.inspection is None or self.inspection.met)


@dataclass(kw_only=True)
class Result:
    """The last design that was analysed. Its arrays hold every cell, in stored order.

    ``iterations``, ``volume``, ``samples`` and ``factorizations`` are those of its last iteration.

    Attributes:
        problem: With the preset filled in. None for a loaded result whose problem holds Python
            code.
        x: The design variables; ``filtered`` has them after the filter.
        beta, eta, penalty: The projection's sharpness and threshold, and the SIMP exponent.
        centres: Where each cell lies.
        history: A column per quantity, with a row per iteration.
        statistics: The evaluation, if `run` made one.
        part: The verdict on the solid that the design was finished as, if it was.
        progress: The iteration and the planned length of the run, at which the schedules stand.
    """

    problem: Problem | None = field(repr=False)
    x: Array = field(repr=False)
    filtered: Array = field(repr=False)
    centres: Array = field(repr=False)
    beta: float
    eta: float
    penalty: float
    history: dict[str, Array] = field(repr=False)
    statistics: Statistics | None = None
    part: Verification | None = None
    progress: tuple[int, int] = field(default=END, repr=False)

    @property
    def met(self) -> bool:
        """Whether every limit is: on the part or, without one, on the cells."""
        return (judged := self.part or self.statistics) is None or judged.met

    @property
    def density(self) -> Array:
        """ρ: the projection of ``filtered``."""
        return Projection(self.beta, self.eta)(self.filtered)

    @property
    def iterations(self) -> int:
        return int(self.history["iteration"][-1])

    @property
    def estimate(self) -> float:
        """The method's own estimate of the mean response."""
        return float(self.history["mean"][-1])

    @property
    def volume(self) -> float:
        return float(self.history["volume"][-1])

    @property
    def samples(self) -> int:
        return int(self.history["samples"][-1])

    @property
    def factorizations(self) -> int:
        return int(self.history["factorizations"][-1])
