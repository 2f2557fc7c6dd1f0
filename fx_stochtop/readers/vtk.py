"""Reads ``.vtu`` and legacy ``.vtk`` files, through VTK itself."""

from pathlib import Path

import numpy as np

from ..common.errors import InputError
from .files import check_file
from .grid import Block, Contents
from .labelled import cell_tags, point_tags
from .workers import run_worker

# By their dimension and their corners, VTK's numbers for the cells of any order
TYPES = {
    (0, (0,)): (1,),
    (1, (0, 1)): (3, 21, 68),
    (2, (0, 1, 2)): (5, 22, 34, 69),
    (2, (0, 1, 2, 3)): (9, 23, 28, 70),
    (2, (0, 1, 3, 2)): (8,),
    (3, (0, 1, 2, 3)): (10, 24, 71),
    (3, (0, 1, 2, 3, 4)): (14, 27),
    (3, (0, 1, 2, 3, 4, 5)): (13, 26, 32, 73),
    (3, (0, 1, 2, 3, 4, 5, 6, 7)): (12, 25, 29, 72),
    (3, (0, 1, 3, 2, 4, 5, 7, 6)): (11,),
}


def read_vtk(path: Path) -> Contents:
    check_file(path)
    arrays = run_worker("vtk_arrays", path=path)
    types, starts, blocks, places = arrays["types"], arrays["starts"], [], []
    sizes = np.diff(starts)
    if unknown := set(np.unique(types).tolist()).difference(*TYPES.values()):
        raise InputError(f"it has cells of VTK's type {min(unknown)}, which cannot be used")
    for (dim, corners), numbers in TYPES.items():
        for size in np.unique(sizes[np.isin(types, numbers)]):
            if size < len(corners):
                raise InputError("a cell has too few points for its type")
            places.append(np.flatnonzero(np.isin(types, numbers) & (sizes == size)))
            order = [*corners, *range(len(corners), size)]
            rows = arrays["nodes"][starts[places[-1], None] + order]
            blocks.append(Block.of(dim, rows, len(corners)))
    tags = [
        *cell_tags(arrays["of cells"], blocks, places),
        *point_tags(arrays["of points"], len(arrays["points"])),
    ]
    return Contents(arrays["points"], blocks, tags)
