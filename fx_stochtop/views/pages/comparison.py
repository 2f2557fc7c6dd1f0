"""Designs side by side, as a table and as a page."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from ...evaluation.statistics import Statistics
from ...evaluation.verdict import Verdict
from .. import charts, wording
from ..pictures import Portrait
from .page import chart, panel, write_page

Row = tuple[str, list[str]]


@dataclass
class Entry:
    """A design under the common scenarios. ``nominal`` is the objective's response there."""

    volume: float
    nominal: float
    statistics: Statistics


FIGURES: dict[str, Callable[[Entry], float]] = {
    "nominal": lambda entry: entry.nominal,
    "mean": lambda entry: entry.statistics.mean,
    "deviation": lambda entry: entry.statistics.std,
    "95% below": lambda entry: entry.statistics.quantile(0.95),
    "CVaR 0.95": lambda entry: entry.statistics.cvar(0.95),
    "worst": lambda entry: entry.statistics.worst_response,
}


@dataclass
class Comparison:
    """``objective`` names the response, and ``problem`` where the scenarios come from."""

    entries: dict[str, Entry]
    objective: str
    problem: str
    penalty: float

    @property
    def basis(self) -> str:
        first = next(iter(self.entries.values())).statistics
        which = ("all" if first.exact else "the same") + f" {first.scenarios:,}"
        which += "" if first.exact else " random"
        scenarios = f"{which} scenarios" if first.scenarios > 1 else "the one scenario"
        return (
            f"Under {scenarios} of {self.problem}, with the SIMP exponent {self.penalty:g}. "
            "Changes are against the first design."
        )

    def rows(self) -> Iterator[Row]:
        entries = [*self.entries.values()]
        yield "volume", _against_first([entry.volume for entry in entries])
        if self.objective != "volume":
            for name in FIGURES if entries[0].statistics.scenarios > 1 else ["mean"]:
                yield f"{self.objective}, {name}", _against_first([*map(FIGURES[name], entries)])
        # A last verdict on the volume_fraction is there only for the designs that exceed it.
        for verdicts in zip(*(entry.statistics.constraints for entry in entries), strict=False):
            yield wording.limit(verdicts[0]), [*map(_judged, verdicts)]
            yield "  chance beyond it", [f"{verdict.chance:.2%}" for verdict in verdicts]
            yield "  cut at density 0.5", [_judged(verdict.cut) for verdict in verdicts]

    def as_text(self) -> str:
        table = [["", *self.entries], *([name, *cells] for name, cells in self.rows())]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ("   ".join(map(str.ljust, row, widths)).rstrip() for row in table)
        return "\n".join([self.basis, *lines])

    def write(self, path: Path, portraits: Mapping[str, Portrait]) -> None:
        spreads = [charts.spreads_of(e.statistics, self.objective) for e in self.entries.values()]
        rows = zip(*spreads, strict=True)
        by_response = [dict(zip(self.entries, row, strict=True)) for row in rows]
        write_page(
            path,
            "comparison.html",
            basis=self.basis,
            rows=[*self.rows()],
            designs={name: panel(name, it.draw, it.height) for name, it in portraits.items()},
            quantities=dict.fromkeys(["volume", *(spread.name for spread in spreads[0])]),
            distributions=[
                png
                for row in by_response
                for png in chart("a distribution", charts.draw_distributions, row)
            ],
        )


def _against_first(values: list[float]) -> list[str]:
    def change(value: float) -> str:
        if value * values[0] <= 0:
            return ""
        ratio = value / values[0]
        return f" ({ratio - 1:+.1%})" if ratio < 10 else f" ({ratio:.3g} ×)"

    return [f"{values[0]:.6g}", *(f"{value:.6g}{change(value)}" for value in values[1:])]


def _judged(verdict: Verdict | None) -> str:
    return "unsolved" if verdict is None else f"{verdict.value:.6g}, {wording.outcome(verdict)}"
