"""Fills solids with the cells of a grid whose centres lie in them."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ...common.arrays import Array, Indices, as_text, in_space
from ..grid import Block, Contents, Tag, TrueSurface, node_set, tags_of
from .raster import VOLUME_TOLERANCE, Raster, Solid, best_raster
from .shell import Shell, within_reach

CRUMB = 0.005  # of the volume: a piece that is smaller, and loose, is left out
OPPOSITE = -0.95  # the cosine between the two sides of a wall
THIN_SHARE = 0.002  # of the surface; less is a chamfer or the like
STAY, FARTHEST = 0.03, 0.49  # a node's pull to its place, and its reach in cells

Group = tuple[int, int, str, list[int]]  # dimension, number, name and entities


def voxelize(
    solids: dict[int, Solid], groups: list[Group], lower: dict[tuple[int, int], Array], size: float
) -> Contents:
    """``lower`` has the simplices of each curve and point, whose groups get the nearest nodes."""
    volume = sum(solid.shell.volumes.sum() for solid in solids.values())
    (grid, owners), outer = best_raster(solids, size, volume), outer_faces(solids)
    notes = [*_drop_crumbs(grid, owners), *_thin_places(grid, outer.shell)]
    if abs(error := grid.error(owners, volume)) > VOLUME_TOLERANCE:
        notes.append(f"the voxels' volume is {error:+.1%} off the part's. Lower cell_size")
    dim, positions = owners.ndim, np.argwhere(owners)
    nodes, cells = np.unique(grid.corners(positions), return_inverse=True)
    points = grid.lower + grid.spacing * np.column_stack(np.unravel_index(nodes, grid.counts + 1))
    facets, places, normals, faces = _facets(grid, owners, solids)
    facets = np.searchsorted(nodes, facets)
    notes += _missed_bodies(solids, faces)
    tags: list[Tag] = []
    for own_dim, number, name, entities in groups:
        if own_dim == dim:
            tags.append(Tag(number, name, dim, cells[np.isin(owners[owners > 0], entities)]))
        elif own_dim == dim - 1:
            tags += tags_of(number, name, [Block(own_dim, facets[np.isin(faces, entities)])])
        elif listed := [lower[own_dim, e] for e in entities if (own_dim, e) in lower]:
            tags.append(node_set(number, name, _nearest(np.concatenate(listed), points, grid)))
    true = np.isin(faces, outer.faces)
    shifts = _shifts(points, facets[true], places[true], normals[true], grid)
    sampled = facets[true], places[true], faces[true]
    surface = TrueSurface(*sampled, _integrals(outer), shifts, normals[true])
    return Contents(in_space(points), [Block(dim, cells)], tags, notes, surface)


def _drop_crumbs(grid: Raster, owners: Indices) -> Iterator[str]:
    """Cells that share no face with the rest would float, or hang on an edge."""
    pieces = ndimage.label(owners)[0]
    sizes = np.bincount(pieces[pieces > 0])
    crumbs = (sizes < min(CRUMB * sizes.sum(), sizes.max()))[pieces] & (pieces > 0)
    if crumbs.any():
        owners[crumbs] = 0
        place = as_text(grid.lower + grid.spacing * (np.argwhere(crumbs)[0] + 0.5))
        yield f"{crumbs.sum():,} voxels, as at {place}, are not joined to the part, and left out"


def _missed_bodies(solids: dict[int, Solid], faces: Indices) -> Iterator[str]:
    """Closed surfaces of which no face has a facet."""
    missed = [
        solid.shell.corners[solid.shell.pieces == piece].mean(axis=(0, 1))
        for solid in solids.values()
        for piece in np.setdiff1d(
            solid.shell.pieces, solid.shell.pieces[np.isin(solid.faces, faces)]
        )
    ]
    if missed:
        yield (
            f"{len(missed):,} of its bodies or cavities are left out, such as at "
            f"{as_text(missed[0])}. If they matter, lower cell_size"
        )


def _thin_places(grid: Raster, shell: Shell) -> Iterator[str]:
    """Walls and gaps that lines through the cells' centres enter and leave by opposite faces."""
    normals = shell.normals
    places: dict[bool, list[tuple[float, list[float]]]] = {True: [], False: []}
    count = 0
    for axis, spacing in enumerate(grid.spacing):
        crossings, behind = next(grid.crossings(shell, axis))
        first, second = normals[crossings.facets[:-1]], normals[crossings.facets[1:]]
        widths = np.diff(crossings.along) * np.abs(first[:, axis])
        is_wall = crossings.steps[:-1] > 0
        closed = (np.diff(behind[:, axis]) == 0) & (widths > 2 * grid.margin)
        thin = np.where(is_wall, widths < 2 * (spacing - grid.margin), closed)
        thin &= (np.diff(crossings.rays) == 0) & (np.vecdot(first, second) < OPPOSITE)
        for index in np.flatnonzero(thin):
            place = grid.lower + grid.spacing * (behind[index] + 0.5)
            places[bool(is_wall[index])].append((widths[index], place.tolist()))
        count += len(behind)
    for wall, fault in ((True, "walls are thinner than two cells"), (False, "gaps are filled in")):
        if 2 * len(own := sorted(places[wall])) > THIN_SHARE * count:
            width, place = own[len(own) // 2]
            yield (
                f"{fault}, such as one of {width:.3g} near {as_text(place)}, so the stiffness may "
                "be far off. Lower cell_size, or use fill = 'fitted'"
            )


def outer_faces(solids: dict[int, Solid]) -> Solid:
    """All solids as one, without the faces between them."""
    faces = np.concatenate([solid.faces for solid in solids.values()])
    shared = np.bincount(np.concatenate([np.unique(solid.faces) for solid in solids.values()])) > 1
    corners = np.concatenate([solid.shell.corners for solid in solids.values()])
    return Solid(Shell(corners[~shared[faces]]), faces[~shared[faces]])


def _facets(
    grid: Raster, owners: Indices, solids: dict[int, Solid]
) -> tuple[Indices, Array, Array, Indices]:
    """The facets where a face passes between two cells' centres; place, normal and face there."""
    padded, pieces = np.pad(owners, 1), []
    for (number, solid), axis in product(solids.items(), range(owners.ndim)):
        parts = [(*hits[1:], behind) for hits, behind in grid.crossings(solid.shell, axis)]
        along, crossed, steps, behind = map(np.concatenate, zip(*parts, strict=True))
        step = np.eye(owners.ndim, dtype=int)[axis]
        after, before = (padded[tuple((at + 1).T)] for at in (behind, behind - step))
        inner, outer = np.where(steps > 0, [after, before], [before, after])
        real = np.flatnonzero((inner > 0) & (outer != number))
        keys = np.ravel_multi_index(behind[real].T, grid.counts + 1) * (solid.faces.max() + 1)
        real = real[np.unique(keys + solid.faces[crossed[real]], return_index=True)[1]]
        places = grid.lower + grid.spacing * (behind[real] + 0.5)
        places[:, axis] = along[real]
        crossed, facets = crossed[real], grid.corners(behind[real], axis)
        pieces.append((facets, places, solid.shell.normals[crossed], solid.faces[crossed]))
    facets, places, normals, faces = map(np.concatenate, zip(*pieces, strict=True))
    return facets, places, normals, faces


def _shifts(points: Array, facets: Indices, places: Array, normals: Array, grid: Raster) -> Array:
    """Each node goes nearest to its facets' tangent planes, which keeps edges sharp."""
    dim, (nodes, which) = points.shape[1], np.unique(facets, return_inverse=True)
    gaps = np.vecdot(places[:, None] - points[facets], normals[:, None])
    matrices, sources = np.tile(STAY * np.eye(dim), (len(nodes), 1, 1)), np.zeros((len(nodes), dim))
    np.add.at(matrices, which, normals[:, None, :, None] * normals[:, None, None, :])
    np.add.at(sources, which, gaps[:, :, None] * normals[:, None])
    shifts = np.zeros_like(points)
    shifts[nodes] = np.linalg.solve(matrices, sources[:, :, None])[:, :, 0]
    return np.asarray(shifts.clip(-FARTHEST * grid.spacing, FARTHEST * grid.spacing))


def _integrals(outer: Solid) -> Array:
    """As in `TrueSurface`."""
    areas, middles = in_space(outer.shell.areas), in_space(outer.shell.corners.mean(axis=1))
    sizes = np.linalg.norm(areas, axis=1, keepdims=True)
    terms = np.hstack([areas, np.cross(middles, areas), sizes * middles, sizes])
    return np.column_stack([np.bincount(outer.faces, column) for column in terms.T])


def _nearest(simplices: Array, points: Array, grid: Raster) -> Indices:
    """The nodes along a curve, or the one at a point."""
    along = within_reach(simplices, points, grid.spacing.min() / 2 * (simplices.shape[1] - 1))
    return np.union1d(np.flatnonzero(along), KDTree(points).query(np.concatenate(simplices))[1])
