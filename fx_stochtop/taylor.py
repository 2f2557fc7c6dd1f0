"""A check of the whole gradient."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from .analysis.analysis import Analysis
from .analysis.goals import VOLUME, Goal, with_volume
from .analysis.plan import Plan, make_plan
from .common import parallel
from .common.arrays import Array
from .evaluator import for_one_iteration, linearize
from .method.risk import Mean
from .problem import Problem
from .solvers.model import Task

STEPS = 0.02 / 2 ** np.arange(5)
SAMPLES = 3


def taylor_test(problem: Problem, *, seed: int = 0, comm: MPI.Intracomm = MPI.COMM_WORLD) -> float:
    """Assert that the gradients of a ``problem``'s objective and constraints are right.

    The error |f(x + h d) - f(x) - h ∇f·d| must fall like h², through filter, projection, scenario
    and PDE. x, d and three scenarios are drawn with ``seed``. A maximum over cells or nodes is
    tested as its smooth aggregate. Call it on every rank of ``comm``. It returns the lowest order.

    >>> round(fx.taylor_test(cantilever), 1)
    2.0
    """
    plan = make_plan(for_one_iteration(replace(problem, symmetry=None)), comm, None)
    with plan.analysis.whole as whole:
        goals = [goal for goal in whole.goals.all if goal not in whole.goals.fraction]
        order = _lowest_order(plan, whole, goals, seed)
        if plan.analysis is whole:
            return order
        # Superposed loads take another way through the solver.
        solved = [goal for goal in plan.analysis.goals.all if goal.column != VOLUME]
        means = [replace(goal, risk=Mean(), parts=(1.0,)) for goal in solved]
        return min(order, _lowest_order(plan, plan.analysis, means, seed))


def _lowest_order(plan: Plan, analysis: Analysis, goals: list[Goal], seed: int) -> float:
    design, cells, random = plan.design, analysis.cells, np.random.default_rng(seed)
    samples = analysis.scenarios.at(random.random((SAMPLES, len(analysis.scenarios.names))))
    x = np.where(design.active, random.uniform(0.4, 0.8, cells.count)[cells.block], design.start())
    direction = design.active * random.uniform(-0.5, 1, cells.count)[cells.block]
    physical = design.forward(x, 1, 1)
    probabilities, task = np.full(SAMPLES, 1 / SAMPLES), Task(smooth=True)

    def table_at(step: float) -> Array:
        moved = replace(physical, filtered=design.filter(x + step * direction))
        return with_volume(analysis.answer(moved, samples, task)[0], cells.mean(moved.density))

    gradients = linearize(analysis, design, physical, samples, probabilities, goals)[1]
    derivatives = parallel.reduce(analysis.comm, gradients @ direction)
    tables = [table_at(step) for step in (0, *STEPS)]
    return min(
        _order(goal, np.array([goal.value(table, probabilities) for table in tables]), derivative)
        for goal, derivative in zip(goals, derivatives, strict=True)
    )


def _order(goal: Goal, values: Array, derivative: float) -> float:
    """``values`` are those at the design, and after each step."""
    errors = np.abs(values[1:] - values[0] - STEPS * derivative)
    if errors.max() <= 1e-12 * np.abs(values).max():
        return np.inf  # it is linear, and the prediction exact
    order = float(np.log2(errors[:-1] / errors[1:])[-2:].min())
    if not order > 1.9:
        raise AssertionError(
            f"{goal.asker}: the gradient is wrong, or the steps cross a kink, as of a contact: "
            f"errors {errors} fall with order {order:.2f}"
        )
    return order
