"""The unknowns of a state equation."""

from collections.abc import Sequence

import dolfinx
import numpy as np

from ..common.arrays import Array, Mask
from ..domain.case import Case
from ..domain.domain import Domain


class StateSpace:
    """A DOLFINx function space with ``width`` components, and the supports on it.

    The supports allow the states u = T q + g. Here T sets the ``fixed`` unknowns to 0, and g has
    their ``prescribed`` values. A vector is either *owned* (``size`` entries) or *local* (ghosts
    follow), with the components of each node side by side, as DOLFINx has them.

    Attributes:
        functions: The space. Its nodes are those of the domain.
        unknowns: Their number over all ranks.
        homogeneous: Whether g is 0.
        springs: What they add to the matrix's diagonal, as an owned vector.
    """

    def __init__(
        self,
        domain: Domain,
        fixed: Mask,
        prescribed: Array,
        springs: Array,
        load_cases: Sequence[str | None],
    ) -> None:
        self.domain, self.comm = domain, domain.comm
        self.width = fixed.shape[1]
        self.shape = () if self.width == 1 else (self.width,)
        element = "Lagrange", domain.degree, self.shape
        self.functions = dolfinx.fem.functionspace(domain.mesh, element)
        assert np.array_equal(self.functions.dofmap.list, domain.nodal.dofmap.list)
        self.size = domain.owned_nodes * self.width
        self.unknowns = domain.nodal.dofmap.index_map.size_global * self.width
        self.fixed, self.prescribed = fixed.ravel(), prescribed.ravel()
        self.free = ~self.fixed[: self.size]
        self.homogeneous = not domain.count(self.prescribed != 0)
        self.springs, self.sprung = springs.ravel(), bool(domain.count(springs != 0))
        self.load_cases = load_cases
        self.cell_entries = domain.cell_count * (domain.cell_nodes.shape[1] * self.width) ** 2
        self._buffer = dolfinx.fem.Function(self.functions).x

    def expand(self, q: Array) -> Array:
        """T q, for owned vectors."""
        return q * self.free

    def reduce(self, forces: Array) -> Array:
        """Tᵀ f: the adjoint of `expand`."""
        return forces * self.free

    def dofs_of(self, nodes: np.ndarray) -> np.ndarray:
        """The unknowns of some nodes, with those of each row of nodes in one row."""
        dofs = nodes[..., None] * self.width + np.arange(self.width)
        return dofs.reshape(*nodes.shape[:-1], nodes.shape[-1] * self.width)

    def numbers(self) -> np.ndarray:
        """The global number of each local unknown."""
        local = np.arange(len(self.domain.nodes), dtype=np.int32)
        return self.dofs_of(self.domain.nodal.dofmap.index_map.local_to_global(local))

    def doubled(self) -> "StateSpace":
        """Room for a real and an imaginary part."""
        fixed, values, springs = self._by_node()
        # The imaginary rows are negated.
        held = np.tile(fixed, 2), np.hstack([values, 0 * values]), np.hstack([springs, -springs])
        return StateSpace(self.domain, *held, self.load_cases)

    def real_part(self) -> "StateSpace":
        """The inverse of `doubled`."""
        fixed, values, springs = (array[:, : self.width // 2] for array in self._by_node())
        return StateSpace(self.domain, fixed, values, springs, self.load_cases)

    def _by_node(self) -> list[np.ndarray]:
        return [a.reshape(-1, self.width) for a in (self.fixed, self.prescribed, self.springs)]

    def local(self, owned: Array) -> Array:
        """With its ghosts."""
        self._buffer.array[: self.size] = owned
        self._buffer.scatter_forward()
        return np.array(self._buffer.array, dtype=float)

    def forces(self, case: Case) -> Array:
        """The owned force vector of each load case."""
        vectors = np.zeros((len(self.load_cases), self.domain.owned_nodes, self.width))
        for force in case.acting_forces():
            nodes, forces = force.nodal()
            for vector, name in zip(vectors, self.load_cases, strict=True):
                if force.load_case in (None, name):
                    vector[nodes, : forces.shape[1]] += forces
        return vectors.reshape(len(self.load_cases), self.size)

    def rigid_modes(self, components: int | None = None) -> Array:
        """Local vectors, a row each: constants, and rotations if the state can be a motion.

        With ``components``, only so many of a node's unknowns move: those of a real part.
        """
        domain, components = self.domain, components or self.width
        x = (domain.nodes - (domain.lower + domain.upper) / 2) / (domain.upper - domain.lower).max()
        modes = [np.tile(unit, (len(x), 1)) for unit in np.eye(components, self.width)]
        if components == domain.dim:
            for i, j in [(0, 1)] if domain.dim == 2 else [(1, 2), (2, 0), (0, 1)]:
                modes.append(np.zeros((len(x), self.width)))
                modes[-1][:, i], modes[-1][:, j] = -x[:, j], x[:, i]
        return np.reshape(modes, (len(modes), len(x) * self.width))
