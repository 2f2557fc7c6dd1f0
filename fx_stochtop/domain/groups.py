"""Equal groups of ranks, each of which solves on its own copy of the mesh."""

import copy
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import dolfinx
import ufl
from mpi4py import MPI

from ..common import checks
from ..common.errors import InputError, RunError


def check_group_count(count: int, ranks: int) -> int:
    if ranks % checks.integer("groups", count):
        raise InputError(f"groups must divide the number of ranks ({ranks}), and {count} does not")
    return count


class Groups:
    """The split of ``world``, and the owner of the PETSc objects that live on it."""

    def __init__(self, world: MPI.Intracomm, count: int) -> None:
        self.world = world
        self.count = count
        self.index = world.rank // (world.size // count)
        self.comm = MPI.Intracomm(world.Split(self.index, world.rank))
        if world.size == 1:  # MPICH has 2,048 communicators, and an error skips `close`
            weakref.finalize(self, self.comm.free).atexit = False
        self._compilers = world
        self._objects: list[Any] = []

    def share(self, tasks: int, group: int) -> range:
        return range(-(-tasks * group // self.count), -(-tasks * (group + 1) // self.count))

    def compile(self, form: ufl.Form) -> Any:
        """Collective over the world, or groups would race in the compiler's cache."""
        return dolfinx.fem.form(form, jit_comm=self._compilers, jit_options={"timeout": 60})

    @contextmanager
    def alone(self) -> Iterator[None]:
        """For forms that only this group may come to need."""
        self._compilers = self.comm
        yield
        self._compilers = self.world

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """A `RunError` of one group's solver is raised in all, so that they can go on together."""
        if self.count == 1:
            yield
            return
        failure = None
        try:
            yield
        except RunError as error:
            failure = error
        for reported in filter(None, self.world.allgather(failure)):
            raise reported

    def keep[T](self, petsc_object: T) -> T:
        """Destroy this at `close`: the garbage collector cannot do so on all ranks at once."""
        self._objects.append(petsc_object)
        return petsc_object

    def scope(self) -> "Groups":
        """The same, as the owner of objects that may be destroyed before the rest."""
        scope = copy.copy(self)
        scope._objects = []
        return self.keep(scope)

    def destroy(self) -> None:
        while self._objects:
            self._objects.pop().destroy()

    def close(self) -> None:
        self.destroy()
        self.comm.free()


class OnGroups:
    """Holds solvers on ``groups``, until `close` or the end of its ``with`` block."""

    groups: Groups

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        if error is None:  # after an error on one rank alone, a collective call would hang
            self.close()

    def close(self) -> None:
        """Free the solvers' memory."""
        self.groups.close()
