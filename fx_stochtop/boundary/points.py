"""Reference points, as the user states them and on a mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..common import checks, parallel
from ..common.arrays import Array, Indices, in_space
from ..common.errors import InputError
from ..domain.forces import Patch
from ..domain.region import Where, as_region
from ..domain.selection import select_averaged, select_loaded, true_centre
from ..physics.fields import FieldSpace

MOTIONS = ("x", "y", "z", "rx", "ry", "rz")


@dataclass
class Point:
    """A reference point with its rotations, tied to the region ``where``.

    Supports, springs, loads, masses and displacements act on it by ``where={"point": name}``.

    >>> pin = fx.Point("pin", {"x": 0}, rigid=True)
    >>> hinge = fx.Support({"point": "pin"}, fix=["x", "y"])

    Attributes:
        where: Without it, the point of this name in the mesh's deck.
        at: By default the region's centre.
        rigid: The region moves with it as a rigid body, like RBE2. By default the region stays
            flexible, and the point follows its mean motion, like RBE3.
    """

    name: str
    where: Where | None = None
    at: Sequence[float] | None = None
    rigid: bool | None = None

    def __post_init__(self) -> None:
        if not checks.instance("name", self.name, str):
            raise InputError("name is empty")
        if self.where is not None:
            self.where = as_region("where", self.where)
        if self.at is not None:
            self.at = checks.vector("at", self.at, (2, 3))
        if self.rigid is not None:
            checks.instance("rigid", self.rigid, bool)


class TiedPoint:
    """A `Point` on a mesh. Its six `MOTIONS` are q = R u.

    They are those of the rigid motion that fits u best over the region, by least squares. So Rᵀ
    spreads a force and a moment over the region as a load's are spread.

    Attributes:
        at: With three coordinates, like its region's ``centre``.
        nodes: The owned ones that it is tied to.
        shares: The weight of each owned node in the fit.
        motions: The names of those that exist in the mesh's dimension.
    """

    def __init__(self, point: Point, fields: FieldSpace) -> None:
        self._fields, domain = fields, fields.domain
        self.name, self.rigid = point.name, bool(point.rigid)
        self.where = where = as_region("where", point.where or {})
        self.field = fields.require_displacement()
        self._unknowns = fields.unknowns_at_nodes(self.field)
        self.motions = MOTIONS if domain.dim == 3 else ("x", "y", "rz")
        self.selection, shares = select_loaded(where, domain)
        self.nodes, centre = np.flatnonzero(shares), true_centre(where, domain)
        if self.rigid:
            self.nodes = np.flatnonzero(domain.nodes_in(where)[: domain.owned_nodes])
            by_volume = select_averaged(where, domain)
            if not domain.count(by_volume[self.nodes] == 0):  # the region is a whole block
                shares = by_volume
        self.shares, self._patch = shares, Patch(shares, domain)
        self.at = self.centre = self._patch.centre if centre is None else centre
        if point.at is not None:
            self.at = in_space(np.array(checks.vector("at", point.at, [domain.dim])))

    @property
    def unknowns(self) -> Indices:
        """Those of its ``nodes``, a row each."""
        return self._unknowns[self.nodes]

    def by_motion(self, **stated: float | Sequence[float] | None) -> Array:
        """An amount for each of the six, from a key for along the axes and one for about them."""
        amounts, dim = np.zeros(6), self._fields.domain.dim
        places = amounts[:dim], amounts[3 if dim == 3 else 5 :]
        for own, (key, value) in zip(places, stated.items(), strict=True):
            own[:] = 0 if value is None else checks.vector(key, value, [len(own)])
        return amounts

    def rows(self, weights: Array) -> sparse.csr_array:
        """W R, on the owned unknowns: the combinations of its motions with these rows of six."""
        patch, arm = self._patch, self.at - self._patch.centre
        try:
            spread = [patch.spread(w[:3], w[3:] + np.cross(arm, w[:3])) for w in weights]
        except InputError:
            raise InputError(
                f"the point {self.name!r} lacks a rotation that this needs, since its nodes are a "
                "point or a line. Widen its region"
            ) from None
        forces = [patch.own(each)[1] for each in spread]
        return as_rows(forces, self._unknowns[patch.nodes], self._fields.size)

    def rigid_modes(self) -> sparse.csr_array:
        """Orthonormal rows that span the rigid motions of its nodes."""
        domain = self._fields.domain
        offsets = in_space(domain.nodes[self.nodes]) - self._patch.centre
        reach = parallel.largest(domain.comm, np.abs(offsets)) or 1
        modes = rigid_motions(offsets / reach)[..., : domain.dim]
        squares = parallel.reduce(domain.comm, np.einsum("anx,bnx->ab", modes, modes))
        values, vectors = np.linalg.eigh(squares)
        moving = values > 1e-10 * values[-1]  # a line does not turn about itself
        mixes = vectors[:, moving] / np.sqrt(values[moving])
        return as_rows([*np.tensordot(mixes.T, modes, 1)], self.unknowns, self._fields.size)


Points = Mapping[str, TiedPoint]


def rigid_motions(offsets: Array) -> Array:
    """How places at these offsets from a point move with each of its six motions."""
    shifts = np.broadcast_to(np.eye(3)[:, None], (3, *offsets.shape))
    return np.concatenate([shifts, np.cross(shifts, offsets)])


def as_rows(vectors: Sequence[Array], unknowns: Indices, size: int) -> sparse.csr_array:
    """A sparse matrix, each of whose rows has one of the ``vectors`` at these unknowns."""
    starts = unknowns.size * np.arange(len(vectors) + 1)
    entries = np.ravel(vectors), np.tile(unknowns.ravel(), len(vectors)), starts
    return sparse.csr_array(entries, shape=(len(vectors), size))


def stacked(rows: Sequence[sparse.csr_array], size: int) -> sparse.csr_array:
    """There may be none."""
    return sparse.vstack([sparse.csr_array((0, size)), *rows], format="csr")
