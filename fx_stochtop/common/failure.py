"""Turns an uncaught exception, on one rank or on all, into one message and an exit status."""

import os
import signal
import sys
import threading
import time
import warnings
from types import TracebackType
from typing import Any

from .errors import Error, ProblemWarning

FAILURE_TAG = 32123
GRACE_SECONDS = 3.0


class Terminated(BaseException):
    """SIGTERM has arrived. Like Ctrl-C, it passes ``except Exception``."""


SIGNALS: dict[type, int] = {
    KeyboardInterrupt: signal.SIGINT,
    BrokenPipeError: signal.SIGPIPE,
    Terminated: signal.SIGTERM,
}


def reclaim_signals() -> None:
    """Take the signals that are no crash back from PETSc, which answers them with its banner."""

    def terminate(number: int, frame: Any) -> None:
        raise Terminated

    if threading.current_thread() is not threading.main_thread():
        return
    for number in (signal.SIGPIPE, signal.SIGHUP, signal.SIGQUIT, signal.SIGTERM):
        before = signal.getsignal(number) or signal.SIG_DFL  # Python does not see PETSc's handler
        unclaimed = number == signal.SIGTERM and before == signal.SIG_DFL
        signal.signal(number, terminate if unclaimed else before)


def install() -> None:
    """Take over the reporting of uncaught exceptions, and of this package's warnings."""
    show_traceback, show_warning = sys.excepthook, warnings.showwarning
    said: set[str] = set()

    def on_exception(
        kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        def report() -> None:
            if kind in (BrokenPipeError, Terminated):
                return  # whoever caused it knows
            if isinstance(error, Error | MemoryError | KeyboardInterrupt):
                print(f"fx-stochtop: {str(error) or kind.__name__}", file=sys.stderr)
            else:
                show_traceback(kind, error, trace)
            sys.stderr.flush()

        if hasattr(sys, "ps1") or sys.flags.inspect:
            return show_traceback(kind, error, trace)
        if kind is BrokenPipeError:
            _silence(1)  # or Python's last flush would fail too
        status = 128 + SIGNALS[kind] if kind in SIGNALS else 1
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
            _silence(2)  # MPI would add a message of its own
            world.Abort(status)
        sys.exit(status)

    def on_warning(message: Warning | str, category: type[Warning], *args: Any, **kw: Any) -> None:
        if not issubclass(category, ProblemWarning):
            show_warning(message, category, *args, **kw)
        elif str(message) not in said and ((world := _world()) is None or world.rank == 0):
            said.add(str(message))
            print(f"warning: {message}", file=sys.stderr, flush=True)

    sys.excepthook, warnings.showwarning = on_exception, on_warning


def _silence(descriptor: int) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


def _world() -> Any:
    """The world communicator, if MPI runs with several ranks."""
    mpi = sys.modules.get("mpi4py.MPI")
    running = mpi and mpi.Is_initialized() and not mpi.Is_finalized()
    return mpi.COMM_WORLD if mpi and running and mpi.COMM_WORLD.size > 1 else None


def _launcher_rank() -> int:
    names = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID")
    return int(next((os.environ[name] for name in names if name in os.environ), 0))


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
