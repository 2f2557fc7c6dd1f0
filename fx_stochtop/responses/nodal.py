"""Responses that are read off the nodes."""

import dataclasses
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy import sparse

from ..boundary.constraints import complex_order, twice
from ..boundary.points import MOTIONS, TiedPoint
from ..boundary.support import Support
from ..common import checks, parallel
from ..common.arrays import Array, Mask
from ..common.errors import InputError
from ..domain.domain import Domain
from ..domain.region import Region, Where, as_place, as_region, point_of
from ..domain.selection import select_averaged
from ..physics.fields import Field, FieldSpace
from .base import Response
from .peaks import Peaks, lengths, peak
from .values import Derivatives, ResponseEvaluator, Solution, Solutions, StateContext, Value, Values


@dataclass
class Displacement(Response):
    """max |u| over the nodes of a region, or the signed mean of u·n over it.

    For a harmonic state, either is the largest in a cycle.

    Attributes:
        where: The region, or a point. By default the whole part.
        direction: n, of any length. It selects the mean.
        field: Of a physics with several. By default the one named so, or else the first.
        rotation: Of a point: take its rotation, in radians, in place of u.
    """

    where: Where = dataclasses.field(default_factory=Region)
    direction: Sequence[float] | None = None
    _: KW_ONLY
    field: str | None = None
    rotation: bool | None = None

    adds_up = False
    tolerant = mixes_quickly = True

    def __post_init__(self) -> None:
        self.where = as_place("where", self.where)
        if self.direction is not None:
            self.direction = checks.direction("direction", self.direction, (1, 2, 3))
        if self.rotation is not None:
            checks.instance("rotation", self.rotation, bool)
        if self.rotation and point_of(self.where) is None:
            raise InputError("rotation needs a point, since a region's nodes have none")

    @property
    def name(self) -> str:
        return "rotation" if self.rotation else super().name

    def evaluator(self, context: StateContext) -> ResponseEvaluator:
        harmonic, fields = context.physics.complex_state, context.fields
        field = fields.named(self.field, "displacement")
        if field.width != context.domain.dim * (1 + harmonic):
            raise InputError(f"the state of {type(context.physics).__name__} is no displacement")
        if (name := point_of(self.where)) is not None:
            rows = self._of_point(context.points[checks.key("the point", name, context.points)])
            if harmonic:
                rows = twice(rows)[:, complex_order(rows.shape[1], context.domain.dim)]
            return self._of_rows(rows, fields.domain, harmonic)
        if self.direction is None:
            return self._largest(fields, field, harmonic)
        shares, along = select_averaged(self.where, fields.domain), self._unit(fields.domain.dim)
        parts = np.kron(np.eye(1 + harmonic), along)
        rows = np.array([fields.from_nodes(np.outer(shares, part), field) for part in parts])
        return self._of_rows(rows, fields.domain, harmonic)

    def _largest(self, fields: FieldSpace, field: Field, harmonic: bool) -> ResponseEvaluator:
        inside = _owned_nodes_in(self.where, fields.domain)[:, None]

        def evaluate(solutions: Solutions) -> Values:
            nodal = np.array([fields.at_nodes(u, field) * inside for u in solutions.states])
            peaks = Peaks(fields.domain.comm, nodal, solutions, harmonic)

            def adjoint(weights: Array) -> Derivatives:
                return np.array([fields.from_nodes(d, field) for d in peaks.adjoint(weights)]), 0, 0

            return Values(peaks.values, adjoint)

        return evaluate

    def _of_point(self, point: TiedPoint) -> sparse.csr_array:
        names = [name for name in point.motions if name.startswith("r") == bool(self.rotation)]
        weights = np.eye(6)[[*map(MOTIONS.index, names)]]
        return point.rows(weights if self.direction is None else self._unit(len(names)) @ weights)

    def _unit(self, length: int) -> Array:
        direction = np.array([checks.vector("direction", self.direction, [length])])
        return np.asarray(direction / np.linalg.norm(direction))

    def _of_rows(self, rows: Any, domain: Domain, harmonic: bool) -> ResponseEvaluator:
        """The length of ``rows @ u``, or its one signed entry. Imaginary parts have rows too."""
        signed = self.direction is not None and not harmonic

        def evaluate(solutions: Solutions) -> Values:
            a = solutions.coordinates
            means = a @ parallel.reduce(domain.comm, solutions.states @ rows.T)
            values, d_means = (means[:, 0], 1 + 0 * means) if signed else lengths(means, harmonic)

            def adjoint(weights: Array) -> Derivatives:
                return (a.T * weights) @ d_means @ rows, 0.0, 0.0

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
