"""A load as the user states it, and on a mesh."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..common import checks, parallel
from ..common.arrays import Array, Indices, in_space
from ..common.errors import InputError
from ..domain.domain import Domain
from ..domain.forces import Bearing, Force, Moment, Patch, Pressure, RemoteForce
from ..domain.region import Where, as_place, point_of
from ..domain.selection import loaded_entities, normal_integrals, true_centre

OUT_OF_ROUND = 0.2  # the deviation of a hole's radii, over their mean; voxels have some
AMOUNTS = ("force", "pressure", "moment", "acceleration", "heating")


@dataclass
class Load:
    """A total ``force`` at a point, or spread evenly over a region's facets, else edges or nodes.

    Attributes:
        where: That point or region.
        case: Loads of different cases act one at a time, and their responses add up. A load
            without a case acts in all of them.
        name: Lets a random direction or size, or a table, pick this load.
        pressure: In place of a force. Above 0 it pushes.
        moment: In place of a force. In 2D it is one number, anticlockwise.
        at: A point where the force acts. The region gets its moment too.
        bearing: The region is a hole, and the force is that of a pin in it.
        field: Of a physics with several. By default the first.
        acceleration: In place of a force and a region: a vector like gravity, which pulls the
            material and the masses.
        heating: Likewise, a rise in the temperature of the whole part.
    """

    where: Where | None = None
    force: float | Sequence[float] | None = None
    case: str | None = None
    name: str | None = None
    _: KW_ONLY
    pressure: float | None = None
    moment: float | Sequence[float] | None = None
    at: Sequence[float] | None = None
    bearing: bool = False
    field: str | None = None
    acceleration: Sequence[float] | None = None
    heating: float | None = None

    def __post_init__(self) -> None:
        if sum(getattr(self, key) is not None for key in AMOUNTS) != 1:
            raise InputError(
                "give exactly one of force, pressure, moment, acceleration and heating"
            )
        check = checks.number if (kind := self.kind) in ("pressure", "heating") else checks.vector
        setattr(self, kind, check(kind, getattr(self, kind)))
        if not any(self.amount):
            raise InputError(f"{kind} is zero")
        for key in ("case", "name", "field"):
            if getattr(self, key) is not None:
                checks.instance(key, getattr(self, key), str)
        if self.at is not None:
            self.at = checks.vector("at", self.at, (2, 3))
        if (checks.instance("bearing", self.bearing, bool) or self.at) and self.force is None:
            raise InputError(f"at and bearing are for a force, and not for a {kind}")
        if kind in ("acceleration", "heating"):
            if self.where is not None or self.field is not None:
                raise InputError(f"{kind} acts on the whole part, and takes no where and no field")
        elif self.where is None:
            raise InputError("the key 'where' is missing")
        else:
            self.where = as_place("where", self.where)
            if point_of(self.where) is not None and (self.bearing or self.pressure):
                raise InputError("a pressure or a bearing needs a face, and not a point")

    @property
    def kind(self) -> str:
        """The key that states its `amount`."""
        return next(key for key in AMOUNTS if getattr(self, key) is not None)

    @property
    def amount(self) -> tuple[float, ...]:
        """Its force, or what it has in place of that."""
        return checks.vector(self.kind, getattr(self, self.kind))

    def on(self, shares: Array, domain: Domain, components: int, thickness: float) -> Force:
        """``shares`` are those of the region's owned nodes."""
        assert self.where is not None
        common: dict[str, Any] = {"shares": shares, "name": self.name, "load_case": self.case}
        centre = true_centre(self.where, domain) if components == domain.dim else None
        if self.force is not None:
            common["vector"] = np.array(checks.vector("force", self.force, [components]))
            if self.at is None and centre is None and not self.bearing:
                return Force(**common)
        if components != domain.dim:
            raise InputError("pressure, moment, at and bearing need a state that is a displacement")
        common["patch"] = patch = Patch(shares, domain)
        if self.moment is not None:
            moment = checks.vector("moment", self.moment, [1 if domain.dim == 2 else 3])
            return Moment(vector=np.array(moment), **common)
        if self.pressure is not None:
            pushes = -thickness * _true_normals(self.where, patch, domain)
            total = self.pressure * pushes.sum(axis=0)[: domain.dim]
            total *= np.abs(total).max() > 1e-9 * np.abs(self.pressure * pushes).sum()
            vector = self.pressure * np.eye(domain.dim).ravel()
            return Pressure(vector=vector, pushes=pushes, direction=total, **common)
        common["arm"] = middle = np.zeros(3) if centre is None else centre - patch.centre
        if self.at is not None:
            at = np.array(checks.vector("at", self.at, [domain.dim]))
            common["arm"] = in_space(at) - patch.centre
        if not self.bearing:
            return RemoteForce(**common)
        normals = _at_nodes(*_facet_normals(self.where, domain), patch, domain)
        return Bearing(axis=_axis_of_hole(normals, patch), middle=middle, normals=normals, **common)


def _facet_normals(where: Where, domain: Domain) -> tuple[Indices, Array]:
    """The nodes of the loaded facets, and ∫φᵢ n over each."""
    dim, facets, nodes = loaded_entities(where, domain)
    if dim != domain.dim - 1 or domain.count(~domain.on_boundary(facets)):
        raise InputError("a pressure or a bearing needs a region of facets on the boundary")
    return nodes, in_space(normal_integrals(facets, nodes, domain))


def _at_nodes(nodes: Indices, normals: Array, patch: Patch, domain: Domain) -> Array:
    return patch.gather(np.column_stack([domain.sum_at(nodes, normals[..., x]) for x in range(3)]))


def _true_normals(where: Where, patch: Patch, domain: Domain) -> Array:
    """∫φᵢ n for each node. Voxels are made to give the resultant of each face that they cover."""
    nodes, normals = _facet_normals(where, domain)
    covering, true = domain.finder.true_faces(nodes)
    own = np.dstack([normals, np.cross(in_space(domain.nodes[nodes]), normals)])[covering]
    force, moment = np.split(true[:6] - parallel.reduce(domain.comm, own.sum(axis=(0, 1))), 2)
    lacking = patch.spread(force, moment - np.cross(patch.centre, force))
    return _at_nodes(nodes, normals, patch, domain) + lacking


def _axis_of_hole(normals: Array, patch: Patch) -> Array:
    """Around a hole of volume V, -∫ r ⊗ n is V across the axis and 0 along it, on voxels too."""
    tensor = -patch.offsets.T @ normals
    (along, *across), axes = np.linalg.eigh(tensor + tensor.T)
    radii = np.linalg.norm(np.cross(patch.offsets, axes[:, 0]), axis=1)
    radius = patch.shares @ radii
    area = np.linalg.norm(normals, axis=1).sum()
    closed = np.linalg.norm(normals.sum(axis=0)) < 0.2 * area
    is_round = patch.shares @ (radii - radius) ** 2 < (OUT_OF_ROUND * radius) ** 2
    # One wall encloses its area times half its radius. A ring of small holes encloses far less.
    is_one = min(across) > max(max(across) / 2, 2 * along, 0.6 * area * radius)
    if not (closed and is_round and is_one):
        raise InputError(
            "a bearing needs the whole wall of one round hole, or of several in line. State a load "
            "for each other hole"
        )
    return np.asarray(axes[:, 0])
