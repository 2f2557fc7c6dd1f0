"""The history of a run: a row of numbers per iteration."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..analysis.plan import Plan
from ..common.errors import warn
from ..evaluation.evaluation import Evaluation
from .checks import Check
from .estimate import Estimate
from .state import Row, State

COLUMNS = (
    *("iteration", "mean", "objective", "volume", "greyness", "beta", "eta", "penalty"),
    *("samples", "weighted", "factorizations", "seconds", "evaluated"),
    *("excess", "checks", "check_scenarios", "check_seconds"),
)
# What a run has before its first check, or if it was stored in format 1
UNCHECKED = {"excess": math.nan, "checks": 0.0, "check_scenarios": 0.0, "check_seconds": 0.0}
LAST_ROWS = 20
FLIPPING = 0.6  # the share of steps that turn back
LARGE_STEP = 0.02  # of the objective, in one iteration


class Recorder:
    """Keeps the history, with counts and times that go on from an earlier part of the run."""

    def __init__(self, plan: Plan, state: State) -> None:
        self._plan, self._state = plan, state
        before = state.history[-1] if state.history else {"factorizations": 0.0, "seconds": 0.0}
        self._uncounted = plan.analysis.equations.factorizations() - before["factorizations"]
        self._started = time.perf_counter() - before["seconds"]
        self._checks = {name: before.get(name, none) for name, none in UNCHECKED.items()}

    def check(self, make: Callable[[], Check]) -> Check:
        """Its cost, with that of the samples that it feeds back, is counted apart."""
        started, held = time.perf_counter(), len(self._state.memory)
        with self._uncounting():
            check = make()
        self._checks["checks"] += 1
        self._checks["check_scenarios"] += check.scenarios + len(self._state.memory) - held
        self._checks["check_seconds"] += time.perf_counter() - started
        return check

    def record(self, estimate: Estimate) -> None:
        plan, state = self._plan, self._state
        analysis, physical = plan.analysis, estimate.physical
        goal, density = max(analysis.goals.objective, key=estimate.value), physical.density
        row: dict[str, Any] = self._checks | {
            "iteration": state.iteration,
            "mean": goal.shown(estimate.mean(goal)),
            "objective": goal.shown(estimate.value(goal)),
            "volume": analysis.cells.mean(density),
            "greyness": plan.design.greyness(physical),
            "beta": physical.projection.beta,
            "eta": physical.projection.eta,
            "penalty": physical.penalty,
            "samples": state.iteration * plan.batch,
            "weighted": np.count_nonzero(estimate.weights),
            "factorizations": analysis.equations.factorizations() - self._uncounted,
            "seconds": time.perf_counter() - self._started,
            "evaluated": np.nan,
            "excess": estimate.violation() if plan.problem.constraints else np.nan,
        }
        every = plan.problem.method.exact_every
        if every and (state.iteration == 1 or state.iteration % every == 0):
            with self._uncounting():
                truth = Evaluation(analysis)(physical)
            row["evaluated"] = goal.shown(goal.mean(truth.table, truth.probabilities))
        state.history.append({name: float(row[name]) for name in COLUMNS})

    @contextmanager
    def _uncounting(self) -> Iterator[None]:
        equations = self._plan.analysis.equations
        started, factorizations = time.perf_counter(), equations.factorizations()
        yield
        self._uncounted += equations.factorizations() - factorizations
        self._started += time.perf_counter() - started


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
            "the response, as under self-weight, it takes --update mma"
        )
