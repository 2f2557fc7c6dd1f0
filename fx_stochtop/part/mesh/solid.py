"""A solid from a file: the part as someone has drawn it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...common import checks
from ...common.arrays import Array, as_text
from ...common.errors import InputError, naming, warn
from ...readers.geometry.dxf import read_dxf
from ...readers.geometry.part import read_part
from ...readers.geometry.shell import Shell, outwards
from ...readers.geometry.voxels import outer_faces

STEP = (".step", ".stp")
SUFFIXES = (*STEP, ".stl", ".dxf")


@dataclass
class Solid:
    """``shell`` is its surface, or in 2D its outline: in the problem's unit, by ``scale``.

    So is the ``thickness`` of a plate that stands for a 2D solid.
    """

    path: Path
    scale: float
    shell: Shell
    notes: list[str]
    thickness: float | None = None

    @property
    def dim(self) -> int:
        return int(self.shell.corners.shape[2])

    @property
    def is_exact(self) -> bool:
        """Whether the file has the true faces, of which the shell is only a close image."""
        return self.path.suffix.lower() in STEP


def read_solid(path: Path, scale: float, flat: bool = False) -> Solid:
    with naming(path):
        if checks.choice("the file type", path.suffix.lower(), SUFFIXES) == ".dxf":
            (shell, notes), thickness = read_dxf(path), None
        else:
            part = read_part(path, flat)
            shell, notes = outwards(*outer_faces(part.solids).shell.indexed()), part.notes
            thickness = part.thickness and scale * part.thickness
    notes = [f"{path.name}: {note}" for note in notes]
    return Solid(path, scale, Shell(scale * shell.corners, shell.pieces), notes, thickness)


def refuse_a_misfit(solid: Solid, lower: Array, upper: Array) -> None:
    """One that is not meant for the design space between these corners."""
    if solid.dim != len(lower):
        wanted = "a DXF or a STEP file" if len(lower) == 2 else "a solid in STEP or STL"
        raise InputError(
            f"{solid.path}: it is {solid.dim}D, and a {len(lower)}D problem needs {wanted}"
        )
    low, high = solid.shell.corners.min(axis=(0, 1)), solid.shell.corners.max(axis=(0, 1))
    ratio = np.linalg.norm(high - low) / np.linalg.norm(upper - lower)
    if not 0.1 < ratio < 2 or np.any(low >= upper) or np.any(high <= lower):
        raise InputError(
            f"{solid.path}: it spans {as_text(low)} to {as_text(high)}, and the design space "
            f"{as_text(lower)} to {as_text(upper)}. They must have the same origin and axes. For "
            "another unit, give --scale"
        )


def check_thickness(solid: Solid, stated: float | None) -> None:
    """That of a plate, against the physics' own."""
    if solid.thickness is None or np.isclose(solid.thickness, stated or 1, rtol=1e-4):
        return
    differs = f"{solid.path}: it is {solid.thickness:g} thick, and the problem"
    if stated:
        raise InputError(f"{differs}'s physics {stated:g}. Make them the same")
    warn(f"{differs} gives no thickness. So its loads count per unit of thickness")
