"""Fills a closed surface or outline with simplices as it is, and lets Mmg even them out.

The volume is meshed before the surface changes, so the sides of a thin wall can never cross.
"""

from typing import Any

import gmsh
import manifold3d
import mmgpy
import numpy as np
from scipy.spatial import KDTree

Surface = tuple[np.ndarray, np.ndarray]  # the points and the facets of one closed piece
GRADATION = {2: 1.4, 3: 2.0}  # the ratio of neighbouring edges
LONG = 10  # times the next side of an outline


def work(
    bodies: list[list[Surface]],
    size: float,
    finest: float,
    deviation: float,
    sharp: float,
    per_circle: int,
) -> dict[str, Any]:
    """The mesh's ``points``, ``cells`` and sharp ``ridges``.

    Args:
        bodies: Each is a list of closed surfaces. The outer one comes first.
        size: The longest edge; ``finest`` and ``deviation`` are shares of it.
        finest: The shortest edge.
        deviation: How far a straight side may be from the surface.
        sharp: The angle between facets, in degrees, from which on their edge is kept.
        per_circle: How many sides an outline gets for a full turn.
    """
    dim = bodies[0][0][0].shape[1]
    points, cells = _filled(bodies, dim, size)
    mesh: Any = (mmgpy.MmgMesh2D if dim == 2 else mmgpy.MmgMesh3D)(points, cells)
    if dim == 2:  # or a curve that is smaller than the deviation would be lost
        lengths, tree = np.full(len(points), np.inf), KDTree(points)
        for outline in (outline for body in bodies for outline in body):
            nodes, (radii, ends, stations) = tree.query(outline[0])[1], _curves(*outline, sharp)
            lengths[nodes] = 2 * np.pi * radii / per_circle
            mesh.set_corners(nodes[ends].astype(np.int32))
            mesh.set_required_vertices(nodes[stations].astype(np.int32))
        mesh.set_field("metric", lengths.clip(finest * size, size)[:, None])
    sizes = {"hmax": size, "hmin": finest * size, "hausd": deviation * size}
    mesh.remesh(**sizes, hgrad=GRADATION[dim], ar=sharp, verbose=-1)
    cells = mesh.get_triangles() if dim == 2 else mesh.get_tetrahedra()
    return {"points": mesh.get_vertices(), "cells": cells, "ridges": mesh.get_edges()}


def _curves(points: np.ndarray, lines: np.ndarray, sharp: float) -> tuple[np.ndarray, ...]:
    """At each point of an outline: its radius, and whether a curve ends there in a long line.

    Also whether its direction enters another octant, since Mmg may wear a curve down to its chord.
    """
    sides = np.diff(points[lines], axis=1)[:, 0] @ [1, 1j]
    after, before = (sides[np.argsort(ends)] for ends in lines.T)
    turns, (short, long) = np.abs(np.angle(after / before)), np.sort(np.abs([after, before]), 0)
    turns[turns >= np.radians(sharp)] = 0
    octants = np.angle(np.array([after, before]) * np.exp(0.1j)) // (np.pi / 4)  # not at the axes
    return (
        (short + long) / 2 / np.maximum(turns, 1e-12),
        long > LONG * short,
        np.not_equal(*octants),
    )


def _filled(bodies: list[list[Surface]], dim: int, size: float) -> Surface:
    """Large facets are divided, or Mmg would take them for parts of a curved surface."""
    gmsh.initialize(readConfigFiles=False)
    options = {
        "General.Terminal": 0,
        "Mesh.MeshSizeMax": size,
        "Mesh.MeshSizeExtendFromBoundary": 0,  # the facets of a curve are tiny
        "Mesh.AngleToleranceFacetOverlap": 1e-6,
    }
    for name, value in options.items():
        gmsh.option.setNumber(name, value)
    geo, mesh = gmsh.model.geo, gmsh.model.mesh
    for body in bodies:
        if dim == 2:
            geo.addPlaneSurface([_curve_loop(*outline) for outline in body])
        else:
            geo.addVolume([_surface_loop(*surface, size) for surface in body])
    geo.synchronize()
    mesh.generate(dim)
    if not len(nodes := mesh.getElementsByType({2: 2, 3: 4}[dim])[1]):
        raise ValueError("it cannot be filled")
    numbers, coordinates, _ = mesh.getNodes()
    order = np.argsort(numbers)
    cells = np.searchsorted(numbers[order], nodes).reshape(-1, dim + 1)
    return coordinates.reshape(-1, 3)[order, :dim].copy(), cells.astype(np.int32)


def _curve_loop(points: np.ndarray, lines: np.ndarray) -> int:
    geo = gmsh.model.geo
    numbers = np.array([geo.addPoint(x, y, 0) for x, y in points])
    return int(geo.addCurveLoop([geo.addLine(*ends) for ends in numbers[lines]]))


def _surface_loop(points: np.ndarray, triangles: np.ndarray, size: float) -> int:
    solid = manifold3d.Manifold(manifold3d.Mesh64(points, triangles.astype(np.uint64)))
    fine, model = solid.refine_to_length(size).to_mesh64(), gmsh.model
    numbers = model.mesh.getMaxNodeTag() + 1 + np.arange(len(fine.vert_properties))
    face = model.addDiscreteEntity(2)
    model.mesh.addNodes(2, face, numbers, np.ravel(fine.vert_properties))
    model.mesh.addElementsByType(face, 2, [], numbers[np.ravel(fine.tri_verts)])
    return int(model.geo.addSurfaceLoop([face]))
