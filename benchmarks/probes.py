"""Measurements that need a fresh process."""

import sys
import time
from collections import Counter
from typing import Any

import numpy as np

import fx_stochtop as fx
from fx_stochtop.analysis.plan import make_plan
from fx_stochtop.design.parametrization import Parametrization
from fx_stochtop.loop.state import initial_state
from fx_stochtop.method import oc
from fx_stochtop.method.memory import Memory
from fx_stochtop.optimize import iterate
from fx_stochtop.solvers.assembled import AssembledSolver
from fx_stochtop.solvers.cellwise import CellMatrices
from fx_stochtop.solvers.multigrid.krylov import Krylov
from fx_stochtop.solvers.multigrid.solver import MultigridSolver
from fx_stochtop.solvers.multigrid.system import System
from fx_stochtop.solvers.residual import ResidualCheck

from . import tools
from .tools import MPI, cantilever, clamp, peak_bytes, resident_bytes

SOLVERS = (AssembledSolver, MultigridSolver)
PHASES = {
    "assembly": [(solver, "assemble") for solver in SOLVERS],
    "factorization": [(AssembledSolver, "factorize"), (System, "update")],
    "solve": [(AssembledSolver, "solve_from"), (Krylov, "solve")],
    "residual check": [(ResidualCheck, "check")],
    "gradient": [(CellMatrices, "energies"), (Parametrization, "backward")],
    "memory and weights": [(Memory, name) for name in ("add", "nearest", "combine", "evict")],
    "OC update": [(oc, "update")],
}


def phases(name: str, arguments: list[Any], method: dict[str, Any]) -> dict[str, Any]:
    """For a problem in `tools`: the seconds per iteration, in all and by phase, and the memory."""
    spent: Counter[str] = Counter()
    iterations = method["iterations"]

    def timed(phase: str, function: Any) -> Any:
        def wrapper(*arguments: Any, **options: Any) -> Any:
            started = time.perf_counter()
            result = function(*arguments, **options)
            spent[phase] += (time.perf_counter() - started) / iterations
            return result

        return wrapper

    for phase, places in PHASES.items():
        for owner, step in places:
            setattr(owner, step, timed(phase, getattr(owner, step)))
    result = fx.optimize(getattr(tools, name)(*arguments, **method))
    total = result.history["seconds"][-1] / iterations
    spent["the rest"] = total - spent.total()
    return {"phases": spent, "seconds": total, "peak": peak_bytes()}


def growth(nelx: int, nely: int, iterations: int, memory: int) -> list[int]:
    """The largest resident size of any rank, after each iteration."""
    sizes = []
    problem = clamp(nelx, nely, iterations=iterations, memory=memory)
    fx.optimize(problem, observe=lambda row: sizes.append(resident_bytes()))
    return np.max(MPI.COMM_WORLD.allgather(sizes), axis=0).tolist()


def adaptive(side: int, iterations: int) -> dict[str, float]:
    """The memory of a whole run under damage."""
    plan = make_plan(cantilever(side, damaged=True, iterations=iterations), MPI.COMM_WORLD, 1)
    state, held = initial_state(plan), 0
    for _ in iterate(plan, state):
        held = max(held, len(state.memory))
        print(f"iteration {len(state.history)}, {peak_bytes() / 1e9:.2f} GB", file=sys.stderr)
    return {"scenarios": plan.scenarios.count, "held": held, "peak": peak_bytes()}
