"""A checkpoint that leaves out the samples which a short run can make again."""

import copy
from dataclasses import replace
from itertools import islice

from ..analysis.plan import Plan
from ..analysis.work import Observer, Work
from ..common import parallel
from ..common.errors import warn
from ..loop.state import State, initial_state
from ..optimize import iterate

FEWEST_BYTES = 20e6  # of samples
MOST_WORK = 3e11  # operations: a few minutes
ASTRAY = 1e-3  # of a design variable


def without_old_samples(plan: Plan, state: State) -> State | None:
    """None unless the run is finished, and `replayed` would bring them back in any release.

    That holds for the published method, whose steps follow from the stored ``horizon``.
    """
    memory, goals, done = state.memory, plan.analysis.goals, len(state.history)
    is_published = plan.problem.method.preset == "paper" and not goals.demanding
    size = 8 * (memory.responses.size + len(memory.designs)) * plan.analysis.cells.count
    if done < plan.iterations or not is_published or plan.problem.constraints:
        return None
    if size < FEWEST_BYTES or Work(plan.analysis).of_run(done) > MOST_WORK:
        return None
    (newest := copy.copy(memory)).evict(memory.born.astype(float), room=plan.batch)
    return replace(state, memory=newest)


def replayed(plan: Plan, state: State, observe: Observer) -> State:
    """With all its samples. ``observe`` gets the iterations that are done again, and all."""
    past, done = replace(initial_state(plan), horizon=state.horizon), len(state.history)
    for number, _ in enumerate(islice(iterate(plan, past), done), 1):
        observe(number, done)
    if (gap := parallel.largest(plan.analysis.comm, abs(past.x - state.x))) > ASTRAY:
        warn(
            f"the samples were made again, and rounding took their design {gap:.2g} away from the "
            "stored one, which now goes on with them. For the numbers of an uninterrupted run, "
            "resume with the ranks, the solver and the machine that began it"
        )
    return replace(state, memory=past.memory, coverage=past.coverage)
