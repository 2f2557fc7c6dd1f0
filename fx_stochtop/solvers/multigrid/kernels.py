"""Compiles kernels.c, and calls its functions with NumPy's arrays."""

import ctypes
from pathlib import Path

import numpy as np

from ...common.compiled import library

SOURCE = Path(__file__).with_suffix(".c")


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
        kind = "float" if real == np.float32 else "double"
        macros = f"-DREAL={kind}", f"-DWIDTH={self.width}", f"-DCORNERS={self._corners}"
        compiled = library(SOURCE, "multigrid", ", or use solver = 'direct'", *macros)
        getattr(compiled, name)(*converted)
