"""Compiles kernels.c, and calls its functions with NumPy's arrays."""

import ctypes
from pathlib import Path

import numpy as np

from ...common.compiled import library

SOURCE = Path(__file__).with_suffix(".c")


class Kernels:
    def __init__(self, width: int, corners: int) -> None:
        self.width, self._corners = width, corners

    def on_vectors(self, name: str, *arguments: int | np.ndarray) -> None:
        """The last axis of the last argument runs over the vectors."""
        self(name, *arguments, vectors=np.shape(arguments[-1])[-1])

    def __call__(self, name: str, *arguments: int | np.ndarray, vectors: int = 1) -> None:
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
        sizes = {"REAL": kind, "WIDTH": self.width, "CORNERS": self._corners, "VECTORS": vectors}
        macros = (f"-D{macro}={value}" for macro, value in sizes.items())
        compiled = library(SOURCE, "multigrid", ", or use solver = 'direct'", *macros)
        getattr(compiled, name)(*converted)
