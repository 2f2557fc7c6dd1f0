"""The chain from design variables to the objective and the constraints, for other optimizers."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from .analysis.analysis import Analysis
from .analysis.budget import Budget
from .analysis.goals import VOLUME, Goal, with_volume
from .analysis.plan import make_plan
from .assessment import statistics
from .common import checks, parallel
from .common.arrays import Array
from .common.errors import InputError
from .design.parametrization import Parametrization, PhysicalDensity
from .design.projection import Projection
from .design.schedule import END, value_at
from .domain.groups import OnGroups
from .evaluation.statistics import Statistics
from .method.settings import Method
from .problem import Problem
from .solvers.model import Task
from .uncertainty.base import MOST_POINTS


class Functions(NamedTuple):
    """f(x) and g(x) of the problem "minimize f subject to g ≤ 0", and their gradients by x.

    For a natural frequency and a buckling factor, both are of the inverse. For fatigue, they are of
    the amplitude that would do the same damage in its ``cycles``.
    """

    objective: float
    d_objective: Array
    constraints: Array
    d_constraints: Array


class Evaluator(OnGroups):
    """Maps design variables x to a ``problem``'s objective and constraints, with exact gradients.

    x passes the filter, the rule, the projection, every scenario and the state equation. The same
    x always gives the same numbers, so SciPy, NLopt or a neural network can be the optimizer.
    Every rank passes the whole x, in the stored order of the cells, and gets the whole result.

    >>> with fx.Evaluator(cantilever) as evaluator:
    ...     x = evaluator.start
    ...     f, df, g, dg = evaluator(x)
    ...     better = evaluator(x - 0.01 * df / abs(df).max())
    >>> better.objective < f, evaluator.names
    (True, ['volume_fraction'])

    Args:
        samples: Take this many random scenarios, drawn with ``seed``. By default all are solved in
            every call. See `draw`.
        groups: How many groups of ranks share the scenarios. By default as many as are of use.
        comm: Its ranks must all make the same calls.

    Attributes:
        start: The x that `optimize` starts from.
        bounds: The lower and the upper bound of each x: 0 and 1, or both the same in passive cells.
        names: Those of the constraints. Each is the share by which a limit is violated, and there
            is one for each load case. The ``volume_fraction`` comes last, unless that is minimized.
        beta: The projection's sharpness; ``penalty`` is the SIMP exponent. Both start where the
            problem's schedules do. Raise them between two runs of the optimizer.
        sharpness: The exponent P of the P-norm that takes the place of a maximum over cells or
            nodes. That norm lies above the maximum, so g ≤ 0 proves a limit ``at_most``, but not
            one ``at_least``. `statistics` gives the true value, and the verdict.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        samples: int | None = None,
        seed: int = 0,
        groups: int | None = None,
        comm: MPI.Intracomm = MPI.COMM_WORLD,
    ) -> None:
        if checks.instance("problem", problem, Problem).design.projection == "volume-preserving":
            raise InputError("an Evaluator needs a projection that is 'fixed' or 'none'")
        settings = {"batch": comm.size, "deterministic": problem.method.deterministic}
        plan = make_plan(for_one_iteration(problem, **settings), comm, groups)
        self._analysis, self._design = plan.analysis.whole, plan.design
        self.groups = plan.analysis.groups
        self._budget = Budget.of(plan.problem, comm).with_solver_of(self._analysis)
        start = parallel.concatenate(comm, plan.design.start())
        free = parallel.concatenate(comm, plan.design.active)
        self.start, self.bounds = start, (np.where(free, 0.0, start), np.where(free, 1.0, start))
        limits = self._analysis.goals.limits
        self.names = [g.asker + f", load case {g.load_case}" * bool(g.load_case) for g in limits]
        first = plan.design.forward(plan.design.start(), 1, 1)
        self.beta, self.penalty = first.projection.beta, first.penalty
        self.sharpness = value_at(plan.preset.sharpness, 2, 2)
        self.draw(samples, seed)

    def draw(self, samples: int | None, seed: int = 0) -> None:
        """Take other scenarios from now on: so many random ones, or with None all that are listed.

        New ones before each call make a stochastic gradient. A ``deterministic`` problem keeps its
        nominal scenario.
        """
        analysis, scenarios = self._analysis, self._analysis.scenarios
        if analysis.problem.method.deterministic or not scenarios.factors:
            points, probabilities = np.zeros((1, 0)), np.ones(1)
        elif samples is not None:
            count = checks.integer("samples", samples, most=MOST_POINTS)
            points = scenarios.draw(count, checks.integer("seed", seed, least=0))
            probabilities = np.full(count, 1 / count)
        elif scenarios.listable:
            points, probabilities = scenarios.enumerate()
        else:
            raise InputError(f"an Evaluator cannot solve {scenarios} in each call. Give samples")
        size = 16.0 * len(points) * len(analysis.goals.columns) * analysis.cells.count
        self._budget.check(self.groups.count, {f"{len(points):,} gradients (samples)": size})
        self._scenarios = points, probabilities

    def __call__(self, x: ArrayLike) -> Functions:
        """The values at x, and the gradients: a row of ``d_constraints`` for each constraint."""
        analysis, goals, physical = self._analysis, self._analysis.goals, self._physical(x)
        values, own = linearize(analysis, self._design, physical, *self._scenarios, goals.all)
        gradients = parallel.concatenate(analysis.comm, own.T).T
        count = len(goals.objective)
        worst = values[:count].argmax()  # of the load cases, where they do not add up
        violations = np.array([*map(Goal.violation, goals.limits, values[count:])])
        scales = np.array([goal.sign / goal.size for goal in goals.limits])
        d_violations = scales[:, None] * gradients[count:]
        unit = goals.objective[0].unit if goals.objective[0].exponent == 1 else 1.0
        return Functions(
            unit * float(values[worst]), unit * gradients[worst], violations, d_violations
        )

    def density(self, x: ArrayLike) -> Array:
        """The physical density of each cell, in the nominal scenario."""
        return parallel.concatenate(self._analysis.comm, self._physical(x).density)

    def statistics(self, x: ArrayLike) -> Statistics:
        """As `evaluate` gives them: the true values over all scenarios, and the verdict."""
        return statistics(self._analysis, self._physical(x))

    def _physical(self, x: ArrayLike) -> PhysicalDensity:
        if not self.groups.comm:
            raise InputError("the Evaluator is closed. Call it within its with block")
        design, x = self._design, checks.fractions("x", x)
        if len(x) != design.cells.count:
            raise InputError(f"x has {len(x):,} values, but the mesh {design.cells.count:,} cells")
        beta = checks.number("beta", self.beta, least=0, most=1024)
        return replace(
            design.forward(design.admissible(x[design.cells.block]), 1, 1),
            projection=Projection(beta, design.design.eta),
            penalty=checks.number("penalty", self.penalty, least=1, most=100),
            sharpness=checks.number("sharpness", self.sharpness, least=2),
            progress=END,
        )


def for_one_iteration(problem: Problem, **settings: Any) -> Problem:
    """Without the settings of the loop, which only `optimize` needs."""
    kept = {key: getattr(problem.method, key) for key in ("preset", "solver", "petsc_options")}
    return replace(problem, method=Method(iterations=1, **kept, **settings))


def linearize(
    analysis: Analysis,
    design: Parametrization,
    physical: PhysicalDensity,
    samples: Array,
    probabilities: Array,
    goals: list[Goal],
) -> tuple[Array, Array]:
    """Each goal's value, of the responses' smooth aggregates, and its gradient by this rank's x."""
    task = Task(gradient=True, sharpness=physical.sharpness, smooth=True)
    responses, gradients = analysis.answer(physical, samples, task)
    table = with_volume(responses, analysis.cells.mean(physical.density))

    def gradient(goal: Goal) -> Array:
        if goal.column == VOLUME:
            return design.volume_gradient(physical)
        weights = goal.risk(goal.sign * table[:, goal.column], probabilities)[1]
        return design.backward(physical, weights @ [each[goal.column] for each in gradients])

    values = [goal.value(table, probabilities) for goal in goals]
    return np.array(values), np.array([*map(gradient, goals)])
