"""The history of a run: a row of numbers per iteration."""

import time
from typing import Any

import numpy as np

from .analysis.plan import Plan
from .common.arrays import Array
from .common.errors import warn
from .design.parametrization import Material
from .evaluate import statistics

Row = dict[str, float]
COLUMNS = (
    *("iteration", "mean", "objective", "volume", "greyness", "beta", "eta", "penalty"),
    *("samples", "weighted", "factorizations", "seconds", "evaluated"),
)
LAST_ROWS = 20
FLIPPING = 0.6  # the share of steps that turn back
LARGE_STEP = 0.02  # of the objective, in one iteration


class Recorder:
    """Keeps the history, with counts and times that go on from an earlier part of the run."""

    def __init__(self, plan: Plan, history: list[Row]) -> None:
        self._plan, self._history = plan, history
        before = history[-1] if history else {"factorizations": 0, "seconds": 0}
        self._uncounted = plan.analysis.factorizations() - before["factorizations"]
        self._started = time.perf_counter() - before["seconds"]

    def record(self, material: Material, mean: float, objective: float, weights: Array) -> None:
        analysis, iteration = self._plan.analysis, len(self._history) + 1
        density, factorizations = material.density, analysis.factorizations()
        row: dict[str, Any] = {
            "iteration": iteration,
            "mean": mean,
            "objective": objective,
            "volume": analysis.cells.mean(density),
            "greyness": analysis.cells.mean(4 * density * (1 - density)),
            "beta": material.projection.beta,
            "eta": material.projection.eta,
            "penalty": material.penalty,
            "samples": iteration * self._plan.batch,
            "weighted": np.count_nonzero(weights),
            "factorizations": factorizations - self._uncounted,
            "seconds": time.perf_counter() - self._started,
            "evaluated": np.nan,
        }
        every = self._plan.problem.method.exact_every
        if every and (iteration == 1 or iteration % every == 0):
            evaluation = statistics(analysis, material)
            row["evaluated"] = evaluation.mean
            self._uncounted += analysis.factorizations() - factorizations
            self._started += evaluation.seconds
        self._history.append({name: float(value) for name, value in row.items()})


def warn_if_unsettled(history: list[Row]) -> None:
    """Of an objective that keeps jumping up and down.

    Samples make it do that too, but not the greyness, which depends on the design alone.
    """
    if len(history) < LAST_ROWS:
        return
    last = np.array([[row["objective"], row["greyness"]] for row in history[-LAST_ROWS:]])
    values, steps = last[:, 0], np.diff(last, axis=0)
    flipping = np.mean(steps[1:] * steps[:-1] < 0, axis=0).min() >= FLIPPING
    if flipping and np.median(np.abs(steps[:, 0])) > LARGE_STEP * np.abs(values).mean():
        warn(
            f"the design has not settled: in its last {LAST_ROWS} iterations the objective flips "
            f"between {values.min():.6g} and {values.max():.6g}, and the result is just the last "
            "of them. Try a smaller --move, or a lower final beta. Where more material can raise "
            "the response, as under self-weight, the update may not converge at all"
        )
