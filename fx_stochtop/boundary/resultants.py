"""The force and the moment that each support, spring and point exerts on the part."""

from collections.abc import Sequence

import numpy as np

from ..common import parallel
from ..common.arrays import Array, in_space
from ..domain.forces import Force
from ..domain.region import point_of
from .boundary import Boundary, numbered


class Resultants:
    """For a static displacement. A point passes on all that acts on it.

    Attributes:
        centres: What each one's moment is about, by what messages call it.
    """

    def __init__(self, boundary: Boundary) -> None:
        self._boundary, stated, fields = boundary, boundary.stated, boundary.fields
        self._domain, field = fields.domain, fields.require_displacement()
        self._unknowns = fields.unknowns_at_nodes(field)
        self._acting = numbered("support", stated.supports) | numbered("spring", stated.springs)
        self.centres = {f"support {n}": centre for n, centre in boundary.supports.centres.items()}
        for what, spring in numbered("spring", stated.springs).items():
            if (name := point_of(spring.where)) is not None:
                self.centres[what] = boundary.points[name].at
            elif fields.named(spring.field) is field:
                self.centres[what] = in_space(np.array(boundary.selections[what].centre))
        self.centres |= {f"point {name!r}": point.at for name, point in boundary.points.items()}

    def __call__(
        self, places: Array, state: Array, imbalance: Array, applied: Sequence[Force]
    ) -> Array:
        """A row of six for each.

        Args:
            places: Those of the nodes, which etching may have moved.
            imbalance: A u - F, where F has the ``applied`` forces.
        """
        boundary, comm, numbers = self._boundary, self._domain.comm, self._boundary.supports.centres
        shares = boundary.supports.equations.shares_in(imbalance, [*numbers])
        forces = {f"support {number}": share for number, share in zip(numbers, shares, strict=True)}
        forces |= {what: -spring.times(comm, state) for what, spring in boundary.springs.items()}
        for name in boundary.points:
            loads = boundary.fields.right_hand_side([f for f in applied if f.point == name])
            held = (forces[w] for w, each in self._acting.items() if point_of(each.where) == name)
            forces[f"point {name!r}"] = sum(held, loads)
        dim = self._domain.dim
        rows = {
            what: self._sum(places - at[:dim], forces[what]) for what, at in self.centres.items()
        }
        acceleration = sum((force.on_material for force in applied), np.zeros(4))[:3]
        for mass in boundary.stated.masses:
            if (carrier := point_of(mass.where)) is not None:
                rows[f"point {carrier!r}"][:3] += mass.mass * acceleration
        return np.array([*rows.values()])

    def _sum(self, arms: Array, owned: Array) -> Array:
        nodes = np.flatnonzero(owned[self._unknowns].any(axis=1))
        forces = in_space(owned[self._unknowns[nodes]])
        terms = np.hstack([forces, np.cross(in_space(arms[nodes]), forces)])
        return parallel.reduce(self._domain.comm, terms.sum(axis=0))
