"""Supports and springs, and with the loads all that acts on one mesh."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..common import checks, parallel
from ..common.errors import InputError, naming, warn
from ..domain.domain import Domain
from ..domain.forces import Force
from ..domain.region import Where, as_region
from ..domain.selection import Selection, select_held, select_loaded
from .loads import Load


@dataclass
class Support:
    """u = ``value`` on the nodes in the region ``where``: all components, or those in ``fix``."""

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
class Spring:
    """Ties the region ``where`` to the ground, with the force -k u.

    ``stiffness`` has the total k of each component, which is spread like a load.
    """

    where: Where
    stiffness: float | Sequence[float]

    def __post_init__(self) -> None:
        self.where = as_region("where", self.where)
        self.stiffness = checks.vector("stiffness", self.stiffness, least=0)
        if not any(self.stiffness):
            raise InputError("stiffness is zero")


class Boundary:
    """The supports, springs and loads on one mesh.

    Attributes:
        fixed: Which components of which nodes are held, and ``values`` at what.
        springs: The stiffness at each component of each owned node.
        selections: What each of them acts on.
    """

    def __init__(
        self,
        supports: Sequence[Support],
        springs: Sequence[Spring],
        loads: Sequence[Load],
        domain: Domain,
        components: int,
        thickness: float,
    ) -> None:
        self._domain, self._components, self._thickness = domain, components, thickness
        self.fixed = np.zeros((len(domain.nodes), components), dtype=bool)
        self.values = np.zeros(self.fixed.shape)
        self.selections: dict[str, Selection] = {}
        for number, support in enumerate(supports, 1):
            self._hold(f"support {number}", support)
        self.springs = np.zeros((domain.owned_nodes, components))
        for number, spring in enumerate(springs, 1):
            self._tie(f"spring {number}", spring)
        self.forces = [self._spread(f"load {n}", load) for n, load in enumerate(loads, 1)]
        named = dict.fromkeys(load.case for load in loads if load.case is not None)
        self.load_cases: list[str | None] = [*named] or [None]

    def _hold(self, what: str, support: Support) -> None:
        with naming(what):
            self.selections[what] = select_held(support.where, self._domain)
            known = checks.AXES[: self._components]
            named = [known.index(checks.choice("fix", axis, known)) for axis in support.fix or ()]
            columns = named or list(range(self._components))
            value = checks.vector("value", support.value, {1, len(columns)})
        held = np.ix_(np.flatnonzero(self._domain.nodes_in(support.where)), columns)
        if self._domain.count(self.fixed[held] & (self.values[held] != value)):
            warn(f"{what} shares nodes with an earlier support, and replaces its other value there")
        self.fixed[held], self.values[held] = True, value

    def _tie(self, what: str, spring: Spring) -> None:
        with naming(what):
            stiffness = checks.vector("stiffness", spring.stiffness, [self._components])
            self.selections[what], shares = select_loaded(spring.where, self._domain)
        shares = shares.clip(0)  # the corners of a quadratic element can have negative ones
        shares /= parallel.total(self._domain.comm, shares.sum())
        added = np.outer(shares, stiffness) * ~self.fixed[: len(shares)]
        if not self._domain.count(added > 0):
            raise InputError(f"{what} acts only on fixed degrees of freedom, so it does nothing")
        self.springs += added

    def _spread(self, what: str, load: Load) -> Force:
        with naming(what):
            self.selections[what], shares = select_loaded(load.where, self._domain)
            force = load.on(shares, self._domain, self._components, self._thickness)
            nodes, forces = force.nodal()
        if not self._domain.count((forces != 0) & ~self.fixed[nodes]):
            raise InputError(f"{what} acts only on fixed degrees of freedom, so it does no work")
        return force
