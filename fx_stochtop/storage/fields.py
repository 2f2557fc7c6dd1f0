"""What the results show of the states."""

from collections.abc import Mapping

import h5py
import numpy as np

from ..common import checks
from ..common.arrays import Array, in_space
from ..common.errors import InputError, naming
from ..common.overrides import owner
from ..physics.base import Physics
from ..physics.fields import FieldSpace
from .xdmf import Field

NOMINAL_STRESS, WORST_STRESS = "von_mises", "von_mises_worst"


def named_fields(
    physics: Physics, space: FieldSpace, states: Mapping[str | None, Array]
) -> dict[str, Array]:
    """From the state of each load case. Each field has a row per node."""
    fields = {}
    for load_case, state in states.items():
        with naming(f"{type(physics).__name__}.name_fields"):
            named = {field.name: state[:, field.columns] for field in space.all}
            if not space.are_stated or owner(type(physics), "name_fields") is not Physics:
                named = checks.instance("its result", physics.name_fields(state), dict)
            for name, values in named.items():
                title = checks.instance("a name", name, str)
                title += "" if load_case is None else f" ({load_case})"
                fields[title] = _checked(title, np.asarray(values), len(state))
    return fields


def store_states(file: h5py.File, fields: Mapping[str, Array], dim: int) -> None:
    """Vectors with three components, and anything else column by column."""
    nodal = {}
    for name, values in fields.items():
        if values.shape[1] == dim:
            nodal[name] = in_space(values)
        else:
            numbered = values.shape[1] > 1
            nodal |= {name + f"_{i}" * numbered: column for i, column in enumerate(values.T)}
    for number, (name, values) in enumerate(nodal.items()):
        file[f"state/{number}"] = values
        file[f"state/{number}"].attrs["name"] = name.replace("\0", " ")


def stored_states(file: h5py.File) -> dict[str, Field]:
    """For the XDMF."""
    datasets = (f"state/{number}" for number in range(len(file.get("state", ()))))
    return {file[at].attrs["name"]: Field(at, file[at].shape, "Node") for at in datasets}


def _checked(name: str, values: np.ndarray, nodes: int) -> Array:
    if name == "density":
        raise InputError("the name 'density' is taken by the design")
    if values.dtype.kind not in "fiub" or values.shape[:1] != (nodes,) or values.ndim > 2:
        raise InputError(
            f"{name!r} must be real numbers in {nodes:,} rows, one per node, but is {values.dtype} "
            f"of shape {values.shape}"
        )
    return values.reshape(nodes, -1).astype(float)
