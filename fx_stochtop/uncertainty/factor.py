"""Calls an uncertainty's methods on points, and checks what comes back."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..common import checks
from ..common.arrays import Array
from ..common.errors import InputError, naming
from ..domain.case import Case
from ..domain.domain import Domain
from .base import Scenarios, Uncertainty


class Holes(NamedTuple):
    """A box per scenario, whose cells lose ``severity`` of density."""

    lower: Array
    upper: Array
    severity: float

    def case(self, index: int, domain: Domain) -> Case:
        inside = domain.cells_between(self.lower[index], self.upper[index])
        return Case(domain, [], loss=np.where(inside, self.severity, 0.0))


@dataclass(eq=False)
class Factor:
    """One uncertainty, and its columns in a sample. It gets copies, which it may change."""

    number: int
    uncertainty: Uncertainty
    scenarios: Scenarios
    columns: slice = field(default_factory=lambda: slice(None))

    def __str__(self) -> str:
        return f"uncertainty {self.number}"

    @property
    def count(self) -> float:
        return math.inf if self.scenarios.endless else len(self.scenarios)

    def apply(self, point: Array, case: Case) -> None:
        before = case.domain.form_inputs.values()
        self.uncertainty.apply(point.copy(), case)
        if case.domain.form_inputs.values() != before:
            raise InputError(
                f"{type(self.uncertainty).__name__}.apply changes a constant, a function or an "
                "attribute behind the forms, which the solvers cannot follow. Set "
                "case.parameters[name] or call case.set_field, and read it with c.parameter(name)"
            )

    def distance(self, samples: Array, points: Array) -> Array:
        distances = self.uncertainty.distance(samples.copy(), points.copy())
        return self._checked("distance", distances, (len(samples), len(points)))

    def mirror(self, points: Array, axis: int, domain: Domain) -> Array:
        images = self.uncertainty.mirror(points.copy(), axis, domain)
        return self._checked("mirror", images, points.shape)

    def holes(self, domain: Domain) -> Holes | None:
        boxes = self.uncertainty.as_holes(self.scenarios.points.copy(), domain)
        if boxes is None:
            return None
        with naming(f"{type(self.uncertainty).__name__}.as_holes"):
            *corners, loss = checks.items("its result", boxes, [3])
            loss = checks.number("the loss", loss, least=0)
        # A box may be open on a side.
        room = domain.lower - domain.cell_size, domain.upper + domain.cell_size
        shape = len(self.scenarios), domain.dim
        finite = (np.nan_to_num(corner, nan=np.nan) for corner in corners)
        lower, upper = (self._checked("as_holes", c, shape).clip(*room) for c in finite)
        return Holes(lower, upper, loss)

    def _checked(self, method: str, result: Array, shape: tuple[int, ...]) -> Array:
        if np.shape(result) != shape or not np.isfinite(result).all():
            raise InputError(
                f"{type(self.uncertainty).__name__}.{method} must give finite numbers of shape "
                f"{shape}, and gave shape {np.shape(result)}"
            )
        return np.asarray(result)
