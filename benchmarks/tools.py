"""Problems, baselines and clocks.

A shared machine's speed drifts, so what is compared is measured in turns.
"""

import importlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import fx_stochtop as fx

# isort: split
import dolfinx.fem.petsc
import ufl
from mpi4py import MPI
from petsc4py import PETSc

ROOT = Path(__file__).parents[1]
Rows = Iterator[tuple[str, str]]


def clamp(nelx: int = 180, nely: int = 45, **method: Any) -> fx.Problem:
    return fx.Problem(
        mesh=fx.Box((nelx, nely)),
        supports=[fx.Support({"x": 0}), fx.Support({"x": nelx})],
        loads=[fx.Load({"y": nely}, (0, -1))],
        uncertainties=[fx.Damage(round(20 * nely / 45), within={"y": (0, round(40 * nely / 45))})],
        method=fx.Method(preset="paper", **method),
    )


def cantilever(side: int = 32, damaged: bool = False, **method: Any) -> fx.Problem:
    """Twice as long as wide. Without damage, it takes the large steps of a deterministic run."""
    holes = fx.Damage(side // 4, within={"x": (0, 2 * side - 4)}, step=side // 8)
    return fx.Problem(
        mesh=fx.Box((2 * side, side, side)),
        supports=[fx.Support({"x": 0})],
        loads=[fx.Load({"x": 2 * side, "z": (0, 1)}, (0, 0, -1))],
        uncertainties=[holes] * damaged,
        design=fx.Design(volume_fraction=0.12, filter_radius=2.5),
        method=fx.Method(move=None if damaged else 0.2, **method),
    )


def by_phase(title: str, *runs: Mapping[str, Any]) -> Rows:
    for phase in runs[0]["phases"]:
        times = " and ".join(f"{1e3 * run['phases'][phase]:,.1f}" for run in runs)
        yield f"Per iteration at {title}: {phase}", f"{times} ms"


def bare_solve() -> Callable[[], None]:
    """One MUMPS Cholesky factorization and solve of the clamp, with default options."""
    shape, kind = (180, 45), dolfinx.mesh.CellType.quadrilateral
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), shape], shape, kind)
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1, (2,)))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    form = (ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) + 0.4 * ufl.div(u) * ufl.div(v)) * ufl.dx
    ends = dolfinx.fem.locate_dofs_geometrical(space, lambda x: np.abs(x[0] - 90) > 89.5)
    support = dolfinx.fem.dirichletbc(np.zeros(2), ends, space)
    matrix = dolfinx.fem.petsc.assemble_matrix(dolfinx.fem.form(form), [support])
    matrix.assemble()
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    state, load = matrix.createVecs()
    load.set(1)
    solver = PETSc.KSP().create(MPI.COMM_SELF)
    solver.setOperators(matrix)
    solver.setType("preonly")
    solver.getPC().setType("cholesky")
    solver.getPC().setFactorSolverType("mumps")

    def solve() -> None:
        matrix.stateIncrease()  # the same pattern, to be factorized anew
        solver.getPC().setUp()
        solver.solve(load, state)

    solve()  # the analysis is not counted
    return solve


def seconds(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def in_turns(works: Mapping[Any, Callable[[], Any]], rounds: int) -> dict[Any, float]:
    """The mean seconds of each."""
    times = [[seconds(work) for work in works.values()] for _ in range(rounds)]
    return dict(zip(works, np.mean(times, axis=0), strict=True))


def against_bare(*arguments: Any) -> tuple[float, float, str]:
    """A process's seconds, a bare solve's in pauses of that process, and what it printed."""
    solve, bare, total = bare_solve(), [], 0.0
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(python(*arguments), stdout=output, cwd=ROOT)
        while True:
            started = time.perf_counter()
            try:
                status = process.wait(1.0)
                total += time.perf_counter() - started
                break
            except subprocess.TimeoutExpired:
                process.send_signal(signal.SIGSTOP)
                total += time.perf_counter() - started
                solve()  # to warm the caches
                bare += [seconds(solve) for _ in range(3)]
                process.send_signal(signal.SIGCONT)
        if status:
            raise RuntimeError(f"{arguments} failed")
        output.seek(0)
        return total, float(np.mean(bare)), output.read()


def python(*arguments: Any, ranks: int = 1) -> list[str]:
    mpirun = [Path(sys.executable).with_name("mpirun"), "-n", ranks] if ranks > 1 else []
    return [str(part) for part in (*mpirun, sys.executable, *arguments)]


def probe(function: Callable[..., Any], *arguments: Any, ranks: int = 1, tree: Path = ROOT) -> Any:
    """What a function returns in a process of its own, with the package of that ``tree``."""
    call = json.dumps([function.__module__, function.__name__, *arguments])
    command = python("-m", __name__, call, ranks=ranks)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (tree, ROOT)))}
    with tempfile.TemporaryDirectory() as folder:
        settings = {"cwd": folder, "env": environment, "stdin": subprocess.DEVNULL}
        return json.loads(subprocess.check_output(command, **settings))


def faster(ours: float, theirs: float) -> str:
    """Both are in seconds."""
    digits = 2 if theirs < 30 else 0
    return f"{theirs / ours:.1f} × as fast ({ours:,.{digits}f} and {theirs:,.{digits}f} s)"


def resident_bytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def peak_bytes() -> int:
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


if __name__ == "__main__":  # the process of a `probe`
    module, name, *given = json.loads(sys.argv[1])
    answer = getattr(importlib.import_module(module), name)(*given)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(answer))
