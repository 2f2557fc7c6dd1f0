"""A Dirichlet condition, as the user states it."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import dolfinx

from ..common import checks
from ..common.errors import InputError
from ..domain.region import as_place, point_of
from .points import MOTIONS
from .values import checked_value

NORMAL = "normal"


@dataclass
class Support:
    """u = ``value`` in ``where``, a region or a point: all components, or some.

    Attributes:
        where: On your own DOLFINx mesh, also a ``DirichletBC``, which has its own value.
        fix: Those that are held: ``"x"``, ``"y"`` and ``"z"``. A point also has ``"rx"``, ``"ry"``
            and ``"rz"``. With ``"normal"``, a face or a bore slides.
        value: Numbers, or a function of points of shape (3, n) with a row for each component that
            is held. On your own DOLFINx mesh, also a UFL expression.
        field: Of a physics with several. By default the first.
        direction: In place of ``fix``, the one direction along which it is held.
        axis: At a point in 3D, the direction that ``"z"`` and ``"rz"`` mean: that of a slanted pin.
        expansion: That of the base, per degree. It moves the support when the part is heated.
    """

    where: Any
    fix: Sequence[str] | None = None
    value: Any = 0.0
    _: KW_ONLY
    field: str | None = None
    direction: Sequence[float] | None = None
    axis: Sequence[float] | None = None
    expansion: float | None = None

    def __post_init__(self) -> None:
        self.value = checked_value("value", self.value)
        if self.field is not None:
            checks.instance("field", self.field, str)
        if self.fix is not None:
            names = checks.items("fix", self.fix, range(1, len(MOTIONS) + 1))
            self.fix = tuple(checks.choice("fix", name, (*MOTIONS, NORMAL)) for name in names)
        if self.direction is not None:
            self.direction = checks.direction("direction", self.direction)
            if self.fix is not None:
                raise InputError("give fix or direction. For both, state two supports")
        if self.expansion is not None:
            self.expansion = checks.number("expansion", self.expansion)
        if not isinstance(self.where, dolfinx.fem.DirichletBC):
            self.where = as_place("where", self.where)
        elif self.fix or self.direction or callable(self.value) or any(self.value):
            raise InputError("a DirichletBC has its own components and value")
        self._check_place({*(self.fix or ())}, point_of(self.where) is not None)

    def _check_place(self, fixed: set[str], on_point: bool) -> None:
        if not on_point and (rotations := sorted(fixed & {*MOTIONS[3:]})):
            raise InputError(
                f"fix {rotations[0]!r} needs a point, since a region's nodes have no rotations. "
                "Tie a point to the region, and support that"
            )
        if on_point and NORMAL in fixed:
            raise InputError("a point has no normal. Give a direction, or support the face itself")
        if callable(self.value) and (on_point or self.direction or NORMAL in fixed):
            raise InputError("at a point, or along a direction or a normal, value must be numbers")
        if self.axis is not None:
            self.axis = checks.direction("axis", self.axis, [3])
            alike = all((a in fixed) == (b in fixed) for a, b in (("x", "y"), ("rx", "ry")))
            if not (on_point and fixed and alike):
                raise InputError(
                    "axis needs a point, and a fix that has both or neither of x and y, and of rx "
                    "and ry"
                )
