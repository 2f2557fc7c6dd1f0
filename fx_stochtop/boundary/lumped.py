"""Springs and masses, as the user states them and as matrices."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from mpi4py import MPI
from scipy import sparse
from scipy.linalg import block_diag

from ..common import checks, parallel
from ..common.arrays import Array
from ..common.errors import InputError
from ..domain.region import Where, as_place, point_of
from .constraints import complex_order, twice
from .points import TiedPoint, stacked


@dataclass
class Spring:
    """Ties ``where``, a region or a point, to the ground with the force -k u.

    Attributes:
        stiffness: The total k of each component, which is spread over a region like a load.
        field: Of a physics with several. By default the first.
        rotational: At a point, the moment per radian about each axis. In 2D it is one number.
    """

    where: Where
    stiffness: float | Sequence[float] | None = None
    _: KW_ONLY
    field: str | None = None
    rotational: float | Sequence[float] | None = None

    def __post_init__(self) -> None:
        self.where = as_place("where", self.where)
        if self.stiffness is None and self.rotational is None:
            raise InputError("the key 'stiffness' is missing")
        for key in ("stiffness", "rotational"):
            if getattr(self, key) is not None:
                setattr(self, key, checks.vector(key, getattr(self, key), least=0))
        if not (np.any(self.stiffness) or np.any(self.rotational)):
            raise InputError("stiffness is zero")
        if self.rotational is not None and point_of(self.where) is None:
            raise InputError("rotational needs a point, since a region's nodes have no rotations")


@dataclass
class Mass:
    """A ``mass`` at the point ``where``, or spread over that region like a load.

    Attributes:
        inertia: At a point, the moments of inertia about the axes through it. In 2D it is one
            number. Only a part that is shaken feels them.
    """

    where: Where
    mass: float
    inertia: float | Sequence[float] | None = None

    def __post_init__(self) -> None:
        self.where = as_place("where", self.where)
        self.mass = checks.number("mass", self.mass, above=0)
        if self.inertia is not None:
            self.inertia = checks.vector("inertia", self.inertia, (1, 3), least=0)
            if point_of(self.where) is None:
                raise InputError("inertia needs a point. Over a region, it follows from the mass")


@dataclass
class Lumped:
    """The matrix N + Rᵀ S R, on the owned unknowns.

    Attributes:
        nodal: N, which couples only the unknowns of one node.
        rows: R: motions of points, each times the root of its stiffness or mass.
        signs: S, which is its own inverse. For a real state it is the identity.
    """

    nodal: sparse.csr_array
    rows: sparse.csr_array
    signs: Array

    @classmethod
    def on_nodes(cls, diagonal: Array) -> "Lumped":
        nodal = sparse.diags_array(diagonal, format="csr")
        return cls(nodal, stacked([], len(diagonal)), np.eye(0))

    @classmethod
    def at(cls, point: TiedPoint, **stated: float | Sequence[float] | None) -> "Lumped":
        """With amounts along the axes, and then amounts about them."""
        amounts = point.by_motion(**stated)
        rows = point.rows(np.diag(np.sqrt(amounts))[amounts > 0])
        return cls(sparse.csr_array((rows.shape[1],) * 2), rows, np.eye(rows.shape[0]))

    def __add__(self, other: "Lumped") -> "Lumped":
        rows = stacked([self.rows, other.rows], self.rows.shape[1])
        return Lumped(self.nodal + other.nodal, rows, block_diag(self.signs, other.signs))

    def times(self, comm: MPI.Comm, owned: Array) -> Array:
        forces = self.nodal @ owned
        if len(self.signs):
            forces += self.signs @ parallel.reduce(comm, self.rows @ owned) @ self.rows
        return np.asarray(forces)

    def doubled(self, width: int, factor: complex = 1) -> "Lumped":
        """Times a ``factor``, for a complex state. As in the forms, imaginary rows are negated."""
        order, size = complex_order(self.rows.shape[1], width), abs(factor)
        phase = factor / size if size else 1
        block = np.array([[phase.real, -phase.imag], [-phase.imag, -phase.real]])
        nodal = sparse.kron(size * block, self.nodal, format="csr")[order][:, order]
        return Lumped(nodal, twice(self.rows)[:, order] * size**0.5, np.kron(block, self.signs))
