"""Sets up PETSc's Krylov solvers, and reads their verdicts."""

import itertools
from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

from ..common.errors import InputError, RunError, warn

MOST_STEPS = 2000
# For a user's ksp_rtol. Behind the preconditioner, a loose one would promise next to nothing.
TRUE_RESIDUAL = {"ksp_norm_type": "unpreconditioned"}
_prefixes = (f"stochtop{number}_" for number in itertools.count())


class ConvergenceError(RunError):
    pass


def set_up(ksp: Any, options: Mapping[str, Any], users: Mapping[str, Any]) -> None:
    """``options`` include the user's own."""
    if not PETSc.Options().hasName("options_left"):
        PETSc.Options()["options_left"] = False  # or PETSc lists our unused defaults at exit
    prefix = next(_prefixes)
    database: Any = PETSc.Options(prefix)
    for key, value in options.items():
        database[key] = value
    ksp.setOptionsPrefix(prefix)
    try:
        ksp.setFromOptions()
        ksp.setUp()
    except PETSc.Error as error:
        cause = str(error).splitlines()[-1].removeprefix(f"[{PETSc.COMM_WORLD.rank}] ")
        if users:
            raise InputError(f"PETSc refuses petsc_options: {cause}") from None
        raise RunError(f"PETSc cannot set up the solver: {cause}") from None
    for key in users:
        # Monitors and viewers are read only when they are due.
        if "view" not in key and not database.used(prefix + key):
            warn(f"petsc_options: PETSc has not used {key!r}")


def check_convergence(ksp: Any) -> None:
    if (reason := ksp.getConvergedReason()) < 0:
        reasons = vars(PETSc.KSP.ConvergedReason).items()
        name = next((name for name, code in reasons if name.isupper() and code == reason), reason)
        raise ConvergenceError(
            f"the linear solver did not converge in {ksp.getIterationNumber()} steps ({name}). "
            "Try solver = 'direct' or, if there are voids, a larger contrast"
        )
