"""Forces that were observed together."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common import checks, parallel
from ..common.arrays import Array, Mask
from ..common.errors import InputError, naming, warn
from ..domain.case import Case
from ..domain.domain import Domain
from ..readers.tables import Data, as_data, read_observations, read_titles
from .base import Scenarios, Uncertainty

COMPONENT = re.compile(r"(.+)\.([xyz])", re.IGNORECASE)
LOOKALIKE = re.compile(r".+[\W_][fm]?[xyz]\b.*", re.IGNORECASE)  # must not be left out in silence


@dataclass
class LoadTable(Uncertainty):
    """A row per observed state. A column ``wheel.x`` replaces that component of the load "wheel".

    Attributes:
        data: The table: an array, or a file's path.
        columns: Those to use. By default all that end in .x, .y or .z. An array needs them named,
            and so does a load that is one number, whose column is just its name.
    """

    data: Data
    columns: Sequence[str] | None = None

    changes_matrix = False
    linear_in_point = True

    def __post_init__(self) -> None:
        self.data = as_data("data", self.data)
        if self.columns is not None:
            names = checks.items("columns", self.columns)
            self.columns = tuple(checks.instance("each of columns", name, str) for name in names)

    def scenarios(self, domain: Domain) -> Scenarios:
        self._names = names = self.columns or parallel.on_root(
            domain.comm, lambda: read_titles(as_data("data", self.data), LOOKALIKE)
        )
        if not names:
            raise InputError(
                "data has no header with columns such as wheel.x, for the load named 'wheel'. Add "
                "one, or name the columns in `columns`"
            )
        for name in (name for name in names if not self.columns and not COMPONENT.fullmatch(name)):
            raise InputError(
                f"the column {name!r} looks like a load's. Name it like wheel.x or wheel.x [N], or "
                "list the others in `columns`"
            )
        if len({name.casefold() for name in names}) < len(names):
            raise InputError(f"a column is named twice: {', '.join(names)}")
        return Scenarios(names, *read_observations(self.data, names, domain.comm))

    def apply(self, point: Array, case: Case) -> None:
        for column, value in zip(self._names, point, strict=True):
            with naming(f"the column {column!r}"):
                case.set_load(*_component(column), value)

    def apply_nominal(self, scenarios: Scenarios, case: Case) -> None:
        """The nominal loads are the stated ones. A history's mean is often near zero."""

    def mirror(self, points: Array, axis: int, domain: Domain) -> Array:
        raise InputError("symmetry: a load table has no mirror image. Set distance = false")

    def check_problem(self, problem: Any) -> None:
        if not any(load.name for load in problem.loads):
            raise InputError("a load table sets loads by their `name`, and no load has one")
        self._loads = problem.loads

    def check_scenarios(self, scenarios: Scenarios, domain: Domain, loaded: Mask) -> None:
        """The stated loads are the nominal ones. One far from its table hints at a wrong unit."""
        for column, values in zip(self._names, scenarios.points.T, strict=True):
            name, axis = _component(column)
            for load in self._loads:
                if (load.name or "").casefold() != name.casefold():
                    continue
                amounts = load.amount
                stated = amounts[checks.AXES.index(axis) if axis and len(amounts) > 1 else 0]
                if not np.isclose(stated, np.clip(stated, values.min(), values.max()), 1e-6, 0):
                    warn(
                        f"the stated {column} of {stated:g} is outside the range of its table, "
                        f"{values.min():g} to {values.max():g}. The nominal scenario has it, and "
                        "no other does, so it may be worse than the worst. Are the units the same?"
                    )


def _component(column: str) -> tuple[str, str | None]:
    """The load's name, and the axis."""
    parts = COMPONENT.fullmatch(column)
    return (parts[1], parts[2].lower()) if parts else (column, None)
