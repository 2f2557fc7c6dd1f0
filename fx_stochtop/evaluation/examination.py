"""All that a verdict looks at: the scenarios, what lies between them, and the cut design."""

from functools import partial

from ..analysis.analysis import Analysis
from ..analysis.goals import TOLERANCE, VOLUME, Goal
from ..analysis.work import Observer, ignore
from ..design.parametrization import PhysicalDensity
from ..method.risk import Mean
from ..problem import preset_of
from ..solvers.base import Accuracy
from ..solvers.model import Task
from .evaluation import Evaluation, Samples, nominal_outcomes, solve_each
from .load_path import why_it_falls_apart
from .outcomes import Outcomes, Solve
from .reactions import Reaction, reactions
from .refinement import Effort, refine


class Examination:
    """Of the designs of one analysis. The arguments are those of an `Evaluation`.

    Attributes:
        goals: Those that are followed between the scenarios.
        nominal: Whether the nominal scenario alone decides the limits, of several.
    """

    def __init__(
        self,
        analysis: Analysis,
        samples: Samples = None,
        seed: int | list[int] = 0,
        observe: Observer | None = None,
    ) -> None:
        self.analysis, self._seed, self._observe = analysis, seed, observe or ignore
        self._evaluation, problem = Evaluation(analysis, samples), analysis.problem
        self.nominal = problem.method.deterministic and bool(analysis.scenarios.names)
        self._effort = Effort.UNLIMITED if samples == "all" else Effort.THOROUGH
        self.goals = analysis.goals.limits
        if preset_of(problem).checks and type(problem.objective) is not Mean:
            self.goals += analysis.goals.objective

    def listed(
        self, physical: PhysicalDensity, nominal: bool = False, rough: Accuracy | None = None
    ) -> Outcomes:
        if nominal:
            return nominal_outcomes(self.analysis, physical, rough)
        return self._evaluation(physical, self._seed, self._observe, rough)

    def refined(
        self,
        physical: PhysicalDensity,
        listed: Outcomes,
        rough: Accuracy | None = None,
        effort: Effort | None = None,
    ) -> Outcomes:
        effort = self._effort if effort is None else effort
        return refine(self.analysis, self.solver(physical, rough), listed, self.goals, effort)

    def solver(self, physical: PhysicalDensity, rough: Accuracy | None = None) -> Solve:
        """For further scenarios."""
        return partial(solve_each, self.analysis, physical, observe=self._observe, rough=rough)

    def deciding(
        self, physical: PhysicalDensity, rough: Accuracy | None = None, effort: Effort | None = None
    ) -> Outcomes:
        """Those that the limits are judged by."""
        return self.refined(physical, self.listed(physical, self.nominal, rough), rough, effort)

    def doubt(self, physical: PhysicalDensity, goals: list[Goal], outcomes: Outcomes) -> str | None:
        """Why a history's value does not prove its limit, in the worst scenario of a load case."""
        equations = self.analysis.equations
        for goal in (goal for goal in goals if goal.column != VOLUME and goal.sign > 0):
            response, load_cases = equations.goals.columns[goal.column]
            if response in equations.histories:
                loading = equations.loading(outcomes.worst_point(goal))
                solved, _ = next(equations.solve(equations.on_mesh(physical), [loading], Task()))
                (solutions,) = solved.in_time[response][load_cases]
                doubt = equations.model.forms.evaluators[response](solutions).doubt
                if reason := doubt and doubt(0, goal.limit):
                    return reason
        return None

    def reactions(self, physical: PhysicalDensity) -> dict[str, Reaction]:
        return reactions(self.analysis, physical, self._effort is Effort.UNLIMITED, self._observe)

    def why_it_falls_apart(self, physical: PhysicalDensity, cut: Outcomes) -> str | None:
        """In the nominal scenario, or in one that decides a limit for the ``cut`` design."""
        analysis = self.analysis
        limits = [goal for goal in analysis.goals.limits if goal.column != VOLUME]
        # Heat has a real path through the voids, so there the values decide.
        within = all(goal.violation(cut.value(goal)) <= TOLERANCE for goal in limits)
        if within and not analysis.equations.moves:
            return None
        return why_it_falls_apart(analysis.equations, physical, map(cut.deciding_point, limits))
