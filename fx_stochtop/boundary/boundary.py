"""All that acts on one mesh: points, supports, springs, masses and loads."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..common import checks, parallel
from ..common.arrays import Array
from ..common.errors import InputError, naming
from ..domain.forces import Acceleration, Force, Heating
from ..domain.region import Where, point_of
from ..domain.selection import select_loaded
from ..physics.fields import Field, FieldSpace
from .loads import Load
from .lumped import Lumped, Mass, Spring
from .points import Point, TiedPoint
from .support import Support
from .supports import Supports


class Mounting(NamedTuple):
    """A problem's lists of these."""

    points: Sequence[Point]
    supports: Sequence[Support]
    springs: Sequence[Spring]
    masses: Sequence[Mass]
    loads: Sequence[Load]


class Boundary:
    """A `Mounting` on one mesh.

    Attributes:
        springs, masses: The matrix of each, by what messages call it.
        selections: What each thing acts on, unless that is a point or the whole part.
    """

    def __init__(self, stated: Mounting, fields: FieldSpace, thickness: float) -> None:
        self.stated, self.fields, self._domain = stated, fields, fields.domain
        self._thickness = thickness
        self.points: dict[str, TiedPoint] = {}
        for point in stated.points:
            with naming(f"point {point.name!r}"):
                self.points[point.name] = TiedPoint(point, fields)
        self.selections = {f"point {name!r}": p.selection for name, p in self.points.items()}
        self.supports = Supports(stated.supports, fields, self.points)
        self.constraints = self.supports.equations.constraints
        self.selections |= self.supports.selections
        self.springs = {w: self._tie(w, s) for w, s in numbered("spring", stated.springs).items()}
        self.masses = {w: self._attach(w, m) for w, m in numbered("mass", stated.masses).items()}
        self.forces = [self._apply(w, load) for w, load in numbered("load", stated.loads).items()]
        named = dict.fromkeys(load.case for load in stated.loads if load.case is not None)
        self.load_cases: list[str | None] = [*named] or [None]

    def loaded_field(self, name: str | None) -> Field:
        if not self.fields.takes_forces(field := self.fields.named(name)):
            raise InputError(
                f"the field {field.name!r} is discontinuous, or of a degree above "
                f"{self._domain.degree}. State what acts on it in the forms"
            )
        return field

    def _tie(self, what: str, spring: Spring) -> Lumped:
        with naming(what):
            if (name := point_of(spring.where)) is not None:
                stated = {"stiffness": spring.stiffness, "rotational": spring.rotational}
                return Lumped.at(self.points[name], **stated)
            field = self.loaded_field(spring.field)
            stiffness = checks.vector("stiffness", spring.stiffness, [field.width])
            diagonal = self._lump(what, spring.where, field, np.array(stiffness))
        if not self._domain.count(diagonal > 0):
            raise InputError(f"{what} acts only on fixed degrees of freedom, so it does nothing")
        return Lumped.on_nodes(diagonal)

    def _attach(self, what: str, mass: Mass) -> Lumped:
        with naming(what):
            field, amounts = self.fields.require_displacement(), [mass.mass] * self._domain.dim
            if (name := point_of(mass.where)) is not None:
                return Lumped.at(self.points[name], mass=amounts, inertia=mass.inertia)
            return Lumped.on_nodes(self._lump(what, mass.where, field, np.array(amounts)))

    def _lump(self, what: str, where: Where, field: Field, totals: Array) -> Array:
        """A total for each component, spread over the free unknowns of a region."""
        self.selections[what], shares = select_loaded(where, self._domain)
        shares = shares.clip(0)  # the corners of a quadratic element can have negative ones
        shares /= parallel.total(self._domain.comm, shares.sum())
        spread = self.fields.right_hand_side([Force(shares, totals, column=field.columns.start)])
        return np.asarray(spread * self.constraints.free)

    def _apply(self, what: str, load: Load) -> Force:
        with naming(what):
            if load.where is None:
                return self._everywhere(load)
            forces = self.fields.right_hand_side([force := self._spread(what, load)])
        if not self.constraints.leave(forces):
            raise InputError(f"{what} acts only on fixed degrees of freedom, so it does no work")
        return force

    def _spread(self, what: str, load: Load) -> Force:
        assert load.where is not None
        if (name := point_of(load.where)) is None:
            field = self.loaded_field(load.field)
            self.selections[what], shares = select_loaded(load.where, self._domain)
        else:
            point = self.points[name]
            at = None if load.force is None else load.at or point.at[: self._domain.dim].tolist()
            field, load = point.field, replace(load, where=point.where, at=at)
            shares = point.shares
        force = load.on(shares, self._domain, field.width, self._thickness)
        return replace(force, column=field.columns.start, point=name)

    def _everywhere(self, load: Load) -> Force:
        """An acceleration or a heating. Its nodal forces are those of the masses."""
        domain, field = self._domain, self.fields.require_displacement()
        named = np.zeros(domain.owned_nodes), np.array(load.amount), load.name, load.case
        if load.heating is not None:
            return Heating(*named)
        checks.items("acceleration", load.amount, [domain.dim])
        tables = np.zeros((domain.dim, domain.owned_nodes, domain.dim))
        for what, mass in numbered("mass", self.stated.masses).items():
            for table, weight in zip(tables, mass.mass * np.eye(domain.dim), strict=True):
                with naming(what):
                    force = self._spread(what, Load(mass.where, weight.tolist(), field=field.name))
                    np.add.at(table, *force.nodal())
        nodes = np.flatnonzero(tables.any(axis=(0, 2)))
        start = field.columns.start
        return Acceleration(*named, column=start, nodes=nodes, patterns=tables[:, nodes])


def numbered[T](word: str, things: Sequence[T]) -> dict[str, T]:
    """By what messages call each, such as "load 2"."""
    return {f"{word} {number}": thing for number, thing in enumerate(things, 1)}
