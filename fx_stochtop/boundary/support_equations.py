"""From what each support holds to the `Constraints` of all, and back to each one's reaction."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..common import parallel
from ..common.arrays import Array, Indices, Mask, in_space
from ..common.errors import InputError, naming, warn
from ..physics.fields import FieldSpace
from .constraints import Constraints
from .points import TiedPoint, rigid_motions, stacked

# The sine of the angle within which a direction adds nothing to others, if it is stated or a normal
PARALLEL, NEARLY_PARALLEL = 1e-9, 0.3
FITTED = 1e-2  # the accuracy of normals, beside a stated direction


class AtNodes(NamedTuple):
    """A support's equations d·u = value: one at each of some owned ``nodes``.

    Attributes:
        unknowns: Those of each node, in the field that is held.
        values: A column for g, and one for h.
    """

    support: int
    nodes: Indices
    unknowns: Indices
    directions: Array
    values: Array
    are_normals: bool = False

    def only(self, kept: Mask) -> "AtNodes":
        rows = self.nodes[kept], self.unknowns[kept], self.directions[kept], self.values[kept]
        return AtNodes(self.support, *rows, self.are_normals)


class AtPoint(NamedTuple):
    """A support's equations w·q = value, with a row of ``weights`` w for a point's motions q."""

    support: int
    point: TiedPoint
    weights: Array
    values: Array


class SupportEquations:
    """An equation that follows from others is left out, so that each has its own reaction.

    Args:
        fixed, values: The local unknowns that are held by themselves, and g there. The equations
            restate those of vector fields.
        rigid: The points that are.

    Attributes:
        slanted: The part of Q that belongs to no rigid point.
    """

    def __init__(
        self,
        fields: FieldSpace,
        fixed: Mask,
        values: Array,
        at_nodes: Sequence[AtNodes],
        at_points: Sequence[AtPoint],
        rigid: Sequence[TiedPoint],
    ) -> None:
        self._fields, self._domain, size = fields, fields.domain, fields.size
        bodies = self._bodies(rigid)
        at_points = [*at_points, *(e for each in at_nodes for e in self._on_rigid(each, rigid))]
        at_nodes = [each.only(~bodies[each.unknowns[:, 0]]) for each in at_nodes]
        self._tabulate(at_nodes)

        held = self._inverses @ self._directions
        diagonals = held.diagonal(axis1=1, axis2=2)
        slanted = np.abs(held * (1 - np.eye(self._domain.dim))).max(axis=(1, 2)) > PARALLEL
        fixed, owned = fixed[:size] & ~bodies, np.array([values[:size] * ~bodies, np.zeros(size)])
        fixed[self._unknowns] = (diagonals > 0.5) & ~slanted[:, None]
        owned[:, self._unknowns] = np.moveaxis(self._inverses @ self._values, 2, 0)
        self._warn_of_clashes(at_nodes, owned, self._unknowns[slanted, 0])
        self.slanted = self._matrix(held * slanted[:, None, None])
        self.slanted.eliminate_zeros()
        self.constraints = Constraints(
            self._domain.comm,
            fields.local(fixed.astype(float)) > 0,
            np.array([*map(fields.local, owned)]),
            self.slanted + sparse.diags_array(1.0 * bodies),
            stacked([point.rigid_modes() for point in rigid], size),
            stacked([], size),
        )
        self._owners_of_links = np.zeros(0, dtype=int)
        if at_points:
            self._link(at_points)

    def shares_in(self, imbalance: Array, supports: Sequence[int]) -> Array:
        """Of the owned forces that hold a state, those of each of these supports."""
        links, multipliers = self.constraints.links, self.constraints.multipliers(imbalance)
        at_nodes = (imbalance - multipliers @ links)[self._unknowns]
        along = np.einsum("nxe,nx->ne", self._inverses, at_nodes)
        shares = np.zeros((len(supports), len(imbalance)))
        for share, support in zip(shares, supports, strict=True):
            own = along * (self._owners == support)
            share[self._unknowns] = np.einsum("ne,nex->nx", own, self._directions)
            share += (multipliers * (self._owners_of_links == support)) @ links
        return shares

    def _bodies(self, rigid: Sequence[TiedPoint]) -> Mask:
        """The owned unknowns that they move."""
        taken = np.zeros(self._fields.size, dtype=bool)
        for point in rigid:
            if self._domain.count(taken[point.unknowns]):
                raise InputError(
                    f"point {point.name!r}: it shares nodes with another rigid point, so that both "
                    "are one body. Make them one point, or only one of them rigid"
                )
            taken[point.unknowns] = True
        return taken

    def _on_rigid(self, equations: AtNodes, rigid: Sequence[TiedPoint]) -> list[AtPoint]:
        """Those at the nodes of a rigid point hold that point."""
        domain, restated = self._domain, []
        for point in rigid:
            own = equations.only(np.isin(equations.unknowns[:, 0], point.unknowns))
            motions = rigid_motions(in_space(domain.nodes[own.nodes]) - point.at)
            weights = np.vecdot(motions, in_space(own.directions)).T
            weights, values = (parallel.concatenate(domain.comm, a) for a in (weights, own.values))
            if not len(weights):
                continue
            scales = np.repeat([1, np.abs(weights[:, 3:]).max() + domain.cell_size], 3)
            mixes, sizes, axes = np.linalg.svd(weights / scales, full_matrices=False)
            kept = sizes > (FITTED if own.are_normals else PARALLEL) * sizes[0]
            amounts = mixes[:, kept].T @ values
            if np.abs(mixes[:, kept] @ amounts - values).max() > 1e-6 * np.abs(values).max():
                raise InputError(
                    f"support {own.support}: its value or expansion would deform the rigid point "
                    f"{point.name!r}. Support the point in place of its nodes"
                )
            values = amounts / sizes[kept, None]
            restated.append(AtPoint(own.support, point, axes[kept] * scales, values))
        return restated

    def _tabulate(self, at_nodes: Sequence[AtNodes]) -> None:
        """By node and equation. Stated directions go before normals, and later supports first."""
        dim = self._domain.dim
        listed = np.vstack([np.zeros((0, dim), int), *(each.unknowns for each in at_nodes)])
        self._unknowns = listed[np.unique(listed[:, 0], return_index=True)[1]]
        count = len(self._unknowns)
        self._directions, orthonormal = np.zeros((2, count, dim, dim))
        self._values, self._owners = np.zeros((count, dim, 2)), np.zeros((count, dim), dtype=int)
        for each in sorted(at_nodes, key=lambda each: (each.are_normals, -each.support)):
            nodes = np.searchsorted(self._unknowns[:, 0], each.unknowns[:, 0])
            known = orthonormal[nodes]
            rest = each.directions - np.einsum("nex,ney,ny->nx", known, known, each.directions)
            sizes = np.linalg.norm(rest, axis=1)
            new = sizes > (NEARLY_PARALLEL if each.are_normals else PARALLEL)
            slots = nodes[new], np.count_nonzero(self._owners[nodes[new]], axis=1)
            orthonormal[slots], self._owners[slots] = rest[new] / sizes[new, None], each.support
            self._directions[slots], self._values[slots] = each.directions[new], each.values[new]
        self._inverses = np.linalg.pinv(self._directions)

    def _warn_of_clashes(
        self, at_nodes: Sequence[AtNodes], values: Array, slanted: Indices
    ) -> None:
        sizes = np.array([parallel.largest(self._domain.comm, np.abs(row)) for row in values])
        for each in (each.only(np.isin(each.unknowns[:, 0], slanted)) for each in at_nodes):
            misses = np.abs(np.vecdot(values[:, each.unknowns], each.directions).T - each.values)
            if self._domain.count(misses > FITTED * sizes):
                warn(f"support {each.support} shares nodes with others, whose value holds there")

    def _matrix(self, blocks: Array) -> sparse.csr_array:
        """With a block at each node."""
        rows, columns = np.broadcast_arrays(self._unknowns[:, :, None], self._unknowns[:, None])
        entries = blocks.ravel(), (rows.ravel(), columns.ravel())
        return sparse.csr_array(entries, shape=(self._fields.size,) * 2)

    def _link(self, at_points: Sequence[AtPoint]) -> None:
        """Add these to the constraints."""
        old, size, parts = self.constraints, self._fields.size, []
        for each in at_points:
            with naming(f"support {each.support}"):
                parts.append(each.point.rows(each.weights))
        links, values = stacked(parts, size), np.vstack([each.values for each in at_points])
        owners = np.concatenate([[each.support] * len(each.values) for each in at_points])
        norms = np.sqrt(old.products(links, links).diagonal())
        links, values = sparse.diags_array(1 / norms) @ links, values / norms[:, None]

        gram, kept = old.products(old.without_links(links), links), list[int]()
        for row in range(len(gram)):
            if np.linalg.eigvalsh(gram[np.ix_([*kept, row], [*kept, row])])[0] > 1e-10:
                kept.append(row)
        new = replace(old, links=links[kept])

        def gaps() -> Array:
            return values - parallel.reduce(old.comm, links @ new.values[:, :size].T)

        new.values = new.values + [self._fields.local(new.way_to(gap[kept])) for gap in gaps().T]
        scale = np.abs(values).max() + parallel.largest(old.comm, np.abs(new.values))
        for owner in owners[np.abs(gaps()).max(axis=1) > 1e-6 * scale]:
            raise InputError(f"support {owner}: other supports hold its point at another value")
        self.constraints, self._owners_of_links = new, owners[kept]
