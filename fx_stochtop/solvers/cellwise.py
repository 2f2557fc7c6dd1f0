"""A matrix that is a sum of fixed cell matrices, each times one number."""

import copy
from collections.abc import Callable
from typing import Any

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI
from petsc4py import PETSc
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity

from ..common import parallel
from ..common.arrays import Array
from ..physics.base import Context, Expression, depends_on_design, parameters_in
from .space import StateSpace

ROUNDING = 1e-11


def cell_matrices(
    bilinear: Callable[[Expression, Expression, Context], ufl.Form],
    factor: str,
    space: StateSpace,
    context: Context,
) -> Array | None:
    """Each cell's matrix at a ``factor`` (``simp`` or ``mass``) of 1, taken from the form.

    None unless the form is proportional to that factor, depends on the design and the scenario in
    no other way, and is symmetric and positive semidefinite in every cell.
    """
    domain = space.domain
    # On a discontinuous space, the assembled matrix has one separate block per cell.
    broken = dolfinx.fem.functionspace(domain.mesh, ("DG", 1, space.shape))
    scale, c = dolfinx.fem.Function(domain.cellwise), copy.copy(context)
    setattr(c, factor, scale)
    form = bilinear(ufl.TrialFunction(broken), ufl.TestFunction(broken), c)
    if depends_on_design(form, c) or parameters_in(form, c) or not _is_linear_in(scale, form):
        return None
    dofs = broken.dofmap.list[: len(domain.centres)]
    (cells, corners), width = dofs.shape, space.width
    domain.fill(scale, np.ones(cells))
    entries = dolfinx.fem.assemble_matrix(domain.groups.compile(form)).data
    columns = np.argsort(np.argsort(dofs))  # a row's entries are stored in ascending order
    blocks = entries.reshape(-1, corners, width, width)[dofs[:, :, None], columns[:, None, :]]
    matrices = blocks.swapaxes(2, 3).reshape(cells, corners * width, corners * width)
    noise = ROUNDING * np.abs(matrices).max(axis=(1, 2), keepdims=True)

    def equals(others: Array) -> bool:
        return bool(np.all(np.abs(matrices - others) <= noise))

    valid = equals(matrices.swapaxes(1, 2))
    if equals(matrices[:1]):  # a regular mesh
        matrices, noise = matrices[:1].copy(), noise[:1]
    valid = valid and bool(np.all(np.linalg.eigvalsh(matrices) >= -100 * noise[:, 0]))
    return matrices if parallel.everywhere(domain.comm, valid) else None


def _is_linear_in(factor: Expression, form: ufl.Form) -> bool:
    """For every value of the factor: UFL checks it as it does a trial function."""
    third = ufl.Argument(factor.ufl_function_space(), 2)
    trilinear = ufl.replace(ufl.algorithms.expand_derivatives(form), {factor: third})
    try:
        check_form_arity(trilinear, (*form.arguments(), third))
    except ArityMismatch:
        return False
    return True


class CellwiseMatrix:
    """Fills a PETSc matrix from one factor per cell. Fixed unknowns get rows of the identity."""

    def __init__(self, matrices: Array, space: StateSpace) -> None:
        self.matrices, self.space = matrices, space
        domain, index = space.domain, PETSc.IntType
        local = np.arange(len(domain.nodes), dtype=np.int32)
        numbers = space.dofs_of(domain.nodal.dofmap.index_map.local_to_global(local)).astype(index)
        held = numbers[: space.size][~space.free]
        # In the global numbering. PETSc skips the -1 of a fixed unknown.
        self.cell_dofs = dofs = np.where(space.fixed, -1, numbers).astype(index)[space.cell_dofs]
        count = dofs.shape[1]
        rows = np.concatenate([np.repeat(dofs, count, axis=1).ravel(), held])
        columns = np.concatenate([np.tile(dofs, count).ravel(), held])

        self.petsc: Any = domain.groups.keep(PETSc.Mat().create(space.comm))
        self.petsc.setSizes(((space.size, None), (space.size, None)), bsize=space.width)
        self.petsc.setType("aij")
        self.petsc.setPreallocationCOO(rows, columns)
        # On the scale of the other rows, for the sake of iterative solvers
        largest = parallel.reduce(space.comm, matrices.max(initial=0), MPI.MAX)
        self._values = np.full(len(rows), largest)
        self._cell_values = self._values[: dofs.size * count].reshape(len(dofs), count, count)
        self._given, self._product = map(domain.groups.keep, self.petsc.createVecs())

    def assemble(self, factors: Array) -> Any:
        np.multiply(factors[:, None, None], self.matrices, out=self._cell_values)
        self.petsc.setValuesCOO(self._values, PETSc.InsertMode.INSERT_VALUES)
        self.petsc.setOption(PETSc.Mat.Option.SPD, True)  # PETSc forgets it with the old values
        return self.petsc

    def times(self, owned: Array) -> Array:
        self._given.array[:] = owned
        self.petsc.mult(self._given, self._product)
        return self._product.array_r.copy()

    def energies(self, local: np.ndarray) -> np.ndarray:
        """uᵀ A u of each cell at factor 1, for a real or complex local vector."""
        u = local[self.space.cell_dofs]
        if len(self.matrices) == 1:
            return np.einsum("ci,ci->c", u @ self.matrices[0], u)
        return np.einsum("ci,ci->c", np.einsum("cij,cj->ci", self.matrices, u), u)
