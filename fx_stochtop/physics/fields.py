"""The fields of a state: their DOLFINx space, and the way between that and the domain's nodes.

Regions, loads and result files know only the nodes. There, a state is a table with a row for each
node, and the components of all fields side by side.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from ..common import checks
from ..common.arrays import Array, Indices, Mask, in_space
from ..common.errors import InputError
from ..domain.domain import Domain
from ..domain.forces import Force
from ..domain.region import Where
from ..readers.grid import CELL_DIMENSION
from .base import Physics
from .context import Expression
from .form_checks import blaming

Elements = Mapping[str, Any]


@dataclass(frozen=True)
class Field:
    """One named part of the state, with its sub-``space`` and its ``columns`` at the nodes."""

    name: str
    space: dolfinx.fem.FunctionSpace
    columns: slice

    @property
    def width(self) -> int:
        return int(self.columns.stop - self.columns.start)


class FieldSpace:
    """For any elements. A vector is either *owned* (``size`` entries) or *local* (ghosts follow).

    Attributes:
        functions: The space, which is mixed if there are several fields. ``all`` lists them.
        count: The number of unknowns over all ranks.
        width: The number of columns at the nodes.
        are_stated: Whether the physics has chosen the elements.
        are_nodal: Whether a vector is just the table at the nodes, as the fast solvers need.
    """

    are_nodal = False

    def __init__(self, domain: Domain, elements: Elements, are_stated: bool = True) -> None:
        self.domain, self.are_stated, listed = domain, are_stated, [*elements.values()]
        element = basix.ufl.mixed_element(listed) if len(listed) > 1 else listed[0]
        self.functions = functions = dolfinx.fem.functionspace(domain.mesh, element)
        spaces = [*map(functions.sub, range(len(listed)))] if len(listed) > 1 else [functions]
        ends = np.cumsum([0, *(math.prod(space.value_shape) for space in spaces)]).tolist()
        self.all, self.width = [*map(Field, elements, spaces, map(slice, ends, ends[1:]))], ends[-1]
        index_map, block = functions.dofmap.index_map, functions.dofmap.index_map_bs
        self.size, self.count = block * index_map.size_local, block * index_map.size_global
        self._buffer: Any = dolfinx.fem.Function(functions)
        if not self.are_nodal:
            self._compile_sampling()

    def named(self, name: str | None, usual: str | None = None) -> Field:
        """By default that of the ``usual`` name, or else the first."""
        by_name = {field.name: field for field in self.all}
        if name is None:
            return by_name.get(usual or "", self.all[0])
        return by_name[checks.choice("field", name, [*by_name])]

    def displacement(self) -> Field | None:
        """The field of that name, if it is Lagrange on the nodes, or a lone unnamed vector."""
        field = self.named(None, "displacement")
        meant = field.name == "displacement" or self.are_nodal
        return field if meant and self.is_vector(field) else None

    def require_displacement(self) -> Field:
        if (field := self.displacement()) is None:
            raise InputError("it needs a state that is a displacement, or a field of that name")
        return field

    def is_vector(self, field: Field) -> bool:
        """Whether its unknowns are a vector at each node."""
        return bool(field.space.ufl_element() == _lagrange(self.domain, self.domain.dim))

    def unknowns_at_nodes(self, field: Field) -> Indices:
        """Those of such a field, in a row for each owned node."""
        cells, dofmap = self.domain.nodal.dofmap.list, field.space.dofmap
        table = np.empty((len(self.domain.nodes), field.width), dtype=np.intp)
        table[cells] = unrolled(dofmap.list, dofmap.bs).reshape(*cells.shape, field.width)
        return table[: self.domain.owned_nodes]

    def split(self, u: Expression) -> Expression:
        """A function or an argument as the forms get it: a tuple, if there are several fields."""
        return ufl.split(u) if len(self.all) > 1 else u

    def local(self, owned: Array) -> Array:
        """With its ghosts."""
        self._buffer.x.array[: self.size] = owned
        self._buffer.x.scatter_forward()
        return np.array(self._buffer.x.array, dtype=float)

    def function(self, field: Field, owned: Array) -> dolfinx.fem.Function:
        """One field of a state, on a space of its own."""
        whole = dolfinx.fem.Function(self.functions)
        whole.x.array[:] = self.local(owned)
        return self._part(whole, field).collapse() if len(self.all) > 1 else whole

    def interpolate(self, field: Field, value: Callable[[Array], Array] | Expression) -> Array:
        """The local vector with this value in one field. A function gives a row per component."""
        if isinstance(value, ufl.classes.Expr):
            points = field.space.element.interpolation_points
            value = dolfinx.fem.Expression(value, points, self.domain.comm)
        self._buffer.x.array[:] = 0
        self._part(self._buffer, field).interpolate(value)
        return self.local(self._buffer.x.array[: self.size])

    def unknowns_of(self, field: Field) -> Mask:
        """Which of the local ones are its."""
        own = np.zeros(len(self._buffer.x.array), dtype=bool)
        own[unrolled(field.space.dofmap.list, field.space.dofmap.bs)] = True
        return own

    def unknowns_in(self, where: Where, field: Field, components: Sequence[int]) -> Mask:
        """The local ones on the vertices, edges, faces and cells that lie wholly in a region."""
        domain, inside = self.domain, np.zeros(len(self._buffer.x.array), dtype=bool)
        whole = len(components) == field.width
        if not whole and field.space.num_sub_spaces != field.width:
            raise InputError(f"fix cannot single out components of the field {field.name!r}")
        for dim in range(domain.dim + 1):
            entities = domain.entities_in(where, dim)[0].astype(np.int32)
            domain.mesh.topology.create_connectivity(dim, domain.dim)
            for space in [field.space] if whole else map(field.space.sub, components):
                blocks = dolfinx.fem.locate_dofs_topological(space, dim, entities)
                inside.reshape(-1, space.dofmap.bs)[blocks] = True
        return inside

    def takes_forces(self, field: Field) -> bool:
        """Whether forces at the nodes do the right work on its test functions."""
        element = field.space.ufl_element()
        return element.sobolev_space == ufl.H1 and element.embedded_subdegree <= self.domain.degree

    def at_nodes(self, owned: Array, field: Field | None = None) -> Array:
        """The table at the owned nodes, or one field's part. A jump gets the mean of its cells."""
        self.local(owned)
        table = self.domain.nodal_integrals(self._sampling).reshape(-1, self.width) / self._cells
        return table[:, field.columns] if field else table

    def from_nodes(self, table: Array, field: Field | None = None) -> Array:
        """The adjoint of `at_nodes`."""
        whole = self._table.x.array.reshape(-1, self.width)
        whole[:] = 0
        whole[: len(table), field.columns if field else slice(None)] = table / self._cells
        self._table.x.scatter_forward()
        return self.domain.nodal_integrals(self._spreading)

    def right_hand_side(self, forces: Sequence[Force]) -> Array:
        """The owned vector of these forces together."""
        table = np.zeros((self.domain.owned_nodes, self.width))
        for force in forces:
            nodes, rows = force.nodal()
            table[nodes, force.column : force.column + rows.shape[1]] += rows
        return self.from_nodes(table) if forces else np.zeros(self.size)

    def _part(self, whole: dolfinx.fem.Function, field: Field) -> dolfinx.fem.Function:
        return whole.sub(field.space.component()[0]) if len(self.all) > 1 else whole

    def _compile_sampling(self) -> None:
        """Both forms of Σ u·w over the nodes of each cell, where w is a table."""
        domain, points = self.domain, self.domain.nodal.element.interpolation_points
        tables = dolfinx.fem.functionspace(domain.mesh, ("Lagrange", domain.degree, (self.width,)))
        rule = {"quadrature_points": points, "quadrature_weights": np.ones(len(points))}
        dx = ufl.dx(metadata={"quadrature_rule": "custom", **rule})

        def product(u: Expression, table: Expression) -> Any:
            parts = ufl.split(u) if len(self.all) > 1 else [u]
            row = ufl.as_vector([part[i] for part in parts for i in np.ndindex(part.ufl_shape)])
            volume = ufl.algebra.Abs(ufl.JacobianDeterminant(domain.mesh))
            return domain.groups.compile(ufl.dot(row, table) / volume * dx)

        self._table = dolfinx.fem.Function(tables)
        self._sampling = product(self._buffer, ufl.TestFunction(tables))
        self._spreading = product(ufl.TestFunction(self.functions), self._table)
        self._cells = domain.nodal_sum(np.ones(len(domain.volumes)))[: domain.owned_nodes, None]


class NodalSpace(FieldSpace):
    """One Lagrange field whose nodes are the domain's, so that no way needs any work."""

    are_nodal = True

    def __init__(self, domain: Domain, name: str, width: int, are_stated: bool = False) -> None:
        super().__init__(domain, {name: _lagrange(domain, width)}, are_stated)
        assert np.array_equal(self.functions.dofmap.list, domain.nodal.dofmap.list)

    def interpolate(self, field: Field, value: Callable[[Array], Array] | Expression) -> Array:
        if isinstance(value, ufl.classes.Expr):
            return super().interpolate(field, value)
        return np.ravel(value(in_space(self.domain.nodes).T).T)

    def unknowns_of(self, field: Field) -> Mask:
        return np.ones(len(self._buffer.x.array), dtype=bool)

    def unknowns_at_nodes(self, field: Field) -> Indices:
        return np.arange(self.size).reshape(-1, self.width)

    def unknowns_in(self, where: Where, field: Field, components: Sequence[int]) -> Mask:
        return np.outer(self.domain.nodes_in(where), np.isin(range(self.width), components)).ravel()

    def at_nodes(self, owned: Array, field: Field | None = None) -> Array:
        return owned.reshape(-1, self.width)

    def from_nodes(self, table: Array, field: Field | None = None) -> Array:
        return table.ravel()


def field_space(physics: Physics, domain: Domain) -> FieldSpace:
    if (elements := _elements(physics, domain.mesh)) is None:
        return NodalSpace(domain, physics.field, physics.components(domain.dim))
    (name, first), *others = elements.items()
    if not others and first == _lagrange(domain, first.block_size):
        return NodalSpace(domain, name, first.block_size, are_stated=True)
    return FieldSpace(domain, elements)


def needs_of(physics: Physics, cell_type: str) -> tuple[int | None, int]:
    """Before there is a mesh: the degree of the nodes, if any is needed, and the columns there."""
    dim, cell = CELL_DIMENSION[cell_type], dolfinx.mesh.to_type(cell_type)
    if not states_elements(physics):
        return physics.degree, physics.components(dim)
    create: Any = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    elements = (_elements(physics, create(MPI.COMM_SELF, *[1] * dim, cell)) or {}).values()
    linear = all(
        e.sobolev_space in (ufl.H1, ufl.L2) and e.embedded_superdegree < 2 for e in elements
    )
    width = sum(element.reference_value_size for element in elements)
    return physics.degree or (None if linear else 2), width or physics.components(dim)


def states_elements(physics: Physics) -> bool:
    return callable(physics.elements) and type(physics).elements is not Physics.elements


def unrolled(blocks: Indices, size: int) -> Indices:
    """The unknowns of blocks of this size, with those of each row of blocks in one row."""
    unknowns = blocks[..., None] * size + np.arange(size)
    return unknowns.reshape(*blocks.shape[:-1], blocks.shape[-1] * size)


def _elements(physics: Physics, mesh: dolfinx.mesh.Mesh) -> Elements | None:
    if not states_elements(physics):
        return None
    with blaming(physics.elements):
        if (elements := physics.elements(mesh)) is None:
            return None
        if physics.complex_state:
            raise InputError("elements cannot go with complex_state. State a field for each part")
        if not isinstance(elements, Mapping) or not elements:
            raise InputError("elements must return a dictionary, such as {'u': element(...)}")
        for name, element in elements.items():
            if checks.instance("a field's name", name, str) == "density":
                raise InputError("the results call the design 'density'. Rename that field")
            if not isinstance(element, ufl.AbstractFiniteElement):
                raise InputError(f"the field {name!r} needs basix.ufl.element(...), or the like")
            if element.is_mixed:  # type: ignore[attr-defined]
                raise InputError(f"the element of {name!r} is mixed. Name each of its fields")
            if element.is_real:  # type: ignore[attr-defined]
                raise InputError(f"{name!r} is one real number, which DOLFINx cannot mix in")
            if element.cell != mesh.ufl_cell():
                raise InputError(f"the element of {name!r} must be made for mesh.basix_cell()")
    return elements


def _lagrange(domain: Domain, width: int) -> Any:
    cell, shape = domain.mesh.basix_cell(), (width,) if width > 1 else None
    return basix.ufl.element("Lagrange", cell, domain.degree, shape=shape)
