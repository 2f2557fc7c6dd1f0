"""Reads mesh files into a `Grid`, and refuses what cannot be solved on."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..common.arrays import Array, Indices, as_text
from ..common.entities import distinct, labels
from ..common.errors import InputError, naming
from .decks import bulk, cards
from .decks.inp import read_inp
from .decks.nastran import read_nastran
from .decks.text import Deck
from .geometry.part import SUFFIXES, fill_geometry, merged_files
from .grid import CELL_DIMENSION, Block, Contents, Grid, Tag, faces_of
from .med import read_med
from .mixed import SIMPLICES, is_collapsed, refuse_unsplittable, split
from .msh import read_gmsh
from .quadratic import curves_of, edge_nodes, open_diagonals, with_diagonals
from .vtk import read_vtk
from .xdmf import read_xdmf
from .xdmf_data import Document

XDMF_SUFFIXES = (".xdmf", ".xmf")
READERS = {
    ".msh": read_gmsh,
    ".inp": read_inp,
    **dict.fromkeys((".bdf", ".nas"), read_nastran),
    **dict.fromkeys((".vtu", ".vtk"), read_vtk),
    ".med": read_med,
}
ADVICE = {
    "Export it from your CAD program as STEP": ".iges .igs .brep .sldprt .sldasm .ipt .iam .f3d "
    ".fcstd .catpart .prt .par .x_t .x_b .sat .3dm .jt .dwg .dxf",
    "Export it as a closed STL, or better as STEP": ".obj .ply .off .3mf .glb .gltf .blend .scad",
    "If it is Nastran bulk data, rename it to .bdf": ".dat .fem .blk .bulk .nastran",
    "Write it as an Abaqus or Nastran deck": ".cdb .db .cae .odb .frd .op2 .k .key .pmx",
    "Convert it with: gmsh FILE -save -o part.msh": ".unv .mesh .cgns",
    "In ParaView, apply Merge Blocks and save it as .vtu": ".pvtu .pvd .vtm .vtp .vti .vts "
    ".vtr .vtkhdf .e .exo",
    "Name the .xdmf file that belongs to it": ".h5",
    "Unpack it first": ".gz .zip .stpz",
}
SAME_POINT = 3e-7  # of the largest coordinate: one file may have single precision
TOO_HIGH = (
    "the mesh is of third order or higher, and is solved as a quadratic one with straight sides"
)


def read_grid(
    path: Path,
    tag_files: Sequence[Path] = (),
    cell_size: float | None = None,
    fill: str | None = None,
) -> Grid:
    with _reading(f"mesh file {path}"):
        parts = [fill_geometry(path, cell_size, fill)] if is_geometry(path) else _read(path)
        grid = _cells(parts)
        grid.tags = [tag for part in parts for tag in _placed(part, grid)]
        grid.notes += [f"{path.name}: {note}" for part in parts for note in part.notes]
        grid.surface = parts[0].surface  # voxels use all their points, so the numbers stay
        grid.physics, grid.straightened = parts[0].physics, parts[0].straightened
        dim, references = CELL_DIMENSION[grid.cell_type], parts[0].references.items()
        grid.references = {name: own._replace(at=own.at[:dim]) for name, own in references}
    if tag_files:
        grid.tags = [replace(tag, source=(*tag.source, "mesh")) for tag in grid.tags]
    for file in tag_files:
        with _reading(f"tag file {file}"):
            grid.tags += _foreign_tags(file, grid)
    with _reading(f"mesh file {path}"):
        grid = _compact(grid)
        if grid.surface is None:
            _check_topology(grid)
        return grid


def bare_grid(contents: Contents) -> Grid:
    """The cells alone, with their curves."""
    return replace(_compact(_cells([contents])), straightened=contents.straightened)


def is_geometry(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def companions(path: Path) -> dict[str, Path]:
    """The other files that belong to an input file, by the names that their copies need."""
    suffix = path.suffix.lower()
    if suffix in (".inp", ".bdf", ".nas"):
        deck = Deck(path, cards.SYNTAX if suffix == ".inp" else bulk.SYNTAX)
        deque(deck.lines(), maxlen=0)
        return deck.included
    if suffix == ".geo":
        return merged_files(path)
    return Document(path).heavy_files() if suffix in XDMF_SUFFIXES else {}


@contextmanager
def _reading(culprit: str) -> Iterator[None]:
    with naming(culprit):
        try:
            yield
        except MemoryError:
            raise InputError("it needs more memory than is available") from None


def _read(path: Path) -> list[Contents]:
    if (suffix := path.suffix.lower()) in XDMF_SUFFIXES:
        return read_xdmf(path)
    if suffix in READERS:
        return [READERS[suffix](path)]
    advice = next((text for text, listed in ADVICE.items() if suffix in listed.split()), None)
    raise InputError(
        f"files of the type {suffix!r} are not read. {advice or 'Convert it, as with meshio'}. "
        f"Meshes may be {', '.join([*READERS, '.xdmf'])}, and geometry {', '.join(SUFFIXES)}"
    )


def _cells(parts: list[Contents]) -> Grid:
    """The entities of the highest dimension, each once, on all the points of their file."""
    filled = [(part, block) for part in parts for block in part.blocks if len(block.entities)]
    dim = max((block.dim for _, block in filled), default=0)
    if dim < 2:
        raise InputError(
            "it has no surface or volume cells. Once there are physical groups, gmsh saves only "
            "those: put the part itself in one too"
        )
    points, *others = (part.points for part, block in filled if block.dim == dim)
    if not all(np.array_equal(points, other) for other in others):
        raise InputError(
            "it has several grids with points of their own, as a spatial collection does. Merge "
            "them into one grid, as with Merge Blocks in ParaView"
        )
    blocks = [block for _, block in filled if block.dim == dim]
    nodes = [rows for b in blocks for rows in (b.entities, b.higher) if rows is not None]
    missing = min(b.entities.min() for b in blocks) < 0 or max(map(np.max, nodes)) >= len(points)
    if missing or not np.isfinite(points).all():
        raise InputError("a cell refers to a point that is missing or not finite")
    degree = parts[0].degree or 1 + any(block.higher is not None for block in blocks)
    notes = [TOO_HIGH] * any(b.higher is not None and b.middles is None for b in blocks)
    # The cells of geometry leave their curves to its faces.
    curves = curves_of(points, parts[0].blocks if parts[0].degree else blocks)
    shapes = {block.shape for block in blocks}
    collapsed = any(is_collapsed(block.entities).any() for block in blocks)
    if len(shapes) == 1 and shapes <= CELL_DIMENSION.keys() and not collapsed:
        cell_type, cells = shapes.pop(), np.concatenate([block.entities for block in blocks])
    else:
        for block in blocks:
            refuse_unsplittable(block, points)
        cell_type = SIMPLICES[dim]
        cells = np.concatenate([split(block, points, dim == 2) for block in blocks])
        curves = with_diagonals(curves, points, blocks)
        notes.append(_describe_split(blocks, degree))
    # Files repeat a cell for each group that it is in.
    return Grid(cell_type, points, distinct(cells), notes=notes, degree=degree, curves=curves)


def _describe_split(blocks: list[Block], degree: int) -> str:
    counts: Counter[str] = Counter()
    for block in blocks:
        collapsed = int(is_collapsed(block.entities).sum())
        counts[block.shape] += len(block.entities) - collapsed
        counts[f"collapsed {block.shape}"] += collapsed
    listing = ", ".join(f"{count:,} of type {shape}" for shape, count in (+counts).items())
    note = f"the mesh's cells ({listing}) are split into cells of type {SIMPLICES[blocks[0].dim]}"
    advice = ". Linear ones are stiffer in bending: prefer degree = 2 in [physics]"
    return note + advice * (degree == 1)


def _check_topology(grid: Grid) -> None:
    """DOLFINx takes for granted that a face has at most two sides."""
    faces = labels(faces_of(grid.cell_type, grid.cells)).reshape(len(grid.cells), -1)
    if (crowded := (np.bincount(faces.ravel())[faces] > 2).any(axis=1)).any():
        place = as_text(grid.points[grid.cells[crowded.argmax()]].mean(axis=0))
        raise InputError(
            f"{crowded.sum():,} of its cells, such as at {place}, overlap or branch: more than "
            "two of them share a side"
        )


def _foreign_tags(file: Path, grid: Grid) -> list[Tag]:
    tags = [tag for part in _read(file) for tag in _placed(part, grid)]
    if not tags:
        raise InputError("it has no tags: no whole-numbered attribute of cells, no physical group")
    if strays := sum(tag.strays for tag in tags):
        raise InputError(f"it belongs to another mesh: {strays:,} of its entities are not in ours")
    return [replace(tag, source=(*tag.source, file.name)) for tag in tags]


def _placed(part: Contents, grid: Grid) -> list[Tag]:
    """The part's tags on the grid's cells, without the entities that belong to none."""
    if not part.tags:
        return []
    numbers, tags = _point_numbers(part.points, grid), dict[object, Tag]()
    around, dim = _incidence(grid.cells, len(grid.points)).T.tocsr(), CELL_DIMENSION[grid.cell_type]
    simplices = grid.cell_type == SIMPLICES[dim]
    is_split = simplices and any(b.dim == dim and b.shape != grid.cell_type for b in part.blocks)
    for tag in _on_corners(part, is_split):
        rows = distinct(tag.entities)
        known = numbers[rows[((rows >= 0) & (rows < len(numbers))).all(axis=1)]]
        known = known[(known >= 0).all(axis=1)]
        strays = len(rows) - len(known)
        if simplices and tag.dim > 1:
            known = split(Block(tag.dim, known), grid.points, dim == 2)
        if part.points is not grid.points or tag.dim < dim:
            shared = (_incidence(known, len(grid.points)) @ around).tocoo()
            within = np.unique(shared.row[shared.data == known.shape[1]])
            known, strays = known[within], strays + len(known) - len(within)
        odd_edges = None if tag.odd_edges is None else numbers[tag.odd_edges]
        # A group that had several shapes is one again.
        key = tag.number, tag.name, tag.dim, tag.source, tag.loose, known.shape[1]
        if (other := tags.get(key)) is not None:
            known, strays = np.vstack([other.entities, known]), strays + other.strays
        tags[key] = replace(tag, entities=known, strays=strays, odd_edges=odd_edges)
    return [*tags.values()]


def _on_corners(part: Contents, is_split: bool) -> Iterator[Tag]:
    """Its tags. A set of nodes gives its further nodes up, and notes the `Tag.odd_edges`."""
    if not any(tag.loose for tag in part.tags):
        yield from part.tags
        return
    further = np.setdiff1d(
        np.concatenate([[], *(b.higher.ravel() for b in part.blocks if b.higher is not None)]),
        np.concatenate([[-1], *(block.entities.ravel() for block in part.blocks)]),
    )
    edges = edge_nodes(part.blocks)
    for tag in part.tags:
        if tag.loose:
            first, last, middle = np.isin(edges, tag.entities).T
            odd = edges[middle != (first & last), :2]
            if is_split:
                odd = np.vstack([odd, open_diagonals(tag.entities, odd, part.blocks)])
            kept = tag.entities[~np.isin(tag.entities[:, 0], further)]
            tag = replace(tag, entities=kept, odd_edges=odd if len(odd) else None)
        yield tag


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

    def renumbered(tag: Tag) -> Tag:
        odd_edges = None if tag.odd_edges is None else new_index[tag.odd_edges]
        return replace(tag, entities=new_index[tag.entities], odd_edges=odd_edges)

    return replace(
        grid,
        points=np.ascontiguousarray(points[:, :dim]),
        cells=new_index[grid.cells],
        tags=[*map(renumbered, grid.tags)],
        curves={n: (new_index[rows], way[:, :dim]) for n, (rows, way) in grid.curves.items()},
    )
