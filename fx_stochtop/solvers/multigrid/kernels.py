"""Compiles kernels.c, and calls its functions with NumPy's arrays."""

import ctypes
import os
import shlex
import subprocess
import sysconfig
import tempfile
from functools import cache
from pathlib import Path

import dolfinx.jit
import numpy as np
from numpy.typing import DTypeLike

from ...common.errors import SetupError

SOURCE = Path(__file__).with_suffix(".c")
FLAGS = ("-O3", "-ffp-contract=fast", "-shared", "-fPIC")


class Kernels:
    def __init__(self, width: int, corners: int) -> None:
        self.width, self._corners = width, corners

    def __call__(self, name: str, *arguments: int | np.ndarray) -> None:
        """In the precision of the last argument, which receives the result."""
        real = np.asarray(arguments[-1]).dtype
        converted: list[object] = []
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                assert argument.flags.c_contiguous and argument.dtype in (real, np.int32)
                converted.append(ctypes.c_void_p(argument.ctypes.data))
            else:
                converted.append(ctypes.c_int64(argument))
        getattr(_library(real, self.width, self._corners), name)(*converted)


@cache
def _library(real: DTypeLike, width: int, corners: int) -> ctypes.CDLL:
    """Each process compiles its own, in a moment: a cluster's processors may differ."""
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    name = "float" if real == np.float32 else "double"
    macros = f"-DREAL={name}", f"-DWIDTH={width}", f"-DCORNERS={corners}"
    # DOLFINx loads its own code from there, whereas a temporary folder may forbid that.
    cache_folder = Path(dolfinx.jit.get_options()["cache_dir"])
    cache_folder.mkdir(parents=True, exist_ok=True)
    # On NFS, the folder of a loaded library cannot be removed.
    with tempfile.TemporaryDirectory(dir=cache_folder, ignore_cleanup_errors=True) as folder:
        library = Path(folder, "kernels.so")
        for tuning in (["-march=native"], []):  # not every compiler knows it
            command = [*compiler, *FLAGS, *tuning, *macros, str(SOURCE), "-o", str(library)]
            try:
                subprocess.run(command, check=True, capture_output=True, text=True)
                return ctypes.CDLL(str(library))
            except (OSError, subprocess.CalledProcessError) as error:
                cause = getattr(error, "stderr", error)
    raise SetupError(
        f"multigrid needs GCC or Clang, and {compiler[0]} failed: {cause}\n"
        "Name another compiler in CC, or use solver = 'direct'"
    )
