"""The bodies of one closed surface, as one solid. They may touch, overlap or nest."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...common.arrays import Array, Indices, as_text
from ...common.errors import InputError
from .repair import closed_surface
from .shell import Shell, outwards, pieces_of, rounding_of, within_reach

OUTSIDE = 1e-5  # the share of a body that may stick out of one that holds it


@dataclass
class Body:
    """``facing`` is 1 if all its triangles face outwards in the file, -1 if inwards, else 0."""

    shell: Shell
    solid: Any
    facing: int
    cavity_of: "Body | None" = None


def united(points: Array, triangles: Indices) -> tuple[Shell, list[str]]:
    """Also notes for the user. Where no bodies meet, the triangles keep their order."""
    import manifold3d

    pieces, flipped = pieces_of(points, triangles)
    if not pieces.any():
        return outwards(points, triangles), []
    triangles, bodies, notes = np.where(flipped[:, None], triangles[:, ::-1], triangles), [], []
    tolerance, order = rounding_of(points[triangles]), np.argsort(pieces, kind="stable")
    for rows in np.split(order, np.cumsum(np.bincount(pieces))[:-1]):
        shell = Shell(points[triangles[rows]])
        used, own = np.unique(triangles[rows], return_inverse=True)
        if shell.volumes.sum() <= tolerance * shell.area / 2:
            notes.append(f"a surface at {_place(shell)} encloses nothing, and is left out")
            continue
        solid = manifold3d.Manifold(manifold3d.Mesh64(points[used], own.astype(np.uint64)))
        if solid.is_empty():
            raise InputError(
                f"its body at {_place(shell)} is tangled. Unite it in your CAD program"
            )
        bodies.append(Body(shell, solid, int(not flipped[rows].any()) - int(flipped[rows].all())))
    if not bodies:
        raise InputError("it encloses no volume")
    notes += _find_cavities(bodies, tolerance)

    hollowed = {id(body): body.solid for body in bodies if body.cavity_of is None}
    for body in bodies:
        if id(body.cavity_of) in hollowed:
            hollowed[id(body.cavity_of)] -= body.solid
    whole = manifold3d.Manifold.batch_boolean([*hollowed.values()], manifold3d.OpType.Add)
    if whole.is_empty():
        raise InputError("it encloses no volume")
    if np.isclose(whole.surface_area(), Shell(points[triangles]).area, 1e-9, 0):
        return outwards(points, triangles), notes[:3]
    mesh = whole.to_mesh64()
    return outwards(*closed_surface(np.array(mesh.vert_properties)[mesh.tri_verts])), notes[:3]


def _find_cavities(bodies: list[Body], tolerance: float) -> list[str]:
    """A body within another is its cavity if their triangles face opposite ways."""
    ranked, notes = sorted(bodies, key=lambda body: -body.solid.volume()), []
    lower, upper = np.hsplit(np.array([body.solid.bounding_box() for body in ranked]), 2)
    for n, body in enumerate(ranked):
        around = (lower[:n] <= lower[n] + tolerance) & (upper[:n] >= upper[n] - tolerance)
        for outer in (ranked[m] for m in np.flatnonzero(around.all(axis=1))[::-1]):
            if (body.solid - outer.solid).volume() > OUTSIDE * body.solid.volume():
                continue
            flush = within_reach(outer.shell.corners, body.shell.corners[:, 0], tolerance).any()
            alike = body.facing == outer.facing if body.facing and outer.facing else flush
            body.cavity_of = outer.cavity_of if alike else None if outer.cavity_of else outer
            if alike and not flush and outer.cavity_of is None:
                notes.append(
                    f"a body at {_place(body.shell)} lies within another, and counts as material. "
                    "The triangles of a cavity face into it"
                )
            break
    return notes


def _place(shell: Shell) -> str:
    return as_text(shell.corners.mean(axis=(0, 1)))
