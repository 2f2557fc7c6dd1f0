"""Responses that are read off the nodes."""

import dataclasses
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from mpi4py import MPI

from ..common import checks, parallel
from ..common.arrays import Array, Mask
from ..common.errors import InputError
from ..domain.domain import Domain
from ..domain.region import Region, Where, as_region
from ..domain.selection import select_averaged
from ..physics.fields import Field, FieldSpace
from ..physics.supports import Support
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
        field: Of a physics with several. By default the one named so, or else the first.
    """

    where: Where = dataclasses.field(default_factory=Region)
    direction: Sequence[float] | None = None
    _: KW_ONLY
    field: str | None = None

    adds_up = False
    tolerant = mixes_quickly = True

    def __post_init__(self) -> None:
        self.where = as_region("where", self.where)
        if self.direction is not None:
            self.direction = checks.vector("direction", self.direction, (2, 3))
            if not any(self.direction):
                raise InputError("direction is zero")

    def evaluator(self, context: StateContext) -> ResponseEvaluator:
        harmonic, fields = context.physics.complex_state, context.fields
        field = fields.named(self.field, "displacement")
        if field.width != context.domain.dim * (1 + harmonic):
            raise InputError(f"the state of {type(context.physics).__name__} is no displacement")
        return (self._largest if self.direction is None else self._mean)(fields, field, harmonic)

    def _largest(self, fields: FieldSpace, field: Field, harmonic: bool) -> ResponseEvaluator:
        inside = _owned_nodes_in(self.where, fields.domain)[:, None]

        def evaluate(solutions: Solutions) -> Values:
            nodal = np.array([fields.at_nodes(u, field) * inside for u in solutions.states])
            peaks = Peaks(fields.domain.comm, nodal, solutions, harmonic)

            def adjoint(weights: Array) -> Derivatives:
                return np.array([fields.from_nodes(d, field) for d in peaks.adjoint(weights)]), 0, 0

            return Values(peaks.values, adjoint)

        return evaluate

    def _mean(self, fields: FieldSpace, field: Field, harmonic: bool) -> ResponseEvaluator:
        domain = fields.domain
        direction = np.array(checks.vector("direction", self.direction, [domain.dim]))
        along = np.kron(np.eye(1 + harmonic), direction / np.linalg.norm(direction))
        shares = select_averaged(self.where, domain)
        # A row gives the mean of a state's real part, and a second one that of its imaginary part.
        averaging = np.array([fields.from_nodes(np.outer(shares, row), field) for row in along])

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
        field: Of a physics with several. By default the one named so, or else the first.
    """

    where: Where = dataclasses.field(default_factory=Region)
    _: KW_ONLY
    field: str | None = None

    adds_up = False
    tolerant = True

    def __post_init__(self) -> None:
        self.where = as_region("where", self.where)

    def origin(self, supports: Sequence[Support]) -> float:
        """The coldest support, or half a per cent of a limit in kelvin would be 1.5 degrees."""
        own = [each for each in supports if each.field == (self.field or "temperature")]
        return min((float(np.min(support.value)) for support in own or supports), default=0.0)

    def evaluator(self, context: StateContext) -> ResponseEvaluator:
        domain, comm, fields = context.domain, context.domain.comm, context.fields
        if (field := fields.named(self.field, "temperature")).width != 1:
            raise InputError(f"the state of {type(context.physics).__name__} is no temperature")
        inside = _owned_nodes_in(self.where, domain)

        def evaluate(solution: Solution) -> Value:
            """The P-norm counts from the coldest node, so that no zero of the scale matters."""
            temperatures = fields.at_nodes(solution.state, field)[:, 0]
            coldest = float(parallel.reduce(comm, temperatures.min(initial=np.inf), MPI.MIN))
            rises = temperatures - coldest
            largest, norm, d_state = peak(comm, rises * inside, solution.sharpness)
            cold = rises <= 1e-9 * largest  # mirror images share, whatever the rounding
            d_state += cold * (1 - parallel.total(comm, d_state.sum())) / domain.count(cold)
            d_state = fields.from_nodes(d_state[:, None], field)
            aggregate = coldest + largest * norm
            return Value(coldest + largest, d_state, aggregate=aggregate, scale=1 / norm)

        return context.one_by_one(evaluate)


def _owned_nodes_in(where: Where, domain: Domain) -> Mask:
    inside = domain.nodes_in(where)[: domain.owned_nodes]
    domain.require("where", where, inside, "node")
    return inside
