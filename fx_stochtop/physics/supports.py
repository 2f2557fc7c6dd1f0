"""Dirichlet conditions as the user states them, and on a mesh."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import basix
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI
from scipy.spatial import KDTree

from ..common import checks, parallel
from ..common.arrays import Array, Mask, in_space
from ..common.errors import InputError, naming, warn
from ..domain.region import Region, as_region
from ..domain.selection import Selection, select_held
from .fields import Field, FieldSpace, unrolled
from .form_checks import blaming


@dataclass
class Support:
    """u = ``value`` in the region ``where``: all components, or those in ``fix``.

    Attributes:
        where: On your own DOLFINx mesh, also a ``DirichletBC``, which has its own value.
        value: Numbers, or a function of points of shape (3, n) with a row for each component that
            is held. On your own DOLFINx mesh, also a UFL expression.
        field: Of a physics with several. By default the first.
    """

    where: Any
    fix: Sequence[str] | None = None
    value: Any = 0.0
    _: KW_ONLY
    field: str | None = None

    def __post_init__(self) -> None:
        self.value = checked_value("value", self.value)
        if self.field is not None:
            checks.instance("field", self.field, str)
        if self.fix is not None:
            names = checks.items("fix", self.fix, (1, 2, 3))
            self.fix = tuple(checks.choice("fix", name, checks.AXES) for name in names)
        if not isinstance(self.where, dolfinx.fem.DirichletBC):
            self.where = as_region("where", self.where)
        elif self.fix is not None or callable(self.value) or any(self.value):
            raise InputError("a DirichletBC has its own components and value")


class Supports:
    """Those of a problem, on one mesh. Where they overlap, the later one holds.

    Attributes:
        fixed: Which local unknowns are held, and ``values`` at what.
        plain: The same supports, each with a region, its field and numbers. Of a function, that is
            the least value.
        selections: What each of them acts on.
    """

    def __init__(self, supports: Sequence[Support], fields: FieldSpace) -> None:
        self._fields, self._domain = fields, fields.domain
        self.values = fields.local(np.zeros(fields.size))
        self.fixed = self.values != 0
        self._held: list[Mask] = []
        self.plain: list[Support] = []
        self.selections: dict[str, Selection] = {}
        for number, support in enumerate(supports, 1):
            with naming(what := f"support {number}"):
                self._hold(what, support)

    def _hold(self, what: str, support: Support) -> None:
        domain, where = self._domain, support.where
        if isinstance(where, dolfinx.fem.DirichletBC):
            field, held, values = self._of_condition(where, support.field)
            if not domain.count(held):
                raise InputError("the DirichletBC holds no degree of freedom")
            where = self._region_of(held)
        else:
            field = self._fields.named(support.field)
            known = checks.AXES[: field.width]
            named = [known.index(checks.choice("fix", axis, known)) for axis in support.fix or ()]
            components = named or range(field.width)
            held = self._fields.unknowns_in(where, field, components)
            values = interpolated("value", support.value, self._fields, field, components)
        self.selections[what] = select_held(where, domain)
        if not domain.count(held):
            raise InputError(
                f"the field {field.name!r} has no unknowns there. Impose its value in the forms"
            )
        if domain.count(~np.isfinite(values[held])):
            raise InputError("its value is not finite")
        if self._clashes(held, values):
            warn(f"{what} shares nodes with an earlier support, and replaces its other value there")
        self._held.append(held)
        self.fixed[held], self.values[held] = True, values[held]
        least = float(parallel.reduce(domain.comm, values[held].min(initial=np.inf), MPI.MIN))
        stated = where is support.where and not callable(support.value)
        value = support.value if stated else least
        self.plain.append(replace(support, where=where, value=value, field=field.name))

    def _clashes(self, held: Mask, values: Array) -> bool:
        """An inlet that lies within a wall does not, nor profiles that differ by rounding."""
        count, both = self._domain.count, np.abs(np.append(values[held], self.values))
        size = parallel.largest(self._domain.comm, both)
        differing = held & (np.abs(self.values - values) > 1e-12 * size)
        return any(
            count(differing & earlier) and (count(held & ~earlier) or not count(earlier & ~held))
            for earlier in self._held
        )

    def _of_condition(self, bc: Any, name: str | None) -> tuple[Field, Mask, Array]:
        """Its space is a twin of one of ours, so their cells list the same unknowns."""
        field, space = self._twin(bc.function_space, name)
        theirs = unrolled(bc.function_space.dofmap.map(), bc.function_space.dofmap.bs)
        ours = unrolled(space.dofmap.list, space.dofmap.bs)
        bc.set(given := np.zeros(theirs.max(initial=-1) + 1))
        held, values = np.zeros_like(self.fixed), np.zeros_like(self.values)
        held[ours], values[ours] = np.isin(theirs, bc.dof_indices()[0]), given[theirs]
        return field, held, values

    def _twin(self, theirs: Any, name: str | None) -> tuple[Field, dolfinx.fem.FunctionSpace]:
        """A user's space is part of a mixed one like ours, or that of one field alone."""
        fields = self._fields
        if theirs.mesh is not self._domain.mesh._cpp_object:
            raise InputError("the DirichletBC is on another mesh. Give the problem that very mesh")
        whole = theirs.dofmap.index_map.size_global * theirs.dofmap.index_map_bs == fields.count
        twins = [
            (field, space)
            for field in (fields.all if name is None else [fields.named(name)])
            for space in (field.space, *map(field.space.sub, range(field.space.num_sub_spaces)))
            if space.element.space_dimension == theirs.element.space_dimension
            and space.element._cpp_object == theirs.element
            and space.component()[0 if whole else len(field.space.component()) :]
            == theirs.component()
        ]
        if len(twins) > 1:
            names = " and ".join(repr(field.name) for field, _ in twins)
            raise InputError(f"the DirichletBC fits {names}. Write fx.Support(bc, field=...)")
        if not twins:
            raise InputError(
                "the space of the DirichletBC is that of no field. Give the physics the same "
                "elements, in the same order"
            )
        return twins[0]

    def _region_of(self, held: Mask) -> Region:
        """The nodes of the vertices, edges, faces and cells that have these unknowns."""
        domain, dofmap = self._domain, self._fields.functions.dofmap
        by_cell = held.reshape(-1, dofmap.bs).any(axis=1)[dofmap.list[: len(domain.centres)]]
        nodes = np.zeros(len(domain.nodes), dtype=bool)
        for dim, entities in enumerate(basix.topology(domain.mesh.basix_cell())):
            for entity in range(len(entities)):
                cells = by_cell[:, dofmap.dof_layout.entity_dofs(dim, entity)].any(axis=1)
                closure = domain.nodal.dofmap.dof_layout.entity_closure_dofs(dim, entity)
                nodes[domain.cell_nodes[cells][:, closure]] = True
        points = KDTree(in_space(parallel.concatenate(domain.comm, domain.nodes[nodes])))
        return Region(predicate=lambda x: points.query(x.T)[0] <= domain.tolerance)


def checked_value(name: str, value: Any) -> Any:
    """Numbers, a function of points, or a UFL expression, which can be called too."""
    return value if callable(value) else checks.vector(name, value)


def interpolated(
    name: str, value: Any, fields: FieldSpace, field: Field, components: Sequence[int]
) -> Array:
    """The local vector that has a `checked_value` in some components of a field."""
    if isinstance(value, ufl.classes.Expr):
        if {*ufl.domain.extract_domains(value)} - {fields.domain.mesh.ufl_domain()}:
            raise InputError(f"{name} is on another mesh. Give the problem that very mesh")
        entries = [value[index] for index in np.ndindex(value.ufl_shape)]
        checks.items(name, entries, [len(components)])
        whole = np.zeros(field.width, dtype=object)
        for component, entry in zip(components, entries, strict=True):
            whole[component] = entry
        shaped = whole.reshape(field.space.value_shape).tolist()
        return fields.interpolate(field, ufl.as_tensor(shaped) if field.width > 1 else shaped)

    def rows(x: Array) -> Array:
        every = np.zeros((field.width, x.shape[1]))
        if not callable(value):
            every[components] = np.c_[np.array(checks.vector(name, value, {1, len(components)}))]
            return every
        with blaming(value):
            own = value(x)
            own = np.broadcast_arrays(*own, x[0])[:-1] if isinstance(own, tuple) else own
            own = np.array(own, dtype=float, ndmin=2)
            if own.shape != (wanted := (len(components), x.shape[1])):
                raise InputError(f"{name} must give an array of shape {wanted}, not {own.shape}")
        every[components] = own
        return every

    return fields.interpolate(field, rows)
