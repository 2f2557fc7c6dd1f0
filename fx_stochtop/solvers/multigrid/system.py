"""The product and the preconditioner that conjugate gradients get, for columns of owned vectors."""

import numpy as np
from scipy import sparse

from ...boundary.points import stacked
from ...common import parallel
from ...common.arrays import Array
from ..cellwise import CellMatrices
from .cover import Cover
from .cycle import build_levels
from .low_rank import LowRank, combined, dots


class System:
    """P A P, divided by ``unit``, where nothing but single nodes is held."""

    def __init__(self, cover: Cover, unit: float) -> None:
        self.cover, self._space, self._unit = cover, cover.cells.space, unit
        self._nodes, self._freedom = cover.nodes, cover.freedom
        self._finest = build_levels(cover, unit, self._points(cover.cells))

    def update(self, factors: Array, cycle: bool = True) -> None:
        """For a new factor of each cell. Without the ``cycle``, it can only multiply."""
        (self._finest if cycle else self._finest.matrix).update(factors / self._unit)

    def times(self, owned: Array, out: Array) -> None:
        x = self._nodes.sum(self._padded(owned, np.float64))
        np.negative(self._owned(self._nodes.sum(self._finest.subtract(x, np.zeros_like(x)))), out)

    def precondition(self, owned: Array, out: Array) -> None:
        x = self._finest.cycle(self._padded(owned, np.float32))
        if len(self._freedom.slanted):  # single precision leaves them a little off
            self._freedom.project(x := x.astype(float))
        out[:] = self._owned(x)

    def dots(self, a: Array, b: Array) -> Array:
        """Of each vector with its partner."""
        self._finest.matrix.kernels.on_vectors("dots", len(a), a, b, own := np.zeros(a.shape[1]))
        return parallel.reduce(self._space.comm, own)

    def _points(self, cells: CellMatrices) -> LowRank | None:
        return None

    def _padded(self, owned: Array, real: type) -> np.ndarray:
        """Partial vectors, with zeros at the ghosts."""
        padded: np.ndarray = np.empty((len(self._nodes), self._space.width, owned.shape[1]), real)
        unknowns = padded.reshape(-1, owned.shape[1])
        unknowns[: len(owned)], unknowns[len(owned) :] = owned, 0
        return padded

    def _owned(self, whole: np.ndarray) -> Array:
        return whole.reshape(-1, whole.shape[2])[: self.cover.size]


class SystemWithPoints(System):
    """With the `Constraints` Q, B and C, a state is u = x + Bᵀq, where x = (I - Q) u.

    The cycle is for x alone. The motions q of the rigid points are condensed: with their stiffness
    H = B A Bᵀ, and G = B A (I - Q), its matrix is (I - Q) A (I - Q) - Gᵀ H⁻¹ G. The supports and
    springs of rigid points are part of H⁻¹. Those of other points are rows of the `LowRank`.
    """

    def update(self, factors: Array, cycle: bool = True) -> None:
        comm, count = self._space.comm, len(self._modes)
        self._forces = (self._unit_forces @ factors).reshape(self._modes.shape) + self._sprung
        self._forces /= self._unit
        stiffness = dots(np.moveaxis(self._forces, 0, -1), self._modes)
        self._bordered[:count, :count] = parallel.reduce(comm, stiffness)
        values, vectors = np.linalg.eigh(np.linalg.inv(self._bordered)[:count, :count])
        self._root = vectors * np.sqrt(values.clip(0))  # of H⁻¹
        coupling = np.einsum(
            "nij,mnj->mni", self._free, np.tensordot(self._root.T, self._forces, 1)
        )
        self._low_rank.update(np.concatenate([coupling, self._links]))
        super().update(factors, cycle)

    def times(self, owned: Array, out: Array) -> None:
        space, near = self._space, self._low_rank.near
        x, motions = self._nodes.sum(self._padded(owned, np.float64)), self._amounts(owned)
        self._freedom.project(x)
        self._finest.matrix.subtract(x, negated := np.zeros_like(x))
        self._freedom.project(negated)
        negated[near] -= combined(motions, self._forces)
        forces = -self._owned(self._nodes.sum(negated))
        self._add_modes(parallel.reduce(space.comm, dots(x[near], self._forces)), forces)
        for own, state in zip(forces.T, owned.T, strict=True) if len(space.lumped.signs) else ():
            own += space.lumped.times(space.comm, state) / self._unit
        out[:] = space.reduce(forces.T).T

    def precondition(self, owned: Array, out: Array) -> None:
        count, owned = len(self._modes), self._space.reduce(owned.T).T
        loads, on_points = self._padded(owned, np.float32), self._amounts(owned) @ self._root
        self._freedom.project(loads)
        loads[self._low_rank.near] -= combined(on_points, self._low_rank.rows[:count])
        x = self._finest.cycle(loads)
        motions = (on_points - self._low_rank.amounts(x)[:, :count]) @ self._root.T
        self._add_modes(motions, states := self._owned(x).astype(float))
        out[:] = self._space.expand(states.T).T

    def _amounts(self, owned: Array) -> Array:
        """B v, a row for each."""
        return parallel.reduce(self._space.comm, (self._own_modes @ owned[self._moved]).T)

    def _add_modes(self, amounts: Array, owned: Array) -> None:
        """v += Bᵀ q."""
        owned[self._moved] += (amounts @ self._own_modes).T

    def _points(self, cells: CellMatrices) -> LowRank:
        space, constraints, width = self._space, self._space.constraints, self._space.width
        self._moved = np.unique(constraints.modes.indices)
        self._own_modes = constraints.modes[:, self._moved].toarray()
        rows = stacked([constraints.links, space.lumped.rows / self._unit**0.5], space.size)
        signs = 1.0 * (np.arange(rows.shape[0]) >= constraints.links.shape[0])
        on_modes = constraints.products(rows, constraints.modes)
        squares = constraints.products(rows, rows).diagonal()
        on_nodes = rows @ sparse.diags_array(1.0 * space.free) - rows @ constraints.held
        alone = constraints.products(on_nodes, on_nodes).diagonal() <= 1e-20 * squares
        stiffness = np.zeros([len(self._own_modes)] * 2)
        self._bordered = np.block(
            [[stiffness, on_modes[alone].T], [on_modes[alone], -np.diag(signs[alone])]]
        )

        moved = space.local(np.isin(np.arange(space.size), self._moved).astype(float))[::width] > 0
        reached = np.isin(np.arange(len(moved)), cells.nodes[moved[cells.nodes].any(axis=1)])
        reached[rows.indices // width] = True
        low_rank = LowRank(self._nodes, reached, np.append(-np.ones(len(stiffness)), signs[~alone]))
        near, shape = low_rank.near, (len(low_rank.near), width)
        links = on_nodes[~alone]
        links.resize(links.shape[0], len(space.fixed))
        self._links = links[:, space.dofs_of(near)].toarray().reshape(links.shape[0], *shape)
        modes = [space.local(mode.toarray()).reshape(-1, width)[near] for mode in constraints.modes]
        self._modes, self._free = np.reshape(modes, (len(modes), *shape)), self._freedom.at(near)
        self._sprung = self._padded(space.springs[:, None], np.float64)[near, :, 0] * self._modes
        unit_forces = [_unit_forces(cells, near, mode) for mode in self._modes]
        self._unit_forces, self._low_rank = stacked(unit_forces, len(cells.nodes)), low_rank
        return low_rank


def _unit_forces(cells: CellMatrices, near: np.ndarray, mode: Array) -> sparse.csr_array:
    """The matrix from the cells' factors to A u at the ``near`` nodes, for u at those."""
    own = np.flatnonzero(np.isin(cells.nodes, near[mode.any(axis=1)]).any(axis=1))
    unknowns = cells.space.dofs_of(np.searchsorted(near, cells.nodes[own]))
    matrices = cells.matrices[own] if len(cells.matrices) > 1 else cells.matrices
    forces = matrices @ mode.ravel()[unknowns][..., None] if len(own) else np.zeros(0)
    places = unknowns.ravel(), np.repeat(own, unknowns.shape[1])
    return sparse.csr_array((forces.ravel(), places), shape=(mode.size, len(cells.nodes)))
