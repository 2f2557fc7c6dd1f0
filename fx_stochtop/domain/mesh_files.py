"""Reads a mesh file into a `Grid`, and refuses what cannot be solved on."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..arrays import Array, Indices
from ..errors import InputError
from .grid import CELL_DIMENSION, Grid, Tag
from .read_gmsh import read_gmsh
from .read_xdmf import heavy_files, read_xdmf

XDMF_SUFFIXES = (".xdmf", ".xmf")


def read_grid(path: Path) -> Grid:
    suffix = path.suffix.lower()
    try:
        if suffix not in (".msh", *XDMF_SUFFIXES):
            raise InputError("a mesh file must be gmsh's .msh, or .xdmf")
        return _tidy(*(read_gmsh(path) if suffix == ".msh" else read_xdmf(path)))
    except OSError as error:
        raise InputError(f"mesh file {path}: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"mesh file {path}: {error}") from None


def companions(path: Path) -> list[Path]:
    """The other files that belong to an input file."""
    return heavy_files(path) if path.suffix.lower() in XDMF_SUFFIXES else []


def _tidy(points: Array, blocks: dict[str, Indices], tags: list[Tag]) -> Grid:
    """One type of cell, each cell once, no unused point, and no third coordinate in 2D."""
    if not blocks:
        raise InputError(
            "it has no surface or volume cells. Once there are physical groups, gmsh saves only "
            "those: put the part itself in one too"
        )
    if len(blocks) > 1:
        counts = " and ".join(f"{len(cells)} of type {name}" for name, cells in blocks.items())
        raise InputError(f"it has mixed cell types ({counts}). Mesh it with one type")
    ((cell_type, cells),) = blocks.items()
    if cell_type not in CELL_DIMENSION:
        raise InputError(
            f"its cells are of type {cell_type}. Use first-order {', '.join(CELL_DIMENSION)} cells"
        )
    if cells.min() < 0 or cells.max() >= len(points) or not np.isfinite(points).all():
        raise InputError("a cell refers to a point that is missing or not finite")

    # Format 2.2 repeats a cell for each physical group that it is in.
    cells = cells[np.sort(np.unique(np.sort(cells, axis=1), axis=0, return_index=True)[1])]
    used = np.unique(cells)
    new_index = np.full(len(points), -1)
    new_index[used] = np.arange(len(used))
    dim, points = CELL_DIMENSION[cell_type], points[used]
    if np.ptp(points[:, dim:], axis=0).sum() > 1e-9 * np.ptp(points, axis=0).max():
        raise InputError(
            "its surface cells do not lie in the x-y plane. For a solid, mesh the volume too, and "
            "put it in a physical group"
        )
    tags = [replace(tag, entities=new_index[tag.entities]) for tag in tags]
    return Grid(cell_type, np.ascontiguousarray(points[:, :dim]), new_index[cells], tags)
