"""Springs, and with the supports and the loads all that acts on one mesh."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from ..common import checks, parallel
from ..common.arrays import Array
from ..common.errors import InputError, naming
from ..domain.forces import Force
from ..domain.region import Where, as_region
from ..domain.selection import select_loaded
from .fields import Field, FieldSpace
from .loads import Load
from .supports import Support, Supports


@dataclass
class Spring:
    """Ties the region ``where`` to the ground, with the force -k u.

    Attributes:
        stiffness: The total k of each component, which is spread like a load.
        field: Of a physics with several. By default the first.
    """

    where: Where
    stiffness: float | Sequence[float]
    _: KW_ONLY
    field: str | None = None

    def __post_init__(self) -> None:
        self.where = as_region("where", self.where)
        self.stiffness = checks.vector("stiffness", self.stiffness, least=0)
        if not any(self.stiffness):
            raise InputError("stiffness is zero")


class Boundary:
    """The supports, springs and loads on one mesh.

    Attributes:
        springs: The stiffness at each owned unknown.
        selections: What each of them acts on.
    """

    def __init__(
        self,
        supports: Sequence[Support],
        springs: Sequence[Spring],
        loads: Sequence[Load],
        fields: FieldSpace,
        thickness: float,
    ) -> None:
        self._fields, self._domain, self._thickness = fields, fields.domain, thickness
        self.supports = Supports(supports, fields)
        self._free = ~self.supports.fixed[: fields.size]
        self.selections = dict(self.supports.selections)
        self.springs = np.zeros(fields.size)
        for number, spring in enumerate(springs, 1):
            self._tie(f"spring {number}", spring)
        self.forces = [self._spread(f"load {n}", load) for n, load in enumerate(loads, 1)]
        named = dict.fromkeys(load.case for load in loads if load.case is not None)
        self.load_cases: list[str | None] = [*named] or [None]

    def loaded_field(self, name: str | None) -> Field:
        if not self._fields.takes_forces(field := self._fields.named(name)):
            raise InputError(
                f"the field {field.name!r} is discontinuous, or of a degree above "
                f"{self._domain.degree}. State what acts on it in the forms"
            )
        return field

    def _tie(self, what: str, spring: Spring) -> None:
        with naming(what):
            field = self.loaded_field(spring.field)
            stiffness = checks.vector("stiffness", spring.stiffness, [field.width])
            self.selections[what], shares = select_loaded(spring.where, self._domain)
        shares = shares.clip(0)  # the corners of a quadratic element can have negative ones
        shares /= parallel.total(self._domain.comm, shares.sum())
        added = self._on_free(Force(shares, np.array(stiffness), column=field.columns.start))
        if not self._domain.count(added > 0):
            raise InputError(f"{what} acts only on fixed degrees of freedom, so it does nothing")
        self.springs += added

    def _spread(self, what: str, load: Load) -> Force:
        with naming(what):
            field = self.loaded_field(load.field)
            self.selections[what], shares = select_loaded(load.where, self._domain)
            force = load.on(shares, self._domain, field.width, self._thickness)
            working = self._on_free(force := replace(force, column=field.columns.start))
        if not self._domain.count(working != 0):
            raise InputError(f"{what} acts only on fixed degrees of freedom, so it does no work")
        return force

    def _on_free(self, force: Force) -> Array:
        return self._fields.right_hand_side([force]) * self._free
