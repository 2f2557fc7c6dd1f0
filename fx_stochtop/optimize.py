"""The optimization loop."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from mpi4py import MPI

from .analysis.plan import Plan, make_plan
from .common import parallel
from .common.arrays import Array
from .design.parametrization import Material
from .design.schedule import value_at
from .method import oc
from .method.memory import Coverage, Memory
from .problem import Problem
from .record import COLUMNS, Recorder, Row, warn_if_unsettled
from .result import Result
from .solvers.base import Accuracy

LEAST_BENEFIT = 1e-10  # where material can do harm; a cell at 0 could never grow back
AUDIT_EVERY = 10  # iterations
MISLEADING = 0.02  # the relative error of a rough response


@dataclass
class State:
    """All that one iteration hands to the next.

    Attributes:
        horizon: The number of iterations that the schedules are laid out for.
        x: The design to analyse next; ``analysed`` is the one before.
        starts: The last states, if the solver starts from them.
        misled: Whether a rough solve has been found too rough.
    """

    horizon: int
    x: Array
    analysed: Array
    memory: Memory
    distance_weights: Array
    multiplier: float = 0.0
    coverage: Coverage | None = None
    starts: Array | None = None
    misled: bool = False
    history: list[Row] = field(default_factory=list)


def optimize(
    problem: Problem,
    *,
    observe: Callable[[Row], None] | None = None,
    groups: int | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Result:
    """Optimize, without printing or writing anything. Call it on every rank of ``comm``.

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


def iterate(plan: Plan, state: State) -> Iterator[Material]:
    """Advance the state to the plan's last iteration, and yield each design once it is analysed."""
    design, memory = plan.design, state.memory
    recorder = Recorder(plan, state.history)
    for iteration in range(len(state.history) + 1, plan.iterations + 1):
        material = design.material(state.x, iteration, state.horizon)

        drawn = (iteration - 1) * plan.batch
        samples = plan.draw(plan.batch, drawn, state.coverage, state.distance_weights)
        responses, gradients = _solve(plan, state, material, samples)
        memory.add(iteration, material.density, samples, responses, gradients)

        weights, state.coverage = weigh(plan, state)
        mean = float(weights @ memory.responses)
        objective, slopes = plan.risk(memory.responses, weights)
        gradient = design.backward(memory.combine(slopes)) / (abs(mean) or 1.0)
        memory.evict(weights, room=plan.room(weights))

        state.analysed = state.x
        state.x, state.multiplier = oc.update(
            state.x,
            design.active,
            benefit=np.maximum(0 if plan.analysis.model.monotone else LEAST_BENEFIT, -gradient),
            cost=design.volume_gradient(material),
            move=value_at(plan.move, iteration, state.horizon),
            excess=partial(design.excess_volume, material.projection),
            guess=state.multiplier,
        )
        recorder.record(material, mean, objective, weights)
        yield material
    warn_if_unsettled(state.history)


def _solve(
    plan: Plan, state: State, material: Material, samples: Array
) -> tuple[Array, list[Array]]:
    """Roughly, where that is allowed, and until an audit shows that it misleads."""
    analysis, iteration = plan.analysis, len(state.history) + 1
    solve = partial(analysis.solve, material, samples)
    analysis.model.starts = state.starts
    # The guard gets to see the first states, and the user the last.
    if not (plan.preset.rough and analysis.model.may_be_rough and 1 < iteration < plan.iterations):
        responses, gradients = solve()
    elif state.misled:
        responses, gradients = solve(Accuracy.FAIR)
    else:
        responses, gradients = rough = solve(Accuracy.ROUGH)
        if (iteration - 2) % AUDIT_EVERY == 0:
            responses, gradients = solve(Accuracy.FAIR)
            state.misled = not np.allclose(rough[0], responses, MISLEADING, 0)
    state.starts = analysis.model.starts if analysis.warm else None
    return responses, gradients


def weigh(plan: Plan, state: State) -> tuple[Array, Coverage]:
    scenarios = plan.scenarios
    distances = partial(scenarios.distances, state.distance_weights)
    return state.memory.weigh(distances, scenarios.points, scenarios.probabilities)


def initial_state(plan: Plan) -> State:
    cells, x = plan.analysis.cells, plan.design.start()
    memory = Memory(cells.comm, cells.shares * cells.count, len(plan.scenarios.names))
    return State(plan.iterations, x, x, memory, plan.distance_weights())


def last_material(plan: Plan, state: State) -> Material:
    return plan.design.material(state.analysed, len(state.history), state.horizon)


def result_of(plan: Plan, state: State) -> Result:
    material, comm = last_material(plan, state), plan.analysis.comm
    return Result(
        problem=plan.problem,
        x=parallel.concatenate(comm, state.analysed),
        filtered=parallel.concatenate(comm, material.filtered),
        centres=parallel.concatenate(comm, plan.analysis.cells.centres),
        beta=material.projection.beta,
        eta=material.projection.eta,
        penalty=material.penalty,
        history={name: np.array([row[name] for row in state.history]) for name in COLUMNS},
    )
