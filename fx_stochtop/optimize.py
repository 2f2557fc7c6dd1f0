"""The optimization loop."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from mpi4py import MPI

from .analysis.plan import Plan, make_plan
from .analysis.work import Observer
from .common import parallel
from .design.parametrization import PhysicalDensity
from .loop.checks import Checks
from .loop.estimate import Estimate
from .loop.record import COLUMNS, Recorder, warn_if_unsettled
from .loop.rescue import may_thicken, thicken
from .loop.restoration import restore
from .loop.sampling import draw, remember
from .loop.state import Row, State, initial_state
from .loop.update import update
from .problem import Problem
from .result import Result


def optimize(
    problem: Problem,
    *,
    observe: Callable[[Row], None] | None = None,
    groups: int | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Result:
    """Optimize a ``problem``, and neither print nor write. Call it on every rank of ``comm``.

    >>> result = fx.optimize(cantilever)
    >>> round(result.volume, 3), result.density.shape
    (0.4, (192,))

    Args:
        observe: Called on every rank after each iteration, with its row of the history.
        groups: How many groups of ranks share a batch. By default as many as are of use.
    """
    plan = make_plan(problem, comm, groups)
    with plan.analysis:
        state = initial_state(plan)
        for _ in iterate(plan, state):
            if observe is not None:
                observe(dict(state.history[-1]))
        return result_of(plan, state)


def iterate(plan: Plan, state: State, observe: Observer | None = None) -> Iterator[PhysicalDensity]:
    """Advance the state to the plan's last iteration, and yield each design once it is analysed.

    ``observe`` follows the checks, and may stop one by raising an error.
    """
    recorder, checks = Recorder(plan, state), Checks(plan, state.horizon, observe)
    while state.iteration <= plan.iterations:
        if may_thicken(plan, state):
            thicken(plan, state, checks.passes)
        physical = plan.physical(state.x, state.iteration, state.horizon)  # filter and project
        check = recorder.check(partial(checks.make, state, physical)) if checks.due(state) else None
        remember(plan, state, physical, draw(plan, state, physical))  # solve a few samples

        estimate = Estimate(plan, state, physical)  # weigh all that are remembered
        if check is not None:
            state.offsets = check.values - estimate.estimated_values()
        restoring = state.iteration >= checks.restoring
        step = partial(restore, first=checks.restoring) if restoring else update
        state.analysed, state.x = state.x, step(plan, state, estimate)

        state.coverage = estimate.coverage()
        state.memory.evict(estimate.weights, room=plan.room(estimate.weights))
        recorder.record(estimate)
        yield physical
    warn_if_unsettled(state.history)


def last_physical(plan: Plan, state: State) -> PhysicalDensity:
    return plan.physical(state.analysed, len(state.history), state.horizon)


def result_of(plan: Plan, state: State) -> Result:
    physical, comm = last_physical(plan, state), plan.analysis.comm
    return Result(
        problem=plan.problem,
        x=parallel.concatenate(comm, state.analysed),
        filtered=parallel.concatenate(comm, physical.filtered),
        centres=parallel.concatenate(comm, plan.analysis.cells.centres),
        beta=physical.projection.beta,
        eta=float(physical.projection.eta),
        penalty=physical.penalty,
        progress=physical.progress,
        history={name: np.array([row[name] for row in state.history]) for name in COLUMNS},
    )
