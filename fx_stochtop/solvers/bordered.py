"""Gives a direct solver the slanted supports, the points and the masses.

With the `Constraints` Q, B and C, a state is u = T y for T = [I - Q, Bᵀ]. So y has the nodes'
unknowns, and then the motions of the rigid points. The `Lumped` matrix is N + Rᵀ S R. The rows L of
C and R get multipliers λ:

    ⎡ Tᵀ (A + N) T + Q   (L T)ᵀ ⎤ ⎡ y ⎤   ⎡ Tᵀ f ⎤
    ⎣ L T                -Z     ⎦ ⎣ λ ⎦ = ⎣ 0    ⎦ ,

where Z is 0 for C, and S for R. The last rank owns the unknowns that belong to no node.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.linalg import block_diag

from ..boundary.points import stacked
from ..common import parallel
from ..common.arrays import Array
from .base import Solver
from .space import StateSpace


class Bordered(Solver):
    """``matrix`` is A. ``solver_for`` makes the solver of the bordered matrix."""

    def __init__(self, matrix: Any, space: StateSpace, solver_for: Callable[[Any], Solver]) -> None:
        self._matrix, self._space, self._solver_for = matrix, space, solver_for
        comm, size, constraints = space.comm, space.size, space.constraints
        links, modes = self._links(), constraints.modes
        further = modes.shape[0] + links.shape[0]
        first = comm.scan(size) - size
        self._numbers = np.append(first + np.arange(size), space.unknowns + np.arange(further))
        self._owned = size + further * (comm.rank == comm.size - 1)
        # Stored zeros give the product room for all that is added to it.
        identity = sparse.eye_array(size), -constraints.held
        self._map = sparse.hstack([_sum(*identity), modes.T, 0 * links.T], format="coo")
        self._petsc_map = space.domain.groups.keep(self._to_petsc(self._map, size))
        self._map = self._map.tocsr()
        self._bordered: Any = None

    def factorize(self) -> None:
        is_first = self._bordered is None
        self._bordered = self._matrix.ptap(self._petsc_map, result=self._bordered)
        border = self._to_petsc(self._border(), self._owned)
        self._bordered.axpy(1, border, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        border.destroy()
        if self._links().shape[0]:
            self._bordered.setOption(PETSc.Mat.Option.SPD, False)
        if is_first:
            self._solver = self._solver_for(self._space.domain.groups.keep(self._bordered))
        self._solver.factorize()

    def solve(self, rows: Array, transpose: bool = False) -> Array:
        comm, size, sources = self._space.comm, self._space.size, rows @ self._map
        sources[:, size:] = parallel.reduce(comm, sources[:, size:])
        solutions = np.zeros_like(sources)
        solutions[:, : self._owned] = self._solver.solve(sources[:, : self._owned], transpose)
        solutions[:, size:] = parallel.reduce(comm, solutions[:, size:])
        return np.asarray(solutions @ self._map.T)

    def _links(self) -> sparse.csr_array:
        space = self._space
        return stacked([space.constraints.links, space.lumped.rows], space.size)

    def _border(self) -> sparse.coo_array:
        """This rank's part in all but Tᵀ A T. Its rows are scaled like those of A."""
        space, constraints, links = self._space, self._space.constraints, self._links()
        diagonal = self._matrix.getDiagonal()
        scale = parallel.largest(space.comm, np.abs(diagonal.array_r) * space.free)
        diagonal.destroy()
        norms = np.sqrt(constraints.products(links, links).diagonal())
        factors = scale / np.where(norms > 0, norms, scale**0.5)
        mapped = sparse.diags_array(1.0 * space.free) @ self._map
        last = sparse.eye_array(len(norms), len(self._numbers), k=len(self._numbers) - len(norms))
        coupling = last.T @ sparse.diags_array(factors) @ links @ mapped
        compliances = block_diag(np.zeros([constraints.links.shape[0]] * 2), space.lumped.signs)
        compliances = compliances * np.outer(factors, factors) * (space.comm.rank == 0)
        nodal = mapped.T @ space.lumped.nodal @ mapped
        corner = -last.T @ sparse.csr_array(compliances) @ last
        return _sum(nodal, scale * constraints.held, coupling, coupling.T, corner)

    def _to_petsc(self, part: sparse.coo_array, rows: int) -> Any:
        """The sum of all ranks' parts, of which this one owns so many rows."""
        matrix = PETSc.Mat().create(self._space.comm)
        matrix.setSizes(((rows, None), (self._owned, None)))
        matrix.setType("aij")
        matrix.setPreallocationCOO(*(self._numbers[i].astype(PETSc.IntType) for i in part.coords))
        matrix.setValuesCOO(part.data)
        return matrix


def _sum(*terms: sparse.sparray) -> sparse.coo_array:
    """Unlike SciPy's own, it keeps the entries that cancel. It has the shape of the first."""
    parts = [sparse.coo_array(term) for term in terms]
    places = np.hstack([part.coords for part in parts])
    entries = np.concatenate([part.data for part in parts]), tuple(places)
    return sparse.coo_array(entries, shape=parts[0].shape)
