"""The spread of a result over seeds."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..result import Result
from ..storage.csv_files import write_csv
from ..storage.files import FORMAT
from ..storage.summary import write_json
from ..views.charts import draw_bands

LEVELS = (10, 25, 50, 75, 90)


def write_ensemble(folder: Path, name: str, results: Mapping[int, Result]) -> str:
    """Quantiles of the evaluated mean, at each iteration that has one. Returns a summary."""
    means = {seed: result.statistics.mean for seed, result in results.items() if result.statistics}
    summary: dict[str, object] = {"format": FORMAT, "name": name, "means": means}
    if not means:  # so far it only marks the folder as taken
        write_json(folder / "ensemble.json", summary)
        return ""
    curves = np.array([result.history["evaluated"] for result in results.values()])
    curves[:, -1] = list(means.values())
    known = np.flatnonzero(np.isfinite(curves).all(axis=0))
    bands = np.percentile(curves[:, known], LEVELS, axis=0)
    names = [f"q{level}" for level in LEVELS]
    write_csv(folder / "ensemble.csv", ["iteration", *names], np.column_stack([known + 1, bands.T]))
    summary["quantiles"] = dict(zip(names, bands[:, -1], strict=True))
    missed = [seed for seed, result in results.items() if not result.met]
    write_json(folder / "ensemble.json", summary | {"limits_missed": missed})
    draw_bands(folder / "ensemble.png", f"{name}: {len(means)} seeds", known + 1, bands)
    return (
        f"Over {len(means)} seeds, the mean's 10, 50 and 90 % quantiles are {bands[0, -1]:.6g}, "
        f"{bands[2, -1]:.6g} and {bands[4, -1]:.6g}. See {folder / 'ensemble.png'}."
    ) + f" These seeds miss a limit: {missed}." * bool(missed)
