"""What nobody has asked of a solid: when it buckles, and at what frequency it rings."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..analysis.clearance import mirror_plane, warn_of_half_models
from ..analysis.equations import Equations
from ..common.arrays import Array, Mask, distinct_rows, first_largest
from ..common.errors import InputError, RunError, SetupError, warn
from ..domain.case import Case
from ..domain.region import point_of
from ..evaluation.findings import Mode, Verification
from ..modes.buckling import Buckling, remote_load
from ..modes.frequency import NaturalFrequency, has_mass
from ..modes.plate import OutOfPlane, is_a_plate
from ..responses.values import ResponseEvaluator, Solutions
from ..solvers.base import Accuracy
from ..solvers.model import Solved, Task
from ..superposition.selection import outermost, select_loads
from .fitting import Fitted

MOST_LOADS = 256  # superposed ones, in each scenario
Scenario = dict[str, float]


class Stability:
    """The lowest modes of a solid, in the scenarios that are worst for its verdict.

    The worst load for a stress is seldom the worst for buckling. So all superposed ones count, and
    the extremes of a history. It is collective over all ranks.
    """

    def __init__(self, analysis: Fitted) -> None:
        self._analysis, forms, problem = analysis, analysis.model.forms, analysis.problem
        self._evaluators: dict[str, ResponseEvaluator] = {}
        for response in [Buckling(), *[NaturalFrequency()] * has_mass(problem)]:
            with suppress(InputError):  # the physics has no such modes
                self._evaluators[response.name] = response.evaluator(forms.state)
        is_thin = "buckling" in self._evaluators and is_a_plate(
            problem.physics, analysis.domain.dim
        )
        self._plate = _plate(analysis.equations) if is_thin else None

    def lowest(self, verification: Verification) -> Iterator[tuple[Mode, Array]]:
        """Of each kind. Rank 0 gets its shape, with a row for each node, unless it has none."""
        if not self._evaluators:
            return
        problem, domain = self._analysis.problem, self._analysis.domain
        warn_of_half_models(problem, domain)
        if (number := remote_load(problem)) is not None:
            warn(f"the buckling factor leaves out that the arm of load {number} turns too")
        lowest: dict[str, tuple[Mode, Array]] = {}
        try:
            for mode, shape in self._modes(self._scenarios(verification)):
                if mode.kind not in lowest or mode.value < (1 - 1e-6) * lowest[mode.kind][0].value:
                    lowest[mode.kind] = mode, shape
        except (InputError, RunError, SetupError) as error:
            warn(f"the solid is not checked for buckling and vibration: {error}")
            return
        for mode, shape in lowest.values():
            yield mode, domain.gather_nodes(shape) if mode.value < np.inf else shape[:0]

    def _modes(self, points: Array) -> Iterator[tuple[Mode, Array]]:
        """The lowest for each loading, load case and kind."""
        analysis, task = self._analysis, Task(rough=Accuracy.FAIR)
        equations = analysis.equations
        solid = equations.on_mesh(analysis.solid(1))
        for solved, _ in equations.solve(solid, analysis.loadings(points, task), task):
            own, points = np.split(points, [len(solved.loading.superpositions[0].places)])
            case = solved.loading.case
            for load_case, solutions, named in self._loads(solved, own):
                for kind, inverses, shape in self._worst(solutions, solid.penalty, case):
                    value = 1 / float(inverses.max()) if inverses.any() else np.inf
                    mode = Mode(kind, value, named[first_largest(inverses)], load_case)
                    yield self._unloaded(mode) if "frequency" in kind else mode, shape

    def _unloaded(self, mode: Mode) -> Mode:
        """With only what changes the material in its scenario."""
        scenarios = self._analysis.scenarios
        factors = (f for f in scenarios.factors if f.uncertainty.changes_matrix)
        names = (name for factor in factors for name in scenarios.names[factor.columns])
        return Mode(mode.kind, mode.value, {name: mode.scenario[name] for name in names}, None)

    def _loads(
        self, solved: Solved, points: Array
    ) -> Iterator[tuple[str | None, Solutions, list[Scenario]]]:
        """For each load case and each history, with the scenario of each row of coordinates."""
        names, load_cases = self._analysis.scenarios.names, self._analysis.model.space.load_cases
        scenarios = [dict(zip(names, point, strict=True)) for point in points.tolist()]
        for number, load_case in enumerate(load_cases):
            firsts = np.unique(solved.loading.superpositions[number].places, return_index=True)[1]
            yield load_case, solved.solutions[number], [scenarios[row] for row in firsts]
            for response, in_time in solved.in_time.items():
                places = solved.loading.histories[response][number].places
                solutions = in_time[number]
                extremes, named = [], []
                for variant, first in enumerate(np.unique(places, return_index=True)[1]):
                    rows = outermost(history := solutions.coordinates[variant])
                    extremes.append(history[rows])
                    own = self._analysis.equations.histories[response].left_of(scenarios[first])
                    named += [own | {"row of the history": row + 1} for row in rows.tolist()]
                yield load_case, solutions._replace(coordinates=np.vstack(extremes)), named

    def _worst(
        self, solutions: Solutions, penalty: float, case: Case
    ) -> Iterator[tuple[str, Array, Array]]:
        """Each kind's inverse in each scenario, and its shape at the nodes in the worst."""
        for kind, evaluate in self._evaluators.items():
            values = evaluate(solutions)
            assert values.shapes is not None
            shapes = values.shapes(first_largest(values.values)).values()
            yield kind, values.values, np.reshape([*shapes], (-1, self._analysis.domain.dim))
        if self._plate is not None:
            yield "out-of-plane buckling", *self._plate.buckling(solutions, penalty, case)
            if "natural-frequency" in self._evaluators:
                periods, shape = self._plate.vibration(solutions, penalty, case)
                yield "out-of-plane natural-frequency", periods, shape

    def _scenarios(self, verification: Verification) -> Array:
        scenarios, span = self._analysis.scenarios, self._analysis.equations.span
        assert verification.statistics is not None
        worst = [verdict.worst for verdict in verification.constraints if verdict.worst]
        if not worst or len(np.unique(verification.statistics.responses)) > 1:
            worst.append(verification.statistics.worst)
        points = np.array([[*scenario.values()] for scenario in worst])
        if not points.size:
            return points[:1]
        if scenarios.matrices == 1:
            points = np.vstack([points, scenarios.few()])
        if span is None:
            return distinct_rows(points)[0]
        others = points[:, span.of_others]
        others = distinct_rows(others)[0] if others.size else others[:1]
        loads = np.vstack([points[:, span.of_loads], select_loads(span, MOST_LOADS)[0]])
        points = np.empty((len(others), len(loads), len(scenarios.names)))
        points[..., span.of_others], points[..., span.of_loads] = others[:, None], loads
        return np.concatenate(points)


def _plate(equations: Equations) -> OutOfPlane | None:
    if not equations.domain.count((held := _held_sideways(equations))[:, 2]):
        warn("no support holds the part sideways, so it is not checked out of its plane")
        return None
    masses = defaultdict[str, float](float)
    for mass in equations.problem.masses:
        masses[point_of(mass.where) or ""] += mass.mass
    return OutOfPlane(equations.model.forms, held, masses, equations.case(None))


def _held_sideways(equations: Equations) -> Mask:
    """θ and w at each local node. A support holds its components across the whole thickness.

    It holds w too, unless it stands for a plane of symmetry.
    """
    problem, domain = equations.problem, equations.domain
    held = np.zeros((len(domain.nodes), 3), dtype=bool)
    held[:, :2] = equations.model.space.fixed.reshape(-1, 2)
    for support in problem.supports:
        if (name := point_of(support.where)) is not None:
            held[domain.nodes_in(equations.boundary.points[name].where)] = True
        elif mirror_plane(support, domain) is None:
            held[domain.nodes_in(support.where), 2] = True
    return held
