"""A user's ``DirichletBC``, in terms of our own space."""

from typing import Any

import basix
import dolfinx
import numpy as np
from scipy.spatial import KDTree

from ..common import parallel
from ..common.arrays import Array, Mask, in_space
from ..common.errors import InputError
from ..domain.region import Region
from ..physics.fields import Field, FieldSpace, unrolled


def held_by(bc: Any, name: str | None, fields: FieldSpace) -> tuple[Field, Mask, Array]:
    """Its field, and its local unknowns and values. ``name`` is the field that the user means."""
    field, space = _twin(bc.function_space, name, fields)
    theirs = unrolled(bc.function_space.dofmap.map(), bc.function_space.dofmap.bs)
    ours = unrolled(space.dofmap.list, space.dofmap.bs)
    bc.set(given := np.zeros(theirs.max(initial=-1) + 1))
    values = fields.local(np.zeros(fields.size))
    held = values != 0
    held[ours], values[ours] = np.isin(theirs, bc.dof_indices()[0]), given[theirs]
    if not fields.domain.count(held):
        raise InputError("the DirichletBC holds no degree of freedom")
    return field, held, values


def _twin(
    theirs: Any, name: str | None, fields: FieldSpace
) -> tuple[Field, dolfinx.fem.FunctionSpace]:
    """Our space whose cells list the same unknowns. Theirs may be part of a mixed one, or not."""
    if theirs.mesh is not fields.domain.mesh._cpp_object:
        raise InputError("the DirichletBC is on another mesh. Give the problem that very mesh")
    whole = theirs.dofmap.index_map.size_global * theirs.dofmap.index_map_bs == fields.count
    twins = [
        (field, space)
        for field in (fields.all if name is None else [fields.named(name)])
        for space in (field.space, *map(field.space.sub, range(field.space.num_sub_spaces)))
        if space.element.space_dimension == theirs.element.space_dimension
        and space.element._cpp_object == theirs.element
        and space.component()[0 if whole else len(field.space.component()) :] == theirs.component()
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


def region_of(held: Mask, fields: FieldSpace) -> Region:
    """The nodes of the vertices, edges, faces and cells that have these unknowns."""
    domain, dofmap = fields.domain, fields.functions.dofmap
    by_cell = held.reshape(-1, dofmap.bs).any(axis=1)[dofmap.list[: len(domain.centres)]]
    nodes = np.zeros(len(domain.nodes), dtype=bool)
    for dim, entities in enumerate(basix.topology(domain.mesh.basix_cell())):
        for entity in range(len(entities)):
            cells = by_cell[:, dofmap.dof_layout.entity_dofs(dim, entity)].any(axis=1)
            closure = domain.nodal.dofmap.dof_layout.entity_closure_dofs(dim, entity)
            nodes[domain.cell_nodes[cells][:, closure]] = True
    points = KDTree(in_space(parallel.concatenate(domain.comm, domain.nodes[nodes])))
    return Region(predicate=lambda x: points.query(x.T)[0] <= domain.tolerance)
