"""What the user says about the design."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..common import checks
from ..common.arrays import Array
from ..common.errors import InputError
from ..domain.domain import Domain
from ..domain.region import Where, as_region
from .schedule import Schedule, as_schedule

PROJECTIONS = ("none", "fixed", "volume-preserving")
WALLS = ("mirror", "truncate")
SIGNED_AXES = tuple(sign + axis for axis in checks.AXES for sign in "+-")
DIRECTIONS = {"extrude": checks.AXES, "draw": checks.AXES + SIGNED_AXES, "overhang": SIGNED_AXES}
LENGTHS = ("min_thickness", "min_gap")


@dataclass
class Passive:
    """The cells in the region ``where`` stay solid (``density`` 1) or void (0)."""

    where: Where
    density: float

    def __post_init__(self) -> None:
        self.where = as_region("where", self.where)
        self.density = checks.number("density", self.density)
        if self.density not in (0, 1):
            raise InputError(f"density must be 0 or 1, not {self.density}")


@dataclass(kw_only=True)
class Design:
    """How much material there is, and how the design variables become a density.

    ρ = (tanh βη + tanh β(v - η)) / (tanh βη + tanh β(1 - η)), where v is the filtered design.

    Attributes:
        volume_fraction: The most that ∫ρ / ∫1 may be. If that is minimized, where it starts.
        filter_radius: In the mesh's unit of length. By default 3.2 cells, or one that suits
            ``min_thickness`` and ``min_gap``.
        filter_boundary: ``"mirror"`` (the default on boxes) or ``"truncate"``.
        penalty: The SIMP exponent.
        projection: ``"none"``, ``"fixed"`` at ``eta``, or ``"volume-preserving"``.
        beta: The projection's sharpness. By default the preset's.
        initial: Design variables to start from, such as an earlier result's ``x``, or a
            function that is constant in each cell of your own mesh.
        extrude: The axis along which the part does not change.
        draw: Where one mould half is pulled, such as ``"+z"``. With ``"z"`` there are two,
            parted in the middle.
        overhang: The direction in which the part is printed without supports, such as ``"+z"``.
        min_thickness: The diameter of a ball that reaches all of the solid from inside.
        min_gap: The diameter of a ball that reaches all of the void, such as a cutter's.
        mill: The sides from which a tool as wide as ``min_gap`` reaches every void in a straight
            line, such as ``["+z", "-z"]``.
    """

    volume_fraction: float = 0.4
    filter_radius: float | None = None
    filter_boundary: str | None = None
    penalty: Schedule = 3.0
    projection: str = "fixed"
    eta: float = 0.5
    beta: Schedule | None = None
    initial: Array | None = None
    extrude: str | None = None
    draw: str | None = None
    overhang: str | None = None
    min_thickness: float | None = None
    min_gap: float | None = None
    mill: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        fraction = self.volume_fraction
        self.volume_fraction = checks.number("volume_fraction", fraction, above=0, most=1)
        if self.filter_radius is not None:
            self.filter_radius = checks.number("filter_radius", self.filter_radius, above=0)
        if self.filter_boundary is not None:
            self.filter_boundary = checks.choice("filter_boundary", self.filter_boundary, WALLS)
        self.penalty = as_schedule("penalty", self.penalty, least=1, most=100)
        self.projection = checks.choice("projection", self.projection, PROJECTIONS)
        self.eta = checks.number("eta", self.eta, least=0, most=1)
        if self.beta is not None:
            self.beta = as_schedule("beta", self.beta, above=0, most=1024)
        if self.initial is not None and not callable(self.initial):  # a function needs the mesh
            self.initial = checks.fractions("initial", self.initial)
        for name, value in stated_rules(self).items():
            setattr(self, name, _checked_rule(name, value))
        if self.overhang and self.mill:
            raise InputError(
                "mill cannot go with overhang: a round tool cannot cut the pointed roofs that a "
                "printer needs. Give one"
            )
        if self.overhang and self.draw == self.overhang[1]:
            raise InputError(
                f"draw cannot go with overhang along {self.draw}, if the mould has two halves: all "
                f"would stand on the build plate. Give draw = {self.overhang!r} alone"
            )


@dataclass(kw_only=True)
class Part:
    """After the run, make the design a smooth solid, polish it, and judge that.

    Attributes:
        cell_size: The edge of a fitted cell where the solid does not curve. By default one cell of
            the design, and in 3D two.
        clearance: A stress does not count so near to the rim of a support or a load. By default
            two cells of the design.
        polish: Move its surface until the limits hold. Otherwise it is only judged.
    """

    cell_size: float | None = None
    clearance: float | None = None
    polish: bool = True

    def __post_init__(self) -> None:
        if self.cell_size is not None:
            self.cell_size = checks.number("cell_size", self.cell_size, above=0)
        if self.clearance is not None:
            self.clearance = checks.number("clearance", self.clearance, least=0)
        checks.instance("polish", self.polish, bool)

    def lengths(self, domain: Domain) -> tuple[float, float]:
        """``cell_size`` and ``clearance``, for the design's own mesh."""
        # A tetrahedron with edges of 2 has about the volume of a unit cube.
        size = self.cell_size or (domain.dim - 1) * domain.cell_size
        return size, 2 * domain.cell_size if self.clearance is None else self.clearance


def stated_rules(design: Design) -> dict[str, Any]:
    """The keys and the values of its manufacturing rules."""
    values = {name: getattr(design, name) for name in (*LENGTHS, *DIRECTIONS, "mill")}
    return {name: value for name, value in values.items() if value is not None}


def _checked_rule(name: str, value: Any) -> float | str | tuple[str, ...]:
    if name in LENGTHS:
        return checks.number(name, value, above=0)
    if name in DIRECTIONS:
        return checks.choice(name, value, DIRECTIONS[name])
    listed = checks.items(name, [value] if isinstance(value, str) else value)
    sides = tuple(checks.choice("mill: the side", side, SIGNED_AXES) for side in listed)
    if not sides or len(set(sides)) < len(sides):
        raise InputError(f"mill must name at least one side, and none twice, not {list(listed)}")
    return sides
