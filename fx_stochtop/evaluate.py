"""The statistics of a design over all scenarios."""

import math
import time
from dataclasses import replace
from typing import Literal

import numpy as np
from mpi4py import MPI

from .analysis.analysis import Analysis
from .analysis.budget import Budget
from .analysis.sweep import Sweep
from .analysis.work import Observer, Work, in_turns
from .common import checks, parallel
from .common.arrays import Array
from .common.errors import InputError, warn
from .design.parametrization import Material
from .design.projection import Projection
from .design.schedule import value_at
from .problem import Problem
from .result import Result, Statistics
from .uncertainty.base import MOST_POINTS
from .uncertainty.space import ScenarioSpace

MOST_SCENARIOS = 200_000
MOST_MATRICES = 10_000
FEWEST_DRAWS, MOST_DRAWS = 100, 1000
PATIENCE = 600.0  # of counted work
Samples = int | Literal["all"] | None


def evaluate(
    design: Result | Array,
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

    Args:
        design: A result, or a density for each cell in stored order.
        problem: Another problem on the same mesh. By default the result's own.
        penalty: Another SIMP exponent. By default the one that the design ended with.
        samples: Draw this many scenarios (from ``seed``), even if they could be enumerated.
            With ``"all"``, solve every one, however long that takes.
        observe: Called on every rank now and then, with the scenarios that are done, and all.
        groups: How many groups of ranks share the scenarios. By default as many as fit.
    """
    problem = problem or getattr(design, "problem", None)
    if problem is None:
        raise InputError(
            "this design comes without a problem, or with one that holds Python code. In a "
            "script, pass it: fx.evaluate(design, problem)"
        )
    if isinstance(design, Result):
        values, projection = design.filtered, Projection(design.beta, design.eta)
        last_penalty = design.penalty
    else:
        values, projection = checks.fractions("a density", design), Projection(0, 0.5)
        last_penalty = value_at(problem.design.penalty, 10**9, 1)
    penalty = checks.number(
        "penalty", last_penalty if penalty is None else penalty, least=1, most=100
    )
    if samples not in (None, "all"):
        checks.integer("samples", samples, least=2, most=MOST_POINTS)
    checks.integer("seed", seed, least=0)

    budget = Budget.of(problem, comm)
    if len(values) != budget.cells:
        raise InputError(f"the design has {len(values):,} cells, but the mesh {budget.cells:,}")
    groups = budget.groups(groups, comm.size if problem.uncertainties else 1)
    budget.check(groups, {})
    with Analysis(replace(problem, symmetry=None), comm, groups) as analysis:
        budget.with_solver_of(analysis).check(groups, {})
        block, tolerance = analysis.cells.block, 10 * analysis.domain.tolerance
        if isinstance(design, Result):
            centres = design.centres[block]
            same = centres.shape == analysis.cells.centres.shape
            same = same and np.allclose(centres, analysis.cells.centres, 0, tolerance)
            if not parallel.everywhere(comm, same):
                raise InputError("the problem's mesh is not the one that the design was made on")
        material = Material(values[block], projection, penalty)
        return statistics(analysis, material, samples, seed, observe)


def statistics(
    analysis: Analysis,
    material: Material,
    samples: Samples = None,
    seed: int = 0,
    observe: Observer | None = None,
) -> Statistics:
    started, scenarios, work = time.perf_counter(), analysis.scenarios, Work(analysis)
    observe = observe or (lambda done, count: None)
    analysis.model.guard.arm()
    if samples == "all" and scenarios.count > MOST_POINTS:
        raise InputError(f"samples: {scenarios.count:,} scenarios are more than {MOST_POINTS:,}")
    few = scenarios.count <= MOST_SCENARIOS and scenarios.matrices <= MOST_MATRICES
    sweep = Sweep.of(analysis) if samples == "all" or (few and samples is None) else None
    if sweep is not None and sweep.work >= work.of(scenarios.count):
        sweep = None
    if samples is None:
        whole = work.of(scenarios.count) if sweep is None else sweep.work
        samples = _affordable(work, scenarios.count, whole if few else math.inf)

    if exact := samples == "all":
        points, probabilities = scenarios.enumerate()
    else:
        uniform = np.random.default_rng(seed).random((int(samples), len(scenarios.names)))
        points, probabilities = scenarios.at(uniform), np.full(len(uniform), 1 / len(uniform))
    responses = sweep.responses(material, observe) if exact and sweep is not None else None
    if responses is None:
        responses = _solve_each(analysis, material, points, work.of(len(points)), observe)
    if exact:
        _warn_of_peaks(scenarios, responses * probabilities)
    return Statistics(
        exact=exact,
        coordinates=[scenarios.names[factor.columns] for factor in scenarios.factors],
        points=points,
        probabilities=probabilities,
        responses=responses,
        objective=analysis.problem.objective(responses, probabilities)[0],
        seconds=time.perf_counter() - started,
    )


def _affordable(work: Work, scenarios: int, whole: float) -> int | Literal["all"]:
    """How many scenarios to solve, if solving all is this much work."""
    allowed = max(PATIENCE, work.of_optimization())
    draws = MOST_DRAWS
    while draws > FEWEST_DRAWS and work.of(draws) > allowed:
        draws -= 100
    return "all" if whole <= allowed or scenarios <= draws else draws


def _solve_each(
    analysis: Analysis, material: Material, points: Array, work: float, observe: Observer
) -> Array:
    # Scenarios with one matrix follow each other, so that they share its factorization.
    costly = [factor for factor in analysis.scenarios.factors if factor.uncertainty.changes_matrix]
    keys = [column for factor in costly for column in points[:, factor.columns].T]
    order = np.lexsort([np.arange(len(points)), *keys])
    responses, done = np.empty(len(points)), 0
    for turn in in_turns(len(points), analysis.groups.count, work):
        responses[order[turn]] = analysis.responses(material, points[order[turn]])
        observe(done := done + len(turn), len(points))
    return responses


def _warn_of_peaks(scenarios: ScenarioSpace, terms: Array) -> None:
    """Of a resonance that is narrower than the spacing of the points. ``terms`` sum to the mean."""
    terms = np.abs(terms).reshape([len(factor.scenarios) for factor in scenarios.factors])
    for axis, factor in enumerate(scenarios.factors):
        if factor.scenarios.continuous:
            shares = np.moveaxis(terms, axis, 0).reshape(terms.shape[axis], -1).sum(axis=1)
            curve = shares / factor.scenarios.probabilities
            low, high = np.sort([curve[:-2], curve[2:]], axis=0)
            sharp = (curve[1:-1] >= high) & (curve[1:-1] > 2 * low)
            for index in 1 + np.flatnonzero(sharp & (shares[1:-1] > 0.01 * shares.sum()))[:1]:
                warn(
                    f"the response has a peak near {factor.scenarios.names[0]} = "
                    f"{factor.scenarios.points[index, 0]:g} that the points do not resolve, so the "
                    "mean and the worst case may be far off. Raise `points`"
                )
