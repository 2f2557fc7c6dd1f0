"""Moves the nodes of a mesh that fits a solid. The forms follow, and regions stay as selected."""

import numpy as np

from ..common.arrays import Array
from ..domain.case import Case
from ..domain.domain import Domain


class Morph:
    """x = x₀ + displacement + shift × etching, for a scenario's shift of the threshold.

    Both have a row for each local node.
    """

    def __init__(self, domain: Domain) -> None:
        self._domain, geometry = domain, domain.mesh.geometry
        self.displacement, self.etching = np.zeros((2, *domain.nodes.shape))
        self._nodes = np.empty(len(geometry.x), dtype=np.intp)  # of the mesh's own points
        self._nodes[geometry.dofmaps[0]] = domain.nodal.dofmap.list

    def places(self, case: Case) -> Array:
        domain, shift = self._domain, case.threshold_shift
        if np.ndim(shift):
            shift = (domain.nodal_sum(shift * domain.volumes) / domain.nodal_sum(domain.volumes))[
                :, None
            ]
        return np.asarray(domain.nodes + self.displacement + shift * self.etching)

    def apply(self, case: Case) -> None:
        self._domain.mesh.geometry.x[:, : self._domain.dim] = self.places(case)[self._nodes]
