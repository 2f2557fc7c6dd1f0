"""What a verification finds on a solid."""

from dataclasses import dataclass, field

from ..common.arrays import Array, Indices, Mask
from ..design.settings import LENGTHS
from ..domain.selection import Selection
from ..readers.grid import Grid
from ..readers.quadratic import flattened
from .statistics import Statistics
from .verdict import PartVerdict

MOST_IN_BREACH = 0.01  # of a solid's surface
LEAST_WIDTH = 0.5  # of a min_thickness or a min_gap, anywhere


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
