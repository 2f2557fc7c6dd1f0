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
from .base import Gauge, MixedGauge, Reading, Readings, Response, Site, Solution, Solutions
from .peaks import MixedPeaks, lengths, peak


@dataclass
class Displacement(Response):
    """The largest magnitude at the nodes of a region, or the signed mean along ``direction``.

    For a harmonic state, either is the largest in a cycle.
    """

    where: Where = field(default_factory=Region)
    direction: Sequence[float] | None = None

    adds_up = False
    tolerant = True

    def __post_init__(self) -> None:
        self.where = as_region("where", self.where)
        if self.direction is not None:
            self.direction = checks.vector("direction", self.direction, (2, 3))
            if not any(self.direction):
                raise InputError("direction is zero")

    def gauge(self, site: Site) -> Gauge:
        if site.physics.components(site.domain.dim) != site.domain.dim:
            raise InputError(f"the state of {type(site.physics).__name__} is no displacement")
        return self._largest(site) if self.direction is None else self._mean(site)

    def mixed_gauge(self, site: Site, gauge: Gauge) -> MixedGauge:
        domain, harmonic = site.domain, site.physics.complex_state
        inside, width = _owned_nodes_in(self.where, domain), domain.dim * (1 + harmonic)
        if self.direction is not None:
            return (
                super().mixed_gauge(site, gauge)
                if harmonic
                else _mixed_linear(site, self._means(site)[0])
            )

        def read(solutions: Solutions) -> Readings:
            nodal = solutions.states.reshape(len(solutions.states), len(inside), width)
            peaks = MixedPeaks(domain.comm, nodal * inside[:, None], solutions, harmonic)

            def backward(slopes: Array) -> tuple[Array, float, Array]:
                by_states = peaks.backward(slopes).reshape(solutions.states.shape)
                return by_states, 0.0, 0 * by_states

            return Readings(peaks.values, backward)

        return read

    def _largest(self, site: Site) -> Gauge:
        domain, harmonic = site.domain, site.physics.complex_state
        inside = _owned_nodes_in(self.where, domain)

        def read(solution: Solution) -> Reading:
            nodal = solution.state.reshape(-1, domain.dim * (1 + harmonic))
            magnitudes, by_nodal = lengths(nodal, harmonic)
            largest, norm, slopes = peak(domain.comm, magnitudes * inside, solution.sharpness)
            return Reading(
                largest, largest * norm, (slopes[:, None] * by_nodal).ravel(), scale=1 / norm
            )

        return read

    def _means(self, site: Site) -> Array:
        """Rows that give the mean of a state's real part, and of its imaginary one."""
        direction = np.array(checks.vector("direction", self.direction, [site.domain.dim]))
        along = np.kron(
            np.eye(1 + site.physics.complex_state), direction / np.linalg.norm(direction)
        )
        shares = select_averaged(self.where, site.domain)
        return np.array([np.outer(shares, row).ravel() for row in along])

    def _mean(self, site: Site) -> Gauge:
        domain, harmonic, means = site.domain, site.physics.complex_state, self._means(site)

        def read(solution: Solution) -> Reading:
            parts = parallel.reduce(domain.comm, means @ solution.state)
            if not harmonic:
                return Reading(parts[0], parts[0], means[0])
            (amplitude,), (slopes,) = lengths(parts[None], harmonic)
            return Reading(amplitude, amplitude, slopes @ means)

        return read


@dataclass
class Temperature(Response):
    """The largest value of a scalar state at the nodes of a region."""

    where: Where = field(default_factory=Region)

    adds_up = False
    tolerant = True

    def __post_init__(self) -> None:
        self.where = as_region("where", self.where)

    def origin(self, supports: Sequence[Support]) -> float:
        """The coldest support, or half a per cent of a limit in kelvin would be 1.5 degrees."""
        return min((float(np.min(support.value)) for support in supports), default=0.0)

    def gauge(self, site: Site) -> Gauge:
        domain, comm = site.domain, site.domain.comm
        if site.physics.components(domain.dim) != 1 or site.physics.complex_state:
            raise InputError(f"the state of {type(site.physics).__name__} is no temperature")
        inside = _owned_nodes_in(self.where, domain)

        def read(solution: Solution) -> Reading:
            """The stand-in counts from the coldest node, so that no zero of the scale matters."""
            coldest = float(parallel.reduce(comm, solution.state.min(initial=np.inf), MPI.MIN))
            rises = solution.state - coldest
            largest, norm, slopes = peak(comm, rises * inside, solution.sharpness)
            cold = rises <= 1e-9 * largest  # mirror images share, whatever the rounding
            slopes += cold * (1 - parallel.total(comm, slopes.sum())) / domain.count(cold)
            return Reading(coldest + largest, coldest + largest * norm, slopes, scale=1 / norm)

        return read


def _mixed_linear(site: Site, weights: Array) -> MixedGauge:
    def read(solutions: Solutions) -> Readings:
        def backward(slopes: Array) -> tuple[Array, float, Array]:
            return np.outer(slopes @ solutions.coordinates, weights), 0.0, 0 * solutions.states

        means = parallel.reduce(site.domain.comm, solutions.states @ weights)
        return Readings(solutions.coordinates @ means, backward)

    return read


def _owned_nodes_in(where: Where, domain: Domain) -> Mask:
    inside = domain.nodes_in(where)[: domain.owned_nodes]
    domain.require("where", where, inside, "node")
    return inside
