"""A table of loads in time order, as combinations of a few states.

It is one more load table beside the uncertainties. So those that turn or scale the loads do the
same to each of its rows, and accelerations, heating and bearings need nothing new.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..common import parallel
from ..common.arrays import Array, distinct_rows
from ..common.errors import InputError, RunError
from ..domain.case import Case
from ..domain.domain import Domain
from ..domain.forces import Force
from ..readers.tables import as_data, read_observations, read_titles
from ..solvers.forms import Forms
from ..solvers.model import Superposition
from ..uncertainty.base import Scenarios, Uncertainty
from ..uncertainty.factor import Factor
from ..uncertainty.load_table import LoadTable
from ..uncertainty.space import ScenarioSpace
from .span import Span

TIME = re.compile(r"t|time", re.IGNORECASE)


class History:
    """The ``table``'s rows replace components of the ``stated`` forces, in all ``scenarios``.

    Attributes:
        rows: In time order.
        variants: How many of the scenarios differ in it, apart from their material.
    """

    def __init__(
        self, table: LoadTable, scenarios: ScenarioSpace, stated: Sequence[Force], forms: Forms
    ) -> None:
        self._stated, self._forms, domain = stated, forms, forms.space.domain
        self._own = Factor(len(scenarios.factors) + 1, table, table.scenarios(domain))
        self.rows = _in_time_order(table, self._own.scenarios.names, domain)
        own = self._set_by(self._own)
        for factor in scenarios.factors:
            if (theirs := self._set_by(factor)) & own and theirs - own:
                raise InputError(f"its history has some of the columns of {factor}. Give it all")
        # What another table sets is replaced.
        self._factors = [f for f in scenarios.factors if not self._set_by(f) & own]
        self._left = {name for f in self._factors for name in scenarios.names[f.columns]}
        self._span = self._span_with(self._factors)
        superposed = {factor.number for factor in self._span.loads.factors}
        self._factors = [factor for factor in self._factors if factor.number in superposed]
        self._columns = [n for f in self._factors for n in range(f.columns.start, f.columns.stop)]
        self.variants = np.prod([len(factor.scenarios) for factor in self._factors])

    def superpositions(self, samples: Array, steering: bool) -> list[Superposition]:
        """For each load case. The coordinates of a scenario have a row for each time."""
        span = self._steering if steering else self._span
        points, places = np.zeros((1, 0)), np.zeros(len(samples), dtype=int)
        if self._factors and samples.size:
            points, places = distinct_rows(samples[:, self._columns])
        elif self._factors:
            span, points = self._nominal, np.zeros((1, len(self._factors)))
        timelines = _Timelines(span, points, self.rows)
        return [
            Superposition(*basis, _Coordinates(timelines, number), places)  # type: ignore[arg-type]
            for number, basis in enumerate(span.bases)
        ]

    def left_of(self, scenario: dict[str, float]) -> dict[str, float]:
        """Without the loads that it replaces."""
        return {name: value for name, value in scenario.items() if name in self._left}

    @cached_property
    def _steering(self) -> Span:
        return self._span.for_steering()

    @cached_property
    def _nominal(self) -> Span:
        nominal = [_Nominal(factor) for factor in self._factors]
        pairs = zip(self._factors, nominal, strict=True)
        return self._span_with([Factor(f.number, own, own.scenarios(None)) for f, own in pairs])

    def _span_with(self, factors: list[Factor]) -> Span:
        space = ScenarioSpace([*factors, self._own], self._forms.space.domain)
        if (span := Span.of(space, self._stated, self._forms)) is None:
            raise InputError(
                "its history cannot go with loads that are not superposed, such as one that may "
                "land in many places"
            )
        return span

    def _set_by(self, factor: Factor) -> set[Any]:
        case = Case(self._forms.space.domain, list(self._stated))
        factor.apply(factor.scenarios.points[0], case)
        return case.components


class _Nominal(Uncertainty):
    """An uncertainty with its nominal scenario alone."""

    changes_matrix = False

    def __init__(self, factor: Factor) -> None:
        self._factor = factor

    def scenarios(self, domain: Any) -> Scenarios:
        return Scenarios(["nominal"], [0])

    def apply(self, point: Array, case: Case) -> None:
        self._factor.uncertainty.apply_nominal(self._factor.scenarios, case)


class _Timelines:
    """The coordinates of the ``rows`` under each of the ``points``, made on demand."""

    def __init__(self, span: Span, points: Array, rows: Array) -> None:
        self.count, self.of = len(points), lru_cache(maxsize=1)(self._of)
        self._span, self._points, self._rows = span, points, rows

    def _of(self, scenario: int) -> list[Array]:
        span, point = self._span, self._points[scenario]
        samples = np.hstack([np.tile(point, (len(self._rows), 1)), self._rows])
        # The span lists its loads in the order in which they act.
        if not span.holds(amounts := span.amounts(samples[:, span.of_loads.argsort().argsort()])):
            raise RunError("a history's loads cannot be superposed between the scenarios")
        return [own.coordinates[own.places] for own in span.superpositions(amounts)]


@dataclass
class _Coordinates:
    """Those of one load case. All at once they might not fit in memory."""

    timelines: _Timelines
    load_case: int

    def __len__(self) -> int:
        return self.timelines.count

    def __getitem__(self, scenario: int) -> Array:
        return self.timelines.of(scenario)[self.load_case]


def _in_time_order(table: LoadTable, names: Sequence[str], domain: Domain) -> Array:
    clocks = parallel.on_root(domain.comm, lambda: read_titles(as_data("data", table.data), TIME))
    clocks = [clock for clock in clocks if clock not in names][:1]
    rows, counts = read_observations(table.data, [*names, *clocks], domain.comm)
    rows, columns = np.hsplit(rows, [len(names)])
    if np.any(counts != 1):
        raise InputError(
            "data has counts or probabilities, and so no time order. Fatigue needs a row for each "
            "instant, as it was measured"
        )
    if not np.ptp(rows, axis=0).any():
        raise InputError("the loads in data never change, so there is no cycle to count")
    for clock, times in zip(clocks, columns.T, strict=True):
        for row in np.flatnonzero(np.diff(times) < 0)[:1]:
            raise InputError(
                f"data is not in time order: {clock} falls from {times[row]:g} to "
                f"{times[row + 1]:g} in data row {row + 2:,}. Sort it, or remove that column"
            )
    return rows
