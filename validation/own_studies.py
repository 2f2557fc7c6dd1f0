"""Studies beyond the paper."""

import shutil

import numpy as np

from .paper_studies import Study
from .report import PICTURES, Table, draw_designs, number
from .runs import Run

SEEDS = range(11, 16)  # the preset was tuned on 1 to 5 and 101 to 106
CLAMP = "clamp.py --preset adaptive --batch 4 --iterations 125"
# The command; the paper's figure; the targets for the median and for every seed
ADAPTIVE = {
    "Clamp, symmetric": (CLAMP + " --symmetric", "9.39", 9.25, 9.40),
    "Clamp": (CLAMP, "9.34", None, None),
    "Beam": ("beam.py --preset adaptive --batch 4 --iterations 375", "383.39", 375, 383.39),
    "Load position": ("load_position.py --preset adaptive --iterations 300", "23.63", 23.63, 23.95),
}


def _seeded(name: str, command: str) -> list[Run]:
    folder = name.lower().replace(",", "").replace(" ", "-")
    return [Run(f"adaptive-{folder}-{seed}", f"{command} --seed {seed}") for seed in SEEDS]


def adaptive() -> Study:
    runs = {name: _seeded(name, command) for name, (command, *_) in ADAPTIVE.items()}
    safe = _seeded("cvar", CLAMP + " --symmetric --cvar 0.95")
    yield [*safe, *(run for seeds in runs.values() for run in seeds)]

    columns = ("Problem", "Factorizations", "Paper, at 1,500", "Median", "Seeds 11 to 15")
    table = Table(
        columns=(*columns, "Estimate's error, median", "Greyness, most", "Command in `demos/`")
    )
    for name, (command, published, median, every) in ADAPTIVE.items():
        results = [run.load() for run in runs[name]]
        means = np.array([result.statistics.mean for result in results])
        error = np.median(np.abs([result.estimate for result in results] / means - 1))
        grey = max(result.history["greyness"][-1] for result in results)
        figures = [
            number(np.median(means)),
            ", ".join(map(number, means)),
            f"{error:.1%}",
            f"{grey:.3f}",
        ]
        table.rows.append(
            [name, f"{results[0].factorizations:,}", published, *figures, f"`{command}`"]
        )
        if median is not None:
            sound = grey <= 0.13 and all(abs(result.volume - 0.4) < 1e-6 for result in results)
            met = np.median(means) <= median and means.max() <= every and sound
            table.checks[
                f"{name}: median at most {median}, every seed at most {every}, "
                f"at volume 0.4 and greyness at most 0.13"
            ] = met
            table.checks[f"{name}: the estimate is within 5 % at the median"] = error <= 0.05

    def tails(seeds: list[Run]) -> np.ndarray:
        found = [run.load().statistics for run in seeds]
        return np.array([[s.cvar(0.95), s.max, s.mean] for s in found])

    of_mean, of_cvar = tails(runs["Clamp, symmetric"]), tails(safe)
    for column, what in enumerate(("CVaR(0.95)", "worst case")):
        ours, theirs = (number(np.median(rows[:, column])) for rows in (of_cvar, of_mean))
        wins = np.sum(of_cvar[:, column] < of_mean[:, column])
        text = (
            f"with `--cvar 0.95` the symmetric clamp's {what} is lower: {ours} against "
            f"{theirs} at the median, and lower for {wins} of 5 seeds"
        )
        table.checks[text] = np.median(of_cvar[:, column]) < np.median(of_mean[:, column])
    pictures = {"Clamp, mean": runs["Clamp, symmetric"][0], "Clamp, CVaR(0.95)": safe[0]}
    draw_designs(
        "adaptive-designs",
        pictures | {name: runs[name][0] for name in ("Beam", "Load position")},
        2,
    )
    shutil.copy(runs["Clamp, symmetric"][0].folder / "report.png", PICTURES / "report.png")
    yield table


def demos() -> Study:
    files = ("heat.py", "bracket.toml", "cantilever_3d.py", "custom_pde.py")
    pairs = {
        name: (Run(name, file), Run(f"{name}-nominal", f"{file} --deterministic"))
        for file in files
        for name in [file.partition(".")[0]]
    }
    yield [run for pair in pairs.values() for run in pair]

    table = Table(
        columns=("Figure", "With `--deterministic`", "Under uncertainty", "Command in `demos/`")
    )
    for name, (robust, nominal) in pairs.items():
        table.add("Exact mean", number(nominal.mean()), robust.mean(), robust)
        exact = robust.load().statistics.exact and nominal.load().statistics.exact
        table.checks[f"{name} beats its nominal design"] = exact and robust.mean() < nominal.mean()
        shutil.copy(robust.folder / "design.png", PICTURES / f"{name}.png")
    yield table
