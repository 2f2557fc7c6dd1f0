"""A look at a problem or a mesh before the run."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ..analysis.plan import Plan, make_plan
from ..analysis.work import Work
from ..common import parallel
from ..common.arrays import as_text
from ..common.errors import InputError, warn
from ..domain.forces import Acceleration, Heating, resultant
from ..domain.meshes.file import MeshFile
from ..domain.tags import Tags
from ..evaluation.evaluation import Evaluation
from ..loop.checks import Checks
from ..physics.base import mass_density_of
from ..problem import Problem, mesh_source, minimizes_volume
from ..readers.grid import Grid, Tag
from ..solvers.base import Accuracy, Kind
from ..solvers.multigrid.solver import LOADS_AT_ONCE
from ..views import wording
from ..views.setup import draw_setup, draw_tags
from . import words
from .folder import file_name
from .preview import describe_ranges, gather_setup

OUTSIDE_THE_SOLVER = 2000  # operations per cell and iteration
PER_SECOND = 1.5e9  # operations, for the forecast alone
# As measured on the demos: multigrid's speed, the power of the loads that share it, and a factor
MULTIGRID, SHARING, WITHOUT_VOID = 4.0, 0.7, 2.2
PER_RANK = 2.5e8  # bytes of the program itself


def check_problem(
    problem: Problem, out: str | None, groups: int | None, comm: MPI.Intracomm = MPI.COMM_WORLD
) -> None:
    """Does all that a run does before its first solve, and shows the outcome."""
    picture = _picture(out, problem.name, "setup")
    plan = make_plan(problem, comm, groups, solve=False)
    with plan.analysis.whole as analysis:
        source, grid = mesh_source(problem), analysis.domain.gather_grid()
        parts = [
            words.describe_plan(plan, 0),
            words.describe_selections(analysis.equations.selections),
            *_describe_cells(plan),
            *_describe_masses(plan),
            *_describe_resultants(plan),
            *describe_ranges(analysis.scenarios),
            _describe_cost(plan),
        ]
        setup = gather_setup(plan)

    def show() -> None:
        mesh = describe_mesh(source.grid if isinstance(source, MeshFile) else grid)
        print(mesh, *parts, sep="\n")
        _draw(picture, lambda: draw_setup(picture, problem.name, grid, setup))

    parallel.on_root(comm, show)


def check_mesh(mesh: MeshFile, out: str | None) -> None:
    """On one rank."""
    file = Path(mesh.file)
    picture, grid = _picture(out, file.stem, "tags"), mesh.grid
    for note in grid.notes:
        warn(note)
    print(describe_mesh(grid))
    _draw(picture, lambda: draw_tags(picture, file.name, grid, tags_by_key(grid)))


def tags_by_key(grid: Grid) -> dict[str, Tag]:
    """By what a region's ``tag`` must say."""
    tags = Tags(grid.tags, grid.points.shape[1])
    ranked = sorted(grid.tags, key=lambda tag: (not tag.name, -tag.dim, tag.number))
    return {tags.key_of(tag): tag for tag in ranked if len(tag.entities)}


def describe_mesh(grid: Grid) -> str:
    order, nodes = ("second-order ", "corners") if grid.degree > 1 else ("", "nodes")
    counts = f"{len(grid.cells):,} cells ({order}{grid.cell_type}) and {len(grid.points):,} {nodes}"
    lines = [f"Mesh: {counts}, {_bounds(grid.points)}"]
    tags = tags_by_key(grid)
    width = max(map(len, map(repr, tags)), default=0)
    kinds = [*(nodes, "edges", "faces")[: grid.points.shape[1]], "cells"]
    for key, tag in tags.items():
        count, points = f"{len(tag.entities):,} {kinds[tag.dim]}", grid.points[tag.entities.ravel()]
        lines.append(f"  tag {key!r:{width}}  {count:>13}, {_bounds(points)}")
    for name, point in grid.references.items():
        lines.append(f"  point {name!r} at {as_text(point.at, 5)}" + ", rigid" * point.rigid)
    return "\n".join(lines)


def _bounds(points: np.ndarray) -> str:
    points = np.where(np.abs(points) > 1e-9 * np.abs(points).max(), points, 0)
    return f"from {as_text(points.min(axis=0), 5)} to {as_text(points.max(axis=0), 5)}"


def _describe_cells(plan: Plan) -> list[str]:
    """What each region of cells selects."""
    problem, domain = plan.problem, plan.analysis.domain
    regions = {f"passive {n}": passive.where for n, passive in enumerate(problem.passive, 1)}
    stated = {f"uncertainty {n}": u for n, u in enumerate(problem.uncertainties, 1)}
    for what, thing in (stated | plan.analysis.whole.goals.responses).items():
        for key in ("within", "outside"):
            if (where := getattr(thing, key, None)) is not None:
                regions[f"{what}, {key}"] = where
    volume = parallel.total(domain.comm, domain.volumes.sum())
    lines = [f"The cells fill {volume:.6g}, and have a size of {domain.cell_size:.4g}"]
    for what, where in regions.items():
        inside = domain.cells_in(where)
        share = parallel.total(domain.comm, domain.volumes @ inside) / volume
        lines.append(f"  {what}  {domain.count(inside):,} cells, {share:.1%} of the volume")
    return lines


def _describe_masses(plan: Plan) -> list[str]:
    problem, solid, lines = plan.problem, plan.analysis.equations.solid_mass, []
    mass = partial(wording.mass, density=mass_density_of(problem.physics))
    if solid is not None:
        lines.append(f"Solid, the design space has a mass of {mass(solid)}")
        if not minimizes_volume(problem):
            lines[-1] += f". The design may have {mass(solid * problem.design.volume_fraction)}"
    if problem.masses:
        lines.append(f"The masses add {mass(sum(each.mass for each in problem.masses))}")
    for name, point in plan.analysis.equations.boundary.points.items():
        kind = "moves its region rigidly" if point.rigid else "follows its region's mean motion"
        place = as_text(point.at[: plan.analysis.domain.dim].round(9))
        lines.append(f"The point {name!r} at {place} {kind}")
    return lines


def _describe_resultants(plan: Plan) -> list[str]:
    analysis, lines = plan.analysis.whole, ["Nominal resultants, with moments about the origin"]
    for number, force in enumerate(analysis.equations.case(None).acting_forces(), 1):
        if isinstance(force, Heating):
            parts = [f"heating {force.vector[0]:g}"]
        elif isinstance(force, Acceleration):
            parts = [f"acceleration {as_text(force.vector, 6)}"]
        else:
            total, moment = resultant(force, analysis.domain)
            parts = [f"total {as_text(total, 6)}"]
            parts += [f"moment {as_text(moment, 6)}"] * bool(len(moment))
        parts += [f"in load case {force.load_case}"] * (force.load_case is not None)
        lines.append(f"  load {number}  {', '.join(parts)}")
    return lines if len(lines) > 1 else []


def _describe_cost(plan: Plan) -> str:
    analysis, model, limited = plan.analysis, plan.analysis.model, bool(plan.problem.constraints)
    adjoints = sum(not response.is_work for response in model.forms.responses)
    sampled = Work(analysis).of(plan.batch, model.backend.roughest if plan.preset.rough else None)
    evaluation = Evaluation(analysis.whole).work() * (1 + limited)  # and that of the cut design
    work = plan.iterations * sampled * (1 + adjoints) + Checks(plan, plan.iterations, None).work()
    others = plan.iterations * OUTSIDE_THE_SOLVER * analysis.cells.count
    seconds = ((work + evaluation) / _speed_of_the_solver(plan) + others) / PER_SECOND
    time = f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:,.0f} min"
    size = (plan.expected_bytes + PER_RANK * analysis.comm.size) / 1e9
    return (
        f"Expect about {time} on one core for {plan.iterations:,} iterations and the evaluation, "
        f"give or take a factor of 3, and {size:.1f} GB of memory"
    )


def _speed_of_the_solver(plan: Plan) -> float:
    """Against that of MUMPS, for the same count of operations."""
    backend, superpositions = plan.analysis.model.backend, plan.analysis.superpositions
    if backend.settings.kind is not Kind.MULTIGRID:
        return 1.0
    loads = sum(len(each.forces) for each in superpositions) or len(backend.space.load_cases)
    skips_void = plan.preset.rough and backend.roughest is Accuracy.MATERIAL
    return float(MULTIGRID * min(loads, LOADS_AT_ONCE) ** SHARING * WITHOUT_VOID**skips_void)


def _picture(out: str | None, name: str, kind: str) -> Path:
    """``out`` is a folder, or the file itself."""
    if out is None:
        return Path("results", f"{file_name(name)}-{kind}.png")
    return Path(out) if out.lower().endswith(".png") else Path(out, f"{kind}.png")


def _draw(picture: Path, draw: Callable[[], None]) -> None:
    try:
        picture.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--out: {picture} cannot be written: {error.strerror}") from None
    draw()
    print(f"See {picture}.", flush=True)
