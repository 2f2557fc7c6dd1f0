"""Figures and verdicts in words, for the terminal and the pages alike."""

import math
from collections.abc import Mapping

from ..common.arrays import as_text
from ..evaluation.findings import MOST_IN_BREACH, Breach, Inspection, Mode, Verification, Width
from ..evaluation.reactions import Reaction, Resultant
from ..evaluation.statistics import Statistics
from ..evaluation.verdict import PartVerdict, Verdict

LEVELS = (0.05, 0.5, 0.95)
MOST_LOAD_CASES = 4
SHOWN = 5e-5  # the least share that is not 0.00%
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
    "natural-frequency": "In cycles per unit of time, which is Hz for seconds. It is not angular.",
    "buckling": "The factor on the loads at which it buckles. Linear theory needs a good margin.",
    "fatigue": "Miner's sum: the share of its life that is used up. At 1 it cracks.",
}


FOR_THE_CELLS = (
    "What is met, is met for the cells of this mesh. The smooth part that is exported may differ."
)
BREACHES = {
    "min_thickness": "is on a thinner wall",
    "min_gap": "is where no such ball fits",
    "mill": "is where no tool gets",
    "extrude": "does not run along that axis",
    "draw": "is an undercut",
    "overhang": "overhangs",
}
UNCOMPRESSED = "nothing is compressed enough to buckle"


def apart(cause: str) -> str:
    return f"the part falls apart when it is cut at density 0.5: {cause}"


def meaning(quantity: str) -> str:
    return MEANINGS.get(
        "natural-frequency" if unit(quantity) else quantity, "In the units that its form gives it."
    )


def unit(quantity: str) -> str:
    """That of a frequency, which could be taken for an angular one."""
    return " Hz" * ("natural-frequency" in quantity)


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


def figures(s: Statistics, response: str = "") -> dict[str, str]:
    """Of the objective's ``response``."""

    def own(value: float, interval: tuple[float, float] | None = None) -> str:
        return figure(value, interval) + unit(response)

    if s.scenarios == 1:
        return {"mean": own(s.mean)}
    return {
        "mean": own(s.mean, s.interval),
        "deviation": own(s.std),
        **{f"{at:.0%} below": own(s.quantile(at), s.quantile_interval(at)) for at in LEVELS},
        "CVaR 0.95": own(s.cvar(0.95), s.cvar_interval(0.95)),
        "worst": f"{own(s.worst_response)} at {place(s.worst)}",
    } | ({} if math.isclose(s.objective, s.mean) else {"objective": own(s.objective)})


def limit(verdict: Verdict) -> str:
    risk = f" ({verdict.risk})" * bool(verdict.worst)
    side = verdict.side.replace("_", " ")
    return f"{verdict.response}{risk} {side} {verdict.limit:g}{unit(verdict.response)}"


def outcome(verdict: Verdict) -> str:
    return "met" if verdict.met else "NOT MET" if verdict.exceeded else "NOT PROVEN"


def finding(verdict: Verdict) -> str:
    shown = verdict.limit != verdict.origin and verdict.margin > -1
    margin = f", margin {verdict.margin:.2%}" if shown else ""
    kind = "but may reach" if verdict.between else "95 % confidence bound"
    bound = "" if verdict.bound is None else f", {kind} {verdict.bound:.6g}"
    cause = ", since it falls apart" * verdict.falls_apart
    if verdict.response == "buckling" and verdict.value == math.inf:
        return f"{outcome(verdict)}{cause}. {UNCOMPRESSED.capitalize()}"
    value = f"{verdict.value:.6g}{unit(verdict.response)}"
    return f"{outcome(verdict)}{cause}. It is {value}{bound}{margin}"


def details(verdict: Verdict) -> list[str]:
    places, hz = [place(verdict.worst)] * bool(verdict.worst), unit(verdict.response)
    places += [f"load case {verdict.load_case}"] * (verdict.load_case is not None)
    lines = [f"worst at {', '.join(places)}"] * bool(places)
    if verdict.worst and verdict.chance is not None and (verdict.chance or verdict.chance_interval):
        chance = figure(verdict.chance, verdict.chance_interval, ".2%")
        lines.append(f"chance beyond the limit {chance}")
    if isinstance(verdict, PartVerdict) and verdict.on_cells:
        lines.append(f"judged on the cells only: {verdict.doubt}")
    elif isinstance(verdict, PartVerdict):
        lines += [f"on a finer mesh it is {verdict.finer:.6g}{hz}", *filter(None, [verdict.doubt])]
    elif verdict.doubt is not None:
        lines.append(verdict.doubt)
    if verdict.over_all is not None:
        lines.append(f"under the uncertainties it is {verdict.over_all:.6g}{hz}")
    if verdict.cut is not None:
        lines.append(f"cut at density 0.5: {finding(verdict.cut)}")
    return lines


def modes(verification: Verification) -> dict[str, str]:
    flat = verification.fields is not None and verification.fields.elements.flat
    titles = {
        "buckling": "buckling factor" + " in the plane" * flat,
        "out-of-plane buckling": "buckling factor out of the plane, if supports hold it sideways",
        "natural-frequency": "first natural frequency" + " in the plane" * flat,
        "out-of-plane natural-frequency": "first natural frequency out of the plane, likewise",
    }

    def text(mode: Mode) -> str:
        case = [f"load case {mode.load_case}"] * (mode.load_case is not None)
        where = ", ".join(filter(None, [place(mode.scenario), *case]))
        value = f"{mode.value:.4g}{unit(mode.kind)}" + f", at {where}" * bool(where)
        return value if mode.value < math.inf else UNCOMPRESSED

    return {titles[mode.kind]: text(mode) for mode in verification.modes}


def measures(inspection: Inspection | None) -> dict[str, str]:
    """What a shop asks about."""
    if inspection is None:
        return {}
    widths = {"thinnest wall": inspection.thinnest_wall, "narrowest gap": inspection.narrowest_gap}
    lines = {what: _width(width) for what, width in widths.items()}
    if inspection.enclosed_voids:
        lines["enclosed voids"] = f"{inspection.enclosed_voids:,}"
    for each in inspection.rules:
        apart = "is given by the problem" + ", or is bridged" * (each.rule == "overhang")
        text = f"{each.share:.2%} of the surface {BREACHES[each.rule]}"
        text += f", down to {_width(each.least)}" * each.is_gross
        text += f". {each.apart:.2%} more {apart}, and does not count" * (each.apart > SHOWN)
        lines[_rule(each)] = text
    return lines


def _width(width: Width | None) -> str:
    return f"{width.value:.3g} at {as_text(width.at, 5)}" if width else "none"


def _rule(breach: Breach) -> str:
    value = ", ".join(breach.value) if isinstance(breach.value, list) else breach.value
    return f"{breach.rule} {value:g}" if isinstance(value, float) else f"{breach.rule} {value}"


def _flaws(inspection: Inspection | None) -> list[str]:
    """Why it cannot be made as stated."""
    if inspection is None:
        return []
    flaws = ["it has an enclosed void"] * inspection.is_hollow
    flaws += [f"{_rule(b)} is only {_width(b.least)}" for b in inspection.rules if b.is_gross]
    if (share := inspection.in_breach) >= MOST_IN_BREACH:
        rules = " and ".join(each.rule for each in inspection.rules if each.share)
        flaws.append(f"{share:.2%} of its surface breaks {rules}, where {MOST_IN_BREACH:.0%} may")
    return flaws


def alarms(verification: Verification) -> list[str]:
    """For a factor under 1, and for a mode under a limit that is met, since that did not see it."""
    said = []
    for mode in verification.modes:
        response, aside = mode.kind.split()[-1], " out of its plane" * (" " in mode.kind)
        met = [v for v in verification.constraints if v.met and v.response == response]
        limits = [v.limit for v in met if v.sign < 0 and v.risk == "worst"]
        under = mode.value < (1 - PartVerdict.tolerance) * max(limits, default=0)
        if response == "buckling" and (mode.value < 1 or under):
            said.append(f"it BUCKLES{aside} at {mode.value:.3g} times its loads")
        elif under:
            said.append(f"it RINGS{aside} at {mode.value:.4g} Hz")
    return said


def conclusion(verification: Verification) -> str:
    but = " and ".join(alarms(verification))
    return _conclusion(verification) + f" But {but}." * bool(but)


def _conclusion(verification: Verification) -> str:
    verdicts = verification.constraints
    if verification.falls_apart is not None:
        return f"NOT MET: the solid cannot carry its loads: {verification.falls_apart}."
    faults = {
        "is outside its limits": [limit(verdict) for verdict in verdicts if verdict.exceeded],
        "cannot be made as stated": _flaws(inspection := verification.inspection),
    }
    if said := [f"{what}: {'; '.join(own)}" for what, own in faults.items() if own]:
        return f"NOT MET: the solid {'. It also '.join(said)}."
    if doubted := [limit(verdict) for verdict in verdicts if not verdict.met]:
        return f"NOT PROVEN: {'; '.join(doubted)}."
    if on_cells := [limit(verdict) for verdict in verdicts if verdict.on_cells]:
        return f"Every limit is met, but judged on the cells only: {'; '.join(on_cells)}."
    limits = "The solid meets every limit." if verdicts else "No limit is stated."
    if inspection and inspection.rules:
        share = inspection.in_breach
        but = f", but for {share:.2%} of its surface" * (share > SHOWN)
        return f"{limits} It obeys its rules{but}."
    return limits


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
