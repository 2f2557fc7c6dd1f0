"""All that one iteration hands to the next."""

from dataclasses import dataclass, field

import numpy as np

from ..analysis.plan import Plan
from ..common.arrays import Array
from ..method.memory import Coverage, Memory
from ..method.mma import Asymptotes
from ..method.survey import Survey

Row = dict[str, float]


@dataclass
class Candidate:
    """A design that was evaluated while feasibility was restored, with its largest violation."""

    x: Array
    iteration: int
    violation: float
    objective: float


@dataclass
class State:
    """A checkpoint holds it whole.

    Attributes:
        horizon: The number of iterations that the schedules are laid out for.
        x: The design to analyse next; ``analysed`` is the one before.
        offsets: What each limit's estimate lacked at the last check.
        multiplier: That of the optimality criteria; ``asymptotes`` are those of MMA.
        best: The best candidate so far.
        starts: The last states, if the solver starts from them. Likewise the ``modes``, by name.
        misled: Whether a rough solve has been found too rough.
    """

    horizon: int
    x: Array
    analysed: Array
    memory: Memory
    distance_weights: Array
    offsets: Array
    multiplier: float = 0.0
    asymptotes: Asymptotes | None = None
    coverage: Coverage | None = None
    survey: Survey | None = None
    best: Candidate | None = None
    starts: Array | None = None
    modes: dict[str, Array] = field(default_factory=dict)
    misled: bool = False
    history: list[Row] = field(default_factory=list)

    @property
    def iteration(self) -> int:
        """The one that is under way, or comes next."""
        return len(self.history) + 1


def initial_state(plan: Plan) -> State:
    cells, goals, x = plan.analysis.cells, plan.analysis.goals, plan.design.start()
    sizes = len(plan.scenarios.names), len(goals.columns)
    memory = Memory(cells.comm, cells.shares * cells.count, *sizes)
    offsets = np.zeros(len(goals.limits))
    return State(plan.iterations, x, x, memory, plan.distance_weights(), offsets)
