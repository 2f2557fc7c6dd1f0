"""The unknowns of a state equation."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..common.arrays import Array, Mask
from ..domain.case import Case
from ..physics.fields import Field, FieldSpace, NodalSpace, unrolled


class StateSpace:
    """The space of the ``fields``, and the supports on it.

    The supports allow the states u = T q + g. Here T sets the ``fixed`` unknowns to 0, and g has
    their ``prescribed`` values. A vector is either *owned* (``size`` entries) or *local*.

    Attributes:
        functions: The DOLFINx space. At a node, its fields have ``width`` components together.
        unknowns: Their number over all ranks.
        homogeneous: Whether g is 0.
        springs: What they add to the matrix's diagonal, as an owned vector.
    """

    def __init__(
        self,
        fields: FieldSpace,
        fixed: Mask,
        prescribed: Array,
        springs: Array,
        load_cases: Sequence[str | None],
    ) -> None:
        self.fields, self.functions, self.local = fields, fields.functions, fields.local
        self.domain = domain = fields.domain
        self.comm, self.load_cases = domain.comm, load_cases
        self.width, self.size, self.unknowns = fields.width, fields.size, fields.count
        self.fixed, self.prescribed = fixed.ravel(), prescribed.ravel()
        self.free = ~self.fixed[: self.size]
        self.homogeneous = not domain.count(self.prescribed != 0)
        self.springs, self.sprung = springs.ravel(), bool(domain.count(springs != 0))
        self.cell_entries = domain.cell_count * self.functions.element.space_dimension**2

    def expand(self, q: Array) -> Array:
        """T q, for owned vectors."""
        return q * self.free

    def reduce(self, forces: Array) -> Array:
        """Tᵀ f: the adjoint of `expand`."""
        return forces * self.free

    def forces(self, case: Case) -> Array:
        """The owned force vector of each load case."""
        forces = case.acting_forces()
        acting = ([f for f in forces if f.load_case in (None, name)] for name in self.load_cases)
        return np.array([*map(self.fields.right_hand_side, acting)])

    def nodes_with(self, unknowns: Mask) -> Mask:
        """The owned nodes at which one of these owned unknowns has a part in the state."""
        return np.asarray(self.fields.at_nodes(unknowns.astype(float)).any(axis=1))

    def rigid_modes(self, field: Field | None = None, components: int | None = None) -> Array:
        """Local vectors, a row each: constants, and rotations if the field can be a motion.

        With ``components``, only so many move: those of a real part.
        """
        domain, field = self.domain, field or self.fields.all[0]
        components, middle = components or field.width, (domain.lower + domain.upper) / 2

        def shift(axis: int, x: Array) -> Array:
            return np.outer(np.eye(field.width)[axis], np.ones(x.shape[1]))

        def turn(i: int, j: int, x: Array) -> Array:
            arms = (x[: domain.dim] - middle[:, None]) / (domain.upper - domain.lower).max()
            return shift(j, x) * arms[i] - shift(i, x) * arms[j]

        planes = [(0, 1)] if domain.dim == 2 else [(1, 2), (2, 0), (0, 1)]
        modes = [partial(shift, axis) for axis in range(components)]
        modes += [partial(turn, *plane) for plane in planes if components == domain.dim]
        vectors = (self.fields.interpolate(field, mode) for mode in modes)
        return np.array([v for v in vectors if domain.count(v != 0)])  # a tensor may be symmetric

    # The rest is for fields that are nodal.

    def dofs_of(self, nodes: np.ndarray) -> np.ndarray:
        """The unknowns of some nodes, with those of each row of nodes in one row."""
        return unrolled(nodes, self.width)

    def numbers(self) -> np.ndarray:
        """The global number of each local unknown."""
        local = np.arange(len(self.domain.nodes), dtype=np.int32)
        return self.dofs_of(self.domain.nodal.dofmap.index_map.local_to_global(local))

    def doubled(self) -> "StateSpace":
        """Room for a real and an imaginary part."""
        fixed, values, springs = self._by_node()
        # The imaginary rows are negated.
        held = np.tile(fixed, 2), np.hstack([values, 0 * values]), np.hstack([springs, -springs])
        return self._with(*held)

    def real_part(self) -> "StateSpace":
        """The inverse of `doubled`."""
        return self._with(*(array[:, : self.width // 2] for array in self._by_node()))

    def _by_node(self) -> list[np.ndarray]:
        return [a.reshape(-1, self.width) for a in (self.fixed, self.prescribed, self.springs)]

    def _with(self, fixed: Mask, values: Array, springs: Array) -> "StateSpace":
        fields = NodalSpace(self.domain, self.fields.all[0].name, fixed.shape[1])
        return StateSpace(fields, fixed, values, springs, self.load_cases)
