"""One scenario, as the physics sees it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from ..common import checks
from ..common.arrays import Array
from ..common.errors import InputError
from .domain import Domain
from .forces import Force
from .region import Where
from .selection import select_loaded

Turn = Callable[[Array], Array]
STIFFNESS = "factor on c.simp"  # the name of that parameter


class CellValues(np.ndarray):
    """A parameter that is a field, as opposed to a vector."""


@dataclass
class Case:
    """What an uncertainty may change. It starts as the undisturbed problem.

    Attributes:
        domain: The mesh on this rank.
        forces: The loads; ``transforms`` has what `transform_loads` is to do to them.
        loss: What `weaken` has taken from the density.
        parameters: Values for the forms, by name.
        components: Those that `set_load` has replaced, by the force's place and the axis.
        threshold_shift: Added to the projection's threshold: a number, or one per cell.
    """

    domain: Domain
    forces: list[Force]
    parameters: dict[str, ArrayLike] = field(default_factory=dict)
    threshold_shift: Array | float = 0.0
    loss: Array | float = 0.0
    transforms: list[tuple[Array | Turn, str | None]] = field(default_factory=list)
    components: set[tuple[int, str | None]] = field(default_factory=set)

    def weaken(self, loss: ArrayLike) -> None:
        """Take this much density from each cell of ``domain.centres``."""
        self.loss = self.loss + self._per_cell("weaken", loss)

    def set_field(self, name: str, values: ArrayLike) -> None:
        """Give the parameter of this name a value in each cell of ``domain.centres``."""
        spread = np.broadcast_to(self._per_cell("set_field", values), self.domain.volumes.shape)
        self.parameters[name] = spread.view(CellValues)

    def set_load(self, name: str, axis: str | None, value: float) -> None:
        """Replace one component of a load. For a load that is one number, ``axis`` is None."""
        place = self._place_of(name)
        force = self.forces[place]
        if axis not in force.axes:
            known = ", ".join(name + f".{each}" * bool(each) for each in force.axes)
            raise InputError(f"the load has only {known}")
        if (place, axis) in self.components:
            raise InputError("this component is set twice")
        self.components.add((place, axis))
        self.forces[place] = force.with_component(axis, value)

    def add_load(self, where: Where, force: ArrayLike, name: str | None = None) -> None:
        """A total force, spread over the region as a `Load`'s is."""
        shares = select_loaded(where, self.domain)[1]
        self.forces.append(Force(shares, np.array(force, dtype=float, ndmin=1), name))

    def transform_loads(self, matrix: ArrayLike | Turn, name: str | None = None) -> None:
        """Multiply every load, or those of one name, by a matrix or a number.

        A function gives the matrix for a load's stated direction, and acts before the others.
        """
        if callable(matrix):
            return self.transforms.insert(0, (matrix, name))
        if np.ndim(matrix) and np.shape(matrix) != (len(np.asarray(matrix)),) * 2:
            raise InputError(f"transform_loads takes a square matrix, not shape {np.shape(matrix)}")
        self.transforms.append((np.asarray(matrix, dtype=float), name))

    def acting_forces(self) -> list[Force]:
        """The forces after all transforms, whichever uncertainty came first."""
        if not self.transforms:
            return self.forces
        return [replace(f, vector=self.transform_of(f) @ f.vector) for f in self.forces]

    def forces_in(self, load_cases: Sequence[str | None]) -> list[list[Force]]:
        """The `acting_forces` of each."""
        forces = self.acting_forces()
        return [[f for f in forces if f.load_case in (None, name)] for name in load_cases]

    def transform_of(self, force: Force) -> Array:
        """The matrix that all transforms together apply to its vector."""
        product = np.eye(len(force.vector))
        for matrix, name in self.transforms:
            turning = callable(matrix) or np.ndim(matrix)
            if name in (None, force.name) and (force.turns or not turning):
                matrix = matrix(force.direction) if callable(matrix) else matrix
                product = np.dot(force.under(matrix) if matrix.ndim else matrix, product)
        return product

    @property
    def stiffness(self) -> Array | float:
        """The factor on ``c.simp`` in each cell."""
        return np.asarray(self.parameters[STIFFNESS]) if STIFFNESS in self.parameters else 1.0

    def has_loads(self, stated: Sequence[Force]) -> bool:
        """Whether nothing has touched these."""
        return [*map(id, self.forces)] == [*map(id, stated)] and not self.transforms

    def has_material_of(self, other: "Case") -> bool:
        """Whether both have the same density and stiffness on this rank."""
        parts = ("loss", "threshold_shift", "stiffness")
        return all(np.all(getattr(self, part) == getattr(other, part)) for part in parts)

    def _per_cell(self, method: str, values: ArrayLike) -> Array:
        if (shape := np.shape(values)) not in ((), (1,), self.domain.volumes.shape):
            raise InputError(f"{method} takes a number, or one per cell, not shape {shape}")
        return np.asarray(values, dtype=float)

    def _place_of(self, name: str) -> int:
        """Of the one load with this name, in any letter case."""
        names = [force.name or "" for force in self.forces]
        places = [place for place, own in enumerate(names) if own.casefold() == name.casefold()]
        if len(places) > 1:
            raise InputError(f"{len(places)} loads are named {name!r}. Give each a name of its own")
        if not places:
            return names.index(checks.key("the load", name, [*filter(None, names)]))
        return places[0]
