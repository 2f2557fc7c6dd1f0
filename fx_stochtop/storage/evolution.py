"""The density over the iterations, in files that open at any moment of a run.

HDF5 cannot append safely: a kill can leave its index half written, and its lock shuts out readers.
So the file is made once, with room for every frame, and frames go straight to their places. The
XDMF lists a frame only after it is there.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import h5py

from ..common.arrays import Array
from ..common.errors import InputError
from ..readers.grid import Grid
from .files import create_stored, open_stored, write_error
from .xdmf import Field, load_grid, step_xml, store_grid, write_xdmf

FRAMES = 100


def frame_iterations(iterations: int) -> set[int]:
    stride = -(-iterations // FRAMES)
    return {1, iterations, *range(stride, iterations, stride)}


class Evolution:
    """For one rank. It keeps the frames of the first ``done`` iterations, if they exist."""

    def __init__(self, folder: Path, grid: Grid, done: int, iterations: int) -> None:
        self._heavy, self._light = folder / "evolution.h5", folder / "evolution.xdmf"
        self._grid = grid
        kept = []
        with suppress(InputError), open_stored(self._heavy, "evolution"):
            kept = [n for n in _listed(self._light) if n <= done]
        self._steps = [self._step(iteration) for iteration in kept]
        if kept:
            write_xdmf(self._light, self._steps)
        else:
            self._light.unlink(missing_ok=True)

        reserved = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        reserved.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        with create_stored(self._heavy, "evolution") as new:
            store_grid(new, grid)
            for iteration in kept:
                with open_stored(self._heavy, "evolution") as old:
                    new[f"density/{iteration}"] = old[f"density/{iteration}"][:]
            self._offsets = {
                iteration: new.create_dataset(
                    f"density/{iteration}", len(grid.cells), "<f8", dcpl=reserved, fill_time="never"
                ).id.get_offset()
                for iteration in sorted(frame_iterations(iterations))
                if iteration > done
            }

    def write(self, iteration: int, density: Array) -> None:
        try:
            with self._heavy.open("rb+") as file:
                file.seek(self._offsets[iteration])
                file.write(density.astype("<f8").tobytes())
        except OSError as error:
            raise write_error(self._heavy, error) from None
        self._steps.append(self._step(iteration))
        write_xdmf(self._light, self._steps)

    def _step(self, iteration: int) -> str:
        density = Field(f"density/{iteration}", (len(self._grid.cells),))
        return step_xml(self._light, self._grid, iteration, {"density": density})


def read_frames(folder: Path) -> Iterator[tuple[int, Grid, Array]]:
    iterations = _listed(folder / "evolution.xdmf")
    with open_stored(folder / "evolution.h5", "evolution") as file:
        grid = load_grid(file)
        for iteration in iterations:
            yield iteration, grid, file[f"density/{iteration}"][:]


def _listed(path: Path) -> list[int]:
    try:
        iterations = [int(time.attrib["Value"]) for time in ElementTree.parse(path).iter("Time")]
    except (OSError, ElementTree.ParseError, KeyError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}") from None
    if not iterations:
        raise InputError(f"{path} has no frames")
    return iterations
