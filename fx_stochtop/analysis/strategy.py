"""Chooses what is sampled, and how: docs/method.md says which way serves when."""

import numpy as np
from mpi4py import MPI

from ..common.errors import InputError
from ..method import tuning
from ..method.estimators import Estimator, MovingAverage, NearestSamples
from ..method.samplers import Adaptive, All, Antithetic, Distribution, Listed, Sampler
from ..method.settings import Preset, for_averages
from ..problem import Problem, preset_of
from ..readers.tables import read_observations
from ..uncertainty.space import ScenarioSpace
from .analysis import Analysis
from .integrated import Integrated
from .summaries import can_summarize


def _takes_shortcuts(problem: Problem) -> bool:
    """Not where the user has chosen the samples, which are then those of all uncertainties."""
    chosen = not isinstance(problem.method.sampling, Adaptive)
    return is_random(problem) and preset_of(problem).shortcuts and not chosen


def sampled_analysis(whole: Analysis) -> Analysis:
    return integrated(whole) if _takes_shortcuts(whole.problem) else whole


def integrated(whole: Analysis) -> Analysis:
    """The one whose samples hold all random loads, where that is possible."""
    span = whole.equations.span
    return Integrated(whole, span.for_steering()) if span and can_summarize(whole.goals) else whole


def choose_estimator(
    problem: Problem, analysis: Analysis, scenarios: ScenarioSpace
) -> tuple[Estimator, Preset]:
    """Also the preset that suits it."""
    preset = preset_of(problem)
    if not _needs_an_average(problem, scenarios):
        return NearestSamples(preset.spare_batches), preset
    preset = for_averages(preset, analysis.goals.demanding)
    return MovingAverage(preset.decay), preset


def _needs_an_average(problem: Problem, scenarios: ScenarioSpace) -> bool:
    if any(factor.scenarios.endless for factor in scenarios.factors):
        if not isinstance(problem.method.sampling, Adaptive | Distribution):
            raise InputError(
                "method: a random field is drawn from its distribution, so it cannot go with "
                "samples, or with a sampling other than 'adaptive' or 'distribution'"
            )
        return True
    return _takes_shortcuts(problem) and len(scenarios.names) > tuning.MOST_COORDINATES


def choose_sampler(
    problem: Problem, scenarios: ScenarioSpace, estimator: Estimator, comm: MPI.Comm
) -> Sampler:
    method = problem.method
    assert method.iterations and method.batch
    if not scenarios.factors:
        return All()
    if not estimator.takes_any_sample and isinstance(method.sampling, Adaptive):
        return Antithetic()
    if isinstance(method.sampling, Sampler):
        return method.sampling
    return _listed(problem, scenarios, method.iterations * method.batch, comm)


def is_random(problem: Problem) -> bool:
    return bool(problem.uncertainties) and not problem.method.deterministic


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
    room = 1.1 * (upper - lower) + 1e-9 * np.abs(upper)
    outside = (np.abs(2 * samples - lower - upper) > room).any(axis=1)
    if outside.any():
        raise InputError(
            f"method: row {outside.argmax() + 1} of samples, {samples[outside][0].tolist()}, lies "
            f"outside the scenarios, which run from {lower.tolist()} to {upper.tolist()}"
        )
    return Listed(samples)
