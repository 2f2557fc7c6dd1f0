"""What the forms are made of, so that a change to it does not pass unseen."""

from typing import Any

import dolfinx
import numpy as np


class FormInputs:
    """Forms are compiled once, and their matrices reused. A scenario acts through its `Case`."""

    def __init__(self) -> None:
        self._things: dict[int, Any] = {}

    def add(self, *things: Any) -> None:
        """DOLFINx's constants and functions, or objects whose attributes have gone into forms."""
        self._things |= {id(thing): thing for thing in things}

    def values(self) -> list[object]:
        return [*map(_value, self._things.values())]


def _value(thing: Any) -> object:
    if isinstance(thing, dolfinx.fem.Constant):
        return thing.value.tobytes()
    if isinstance(thing, dolfinx.fem.Function):
        return thing.x.array.tobytes()
    own = getattr(thing, "__dict__", {}).values()
    return [repr(value) for value in own if isinstance(value, float | int | tuple | np.number)]
