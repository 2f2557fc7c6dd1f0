"""What a run says of its plan and its outcome."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from ..analysis.plan import Plan
from ..common.errors import LimitError, warn
from ..design.parametrization import Breaches, relative_greyness
from ..design.settings import stated_rules
from ..domain.selection import Selection
from ..evaluation.findings import Verification
from ..evaluation.refined import UNKNOWN
from ..evaluation.statistics import Statistics
from ..evaluation.verdict import Verdict
from ..method.samplers import Adaptive
from ..method.settings import Method
from ..physics.base import mass_density_of
from ..problem import Problem, minimizes_volume
from ..result import Result
from ..views import wording

MOST_INDICES = 6
TOLERATED_GAP = 0.1
SLACK = 0.05  # a margin that the lightest design would not leave
BREACHES = 0.002  # the share of the solid cells that may break a manufacturing rule
GREY = 0.2  # the relative greyness above which more than the edges are grey


def describe_plan(plan: Plan, done: int) -> str:
    analysis = plan.analysis.whole
    return (
        f"{plan.problem.name}: {analysis.cells.count:,} cells, {analysis.scenarios}, "
        f"batch {plan.batch}, ranks {analysis.comm.size}, groups {analysis.groups.count}"
        f"\nelements: {('linear', 'quadratic')[analysis.domain.degree - 1]}"
        f"\nsolver: {analysis.model.backend.settings.kind}"
        f"\nestimate: {_estimator(plan)}"
        f"\nupdate: {'moving asymptotes' if plan.moving_asymptotes else 'optimality criteria'}"
    ) + f"\nresuming after iteration {done}" * (done > 0)


def _estimator(plan: Plan) -> str:
    ways = []
    if size := sum(len(each.forces) for each in plan.analysis.superpositions):
        ways.append(f"loads superposed from {size} vectors")
    if plan.scenarios.factors:
        ways.append(plan.estimator.name)
    return ", and ".join(ways) or "the nominal scenario"


def describe_selections(selections: Mapping[str, Selection]) -> str:
    width = max(map(len, selections), default=0)
    lines = [f"  {what:{width}}  {selection}" for what, selection in selections.items()]
    return "\n".join(["Supports and loads act on", *lines]) if lines else ""


def describe_result(problem: Problem, result: Result, solid_mass: float | None) -> str:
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
    if solid_mass is not None:
        density = mass_density_of(problem.physics)
        lines.append(f"  mass      {wording.mass(solid_mass * result.volume, density)}")
    if not minimizes_volume(problem):
        unit = wording.unit(getattr(problem.objective.response, "name", ""))
        lines.append(f"  estimate  {result.estimate:.6g}{unit}")
    return "\n".join(lines)


def _counted(count: float, thing: str) -> str:
    return f"{count:,.0f} {thing}" + "s" * int(count != 1)


def describe_statistics(statistics: Statistics, asked: bool = False, response: str = "") -> str:
    """``asked`` says that the user wanted draws."""
    lines = [f"{wording.basis(statistics)}, in {statistics.seconds:.1f} s"]
    lines += [f"  {name:9} {text}" for name, text in wording.figures(statistics, response).items()]
    if not statistics.exact and not asked:
        lines.append("For more: fx-stochtop evaluate RESULT --samples N, or --samples all")
    return "\n".join(lines)


def _describe_sobol(statistics: Statistics) -> list[str]:
    drivers = statistics.drivers
    lines = [f"Shares in the variance of the {statistics.driven}: alone, and with the others"]
    for index in drivers[:MOST_INDICES]:
        error = "" if index.error is None else f" ± {index.error:.0%}"
        name = f"uncertainty {index.uncertainty} ({index.name})"
        lines.append(f"  {index.alone:4.0%} {index.total:4.0%}{error}  {name}")
    rest = [f"  and {len(drivers) - MOST_INDICES} smaller ones"] * (len(drivers) > MOST_INDICES)
    return lines + rest if drivers else []


def describe_evaluation(problem: Problem, statistics: Statistics, asked: bool = False) -> str:
    """The volume is the same in every scenario, so it has no statistics."""
    varies = not minimizes_volume(problem)
    response = getattr(problem.objective.response, "name", "")
    parts = [describe_statistics(statistics, asked, response)] if varies else []
    if statistics.constraints:
        parts += [_title_of_limits(statistics), *map(_describe_verdict, statistics.constraints)]
        if statistics.falls_apart is not None:
            parts.insert(0, f"NOT MET: {wording.apart(statistics.falls_apart)}")
        elif any(verdict.met for verdict in statistics.constraints) and not problem.part:
            parts.append(wording.FOR_THE_CELLS)
    if statistics.cut is not None:
        parts += [f"Cut at density 0.5, the volume is {statistics.cut['volume']:.4f}"]
        parts[-1] += f", and the objective {statistics.cut['objective']:.6g}" * varies
    reactions = [] if problem.part else _describe_reactions(statistics)
    return "\n".join(parts + _describe_sobol(statistics) + reactions)


def _describe_reactions(statistics: Statistics) -> list[str]:
    lines = [wording.reactions_title(statistics.reactions)] if statistics.reactions else []
    for what, reaction in statistics.reactions.items():
        about, *rest = wording.reaction(reaction)
        lines.append("\n    ".join([f"  {what}, {about}", *rest]))
    return lines


def tell_of(verification: Verification, say: Callable[[str], None]) -> None:
    """An alarm is a warning too, which a quiet run also gives."""
    for alarm in wording.alarms(verification):
        warn(alarm)
    say(describe_verification(verification))


def describe_verification(verification: Verification) -> str:
    lines = [describe_selections(verification.selections)] * bool(verification.selections)
    lines.append(
        f"The solid has a volume of {verification.volume:.6g}, in "
        + _counted(verification.pieces, "piece")
    )
    if (mass := verification.mass) is not None:
        lines[-1] += f", and a mass of {wording.mass(mass, mass / verification.volume)}"
    if (statistics := verification.statistics) is not None:
        lines += _describe_reactions(statistics)
        if verification.response not in wording.OF_DESIGN:
            said = describe_statistics(statistics, True, verification.response)
            lines.append(f"Its {verification.response}: {said}")
        if statistics.constraints:
            lines += [_title_of_limits(statistics), *map(_describe_verdict, statistics.constraints)]
    if spots := wording.hot_spots(verification):
        lines += ["Von Mises stress", *(f"  {what}: {text}" for what, text in spots.items())]
    if modes := wording.modes(verification):
        lines += ["Its lowest modes", *(f"  {what}: {text}" for what, text in modes.items())]
    if measures := wording.measures(verification.inspection):
        lines += ["For the shop", *(f"  {what}: {text}" for what, text in measures.items())]
    return "\n".join([*lines, wording.conclusion(verification)])


def _title_of_limits(statistics: Statistics) -> str:
    which = {
        "all": f"over all {statistics.scenarios:,} scenarios",
        "drawn": f"from {statistics.scenarios:,} random scenarios",
    }
    bases = {verdict.scenarios for verdict in statistics.constraints}
    title = next((which[key] for key in ("drawn", "all") if key in bases), None)
    between = any(verdict.between for verdict in statistics.constraints)
    return f"Limits, {title or 'in the nominal scenario'}" + " and between them" * between


def _describe_verdict(verdict: Verdict) -> str:
    head = f"  {wording.limit(verdict)}: {wording.finding(verdict)}"
    return "\n    ".join([head, *wording.details(verdict)])


def point_to(folder: Path, result: Result) -> str:
    name = "part" if result.part and result.part.fields else "design"
    return f"The results are in {folder}. See report.html, or open {name}.xdmf in ParaView."


def check_part(verification: Verification) -> None:
    """Raise a `LimitError` unless it is met."""
    if not verification.met:
        raise LimitError(wording.conclusion(verification).removesuffix("."))


def check_limits(statistics: Statistics | None, optimized: Problem | None = None) -> None:
    """Raise a `LimitError` unless all are met. ``optimized`` is the problem of the run."""
    if statistics is None or statistics.met:
        return
    if any(verdict.exceeded for verdict in statistics.constraints):
        faults = [wording.apart(statistics.falls_apart)] if statistics.falls_apart else []
        beyond = [v for v in statistics.constraints if replace(v, falls_apart=False).exceeded]
        faults += [
            f"{wording.limit(verdict)} is {verdict.value:.6g}{wording.unit(verdict.response)}"
            for verdict in beyond
        ]
        raise LimitError(
            f"the design is outside its limits: {'; '.join(faults)}{_advice(optimized)}"
        )
    for verdict in (verdict for verdict in statistics.constraints if verdict.doubt):
        raise LimitError(f"NOT PROVEN: {wording.limit(verdict)}, since {verdict.doubt}")
    listing = "; ".join(wording.limit(v) for v in statistics.constraints if not v.met)
    if statistics.exact:
        raise LimitError(f"the scenarios do not prove the limits: {listing}. {UNKNOWN}")
    raise LimitError(
        f"{statistics.scenarios:,} draws do not prove the limits: {listing}. To solve more, or "
        "all: fx-stochtop evaluate RESULT --samples N|all"
    )


def _advice(problem: Problem | None) -> str:
    if problem is None:
        return ""
    more = "enlarge the design space" if minimizes_volume(problem) else "allow more material"
    return (
        ". None of the last designs meets them all, and this one, which is stored, has the "
        f"least violation. Loosen a limit, {more}, or try more --iterations"
    )


def warn_if_apart(cause: str | None) -> None:
    if cause is not None:
        warn(f"{wording.apart(cause)}. Try more --iterations, or more material")


def warn_of_the_design(plan: Plan, result: Result) -> None:
    volume, target = result.volume, plan.problem.design.volume_fraction
    gap = volume - target if plan.moving_asymptotes else abs(volume - target)
    if not plan.problem.constraints and gap > 0.01 * target:
        warn(
            f"the volume ended at {volume:.4f}, not {target:g}: the move limit kept it out of "
            "reach. Try more --iterations or a larger --move"
        )
    # The last design may have been thickened, which has a warning of its own.
    if minimizes_volume(plan.problem) and (margin := -result.history["excess"][-2:].max()) > SLACK:
        warn(
            f"every limit has {margin:.0%} or more to spare, so a lighter design may exist. Try "
            "more --iterations"
        )
    greyness = result.history["greyness"][-1]
    to_be_made = plan.problem.constraints or stated_rules(plan.problem.design)
    if to_be_made and relative_greyness(greyness, volume) > GREY:
        warn(
            f"the design is grey (greyness {greyness:.2f}), so the part that gets made may behave "
            "otherwise. Go by its values when cut at density 0.5, or try more --iterations"
        )


def warn_of_breaches(breaches: Breaches) -> None:
    if breaches.cells > BREACHES * breaches.solid_cells:
        warn(
            f"{breaches.cells:,} of {breaches.solid_cells:,} solid cells break a manufacturing "
            f"rule, such as at {breaches.place}. They need a support, a core or machining"
        )


def warn_of_a_gap(result: Result, statistics: Statistics, method: Method, noise: float) -> None:
    """``noise`` is that of the estimator."""
    gap = abs(result.estimate - statistics.mean) - 3 * noise * statistics.std
    if gap > TOLERATED_GAP * abs(statistics.mean) and not method.deterministic:
        advice = "more --iterations or a larger --batch"
        if not isinstance(method.sampling, Adaptive):
            advice = f"--preset adaptive, {advice}"
        warn(
            f"the estimate ({result.estimate:.6g}) and the evaluation ({statistics.mean:.6g}) "
            f"differ by more than {TOLERATED_GAP:.0%}: the samples missed or overrated some "
            f"scenarios, and the design may be weak there (see report.html). Try {advice}"
        )
