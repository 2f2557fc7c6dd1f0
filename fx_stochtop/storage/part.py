"""What a result folder holds of a verified solid, written and read back."""

import os
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..common.arrays import Array, Indices
from ..common.errors import InputError
from ..domain.selection import Selection
from ..evaluation.findings import Breach, Fields, HotSpot, Inspection, Mode, Verification, Width
from ..readers.grid import EDGES, Grid
from ..readers.quadratic import outer_sides
from . import summary
from .fields import WORST_STRESS, store_states, stored_states
from .files import create_stored, open_stored
from .xdmf import Field, load_grid, step_xml, store_grid, write_xdmf

VERDICT, SOLIDS = ("part.xdmf", "part.h5", "part.png", "part.csv"), {2: "part.dxf", 3: "part.stl"}
PLAIN = ("volume", "pieces", "falls_apart", "cells", "cell_size", "clearance", "response")


def write_part(
    folder: Path, verification: Verification, content: dict[str, Any], solid: str | None = None
) -> None:
    """``content`` is the rest of summary.json. That also lists the files, with the ``solid``'s."""
    table = {key: getattr(verification, key) for key in ("met", *PLAIN, "mass")}
    table["files"] = [*VERDICT, *filter(None, [solid])]
    table |= {"constraints": [], "exact": None, "sampled": None}
    if (statistics := verification.statistics) is not None:
        verdicts = summary.verdicts(statistics)
        table |= {key: verdicts[key] for key in ("constraints", "reactions")}
        table["exact" if statistics.exact else "sampled"] = summary.figures(statistics)
        table["seconds"] = {"evaluate": statistics.seconds}
        summary.write_scenarios(folder / "part.csv", statistics)
    table["hot_spots"] = [*map(asdict, verification.hot_spots)]
    table["modes"] = [*map(asdict, verification.modes)]
    if (inspection := verification.inspection) is not None:
        table["inspection"] = {"met": inspection.met, **asdict(inspection)}
    table["in_clearance"] = verification.in_clearance and asdict(verification.in_clearance)
    table["selections"] = {what: asdict(own) for what, own in verification.selections.items()}
    if verification.fields is not None:
        _write_fields(folder, verification.fields)
    summary.write_json(folder / "summary.json", content | {"part": table})


def check_room(folder: Path, dim: int | None = None) -> None:
    """For a verdict, and a solid of this dimension. Users have files of these names too."""
    wanted = {*VERDICT, *([SOLIDS[dim]] if dim else [])}
    for name in sorted(wanted - {*_own_files(folder)}):
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} is in the way of the part's own file. Move it")


def remove_part(folder: Path) -> None:
    for name in _own_files(folder):
        (folder / name).unlink(missing_ok=True)


def _own_files(folder: Path) -> list[str]:
    with suppress(InputError, LookupError):
        return [
            name
            for name in summary.read_summary(folder)["part"]["files"]
            if name in (*VERDICT, *SOLIDS.values())
        ]
    return []


def load_part(folder: Path) -> Verification | None:
    if not (folder / "summary.json").exists() or not (
        table := summary.read_summary(folder).get("part")
    ):
        return None
    statistics = summary.read_statistics(table, folder / "part.csv")
    try:
        return Verification(
            **{key: table[key] for key in PLAIN},
            constraints=statistics.constraints if statistics else [],  # type: ignore[arg-type]
            statistics=statistics,
            mass=table.get("mass"),
            hot_spots=[HotSpot(**spot) for spot in table["hot_spots"]],
            modes=[Mode(**own | {"value": float(own["value"])}) for own in table.get("modes", [])],
            in_clearance=table["in_clearance"] and HotSpot(**table["in_clearance"]),
            selections={what: Selection(**own) for what, own in table["selections"].items()},
            inspection=table.get("inspection") and _read_inspection(table["inspection"]),
            fields=_read_fields(folder) if statistics else None,
        )
    except (LookupError, TypeError) as error:
        raise InputError(f"the part in {folder / 'summary.json'} is damaged: {error!r}") from None


def _read_inspection(table: dict[str, Any]) -> Inspection:
    def width(own: dict[str, Any] | None) -> Width | None:
        return Width(**own) if own else None

    wall, gap = width(table["thinnest_wall"]), width(table["narrowest_gap"])
    rules = [Breach(**each | {"least": width(each["least"])}) for each in table["rules"]]
    return Inspection(wall, gap, table["enclosed_voids"], rules, table["in_breach"])


def _write_fields(folder: Path, fields: Fields) -> None:
    grid, nodal = fields.elements, {"in_clearance": fields.singular.astype(float)}
    nodal |= {} if fields.stress is None else {WORST_STRESS: fields.stress}
    with create_stored(folder / "part.h5", "part") as file:
        store_grid(file, grid)
        file["sides/nodes"], file["sides/facets"] = fields.sides
        file.create_group("breaches", track_order=True).update(fields.breaches)
        file.update({name: _at_all_nodes(grid, values) for name, values in nodal.items()})
        store_states(file, fields.states, grid.points.shape[1])
        index = {name: Field(name, file[name].shape, "Node") for name in nodal}
        index |= stored_states(file)
    write_xdmf(path := folder / "part.xdmf", [step_xml(path, grid, 0, index)])


def _read_fields(folder: Path) -> Fields:
    with open_stored(folder / "part.h5", "part") as file:
        grid = load_grid(file, all_nodes=True)
        grid.points, vertices = (
            grid.points[:, : 3 - grid.flat],
            slice(len(grid.on_corners().points)),
        )
        states = {name: file[field.dataset][:] for name, field in stored_states(file).items()}
        stress = file[WORST_STRESS][vertices] if WORST_STRESS in file else None
        breaches = {rule: points[:] for rule, points in file.get("breaches", {}).items()}
        singular = file["in_clearance"][vertices] > 0
        return Fields(grid, _read_sides(file, grid), states, stress, singular, breaches)


def _read_sides(file: Any, finest: Grid) -> tuple[Array, Indices]:
    """Those of the first mesh are fewer, but not every file has them."""
    if "sides" in file:
        return file["sides/nodes"][:], file["sides/facets"][:]
    return finest.points, outer_sides(finest)


def _at_all_nodes(grid: Grid, at_vertices: Array) -> Array:
    edges = EDGES[grid.cell_type]
    values = np.pad(at_vertices, (0, len(grid.points) - len(at_vertices)))
    values[grid.cells[:, -len(edges) :]] = values[grid.cells[:, edges]].mean(axis=2)
    return values
