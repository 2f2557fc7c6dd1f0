"""Turns an uncaught exception, on one rank or on all, into one message and an exit status."""

import os
import sys
import time
import warnings
from types import TracebackType
from typing import Any

from .errors import Error, ProblemWarning

FAILURE_TAG = 32123
GRACE_SECONDS = 3.0


def install() -> None:
    """Take over the reporting of uncaught exceptions, and of this package's warnings."""
    show_traceback, show_warning = sys.excepthook, warnings.showwarning
    said: set[str] = set()

    def on_exception(
        kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        def report() -> None:
            if isinstance(error, Error | MemoryError | KeyboardInterrupt):
                print(f"fx-stochtop: {str(error) or kind.__name__}", file=sys.stderr)
            else:
                show_traceback(kind, error, trace)
            sys.stderr.flush()

        if hasattr(sys, "ps1") or sys.flags.inspect:
            return show_traceback(kind, error, trace)
        status = 130 if isinstance(error, KeyboardInterrupt) else 1
        status = error.status if isinstance(error, Error) else status
        world = _world()
        if world is None:
            if _launcher_rank() == 0:
                report()
            else:
                time.sleep(GRACE_SECONDS)  # the launcher ends rank 0 as soon as this one exits
            sys.exit(status)

        failed = _failed_ranks(world)
        if world.rank == min(failed):
            report()
        if len(failed) < world.size:
            # The others may wait in a collective call, so they cannot be asked to leave.
            time.sleep(0.2 if world.rank == min(failed) else 2 * GRACE_SECONDS)
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add a message of its own
            world.Abort(status)
        sys.exit(status)

    def on_warning(message: Warning | str, category: type[Warning], *args: Any, **kw: Any) -> None:
        if not issubclass(category, ProblemWarning):
            show_warning(message, category, *args, **kw)
        elif str(message) not in said and ((world := _world()) is None or world.rank == 0):
            said.add(str(message))
            print(f"warning: {message}", file=sys.stderr, flush=True)

    sys.excepthook, warnings.showwarning = on_exception, on_warning


def _world() -> Any:
    """The world communicator, if MPI runs with several ranks."""
    mpi = sys.modules.get("mpi4py.MPI")
    running = mpi and mpi.Is_initialized() and not mpi.Is_finalized()
    return mpi.COMM_WORLD if mpi and running and mpi.COMM_WORLD.size > 1 else None


def _launcher_rank() -> int:
    return int(os.environ.get("OMPI_COMM_WORLD_RANK") or os.environ.get("PMI_RANK") or 0)


def _failed_ranks(world: Any) -> set[int]:
    """Tell every rank of this failure, and listen briefly for theirs."""
    others = [rank for rank in range(world.size) if rank != world.rank]
    notes = [world.isend(world.rank, rank, FAILURE_TAG) for rank in others]
    failed = {world.rank}
    deadline = time.monotonic() + GRACE_SECONDS
    while len(failed) < world.size and time.monotonic() < deadline:
        if world.iprobe(tag=FAILURE_TAG):
            failed.add(world.recv(tag=FAILURE_TAG))
        else:
            time.sleep(0.002)
    if len(failed) == world.size:
        for note in notes:
            note.wait()
    return failed
