"""Small collective operations."""

import time
from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from .arrays import Array
from .errors import Error

PATIENCE = 0.005  # seconds that a waiting rank spins, and the longest that it then sleeps


def reduce(comm: MPI.Comm, values: ArrayLike, op: MPI.Op = MPI.SUM) -> Array:
    """The entrywise sum (or ``op``) of every rank's values, on every rank."""
    result = np.array(values, dtype=float, order="C")
    comm.Allreduce(MPI.IN_PLACE, result, op)
    return result


def total(comm: MPI.Comm, value: ArrayLike) -> float:
    return float(reduce(comm, value))


def largest(comm: MPI.Comm, values: np.ndarray) -> float:
    """Of all ranks' values, and at least 0."""
    return float(reduce(comm, values.max(initial=0), MPI.MAX))


def everywhere(comm: MPI.Comm, holds: bool | np.bool_) -> bool:
    return total(comm, not holds) == 0


def concatenate(comm: MPI.Comm, rows: np.ndarray) -> np.ndarray:
    """Every rank's rows, in the order of the ranks, on every rank."""
    # An unpickled dtype is a copy, with which NumPy misses some of its fast loops.
    return np.concatenate(comm.allgather(rows)).view(rows.dtype.type)


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Let rank 0 do the work, and give every rank its result or its error."""
    outcome: T | Error | None = None
    if comm.rank == 0:
        try:
            outcome = work()
        except Error as error:
            outcome = error
    _rest_until_all_are_here(comm)
    outcome = comm.bcast(outcome)
    if isinstance(outcome, Error):
        raise outcome
    return outcome


def _rest_until_all_are_here(comm: MPI.Comm) -> None:
    """In a blocking call, MPI would keep a core busy for as long as rank 0 draws or writes."""
    request, started = comm.Ibarrier(), time.perf_counter()
    while not request.Test():
        if (waited := time.perf_counter() - started) > PATIENCE:
            time.sleep(min(waited / 20, PATIENCE))
