"""Everything that is settled before the first iteration."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from ..common import checks, parallel
from ..common.arrays import Array
from ..common.errors import InputError
from ..common.sequences import PAPER_RUN
from ..design.parametrization import Material, Parametrization, filter_radius
from ..design.schedule import Schedule, value_at
from ..method.memory import Coverage
from ..method.samplers import (
    Adaptive,
    All,
    Antithetic,
    Distribution,
    Listed,
    Oversample,
    Request,
    Sampler,
    Uniform,
)
from ..method.settings import Preset
from ..problem import Problem, minimizes_volume, preset_of, shares_one_matrix, with_preset
from ..readers.tables import read_observations
from ..uncertainty.space import MOST_QUADRATURE_POINTS, ScenarioSpace
from . import probes
from .analysis import Analysis
from .budget import Budget, box_neighbours
from .integrated import Integrated
from .summaries import can_summarize

CLOSING = 0.1  # the share of a run with limits that may go to meeting them
MOST_COORDINATES = 4  # of a sample; with more, no sample is near
DECAY, FORGOTTEN = 0.7, 0.01
TYPICAL_FRACTION = 0.4  # for the scale of distances, where the volume is not known in advance


@dataclass
class Plan:
    """A problem that has passed every check, built, with no setting left open.

    Attributes:
        analysis: That of the samples. Its ``whole`` also has the loads that they integrate.
        scenarios: What is sampled: the nominal one alone, if the problem is deterministic.
        decay: Where samples are averaged, how much of its weight one keeps per iteration.
    """

    problem: Problem
    analysis: Analysis
    design: Parametrization
    scenarios: ScenarioSpace
    sampler: Sampler
    iterations: int
    batch: int
    memory: int
    move: Schedule
    seed: int
    decay: float | None

    @property
    def preset(self) -> Preset:
        return preset_of(self.problem)

    @property
    def moving_asymptotes(self) -> bool:
        """Optimality criteria hold one limit, and always use all of the volume."""
        problem = self.problem
        if problem.method.update != "auto":
            return problem.method.update == "mma"
        as_published = self.preset.always_oc and problem.objective.response is None
        return bool(problem.constraints) or not (self.analysis.model.monotone or as_published)

    @property
    def symmetric(self) -> bool:
        """Whether a sample stands fully for its mirror image."""
        symmetry = self.problem.symmetry
        return self.scenarios.mirror_axis is not None and symmetry is not None and symmetry.gradient

    @property
    def reach(self) -> float:
        """The paper's f √m: the scale of distances between designs."""
        known = not minimizes_volume(self.problem)
        fraction = self.problem.design.volume_fraction if known else TYPICAL_FRACTION
        return float(fraction * np.sqrt(self.analysis.cells.count))

    def material(self, x: Array, iteration: int, horizon: int) -> Material:
        if self.problem.constraints:
            iteration = min(iteration, resting(horizon))
        sharpness = value_at(self.preset.sharpness, iteration, horizon)
        return replace(self.design.material(x, iteration, horizon), sharpness=sharpness)

    def room(self, weights: Array) -> int:
        """How many samples to keep for the next iteration."""
        useful = float(np.count_nonzero(weights)) + self.preset.spare_batches * self.batch
        if self.decay is not None:
            useful = _remembered(self.decay) * self.batch
        return int(min(self.memory - self.batch, useful))

    def draw(
        self,
        count: int,
        drawn: int,
        coverage: Coverage | None,
        distances: Callable[[Array, Array], Array],
    ) -> Array:
        request = Request(
            count,
            drawn,
            self.seed,
            self.scenarios,
            coverage,
            lambda samples: distances(samples, self.scenarios.points),
            self.problem.objective,
            self.symmetric,
        )
        samples = np.asarray(self.sampler(request), float)
        shape = (count, len(self.scenarios.names))
        if samples.shape != shape or not np.isfinite(samples).all():
            raise InputError(f"sampling: the sampler must return finite numbers of shape {shape}")
        return np.asarray(self.analysis.comm.bcast(samples))

    def distance_weights(self) -> Array:
        """The user's, or a multiple of the reach over the span of the scenarios."""
        method, count = self.problem.method, len(self.scenarios.factors)
        if self.decay is not None:
            return np.zeros(count)
        if method.distance_weight is not None and count:
            stated = len(self.problem.uncertainties)
            given = checks.vector("method: distance_weight", method.distance_weight, {1, stated})
            own = [factor.number - 1 for factor in self.scenarios.factors]
            return np.broadcast_to(given, stated)[own] * method.distance_scale
        drawn, foreseeable = None, isinstance(self.sampler, Distribution | Uniform | Oversample)
        if isinstance(self.sampler, Listed):
            drawn = self.sampler.samples
        elif method.preset == "paper" and foreseeable:
            drawn = self.draw(PAPER_RUN, 0, None, partial(self.scenarios.distances, np.ones(count)))
        scale = method.distance_scale * self.preset.distance_scale
        return np.asarray(scale * self.reach / self.scenarios.spans(drawn))


def resting(horizon: int) -> int:
    """The iteration at which schedules come to rest, so that closing designs can be compared."""
    return horizon - int(CLOSING * horizon)


def make_plan(problem: Problem, comm: MPI.Intracomm, groups: int | None) -> Plan:
    problem = with_preset(checks.instance("problem", problem, Problem))
    budget = Budget.of(problem, comm)
    groups = _choose_groups(problem, budget, groups)
    whole = Analysis(problem, comm, groups)
    analysis = Integrated(whole) if _integrates(whole) else whole
    nominal = ScenarioSpace([], whole.domain)
    scenarios = analysis.scenarios if _is_random(problem) else nominal
    if _solves_all(problem):
        problem = _with_batch_of_all(problem, scenarios)
    method = problem.method
    assert method.iterations and method.batch and method.memory
    assert method.move is not None and method.seed is not None
    batch, memory = (method.batch, method.memory) if scenarios.factors else (1, 1)
    decay = _decay(analysis) if _averages(problem, scenarios) else None
    points = _remembered(decay) * batch if decay else min(scenarios.count, MOST_QUADRATURE_POINTS)
    neighbours = max(box_neighbours(problem), _neighbours(whole))
    needed = _design_bytes(problem, budget, neighbours, int(points), len(analysis.goals.columns))
    budget.with_solver_of(whole).check(groups, needed)
    design = Parametrization(
        problem.design, problem.passive, problem.symmetry, whole.domain, whole.cells
    )
    probes.check(whole, whole.scenarios if _is_random(problem) else nominal, design.void)
    sampler = _sampler(problem, scenarios, decay is not None, comm)
    numbers = method.iterations, batch, memory, method.move, method.seed, decay
    return Plan(problem, analysis, design, scenarios, sampler, *numbers)


def _takes_shortcuts(problem: Problem) -> bool:
    """Not where the user has chosen the samples, which are then those of all uncertainties."""
    chosen = not isinstance(problem.method.sampling, Adaptive)
    return _is_random(problem) and preset_of(problem).shortcuts and not chosen


def _integrates(whole: Analysis) -> bool:
    return whole.span is not None and _takes_shortcuts(whole.problem) and can_summarize(whole.goals)


def _averages(problem: Problem, scenarios: ScenarioSpace) -> bool:
    if any(factor.scenarios.endless for factor in scenarios.factors):
        if not isinstance(problem.method.sampling, Adaptive | Distribution):
            raise InputError(
                "method: a random field is drawn from its distribution, so it cannot go with "
                "samples, or with a sampling other than 'adaptive' or 'distribution'"
            )
        return True
    return _takes_shortcuts(problem) and len(scenarios.names) > MOST_COORDINATES


def _decay(analysis: Analysis) -> float:
    return DECAY


def _remembered(decay: float) -> int:
    """The iterations after which a sample hardly counts."""
    return math.ceil(math.log(FORGOTTEN) / math.log(decay))


def _sampler(problem: Problem, scenarios: ScenarioSpace, averages: bool, comm: MPI.Comm) -> Sampler:
    method = problem.method
    assert method.iterations and method.batch
    if not scenarios.factors:
        return All()
    if averages and isinstance(method.sampling, Adaptive):
        return Antithetic()
    if isinstance(method.sampling, Sampler):
        return method.sampling
    return _listed(problem, scenarios, method.iterations * method.batch, comm)


def _is_random(problem: Problem) -> bool:
    return bool(problem.uncertainties) and not problem.method.deterministic


def _solves_all(problem: Problem) -> bool:
    return _is_random(problem) and isinstance(problem.method.sampling, All)


def _choose_groups(problem: Problem, budget: Budget, wanted: int | None) -> int:
    """Also refuses what cannot fit, before the mesh is built."""
    at_once = budget.comm.size if _solves_all(problem) else problem.method.batch or 1
    shared = _design_bytes(problem, budget, box_neighbours(problem), points=1, columns=1)
    groups = budget.groups(
        wanted, 1 if shares_one_matrix(problem) else at_once, sum(shared.values())
    )
    budget.check(groups, shared)
    return groups


def _design_bytes(
    problem: Problem, budget: Budget, neighbours: float, points: int, columns: int
) -> dict[str, float]:
    """Each of the scenarios' ``points`` gives weight to one sample, with a gradient per column."""
    method = problem.method
    assert method.iterations and method.batch and method.memory
    useful = points + (preset_of(problem).spare_batches + 1) * method.batch
    samples = int(min(method.memory, method.iterations * method.batch, useful))
    fields = samples * columns + min(samples, method.iterations)  # and their designs
    return budget.design_bytes(neighbours, samples, fields)


def _with_batch_of_all(problem: Problem, scenarios: ScenarioSpace) -> Problem:
    count = int(min(scenarios.count, MOST_QUADRATURE_POINTS + 1))
    if count > MOST_QUADRATURE_POINTS:
        raise InputError(f"sampling 'all' cannot solve {scenarios} each time")
    return replace(problem, method=replace(problem.method, batch=count, memory=count))


def _neighbours(analysis: Analysis) -> float:
    """The filter's neighbours per cell, from a few of them."""
    cells, radius = analysis.cells, filter_radius(analysis.problem.design, analysis.domain)
    probes = parallel.concatenate(cells.comm, cells.centres[:: 1 + cells.count // 100])
    counts = KDTree(cells.centres).query_ball_point(probes, radius, return_length=True)
    return parallel.total(cells.comm, counts.mean())


def _listed(problem: Problem, scenarios: ScenarioSpace, needed: int, comm: MPI.Comm) -> Listed:
    assert problem.method.samples is not None
    samples, counts = read_observations(problem.method.samples, scenarios.names, comm)
    if np.any(counts != 1):
        raise InputError("method: samples are a sequence, so they cannot have counts")
    if len(samples) < needed:
        raise InputError(
            f"method: samples has {len(samples):,} rows, and iterations × batch needs {needed:,}"
        )
    lower = np.concatenate([f.scenarios.points.min(axis=0) for f in scenarios.factors])
    upper = np.concatenate([f.scenarios.points.max(axis=0) for f in scenarios.factors])
    outside = (
        np.abs(2 * samples - lower - upper) > 1.1 * (upper - lower) + 1e-9 * np.abs(upper)
    ).any(axis=1)
    if outside.any():
        raise InputError(
            f"method: row {outside.argmax() + 1} of samples, {samples[outside][0].tolist()}, lies "
            f"outside the scenarios, which run from {lower.tolist()} to {upper.tolist()}"
        )
    return Listed(samples)
