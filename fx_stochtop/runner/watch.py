"""Follows a run and its evaluation: history, evolution, checkpoints, and signals."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from mpi4py import MPI

from ..analysis.plan import Plan
from ..analysis.work import Observer
from ..common import parallel
from ..common.errors import StoppedError
from ..design.parametrization import Material
from ..optimize import State
from ..readers.grid import Grid
from ..record import COLUMNS
from ..storage.checkpoint import Checkpoint
from ..storage.csv_files import append_row, write_csv
from ..storage.evolution import Evolution, frame_iterations
from .progress import Progress

CHECKPOINT_SHARE = 0.02  # of the elapsed time, which leaves room for the last one
SHORTEST_GAP = 2.0  # seconds between checkpoints


def follow(
    steps: Iterator[Material],
    done: int,
    plan: Plan,
    state: State,
    folder: Path,
    grid: Grid,
    checkpoint: Checkpoint,
    quiet: bool,
) -> int:
    """Take the steps after the first ``done``, to the end or to a signal, and return its number."""
    comm = plan.analysis.comm
    history, frames = folder / "history.csv", frame_iterations(plan.iterations)
    evolution: Evolution
    progress = None
    if comm.rank == 0 and not quiet:
        progress = Progress("iteration", done, plan.iterations, sys.stdout)

    def open_files() -> None:
        nonlocal evolution
        write_csv(history, COLUMNS, (row.values() for row in state.history[:done]))
        evolution = Evolution(folder, grid, done, plan.iterations)

    def record(material: Material) -> None:
        iteration = len(state.history)
        density = plan.analysis.cells.gather(material.density) if iteration in frames else None

        def write() -> None:
            append_row(history, state.history[-1].values())
            if density is not None:
                evolution.write(iteration, density)
            if progress is not None:
                row = state.history[-1]
                progress.show(
                    iteration, f"estimate {row['mean']:.6g}", f"volume {row['volume']:.4f}"
                )

        parallel.on_root(comm, write)

    with _caught_signals() as caught:
        timer, stop = _Timer(checkpoint, state), 0.0
        if not done:
            timer.save()  # from here on, whatever is in the folder can be resumed
        parallel.on_root(comm, open_files)
        try:
            for material in steps:
                record(material)
                stop, due = parallel.reduce(comm, [max(caught), timer.is_due()], MPI.MAX)
                if stop or len(state.history) == plan.iterations or due:
                    timer.save()
                if stop:
                    break
        finally:
            if progress is not None:
                progress.close()
        return int(parallel.reduce(comm, max(caught), MPI.MAX))


@contextmanager
def watched_evaluation(comm: MPI.Comm, stream: TextIO | None, advice: str) -> Iterator[Observer]:
    """Its observer shows progress, if that takes a while, and stops all ranks at a signal."""
    progress: Progress | None = None

    def observe(done: int, count: int) -> None:
        nonlocal progress
        if progress is not None:
            progress.show(done)
        elif done < count and comm.rank == 0 and stream is not None:
            print(f"evaluating {count:,} scenarios", file=stream, flush=True)
            progress = Progress("scenario", done, count, stream)
        if (stop := int(parallel.reduce(comm, max(caught), MPI.MAX))) and done < count:
            raise StoppedError(f"the evaluation was stopped. {advice}", stop)

    with _caught_signals() as caught:
        try:
            yield observe
        finally:
            if progress is not None:
                progress.close()


class _Timer:
    """Spaces checkpoints so that they take a small share of the time, however large they grow."""

    def __init__(self, checkpoint: Checkpoint, state: State) -> None:
        self._checkpoint, self._state = checkpoint, state
        self._saved = time.monotonic()
        self._cost, self._size = 0.0, self._current_size()

    def is_due(self) -> bool:
        expected = self._cost * self._current_size() / self._size
        return time.monotonic() - self._saved > max(SHORTEST_GAP, expected / CHECKPOINT_SHARE)

    def save(self) -> None:
        started = time.monotonic()
        self._checkpoint.save(self._state)
        self._saved = time.monotonic()
        self._cost, self._size = self._saved - started, self._current_size()

    def _current_size(self) -> float:
        """In numbers per rank, with an allowance for the cost of any file."""
        memory = self._state.memory
        return 1e6 + (2 + len(memory) + len(memory.designs)) * len(self._state.x)


@contextmanager
def _caught_signals() -> Iterator[list[int]]:
    caught = [0]
    if threading.current_thread() is not threading.main_thread():
        yield caught
        return
    numbers = (signal.SIGINT, signal.SIGTERM)
    handlers = [signal.signal(n, lambda number, _: caught.append(number)) for n in numbers]
    try:
        yield caught
    finally:
        for number, handler in zip(numbers, handlers, strict=True):
            signal.signal(number, handler or signal.SIG_DFL)
