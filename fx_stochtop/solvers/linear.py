"""Solves with an assembled matrix: MUMPS, or conjugate gradients with GAMG."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..common import parallel
from ..common.arrays import Array
from ..common.errors import InputError, RunError
from ..domain.groups import Groups
from . import ksp
from .base import Kind, Solver, SolverSettings
from .bordered import Bordered
from .space import StateSpace

PORD, METIS = 4, 5  # orderings; without them, MUMPS makes its own choice
WORKSPACE_ERRORS = (-8, -9, -14, -15, -17, -20)
MOST_EXTRA_WORKSPACE = 5000  # per cent
MUMPS_CAUSES = {-6: "the matrix is singular", -10: "the matrix is singular", -13: "out of memory"}
# Others can be exact, depending on their own options. Their residuals will tell.
APPROXIMATE = ("none", "jacobi", "pbjacobi", "sor", "icc", "ilu", "gamg", "hypre", "mg")
ITERATIVE = {
    "ksp_type": "cg",
    "ksp_rtol": 1e-10,
    "ksp_max_it": ksp.MOST_STEPS,
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    "pc_gamg_reuse_interpolation": False,  # the design changes the matrix too much
    "mg_levels_pc_type": "jacobi",
    # At high contrast GAMG underestimates the largest eigenvalue, and turns indefinite.
    "pc_gamg_use_sa_esteig": False,
    "mg_levels_esteig_ksp_type": "cg",
    "mg_levels_esteig_ksp_max_it": 20,
    "mg_levels_ksp_chebyshev_esteig": "0,0.1,0,1.2",
}


class LinearSolver(Solver):
    """``options`` are for PETSc, and the user's own replace them."""

    def __init__(
        self, matrix: Any, groups: Groups, options: Mapping[str, Any], users: Mapping[str, Any]
    ) -> None:
        self._matrix, self._comm, self._keep = matrix, groups.comm, groups.keep
        self.options, self._users = {**options, **users}, users
        self._unknown, self._given = map(self._keep, matrix.createVecs())
        self._blocks: dict[int, tuple[Any, Any]] = {}
        self._ksp: Any = None

    def factorize(self) -> None:
        while True:
            if self._ksp is None:
                self._set_up()
            else:
                self._ksp.getPC().setUp()  # KSP.setUp() would keep the old factors
            pc = self._ksp.getPC()
            if parallel.everywhere(self._comm, not pc.getFailedReason()):  # ranks differ
                return
            if pc.getFactorSolverType() != "mumps":
                raise RunError(f"the factorization failed (PETSc reason {pc.getFailedReason()})")
            factors = pc.getFactorMatrix()
            code, extra = factors.getMumpsInfog(1), factors.getMumpsIcntl(14)
            self._ksp.destroy()  # or PETSc would take the failed factors for good ones next time
            self._ksp = None
            if code not in WORKSPACE_ERRORS or extra >= MOST_EXTRA_WORKSPACE:
                cause = MUMPS_CAUSES.get(code, "see INFOG(1) in the MUMPS manual")
                raise RunError(f"the factorization failed with MUMPS error {code}: {cause}")
            self.options["mat_mumps_icntl_14"] = max(40, 2 * extra)

    def solve(self, rows: Array, transpose: bool = False) -> Array:
        if len(rows) > 1 and not transpose and self._ksp.getType() == "preonly":
            solutions = self._solve_together(rows)
        else:
            solutions = np.array([self._solve_one(row, transpose) for row in rows])
        if not parallel.everywhere(self._comm, np.isfinite(solutions).all()):
            raise RunError("the state is not finite: the matrix is singular, or a form gives NaN")
        return solutions

    def negative_eigenvalues(self) -> int:
        pc = self._ksp.getPC()
        tells = pc.getType() == "cholesky" and pc.getFactorSolverType() == "mumps"
        return int(pc.getFactorMatrix().getMumpsInfog(12)) if tells else 0

    def _solve_one(self, row: Array, transpose: bool) -> Array:
        self._given.array[:] = row
        (self._ksp.solveTranspose if transpose else self._ksp.solve)(self._given, self._unknown)
        ksp.check_convergence(self._ksp)
        return self._unknown.array_r.copy()

    def _solve_together(self, rows: Array) -> Array:
        if len(rows) not in self._blocks:
            sizes = (self._matrix.getSizes()[0], (PETSc.DECIDE, len(rows)))
            given = self._keep(PETSc.Mat().createDense(sizes, comm=self._comm))
            given.assemble()
            self._blocks[len(rows)] = given, self._keep(given.duplicate())
        given, unknown = self._blocks[len(rows)]
        if rows.size:
            given.getDenseArray()[:] = rows.T
        self._ksp.matSolve(given, unknown)
        return np.array(unknown.getDenseArray().T, order="C")

    def _set_up(self) -> None:
        self._ksp = self._keep(PETSc.KSP().create(self._comm))
        self._ksp.setOperators(self._matrix)
        ksp.set_up(self._ksp, self.options, self._users)
        preconditioner = self._ksp.getPC().getType()
        if self._ksp.getType() == "preonly" and preconditioner in APPROXIMATE:
            raise InputError(
                f"petsc_options: pc_type {preconditioner!r} only approximates the solution, and "
                "ksp_type 'preonly', as in solver 'direct', applies it just once. Use solver "
                "'iterative', or set another ksp_type"
            )


def state_solver(
    matrix: Any, space: StateSpace, settings: SolverSettings, symmetric: bool
) -> Solver:
    domain, users = space.domain, settings.options
    if settings.kind is Kind.GAMG:
        options = dict(ITERATIVE)
        matrix.setNearNullSpace(_rigid_modes(matrix, space))
    else:
        options = mumps_options(symmetric, domain.dim, domain.cell_count, space.comm.size)
    if "ksp_rtol" in users and users.get("ksp_type", options["ksp_type"]) == "cg":
        options |= ksp.TRUE_RESIDUAL
    solver_for = partial(LinearSolver, groups=domain.groups, options=options, users=users)
    return solver_for(matrix) if space.is_plain else Bordered(matrix, space, solver_for)


def mumps_options(symmetric: bool, dim: int, cells: int, ranks: int) -> dict[str, Any]:
    options: dict[str, Any] = {
        "ksp_type": "preonly",
        "pc_type": "cholesky" if symmetric else "lu",
        "pc_factor_mat_solver_type": "mumps",
    }
    if cells >= 1000:  # on a graph of a few nodes, PORD ends the process
        # In 2D, PORD needs the fewest operations, but METIS's tree is balanced between ranks.
        options["mat_mumps_icntl_7"] = PORD if dim == 2 and ranks == 1 else METIS
    if dim == 2 or cells < 10_000:
        options["mat_mumps_icntl_13"] = 1  # the last front is too small for ScaLAPACK
    return options


def _rigid_modes(matrix: Any, space: StateSpace) -> Any:
    keep, modes = space.domain.groups.keep, space.rigid_modes()[:, : space.size]
    gram = parallel.reduce(space.comm, modes @ modes.T)
    vectors = []
    for mode in np.linalg.solve(np.linalg.cholesky(gram), modes):
        vectors.append(keep(matrix.createVecLeft()))
        vectors[-1].array[:] = mode
    return keep(PETSc.NullSpace().create(vectors=vectors, comm=space.comm))
