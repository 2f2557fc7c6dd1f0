"""Studies beyond the paper."""

import shutil

import numpy as np

from .paper_studies import Study
from .report import PICTURES, Table, draw_designs, number
from .runs import Run, seeded

CLAMP = "clamp.py --preset adaptive --batch 4 --iterations 125"
BEAM = "beam.py --preset adaptive --batch 4 --iterations 375"
# The command; the paper's figure; the seeds; the targets for the median and for every seed
ADAPTIVE = {
    "Clamp, symmetric": (CLAMP + " --symmetric", "9.39", 5, 9.25, 9.40),
    "Clamp": (CLAMP, "9.34", 5, 9.34, None),
    "Beam": (BEAM, "383.39", 12, 365, 375),
    "Load position": (
        "load_position.py --preset adaptive --iterations 300",
        "23.63",
        5,
        23.63,
        23.95,
    ),
}


def adaptive() -> Study:
    runs = {
        name: seeded(name, command, seeds) for name, (command, _, seeds, *_) in ADAPTIVE.items()
    }
    safe = seeded("cvar", CLAMP + " --symmetric --cvar 0.95")
    yield [*safe, *(run for seeds in runs.values() for run in seeds)]

    columns = ("Problem", "Factorizations", "Checks' time, in factorizations", "Paper, at 1,500")
    table = Table(
        columns=(*columns, "Median", "Seeds", "Estimate's error, most", "Command in `demos/`")
    )
    for name, (command, published, _, median, every) in ADAPTIVE.items():
        results = [run.load() for run in runs[name]]
        means = np.array([result.statistics.mean for result in results])
        error = np.abs([result.estimate for result in results] / means - 1).max()
        shares = [r.history["check_seconds"][-1] / r.history["seconds"][-1] for r in results]
        count = results[0].factorizations
        costs = [f"{count:,}", f"{round(np.median(shares) * count, -1):,.0f}"]
        figures = [number(np.median(means)), ", ".join(map(number, means)), f"{error:.1%}"]
        table.rows.append([name, *costs, published, *figures, f"`{command}`"])
        sound = all(
            r.history["greyness"][-1] <= 0.13 and abs(r.volume - 0.4) < 1e-6 for r in results
        )
        target = f"median at most {median}" + f", every seed at most {every}" * bool(every)
        met = np.median(means) <= median and means.max() <= (every or np.inf) and sound
        table.checks[f"{name}: {target}, at volume 0.4 and greyness at most 0.13"] = met
        table.checks[f"{name}: every estimate is within 1.5 %"] = error <= 0.015

    def tails(seeds: list[Run]) -> np.ndarray:
        statistics = [run.load().statistics for run in seeds]
        return np.array([[s.cvar(0.95), s.max, s.mean] for s in statistics])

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
