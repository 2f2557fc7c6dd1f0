"""The unknowns of a state equation."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from ..boundary.constraints import Constraints
from ..boundary.lumped import Lumped
from ..common.arrays import Array, Mask
from ..domain.case import Case
from ..domain.forces import load_factors
from ..physics.fields import Field, FieldSpace, NodalSpace, unrolled


class StateSpace:
    """The space of the ``fields``, and the supports on it.

    The ``constraints`` allow the states u = P q + g + ΔT h. P is a projection, which mostly just
    sets the ``fixed`` unknowns to 0. A vector is either *owned* (``size`` entries) or *local*.

    Attributes:
        functions: The DOLFINx space. At a node, its fields have ``width`` components together.
        unknowns: Their number over all ranks.
        homogeneous: Whether g, which is ``prescribed``, and h are 0.
        springs: What they add to the matrix's diagonal, as an owned vector.
        lumped: What else is added to it: springs at points, and the masses of a shaken part.
        masses: The matrix of those that are attached, if any.
        is_plain: Whether fixed unknowns and that diagonal are all, as most fast paths need.
    """

    def __init__(
        self,
        fields: FieldSpace,
        constraints: Constraints,
        springs: Lumped,
        load_cases: Sequence[str | None],
        masses: Lumped | None = None,
    ) -> None:
        self.masses = masses
        self.fields, self.functions, self.local = fields, fields.functions, fields.local
        self.domain = domain = fields.domain
        self.comm, self.load_cases, self.constraints = domain.comm, load_cases, constraints
        self.width, self.size, self.unknowns = fields.width, fields.size, fields.count
        self.fixed, self.free = constraints.fixed, constraints.free
        self.prescribed, self.homogeneous = (
            constraints.values[0],
            not domain.count(constraints.values != 0),
        )
        self.springs, self._springs = springs.nodal.diagonal(), springs
        self.sprung = bool(domain.count(self.springs != 0))
        self.lumped = replace(springs, nodal=sparse.csr_array(springs.nodal.shape))
        self.is_plain = constraints.are_plain and not len(springs.signs)
        self.cell_entries = domain.cell_count * self.functions.element.space_dimension**2

    def expand(self, q: Array) -> Array:
        """P q, for owned vectors."""
        return self.constraints.project(q)

    def reduce(self, forces: Array) -> Array:
        """Pᵀ f: the adjoint of `expand`."""
        return self.constraints.project(forces)

    def moved(self, factors: Array) -> Array:
        """g + ΔT h for each row of `load_factors`, as local vectors."""
        return np.asarray(factors[..., [0, -1]] @ self.constraints.values)

    def lumped_forces(self, owned: Array) -> Array:
        """What the springs and the masses add to A u."""
        return self.springs * owned + (0 if self.is_plain else self.lumped.times(self.comm, owned))

    def allowed_forces(self, product: Callable[[Array], Array], rows: Array) -> Array:
        """P A v for each row, from the ``product`` with a matrix that has the ``springs``."""
        lumped = partial(self.lumped.times, self.comm)
        forces = [product(v) + (0 if self.is_plain else lumped(v)) for v in rows]
        return self.reduce(np.array(forces))

    def forces(self, case: Case) -> Array:
        """The owned force vector of each load case."""
        return np.array([*map(self.fields.right_hand_side, case.forces_in(self.load_cases))])

    def factors(self, case: Case) -> Array:
        """The `load_factors` of each load case."""
        return np.vstack([load_factors([forces]) for forces in case.forces_in(self.load_cases)])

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


class ComplexSpace(StateSpace):
    """Room for both parts of the states of a ``real`` space. The imaginary rows are negated."""

    def __init__(self, real: StateSpace) -> None:
        fields = NodalSpace(real.domain, real.fields.all[0].name, 2 * real.width)
        held = real.constraints.doubled(real.width), real._springs.doubled(real.width)
        super().__init__(fields, *held, real.load_cases, real.masses)
        self.real, self._at_points = real, self.lumped
        self.is_plain &= real.masses is None
        self.shake(1)

    def shake(self, factor: complex) -> None:
        """Put this multiple of the masses' matrix into ``lumped``."""
        if self.masses is not None:
            self.lumped = self._at_points + self.masses.doubled(self.real.width, factor)
