"""The slanted supports and the points of a whole mesh, for work that one rank does alone."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..common import parallel
from ..common.arrays import Indices
from .boundary import Boundary
from .points import stacked


@dataclass
class Ties:
    """Its matrices have a column for each component of each node, in stored order.

    Attributes:
        slanted: For each node that is held aslant, the rows of the projection on what is held.
        links: The motions of points that are held; ``springs`` has those that are sprung.
        nodes: Those of each point, by its name. The ``rigid`` ones are listed again.
    """

    slanted: sparse.csr_array
    links: sparse.csr_array
    springs: sparse.csr_array
    nodes: dict[str, Indices]
    rigid: list[Indices]

    @classmethod
    def of(cls, boundary: Boundary) -> "Ties":
        domain, size, points = boundary.fields.domain, boundary.fields.size, boundary.points
        slanted = boundary.supports.equations.slanted
        slanted = slanted[np.flatnonzero(np.diff(slanted.indptr))]
        first = domain.comm.scan(slanted.shape[0]) - slanted.shape[0]
        springs = stacked([spring.rows for spring in boundary.springs.values()], size)
        ids = {name: domain.node_ids[point.nodes] for name, point in points.items()}
        nodes = {name: parallel.concatenate(domain.comm, own) for name, own in ids.items()}
        return cls(
            whole_rows(boundary, slanted, first),
            whole_rows(boundary, boundary.constraints.links),
            whole_rows(boundary, springs),
            nodes,
            [nodes[name] for name, point in points.items() if point.rigid],
        )

    @property
    def to_ground(self) -> sparse.csr_array:
        """All its rows, each with a sum of magnitudes of 1."""
        rows = stacked([self.slanted, self.links, self.springs], self.links.shape[1])
        return sparse.diags_array(1 / abs(rows).sum(axis=1).clip(1e-300)) @ rows


def whole_rows(boundary: Boundary, rows: sparse.csr_array, first: int = 0) -> sparse.csr_array:
    """From those on each rank's unknowns, which it numbers from ``first`` on."""
    fields, comm, own = boundary.fields, boundary.fields.domain.comm, rows.tocoo()
    domain, places = fields.domain, np.zeros(fields.size, dtype=np.int64)
    if (field := fields.displacement()) is not None:
        ids = domain.node_ids[: domain.owned_nodes, None]
        places[fields.unknowns_at_nodes(field)] = domain.dim * ids + np.arange(domain.dim)
        own.data = own.data * fields.unknowns_of(field)[own.col]
    entries = own.data * (field is not None), first + own.row.astype(np.int64), places[own.col]
    values, *where = (parallel.concatenate(comm, column) for column in entries)
    shape = (
        max(comm.allgather(first + rows.shape[0])),
        domain.dim * comm.allreduce(domain.owned_nodes),
    )
    whole = sparse.csr_array((values, tuple(where)), shape=shape)
    whole.eliminate_zeros()
    return whole
