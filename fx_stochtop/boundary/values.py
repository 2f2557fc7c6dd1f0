"""A support's value or an initial guess: numbers, a function of points, or a UFL expression."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl

from ..common import checks
from ..common.arrays import Array
from ..common.errors import InputError
from ..physics.fields import Field, FieldSpace
from ..physics.form_checks import blaming


def checked_value(name: str, value: Any) -> Any:
    """Numbers, a function of points, or a UFL expression, which can be called too."""
    return value if callable(value) else checks.vector(name, value)


def interpolated(
    name: str, value: Any, fields: FieldSpace, field: Field, components: Sequence[int]
) -> Array:
    """The local vector that has a `checked_value` in some components of a field."""
    if isinstance(value, ufl.classes.Expr):
        if {*ufl.domain.extract_domains(value)} - {fields.domain.mesh.ufl_domain()}:
            raise InputError(f"{name} is on another mesh. Give the problem that very mesh")
        entries = [value[index] for index in np.ndindex(value.ufl_shape)]
        checks.items(name, entries, [len(components)])
        whole = np.zeros(field.width, dtype=object)
        for component, entry in zip(components, entries, strict=True):
            whole[component] = entry
        shaped = whole.reshape(field.space.value_shape).tolist()
        return fields.interpolate(field, ufl.as_tensor(shaped) if field.width > 1 else shaped)

    def rows(x: Array) -> Array:
        every = np.zeros((field.width, x.shape[1]))
        if not callable(value):
            every[components] = np.c_[np.array(checks.vector(name, value, {1, len(components)}))]
            return every
        with blaming(value):
            own = value(x)
            own = np.broadcast_arrays(*own, x[0])[:-1] if isinstance(own, tuple) else own
            own = np.array(own, dtype=float, ndmin=2)
            if own.shape != (wanted := (len(components), x.shape[1])):
                raise InputError(f"{name} must give an array of shape {wanted}, not {own.shape}")
        every[components] = own
        return every

    return fields.interpolate(field, rows)
