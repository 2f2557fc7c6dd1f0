"""Figures and verdicts in words, for the terminal and the pages alike."""

import math
from collections.abc import Mapping

from ..common.arrays import as_text
from ..evaluation.reactions import Reaction, Resultant
from ..evaluation.verdict import PartVerdict, Verdict
from ..result import Statistics, Verification

LEVELS = (0.05, 0.5, 0.95)
MOST_LOAD_CASES = 4
OF_DESIGN = ("volume", "mass")  # they are the same in every scenario
# The densities of materials in some systems of units, with the unit of mass and its grams
UNITS = {(1e-10, 3e-8): ("tonnes", 1e6), (1e-7, 3e-5): ("kg", 1e3), (100, 3e4): ("kg", 1e3)}
# A problem has no units but those that its numbers were given in.
MEANINGS = {
    "volume": "The share of the design space that is filled.",
    "mass": "That of the material alone.",
    "compliance": "The work of the loads: force × length, such as N·mm. Lower is stiffer.",
    "dynamic compliance": "The amplitude of the loads' work: force × length, such as N·mm.",
    "thermal compliance": "Heat input × temperature, such as W·K. Lower conducts better.",
    "stress": "The largest von Mises stress, in the unit of Young's modulus, such as MPa.",
    "displacement": "In the mesh's unit of length, such as mm.",
    "rotation": "In radians.",
    "temperature": "On the scale of the supports' values, such as K.",
}


FOR_THE_CELLS = (
    "What is met, is met for the cells of this mesh. The smooth part that is exported may differ."
)


def apart(cause: str) -> str:
    return f"the part falls apart when it is cut at density 0.5: {cause}"


def meaning(quantity: str) -> str:
    return MEANINGS.get(quantity, "In the units that its form gives it.")


def figure(value: float, interval: tuple[float, float] | None = None, form: str = ".6g") -> str:
    ends = f" ({interval[0]:{form}} to {interval[1]:{form}})" if interval else ""
    return f"{value:{form}}{ends}"


def mass(value: float, density: float | None) -> str:
    """Also in grams, if the ``density`` suggests its unit."""
    for (low, high), (unit, grams) in UNITS.items():
        if low < (density or 0) < high:
            amount, name = (
                (value * grams, "g") if value * grams < 1e3 else (value * grams / 1e3, "kg")
            )
            return f"{value:.6g} ({amount:.4g} {name}, if in {unit})"
    return f"{value:.6g}"


def place(scenario: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in scenario.items())


def basis(statistics: Statistics) -> str:
    """What its figures rest on."""
    count = f"{statistics.scenarios:,}"
    text = f"Exact, over all {count} scenarios" if statistics.scenarios > 1 else "Exact"
    if not statistics.exact:
        text = f"Sampled, with 95 % confidence intervals, from {count} random scenarios"
    case = statistics.load_case
    return text + f", in the load case with the highest risk ({case})" * bool(case)


def figures(s: Statistics) -> dict[str, str]:
    """Of the objective's response."""
    if s.scenarios == 1:
        return {"mean": figure(s.mean)}
    return {
        "mean": figure(s.mean, s.interval),
        "deviation": figure(s.std),
        **{f"{at:.0%} below": figure(s.quantile(at), s.quantile_interval(at)) for at in LEVELS},
        "CVaR 0.95": figure(s.cvar(0.95), s.cvar_interval(0.95)),
        "worst": f"{s.max:.6g} at {place(s.worst)}",
    } | ({} if math.isclose(s.objective, s.mean) else {"objective": figure(s.objective)})


def limit(verdict: Verdict) -> str:
    risk = f" ({verdict.risk})" * bool(verdict.worst)
    return f"{verdict.response}{risk} {verdict.side.replace('_', ' ')} {verdict.limit:g}"


def outcome(verdict: Verdict) -> str:
    return "met" if verdict.met else "NOT MET" if verdict.exceeded else "NOT PROVEN"


def finding(verdict: Verdict) -> str:
    shown = verdict.limit != verdict.origin and verdict.margin > -1
    margin = f", margin {verdict.margin:.2%}" if shown else ""
    kind = "but may reach" if verdict.between else "95 % confidence bound"
    bound = "" if verdict.bound is None else f", {kind} {verdict.bound:.6g}"
    cause = ", since it falls apart" * verdict.falls_apart
    return f"{outcome(verdict)}{cause}. It is {verdict.value:.6g}{bound}{margin}"


def details(verdict: Verdict) -> list[str]:
    places = [place(verdict.worst)] * bool(verdict.worst)
    places += [f"load case {verdict.load_case}"] * (verdict.load_case is not None)
    lines = [f"worst at {', '.join(places)}"] * bool(places)
    if verdict.worst and verdict.chance is not None and (verdict.chance or verdict.chance_interval):
        chance = figure(verdict.chance, verdict.chance_interval, ".2%")
        lines.append(f"chance beyond the limit {chance}")
    if isinstance(verdict, PartVerdict) and verdict.on_cells:
        lines.append(f"judged on the cells only: {verdict.doubt}")
    elif isinstance(verdict, PartVerdict):
        lines += [f"on a finer mesh it is {verdict.finer:.6g}", *filter(None, [verdict.doubt])]
    if verdict.over_all is not None:
        lines.append(f"under the uncertainties it is {verdict.over_all:.6g}")
    if verdict.cut is not None:
        lines.append(f"cut at density 0.5: {finding(verdict.cut)}")
    return lines


def conclusion(verification: Verification) -> str:
    verdicts = verification.constraints
    if verification.falls_apart is not None:
        return f"NOT MET: the solid cannot carry its loads: {verification.falls_apart}."
    if failed := [limit(verdict) for verdict in verdicts if verdict.exceeded]:
        return f"NOT MET: the solid is outside its limits: {'; '.join(failed)}."
    if doubted := [limit(verdict) for verdict in verdicts if not verdict.met]:
        return f"NOT PROVEN: {'; '.join(doubted)}."
    if on_cells := [limit(verdict) for verdict in verdicts if verdict.on_cells]:
        return f"Every limit is met, but judged on the cells only: {'; '.join(on_cells)}."
    return "The solid meets every limit." if verdicts else "No limit is stated."


def reactions_title(reactions: Mapping[str, Reaction]) -> str:
    drawn = next(iter(reactions.values())).drawn
    over = (
        f". The largest are of {drawn:,} drawn scenarios, and others may have more" if drawn else ""
    )
    return f"Reactions: the forces and moments on the part{over}"


def reaction(own: Reaction) -> list[str]:
    def line(word: str, resultant: Resultant) -> str:
        case = [f"load case {resultant.load_case}"] * (resultant.load_case is not None)
        where = ", ".join(filter(None, [place(resultant.scenario), *case]))
        vectors = f"force {as_text(resultant.force, 5)}, moment {as_text(resultant.moment, 5)}"
        return f"{word}: {vectors}" + f", at {where}" * bool(where)

    lines = [line("nominal", resultant) for resultant in own.nominal[:MOST_LOAD_CASES]]
    for kind, largest in (("force", own.largest_force), ("moment", own.largest_moment)):
        if (size := math.hypot(*getattr(largest, kind))) and (largest.scenario or own.nominal[1:]):
            lines.append(line(f"largest {kind} {size:.5g}", largest))
    return [f"about {as_text(own.about)}", *lines]


def hot_spots(verification: Verification) -> dict[str, str]:
    spots = {f"hot spot {number}": spot for number, spot in enumerate(verification.hot_spots, 1)}
    if (spared := verification.in_clearance) is not None:
        spots[
            f"within {verification.clearance:.3g} of a support's or a load's rim, not counted"
        ] = spared
    return {what: f"{spot.stress:.6g} at {as_text(spot.at)}" for what, spot in spots.items()}
