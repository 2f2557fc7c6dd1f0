"""A form that is a sum of fixed cell matrices, each times one number."""

import copy
from collections.abc import Callable
from dataclasses import dataclass

import dolfinx
import numpy as np
import ufl
from ufl.algorithms.analysis import extract_type

from ..common import parallel
from ..common.arrays import Array, Indices, pieces
from ..physics.context import Context, Expression, depends_on_design, parameters_in
from ..physics.form_checks import is_linear_in
from ..physics.weak_form import fully_integrated
from .space import StateSpace

ROUNDING = 1e-11
CELLS_AT_ONCE = 4096  # their vectors stay in the cache
Bilinear = Callable[[Expression, Expression, Context], ufl.Form]


@dataclass
class CellMatrices:
    """At a factor of 1.

    Attributes:
        matrices: One for each cell, or one for all.
        nodes: Each cell's, in the order of its matrix.
        spacing: That of the lattice, if all ranks have one matrix for all cells of a lattice.
    """

    space: StateSpace
    matrices: Array
    nodes: Indices
    spacing: Array | None = None

    def energies(self, u: np.ndarray, z: np.ndarray) -> np.ndarray:
        """zᵀ A u of each cell, for real or complex local vectors."""

        def by_cell(local: np.ndarray, part: slice) -> np.ndarray:
            nodal = local.reshape(-1, self.space.width)
            return nodal.take(self.nodes[part], axis=0).reshape(-1, self.matrices.shape[1])

        energies, same = np.empty(len(self.nodes), u.dtype), np.array_equal(u, z)
        for part in pieces(len(energies), CELLS_AT_ONCE):
            right = by_cell(u, part)
            if len(self.matrices) == 1:
                forces = right @ self.matrices[0]
            else:
                forces = np.einsum("cij,cj->ci", self.matrices[part], right)
            energies[part] = np.einsum("ci,ci->c", forces, right if same else by_cell(z, part))
        return energies


def cell_matrices(
    bilinear: Bilinear, factor: str, space: StateSpace, context: Context
) -> CellMatrices | None:
    """Taken from the form, where ``factor`` names ``simp`` or ``mass``.

    None unless the form is proportional to that factor, depends on the design and the scenario in
    no other way, and is symmetric and positive semidefinite in every cell.
    """
    domain = space.domain
    scale, c = dolfinx.fem.Function(domain.cellwise), copy.copy(context)
    scale.x.array[:] = 1
    setattr(c, factor, scale)

    def form_on(functions: dolfinx.fem.FunctionSpace) -> ufl.Form:
        form = bilinear(ufl.TrialFunction(functions), ufl.TestFunction(functions), c)
        return fully_integrated(c.checked("bilinear", form, 2, scale), space.fields)

    form = form_on(space.functions)
    if depends_on_design(form, c) or parameters_in(form, c) or not is_linear_in(scale, form):
        return None
    if form.integrals_by_type("interior_facet"):
        return None
    if _is_same_everywhere(form) and (lattice := domain.lattice) is not None:
        matrices = _of_first_cell(form, space, lattice.nodes)
        cells = CellMatrices(space, matrices, lattice.nodes, lattice.spacing)
    else:
        # On a discontinuous space, the assembled matrix has one separate block per cell.
        element = "DG", domain.degree, space.functions.value_shape
        broken = dolfinx.fem.functionspace(domain.mesh, element)
        nodes = np.ascontiguousarray(domain.cell_nodes)
        cells = CellMatrices(space, _of_each_cell(form_on(broken), broken, space), nodes)
    parts = pieces(len(cells.matrices), CELLS_AT_ONCE)
    valid = all(_are_energies(cells.matrices[part]) for part in parts)
    return cells if parallel.everywhere(domain.comm, valid) else None


def _is_same_everywhere(form: ufl.Form) -> bool:
    """But for its factor, the one coefficient that it must have."""
    places = {(i.integral_type(), i.subdomain_id()) for i in form.integrals()}
    plain = len(form.coefficients()) == 1 and not extract_type(form, ufl.classes.GeometricQuantity)
    return plain and places == {("cell", "everywhere")}


def _of_first_cell(form: ufl.Form, space: StateSpace, nodes: Indices) -> Array:
    first = [(1, np.arange(len(nodes[:1]), dtype=np.int32))]
    form = ufl.Form([i.reconstruct(subdomain_id=1, subdomain_data=first) for i in form.integrals()])
    matrix = dolfinx.fem.assemble_matrix(space.domain.groups.compile(form))
    size = nodes.shape[1] * space.width
    blocks = [
        matrix.to_scipy(ghosted=True).tocsr()[dofs][:, dofs].toarray()
        for dofs in space.dofs_of(nodes[:1])
    ]
    return np.reshape(blocks, (-1, size, size))


def _of_each_cell(form: ufl.Form, broken: dolfinx.fem.FunctionSpace, space: StateSpace) -> Array:
    dofs = broken.dofmap.list[: len(space.domain.centres)]
    (cells, nodes), width = dofs.shape, space.width
    entries = dolfinx.fem.assemble_matrix(space.domain.groups.compile(form)).data
    entries = entries.reshape(-1, nodes, width, width)
    columns = np.argsort(np.argsort(dofs))  # a row's entries are stored in ascending order
    matrices = np.empty((cells, nodes, width, nodes, width))
    for part in pieces(cells, CELLS_AT_ONCE):
        matrices[part] = entries[dofs[part, :, None], columns[part, None, :]].swapaxes(2, 3)
    return matrices.reshape(cells, nodes * width, nodes * width)


def _are_energies(matrices: Array) -> bool:
    """Symmetric and positive semidefinite."""
    noise = ROUNDING * np.abs(matrices).max(axis=(1, 2), keepdims=True)
    try:
        np.linalg.cholesky(matrices + (100 * noise + (noise == 0)) * np.eye(matrices.shape[1]))
    except np.linalg.LinAlgError:
        return False
    return bool(np.all(np.abs(matrices - matrices.swapaxes(1, 2)) <= noise))
