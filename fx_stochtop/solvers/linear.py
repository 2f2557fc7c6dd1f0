"""Solves with an assembled matrix: MUMPS, or conjugate gradients with GAMG."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..common import parallel
from ..common.arrays import Array
from ..common.errors import InputError, RunError
from . import ksp
from .base import Accuracy, Solver, SolverSettings
from .space import StateSpace

WORKSPACE_ERRORS = (-8, -9, -14, -15, -17, -20)
MOST_EXTRA_WORKSPACE = 5000  # per cent
MUMPS_CAUSES = {-6: "the matrix is singular", -10: "the matrix is singular", -13: "out of memory"}
# Others can be exact, depending on their own options. The guard judges those by their residuals.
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
    def __init__(
        self, matrix: Any, space: StateSpace, settings: SolverSettings, symmetric: bool
    ) -> None:
        self.matrix, self.space, self.settings = matrix, space, settings
        self.name = "conjugate gradients with GAMG" if settings.iterative else "MUMPS"
        self.name += " and petsc_options" * bool(settings.options)
        self._keep = space.domain.groups.keep
        self._unknown, self._given = map(self._keep, matrix.createVecs())
        self._blocks: dict[int, tuple[Any, Any]] = {}
        self._ksp: Any = None
        if settings.iterative:
            self.options: dict[str, Any] = dict(ITERATIVE)
            matrix.setNearNullSpace(self._rigid_modes())
        else:
            self.options = _direct(symmetric, space)
        given = settings.options
        if "ksp_rtol" in given and given.get("ksp_type", self.options["ksp_type"]) == "cg":
            # Measured behind the preconditioner, a loose tolerance would promise next to nothing.
            self.options["ksp_norm_type"] = "unpreconditioned"
        self.options |= given

    def factorize(self) -> None:
        self.factorizations += 1
        while True:
            if self._ksp is None:
                self._set_up()
            else:
                self._ksp.getPC().setUp()  # KSP.setUp() would keep the old factors
            pc = self._ksp.getPC()
            if parallel.everywhere(self.space.comm, not pc.getFailedReason()):  # ranks differ
                return
            if pc.getFactorSolverType() != "mumps":
                raise RunError(f"the factorization failed (PETSc reason {pc.getFailedReason()})")
            factors = pc.getFactorMatrix()
            code, extra = factors.getMumpsInfog(1), factors.getMumpsIcntl(14)
            if code not in WORKSPACE_ERRORS or extra >= MOST_EXTRA_WORKSPACE:
                cause = MUMPS_CAUSES.get(code, "see INFOG(1) in the MUMPS manual")
                raise RunError(f"the factorization failed with MUMPS error {code}: {cause}")
            self.options["mat_mumps_icntl_14"] = max(40, 2 * extra)
            self._ksp.destroy()
            self._ksp = None

    def solve(
        self, rows: Array, accuracy: Accuracy = Accuracy.STATE, transpose: bool = False
    ) -> Array:
        if len(rows) > 1 and not transpose and self._ksp.getType() == "preonly":
            solutions = self._solve_together(rows)
        else:
            solutions = np.array([self._solve_one(row, transpose) for row in rows])
        if not parallel.everywhere(self.space.comm, np.isfinite(solutions).all()):
            raise RunError("the state is not finite: the matrix is singular, or a form gives NaN")
        return solutions

    def _solve_one(self, row: Array, transpose: bool) -> Array:
        self._given.array[:] = row
        (self._ksp.solveTranspose if transpose else self._ksp.solve)(self._given, self._unknown)
        ksp.check_convergence(self._ksp)
        return self._unknown.array_r.copy()

    def _solve_together(self, rows: Array) -> Array:
        if len(rows) not in self._blocks:
            sizes = (self.matrix.getSizes()[0], (PETSc.DECIDE, len(rows)))
            given = self._keep(PETSc.Mat().createDense(sizes, comm=self.space.comm))
            given.assemble()
            self._blocks[len(rows)] = given, self._keep(given.duplicate())
        given, unknown = self._blocks[len(rows)]
        if self.space.size:
            given.getDenseArray()[:] = rows.T
        self._ksp.matSolve(given, unknown)
        return np.array(unknown.getDenseArray().T, order="C")

    def _set_up(self) -> None:
        self._ksp = self._keep(PETSc.KSP().create(self.space.comm))
        self._ksp.setOperators(self.matrix)
        ksp.set_up(self._ksp, self.options, self.settings.options)
        preconditioner = self._ksp.getPC().getType()
        if self._ksp.getType() == "preonly" and preconditioner in APPROXIMATE:
            raise InputError(
                f"petsc_options: pc_type {preconditioner!r} only approximates the solution, and "
                "ksp_type 'preonly', as in solver 'direct', applies it just once. Use solver "
                "'iterative', or set another ksp_type"
            )

    def _rigid_modes(self) -> Any:
        modes = self.space.rigid_modes()[:, : self.space.size]
        gram = parallel.reduce(self.space.comm, modes @ modes.T)
        vectors = []
        for mode in np.linalg.solve(np.linalg.cholesky(gram), modes):
            vectors.append(self._keep(self._given.duplicate()))
            vectors[-1].array[:] = mode
        return self._keep(PETSc.NullSpace().create(vectors=vectors, comm=self.space.comm))


def _direct(symmetric: bool, space: StateSpace) -> dict[str, Any]:
    options: dict[str, Any] = {
        "ksp_type": "preonly",
        "pc_type": "cholesky" if symmetric else "lu",
        "pc_factor_mat_solver_type": "mumps",
    }
    # In 2D, PORD needs a fifth fewer operations than MUMPS's own choice. On a graph of a few
    # nodes it ends the process.
    if space.domain.dim == 2 and space.domain.cell_count >= 1000:
        options["mat_mumps_icntl_7"] = 4
    return options
