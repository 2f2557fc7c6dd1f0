"""What the supports, springs and points have to bear, in the nominal scenario and the worst."""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..analysis.analysis import Analysis
from ..analysis.goals import Goal, with_volume
from ..analysis.work import TURN, Observer, Work, ignore
from ..boundary.resultants import Resultants
from ..common.arrays import Array, distinct_rows, first_largest, pieces
from ..common.errors import InputError, RunError, warn
from ..common.sequences import halton
from ..design.parametrization import PhysicalDensity
from ..method.risk import Worst
from ..solvers.base import Accuracy
from ..solvers.model import Loading, Solved, Task
from .evaluation import solve_each
from .outcomes import Outcomes
from .refinement import Effort, refine

SHARE = 0.03  # of the run's work, which may go into them
DRAWS = 20_000, 2000, 500, 100, 30, 10  # the most that this allows are solved
AT_ONCE = 20_000  # scenarios
ROUNDING = 1e-10  # of the largest force


@dataclass
class Resultant:
    """A ``force`` and a ``moment`` on the part, in one scenario and load case."""

    force: list[float]
    moment: list[float]
    scenario: dict[str, float]
    load_case: str | None


@dataclass
class Reaction:
    """What a support, a spring or a point exerts on the part, with moments ``about`` its centre.

    Attributes:
        nominal: In each load case of the nominal scenario.
        largest_force, largest_moment: Over all load cases, the nominal scenario, and all others
            or so many ``drawn``.
    """

    about: list[float]
    nominal: list[Resultant]
    largest_force: Resultant
    largest_moment: Resultant
    drawn: int | None = None


def reactions(
    analysis: Analysis, physical: PhysicalDensity, every: bool, observe: Observer | None
) -> dict[str, Reaction]:
    """By what messages call each. Unless ``every`` scenario is wanted, the work is limited."""
    unloaded = not (analysis.problem.loads or analysis.model.forms.needs_loads)
    if unloaded or not analysis.equations.moves or analysis.problem.physics.complex_state:
        return {}
    own = _Reactions(analysis, physical, observe or ignore)
    try:
        return own.summary(own.outcomes(every)) if own.centres else {}
    except (RunError, InputError) as error:  # they need more accuracy than most responses
        warn(f"the reactions are left out: {error}")
        return {}


class _Reactions(Analysis):
    """Its columns are the six components of each reaction, in each load case."""

    def __init__(self, whole: Analysis, physical: PhysicalDensity, observe: Observer) -> None:
        super().__init__(whole.equations)
        self._physical, self._observe, boundary = physical, observe, self.equations.boundary
        self._resultants, self._load_cases = Resultants(boundary), boundary.load_cases
        self.centres, self.goals = self._resultants.centres, copy.copy(self.goals)
        self._shape = len(self._load_cases), len(self.centres), 2, 3
        self.goals.columns = [(0, slice(0))] * int(np.prod(self._shape))

    def rows_of(self, solved: Solved, task: Task) -> Array:
        return self._combined(self._of_states(solved), solved.loading)

    def outcomes(self, every: bool) -> Outcomes:
        """With the size of each force and of each moment, in their worst load cases."""
        scenarios, work = self.scenarios, Work(self)
        allowed = max(TURN / 10, SHARE * work.of_run())
        draws = next((n for n in DRAWS if work.of(n) <= allowed), DRAWS[-1])
        affordable = scenarios.count <= draws or work.of(scenarios.count) <= allowed
        if exact := (scenarios.listable and affordable) or (every and scenarios.count < np.inf):
            points, chances = scenarios.enumerate()
        else:
            points = scenarios.at(halton(len(scenarios.names), 0, draws, seed=0), evenly=True)
            chances = np.full(draws, 1 / draws)
        listed = Outcomes(exact, points, chances, with_volume(self._sizes(points), 0))
        sizes = listed.table[:, :-1].max(axis=0)
        goals = [Goal("reaction", "", n, Worst()) for n in np.flatnonzero(sizes).tolist()]
        return refine(self, self._sizes, listed, goals, Effort.UNLIMITED if every else allowed)

    def summary(self, outcomes: Outcomes) -> dict[str, Reaction]:
        worst = outcomes.points[[*map(first_largest, outcomes.table[:, :-1].T)]]
        points, which = distinct_rows(worst)
        vectors = self._vectors(points)
        (nominal,) = self._vectors(points[:1, :0]) if points.size else vectors
        drawn, dim = None if outcomes.exact else len(outcomes.points), self.domain.dim

        def resultant(vector: Array, point: Array, case: int) -> Resultant:
            scenario = dict(zip(self.scenarios.names, point.tolist(), strict=False))
            force, moment = vector[0, :dim], vector[1, 0 if dim == 3 else 2 :]
            return Resultant(force.tolist(), moment.tolist(), scenario, self._load_cases[case])

        def largest(number: int, part: int) -> Resultant:
            """The nominal scenario counts too, since it may be the only one without damage."""
            own = np.array([vectors[(row := which[2 * number + part])], nominal])[:, :, number]
            sizes = np.linalg.norm(own[:, :, part], axis=2)
            is_nominal, case = divmod(first_largest(sizes.ravel(), 1e-6), len(nominal))
            return resultant(
                own[is_nominal, case], worst[0, :0] if is_nominal else points[row], case
            )

        return {
            what: Reaction(
                centre[:dim].tolist(),
                [resultant(own[number], worst[0, :0], case) for case, own in enumerate(nominal)],
                *(largest(number, 0), largest(number, 1), drawn),
            )
            for number, (what, centre) in enumerate(self.centres.items())
        }

    def _sizes(self, points: Array) -> Array:
        parts = (
            self._vectors(points[part], Accuracy.WORK, self._observe)
            for part in pieces(len(points), AT_ONCE)
        )
        sizes = np.concatenate([np.linalg.norm(part, axis=-1).max(axis=1) for part in parts])
        return sizes.reshape(len(points), -1)

    def _vectors(
        self, points: Array, accuracy: Accuracy = Accuracy.STATE, observe: Observer = ignore
    ) -> Array:
        """By scenario, load case and reaction: the force and the moment, without rounding."""
        span = self.equations.span
        if span and span.others.count == 1 and points.size and (loading := span.loading(points)):
            rows = self._combined(self._of_span, loading)
        else:
            rows = solve_each(self, self._physical, points, observe, accuracy)
        vectors = rows.reshape(len(points), *self._shape)
        forces = np.abs(vectors / [[1], [(self.domain.upper - self.domain.lower).max()]])
        return vectors * (forces > ROUNDING * forces.max(axis=(2, 3, 4), keepdims=True))

    @cached_property
    def _of_span(self) -> list[Array]:
        """Those of the few states, where only the loads are random."""
        equations, task = self.equations, Task(rough=Accuracy.STATE)
        loading = equations.span.loading(self.scenarios.few()[:1]) if equations.span else None
        assert loading is not None
        solved, _ = next(equations.solve(equations.on_mesh(self._physical), [loading], task))
        return self._of_states(solved)

    def _of_states(self, solved: Solved) -> list[Array]:
        """For each load case, a row per state."""
        forms, tables = self.model.forms, []
        places = forms.morph.places(solved.loading.case) if forms.morph else self.domain.nodes
        for own, superposition in zip(solved.solutions, solved.loading.superpositions, strict=True):
            loads = own.loads if forms.residual is None else superposition.forces  # without R(0)
            imbalances = np.array([*map(forms.internal_forces, own.states)]) - loads
            rows = zip(own.states, imbalances, superposition.applied, strict=True)
            tables.append([self._resultants(places, *row).ravel() for row in rows])
        return [*map(np.array, tables)]

    @staticmethod
    def _combined(of_states: list[Array], loading: Loading) -> Array:
        pairs = zip(of_states, loading.superpositions, strict=True)
        return np.hstack([(each.coordinates @ rows)[each.places] for rows, each in pairs])
