"""What nobody has asked of a solid: when it buckles, and at what frequency it rings."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, cast

import numpy as np

from ..analysis.clearance import mirror_planes
from ..analysis.equations import Equations
from ..common.arrays import Array, Mask, distinct_rows, first_largest
from ..common.errors import InputError, RunError, SetupError, warn
from ..domain.region import point_of
from ..modes.buckling import Buckling, remote_load
from ..modes.frequency import NaturalFrequency, has_mass
from ..modes.plate import OutOfPlane, deflections, is_a_plate
from ..physics.elasticity import Solid
from ..responses.values import ResponseEvaluator, Solutions
from ..result import Mode, Verification
from ..solvers.base import Accuracy
from ..solvers.model import Loading, Task
from ..superposition.selection import select_loads
from .fitting import Fitted

MOST_LOADS = 256  # superposed ones, in each scenario


class Stability:
    """The lowest modes of a solid, in the scenarios that are worst for its verdict.

    Where the loads are superposed, all of them count, since the worst for a stress is seldom the
    worst for buckling. It is collective over all ranks.
    """

    def __init__(self, analysis: Fitted) -> None:
        self._analysis, forms, problem = analysis, analysis.model.forms, analysis.problem
        self._evaluators: dict[str, ResponseEvaluator] = {}
        for response in [Buckling(), *[NaturalFrequency()] * has_mass(problem)]:
            with suppress(InputError):  # the physics has no such modes
                self._evaluators[response.name] = response.evaluator(forms.state)
        self._plate = None
        if "buckling" in self._evaluators and is_a_plate(problem.physics, analysis.domain.dim):
            held, nominal = _held_sideways(analysis.equations), analysis.equations.case(None)
            self._plate = OutOfPlane(forms, cast(Solid, problem.physics), held, nominal)

    def lowest(self, verification: Verification) -> Iterator[tuple[Mode, Array | None]]:
        """Of each kind. Rank 0 gets its shape, with a row for each node."""
        if not self._evaluators:
            return
        if (number := remote_load(self._analysis.problem)) is not None:
            warn(
                f"the buckling factor leaves out that the arm of load {number} turns with the part"
            )
        lowest: dict[str, tuple[Mode, Array | None]] = {}
        try:
            for mode, shape in self._modes(self._scenarios(verification)):
                if mode.kind not in lowest or mode.value < (1 - 1e-6) * lowest[mode.kind][0].value:
                    lowest[mode.kind] = mode, shape
        except (InputError, RunError, SetupError) as error:
            warn(f"the solid is not checked for buckling and vibration: {error}")
            return
        for mode, shape in lowest.values():
            yield mode, None if shape is None else self._analysis.domain.gather_nodes(shape)

    def _modes(self, points: Array) -> Iterator[tuple[Mode, Array | None]]:
        """The lowest for each loading, load case and kind."""
        analysis, task = self._analysis, Task(rough=Accuracy.FAIR)
        equations = analysis.equations
        solid = equations.on_mesh(analysis.solid(1))
        for solved, _ in equations.solve(solid, analysis.loadings(points, task), task):
            loading = solved.loading
            own, points = np.split(points, [len(loading.superpositions[0].places)])
            cases = zip(analysis.model.space.load_cases, loading.superpositions, strict=True)
            for (load_case, loads), solutions in zip(cases, solved.solutions, strict=True):
                for kind, inverses, shape in self._worst(solutions, solid.penalty, loading):
                    worst = own[first_largest(inverses[loads.places])]
                    value = 1 / float(inverses.max()) if inverses.any() else np.inf
                    yield self._mode(kind, value, worst, load_case), shape

    def _mode(self, kind: str, value: float, point: Array, load_case: str | None) -> Mode:
        """The loads do not change a frequency."""
        scenarios, loaded = self._analysis.scenarios, "buckling" in kind
        factors = [f for f in scenarios.factors if loaded or f.uncertainty.changes_matrix]
        pairs = (
            zip(scenarios.names[f.columns], point[f.columns].tolist(), strict=True) for f in factors
        )
        return Mode(kind, value, dict(chain(*pairs)), load_case if loaded else None)

    def _worst(
        self, solutions: Solutions, penalty: float, loading: Loading
    ) -> Iterator[tuple[str, Array, Array | None]]:
        """Each kind's inverse in each scenario, and its shape in the worst."""
        for kind, evaluate in self._evaluators.items():
            values = evaluate(solutions)
            assert values.shapes is not None
            shape = next(iter(values.shapes(first_largest(values.values)).values()), None)
            at_nodes = self._analysis.model.space.fields.at_nodes
            yield kind, values.values, None if shape is None else at_nodes(shape)
        if self._plate is not None:
            directions = self._plate.solve(solutions, penalty, loading.case)
            inverses = directions.largest(solutions.coordinates)
            worst = solutions.coordinates[first_largest(inverses)]
            shape = deflections(directions.shape(worst)) if inverses.any() else None
            yield "out-of-plane buckling", inverses, shape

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


def _held_sideways(equations: Equations) -> Mask:
    """θ and w at each local node. A support holds its components across the whole thickness.

    Supports and springs hold w too, unless they stand for a plane of symmetry.
    """
    problem, domain, space = equations.problem, equations.domain, equations.model.space
    held = np.zeros((len(domain.nodes), 3), dtype=bool)
    held[:, :2] = space.fixed.reshape(-1, 2)
    mirrors = {axis: points[0, axis] for axis, points in mirror_planes(problem, domain)}
    mounts: list[Any] = [*problem.supports, *problem.springs]
    for mount in mounts:
        if (name := point_of(mount.where)) is not None:
            held[domain.nodes_in(equations.boundary.points[name].where)] = True
            continue
        nodes = domain.nodes_in(mount.where)
        on_mirrors = [
            np.abs(domain.nodes[nodes, a] - at) <= 2 * domain.tolerance for a, at in mirrors.items()
        ]
        slides = len(getattr(mount, "fix", None) or ()) == 1 or getattr(mount, "direction", None)
        if not (slides and any(not domain.count(~on) for on in on_mirrors)):
            held[nodes, 2] = True
    return held
