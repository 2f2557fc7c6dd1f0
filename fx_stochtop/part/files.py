"""What a result folder holds of a verified solid."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..physics.base import Physics
from ..readers.grid import EDGES, Grid
from ..storage import summary
from ..storage.fields import named_fields, store_states, stored_states
from ..storage.files import create_stored
from ..storage.results import WORST_STRESS
from ..storage.xdmf import Field, step_xml, store_grid, write_xdmf
from .verdict import Fields, Verification


def as_table(verification: Verification) -> dict[str, Any]:
    """For summary.json."""
    keys = ("volume", "pieces", "met", "falls_apart", "cells", "cell_size", "clearance", "response")
    table = {key: getattr(verification, key) for key in keys}
    table |= {"constraints": [], "exact": None, "sampled": None}
    if (statistics := verification.statistics) is not None:
        table["constraints"] = summary.verdicts(statistics)["constraints"]
        table["exact" if statistics.exact else "sampled"] = summary.figures(statistics)
    return table | {
        "hot_spots": [*map(asdict, verification.hot_spots)],
        "in_clearance": verification.in_clearance and asdict(verification.in_clearance),
        "selections": {what: asdict(own) for what, own in verification.selections.items()},
    }


def write_fields(folder: Path, fields: Fields, physics: Physics) -> None:
    """part.xdmf and part.h5."""
    grid, nodal = fields.elements, {"in_clearance": fields.singular.astype(float)}
    nodal |= {} if fields.stress is None else {WORST_STRESS: fields.stress}
    with create_stored(folder / "part.h5", "part") as file:
        store_grid(file, grid)
        file.update({name: _at_all_nodes(grid, values) for name, values in nodal.items()})
        store_states(file, named_fields(physics, fields.states), grid.points.shape[1])
        index = {name: Field(name, file[name].shape, "Node") for name in nodal}
        index |= stored_states(file)
    write_xdmf(path := folder / "part.xdmf", [step_xml(path, grid, 0, index)])


def _at_all_nodes(grid: Grid, at_vertices: Array) -> Array:
    edges = EDGES[grid.cell_type]
    values = np.pad(at_vertices, (0, len(grid.points) - len(at_vertices)))
    values[grid.cells[:, -len(edges) :]] = values[grid.cells[:, edges]].mean(axis=2)
    return values
