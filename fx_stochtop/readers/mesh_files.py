"""Reads mesh files into a `Grid`, and refuses what cannot be solved on."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..common.arrays import Array, Indices
from ..common.errors import InputError, naming
from .grid import CELL_DIMENSION, Block, Contents, Grid, Tag, distinct
from .msh import read_gmsh
from .xdmf import read_xdmf
from .xdmf_data import Document

XDMF_SUFFIXES = (".xdmf", ".xmf")
SAME_POINT = 3e-7  # of the largest coordinate: one file may have single precision


def read_grid(path: Path, tag_files: Sequence[Path] = ()) -> Grid:
    with naming(f"mesh file {path}"):
        parts = _read(path)
        grid = _cells(parts)
        grid.tags = [tag for part in parts for tag in _placed(part, grid)]
    if tag_files:
        grid.tags = [replace(tag, source=(*tag.source, "mesh")) for tag in grid.tags]
    for file in tag_files:
        with naming(f"tag file {file}"):
            grid.tags += _foreign_tags(file, grid)
    with naming(f"mesh file {path}"):
        return _compact(grid)


def companions(path: Path) -> dict[str, Path]:
    """The other files that belong to an input file, by the names that their copies need."""
    return Document(path).heavy_files() if path.suffix.lower() in XDMF_SUFFIXES else {}


def _read(path: Path) -> list[Contents]:
    if path.suffix.lower() not in (".msh", *XDMF_SUFFIXES):
        raise InputError("a mesh file must be gmsh's .msh, or .xdmf")
    return [read_gmsh(path)] if path.suffix.lower() == ".msh" else read_xdmf(path)


def _cells(parts: list[Contents]) -> Grid:
    """The entities of the highest dimension, each once, on all the points of their file."""
    found = [(part, block) for part in parts for block in part.blocks if len(block.entities)]
    dim = max((block.dim for _, block in found), default=0)
    if dim < 2:
        raise InputError(
            "it has no surface or volume cells. Once there are physical groups, gmsh saves only "
            "those: put the part itself in one too"
        )
    points, *others = (part.points for part, block in found if block.dim == dim)
    if not all(np.array_equal(points, other) for other in others):
        raise InputError(
            "it has several grids with points of their own, as a spatial collection does. Merge "
            "them into one grid, as with Merge Blocks in ParaView"
        )
    blocks = [block for _, block in found if block.dim == dim]
    cell_type = _cell_type(blocks)
    cells = np.concatenate([block.entities for block in blocks])
    if cells.min() < 0 or cells.max() >= len(points) or not np.isfinite(points).all():
        raise InputError("a cell refers to a point that is missing or not finite")
    # Files repeat a cell for each group that it is in.
    return Grid(cell_type, points, distinct(cells), curved=any(block.curved for block in blocks))


def _cell_type(blocks: list[Block]) -> str:
    shapes = {b.shape: sum(len(o.entities) for o in blocks if o.shape == b.shape) for b in blocks}
    if len(shapes) > 1:
        counts = " and ".join(f"{count} of type {shape}" for shape, count in shapes.items())
        raise InputError(f"it has mixed cell types ({counts}). Mesh it with one type")
    (shape,) = shapes
    if shape not in CELL_DIMENSION:
        raise InputError(f"its cells are of type {shape}. Use {', '.join(CELL_DIMENSION)} cells")
    return shape


def _foreign_tags(file: Path, grid: Grid) -> list[Tag]:
    tags = [tag for part in _read(file) for tag in _placed(part, grid)]
    if not tags:
        raise InputError("it has no tags: no whole-numbered attribute of cells, no physical group")
    if strays := sum(tag.strays for tag in tags):
        raise InputError(f"it belongs to another mesh: {strays:,} of its entities are not in ours")
    return [replace(tag, source=(*tag.source, file.name)) for tag in tags]


def _placed(part: Contents, grid: Grid) -> Iterator[Tag]:
    """The part's tags on the grid's points, without the entities that belong to no cell."""
    if not part.tags:
        return
    numbers, in_cells = _point_numbers(part.points, grid), _incidence(grid.cells, len(grid.points))
    for tag in part.tags:
        rows = distinct(tag.entities)
        known = numbers[rows[((rows >= 0) & (rows < len(numbers))).all(axis=1)]]
        known = known[(known >= 0).all(axis=1)]
        own_cells = part.points is grid.points and tag.dim == CELL_DIMENSION[grid.cell_type]
        if not own_cells:
            shared = (_incidence(known, len(grid.points)) @ in_cells.T).tocoo()
            known = known[np.unique(shared.row[shared.data == known.shape[1]])]
        yield replace(tag, entities=known, strays=len(rows) - len(known))


def _point_numbers(points: Array, grid: Grid) -> Indices:
    """The grid's number for each point, or -1. With no points, the numbers are the grid's."""
    if not len(points) or np.array_equal(points, grid.points):
        return np.arange(len(grid.points))
    if not np.isfinite(points).all():
        raise InputError("a point is not finite")
    used = np.unique(grid.cells)
    # A flat mesh may have lost its third coordinate in one of the files.
    dim = CELL_DIMENSION[grid.cell_type]
    gaps, nearest = KDTree(grid.points[used, :dim]).query(points[:, :dim])
    return np.where(gaps <= SAME_POINT * np.abs(grid.points).max(), used[nearest], -1)


def _incidence(entities: Indices, points: int) -> sparse.csr_array:
    starts = np.arange(len(entities) + 1) * entities.shape[1]
    ones = np.ones(entities.size, dtype=np.int8)
    return sparse.csr_array((ones, entities.ravel(), starts), shape=(len(entities), points))


def _compact(grid: Grid) -> Grid:
    """No unused point, and no third coordinate in 2D."""
    used = np.unique(grid.cells)
    new_index = np.full(len(grid.points), -1)
    new_index[used] = np.arange(len(used))
    dim, points = CELL_DIMENSION[grid.cell_type], grid.points[used]
    flat = np.ptp(points, axis=0) <= 1e-9 * np.ptp(points, axis=0).max()
    if dim == 2 and not flat[2]:
        if flat.any():
            raise InputError(
                f"it lies in the {'y-z' if flat[0] else 'x-z'} plane, and a 2D mesh must lie in "
                "the x-y plane. Turn it, or swap its coordinates"
            )
        raise InputError(
            "its surface cells do not lie in the x-y plane. Turn a flat part into it. For a "
            "solid, mesh the volume too, and put it in a physical group"
        )
    return replace(
        grid,
        points=np.ascontiguousarray(points[:, :dim]),
        cells=new_index[grid.cells],
        tags=[replace(tag, entities=new_index[tag.entities]) for tag in grid.tags],
    )
