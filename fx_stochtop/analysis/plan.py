"""Everything that is settled before the first iteration."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from ..common import checks, parallel
from ..common.arrays import Array
from ..common.errors import InputError, naming, warn
from ..common.sequences import PAPER_RUN
from ..design.parametrization import Parametrization, PhysicalDensity, filter_radius
from ..design.schedule import Schedule, value_at
from ..design.settings import Design, stated_rules
from ..method import tuning
from ..method.estimators import Estimator
from ..method.memory import Coverage
from ..method.samplers import All, Distribution, Listed, Oversample, Request, Sampler, Uniform
from ..method.settings import Preset
from ..problem import (
    Problem,
    minimizes_volume,
    preset_of,
    shares_one_matrix,
    with_degree,
    with_preset,
)
from ..uncertainty.space import MOST_QUADRATURE_POINTS, ScenarioSpace
from . import probes, strategy
from .analysis import Analysis
from .budget import Budget, box_neighbours
from .clearance import corners_to_round, mirror_sides, under_a_point_load
from .well_posed import check_for_a_solid


@dataclass
class Plan:
    """A problem that has passed every check, built, with no setting left open.

    Attributes:
        analysis: That of the samples. Its ``whole`` also has the loads that they integrate.
        scenarios: What is sampled: the nominal one alone, if the problem is deterministic.
        design: The chain from the design variables to the physical density.
    """

    problem: Problem
    analysis: Analysis
    design: Parametrization
    scenarios: ScenarioSpace
    sampler: Sampler
    estimator: Estimator
    iterations: int
    batch: int
    memory: int
    move: Schedule
    seed: int
    expected_bytes: float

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
        monotone = self.analysis.model.backend.monotone
        return bool(problem.constraints) or not (monotone or as_published)

    @property
    def symmetric(self) -> bool:
        """Whether a sample stands fully for its mirror image."""
        symmetry = self.problem.symmetry
        return bool(self.scenarios.mirror_axes) and symmetry is not None and symmetry.gradient

    @property
    def reach(self) -> float:
        """The paper's f √m: the scale of distances between designs."""
        known = not minimizes_volume(self.problem)
        fraction = self.problem.design.volume_fraction if known else tuning.TYPICAL_FRACTION
        return float(fraction * np.sqrt(self.analysis.cells.count))

    def physical(self, x: Array, iteration: int, horizon: int) -> PhysicalDensity:
        if self.problem.constraints:
            iteration = min(iteration, resting(horizon))
        sharpness = value_at(self.preset.sharpness, iteration, horizon)
        return replace(self.design.forward(x, iteration, horizon), sharpness=sharpness)

    def room(self, weights: Array) -> int:
        """How many samples to keep for the next iteration."""
        return int(min(self.memory - self.batch, self.estimator.useful(weights, self.batch)))

    def draw(
        self,
        scenarios: ScenarioSpace,
        count: int,
        drawn: int,
        coverage: Coverage | None,
        distances: Callable[[Array, Array], Array],
    ) -> Array:
        def to_points(samples: Array) -> Array:
            return distances(samples, scenarios.points)

        aims = self.problem.objective, self.symmetric
        request = Request(count, drawn, self.seed, scenarios, coverage, to_points, *aims)
        samples = np.asarray(self.sampler(request), float)
        shape = (count, len(self.scenarios.names))
        if samples.shape != shape or not np.isfinite(samples).all():
            raise InputError(f"sampling: the sampler must return finite numbers of shape {shape}")
        return np.asarray(self.analysis.comm.bcast(samples))

    def distance_weights(self) -> Array:
        """The user's, or a multiple of the reach over the span of the scenarios."""
        method, count = self.problem.method, len(self.scenarios.factors)
        if not self.estimator.takes_any_sample:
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
            unweighted = partial(self.scenarios.distances, np.ones(count))
            drawn = self.draw(self.scenarios, PAPER_RUN, 0, None, unweighted)
        scale = method.distance_scale * self.preset.distance_scale
        return np.asarray(scale * self.reach / self.scenarios.spans(drawn))


def resting(horizon: int) -> int:
    """The iteration at which schedules come to rest, so that later designs can be compared."""
    return horizon - int(tuning.RESTORING_SHARE * horizon)


def make_plan(
    problem: Problem, comm: MPI.Intracomm, groups: int | None, solve: bool = True
) -> Plan:
    """Without ``solve``, the checks that take a solve are left out."""
    stated, problem = problem, with_preset(checks.instance("problem", problem, Problem))
    budget = Budget.of(problem, comm)
    groups = _choose_groups(problem, budget, groups)
    whole = Analysis.of(problem, comm, groups)
    analysis, nominal = strategy.sampled_analysis(whole), ScenarioSpace([], whole.domain)
    scenarios = analysis.scenarios if strategy.is_random(problem) else nominal
    if _solves_all(problem) and scenarios.count > MOST_QUADRATURE_POINTS:
        raise InputError(f"sampling 'all' cannot solve {scenarios} each time")
    estimator, preset = strategy.choose_estimator(problem, whole, scenarios)
    problem = with_preset(stated, preset)
    if whole.domain.degree > 1:  # a stored problem that names no degree has linear elements
        problem = with_degree(problem, whole.domain.degree)
    if _solves_all(problem):
        count = len(scenarios.points)
        problem = replace(problem, method=replace(problem.method, batch=count, memory=count))
    method = problem.method
    assert method.iterations and method.batch and method.memory
    assert method.move is not None and method.seed is not None
    batch, memory = (method.batch, method.memory) if scenarios.factors else (1, 1)
    neighbours = max(box_neighbours(problem), _neighbours(whole))
    useful, columns = estimator.most_useful(scenarios, batch), len(analysis.goals.columns)
    needed = _design_bytes(problem, budget, neighbours, useful, columns)
    size = budget.with_solver_of(whole).check(groups, needed)
    if problem.part:
        with naming("part"):
            check_for_a_solid(whole.model.forms, whole.equations.few_cases())
    settings = _with_start(problem), problem.passive, problem.symmetry
    corners = (
        corners_to_round(whole.problem, whole.domain) if problem.part and method.move else None
    )
    mirrors = mirror_sides(whole.problem, whole.domain) if stated_rules(problem.design) else []
    design = Parametrization(
        *settings, whole.domain, whole.cells, not method.move, corners, mirrors
    )
    probes.check_loads_on(whole, design.void)
    if problem.part:
        probes.warn_of_coarse_cells(whole)
        for limit in problem.constraints:
            if doubt := under_a_point_load(problem, whole.domain, limit.response):
                warn(f"part: the stress will not be proven, since {doubt}")
    if solve:
        probes.check_by_solving(whole, whole.scenarios if strategy.is_random(problem) else nominal)
    sampler = strategy.choose_sampler(problem, scenarios, estimator, comm)
    numbers = method.iterations, batch, memory, method.move, method.seed, size
    return Plan(problem, analysis, design, scenarios, sampler, estimator, *numbers)


def _with_start(problem: Problem) -> Design:
    """The lightest shaken part starts solid: a grey one may resonate, and never get past that."""
    shaken = problem.physics.complex_state and minimizes_volume(problem)
    return replace(problem.design, volume_fraction=1.0) if shaken else problem.design


def _solves_all(problem: Problem) -> bool:
    return strategy.is_random(problem) and isinstance(problem.method.sampling, All)


def _choose_groups(problem: Problem, budget: Budget, wanted: int | None) -> int:
    """Also refuses what cannot fit, before the mesh is built."""
    at_once = budget.comm.size if _solves_all(problem) else problem.method.batch or 1
    useful = preset_of(problem).spare_batches * (problem.method.batch or 1)
    shared = _design_bytes(problem, budget, box_neighbours(problem), useful, columns=1)
    tasks = 1 if shares_one_matrix(problem) else at_once
    groups = budget.groups(wanted, tasks, sum(shared.values()))
    budget.check(groups, shared)
    return groups


def _design_bytes(
    problem: Problem, budget: Budget, neighbours: float, useful: float, columns: int
) -> dict[str, float]:
    """The memory holds the ``useful`` samples and a new batch, with a gradient per column."""
    method = problem.method
    assert method.iterations and method.batch and method.memory
    samples = int(min(method.memory, method.iterations * method.batch, useful + method.batch))
    fields = samples * columns + min(samples, method.iterations)  # and their designs
    return budget.design_bytes(neighbours, samples, fields)


def _neighbours(analysis: Analysis) -> float:
    """The filter's neighbours per cell, from a few of them."""
    cells, radius = analysis.cells, filter_radius(analysis.problem.design, analysis.domain)
    probes = parallel.concatenate(cells.comm, cells.centres[:: 1 + cells.count // 100])
    counts = KDTree(cells.centres).query_ball_point(probes, radius, return_length=True)
    return parallel.total(cells.comm, counts.mean())
