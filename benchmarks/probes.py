"""Measurements that need a fresh process."""

import json
import sys
import time
from collections import Counter
from typing import Any

import numpy as np

import fx_stochtop as fx
from fx_stochtop.analysis.analysis import Analysis
from fx_stochtop.design.parametrization import Material, Parametrization
from fx_stochtop.design.projection import Projection
from fx_stochtop.method import oc
from fx_stochtop.method.memory import Memory
from fx_stochtop.solvers.cellwise import CellwiseMatrix
from fx_stochtop.solvers.linear import LinearSolver

from .tools import MPI, clamp, peak_bytes, resident_bytes, seconds

PHASES = {
    "factorization": [(LinearSolver, "factorize")],
    "solve": [(LinearSolver, "solve")],
    "assembly": [(CellwiseMatrix, "assemble")],
    "gradient": [(CellwiseMatrix, "energies"), (Parametrization, "backward")],
    "memory and weights": [(Memory, name) for name in ("add", "weigh", "combine", "evict")],
    "OC update": [(oc, "update")],
}


def phases(nelx: int, nely: int, iterations: int) -> dict[str, Any]:
    """Seconds per iteration by phase, and the peak memory."""
    spent: Counter[str] = Counter()

    def timed(phase: str, function: Any) -> Any:
        def wrapper(*arguments: Any, **options: Any) -> Any:
            started = time.perf_counter()
            result = function(*arguments, **options)
            spent[phase] += (time.perf_counter() - started) / iterations
            return result

        return wrapper

    for phase, places in PHASES.items():
        for owner, name in places:
            setattr(owner, name, timed(phase, getattr(owner, name)))
    result = fx.optimize(clamp(nelx, nely, iterations=iterations))
    spent["the rest"] = result.history["seconds"][-1] / iterations - spent.total()
    return {"phases": spent, "peak": peak_bytes()}


def growth(nelx: int, nely: int, iterations: int, memory: int) -> list[int]:
    """The largest resident size of any rank, after each iteration."""
    sizes = []
    problem = clamp(nelx, nely, iterations=iterations, memory=memory)
    fx.optimize(problem, observe=lambda row: sizes.append(resident_bytes()))
    return np.max(MPI.COMM_WORLD.allgather(sizes), axis=0).tolist()


def solid(side: int, solver: str) -> dict[str, float]:
    """Assembly, set-up and solve of a 3D cantilever with a lattice of solid bars in a void."""
    problem = fx.Problem(
        mesh=fx.Box((2 * side, side, side)),
        supports=[fx.Support({"x": 0})],
        loads=[fx.Load({"x": 2 * side, "z": (0, 2)}, (0, 0, -1))],
        method=fx.Method(solver=solver),
    )
    with Analysis(problem, MPI.COMM_WORLD, 1) as analysis:
        nearness = np.sort(np.cos(4 * np.pi * analysis.cells.centres / side), axis=1)[:, 1]
        material = Material((1 + nearness) / 2, Projection(8, 0.6), 3)
        found = []
        time_taken = seconds(lambda: found.append(analysis.responses(material, np.zeros((1, 0)))))
        unknowns = analysis.model.space.size
    return {
        "unknowns": unknowns,
        "seconds": time_taken,
        "peak": peak_bytes(),
        "response": found[0][0],
    }


if __name__ == "__main__":
    answer = globals()[sys.argv[1]](*json.loads(sys.argv[2]))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(answer))
