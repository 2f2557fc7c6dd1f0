"""What the verification of a solid gives back."""

from dataclasses import dataclass, field, replace

from ..common.arrays import Array, Mask
from ..domain.selection import Selection
from ..evaluation.verdict import Verdict
from ..readers.grid import Grid
from ..result import Statistics


@dataclass(kw_only=True)
class PartVerdict(Verdict):
    """A limit is met if ``value`` and ``finer`` are both within it, or at most 2 % over.

    Attributes:
        finer: The value on a mesh that is refined where it is decided.
        doubt: Why these meshes cannot prove the limit, if they cannot.
    """

    finer: float
    doubt: str | None = None

    tolerance = 0.02

    @property
    def margin(self) -> float:
        """That of the worse of both values."""
        return min(map(self._margin_of, (self.value, self.finer)))

    @property
    def met(self) -> bool:
        return super().met and all(map(self._allows, (self.value, self.finer))) and not self.doubt

    @property
    def exceeded(self) -> bool:
        worse = min(self.value, self.finer, key=self._margin_of)
        return super(PartVerdict, replace(self, value=worse)).exceeded


@dataclass
class HotSpot:
    """The von Mises ``stress`` at a vertex, in the scenario and load case that are worst there."""

    stress: float
    at: list[float]


@dataclass
class Fields:
    """They are whole on rank 0.

    Attributes:
        elements: The finest mesh, with all nodes. The nominal ``states`` have a row for each.
        stress: The largest at each vertex. ``singular`` marks those within the clearance.
    """

    elements: Grid
    states: dict[str | None, Array]
    stress: Array | None
    singular: Mask


@dataclass
class Verification:
    """What a solid does under a problem.

    Attributes:
        volume: In the problem's unit of length. In 2D it is the area times the thickness.
        pieces: How many separate bodies it has.
        cell_size, clearance: As they were chosen; the finest mesh has so many ``cells``.
        constraints: A verdict for each, and one for the volume_fraction if that is exceeded too.
        falls_apart: Why it cannot carry its loads, if it cannot.
        statistics: Those of the objective's ``response``. None if a piece is loose.
        hot_spots: The highest stresses that count. ``in_clearance`` is the highest that does not.
        selections: What each support and load acts on.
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

    @property
    def met(self) -> bool:
        """Whether it holds together, and every limit is met."""
        return self.falls_apart is None and all(verdict.met for verdict in self.constraints)
