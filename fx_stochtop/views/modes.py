"""Pictures of mode shapes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..common.arrays import Array, Indices, in_space
from .canvas import plain
from .scene import ABOVE, Scene

SWING = 0.08  # the largest displacement in a picture, against the size of the part


def modes_among(fields: Mapping[str, Array]) -> dict[str, Array]:
    """By the names that the responses give them."""
    kinds = (
        "vibration mode",
        "buckling mode",
        "out-of-plane buckling mode",
        "out-of-plane vibration mode",
    )
    return {name: values for name, values in fields.items() if name.startswith(kinds)}


def draw_mode(
    axes: Any, title: str, points: Array, polygons: Indices, shape: Array, flat: bool
) -> None:
    """Deformed, and coloured by how far each polygon moves. A single column is a motion along z."""
    from matplotlib import colormaps

    sideways, points = shape.size == len(shape), in_space(points)
    shape = np.outer(shape, [0, 0, 1]) if sideways else in_space(shape)
    sizes = np.linalg.norm(shape, axis=1)[polygons]
    moved = points + SWING * np.linalg.norm(np.ptp(points, axis=0)) / (sizes.max() or 1) * shape
    colours = colormaps["coolwarm"](sizes.mean(axis=1) / (sizes.max() or 1))[:, :3]
    Scene(axes, moved, polygons, None if flat and not sideways else ABOVE).paint(colours, True)
    axes.set_axis_off()
    axes.set_title(plain(title), fontsize=10)
