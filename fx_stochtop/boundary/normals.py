"""The normals of a face that slides.

A bore turns freely only if each normal points exactly at its axis, which those of facets do not.
So each smooth patch gets the normals of the plane, cylinder, cone or sphere that it lies on.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..common import parallel
from ..common.arrays import Array, Indices, as_text, normalized
from ..common.entities import connected, labels
from ..common.errors import InputError, warn
from ..domain.domain import Domain
from ..domain.region import Region
from ..domain.selection import loaded_entities, normal_integrals

EDGE = 40  # degrees between two facets, from which on they belong to different patches
TILT = 1e-3  # of a patch's size: to miss a point by this counts as much as a wrong normal
OFF = 5e-3  # of that size and four cells: a surface that misses a point by more is not the patch's


class Facets(NamedTuple):
    """Those of all ranks, a row each.

    Attributes:
        ids: Their nodes, in stored order.
        points: Some on the true surface, which has about these ``normals`` there.
    """

    ids: Indices
    points: Array
    normals: Array


def outer_normals(where: Region, domain: Domain) -> Iterator[tuple[Indices, Array]]:
    """For each smooth patch of the region's facets: its owned nodes, and their normals."""
    facets, ids = _facets(where, domain), domain.node_ids[: domain.owned_nodes]
    patches = _patches(facets)
    for patch in np.unique(patches):
        own = Facets(*(column[patches == patch] for column in facets))
        nodes = np.flatnonzero(np.isin(ids, own.ids))
        if (normals := _of_quadric(own, domain.nodes[nodes], domain.cell_size)) is None:
            warn(
                f"the face at {as_text(own.points[0, 0])} slides, and is no plane, cylinder, cone "
                "or sphere. Its normals are averaged, and may resist sliding a little"
            )
            sums = np.zeros((own.ids.max() + 1, domain.dim))
            np.add.at(sums, own.ids, own.normals[:, None])
            normals = sums[ids[nodes]]
        yield nodes, normalized(normals)


def _facets(where: Region, domain: Domain) -> Facets:
    dim, numbers, nodes = loaded_entities(where, domain)
    if dim != domain.dim - 1 or domain.count(~domain.on_boundary(numbers)):
        raise InputError("fix = ['normal'] needs a region of facets on the boundary")
    corners, normals = domain.corners_of(nodes, dim), normal_integrals(numbers, nodes, domain)
    own = domain.node_ids[nodes], domain.nodes[corners], normalized(normals.sum(axis=1))
    facets = Facets(*(parallel.concatenate(domain.comm, column) for column in own))
    if (true := domain.finder.surface) is None:
        return facets
    if true.normals is None:
        raise InputError("the stored voxels lack their true normals. Run the problem anew")
    # Each true point goes with the voxel facet that stands for it.
    names = labels(np.vstack([facets.ids[:, : corners.shape[1]], true.facets]))
    places = np.full(names.max() + 1, -1)
    places[names[: len(facets.ids)]] = np.arange(len(facets.ids))
    rows = places[names[len(facets.ids) :]]
    inside = (
        p.grows_on_the_mesh | p.contains(true.points, domain.tolerance) for p in where.parts()
    )
    if not (meant := (rows >= 0) & np.any([*inside], axis=0)).any():
        raise InputError("fix = ['normal'] needs a region that has faces of the geometry in it")
    return Facets(facets.ids[rows[meant]], true.points[meant, None], true.normals[meant])


def _patches(facets: Facets) -> Indices:
    """For each facet, the number of its patch."""
    count, width = facets.ids.shape
    entries = np.ones(count * width), facets.ids.ravel(), width * np.arange(count + 1)
    incidence = sparse.csr_array(entries)
    pairs = np.column_stack((incidence @ incidence.T).nonzero())
    smooth = np.vecdot(*facets.normals[pairs.T]) > np.cos(np.radians(EDGE))
    return connected(pairs[smooth], count)


def _of_quadric(facets: Facets, at: Array, cell: float) -> Array | None:
    """∇f at some places, for the polynomial f of degree 2 that vanishes on the patch, if any does.

    The facets' normals choose among several, as where the points lie on just two circles.
    """
    points, middles = np.concatenate(facets.points), facets.points.mean(axis=1)
    centre = points.mean(axis=0)
    size = float(np.linalg.norm(points - centre, axis=1).max()) or 1.0
    values, slopes = _monomials((points - centre) / size)
    at_middles = _monomials((middles - centre) / size)[1]
    matrix = np.vstack([values / TILT, *at_middles.swapaxes(0, 1)])
    f = np.linalg.lstsq(matrix, np.append(0 * values[:, 0], facets.normals.T), 1e-9)[0]
    near = np.abs(values @ f) <= OFF * (1 + 4 * cell / size) * np.linalg.norm(slopes @ f, axis=1)
    alike = np.vecdot(normalized(at_middles @ f), facets.normals) > np.cos(np.radians(EDGE / 2))
    return _monomials((at - centre) / size)[1] @ f if near.all() and alike.all() else None


def _monomials(points: Array) -> tuple[Array, Array]:
    """Those up to degree 2, by point. Also their gradients, by point and axis."""
    dim = points.shape[1]
    i, j = np.transpose([*combinations_with_replacement(range(dim + 1), 2)])
    x, d_x = np.insert(points, dim, 1, axis=1), np.eye(dim, dim + 1)
    return x[:, i] * x[:, j], d_x[:, i] * x[:, None, j] + x[:, None, i] * d_x[:, j]
