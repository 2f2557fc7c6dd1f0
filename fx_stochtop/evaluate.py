"""The statistics of a design over all scenarios."""

import math
import time
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from .analysis.analysis import Analysis
from .analysis.budget import Budget
from .analysis.sweep import damage_sweep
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
DEFAULT_DRAWS = 1000


def evaluate(
    design: Result | Array,
    problem: Problem | None = None,
    *,
    penalty: float | None = None,
    samples: int | None = None,
    seed: int = 0,
    groups: int | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Statistics:
    """Solve every scenario or, where they are too many, independent draws.

    Args:
        design: A result, or a density for each cell in stored order.
        problem: Another problem on the same mesh. By default the result's own.
        penalty: Another SIMP exponent. By default the one that the design ended with.
        samples: Draw this many scenarios (from ``seed``), even if they could be enumerated.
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
    if samples is not None:
        checks.integer("samples", samples, least=2, most=MOST_POINTS)
    checks.integer("seed", seed, least=0)

    budget = Budget.of(problem, comm)
    if len(values) != budget.cells:
        raise InputError(f"the design has {len(values):,} cells, but the mesh {budget.cells:,}")
    groups = budget.groups(groups, comm.size if problem.uncertainties else 1)
    budget.check(groups, {})
    with Analysis(replace(problem, symmetry=None), comm, groups) as analysis:
        block, tolerance = analysis.cells.block, 10 * analysis.domain.tolerance
        if isinstance(design, Result):
            centres = design.centres[block]
            same = centres.shape == analysis.cells.centres.shape
            same = same and np.allclose(centres, analysis.cells.centres, 0, tolerance)
            if not parallel.everywhere(comm, same):
                raise InputError("the problem's mesh is not the one that the design was made on")
        return statistics(analysis, Material(values[block], projection, penalty), samples, seed)


def statistics(
    analysis: Analysis, material: Material, samples: int | None = None, seed: int = 0
) -> Statistics:
    started, scenarios = time.perf_counter(), analysis.scenarios
    costly = [factor for factor in scenarios.factors if factor.uncertainty.changes_matrix]
    matrices = math.prod(len(factor.scenarios) for factor in costly)
    few = scenarios.count <= MOST_SCENARIOS and matrices <= MOST_MATRICES
    exact = samples is None and few
    if exact:
        points, probabilities = scenarios.enumerate()
    else:
        draws = samples or DEFAULT_DRAWS
        points = scenarios.at(np.random.default_rng(seed).random((draws, len(scenarios.names))))
        probabilities = np.full(draws, 1 / draws)

    responses = damage_sweep(analysis, material) if exact else None
    if responses is None:
        # Scenarios with one matrix follow each other, so that they share its factorization.
        keys = [column for factor in costly for column in points[:, factor.columns].T]
        order = np.lexsort([np.arange(len(points)), *keys])
        responses = np.empty(len(points))
        responses[order] = analysis.responses(material, points[order])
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
