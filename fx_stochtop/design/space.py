"""The true shape of the design space, which its cells may only stand for."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np

from ..common.arrays import Array, Indices
from ..domain.meshes.file import MeshFile
from ..domain.region import Region
from ..readers.geometry.part import read_part
from ..readers.geometry.shell import Shell, outwards
from ..readers.geometry.stl import faces_of
from ..readers.geometry.voxels import outer_faces
from ..readers.grid import EDGES, Grid
from ..readers.mesh_files import is_geometry
from ..readers.quadratic import skin_of

KINK = 25  # degrees by which a surface turns, from which on that is a corner


def true_surface(mesh: object, elements: Grid) -> Shell:
    """That of a problem's ``mesh``, which has these elements: a CAD file's faces, or its own."""
    return numbered_surface(mesh, elements)[0]


def numbered_surface(mesh: object, elements: Grid) -> tuple[Shell, Indices]:
    """The same, and the number of each facet's face."""
    if isinstance(mesh, MeshFile) and is_geometry(file := Path(mesh.file)):
        shell, faces = outer_faces(read_part(file).solids)
        return outwards(*shell.indexed()), faces
    return (shell := outwards(*skin_of(elements, 4))), faces_of(shell)


def inner_corners(surface: Shell, voids: Sequence[Region], spacing: float) -> Array:
    """Points along the sharp concave edges of a design space, also where it has void boxes."""
    ridges, concave, _ = surface.sharp_ridges(KINK)
    points, dim = _along(ridges[concave], spacing), surface.corners.shape[2]
    ends = surface.corners.min(axis=(0, 1)), surface.corners.max(axis=(0, 1))
    for box in (void for void in voids if void.is_box):
        corners = np.array([*product(*np.clip(box.bounds(dim), *ends).T)])[:, None]
        if dim == 3:
            corners = corners[[0, 1, 3, 2, 4, 5, 7, 6], 0][np.array(EDGES["hexahedron"])]
        points = np.vstack([points, _along(corners, spacing)])
    if not len(points):
        return points
    # Around an inner corner, there is more room than on a face.
    ways = np.random.default_rng(0).normal(size=(64, dim))
    probes = (points[:, None] + spacing / 100 * np.vstack([ways, -ways])).reshape(-1, dim)
    void = np.any([0 * probes[:, 0], *(each.contains(probes, 0) for each in voids)], axis=0)
    room = (surface.contains(probes) & ~void).reshape(len(points), -1).mean(axis=1)
    return points[room > 0.51]


def _along(ridges: Array, spacing: float) -> Array:
    lengths = np.linalg.norm(ridges[:, -1] - ridges[:, 0], axis=1)
    lines = (
        np.linspace(ends[0], ends[-1], 2 * int(1 + length // spacing) + 1)[1::2]
        for ends, length in zip(ridges, lengths, strict=True)
    )
    return np.vstack([ridges[:0, 0], *lines])
