"""Checkpoints: the whole state of a run, in an order that no partition changes."""

import json
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.plan import Plan
from ..analysis.work import Observer, ignore
from ..common import parallel
from ..common.arrays import Array
from ..common.errors import InputError
from ..design.parametrization import PhysicalDensity
from ..design.projection import Projection
from ..domain.meshes.box import Box
from ..loop.estimate import Estimate
from ..loop.record import COLUMNS, UNCHECKED
from ..loop.state import Candidate, State, initial_state
from ..method.memory import Coverage, Memory
from ..method.mma import Asymptotes
from ..method.survey import Survey
from ..optimize import last_physical
from ..problem import Problem, with_aligned_holes, with_degree
from . import strict_json
from .description import changes, holds_code, upgraded
from .files import create_stored, open_stored
from .replay import replayed, without_old_samples

MEMORY_ARRAYS = ("samples", "responses", "born", "bounds")
BEST = ("best/iteration", "best/excess", "best/objective")
TAILS = 2  # the version of the points that stand for a distribution


def with_stored_choices(problem: Problem, path: Path) -> Problem:
    """The same problem, with the holes and the elements that the run of this checkpoint has."""
    if not path.is_file():
        return problem
    with open_stored(path, "checkpoint") as file:
        tables = strict_json.loads(file["problem"][()])
    if problem.physics.degree is None and "degree" not in tables["physics"]:
        problem = problem if isinstance(problem.mesh, Box) else with_degree(problem, 1)
    aligns = {table["align"] for table in upgraded(tables)["uncertainty"] if "align" in table}
    return with_aligned_holes(problem, "lower") if aligns == {"lower"} else problem


class Checkpoint:
    """One file, replaced atomically. Collective over the plan's communicator."""

    def __init__(self, path: Path, plan: Plan, tables: dict[str, Any]) -> None:
        self.path, self._plan, self._tables = path, plan, tables
        self._cells = plan.analysis.cells
        superposed = "superposed " * bool(plan.analysis.superpositions)
        self._estimator = (superposed + plan.estimator.key).strip()
        self._fingerprints = (
            _fingerprints(plan, plan.analysis.whole.scenarios.points) if holds_code(tables) else {}
        )

    def save(self, state: State) -> None:
        state = (short := without_old_samples(self._plan, state)) or state
        fields, small, count = _fields(state), self._small_arrays(state), self._cells.count
        # Rank 0 takes one field at a time, so it never holds the whole memory.
        gathered: Iterator[tuple[str, int, Array]] = (
            (name, index, self._cells.gather(row))
            for name, rows in fields.items()
            for index, row in enumerate(rows)
        )

        def write() -> None:
            try:
                with create_stored(self.path, "checkpoint") as file:
                    file["problem"] = json.dumps(self._tables)
                    file.attrs.update(horizon=state.horizon, multiplier=state.multiplier)
                    file.attrs.update(tails=TAILS, misled=state.misled, estimator=self._estimator)
                    file.attrs["replay"] = short is not None
                    file.update(small)
                    file["history"].attrs["columns"] = COLUMNS
                    sets = {
                        n: file.create_dataset(n, (len(f), count), "f8") for n, f in fields.items()
                    }
                    for name, index, row in gathered:
                        sets[name][index] = row
            finally:
                deque(gathered, maxlen=0)  # the other ranks are still sending

        if self._cells.comm.rank > 0:
            deque(gathered, maxlen=0)
        parallel.on_root(self._cells.comm, write)

    def load(self, observe: Observer = ignore) -> State:
        """``observe`` follows the iterations that are done again, to make their samples."""
        plan = self._plan
        with open_stored(self.path, "checkpoint") as file:
            self._refuse_changes(file)
            state, is_short = self._read(file), file.attrs.get("replay", False)
        if is_short and len(state.history) < plan.iterations:
            return replayed(plan, state, observe)
        if state.coverage is None and len(state.memory):  # the samples of older files stay valid
            state.coverage = Estimate(plan, state, last_physical(plan, state)).coverage()
        return state

    def _small_arrays(self, state: State) -> dict[str, Any]:
        small = {
            "distance_weights": state.distance_weights,
            "offsets": state.offsets,
            "history": np.reshape([list(r.values()) for r in state.history], (-1, len(COLUMNS))),
            **{f"memory/{name}": getattr(state.memory, name) for name in MEMORY_ARRAYS},
            **{f"coverage/{k}": v for k, v in vars(state.coverage).items()},
            **{f"fingerprints/{name}": values for name, values in self._fingerprints.items()},
        }
        if state.survey is not None:
            small |= {"survey": state.survey.responses, "peaks": state.survey.peaks}
        if (best := state.best) is not None:
            small |= dict(zip(BEST, (best.iteration, best.violation, best.objective), strict=True))
        if state.starts is not None:
            small["starts"] = self._by_node(state.starts)
        return small | {f"modes/{name}": self._by_node(rows) for name, rows in state.modes.items()}

    def _by_node(self, rows: Array) -> Array:
        """On rank 0, some states by node, row and component."""
        space = self._plan.analysis.model.space
        nodal = rows.reshape(len(rows), space.domain.owned_nodes, space.width)
        return space.domain.gather_nodes(nodal.swapaxes(0, 1))

    def _owned(self, stored: Any) -> Array:
        """The inverse."""
        domain = self._plan.analysis.domain
        nodal = stored[:][domain.node_ids[: domain.owned_nodes]]
        return np.ascontiguousarray(nodal.swapaxes(0, 1).reshape(nodal.shape[1], nodal[:, 0].size))

    def _read(self, file: Any) -> State:
        state = initial_state(self._plan)
        state.horizon = int(file.attrs["horizon"])
        state.multiplier = float(file.attrs["multiplier"])
        state.misled = bool(file.attrs.get("misled", False))
        state.x, state.analysed = self._rows(file["x"])
        columns = list(file["history"].attrs["columns"])
        for values in file["history"][:].tolist():
            row = UNCHECKED | dict(zip(columns, values, strict=True))
            state.history.append({name: row[name] for name in COLUMNS})
        if file.attrs.get("estimator", "") == self._estimator:  # another's samples are of no use
            self._read_samples(file, state)
        if "asymptotes" in file:
            state.asymptotes = Asymptotes(*self._rows(file["asymptotes"]))
        if "best" in file:
            numbers = (file[key][()].item() for key in BEST)
            state.best = Candidate(self._rows(file["best/x"])[0], *numbers)
        if self._plan.analysis.equations.warm:
            state.starts = self._owned(file["starts"]) if "starts" in file else None
            state.modes = {name: self._owned(rows) for name, rows in file.get("modes", {}).items()}
        return state

    def _read_samples(self, file: Any, state: State) -> None:
        state.distance_weights = file["distance_weights"][:]
        self._read_memory(file["memory"], state.memory)
        if file.attrs["format"] == 1:
            return
        scenarios, state.offsets = self._plan.scenarios, file["offsets"][:]
        peaks = file["peaks"][:] if "peaks" in file else scenarios.points[:0]
        coverage = Coverage(**{name: a[:] for name, a in file["coverage"].items()})
        # A load position's distribution once lacked its far tail.
        fits = len(coverage.gaps) == len(scenarios.points) + len(peaks)
        if fits or not self._plan.estimator.takes_any_sample:
            state.coverage = coverage
            if "survey" in file:
                state.survey = Survey(scenarios, peaks, file["survey"][:])

    def _read_memory(self, stored: Any, memory: Memory) -> None:
        columns, block = memory.responses.shape[1], self._cells.block
        for name in MEMORY_ARRAYS:
            setattr(memory, name, stored[name][:])
        memory.responses = memory.responses.reshape(-1, columns)  # format 1 has a flat list
        firsts = range(0, len(memory) * columns, columns)
        memory.gradients = [stored["gradients"][first : first + columns, block] for first in firsts]
        iterations = np.unique(memory.born).tolist()
        memory.designs = dict(zip(iterations, self._rows(stored["designs"]), strict=True))
        (memory.latest,) = self._rows(stored["latest"])

    def _rows(self, dataset: Any) -> list[Array]:
        return [dataset[index, self._cells.block] for index in range(len(dataset))]

    def _refuse_changes(self, file: Any) -> None:
        old, new = map(upgraded, (strict_json.loads(file["problem"][()]), self._tables))
        differences = list(changes(old, new))
        if file.attrs.get("estimator", "") != self._estimator:  # its preset had other schedules
            schedules = "method.move", "design.beta"
            differences = [change for change in differences if not change.startswith(schedules)]
        if self._fingerprints and not differences:
            stored, own = file["fingerprints"], self._fingerprints
            factors = self._plan.analysis.whole.scenarios.factors
            distributed = any(getattr(f.uncertainty, "distribution", None) for f in factors)
            if distributed and file.attrs.get("tails") != TAILS:
                own = _fingerprints(self._plan, stored["scenarios"][:, :-1])
                del own["scenarios"]
            differing = [name for name in own if not _agree(stored[name][:], own[name])]
            differences = [f"its Python code gives other {name}" for name in differing[:1]]
        if differences:
            raise InputError(
                f"cannot resume {self.path.parent}, because the problem has changed: "
                + "; ".join(differences)
            )


def _fields(state: State) -> dict[str, list[Array]]:
    """What has a value per cell."""
    memory = state.memory
    assert memory.latest is not None
    fields = {
        "x": [state.x, state.analysed],
        "memory/gradients": [row for gradients in memory.gradients for row in gradients],
        "memory/designs": list(memory.designs.values()),
        "memory/latest": [memory.latest],
    }
    if state.asymptotes is not None:
        fields["asymptotes"] = [state.asymptotes.widths, state.asymptotes.step]
    if state.best is not None:
        fields["best/x"] = [state.best.x]
    return fields


def _fingerprints(plan: Plan, points: Array) -> dict[str, Array]:
    """Code cannot be compared, but what it computes can."""
    analysis = plan.analysis.whole
    cells, scenarios = analysis.cells, analysis.scenarios
    pattern = 0.6 + 0.3 * np.sin(np.arange(cells.block.start, cells.block.stop))
    probe = PhysicalDensity(pattern, Projection(1, 0.5), 3.0)
    return {
        "cells": np.array([cells.count, *(cells.mean(pattern * x) for x in cells.centres.T)]),
        "passive regions": np.array([cells.mean(pattern * plan.design.active)]),
        "scenarios": np.column_stack([scenarios.points, scenarios.probabilities]),
        "responses": analysis.responses(probe, points[[len(points) // 3]]),
    }


def _agree(old: Array, new: Array) -> bool:
    old = old[:, None] if old.ndim < new.ndim else old  # format 1 has one response
    return old.shape == new.shape and np.allclose(old, new, 0, 1e-7 * np.abs(old).max(axis=0))
