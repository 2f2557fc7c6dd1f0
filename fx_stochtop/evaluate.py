"""The statistics of a design over all scenarios, and the verdict on its limits."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import dolfinx
import numpy as np
from mpi4py import MPI

from .analysis.analysis import Analysis
from .analysis.budget import Budget
from .analysis.fields import as_functions
from .analysis.work import Observer
from .assessment import statistics
from .common import checks, parallel
from .common.arrays import Array
from .common.errors import InputError
from .design.parametrization import PhysicalDensity
from .design.projection import Projection
from .design.schedule import END, value_at
from .domain.meshes.own import cell_values
from .evaluation.evaluation import Samples
from .evaluation.statistics import Statistics
from .problem import Problem
from .result import Result
from .uncertainty.base import MOST_POINTS

AnyDesign = Result | dolfinx.fem.Function | Array


def evaluate(
    design: AnyDesign,
    problem: Problem | None = None,
    *,
    penalty: float | None = None,
    samples: Samples = None,
    seed: int = 0,
    observe: Observer | None = None,
    groups: int | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Statistics:
    """Solve every scenario or, where that is too much work, independent draws.

    Call it on every rank of ``comm``. Here the part is solid:

    >>> statistics = fx.evaluate(np.ones(192), cantilever)
    >>> round(statistics.mean), statistics.worst
    (106, {'angle': 0.0})

    Args:
        design: A result, or a density: a function on the problem's mesh that is constant in each
            cell, or an array in stored order, which is not DOLFINx's.
        problem: Another problem on the same mesh. By default the result's own.
        penalty: Another SIMP exponent. By default the one that the design ended with.
        samples: Draw this many scenarios (from ``seed``), even if they could be enumerated.
            With ``"all"``, solve every one, however long that takes.
        observe: Called on every rank now and then, with the scenarios that are done, and all.
        groups: How many groups of ranks share the scenarios. By default as many as fit.
    """
    problem = _problem_of(design, problem, "evaluate")
    check_draws(samples, seed)
    with analysing(problem, [design], penalty, groups, comm) as (analysis, (physical,)):
        return statistics(analysis, physical, samples, seed, observe)


def functions(
    design: AnyDesign,
    problem: Problem | None = None,
    *,
    scenario: dict[str, float] | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> dict[str, dolfinx.fem.Function]:
    """The density and each field of the state, as DOLFINx functions on the problem's mesh.

    Call it on every rank of ``comm``. ``design`` and ``problem`` are as for `evaluate`.

    >>> solved = fx.functions(np.ones(192), cantilever, scenario={"angle": 30})
    >>> {name: function.ufl_shape for name, function in solved.items()}
    {'density': (), 'displacement': (2,)}

    Args:
        scenario: A value for each coordinate, as in ``statistics.worst``. By default the nominal.
    """
    problem = _problem_of(design, problem, "functions")
    with analysing(problem, [design], None, 1, comm) as (analysis, (physical,)):
        names, sample = analysis.scenarios.names, None
        if scenario is not None:
            if {*checks.instance("scenario", scenario, dict)} != {*names}:
                raise InputError(f"scenario must have the keys {names}")
            sample = np.array([checks.number(name, scenario[name]) for name in names])
        return as_functions(analysis.equations, physical, sample)


def _problem_of(design: AnyDesign, problem: Problem | None, verb: str) -> Problem:
    if (problem := problem or getattr(design, "problem", None)) is None:
        raise InputError(
            "this design comes without a problem, or with one that holds Python code. In a "
            f"script, pass it: fx.{verb}(design, problem)"
        )
    return problem


def check_draws(samples: Samples, seed: int) -> None:
    if samples not in (None, "all"):
        checks.integer("samples", samples, least=2, most=MOST_POINTS)
    checks.integer("seed", seed, least=0)


@contextmanager
def analysing(
    problem: Problem,
    designs: Sequence[AnyDesign],
    penalty: float | None,
    groups: int | None,
    comm: MPI.Intracomm,
) -> Iterator[tuple[Analysis, list[PhysicalDensity]]]:
    """The problem's analysis, and the designs as materials for it."""
    physicals = [_physical(design, problem, penalty) for design in designs]
    budget = Budget.of(problem, comm)
    for count in {len(physical.filtered) for physical in physicals} - {budget.cells}:
        raise InputError(f"the design has {count:,} cells, but the mesh {budget.cells:,}")
    groups = budget.groups(groups, comm.size if problem.uncertainties else 1)
    budget.check(groups, {})
    with Analysis.of(replace(problem, symmetry=None), comm, groups) as analysis:
        budget.with_solver_of(analysis).check(groups, {})
        block, tolerance = analysis.cells.block, 10 * analysis.domain.tolerance
        for centres in (design.centres[block] for design in designs if isinstance(design, Result)):
            same = centres.shape == analysis.cells.centres.shape
            same = same and np.allclose(centres, analysis.cells.centres, 0, tolerance)
            if not parallel.everywhere(comm, same):
                raise InputError("the problem's mesh is not the one that the design was made on")
        yield analysis, [replace(whole, filtered=whole.filtered[block]) for whole in physicals]


def _physical(design: AnyDesign, problem: Problem, penalty: float | None) -> PhysicalDensity:
    if isinstance(design, Result):
        values, last = design.filtered, design.penalty
        projection = Projection(design.beta, design.eta)
    else:
        values, projection = cell_values("a density", design, problem.mesh), Projection(0, 0.5)
        last = value_at(problem.design.penalty, 10**9, 1)
    penalty = checks.number("penalty", last if penalty is None else penalty, least=1, most=100)
    return PhysicalDensity(values, projection, penalty, progress=getattr(design, "progress", END))
