"""A load that lands at a random node."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..common import checks, parallel
from ..common.arrays import Array, Indices
from ..common.errors import InputError, warn
from ..domain.case import Case
from ..domain.domain import Domain
from ..domain.forces import Force
from ..domain.region import Where, as_region
from ..readers.tables import Data, as_data, holds_node_numbers, read_observations
from .base import Scenarios, Uncertainty
from .distributions import as_distribution, chances_between, is_discrete

LEAST_KEPT = 0.95  # of a distribution's probability, for its cut to the region to pass in silence


@dataclass
class LoadPosition(Uncertainty):
    """A ``force`` at one corner node of the region ``where``, by the coordinates that vary.

    Attributes:
        data: Observed positions, each moved to the nearest node.
        distribution: For a region along one axis, a frozen ``scipy.stats`` distribution, cut to
            the region. With neither, all nodes are equally likely.
        radius: Spreads the force like a cone over the nodes this near: a hot spot, for heat.
        name: Lets a random direction or size pick this load.
    """

    where: Where
    force: float | Sequence[float]
    data: Data | None = None
    distribution: Any = None
    radius: float = 0.0
    name: str | None = None

    changes_matrix = False

    def __post_init__(self) -> None:
        self.where = as_region("where", self.where)
        self.force = checks.vector("force", self.force)
        if not any(self.force):
            raise InputError("force is zero")
        if self.data is not None and self.distribution is not None:
            raise InputError("give data or distribution, not both")
        if self.data is not None:
            self.data = as_data("data", self.data)
        if self.distribution is not None:
            self.distribution = as_distribution(self.distribution)
        self.radius = checks.number("radius", self.radius, least=0)

    def scenarios(self, domain: Domain) -> Scenarios:
        domain.require("where", self.where, domain.nodes_in(self.where), "node")
        nodes, axes = self._nodes(domain)
        names, points = [checks.AXES[axis] for axis in axes], nodes[:, axes]
        if self.distribution is not None:
            if len(axes) > 1:
                raise InputError("distribution needs a region that runs along one axis. Use data")
            return Scenarios(names, points, self._probabilities(points[:, 0], axes[0], domain))
        if self.data is None:
            return Scenarios(names, points)
        if holds_node_numbers(self.data, domain.comm):
            numbers, weights = read_observations(self.data, ["r"], domain.comm)
            wrong = ~np.isin(numbers, np.arange(1, len(points) + 1))
            if wrong.any():
                raise InputError(
                    f"data: r holds node numbers from 1 to {len(points)}, not {numbers[wrong][0]:g}"
                )
            return Scenarios(names, points[numbers[:, 0].astype(int) - 1], weights)
        observed, weights = read_observations(self.data, names, domain.comm)
        return Scenarios(names, points[self._nearest(observed, points, domain)], weights)

    def apply(self, point: Array, case: Case) -> None:
        domain = case.domain
        nodes, axes = self._nodes(domain)
        gaps = np.linalg.norm(nodes[:, axes] - point, axis=1)
        centre = nodes[gaps.argmin()]
        owned = domain.nodes[: domain.owned_nodes].T
        distances = np.sqrt(sum((along - at) ** 2 for along, at in zip(owned, centre, strict=True)))
        shares = np.maximum(0, max(self.radius, domain.tolerance) - distances)
        shares *= domain.nodal_volumes[: domain.owned_nodes]
        shares /= parallel.total(domain.comm, shares.sum())
        case.forces.append(Force(shares, np.array(self.force), self.name))

    def mirror(self, points: Array, axis: int, domain: Domain) -> Array:
        nodes, axes = self._nodes(domain)
        twice_the_middle = domain.lower[axis] + domain.upper[axis]
        along = np.sort(nodes[:, axis])
        if np.abs(along + along[::-1] - twice_the_middle).max() > 10 * domain.tolerance:
            raise InputError(
                f"symmetry: the load's region {self.where} is not symmetric, so some positions "
                "have no mirror image. Widen it, or set distance = false"
            )
        return np.where(axes == axis, twice_the_middle - points, points)

    def own_loads(self) -> list[tuple[str | None, Where]]:
        return [(self.name, self.where)]

    @property
    def spreads_loads(self) -> bool:
        return self.radius > 0

    def _probabilities(self, along: Array, axis: int, domain: Domain) -> Array:
        """Each node takes the probability that is nearest to it, but none from a gap."""
        edges = domain.nodes[domain.entities_in(self.where, 1)[1], axis]
        starts = parallel.concatenate(domain.comm, edges.min(axis=1))
        joined = np.isin(along[:-1], starts) | (len(starts) == 0)
        middles = (along[1:] + along[:-1]) / 2
        lower = np.append(along[0], np.where(joined, middles, along[1:]))
        upper = np.append(np.where(joined, middles, along[:-1]), along[-1])
        if is_discrete(self.distribution):  # a mass may sit right on an end
            lower -= domain.tolerance
            upper += np.where(np.append(joined, False), -1, 1) * domain.tolerance
        shares = chances_between(self.distribution, lower, upper)
        if 0 < shares.sum() < LEAST_KEPT:
            warn(
                f"{1 - shares.sum():.0%} of a load position's distribution lies outside its region "
                f"{self.where}. That part is left out, and the rest is scaled up"
            )
        return shares

    def _nodes(self, domain: Domain) -> tuple[Array, Indices]:
        nodes = domain.points_in(as_region("where", self.where))
        if not len(nodes):
            raise InputError(f"where: the region {self.where} holds no corner of a cell")
        axes = np.flatnonzero(np.ptp(nodes, axis=0) > domain.tolerance)
        return nodes, axes if len(axes) else np.array([0])

    def _nearest(self, observed: Array, points: Array, domain: Domain) -> Indices:
        tree = KDTree(points)
        # The nudge sends a position midway between two nodes up, in any unit of length.
        gaps, nearest = tree.query(observed + domain.tolerance)
        spacing = tree.query(points, k=[min(3, len(points))])[0][:, 0]
        margin = domain.tolerance + spacing[nearest, None] / 4
        low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
        outside = (observed < low) | (observed > high)
        off = outside.any(axis=1) | (gaps > spacing[nearest] + 2 * domain.tolerance)
        if off.any():
            raise InputError(
                f"data: the load position {observed[off][0].tolist()} is off the mesh, or outside "
                f"the region {self.where} ({off.sum()} in all)"
            )
        return np.asarray(nearest)
