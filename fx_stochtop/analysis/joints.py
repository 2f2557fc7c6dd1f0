"""Warns of parts of a mesh that look joined, and are not."""

import numpy as np
from scipy.spatial import KDTree

from ..common import parallel
from ..common.arrays import Array, Indices, Mask, as_text
from ..common.entities import labels
from ..common.errors import warn
from ..domain.domain import Domain
from ..readers.grid import FACES, Grid, bodies_of

REACH = 1e-3  # of a cell's size: a narrower gap is taken for a contact
NEAREST_CELLS = 12  # among which the one that holds a point is looked for


def warn_of_joints(domain: Domain) -> None:
    if domain.box is None:
        grid = domain.gather_grid()
        for message in parallel.on_root(domain.comm, lambda: faults_of(grid)):
            warn(message)


def faults_of(grid: Grid) -> list[str]:
    faces = np.concatenate(grid.cells[:, FACES[grid.cell_type]])
    owners = np.repeat(np.arange(len(grid.cells)), len(FACES[grid.cell_type]))
    numbers = labels(faces)
    outer = np.bincount(numbers)[numbers] == 1
    messages = []

    contacts = _contacts(grid, faces[outer], owners[outer])
    if len(contacts):
        messages.append(
            f"two parts of the mesh touch without sharing nodes, as at {as_text(contacts[0])}, so "
            "nothing passes between them. Unless that is a crack, glue them: in gmsh, with "
            "Coherence or BooleanFragments"
        )

    pieces = bodies_of(grid.cell_type, grid.cells)
    one_piece = np.empty(len(grid.points), dtype=np.intp)
    one_piece[grid.cells] = pieces[:, None]
    hinges = grid.cells[one_piece[grid.cells] != pieces[:, None]]
    if len(hinges):
        messages.append(
            "parts of the mesh hang together by single nodes or edges alone, as at "
            f"{as_text(grid.points[hinges.min()])}. Such a hinge carries no moment, and its "
            "stiffness depends on the mesh. Let the parts share a face"
        )
    return messages


def _contacts(grid: Grid, faces: Indices, owners: Indices) -> Array:
    """The middles of the boundary faces that have a cell right outside them."""
    centres = grid.points[grid.cells].mean(axis=1)
    middles = grid.points[faces].mean(axis=1)
    probes = middles + REACH * (middles - centres[owners])
    ranks = np.arange(min(NEAREST_CELLS, len(centres))) + 1
    touching = np.zeros(len(probes), dtype=bool)
    for cells in KDTree(centres).query(probes, k=ranks)[1].T:
        touching |= _holds(grid, cells, probes) & (cells != owners)
    return middles[touching]


def _holds(grid: Grid, cells: Indices, points: Array) -> Mask:
    """Whether each cell has its point on the same side of every face as its own centre."""
    corners = grid.points[grid.cells[cells]]
    faces = corners[:, FACES[grid.cell_type]]
    if points.shape[1] == 2:
        normals = (faces[:, :, 1] - faces[:, :, 0])[..., ::-1] * [1, -1]
    else:  # the diagonals of a quadrilateral, or two sides of a triangle
        normals = np.cross(faces[:, :, 2] - faces[:, :, 0], faces[:, :, -1] - faces[:, :, 1])
    point, centre = (
        np.einsum("cfx,cfx->cf", normals, position[:, None] - faces.mean(axis=2))
        for position in (points, corners.mean(axis=1))
    )
    return np.asarray((point * centre >= -1e-9 * centre**2).all(axis=1))
