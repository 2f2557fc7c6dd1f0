"""Responses that are read off the nodes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from mpi4py import MPI

from ..common import checks, parallel
from ..common.arrays import Array, Mask
from ..common.errors import InputError
from ..domain.domain import Domain
from ..domain.region import Region, Where, as_region
from ..domain.selection import select_averaged
from ..physics.boundary import Support
from .base import Response
from .peaks import Peaks, lengths, peak
from .values import Derivatives, ResponseEvaluator, Solution, Solutions, StateContext, Value, Values


@dataclass
class Displacement(Response):
    """max |u| over the nodes of a region, or the signed mean of u·n over it.

    For a harmonic state, either is the largest in a cycle.

    Attributes:
        where: The region. By default the whole part.
        direction: n, of any length. It selects the mean.
    """

    where: Where = field(default_factory=Region)
    direction: Sequence[float] | None = None

    adds_up = False
    tolerant = mixes_quickly = True

    def __post_init__(self) -> None:
        self.where = as_region("where", self.where)
        if self.direction is not None:
            self.direction = checks.vector("direction", self.direction, (2, 3))
            if not any(self.direction):
                raise InputError("direction is zero")

    def evaluator(self, context: StateContext) -> ResponseEvaluator:
        domain, physics = context.domain, context.physics
        if physics.components(domain.dim) != domain.dim:
            raise InputError(f"the state of {type(physics).__name__} is no displacement")
        build = self._largest if self.direction is None else self._mean
        return build(domain, physics.complex_state)

    def _largest(self, domain: Domain, harmonic: bool) -> ResponseEvaluator:
        inside, width = _owned_nodes_in(self.where, domain), domain.dim * (1 + harmonic)

        def evaluate(solutions: Solutions) -> Values:
            shape = solutions.states.shape
            nodal = solutions.states.reshape(shape[0], len(inside), width) * inside[:, None]
            peaks = Peaks(domain.comm, nodal, solutions, harmonic)
            return Values(peaks.values, lambda w: (peaks.adjoint(w).reshape(shape), 0.0, 0.0))

        return evaluate

    def _mean(self, domain: Domain, harmonic: bool) -> ResponseEvaluator:
        direction = np.array(checks.vector("direction", self.direction, [domain.dim]))
        along = np.kron(np.eye(1 + harmonic), direction / np.linalg.norm(direction))
        shares = select_averaged(self.where, domain)
        # A row gives the mean of a state's real part, and a second one that of its imaginary part.
        averaging = np.array([np.outer(shares, row).ravel() for row in along])

        def evaluate(solutions: Solutions) -> Values:
            a = solutions.coordinates
            means = a @ parallel.reduce(domain.comm, solutions.states @ averaging.T)
            values, d_means = lengths(means, True) if harmonic else (means[:, 0], 1 + 0 * means)

            def adjoint(weights: Array) -> Derivatives:
                return (a.T * weights) @ d_means @ averaging, 0.0, 0.0

            return Values(values, adjoint)

        return evaluate


@dataclass
class Temperature(Response):
    """max u of a scalar state, over the nodes of a region.

    Attributes:
        where: The region. By default the whole part.
    """

    where: Where = field(default_factory=Region)

    adds_up = False
    tolerant = True

    def __post_init__(self) -> None:
        self.where = as_region("where", self.where)

    def origin(self, supports: Sequence[Support]) -> float:
        """The coldest support, or half a per cent of a limit in kelvin would be 1.5 degrees."""
        return min((float(np.min(support.value)) for support in supports), default=0.0)

    def evaluator(self, context: StateContext) -> ResponseEvaluator:
        domain, comm = context.domain, context.domain.comm
        if context.physics.components(domain.dim) != 1 or context.physics.complex_state:
            raise InputError(f"the state of {type(context.physics).__name__} is no temperature")
        inside = _owned_nodes_in(self.where, domain)

        def evaluate(solution: Solution) -> Value:
            """The P-norm counts from the coldest node, so that no zero of the scale matters."""
            coldest = float(parallel.reduce(comm, solution.state.min(initial=np.inf), MPI.MIN))
            rises = solution.state - coldest
            largest, norm, d_state = peak(comm, rises * inside, solution.sharpness)
            cold = rises <= 1e-9 * largest  # mirror images share, whatever the rounding
            d_state += cold * (1 - parallel.total(comm, d_state.sum())) / domain.count(cold)
            aggregate = coldest + largest * norm
            return Value(coldest + largest, d_state, aggregate=aggregate, scale=1 / norm)

        return context.one_by_one(evaluate)


def _owned_nodes_in(where: Where, domain: Domain) -> Mask:
    inside = domain.nodes_in(where)[: domain.owned_nodes]
    domain.require("where", where, inside, "node")
    return inside
