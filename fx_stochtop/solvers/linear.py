"""The linear solver: MUMPS, or conjugate gradients with GAMG."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..common import parallel
from ..common.arrays import Array
from ..common.errors import InputError, RunError, warn
from .space import StateSpace

WORKSPACE_ERRORS = (-8, -9, -14, -15, -17, -20)
MOST_EXTRA_WORKSPACE = 5000  # per cent
MUMPS_CAUSES = {-6: "the matrix is singular", -10: "the matrix is singular", -13: "out of memory"}
# Others can be exact, depending on their own options. The guard judges those by their residuals.
APPROXIMATE = ("none", "jacobi", "pbjacobi", "sor", "icc", "ilu", "gamg", "hypre", "mg")
ITERATIVE = {
    "ksp_type": "cg",
    "ksp_rtol": 1e-10,
    "ksp_max_it": 2000,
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
_prefixes = (f"stochtop{number}_" for number in itertools.count())


@dataclass
class SolverSettings:
    iterative: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)


class LinearSolver:
    """Solves with one PETSc matrix, whose values may change between calls of `factorize`."""

    def __init__(
        self, matrix: Any, space: StateSpace, settings: SolverSettings, symmetric: bool
    ) -> None:
        self.matrix, self.space, self.settings = matrix, space, settings
        self.factorizations = 0
        self._keep = space.domain.groups.keep
        self._unknown, self._given = map(self._keep, matrix.createVecs())
        self._blocks: dict[int, tuple[Any, Any]] = {}
        self._ksp: Any = None
        if settings.iterative:
            self.options: dict[str, Any] = dict(ITERATIVE)
            matrix.setNearNullSpace(self._rigid_modes())
        else:
            self.options = _direct(symmetric, space)
        given = {key.lstrip("-"): value for key, value in settings.options.items()}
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

    def solve(self, rows: Array, transpose: bool = False) -> Array:
        """The solution for each row of owned right-hand sides."""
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
        if (reason := self._ksp.getConvergedReason()) < 0:
            names = {
                code: name
                for name, code in vars(PETSc.KSP.ConvergedReason).items()
                if name.isupper()
            }
            raise RunError(
                f"the linear solver did not converge in {self._ksp.getIterationNumber()} steps "
                f"({names.get(reason, reason)}). Try solver = 'direct', or a larger contrast"
            )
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
        if not PETSc.Options().hasName("options_left"):
            PETSc.Options()["options_left"] = False  # or PETSc lists our unused defaults at exit
        prefix = next(_prefixes)
        database: Any = PETSc.Options(prefix)
        for key, value in self.options.items():
            database[key] = value
        self._ksp = self._keep(PETSc.KSP().create(self.space.comm))
        self._ksp.setOptionsPrefix(prefix)
        self._ksp.setOperators(self.matrix)
        try:
            self._ksp.setFromOptions()
            self._ksp.setUp()
        except PETSc.Error as error:
            cause = str(error).splitlines()[-1].removeprefix(f"[{PETSc.COMM_WORLD.rank}] ")
            if self.settings.options:
                raise InputError(f"PETSc refuses petsc_options: {cause}") from None
            raise RunError(f"PETSc cannot set up the solver: {cause}") from None
        preconditioner = self._ksp.getPC().getType()
        if self._ksp.getType() == "preonly" and preconditioner in APPROXIMATE:
            raise InputError(
                f"petsc_options: pc_type {preconditioner!r} only approximates the solution, and "
                "ksp_type 'preonly', as in solver 'direct', applies it just once. Use solver "
                "'iterative', or set another ksp_type"
            )
        for key in self.settings.options:
            # Monitors and viewers are read only when they are due.
            if "view" not in key and not database.used(prefix + key.lstrip("-")):
                warn(f"petsc_options: PETSc has not used {key!r}")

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
