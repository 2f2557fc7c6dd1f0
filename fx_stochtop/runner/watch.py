"""Follows a run and its evaluation: history, evolution, checkpoints, and signals."""

import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from mpi4py import MPI

from ..analysis.plan import Plan
from ..common import parallel
from ..common.errors import StoppedError
from ..design.parametrization import PhysicalDensity
from ..loop.record import COLUMNS
from ..loop.sampling import accuracy
from ..loop.state import State
from ..physics.context import is_material
from ..problem import minimizes_volume
from ..readers.grid import Grid
from ..solvers.base import Accuracy
from ..storage.checkpoint import Checkpoint
from ..storage.csv_files import append_row, write_csv
from ..storage.evolution import Evolution, frame_iterations
from .progress import Progress
from .signals import Signals

CHECKPOINT_SHARE = 0.02  # of the elapsed time, which leaves room for the last one
SHORTEST_GAP = 2.0  # seconds between checkpoints


@dataclass
class Options:
    """What the commands share."""

    exact: bool
    quiet: bool
    groups: int | None
    comm: MPI.Intracomm

    @property
    def stream(self) -> TextIO | None:
        """For progress."""
        return None if self.quiet else sys.stdout

    def say(self, text: str) -> None:
        if text and self.comm.rank == 0 and not self.quiet:
            print(text, flush=True)


class Watch:
    """Keeps the files of a run up to date, and shows its progress."""

    def __init__(self, plan: Plan, state: State, grid: Grid, quiet: bool) -> None:
        self._plan, self._state, self._grid, self._comm = plan, state, grid, plan.analysis.comm
        self._done, self._frames = len(state.history), frame_iterations(plan.iterations)
        self._silent, self._caught = quiet or self._comm.rank > 0, Signals(self._comm)
        self._progress: Progress | None = None

    def follow(self, steps: Iterator[PhysicalDensity], folder: Path, checkpoint: Checkpoint) -> int:
        """Take the steps to the end or to a signal, and return its number."""
        if not self._silent:
            self._progress = Progress("iteration", self._done, self._plan.iterations, sys.stdout)
        with self._caught.deferred():
            timer = _Timer(checkpoint, self._state)
            if not self._done:
                timer.save()  # from here on, whatever is in the folder can be resumed
            parallel.on_root(self._comm, lambda: self._open_files(folder))
            try:
                for physical in steps:
                    self._record(physical)
                    stop, due = self._caught.anywhere(), parallel.total(self._comm, timer.is_due())
                    if stop or len(self._state.history) == self._plan.iterations or due:
                        timer.save()
                    if stop:
                        break
            except StoppedError:
                timer.save()
            finally:
                if self._progress is not None:
                    self._progress.close()
            return self._caught.anywhere()

    def observe_check(self, done: int, count: int) -> None:
        if self._progress is not None and done < count:
            self._progress.remark(f"checking scenario {done}/{count}")
        if stop := self._caught.anywhere():
            raise StoppedError("a check was stopped", stop)

    def _open_files(self, folder: Path) -> None:
        self._history, rows = folder / "history.csv", self._state.history[: self._done]
        write_csv(self._history, COLUMNS, (row.values() for row in rows))
        self._evolution = Evolution(folder, self._grid, self._done, self._plan.iterations)

    def _record(self, physical: PhysicalDensity) -> None:
        problem, history = self._plan.problem, self._state.history
        iteration, row = len(history), history[-1]
        shown = iteration in self._frames
        density = self._plan.analysis.cells.gather(physical.density) if shown else None
        notes = [f"estimate {row['mean']:.6g}"] * (not minimizes_volume(problem))
        notes += [f"volume {row['volume']:.4f}"]
        notes += [f"margin {-row['excess']:.1%}"] * bool(problem.constraints)
        speedup = self._speedup(physical)

        def write() -> None:
            append_row(self._history, row.values())
            if density is not None:
                self._evolution.write(iteration, density)
            if self._progress is not None:
                self._progress.show(iteration, *notes, speedup=speedup)

        parallel.on_root(self._comm, write)

    def _speedup(self, physical: PhysicalDensity) -> float:
        """About half of a step's time goes with the solved cells, which shrink to the volume."""
        if accuracy(self._plan, self._state) is not Accuracy.MATERIAL:
            return 1.0
        mean, contrast = self._plan.analysis.cells.mean, self._plan.problem.physics.contrast
        solved = mean(is_material(physical.density, physical.penalty, contrast).astype(float))
        return (1 + solved) / (1 + mean(physical.density))


class Turns:
    """Shows the progress of work that comes in turns, and stops all ranks at a signal."""

    def __init__(self, comm: MPI.Comm, stream: TextIO | None, advice: str) -> None:
        self._stream, self._advice = stream if comm.rank == 0 else None, advice
        self.caught = Signals(comm)
        self._progress: Progress | None = None

    def evaluation(self, done: int, count: int) -> None:
        self._count(done, count, "scenario", f"evaluating {count:,} scenarios")
        self._after("evaluation", done == count)

    def replay(self, done: int, count: int) -> None:
        self._count(done, count, "iteration", f"making the samples of {count:,} iterations again")
        self._after("replay", done == count)

    def polishing(self, done: int, count: int, volume: float, margin: float) -> None:
        if self._progress is not None:
            self._progress.show(done, f"volume {volume:.4f}", f"margin {margin:.1%}")
        elif done < count and self._stream is not None:
            self._progress = Progress("polishing step", done, count, self._stream)
        self._after("polishing", done == count)

    def close(self) -> None:
        if self._progress is not None:
            self._progress.close()
        self._progress = None

    def _count(self, done: int, count: int, unit: str, title: str) -> None:
        if self._progress is not None:
            self._progress.show(done)
        elif done < count and self._stream is not None:  # so it takes a while
            print(title, file=self._stream, flush=True)
            self._progress = Progress(unit, done, count, self._stream)

    def _after(self, work: str, is_last: bool) -> None:
        if is_last:  # more may follow: the cut design, Sobol's indices, or another round
            self.close()
        if stop := self.caught.anywhere():
            raise StoppedError(f"the {work} was stopped. {self._advice}", stop)


@contextmanager
def watched(comm: MPI.Comm, stream: TextIO | None, advice: str) -> Iterator[Turns]:
    turns = Turns(comm, stream, advice)
    with turns.caught.deferred(), closing(turns):
        yield turns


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
        return 1e6 + (2 + memory.responses.size + len(memory.designs)) * len(self._state.x)
