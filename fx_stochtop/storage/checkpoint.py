"""Checkpoints: the whole state of a run, in an order that no partition changes."""

import json
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.plan import Plan
from ..common import parallel
from ..common.arrays import Array
from ..common.errors import InputError
from ..design.parametrization import Material
from ..design.projection import Projection
from ..method.memory import Coverage
from ..optimize import State, initial_state, weigh
from ..record import COLUMNS
from . import strict_json
from .description import changes, holds_code
from .files import create_stored, open_stored

MEMORY_ARRAYS = ("samples", "responses", "born", "bounds")


class Checkpoint:
    """One file, replaced atomically. Collective over the plan's communicator."""

    def __init__(self, path: Path, plan: Plan, tables: dict[str, Any]) -> None:
        self.path, self._plan, self._tables = path, plan, tables
        self._cells = plan.analysis.cells
        self._fingerprints = (
            _fingerprints(plan, plan.analysis.scenarios.points) if holds_code(tables) else {}
        )

    def save(self, state: State) -> None:
        memory, count = state.memory, self._cells.count
        assert memory.latest is not None
        fields = {
            "x": [state.x, state.analysed],
            "memory/gradients": memory.gradients,
            "memory/designs": list(memory.designs.values()),
            "memory/latest": [memory.latest],
        }
        small = {
            "distance_weights": state.distance_weights,
            "history": np.reshape([list(r.values()) for r in state.history], (-1, len(COLUMNS))),
            **{f"memory/{name}": getattr(memory, name) for name in MEMORY_ARRAYS},
            **{f"coverage/{k}": v for k, v in vars(state.coverage).items()},
            **{f"fingerprints/{name}": values for name, values in self._fingerprints.items()},
        }
        if state.starts is not None:
            space = self._plan.analysis.model.space
            nodal = state.starts.reshape(len(state.starts), space.domain.owned_nodes, space.width)
            small["starts"] = space.domain.gather_nodes(nodal.swapaxes(0, 1))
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
                    file.attrs.update(tails=True, misled=state.misled)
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

    def load(self) -> State:
        state, block = initial_state(self._plan), self._cells.block
        with open_stored(self.path, "checkpoint") as file:
            found = list(changes(strict_json.loads(file["problem"][()]), self._tables))
            # Without this mark, a distribution had equally likely points.
            factors = self._plan.analysis.scenarios.factors
            other_points = "tails" not in file.attrs and any(
                getattr(factor.uncertainty, "distribution", None) is not None for factor in factors
            )
            if self._fingerprints and not found:
                found = self._other_fingerprints(file["fingerprints"], other_points)[:1]
            if found:
                raise InputError(
                    f"cannot resume {self.path.parent}, because the problem has changed: "
                    + "; ".join(found)
                )

            def rows(name: str) -> list[Array]:
                dataset = file[name]
                return [dataset[index, block] for index in range(len(dataset))]

            state.horizon, state.multiplier = (
                int(file.attrs["horizon"]),
                float(file.attrs["multiplier"]),
            )
            state.misled = bool(file.attrs.get("misled", False))
            state.x, state.analysed = rows("x")
            state.distance_weights = file["distance_weights"][:]
            columns = list(file["history"].attrs["columns"])
            state.history = [
                dict(zip(columns, row, strict=True)) for row in file["history"][:].tolist()
            ]
            state.coverage = Coverage(**{name: a[:] for name, a in file["coverage"].items()})
            if "starts" in file and self._plan.analysis.warm:
                domain = self._plan.analysis.domain
                nodal = file["starts"][:][domain.node_ids[: domain.owned_nodes]]
                state.starts = nodal.swapaxes(0, 1).reshape(nodal.shape[1], nodal[:, 0].size).copy()
            memory = state.memory
            for name in MEMORY_ARRAYS:
                setattr(memory, name, file[f"memory/{name}"][:])
            memory.gradients = rows("memory/gradients")
            iterations = np.unique(memory.born).tolist()
            memory.designs = dict(zip(iterations, rows("memory/designs"), strict=True))
            (memory.latest,) = rows("memory/latest")
        if other_points:  # the samples stay valid, and only their weights change
            state.coverage = weigh(self._plan, state)[1] if len(memory) else None
        return state

    def _other_fingerprints(self, stored: Any, other_points: bool) -> list[str]:
        own = self._fingerprints
        if other_points:
            own = _fingerprints(self._plan, stored["scenarios"][:, :-1])
            del own["scenarios"]
        differing = [name for name, values in own.items() if not _agree(stored[name][:], values)]
        return [f"its Python code gives other {name}" for name in differing]


def _fingerprints(plan: Plan, points: Array) -> dict[str, Array]:
    """Code cannot be compared, but what it computes can."""
    analysis, cells, scenarios = plan.analysis, plan.analysis.cells, plan.analysis.scenarios
    pattern = 0.6 + 0.3 * np.sin(np.arange(cells.block.start, cells.block.stop))
    probe = Material(pattern, Projection(1, 0.5), 3.0)
    return {
        "cells": np.array([cells.count, *(cells.mean(pattern * x) for x in cells.centres.T)]),
        "passive regions": np.array([cells.mean(pattern * plan.design.active)]),
        "scenarios": np.column_stack([scenarios.points, scenarios.probabilities]),
        "responses": analysis.responses(probe, points[[len(points) // 3]]),
    }


def _agree(old: Array, new: Array) -> bool:
    return old.shape == new.shape and np.allclose(old, new, 0, 1e-7 * np.abs(old).max(axis=0))
