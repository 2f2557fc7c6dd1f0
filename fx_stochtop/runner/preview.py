"""What a plan would act on, gathered for its picture."""

from textwrap import shorten
from typing import Any

import numpy as np

from ..analysis.analysis import Analysis
from ..analysis.plan import Plan
from ..boundary.boundary import Boundary, numbered
from ..boundary.points import TiedPoint
from ..common import parallel
from ..common.arrays import Array, Mask, as_text
from ..domain.case import Case
from ..domain.domain import Domain
from ..domain.forces import Acceleration, Force, Heating, resultant
from ..domain.region import point_of
from ..uncertainty.factor import Factor
from ..uncertainty.space import ScenarioSpace
from ..views.setup import Arrow, Setup, Spider

SHOWN_SCENARIOS, MOST_PROBED, MOST_NOTES, SPOKES = 15, 2000, 6, 8


def gather_setup(plan: Plan) -> Setup:
    """Collective. Its masks are whole on rank 0."""
    analysis, design = plan.analysis.whole, plan.design
    problem, domain, cells = analysis.problem, analysis.domain, analysis.cells
    nominal = analysis.equations.case(None)
    forces = nominal.acting_forces()
    named = [(force.name or what, force) for what, force in numbered("load", forces).items()]
    arrows = [_arrow(force, analysis, what) for what, force in named if force.turns]
    damaged, outlines = np.zeros(len(domain.centres), dtype=bool), list[Array]()
    for factor in analysis.scenarios.factors:
        points = _spread(factor.scenarios.points, SHOWN_SCENARIOS)
        cases = [_case(analysis, factor, point) for point in points]
        arrows += [_arrow(f, analysis) for case in cases for f in _changed(case, forces) if f.turns]
        if domain.count(np.array([np.any(case.loss) for case in cases])):
            for point in _spread(factor.scenarios.points, MOST_PROBED):
                damaged |= _case(analysis, factor, point).loss != 0
        polygons = factor.uncertainty.outlines(points[[len(points) // 2]])
        outlines += [] if polygons is None or domain.dim == 3 else list(polygons)
    of_cells = {
        "free to design": design.active,
        "may be damaged": cells.from_meshes(damaged)[0] > 0,
        "stays solid": design.solid,
        "stays void": design.void,
    }
    boundary = analysis.equations.boundary
    mounts: dict[str, Any] = {
        "support": boundary.supports.plain,
        "spring": problem.springs,
        "mass": problem.masses,
    }
    marks: list[tuple[str, str | None, Mask]] = [
        *(("point", None, domain.nodes_in(point.where)) for point in boundary.points.values()),
        *(
            (key, None, domain.nodes_in(each.where))
            for key, things in mounts.items()
            for each in things
            if point_of(each.where) is None
        ),
        *(("load", f.load_case, f.shares != 0) for f in nominal.forces if f.point is None),
    ]
    notes = [f"{w}: heating by {f.vector[0]:g}" for w, f in named if isinstance(f, Heating)]
    notes += describe_ranges(analysis.scenarios)
    return Setup(
        {key: cells.gather(mask.astype(float)) > 0 for key, mask in of_cells.items()},
        [(key, case, _on_corners(nodes, domain)) for key, case, nodes in marks],
        arrows,
        analysis.equations.boundary.load_cases,
        outlines,
        [shorten(note, 130) for note in notes[:MOST_NOTES]] + ["…"] * (len(notes) > MOST_NOTES),
        [_spider(point, boundary) for point in boundary.points.values()],
    )


def describe_ranges(scenarios: ScenarioSpace) -> list[str]:
    lines = []
    for factor in scenarios.factors:
        own, points = factor.scenarios, factor.scenarios.points
        ends = zip(own.names, points.min(axis=0), points.max(axis=0), strict=True)
        ranges = ", ".join(f"{name} from {low:.4g} to {high:.4g}" for name, low, high in ends)
        lines.append(f"{factor}: " + (own.summary or f"{len(own):,} scenarios, {ranges}"))
    return lines


def _spider(point: TiedPoint, boundary: Boundary) -> Spider:
    domain, stated, lines = boundary.fields.domain, boundary.stated, [point.name]
    for support in (each for each in stated.supports if point_of(each.where) == point.name):
        along = [f"along {as_text(support.direction, 3)}"] if support.direction else []
        lines.append(" ".join(["held", *along, *(support.fix or ())]))
    lines += ["spring" for each in stated.springs if point_of(each.where) == point.name]
    masses = [each.mass for each in stated.masses if point_of(each.where) == point.name]
    lines += [f"mass {sum(masses):g}"] * bool(masses)
    ends = _spread(domain.points_in(point.where), SPOKES)
    return Spider(point.at[: domain.dim], ends, "\n".join(lines), bool(masses))


def _on_corners(nodes: Mask, domain: Domain) -> Mask:
    """On rank 0. A quadratic element may be loaded in the middles of its edges alone."""
    marks = domain.sum_at(np.flatnonzero(nodes[: domain.owned_nodes]), np.ones(1)) > 0
    edges = domain.entities(1) if domain.degree > 1 else np.zeros((0, 3), dtype=int)
    marks |= domain.sum_at(edges[marks[edges[:, 2]], :2], np.ones(1)) > 0
    return domain.gather_nodes(marks)[: domain.corner_count]


def _spread(points: Array, most: int) -> Array:
    """Some of them, with the ends of each coordinate."""
    even = np.linspace(0, len(points) - 1, most).astype(int)
    return points[np.unique([*even, *points.argmin(axis=0), *points.argmax(axis=0)])]


def _case(analysis: Analysis, factor: Factor, point: Array) -> Case:
    """With all other uncertainties at their nominal values."""
    case = Case(analysis.domain, list(analysis.equations.boundary.forces))
    for other in analysis.scenarios.factors:
        if other is factor:
            factor.apply(point, case)
        else:
            other.uncertainty.apply_nominal(other.scenarios, case)
    return case


def _changed(case: Case, usual: list[Force]) -> list[Force]:
    """Its forces, but for those that are as usual."""

    def is_usual(force: Force) -> bool:
        same_place = (other for other in usual if force.shares is other.shares)
        return any(np.array_equal(force.vector, other.vector) for other in same_place)

    return [force for force in case.acting_forces() if not is_usual(force)]


def _arrow(force: Force, analysis: Analysis, label: str = "") -> Arrow:
    domain, masses = analysis.domain, analysis.problem.masses
    if isinstance(force, Acceleration):
        mass = (analysis.equations.solid_mass or 0) + sum(each.mass for each in masses)
        middle = (domain.lower + domain.upper) / 2
        return Arrow(middle, mass * force.vector, np.zeros(0), force.load_case, label)
    start = parallel.reduce(domain.comm, force.shares @ domain.nodes[: domain.owned_nodes])
    start += getattr(force, "arm", np.zeros(3))[: domain.dim]
    return Arrow(start, *resultant(force, domain, start), force.load_case, label)
