"""The lightest parts within their limits, and a mechanism."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

import fx_stochtop as fx
from fx_stochtop.design.projection import Cut

from .paper_studies import Study
from .report import Table, as_picture, draw_designs, number, panels, save
from .runs import Run, seeded

# The command, the number of seeds and the first, and the target for the volume
LIGHTEST = {
    "Bracket, damage": ("l_bracket.py --no-part --uncertainty damage", (1, 201), None),
    "Clamp, quantile": ("lightest_clamp.py", (5, 301), 0.40),
    "Clamp, mean": ("lightest_clamp.py --risk mean", (5, 301), 0.395),
    "Bracket, etching": ("l_bracket.py --no-part --uncertainty etching", (5, 201), 0.33),
    "Bracket, direction": (
        "l_bracket.py --no-part",
        (1, 201),
        0.30,
    ),  # superposed, so it draws nothing
    "Bracket, nominal": (
        "l_bracket.py --no-part --deterministic",
        (1, 201),
        0.23,
    ),  # it draws nothing
}
MOST_SECONDS = 360


def limits() -> Study:
    runs = {name: seeded(name, command, *seeds) for name, (command, seeds, _) in LIGHTEST.items()}
    yield [run for seeds in runs.values() for run in seeds]

    columns = ("Problem", "Limit", "Volumes", "Value", "Cut at 0.5", "Greyness", "Seconds")
    table = Table(columns=(*columns, "Command in `demos/`"))
    for name, (command, _, target) in LIGHTEST.items():
        results = [run.load() for run in runs[name]]
        verdicts = [result.statistics.constraints[0] for result in results]
        seconds = max(run.seconds() for run in runs[name])
        largest = [
            number(max(verdict.value for verdict in verdicts)),
            number(max(verdict.cut.value for verdict in verdicts)),
            f"{max(result.history['greyness'][-1] for result in results):.2f}",
            f"{seconds:.0f}",
        ]
        volumes = ", ".join(f"{result.volume:.3f}" for result in results)
        table.rows.append([name, f"{verdicts[0].limit:g}", volumes, *largest, f"`{command}`"])
        met = all(verdict.met for verdict in verdicts)
        if target is None:
            table.checks[f"{name}: it meets the limit"] = met
        else:
            light = max(result.volume for result in results) <= target and seconds <= MOST_SECONDS
            text = f"every seed meets the limit with a volume of at most {target}, in 6 minutes"
            table.checks[f"{name}: {text}"] = met and light

    _draw_brackets({name: seeds[0].load() for name, seeds in runs.items() if "Bracket" in name})
    draw_designs("lightest-clamps", {n: seeds[0] for n, seeds in runs.items() if "Clamp" in n}, 2)
    yield table


def inverter() -> Study:
    robust, nominal = (
        seeded("inverter", "inverter.py"),
        Run("inverter", "inverter.py --deterministic"),
    )
    yield [*robust, nominal]

    table = Table(
        columns=("Design", "Output, worst case", "Best case", "Seconds", "Command in `demos/`")
    )
    for name, runs in {"For etching": robust, "For the nominal case": [nominal]}.items():
        outputs = np.array([run.load().statistics.responses for run in runs])
        ends = [
            ", ".join(f"{value:.3f}" for value in end) for end in (outputs.max(1), outputs.min(1))
        ]
        seconds, command = max(run.seconds() for run in runs), runs[0].command.split(" --seed")[0]
        table.rows.append([name, *ends, f"{seconds:.0f}", f"`{command}`"])
    results = [run.load() for run in robust]
    worst = max(result.statistics.max for result in results)
    table.checks["every seed inverts in every scenario"] = worst < 0
    table.checks["its worst case beats the nominal design's"] = (
        worst < nominal.load().statistics.max
    )
    table.checks[
        "cut at density 0.5, input, output and support hang together by whole edges in every "
        "scenario, and so by no one-node hinge"
    ] = all(_is_one_piece(_cut(r, shift)) for r in results for (shift,) in r.statistics.points)
    table.checks["in the nominal scenario, no two cells touch at a corner alone"] = not any(
        _has_corner_contact(_cut(result, 0)) for result in results
    )
    draw_designs("inverter", {"For etching": robust[0], "For the nominal case": nominal}, 2)
    yield table


def _cut(result: fx.Result, shift: float) -> np.ndarray:
    return as_picture(result, Cut(result.beta, result.eta + shift)(result.filtered)) > 0


def _is_one_piece(solid: np.ndarray) -> bool:
    pieces = ndimage.label(solid)[0]
    input_, output, support = pieces[0, 0], pieces[0, -1], pieces[-4:, 0]
    return bool(0 < input_ == output and input_ in support)


def _has_corner_contact(solid: np.ndarray) -> bool:
    a, b, c, d = solid[:-1, :-1], solid[1:, 1:], solid[:-1, 1:], solid[1:, :-1]
    return bool(np.any((a == b) & (c == d) & (a != c)))


def _draw_brackets(results: dict[str, fx.Result]) -> None:
    grid = panels(2, len(results), 5.4)
    for (top, bottom), (name, result) in zip(grid.T, reversed(results.items()), strict=True):
        stress = result.statistics.von_mises
        if result.problem.method.deterministic:
            stress = fx.evaluate(result, replace(result.problem, uncertainties=[])).von_mises
        limit = result.statistics.constraints[0].limit
        top.imshow(as_picture(result, result.density), "gray_r", origin="lower", vmin=0, vmax=1)
        shown = np.where(result.density > 0.1, stress, np.nan)
        bottom.imshow(as_picture(result, shown), "turbo", origin="lower", vmin=0, vmax=limit)
        top.set_title(f"{name}: {result.volume:.3f}", fontsize=10)
        bottom.set_title(f"stress, from 0 to {limit:g}", fontsize=10)
        top.set_axis_off()
        bottom.set_axis_off()
    save(grid, "l-brackets")
