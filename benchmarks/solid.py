"""The 3D benchmarks, mostly on the 64 × 32 × 32 cantilever."""

import json
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import gmsh
import numpy as np

import fx_stochtop as fx
from fx_stochtop.analysis.analysis import Analysis
from fx_stochtop.design.parametrization import PhysicalDensity
from fx_stochtop.design.projection import Projection
from fx_stochtop.solvers.base import Accuracy

from . import probes
from .tools import MPI, ROOT, Rows, by_phase, cantilever, faster, in_turns, probe, python, seconds

FIRST = {"iterations": 12}


def peer() -> Rows:
    before = probe(probes.phases, "cantilever", [32], FIRST)["seconds"]
    theirs, _ = _pymoto(FIRST["iterations"])
    ours = (before + probe(probes.phases, "cantilever", [32], FIRST)["seconds"]) / 2
    yield "The first 12 iterations, against pyMOTO", faster(ours, theirs)

    design, problem = fx.optimize(cantilever(iterations=80)), cantilever(damaged=True)
    with (
        Analysis.of(problem, MPI.COMM_WORLD, 1) as analysis,
        tempfile.TemporaryDirectory() as folder,
    ):
        # The holes that take the most material, in each of four sections
        holes, physical = analysis.scenarios.points, _physical(design)
        boxes = (analysis.domain.cells_between(hole, hole + 8) for hole in holes)
        taken = np.array([analysis.equations.on_mesh(physical).density[box].sum() for box in boxes])
        holes = holes[[np.argmax(taken * (holes[:, 0] == x)) for x in (4, 16, 28, 40)]]
        inside = (design.centres >= holes[:, None]) & (design.centres < holes[:, None] + 8)
        np.save(
            file := Path(folder, "rows.npy"), [design.density, *design.density * ~inside.all(2)]
        )
        solve = partial(analysis.solve, physical, holes)
        response = solve()[0][-1, 0]
        rough, accurate = (seconds(partial(solve, rough)) / 4 for rough in (Accuracy.ROUGH, None))
        theirs, their_response = _pymoto(file)
    yield "A sample of the crisp design with a hole, against pyMOTO", faster(rough, theirs)
    yield "The same, solved accurately", faster(accurate, theirs)
    yield "Its relative difference from pyMOTO's", f"{abs(response / their_response - 1):.0e}"


def accuracy() -> Rows:
    problem = cantilever(12, damaged=True, iterations=100, solver="iterative")
    design, direct = fx.optimize(problem), replace(problem, method=fx.Method(solver="direct"))
    ours, exact = (fx.evaluate(design, p, samples=40).responses for p in (problem, direct))
    yield (
        "24 × 12 × 12, evaluated with 40 holes: largest relative difference from MUMPS",
        f"{np.abs(ours / exact - 1).max():.0e}",
    )


def scaling() -> Rows:
    def run(side: int, ranks: int = 1) -> dict[str, Any]:
        return probe(probes.phases, "cantilever", [side], FIRST, ranks=ranks)

    runs = [run(32, ranks) for ranks in (1, 2, 2, 1) * 2]
    one, two = (np.mean([r["seconds"] for r in runs[a::4] + runs[3 - a :: 4]]) for a in (0, 1))
    yield "The first 12 iterations on 2 ranks, against 1", faster(two, one)
    before, large, after = run(32), run(80), run(32)
    ratio = large["seconds"] / 2.5**3 / ((before["seconds"] + after["seconds"]) / 2)
    yield "160 × 80 × 80, a million cells: time per cell against the small one", f"{ratio:.2f} ×"
    yield "Its peak memory, deterministic", f"{large['peak'] / 1e9:.2f} GB"
    yield from by_phase("64 × 32 × 32 and 160 × 80 × 80", after, large)


def tetrahedra() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        problem = _lug(Path(folder, "lug.msh"))
        design = fx.optimize(problem)
        direct = replace(problem, method=fx.Method(solver="direct"))
        with (
            Analysis.of(problem, MPI.COMM_WORLD, 1) as a,
            Analysis.of(direct, MPI.COMM_WORLD, 1) as b,
        ):
            holes, physical = a.scenarios.few()[::3], _physical(design)
            works: dict[str, Callable[[], Any]] = {
                "rough": partial(a.solve, physical, holes, Accuracy.ROUGH),
                "evaluated": partial(a.responses, physical, holes),
                "direct": partial(b.responses, physical, holes),
            }
            for analysis in (a, b):
                analysis.responses(physical, holes[:3])  # these get the residual check
            times = {name: t / len(holes) for name, t in in_turns(works, rounds=1).items()}
    what = f"A lug of {len(design.x):,} tetrahedra under damage"
    yield f"{what}: a sample, against MUMPS", faster(times["rough"], times["direct"])
    yield "The same in an evaluation", faster(times["evaluated"], times["direct"])


def million() -> Rows:
    """It takes over half an hour, so it runs only by name."""
    run = probe(probes.adaptive, 80, 125)
    yield (
        f"A million cells and {run['scenarios']:,} holes, 125 adaptive iterations: peak memory",
        f"{run['peak'] / 1e9:.2f} GB, with at most {run['held']} samples",
    )


def _lug(file: Path) -> fx.Problem:
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 1.9)
    shapes = gmsh.model.occ
    cuts = [shapes.addCylinder(40, -1, 20, 0, 42, 0, 9), shapes.addBox(60, -1, 25, 41, 42, 16)]
    shapes.cut([(3, shapes.addBox(0, 0, 0, 100, 40, 40))], [(3, cut) for cut in cuts])
    shapes.synchronize()
    gmsh.model.mesh.generate(3)
    gmsh.write(str(file))
    gmsh.finalize()
    return fx.Problem(
        mesh=fx.MeshFile(file),
        supports=[fx.Support({"x": 0})],
        loads=[fx.Load({"x": 100}, (0, 0, -1))],
        uncertainties=[fx.Damage(10, within={"x": (0, 90)}, step=5)],
        design=fx.Design(volume_fraction=0.3),
        method=fx.Method(iterations=80, batch=1),
    )


def _physical(design: fx.Result) -> PhysicalDensity:
    return PhysicalDensity(design.filtered, Projection(design.beta, design.eta), design.penalty)


def _pymoto(task: object) -> list[float]:
    command = python("-m", "benchmarks.peer_solid", task)
    return json.loads(subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout)
