"""A limit on a response, and the names by which responses and risks are stated."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .common import checks
from .common.errors import InputError
from .method.risk import RISKS, PNorm, Risk
from .modes.buckling import Buckling
from .modes.frequency import NaturalFrequency
from .responses.base import Response
from .responses.fatigue.fatigue import Fatigue
from .responses.nodal import Displacement, Temperature
from .responses.stress import Stress
from .responses.totals import Compliance, MaterialMass, Volume

RESPONSES: dict[str, type[Response]] = {
    "compliance": Compliance,
    "volume": Volume,
    "mass": MaterialMass,
    "stress": Stress,
    "displacement": Displacement,
    "temperature": Temperature,
    "natural-frequency": NaturalFrequency,
    "buckling": Buckling,
    "fatigue": Fatigue,
}


@dataclass
class Constraint:
    """risk[J] ≤ at_most, or -risk[-J] ≥ at_least, in each load case.

    >>> limit = fx.Constraint("stress", at_most=120, risk=fx.Quantile(0.99))

    Attributes:
        response: J, or the name of a built-in one.
        risk: A `Risk`, or its name. For ``at_least``, the bad outcomes are the low ones.
    """

    response: Response | str | Mapping[str, Any]
    at_most: float | None = None
    at_least: float | None = None
    risk: Risk | str | Mapping[str, Any] = "worst"

    def __post_init__(self) -> None:
        self.response = checks.as_kind("response", self.response, Response, RESPONSES)
        self.risk = risk = checks.as_kind("risk", self.risk, Risk, RISKS)
        if (self.at_most is None) == (self.at_least is None):
            raise InputError("give at_most or at_least. For both, state two constraints")
        side = "at_most" if self.at_least is None else "at_least"
        above = -math.inf if self.response.reported_as[1] == 1 else 0
        setattr(self, side, checks.number(side, getattr(self, side), above=above))
        if risk.response is not None:
            raise InputError("risk: the response belongs to the constraint, not to its risk")
        if self.at_least is not None and isinstance(risk, PNorm):
            raise InputError("a P-norm stresses high values, so it cannot go with at_least")
