"""Supports and loads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import ufl

from .. import checks, parallel
from ..arrays import Array, Mask
from ..domain.case import Force
from ..domain.domain import Domain
from ..domain.region import Where, as_region
from ..errors import InputError
from .base import Context


@dataclass
class Support:
    """Holds the state at ``value`` on the region's nodes: all components, or those in ``fix``."""

    where: Where
    fix: Sequence[str] | None = None
    value: float | Sequence[float] = 0.0

    def __post_init__(self) -> None:
        self.where = as_region("where", self.where)
        if self.fix is not None:
            names = checks.items("fix", self.fix, (1, 2, 3))
            self.fix = tuple(checks.choice("fix", name, checks.AXES) for name in names)
        self.value = checks.vector("value", self.value)


@dataclass
class Load:
    """A total ``force``, spread evenly over the region's boundary facets, or on its only node.

    Attributes:
        case: Loads of different cases act one at a time, and their responses add up. A load
            without a case acts in all of them.
        name: Lets a random direction or size pick this load.
    """

    where: Where
    force: float | Sequence[float]
    case: str | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        self.where = as_region("where", self.where)
        self.force = checks.vector("force", self.force)
        if not any(self.force):
            raise InputError("force is zero")
        for key in ("case", "name"):
            if getattr(self, key) is not None:
                checks.instance(key, getattr(self, key), str)


def constraints(supports: Sequence[Support], domain: Domain, components: int) -> tuple[Mask, Array]:
    """Which components of which nodes are fixed, and to what."""
    fixed = np.zeros((len(domain.nodes), components), dtype=bool)
    values = np.zeros(fixed.shape)
    for number, support in enumerate(supports, 1):
        nodes = domain.nodes_in(support.where)
        domain.require(f"support {number}", support.where, nodes, "node")
        known = checks.AXES[:components]
        named = [checks.choice(f"support {number}: fix", n, known) for n in support.fix or ()]
        columns = [known.index(name) for name in named] or list(range(components))
        value = checks.vector(f"support {number}: value", support.value, {1, len(columns)})
        held = np.ix_(np.flatnonzero(nodes), columns)
        fixed[held], values[held] = True, value
    return fixed, values


def nodal_forces(loads: Sequence[Load], domain: Domain, fixed: Mask) -> list[Force]:
    forces = []
    for number, load in enumerate(loads, 1):
        what = f"load {number}"
        vector = np.array(checks.vector(f"{what}: force", load.force, [fixed.shape[1]]))
        shares = _shares(what, load.where, domain)
        if not domain.count((np.outer(shares, vector) != 0) & ~fixed[: len(shares)]):
            raise InputError(f"{what} acts only on fixed degrees of freedom, so it does no work")
        forces.append(Force(shares, vector, load.name, load.case))
    return forces


def _shares(what: str, where: Where, domain: Domain) -> Array:
    nodes = domain.nodes_in(where)[: domain.owned_nodes]
    domain.require(what, where, nodes, "node")
    if domain.count(nodes) == 1:
        return nodes.astype(float)
    if not domain.count(domain.facets_in(where) >= 0):
        raise InputError(
            f"{what}: the region {where} holds {domain.count(nodes)} nodes but no boundary facet. "
            "A load needs boundary facets, or exactly one node"
        )
    form = ufl.TestFunction(domain.nodal) * Context(domain, 0, {}).ds(where)
    areas = domain.nodal_integrals(domain.groups.compile(form))
    # Rounding leaves traces on the other nodes of the facets' cells.
    areas *= nodes
    return areas / parallel.total(domain.comm, areas.sum())
