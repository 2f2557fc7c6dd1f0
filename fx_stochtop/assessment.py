"""From the responses of a design to its `Statistics`, with a verdict on each limit."""

import math
import time

import numpy as np

from .analysis.analysis import Analysis
from .analysis.fields import von_mises
from .analysis.goals import TOLERANCE, VOLUME, Goal, Goals
from .analysis.work import Observer
from .common.arrays import Array, first_largest
from .common.errors import InputError, RunError, warn
from .design.parametrization import PhysicalDensity
from .design.settings import stated_rules
from .evaluation.evaluation import Samples
from .evaluation.examination import Examination
from .evaluation.load_path import why_it_falls_apart
from .evaluation.outcomes import Outcomes
from .evaluation.refined import UNKNOWN, Refined, is_worst
from .evaluation.sobol import sobol_analysis
from .evaluation.statistics import Statistics
from .evaluation.verdict import judge
from .uncertainty.space import ScenarioSpace


def statistics(
    analysis: Analysis,
    physical: PhysicalDensity,
    samples: Samples = None,
    seed: int = 0,
    observe: Observer | None = None,
) -> Statistics:
    started, goals = time.perf_counter(), analysis.goals
    examine = Examination(analysis, samples, seed, observe)
    summary, listed, refined = of_objective(examine, physical)
    summary.von_mises = von_mises(analysis.equations, physical, _worst_point(goals, refined))
    if goals.constraints:
        _add_verdicts(summary, examine, physical, listed, refined)
    else:
        summary.falls_apart = why_it_falls_apart(analysis.equations, physical)
        if stated_rules(analysis.problem.design):
            _add_cut(summary, examine, physical)
    driven = _driven(goals, listed)
    summary.drivers = sobol_analysis(analysis, examine.solver(physical), listed, driven.column)
    power = f" to the power {1 / driven.exponent:g}" * (driven.exponent != 1)
    summary.driven = driven.name + power if summary.drivers else None
    summary.reactions = examine.reactions(physical)
    summary.seconds = time.perf_counter() - started
    return summary


def of_objective(
    examine: Examination, physical: PhysicalDensity
) -> tuple[Statistics, Outcomes, Outcomes]:
    """The objective's statistics alone, the outcomes of the listed scenarios, and the refined."""
    scenarios, goals = examine.analysis.scenarios, examine.analysis.goals
    listed = examine.listed(physical)
    refined = examine.refined(physical, listed)
    objective = listed.worst_goal(goals.objective)
    if not np.isfinite(listed.responses(objective)).any():
        response = examine.analysis.response_of(objective)
        raise RunError(f"objective: {response and response.without_a_value}")
    summary = Statistics(
        exact=listed.exact,
        coordinates=[scenarios.names[factor.columns] for factor in scenarios.factors],
        points=listed.points,
        probabilities=listed.probabilities,
        responses=listed.responses(objective),
        objective=float(objective.shown(listed.value(objective))),
        sign=objective.stated_sign,
        seconds=0,
        load_case=objective.load_case,
    )
    if listed.exact:
        responses = listed.table[:, objective.column] * (objective.column != VOLUME)
        _warn_of_peaks(scenarios, responses * listed.probabilities)
    if refined is not listed and objective in examine.goals:
        _refine_objective(summary, refined.worst_goal(goals.objective), refined)
    return summary, listed, refined


def _refine_objective(summary: Statistics, goal: Goal, refined: Outcomes) -> None:
    """A worst case is that of the continuum. Other risks stay those of the listed scenarios."""
    value = float(goal.shown(refined.value(goal)))
    if is_worst(goal):
        worst = dict(zip(summary.names, refined.worst_point(goal).tolist(), strict=True))
        summary.objective, summary.peak = value, (value, worst)
        if refined.bound(goal) == math.inf:
            warn(f"the worst {goal.name} may be far beyond {value:.6g}. {UNKNOWN}")
    elif abs(value - summary.objective) > TOLERANCE * abs(value):
        warn(
            f"the objective is {summary.objective:.6g} over the listed scenarios, but {value:.6g} "
            "between them. Raise `points`, or lower `step`"
        )


def _add_verdicts(
    summary: Statistics,
    examine: Examination,
    physical: PhysicalDensity,
    listed: Outcomes,
    refined: Outcomes,
) -> None:
    goals, names = examine.analysis.goals, examine.analysis.scenarios.names
    limits = list(goals.constraints)
    if goals.fraction and judge(goals.fraction, listed, names).exceeded:
        limits.append(goals.fraction)
    deciding = examine.deciding(physical) if examine.nominal else refined
    summary.constraints = verdicts = [judge(limit, deciding, names) for limit in limits]
    summary.limited = np.column_stack([listed.responses(refined.worst_goal(own)) for own in limits])
    if isinstance(deciding, Refined) and deciding.skips_holes and any(v.met for v in verdicts):
        warn(
            "between the steps of the holes, only some positions were solved, around those that "
            "matter most. For all of them: fx-stochtop evaluate RESULT --samples all"
        )
    cut = _add_cut(summary, examine, physical)
    summary.falls_apart = examine.why_it_falls_apart(physical, cut or deciding)
    for verdict, limit in zip(verdicts, limits, strict=True):
        verdict.over_all = judge(limit, refined, names).value if examine.nominal else None
        verdict.cut = None if cut is None else judge(limit, cut, names)
        doubt = examine.doubt(physical, limit, deciding)
        for each in filter(None, (verdict, verdict.cut)):
            each.doubt = doubt
            each.falls_apart = summary.falls_apart is not None


def _add_cut(
    summary: Statistics, examine: Examination, physical: PhysicalDensity
) -> Outcomes | None:
    goals = examine.analysis.goals
    try:
        listed = examine.listed(physical.cut(), examine.nominal and bool(goals.constraints))
        cut = examine.refined(physical.cut(), listed)
        basis = cut if summary.peak else listed
        objective = float(goals.objective[0].shown(basis.value(basis.worst_goal(goals.objective))))
    except (RunError, InputError) as error:  # the second blames petsc_options
        warn(f"the design cut at density 0.5 cannot be solved, and may fall apart: {error}")
        return None
    summary.cut = {"volume": float(cut.table[0, VOLUME]), "objective": objective}
    return cut


def _driven(goals: Goals, outcomes: Outcomes) -> Goal:
    """The objective or, if that is the volume, the tightest limit."""
    if goals.objective[0].column != VOLUME:
        return outcomes.worst_goal(goals.objective)
    limits = [goal for goal in goals.limits if goal.column != VOLUME]
    violations = np.array([goal.violation(outcomes.value(goal)) for goal in limits])
    return limits[first_largest(violations)]


def _worst_point(goals: Goals, outcomes: Outcomes) -> Array:
    """That of the first stress that is stated, or else of the first response."""
    solved = [goal for goal in goals.all if goal.column != VOLUME]
    first = min(solved, key=lambda goal: goal.name != "stress")
    columns = [goal.column for goal in solved if goal.asker == first.asker]
    responses = (first.sign * outcomes.table[:, columns]).max(axis=1)
    return np.asarray(outcomes.points[first_largest(responses)])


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
