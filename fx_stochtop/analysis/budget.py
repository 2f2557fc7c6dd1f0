"""Estimates what a run needs, and refuses what cannot fit before anything large is built."""

import math
import os
import resource
from dataclasses import dataclass, replace
from pathlib import Path

from mpi4py import MPI

from ..common import parallel
from ..common.errors import InputError
from ..design import stencil
from ..design.parametrization import DEFAULT_RADIUS
from ..domain.groups import check_group_count
from ..domain.meshes.base import Extent
from ..domain.meshes.box import Box
from ..physics.fields import needs_of
from ..problem import Problem, mesh_source
from ..readers.grid import CELL_DIMENSION, CORNER_ORDER, MIDDLES
from ..solvers.base import Kind
from ..solvers.choose import MOST_CELL_ENTRIES, may_use_multigrid
from ..solvers.multigrid.solver import LOADS_AT_ONCE
from .analysis import Analysis

MOST_CELLS = 200_000_000
MOST_NEIGHBOURS = 20_000
STENCIL = 3  # neighbours in a matrix that take as much memory
MOST_ENTRIES_PER_RANK = 2**31 - 1  # of a PETSc matrix with 32-bit indices


@dataclass
class Budget:
    """Bytes that each group needs for itself, and bytes that all ranks share."""

    comm: MPI.Intracomm
    extent: Extent
    per_group: float
    available: float  # per rank

    @property
    def cells(self) -> int:
        return self.extent.cells

    @classmethod
    def of(cls, problem: Problem, comm: MPI.Intracomm) -> "Budget":
        """For the solver that is likely to be chosen."""
        extent, method = mesh_source(problem).extent(comm), problem.method
        if extent.cells > MOST_CELLS:
            raise InputError(f"mesh: {extent.cells:,} cells are above the limit of {MOST_CELLS:,}")
        kind = Kind.GAMG if method.solver == "iterative" else Kind.MUMPS
        solid = CELL_DIMENSION[extent.cell_type] == 3 and not problem.physics.complex_state
        if may_use_multigrid(method.solver, method.petsc_options) and (solid or kind is Kind.GAMG):
            kind = Kind.MULTIGRID
        return cls(comm, extent, _group_bytes(problem, extent, kind, comm.size), _available(comm))

    def with_solver_of(self, analysis: Analysis) -> "Budget":
        """Which only the forms can tell. It has not yet taken its memory."""
        kind = analysis.model.backend.settings.kind
        needed = _group_bytes(analysis.problem, self.extent, kind, self.comm.size)
        return replace(self, per_group=needed)

    def groups(self, wanted: int | None, tasks: int, shared: float = 0) -> int:
        """As many groups as there are tasks at once, as far as the ranks and the memory allow."""
        ranks = self.comm.size
        if self.extent.unique and wanted not in (None, 1):
            raise InputError("groups cannot go with one mesh. Give a function that builds it")
        if self.extent.unique:
            return 1
        if wanted is not None:
            return check_group_count(wanted, ranks)
        counts = [n for n in range(2, min(ranks, tasks) + 1) if ranks % n == 0]
        room = 0.8 * self.available * ranks - shared
        return max([n for n in counts if n * self.per_group <= room], default=1)

    def design_bytes(self, neighbours: float, samples: int, fields: int) -> dict[str, float]:
        if neighbours > MOST_NEIGHBOURS:
            raise InputError(
                f"filter_radius takes in about {neighbours:,.0f} neighbours of each cell, above "
                f"the limit of {MOST_NEIGHBOURS:,}. Is the radius in the mesh's unit of length?"
            )
        has_stencil = self.extent.voxels and self.cells >= stencil.FEWEST_CELLS
        neighbours = STENCIL if has_stencil else neighbours
        if neighbours * self.cells > MOST_ENTRIES_PER_RANK * self.comm.size:
            raise InputError(
                f"mesh: {self.cells:,} cells, with about {neighbours:,.0f} neighbours each in the "
                "filter, are above the limit of 2³¹ pairs per rank. Take fewer cells, or more ranks"
            )
        return {
            "the filter (filter_radius)": 24.0 * self.cells * min(neighbours, self.cells),
            f"{samples:,} samples (memory)": 8.0 * self.cells * fields,
        }

    def check(self, groups: int, shared: dict[str, float]) -> float:
        """Returns the bytes that all ranks need together."""
        solver = f"the mesh of {self.cells:,} cells and its solver"
        parts = {solver + f" in {groups} groups" * (groups > 1): groups * self.per_group, **shared}
        needed, available = sum(parts.values()), self.available * self.comm.size
        if needed > available:
            listing = "; ".join(f"{_gb(size)} for {name}" for name, size in parts.items())
            raise InputError(
                f"this needs about {_gb(needed)} of memory, and {_gb(available)} are available: "
                + listing
            )
        return needed


def _group_bytes(problem: Problem, extent: Extent, kind: Kind, ranks: int) -> float:
    dim, physics = CELL_DIMENSION[extent.cell_type], problem.physics
    in_blocks = physics.complex_state and physics.as_pencil() is None
    stated, width = needs_of(physics, extent.cell_type)
    width *= 2 if in_blocks else 1
    degree, corners = stated or extent.degree, len(CORNER_ORDER[extent.cell_type])
    unknowns, mesh = extent.points * degree**dim * width, 600.0 * extent.cells
    nodes = corners + (degree - 1) * len(MIDDLES[extent.cell_type])
    entries = extent.cells * (nodes * width) ** 2
    matrix = unknowns * (2 + degree) ** dim * width
    if kind is Kind.MULTIGRID:
        stored = 0 if extent.voxels else 20 * entries + 16 * matrix
        vectors = min(LOADS_AT_ONCE, 2 * len({load.case for load in problem.loads}) - 1)
        return mesh + (200 + 300 * max(1, vectors)) * unknowns + stored
    if kind is Kind.GAMG:
        solver = 30.0 * matrix
    elif dim == 2:  # nested dissection
        solver = 25.0 * width * unknowns * math.log2(unknowns) + 16 * matrix
    else:
        solver = 45.0 * width * unknowns ** (4 / 3) + 16 * matrix
    return mesh + solver + (50 * entries if entries <= MOST_CELL_ENTRIES * ranks else 16 * matrix)


def box_neighbours(problem: Problem) -> float:
    """The filter's neighbours per cell, or 1 where that takes the built mesh to tell."""
    if not isinstance(problem.mesh, Box):
        return 1.0
    cell, dim = float(problem.mesh.spacing.prod()), len(problem.mesh.cells)
    radius = problem.design.filter_radius or DEFAULT_RADIUS * cell ** (1 / dim)
    return (math.pi if dim == 2 else 4 / 3 * math.pi) * min(radius, 1e90) ** dim / cell


def _gb(size: float) -> str:
    return f"{size / 1e9:,.{1 if size >= 1e9 else 3}f} GB"


def _available(comm: MPI.Intracomm) -> float:
    """The least that any rank may still take: by the machine, its cgroup and its own limits."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    neighbours = node.size
    node.Free()
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    machine = min(_field("/proc/meminfo", "MemAvailable:") or installed, *_cgroup_limits())
    room = [machine / neighbours]
    for limit, used in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
        if (cap := resource.getrlimit(limit)[0]) != resource.RLIM_INFINITY:
            room.append(max(0, cap - _field("/proc/self/status", used)))
    return float(parallel.reduce(comm, min(room), MPI.MIN))


def _cgroup_limits() -> list[float]:
    """Batch systems and containers set these, on the process's own group or one above it."""
    files = []
    for line in _read("/proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers in ("", "memory"):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            groups = (Path(path), *Path(path).parents)
            files += [f"/sys/fs/cgroup/{controllers}{group}/{name}" for group in groups]
    return [math.inf, *(int(text) for text in map(_read, files) if text.strip().isdigit())]


def _field(file: str, key: str) -> int:
    """A size in kB from a /proc file, in bytes. 0 where there is none."""
    lines = [line for line in _read(file).splitlines() if line.startswith(key)]
    return 1024 * int(lines[0].split()[1]) if lines else 0


def _read(file: str) -> str:
    try:
        return Path(file).read_text()
    except OSError:
        return ""
