"""Starts MPI and DOLFINx in the right order, and checks that they can run the package."""

import os
import sys
import warnings

from . import failure
from .errors import SetupError

OLDEST_DOLFINX = (0, 11)
HOW_TO_INSTALL = (
    'In a new environment (Linux x86-64, Python 3.12 or later), run `pip install ".[fenicsx]"` in '
    "the project's folder; or use conda's `fenics-dolfinx>=0.11` with `petsc=*=real*`."
)


def start() -> None:
    failure.install()
    _limit_threads()
    _share_cores()
    try:
        _start_mpi()  # DOLFINx's wheel finds libmpi only if mpi4py has loaded it
        import dolfinx
        from petsc4py import PETSc
    except SetupError:
        raise
    except (ImportError, RuntimeError) as error:
        raise SetupError(
            f"DOLFINx with PETSc cannot be imported ({error}). {HOW_TO_INSTALL}"
        ) from error
    check_build(dolfinx.__version__, PETSc.ScalarType.__name__)
    failure.reclaim_signals()


def check_build(version: str, scalar: str) -> None:
    if tuple(int(part) for part in version.split(".")[:2]) < OLDEST_DOLFINX:
        raise SetupError(f"DOLFINx {version} is too old: 0.11 is needed. {HOW_TO_INSTALL}")
    if scalar != "float64":
        raise SetupError(
            f"this PETSc computes in {scalar}, and a real float64 build is needed. {HOW_TO_INSTALL}"
        )


def _limit_threads() -> None:
    """One BLAS thread per rank, unless the user has chosen otherwise."""
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    if any(name in os.environ for name in names):
        return
    os.environ.update(dict.fromkeys(names, "1"))
    if "numpy" in sys.modules:  # its BLAS has read the environment already
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)


def _share_cores() -> None:
    """With more ranks than cores, make a waiting MPICH rank sleep instead of spin."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    pinned = "HYDRA_BINDING" in os.environ or (cores == 1 and (os.cpu_count() or 1) > 1)
    if int(os.environ.get("MPI_LOCALNRANKS", "1")) > (os.cpu_count() or 1 if pinned else cores):
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "512")


def _start_mpi() -> None:
    """Refuse another MPI's launcher, which would start unrelated serial copies."""
    import mpi4py

    warnings.filterwarnings("ignore", "suspicious MPI execution")  # said below, just once
    by_open_mpi = "OMPI_COMM_WORLD_SIZE" in os.environ
    deferred = by_open_mpi and "mpi4py.MPI" not in sys.modules
    if deferred:  # under that launcher, MPICH would abort as it starts
        mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    vendor = MPI.get_vendor()[0]
    foreign = by_open_mpi and vendor != "Open MPI"
    if deferred and not foreign:
        MPI.Init_thread()
    if foreign or int(os.environ.get("PMI_SIZE", 1)) > 1 == MPI.COMM_WORLD.size:
        raise SetupError(
            f"this mpirun belongs to another MPI than Python's ({vendor}), and would start "
            "unrelated copies. Activate the environment and use its own mpirun."
        )
    if int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > MPI.COMM_WORLD.size:
        raise SetupError(
            "srun has started unrelated copies, because its tasks cannot reach each other. Use "
            "`srun --mpi=pmi2`, or the environment's own mpirun. In an interactive shell of "
            "srun's, unset SLURM_STEP_NUM_TASKS."
        )
