"""The pictures of a result folder. Matplotlib draws them, so they need no OpenGL."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from textwrap import shorten
from typing import Any

import numpy as np

from ..common.arrays import Array, distinct_rows
from ..common.errors import warn
from ..readers.grid import CELL_DIMENSION, FACES, Grid, unshared
from ..result import Result, Statistics
from ..storage.files import replacing
from .surface import normals

BLUE, RED = "#1f5fa8", "#d62728"
MOST_UNCERTAINTIES, MOST_DRIVERS, MOST_DOTS = 3, 15, 20_000


def draw_design(path: Path, grid: Grid, density: Array) -> None:
    flat = CELL_DIMENSION[grid.cell_type] == 2
    width, height = np.ptp(grid.points, axis=0)[:2]
    with figure_for(path, 9, np.clip(9 * height / width, 1, 7) if flat else 5.5) as figure:
        axes = figure.add_subplot(projection=None if flat else "3d")
        (_draw_cells if flat else _draw_solid)(axes, grid, density)
        axes.set_axis_off()


def draw_report(path: Path, name: str, grid: Grid, result: Result) -> None:
    """The convergence, the stress, what drives the response, and where the design is weak."""
    statistics, flat = result.statistics, CELL_DIMENSION[grid.cell_type] == 2
    panels: list[Callable[[Any], None]] = [partial(_draw_convergence, result=result)]
    if statistics is not None:
        if statistics.constraints and flat and (stress := statistics.von_mises) is not None:
            panels.append(partial(_draw_stress, grid=grid, density=result.density, stress=stress))
        panels += [partial(_draw_drivers, statistics=statistics)] * bool(statistics.drivers)
        leading = [driver.uncertainty - 1 for driver in statistics.drivers]
        for index in sorted(
            [*(leading or range(len(statistics.coordinates)))][:MOST_UNCERTAINTIES]
        ):
            panels.append(partial(_draw_uncertainty, grid=grid, result=result, index=index))
    with figure_for(path, 9, 3.6 * len(panels)) as figure:
        figure.suptitle(_plain(name))
        for draw, axes in zip(
            panels, figure.subplots(len(panels), squeeze=False)[:, 0], strict=True
        ):
            draw(axes)


def draw_bands(path: Path, title: str, iterations: np.ndarray, bands: Array) -> None:
    with figure_for(path, 7, 4) as figure:
        axes = figure.subplots()
        # A single column of quantiles still needs some width.
        at = iterations if len(iterations) > 1 else iterations + np.array([-0.5, 0.5])
        low, lower, median, upper, high = np.broadcast_to(bands, (5, len(at)))
        axes.fill_between(at, low, high, color=BLUE, alpha=0.2, lw=0, label="10 to 90 %")
        axes.fill_between(at, lower, upper, color=BLUE, alpha=0.4, lw=0, label="25 to 75 %")
        axes.plot(at, median, color=BLUE, label="median")
        axes.set(
            xlabel="iteration", ylabel="evaluated mean", title=_plain(title), yscale=_scale(bands)
        )
        axes.legend()


@contextmanager
def figure_for(path: Path, width: float, height: float) -> Iterator[Any]:
    """A picture that cannot be drawn must never cost a result."""
    from matplotlib.figure import Figure

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            yield (figure := Figure(figsize=(width, height), layout="constrained"))
            with replacing(path) as file:
                figure.savefig(file, format="png", dpi=130)
    except Exception as error:
        warn(f"{path} could not be drawn: {error}")


def _plain(text: str) -> str:
    """Users' text is not mathematics."""
    return text.replace("$", r"\$")


def _scale(values: Array) -> str:
    return "log" if values.min() > 0 and values.max() > 8 * values.min() else "linear"


def _draw_cells(axes: Any, grid: Grid, density: Array, darkest: float = 1.0) -> None:
    from matplotlib.collections import PolyCollection

    greys = np.repeat(1 - darkest * (0.04 + 0.96 * density.clip(0, 1)[:, None]), 3, axis=1)
    polygons = grid.points[grid.cells, :2]
    axes.add_collection(PolyCollection(polygons, facecolors=greys, lw=0, antialiased=False))  # type: ignore[arg-type]
    axes.margins(0)
    axes.autoscale_view()
    axes.set_aspect("equal")


def _draw_stress(axes: Any, grid: Grid, density: Array, stress: Array) -> None:
    from matplotlib.collections import PolyCollection

    polygons: Any = grid.points[grid.cells, :2]
    cells = PolyCollection(polygons, cmap="turbo", clim=(0, None), lw=0, antialiased=False)
    cells.set_array(np.ma.masked_where(density < 0.1, stress))
    _draw_cells(axes, grid, density, darkest=0.3)
    axes.figure.colorbar(axes.add_collection(cells), label="von Mises stress")
    axes.set_anchor("C")
    axes.set_title("the worst scenario", fontsize=10)


def _draw_solid(axes: Any, grid: Grid, density: Array) -> None:
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    solid = grid.cells[density >= min(0.5, float(density.max()))]
    faces = np.concatenate(solid[:, FACES[grid.cell_type]])
    polygons = grid.points[faces[unshared(faces)]]
    across = normals(polygons)
    light = np.abs(across @ [0.25, -0.55, 0.8]) / np.linalg.norm(across, axis=1)
    colours = np.clip((0.35 + 0.75 * light[:, None]) * [0.55, 0.7, 0.9], 0, 1)
    axes.add_collection3d(
        Poly3DCollection(polygons, facecolors=colours, edgecolors=colours, lw=0.3)
    )
    lower, upper = grid.points.min(axis=0), grid.points.max(axis=0)
    axes.set(**{f"{axis}lim": ends for axis, *ends in zip("xyz", lower, upper, strict=True)})
    axes.set_box_aspect(upper - lower, zoom=1.1)


def _draw_convergence(axes: Any, result: Result) -> None:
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
    label = "volume" if np.allclose(history["mean"], history["volume"], 1e-9, 0) else "response"
    axes.set(xlabel="iteration", ylabel=label, yscale=_scale(history["mean"]))
    axes.legend()
    if np.isfinite(excess := history.get("excess", np.array([np.nan]))).any():
        twin = axes.twinx()
        twin.plot(iterations, -100 * excess, color=RED, lw=0.7)
        twin.axhline(0, color=RED, lw=0.5, linestyle=":")
        twin.set_ylim(-30, 30)
        twin.set_ylabel("least estimated margin, %", color=RED)


def _draw_uncertainty(axes: Any, grid: Grid, result: Result, index: int) -> None:
    assert result.statistics is not None
    statistics, label = _deciding(result.statistics)
    first, names = sum(map(len, statistics.coordinates[:index])), statistics.coordinates[index]
    points, names = statistics.points[:, first : first + len(names)], [*map(_plain, names)]
    outline = result.problem.uncertainties[index].outlines if result.problem else None
    outlines = outline(points.copy()) if callable(outline) else None
    if names[0].endswith(" field"):  # its seeds have no order
        return _draw_histogram(axes, statistics, label)
    if outlines is None and len(names) == 1:
        return _draw_curve(axes, statistics, points, names[0], label)
    on_part = outlines is not None or [name[:1] for name in names[:2]] == ["x", "y"]
    if on_part and CELL_DIMENSION[grid.cell_type] == 2:
        _draw_cells(axes, grid, result.density, darkest=0.45)
    _draw_map(axes, statistics, points[:, :2], names, outlines, label)


def _draw_drivers(axes: Any, statistics: Statistics) -> None:
    drivers = statistics.drivers[:MOST_DRIVERS][::-1]
    names = [_plain(f"{d.uncertainty}: {shorten(d.name, 24, placeholder=' …')}") for d in drivers]
    errors = [100 * (driver.error or 0) for driver in drivers]
    axes.barh(
        names,
        [100 * d.total for d in drivers],
        xerr=errors,
        color=BLUE,
        alpha=0.35,
        label="with the others",
    )
    axes.barh(names, [100 * d.alone for d in drivers], color=BLUE, label="alone")
    axes.set(
        xlabel=f"share in the variance of the {_plain(statistics.driven or '')}, %", xlim=(0, None)
    )
    axes.legend(loc="lower right")


def _draw_histogram(axes: Any, statistics: Statistics, label: str) -> None:
    responses, bins = (
        statistics.responses,
        np.geomspace if _scale(statistics.responses) == "log" else np.linspace,
    )
    edges = bins(responses.min(), responses.max(), 41)
    axes.hist(responses, edges, weights=100 * statistics.probabilities, color=BLUE)
    _mark_worst(axes, statistics.max, 0, statistics)
    axes.set(xlabel=label, ylabel="chance, %", xscale=_scale(responses))


def _deciding(statistics: Statistics) -> tuple[Statistics, str]:
    """The responses of the tightest limit that varies, or else the objective's, and their name."""
    limited, verdicts = statistics.limited, statistics.constraints
    if limited is None or not np.ptp(limited, axis=0).any():
        return statistics, "response"
    column = min(np.flatnonzero(np.ptp(limited, axis=0)), key=lambda at: verdicts[at].margin)
    sign, word = (1, "") if verdicts[column].side == "at_most" else (-1, "negated ")
    responses = sign * limited[:, column]
    return replace(statistics, responses=responses), word + _plain(verdicts[column].response)


def _profile(statistics: Statistics, places: Array) -> tuple[Array, Array, Array]:
    """The distinct places of the scenarios, with the mean and the worst response at each."""
    (points, which), weights = distinct_rows(places), statistics.probabilities
    worst = np.full(len(points), -np.inf)
    np.maximum.at(worst, which, statistics.responses)
    mean = np.bincount(which, weights * statistics.responses) / np.bincount(which, weights)
    return points, mean, worst


def _worst_row(statistics: Statistics) -> int:
    return int((statistics.points == list(statistics.worst.values())).all(axis=1).argmax())


def _mark_worst(axes: Any, x: float, y: float, statistics: Statistics) -> None:
    where = ", ".join(f"{name} = {value:.6g}" for name, value in statistics.worst.items())
    axes.plot(x, y, "X", color=RED, markeredgecolor="white", markersize=11, clip_on=False)
    title = shorten(f"worst: {statistics.max:.5g} at {where}", 100, placeholder=" …")
    axes.set_title(_plain(title), fontsize=10, color=RED)


def _draw_curve(axes: Any, statistics: Statistics, places: Array, name: str, label: str) -> None:
    points, mean, worst = _profile(statistics, places)
    axes.plot(points, mean, color=BLUE, label="mean")
    if not np.allclose(mean, worst, rtol=1e-9, atol=0):
        axes.plot(
            points, worst, color=BLUE, linestyle=":", label="worst of the other uncertainties"
        )
        axes.legend()
    _mark_worst(axes, places[_worst_row(statistics), 0], statistics.max, statistics)
    axes.set(xlabel=name, ylabel=label, yscale=_scale(np.append(mean, worst)))


def _draw_map(
    axes: Any,
    statistics: Statistics,
    places: Array,
    names: list[str],
    outlines: Array | None,
    label: str,
) -> None:
    if outlines is not None:
        places, names = outlines.mean(axis=1), ["x of the centre", "y of the centre"]
        axes.fill(*outlines[_worst_row(statistics)].T, fill=False, color=RED, zorder=3)
        axes.set_aspect("equal")
    (points, _, worst), peak = _profile(statistics, places), places[_worst_row(statistics)]
    shown = np.argsort(-worst)[:: 1 + len(worst) // MOST_DOTS][::-1]  # the worst on top
    points, worst = points[shown], worst[shown]
    area = np.clip(1.5e4 / len(points), 3, 50)
    dots = axes.scatter(*points.T, c=worst, s=area, lw=0, cmap="plasma", norm=_scale(worst))
    axes.figure.colorbar(dots, label=f"worst {label}")
    axes.set_anchor("C")
    _mark_worst(axes, peak[0], peak[1], statistics)
    axes.set(xlabel=names[0], ylabel=names[1])
