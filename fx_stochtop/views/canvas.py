"""Matplotlib's figures, which need no OpenGL. One that cannot be drawn never costs a result."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from ..common.arrays import Array
from ..common.errors import warn
from ..storage.files import replacing

BLUE, RED = "#1f5fa8", "#d62728"
WIDTH, DOTS_PER_INCH = 9, 130  # that of most pictures is in inches


@contextmanager
def forgiving(what: object) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        warn(f"{what} could not be drawn: {error}")


@contextmanager
def figure_into(file: Path | BinaryIO, width: float, height: float) -> Iterator[Any]:
    from matplotlib.figure import Figure

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield (figure := Figure(figsize=(width, height), layout="constrained"))
        figure.savefig(file, format="png", dpi=DOTS_PER_INCH)


@contextmanager
def figure_for(path: Path, width: float, height: float) -> Iterator[Any]:
    with forgiving(path), replacing(path) as file, figure_into(file, width, height) as figure:
        yield figure


def plain(text: str) -> str:
    """Users' text is not mathematics."""
    return text.replace("$", r"\$")


def scale_for(values: Array) -> str:
    return "log" if values.min() > 0 and values.max() > 8 * values.min() else "linear"
