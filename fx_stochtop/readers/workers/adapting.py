"""Lets Mmg even out a mesh of simplices, whose boundary is marked."""

from typing import Any

import mmgpy
import numpy as np

Marked = tuple[np.ndarray, np.ndarray]  # entities, and the kind of each


def work(
    points: np.ndarray,
    cells: np.ndarray,
    facets: Marked,
    ridges: Marked,
    normals: tuple[np.ndarray, np.ndarray],
    sizes: np.ndarray,
    deviation: float,
) -> dict[str, Any]:
    """The new mesh's ``points``, ``cells``, ``facets`` and ``ridges``, and their ``kinds``.

    Args:
        facets: The outer ones; ``ridges`` are their sharp edges, or in 2D corners.
        normals: The numbers of some points, and the surface's normal at each.
        sizes: Of the edges at each point.
        deviation: How far a straight side may be from the surface.
    """
    cells, (sides, side_kinds), (edges, edge_kinds) = (
        cells.astype(np.int32),
        (array.astype(np.int32) for array in facets),
        (array.astype(np.int32) for array in ridges),
    )
    flat = points.shape[1] == 2
    mesh: Any = mmgpy.MmgMesh2D() if flat else mmgpy.MmgMesh3D()
    if flat:
        mesh.set_mesh_size(vertices=len(points), triangles=len(cells), edges=len(sides))
        mesh.set_vertices(points)
        mesh.set_triangles(cells)
        mesh.set_edges(sides, side_kinds)
        mesh.set_corners(edges[:, 0].copy())
        mesh.set_required_vertices(edges[:, 0].copy())
    else:
        mesh.set_mesh_size(len(points), len(cells), triangles=len(sides), edges=len(edges))
        mesh.set_vertices(points)
        mesh.set_tetrahedra(cells)
        mesh.set_triangles(sides, side_kinds)
        mesh.set_edges(edges, edge_kinds)
        mesh.set_ridge_edges(np.arange(len(edges), dtype=np.int32))
        mesh.set_normal_at_vertices(normals[0].astype(np.int32), normals[1])
    mesh.set_field("metric", sizes[:, None].copy())
    lengths = {"hmax": sizes.max(), "hmin": min(sizes.min(), sizes.max() / 2), "hausd": deviation}
    mesh.remesh(**lengths, hgrad=2.0, angle=0, verbose=-1)
    sides, side_kinds = mesh.get_edges_with_refs() if flat else mesh.get_triangles_with_refs()
    edges, edge_kinds = (edges[:0], edge_kinds[:0]) if flat else mesh.get_edges_with_refs()
    return {
        "points": mesh.get_vertices(),
        "cells": mesh.get_triangles() if flat else mesh.get_tetrahedra(),
        "facets": sides,
        "ridges": edges,
        "kinds": {"facets": side_kinds, "ridges": edge_kinds},
    }
