"""What a run says of its plan and its outcome."""

import math
from collections.abc import Mapping

from ..analysis.plan import Plan
from ..common.errors import LimitError, warn
from ..design.parametrization import relative_greyness
from ..domain.selection import Selection
from ..method.samplers import Adaptive
from ..method.settings import Method
from ..problem import Problem, minimizes_volume
from ..result import Result, Statistics
from ..verdict import Verdict

LEVELS = (0.05, 0.5, 0.95)
MOST_DRIVERS = 6
TOLERATED_GAP = 0.1
SLACK = 0.05  # a margin that the lightest design would not leave
GREY = 0.2  # the relative greyness above which more than the edges are grey


def describe_plan(plan: Plan, done: int) -> str:
    analysis = plan.analysis.whole
    return (
        f"{plan.problem.name}: {analysis.cells.count:,} cells, {analysis.scenarios}, "
        f"batch {plan.batch}, ranks {analysis.comm.size}, groups {analysis.groups.count}"
        f"\nsolver: {analysis.model.settings.kind}"
        f"\nestimate: {_estimator(plan)}"
        f"\nupdate: {'moving asymptotes' if plan.moving_asymptotes else 'optimality criteria'}"
    ) + f"\nresuming after iteration {done}" * (done > 0)


def _estimator(plan: Plan) -> str:
    ways = []
    if plan.analysis is not plan.analysis.whole and plan.analysis.span is not None:
        ways.append(f"loads superposed from {plan.analysis.span.size} vectors")
    if plan.scenarios.factors:
        ways.append("nearest samples" if plan.fading is None else "a fading average of samples")
    return ", and ".join(ways) or "the nominal scenario"


def describe_selections(selections: Mapping[str, Selection]) -> str:
    width = max(map(len, selections), default=0)
    lines = [f"  {what:{width}}  {selection}" for what, selection in selections.items()]
    return "\n".join(["Supports and loads act on", *lines]) if lines else ""


def describe_result(problem: Problem, result: Result) -> str:
    last = {name: column[-1] for name, column in result.history.items()}
    lines = [
        f"{result.iterations:,} iterations in {last['seconds']:.1f} s, with "
        f"{result.samples:,} samples and {result.factorizations:,} factorizations"
    ]
    if last["checks"]:
        checks = _counted(last["checks"], "check")
        scenarios = _counted(last["check_scenarios"], "scenario")
        lines.append(f"and {checks} in {last['check_seconds']:.1f} s, of {scenarios} in all")
    lines.append(f"  volume    {result.volume:.4f}")
    if not minimizes_volume(problem):
        lines.append(f"  estimate  {result.estimate:.6g}")
    return "\n".join(lines)


def _counted(count: float, thing: str) -> str:
    return f"{count:,.0f} {thing}" + "s" * int(count != 1)


def describe_statistics(statistics: Statistics, asked: bool = False) -> str:
    """``asked`` says that the user wanted draws."""
    s, count = statistics, f"{statistics.scenarios:,}"
    title = f"Exact, over all {count} scenarios" if s.scenarios > 1 else "Exact"
    if not s.exact:
        title = f"Sampled, with 95 % confidence intervals, from {count} random scenarios"
    title += f", in the load case with the highest risk ({s.load_case})" * bool(s.load_case)
    figures = {
        "mean": _figure(s.mean, s.interval),
        "deviation": _figure(s.std),
        **{f"{at:.0%} below": _figure(s.quantile(at), s.quantile_interval(at)) for at in LEVELS},
        "CVaR 0.95": _figure(s.cvar(0.95), s.cvar_interval(0.95)),
        "worst": f"{s.max:.6g} at {_place(s.worst)}",
    }
    lines = [f"{title}, in {s.seconds:.1f} s", *(f"  {k:9} {text}" for k, text in figures.items())]
    lines += [f"  objective {s.objective:.6g}"] * (not math.isclose(s.objective, s.mean))
    if not s.exact and not asked:
        lines.append("For more: fx-stochtop evaluate RESULT --samples N, or --samples all")
    return "\n".join(lines if s.scenarios > 1 else lines[:2])


def _figure(value: float, interval: tuple[float, float] | None = None, form: str = ".6g") -> str:
    return f"{value:{form}}" + (
        f" ({interval[0]:{form}} to {interval[1]:{form}})" if interval else ""
    )


def _place(scenario: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in scenario.items())


def _describe_drivers(statistics: Statistics) -> list[str]:
    drivers = statistics.drivers
    lines = [f"Shares in the variance of the {statistics.driven}: alone, and with the others"]
    for driver in drivers[:MOST_DRIVERS]:
        error = "" if driver.error is None else f" ± {driver.error:.0%}"
        name = f"uncertainty {driver.uncertainty} ({driver.name})"
        lines.append(f"  {driver.alone:4.0%} {driver.total:4.0%}{error}  {name}")
    rest = [f"  and {len(drivers) - MOST_DRIVERS} smaller ones"] * (len(drivers) > MOST_DRIVERS)
    return lines + rest if drivers else []


def describe_evaluation(problem: Problem, statistics: Statistics, asked: bool = False) -> str:
    """The volume is the same in every scenario, so it has no statistics."""
    varies = not minimizes_volume(problem)
    parts = [describe_statistics(statistics, asked)] if varies else []
    if statistics.constraints:
        which = {
            "all": f"over all {statistics.scenarios:,} scenarios",
            "drawn": f"from {statistics.scenarios:,} random scenarios",
        }
        found = {verdict.scenarios for verdict in statistics.constraints}
        title = next((which[key] for key in ("drawn", "all") if key in found), None)
        parts += [f"Limits, {title or 'in the nominal scenario'}"]
        parts += map(_describe_verdict, statistics.constraints)
    if statistics.cut is not None:
        parts += [f"Cut at density 0.5, the volume is {statistics.cut['volume']:.4f}"]
        parts[-1] += f", and the objective {statistics.cut['objective']:.6g}" * varies
    return "\n".join(parts + _describe_drivers(statistics))


def _describe_verdict(verdict: Verdict) -> str:
    lines = [f"  {_limit(verdict)}: {_finding(verdict)}"]
    places = [_place(verdict.worst)] * bool(verdict.worst)
    if places := places + [f"load case {verdict.load_case}"] * (verdict.load_case is not None):
        lines.append(f"    worst at {', '.join(places)}")
    if verdict.worst and verdict.chance is not None and (verdict.chance or verdict.chance_interval):
        lines.append(
            f"    chance beyond the limit {_figure(verdict.chance, verdict.chance_interval, '.2%')}"
        )
    if verdict.over_all is not None:
        lines.append(f"    under the uncertainties it is {verdict.over_all:.6g}")
    if verdict.cut is not None:
        lines.append(f"    cut at density 0.5: {_finding(verdict.cut)}")
    return "\n".join(lines)


def _limit(verdict: Verdict) -> str:
    risk = f" ({verdict.risk})" * bool(verdict.worst)
    return f"{verdict.response}{risk} {verdict.side.replace('_', ' ')} {verdict.limit:g}"


def _finding(verdict: Verdict) -> str:
    word = "met" if verdict.met else "NOT MET" if verdict.exceeded else "NOT PROVEN"
    shown = verdict.limit != verdict.origin and verdict.margin > -1
    margin = f", margin {verdict.margin:.2%}" if shown else ""
    bound = "" if verdict.bound is None else f", 95 % confidence bound {verdict.bound:.6g}"
    return f"{word}. It is {verdict.value:.6g}{bound}{margin}"


def check_limits(statistics: Statistics | None, optimized: bool) -> None:
    """Raise a `LimitError` unless all are met."""
    if statistics is None or statistics.met:
        return
    if exceeded := [verdict for verdict in statistics.constraints if verdict.exceeded]:
        listing = "; ".join(f"{_limit(v)} is {v.value:.6g}" for v in exceeded)
        advice = (
            ". None of the closing designs meets them all, and this one, which is stored, has "
            "the least violation. Loosen a limit, allow more material, or try more --iterations"
        )
        raise LimitError(f"the design is outside its limits: {listing}" + advice * optimized)
    listing = "; ".join(_limit(verdict) for verdict in statistics.constraints if not verdict.met)
    raise LimitError(
        f"{statistics.scenarios:,} draws do not prove the limits: {listing}. To solve more, or "
        "all: fx-stochtop evaluate RESULT --samples N|all"
    )


def warn_of_the_design(plan: Plan, result: Result) -> None:
    volume, target = result.volume, plan.problem.design.volume_fraction
    gap = volume - target if plan.moving_asymptotes else abs(volume - target)
    if not plan.problem.constraints and gap > 0.01 * target:
        warn(
            f"the volume ended at {volume:.4f}, not {target:g}: the move limit kept it out of "
            "reach. Try more --iterations or a larger --move"
        )
    if minimizes_volume(plan.problem) and (margin := -result.history["excess"][-1]) > SLACK:
        warn(
            f"every limit has {margin:.0%} or more to spare, so a lighter design may exist. Try "
            "more --iterations"
        )
    greyness = result.history["greyness"][-1]
    if plan.problem.constraints and relative_greyness(greyness, volume) > GREY:
        warn(
            f"the design is grey (greyness {greyness:.2f}), so the part that gets made may behave "
            "otherwise. Go by its values when cut at density 0.5, or try more --iterations"
        )


def warn_of_a_gap(result: Result, statistics: Statistics, method: Method, averaged: bool) -> None:
    """An ``averaged`` estimate has the noise of a few batches."""
    noise = averaged * 3 * statistics.std / math.sqrt(3 * (method.batch or 1))
    gap = abs(result.estimate - statistics.mean) - noise
    if gap > TOLERATED_GAP * abs(statistics.mean) and not method.deterministic:
        advice = "more --iterations or a larger --batch"
        if not isinstance(method.sampling, Adaptive):
            advice = f"--preset adaptive, {advice}"
        warn(
            f"the estimate ({result.estimate:.6g}) and the evaluation ({statistics.mean:.6g}) "
            f"differ by more than {TOLERATED_GAP:.0%}: the samples missed or overrated some "
            f"scenarios, and the design may be weak there (see report.png). Try {advice}"
        )
