"""The statistics of a design over all scenarios, and the verdict on its limits."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
from mpi4py import MPI

from .analysis.analysis import Analysis
from .analysis.budget import Budget
from .analysis.drivers import find_drivers
from .analysis.evaluation import Evaluation, Outcomes, Samples, nominal_outcomes
from .analysis.goals import VOLUME, Goal, Goals
from .analysis.work import Observer, ignore
from .common import checks, parallel
from .common.arrays import Array
from .common.errors import InputError, RunError, warn
from .design.parametrization import Material
from .design.projection import Projection
from .design.schedule import value_at
from .design.settings import stated_rules
from .problem import Problem
from .result import Result, Statistics
from .uncertainty.base import MOST_POINTS
from .uncertainty.space import ScenarioSpace
from .verdict import first_worst, judge, worst_of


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
    check_draws(samples, seed)
    with analysing(problem, [design], penalty, groups, comm) as (analysis, (material,)):
        return statistics(analysis, material, samples, seed, observe)


def check_draws(samples: Samples, seed: int) -> None:
    if samples not in (None, "all"):
        checks.integer("samples", samples, least=2, most=MOST_POINTS)
    checks.integer("seed", seed, least=0)


@contextmanager
def analysing(
    problem: Problem,
    designs: Sequence[Result | Array],
    penalty: float | None,
    groups: int | None,
    comm: MPI.Intracomm,
) -> Iterator[tuple[Analysis, list[Material]]]:
    """The problem's analysis, and the designs as materials for it."""
    materials = [_material(design, problem, penalty) for design in designs]
    budget = Budget.of(problem, comm)
    for count in {len(material.filtered) for material in materials} - {budget.cells}:
        raise InputError(f"the design has {count:,} cells, but the mesh {budget.cells:,}")
    groups = budget.groups(groups, comm.size if problem.uncertainties else 1)
    budget.check(groups, {})
    with Analysis(replace(problem, symmetry=None), comm, groups) as analysis:
        budget.with_solver_of(analysis).check(groups, {})
        block, tolerance = analysis.cells.block, 10 * analysis.domain.tolerance
        for centres in (design.centres[block] for design in designs if isinstance(design, Result)):
            same = centres.shape == analysis.cells.centres.shape
            same = same and np.allclose(centres, analysis.cells.centres, 0, tolerance)
            if not parallel.everywhere(comm, same):
                raise InputError("the problem's mesh is not the one that the design was made on")
        yield analysis, [replace(whole, filtered=whole.filtered[block]) for whole in materials]


def _material(design: Result | Array, problem: Problem, penalty: float | None) -> Material:
    if isinstance(design, Result):
        values, projection, last = (
            design.filtered,
            Projection(design.beta, design.eta),
            design.penalty,
        )
    else:
        values, projection = checks.fractions("a density", design), Projection(0, 0.5)
        last = value_at(problem.design.penalty, 10**9, 1)
    penalty = checks.number("penalty", last if penalty is None else penalty, least=1, most=100)
    return Material(values, projection, penalty)


def statistics(
    analysis: Analysis,
    material: Material,
    samples: Samples = None,
    seed: int = 0,
    observe: Observer | None = None,
) -> Statistics:
    started, scenarios, goals = time.perf_counter(), analysis.scenarios, analysis.goals
    evaluate_all = partial(Evaluation(analysis, samples), seed=seed, observe=observe)
    outcomes = evaluate_all(material)
    if outcomes.exact:
        for responses in outcomes.table[:, :VOLUME].T:
            _warn_of_peaks(scenarios, responses * outcomes.probabilities)
    objective = worst_of(goals.objective, outcomes)
    found = Statistics(
        exact=outcomes.exact,
        coordinates=[scenarios.names[factor.columns] for factor in scenarios.factors],
        points=outcomes.points,
        probabilities=outcomes.probabilities,
        responses=outcomes.table[:, objective.column].copy(),
        objective=objective.value(outcomes.table, outcomes.probabilities),
        von_mises=analysis.von_mises(material, _worst_point(analysis, outcomes)),
        seconds=0,
        load_case=objective.load_case,
    )
    if goals.constraints:
        _add_verdicts(found, analysis, material, outcomes, evaluate_all)
    elif stated_rules(analysis.problem.design):
        _add_cut(found, goals, material, evaluate_all)
    driven = _driven(goals, outcomes)
    found.drivers = find_drivers(analysis, material, outcomes, driven.column, observe or ignore)
    found.driven = driven.name if found.drivers else None
    found.seconds = time.perf_counter() - started
    return found


def _add_verdicts(
    found: Statistics,
    analysis: Analysis,
    material: Material,
    outcomes: Outcomes,
    evaluate_all: Callable[[Material], Outcomes],
) -> None:
    goals, names = analysis.goals, analysis.scenarios.names
    limits = list(goals.constraints)
    if goals.fraction and judge(goals.fraction, outcomes, names).exceeded:
        limits.append(goals.fraction)
    nominal = analysis.problem.method.deterministic and bool(names)
    deciding = nominal_outcomes(analysis, material) if nominal else outcomes
    found.constraints = verdicts = [judge(limit, deciding, names) for limit in limits]
    found.limited = outcomes.table[:, [worst_of(limit, outcomes).column for limit in limits]]
    for verdict, limit in zip(verdicts, limits, strict=True):
        verdict.over_all = judge(limit, outcomes, names).value if nominal else None

    solve = partial(nominal_outcomes, analysis) if nominal else evaluate_all
    if (made := _add_cut(found, goals, material, solve)) is not None:
        for verdict, limit in zip(verdicts, limits, strict=True):
            verdict.cut = judge(limit, made, names)


def _add_cut(
    found: Statistics, goals: Goals, material: Material, solve: Callable[[Material], Outcomes]
) -> Outcomes | None:
    try:
        made = solve(material.cut())
        objective = worst_of(goals.objective, made).value(made.table, made.probabilities)
    except (RunError, InputError) as error:  # the guard blames petsc_options, if there are any
        warn(f"the design cut at density 0.5 cannot be solved, and may fall apart: {error}")
        return None
    found.cut = {"volume": float(made.table[0, VOLUME]), "objective": objective}
    return made


def _driven(goals: Goals, outcomes: Outcomes) -> Goal:
    """The objective or, if that is the volume, the tightest limit."""
    if goals.objective[0].column != VOLUME:
        return worst_of(goals.objective, outcomes)
    limits = [goal for goal in goals.limits if goal.column != VOLUME]
    excesses = [goal.excess(goal.value(outcomes.table, outcomes.probabilities)) for goal in limits]
    return limits[first_worst(np.array(excesses))]


def _worst_point(analysis: Analysis, outcomes: Outcomes) -> Array:
    """That of the first stress that is stated, or else of the first response."""
    solved = [goal for goal in analysis.goals.all if goal.column != VOLUME]
    first = min(solved, key=lambda goal: goal.name != "stress")
    columns = [goal.column for goal in solved if goal.asker == first.asker]
    responses = (first.sign * outcomes.table[:, columns]).max(axis=1)
    return np.asarray(outcomes.points[first_worst(responses)])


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
