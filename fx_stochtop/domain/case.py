"""One scenario, as the physics sees it."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import Array
from ..common.errors import InputError
from .domain import Domain
from .region import Where
from .selection import select_loaded


@dataclass(frozen=True)
class Force:
    """A total ``vector``, of which each owned node takes its share."""

    shares: Array
    vector: Array
    name: str | None = None
    load_case: str | None = None  # None acts in every load case


@dataclass
class Case:
    """What an uncertainty may change. It starts as the undisturbed problem.

    Attributes:
        domain: The mesh on this rank.
        parameters: Values for the forms, by name.
        threshold_shift: Added to the projection's threshold.
    """

    domain: Domain
    forces: list[Force]
    parameters: dict[str, ArrayLike] = field(default_factory=dict)
    threshold_shift: float = 0.0
    loss: Array | float = 0.0
    transforms: list[tuple[Array, str | None]] = field(default_factory=list)

    def weaken(self, loss: ArrayLike) -> None:
        """Take this much density from each cell of ``domain.centres``."""
        if np.shape(loss) not in ((), (1,), self.domain.volumes.shape):
            raise InputError(f"weaken takes a number, or one per cell, not shape {np.shape(loss)}")
        self.loss = self.loss + np.asarray(loss, dtype=float)

    def add_load(self, where: Where, force: ArrayLike, name: str | None = None) -> None:
        """A total force, spread over the region as a `Load`'s is."""
        shares = select_loaded(where, self.domain)[1]
        self.forces.append(Force(shares, np.array(force, dtype=float, ndmin=1), name))

    def transform_loads(self, matrix: ArrayLike, name: str | None = None) -> None:
        """Multiply every load, or those of one name, by a matrix or a number."""
        if np.ndim(matrix) and np.shape(matrix) != (len(np.asarray(matrix)),) * 2:
            raise InputError(f"transform_loads takes a square matrix, not shape {np.shape(matrix)}")
        self.transforms.append((np.asarray(matrix, dtype=float), name))

    def acting_forces(self) -> list[Force]:
        """The forces after all transforms, whichever uncertainty came first."""
        forces = self.forces
        for matrix, name in self.transforms:
            if matrix.ndim and any(len(f.vector) != matrix.shape[-1] for f in forces):
                raise InputError("uncertainty: the loads of this physics have no direction to turn")
            forces = [
                replace(f, vector=np.dot(matrix, f.vector)) if name in (None, f.name) else f
                for f in forces
            ]
        return forces

    def has_material_of(self, other: "Case") -> bool:
        """Whether both have the same density on this rank."""
        same_loss = np.all(np.equal(self.loss, other.loss))
        return bool(same_loss) and self.threshold_shift == other.threshold_shift
