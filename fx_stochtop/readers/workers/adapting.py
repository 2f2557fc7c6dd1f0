"""Lets Mmg even out a mesh of simplices, whose boundary is marked."""

import pickle
from pathlib import Path
from typing import Any

import mmgpy
import numpy as np


def read(path: str, deviation: float) -> dict[str, Any]:
    """The file has arrays, which come back for the new mesh.

    They are ``points`` and ``cells``, outer ``facets`` and sharp ``ridges`` with their ``kinds``,
    and for each point the wanted ``sizes`` of its edges. Those ``on_the_level`` have ``normals``.
    """
    given = pickle.loads(Path(path).read_bytes())
    facets, ridges = (given[key].astype(np.int32) for key in ("facets", "ridges"))
    facet_kinds, ridge_kinds = (kinds.astype(np.int32) for kinds in given["kinds"])
    points, cells = given["points"], given["cells"].astype(np.int32)
    flat = points.shape[1] == 2
    mesh: Any = mmgpy.MmgMesh2D() if flat else mmgpy.MmgMesh3D()
    if flat:
        mesh.set_mesh_size(vertices=len(points), triangles=len(cells), edges=len(facets))
        mesh.set_vertices(points)
        mesh.set_triangles(cells)
        mesh.set_edges(facets, facet_kinds)
        mesh.set_corners(ridges[:, 0].copy())
        mesh.set_required_vertices(ridges[:, 0].copy())
    else:
        mesh.set_mesh_size(len(points), len(cells), triangles=len(facets), edges=len(ridges))
        mesh.set_vertices(points)
        mesh.set_tetrahedra(cells)
        mesh.set_triangles(facets, facet_kinds)
        mesh.set_edges(ridges, ridge_kinds)
        mesh.set_ridge_edges(np.arange(len(ridges), dtype=np.int32))
        mesh.set_normal_at_vertices(given["on_the_level"].astype(np.int32), given["normals"])
    mesh.set_field("metric", (sizes := given["sizes"])[:, None].copy())
    lengths = {"hmax": sizes.max(), "hmin": min(sizes.min(), sizes.max() / 2), "hausd": deviation}
    mesh.remesh(**lengths, hgrad=2.0, angle=0, verbose=-1)
    if flat:
        cells, (facets, facet_kinds) = mesh.get_triangles(), mesh.get_edges_with_refs()
        ridges, ridge_kinds = ridges[:0], ridge_kinds[:0]
    else:
        cells, (facets, facet_kinds) = mesh.get_tetrahedra(), mesh.get_triangles_with_refs()
        ridges, ridge_kinds = mesh.get_edges_with_refs()
    marks = {"facets": facets, "ridges": ridges, "kinds": (facet_kinds, ridge_kinds)}
    return {"points": mesh.get_vertices(), "cells": cells, **marks}
