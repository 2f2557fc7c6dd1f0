"""What an optimization gives back."""

from dataclasses import dataclass, field

from .common.arrays import Array
from .design.projection import Projection
from .design.schedule import END
from .evaluation.findings import Verification
from .evaluation.statistics import Statistics
from .problem import Problem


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
