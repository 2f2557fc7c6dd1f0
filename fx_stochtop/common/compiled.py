"""Compiles the package's few C files when they are first needed."""

import ctypes
import os
import shlex
import subprocess
import sysconfig
import tempfile
from functools import cache
from pathlib import Path

import dolfinx.jit

from .errors import SetupError

FLAGS = ("-O3", "-ffp-contract=fast", "-fno-math-errno", "-shared", "-fPIC")


@cache
def library(source: Path, needed_by: str, advice: str = "", *macros: str) -> ctypes.CDLL:
    """Each process compiles its own, in a moment: a cluster's processors may differ."""
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    # DOLFINx loads its own code from there, whereas a temporary folder may forbid that.
    cache_folder = Path(dolfinx.jit.get_options()["cache_dir"])
    cache_folder.mkdir(parents=True, exist_ok=True)
    # On NFS, the folder of a loaded library cannot be removed.
    with tempfile.TemporaryDirectory(dir=cache_folder, ignore_cleanup_errors=True) as folder:
        file = Path(folder, source.stem).with_suffix(".so")
        for tuning in (["-march=native"], []):  # not every compiler knows it
            command = [*compiler, *FLAGS, *tuning, *macros, str(source), "-o", str(file), "-lm"]
            try:
                subprocess.run(command, check=True, capture_output=True, text=True)
                return ctypes.CDLL(str(file))
            except (OSError, subprocess.CalledProcessError) as error:
                cause = getattr(error, "stderr", error)
    raise SetupError(
        f"{needed_by} needs GCC or Clang, and {compiler[0]} failed: {cause}\n"
        f"Name another compiler in CC{advice}"
    )
