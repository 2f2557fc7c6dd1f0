"""Samplers choose which scenarios to solve. They never bias the estimate: the weights carry the
distribution."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ..common import checks
from ..common.arrays import Array, first_largest
from ..common.sequences import halton, independent
from ..uncertainty.space import ScenarioSpace
from . import tuning
from .memory import Coverage
from .risk import Risk


@dataclass
class Request:
    """All that a sampler may know. One that uses nothing else resumes exactly.

    Attributes:
        count: How many samples are wanted.
        drawn: How many the run has had so far.
        seed: The run's; ``risk`` is its objective.
        scenarios: Has the ``names`` of a sample's columns, the quadrature ``points`` and their
            ``probabilities``, and ``at``, which turns uniform numbers into samples.
        coverage: How the memory covered the points in the last iteration, if there was one.
        distances: The distance of each given sample to each point, in the unit of the coverage.
        symmetric: Whether a sample stands fully for its mirror image.
    """

    count: int
    drawn: int
    seed: int
    scenarios: ScenarioSpace
    coverage: Coverage | None
    distances: Callable[[Array], Array]
    risk: Risk
    symmetric: bool

    def uniform(self) -> Array:
        """Independent uniform numbers, a row per wanted sample."""
        return independent(len(self.scenarios.names), self.drawn, self.count, self.seed)


class Sampler(ABC):
    """Chooses the scenarios that an iteration solves. The estimator weighs them afterwards."""

    @abstractmethod
    def __call__(self, request: Request) -> Array:
        """``request.count`` samples, a row each, the same on every rank."""


@dataclass
class Distribution(Sampler):
    """Independent draws from the distribution."""

    def __call__(self, request: Request) -> Array:
        return request.scenarios.at(request.uniform())


@dataclass
class Antithetic(Sampler):
    """Independent pairs of opposite draws, in which all that is linear in them cancels."""

    def __call__(self, request: Request) -> Array:
        pairs, second = np.divmod(request.drawn + np.arange(request.count), 2)
        dim = len(request.scenarios.names)
        uniform = [np.random.default_rng([request.seed, 2, pair]).random(dim) for pair in pairs]
        return request.scenarios.at(np.abs(second[:, None] - uniform))


@dataclass
class Uniform(Sampler):
    """Evenly spread over the scenarios, whatever their probabilities.

    Independent draws would leave stretches unvisited for long enough to lose their members.
    """

    def __call__(self, request: Request) -> Array:
        dim = len(request.scenarios.names)
        spread = halton(dim, request.drawn, request.count, request.seed)
        return request.scenarios.at(spread, evenly=True)


@dataclass
class Oversample(Sampler):
    """Like `Distribution`, but with ``every={"x": 15}`` samples 1, 16, 31, ... get the least x."""

    every: Mapping[str, int]

    def __post_init__(self) -> None:
        periods = checks.instance("every", self.every, dict)
        self.every = {name: checks.integer(f"every.{name}", n) for name, n in periods.items()}

    def __call__(self, request: Request) -> Array:
        names, uniform = request.scenarios.names, request.uniform().copy()
        numbers = request.drawn + np.arange(request.count)
        for name, period in self.every.items():
            column = names.index(checks.key("sampling: the coordinate", name, names))
            uniform[numbers % period == 0, column] = 0
        return request.scenarios.at(uniform)


@dataclass
class All(Sampler):
    """Every scenario in every iteration."""

    def __call__(self, request: Request) -> Array:
        return request.scenarios.points


@dataclass
class Listed(Sampler):
    """Given samples, in their order."""

    samples: Array

    def __call__(self, request: Request) -> Array:
        return self.samples[request.drawn : request.drawn + request.count]


@dataclass
class Adaptive(Sampler):
    """Low-discrepancy samples. Every second one goes where the estimate is least sure."""

    def __call__(self, request: Request) -> Array:
        scenarios, coverage = request.scenarios, request.coverage
        numbers = request.drawn + np.arange(request.count)
        dim = len(scenarios.names)
        corners = 2**dim if dim <= tuning.CORNER_DIMENSIONS else 0
        rounds, turns = np.divmod(numbers, tuning.AIMED_EVERY)
        aimed = (turns == tuning.AIMED_EVERY - 1) & (numbers >= corners) & (coverage is not None)
        samples = np.empty((request.count, dim))
        uniform = halton(dim, 0, int(numbers[-1]) + 1, request.seed)
        uniform = uniform[numbers if coverage is None else numbers - rounds]
        uniform += tuning.CROWDING * (np.sin(np.pi / 2 * uniform) ** 2 - uniform)
        first = numbers < corners
        uniform[first] = numbers[first, None] >> np.arange(dim) & 1
        samples[~aimed] = scenarios.at(uniform[~aimed], evenly=True, folded=request.symmetric)
        if coverage is None:
            return samples

        gaps = np.vstack([coverage.gaps, request.distances(samples[~aimed])]).min(axis=0)
        for index in np.flatnonzero(aimed):
            samples[index] = scenarios.points[first_largest(gaps * coverage.stakes, tuning.TIE)]
            gaps = np.minimum(gaps, request.distances(samples[index : index + 1])[0])
        return samples


SAMPLERS: dict[str, type[Sampler]] = {
    "adaptive": Adaptive,
    "distribution": Distribution,
    "uniform": Uniform,
    "oversample": Oversample,
    "all": All,
}
