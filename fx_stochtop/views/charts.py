"""Charts of a run and of its statistics."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from textwrap import shorten
from typing import Any

import numpy as np

from ..common.arrays import Array, distinct_rows, first_largest
from ..evaluation.statistics import Statistics
from ..evaluation.verdict import Verdict
from ..result import Result
from . import wording
from .canvas import BLUE, RED, figure_for, plain, scale_for
from .pictures import Portrait

MOST_INDICES, MOST_DOTS, BINS = 15, 20_000, 40


@dataclass
class Spread:
    """One response in all scenarios, and the verdict on it if it has a limit."""

    name: str
    values: Array
    statistics: Statistics
    verdict: Verdict | None = None

    @property
    def sign(self) -> int:
        return (self.verdict or self.statistics).sign

    @property
    def worst_row(self) -> int:
        return first_largest(self.sign * self.values)


def spreads_of(statistics: Statistics, objective: str) -> list[Spread]:
    """That of the objective, which has this name, and those of the limits. A volume has none."""
    spreads = [Spread(objective, statistics.responses, statistics)]
    if statistics.limited is not None:
        for verdict, values in zip(statistics.constraints, statistics.limited.T, strict=True):
            spreads.append(Spread(verdict.response, values, statistics, verdict))
    for spread in spreads:  # a scenario that never buckles is drawn like the best that does
        spread.values = spread.values.clip(max=spread.values[spread.values < np.inf].max(initial=0))
    return [spread for spread in spreads if spread.name not in wording.OF_DESIGN]


def draw_distributions(axes: Any, spreads: Mapping[str, Spread]) -> None:
    """Of one response, for one design or several, with its limit."""
    first = next(iter(spreads.values()))
    limit = [] if first.verdict is None else [first.verdict.limit]
    values = np.concatenate([limit, *(spread.values for spread in spreads.values())])
    scale, least = scale_for(values), 0.02 * (np.abs(values).max() or 1)
    ends = values.min(), max(values.max(), values.min() + least)
    edges = (np.geomspace if scale == "log" else np.linspace)(*ends, BINS + 1)
    style = {"alpha": 0.55} if len(spreads) > 1 else {"color": BLUE}
    keys = {}
    for label, spread in spreads.items():
        chances = 100 * spread.statistics.probabilities
        keys[label] = axes.hist(spread.values, edges, weights=chances, **style)[2][0]
    if first.verdict is not None:
        keys[wording.limit(first.verdict)] = axes.axvline(first.verdict.limit, color=RED)
    axes.legend(keys.values(), [*map(plain, keys)])
    axes.set(xlabel=plain(first.name), ylabel="chance, %", xscale=scale)


def draw_convergence(axes: Any, result: Result, objective: str) -> None:
    history = result.history
    iterations, evaluated = history["iteration"], history["evaluated"].copy()
    axes.plot(iterations, history["mean"], color=BLUE, label="estimated mean")
    if not np.allclose(history["objective"], history["mean"], rtol=1e-9, atol=0):
        axes.plot(iterations, history["objective"], color="#e08214", label="estimated objective")
    if result.statistics is not None:
        evaluated[-1] = result.statistics.mean
    if np.isfinite(evaluated).any():
        sampled = result.statistics is not None and not result.statistics.exact
        axes.plot(iterations, evaluated, "k.", label="sampled mean" if sampled else "exact mean")
    axes.set(xlabel="iteration", ylabel=plain(objective), yscale=scale_for(history["mean"]))
    if objective not in wording.OF_DESIGN:
        axes.legend()
    if np.isfinite(violation := history.get("excess", np.array([np.nan]))).any():
        twin = axes.twinx()
        twin.plot(iterations, -100 * violation, color=RED, lw=0.7)
        twin.axhline(0, color=RED, lw=0.5, linestyle=":")
        twin.set_ylim(-30, 30)
        limits = "the limits" + " and the volume" * (objective not in wording.OF_DESIGN)
        twin.set_ylabel(f"least estimated margin of\n{limits}, %", color=RED)


def draw_sobol(axes: Any, statistics: Statistics) -> None:
    drivers = statistics.drivers[:MOST_INDICES][::-1]
    names = [plain(f"{d.uncertainty}: {shorten(d.name, 24, placeholder=' …')}") for d in drivers]
    totals, errors = 100 * np.transpose([(d.total, d.error or 0) for d in drivers])
    axes.barh(names, totals, xerr=errors, color=BLUE, alpha=0.35, label="with the others")
    axes.barh(names, [100 * d.alone for d in drivers], color=BLUE, label="alone")
    axes.set_xlabel(f"share in the variance of the {plain(statistics.driven or '')}, %")
    axes.set_xlim(0, None)
    axes.legend(loc="lower right")


def draw_weak_spots(
    axes: Any, spread: Spread, result: Result, index: int, portrait: Portrait
) -> None:
    """The response over the coordinates of the uncertainty with this index."""
    places, names, outlines = _coordinates(spread.statistics, result, index)
    if outlines is not None:
        axes.fill(*outlines[spread.worst_row].T, fill=False, color=RED, lw=1.5, zorder=3)
    on_part = outlines is not None or [name[:1] for name in names[:2]] == ["x", "y"]
    mark = _draw_curve if len(names) == 1 else _draw_map
    peak = mark(axes, spread, places[:, :2], [*map(plain, names)])
    if on_part and portrait.grid.flat:
        portrait.draw_flat(axes, darkest=0.7)
    axes.plot(*peak, "X", color=RED, mec="white", markersize=11, clip_on=False, zorder=4)
    worst: dict[str, float] = {}
    for number in range(len(spread.statistics.coordinates)):
        places, names, _ = _coordinates(spread.statistics, result, number)
        worst.update(zip(names, places[spread.worst_row], strict=True))
    title = f"worst {spread.name}: {spread.values[spread.worst_row]:.5g} at {wording.place(worst)}"
    if spread.verdict is not None and spread.verdict.between:
        title = f"of the listed scenarios, {title}"
    axes.set_title(plain(shorten(title, 110, placeholder=" …")), fontsize=10, color=RED)


def draw_bands(path: Path, title: str, iterations: np.ndarray, bands: Array) -> None:
    with figure_for(path, 7, 4) as figure:
        axes = figure.subplots()
        # A single column of quantiles still needs some width.
        at = iterations if len(iterations) > 1 else iterations + np.array([-0.5, 0.5])
        low, lower, median, upper, high = np.broadcast_to(bands, (5, len(at)))
        axes.fill_between(at, low, high, color=BLUE, alpha=0.2, lw=0, label="10 to 90 %")
        axes.fill_between(at, lower, upper, color=BLUE, alpha=0.4, lw=0, label="25 to 75 %")
        axes.plot(at, median, color=BLUE, label="median")
        axes.set(xlabel="iteration", ylabel="evaluated mean", title=plain(title))
        axes.set_yscale(scale_for(bands))
        axes.legend()


def _coordinates(
    statistics: Statistics, result: Result, index: int
) -> tuple[Array, list[str], Array | None]:
    """Those of one uncertainty, their names and its outlines. A hole goes by its centre."""
    first, names = sum(map(len, statistics.coordinates[:index])), statistics.coordinates[index]
    places, problem = statistics.points[:, first : first + len(names)].copy(), result.problem
    if problem is None or (outlines := problem.uncertainties[index].outlines(places)) is None:
        return places, names, None
    names = ["centre x", "centre y", *("lowest z" if n == "z" else n for n in names[2:])]
    return np.column_stack([outlines.mean(axis=1), places[:, 2:]]), names, outlines


def _profile(spread: Spread, places: Array) -> tuple[Array, Array, Array]:
    """The distinct places of the scenarios, with the mean and the worst response at each."""
    (points, which), weights = distinct_rows(places), spread.statistics.probabilities
    worst = np.full(len(points), -np.inf)
    np.maximum.at(worst, which, spread.sign * spread.values)
    mean = np.bincount(which, weights * spread.values) / np.bincount(which, weights)
    return points, mean, spread.sign * worst


def _draw_curve(axes: Any, spread: Spread, places: Array, names: list[str]) -> list[float]:
    """Returns where the worst scenario is, as the next does."""
    points, mean, worst = _profile(spread, places)
    axes.plot(points, mean, color=BLUE, label="mean")
    if not np.allclose(mean, worst, rtol=1e-9, atol=0):
        axes.plot(points, worst, ":", color=BLUE, label="worst of the other uncertainties")
        axes.legend()
    axes.set(xlabel=names[0], ylabel=plain(spread.name), yscale=scale_for(np.append(mean, worst)))
    return [places[spread.worst_row, 0], spread.values[spread.worst_row]]


def _draw_map(axes: Any, spread: Spread, places: Array, names: list[str]) -> list[float]:
    points, _, worst = _profile(spread, places)
    shown = np.argsort(-spread.sign * worst)[:: 1 + len(worst) // MOST_DOTS][::-1]  # worst on top
    style = {"cmap": "YlOrRd" + "_r" * (spread.sign < 0), "norm": scale_for(worst), "lw": 0}
    area = np.clip(8e4 / len(shown), 8, 90)
    dots = axes.scatter(*points[shown].T, c=worst[shown], s=area, clip_on=False, **style)
    axes.figure.colorbar(dots, label=f"worst {plain(spread.name)}")
    axes.set(xlabel=names[0], ylabel=names[1], anchor="C")
    return [*places[spread.worst_row]]
