"""Holds Ctrl-C and SIGTERM back until all ranks can stop together."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

from ..common import parallel


class Signals:
    def __init__(self, comm: MPI.Comm) -> None:
        self._comm, self._number, self._reported = comm, 0, False

    def anywhere(self) -> int:
        """The number of a signal that any rank has had, or 0. The caller must then stop."""
        number = int(parallel.reduce(self._comm, self._number, MPI.MAX))
        self._reported = bool(number)
        return number

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """One that nobody has asked for by the end goes to its usual handler."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        numbers = (signal.SIGINT, signal.SIGTERM)
        handlers = [signal.signal(number, self._catch) for number in numbers]
        try:
            yield
        finally:
            for number, handler in zip(numbers, handlers, strict=True):
                signal.signal(number, handler or signal.SIG_DFL)
        if self._number and not self._reported:
            signal.raise_signal(self._number)

    def _catch(self, number: int, frame: object) -> None:
        self._number = number
