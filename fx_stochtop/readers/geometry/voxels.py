"""Fills solids with the cells of a grid whose centres lie in them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, product
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ...common.arrays import Array, Indices, as_text, in_space
from ...common.errors import InputError
from ..grid import Block, Contents, Tag, TrueSurface, node_set, tags_of
from .shell import Crossings, Shell, within_reach

VOLUME_TOLERANCE = 0.02
MOST_TRIES = 30
MOST_GRID_CELLS = 500_000_000
CRUMB = 0.005  # of the volume: a piece that is smaller, and loose, is left out
OPPOSITE = -0.95  # the cosine between the two sides of a wall
THIN_SHARE = 0.002  # of the surface; less is a chamfer or the like
STAY, FARTHEST = 0.03, 0.49  # a node's pull to its place, and its reach in cells
AROUND = {1: [[0], [1]], 2: [[0, 0], [1, 0], [1, 1], [0, 1]]}
AROUND[3] = [[*corner, z] for z in (0, 1) for corner in AROUND[2]]

Group = tuple[int, int, str, list[int]]  # dimension, number, name and entities


class Solid(NamedTuple):
    """``faces`` has the number of each facet's face."""

    shell: Shell
    faces: Indices


@dataclass
class Raster:
    """Equal cells that fill a bounding box."""

    lower: Array
    spacing: Array
    counts: Indices

    def crossings(self, shell: Shell, axis: int) -> tuple[Crossings, Indices]:
        """Of the lines through the cells' centres, and the position of the cell behind each."""
        rays = np.indices(np.delete(self.counts, axis).tolist()).reshape(len(self.counts) - 1, -1).T
        found = shell.crossings(
            np.delete(self.lower, axis) + (rays + 0.5) * np.delete(self.spacing, axis), axis
        )
        behind = np.floor((found.along - self.lower[axis]) / self.spacing[axis] + 0.5 + 1e-7)
        return found, np.insert(rays[found.rays], axis, behind.clip(0, self.counts[axis]), axis=1)

    def owners(self, solids: dict[int, Solid]) -> Indices:
        """The number of the solid at each cell's centre, or 0."""
        owners = np.zeros(self.counts, np.min_scalar_type(max(solids)))
        for number, (shell, _) in solids.items():
            found, behind = self.crossings(shell, 0)
            depths = np.zeros(self.counts + 1, np.int8)
            np.add.at(depths, tuple(behind.T), found.steps)
            owners[depths.cumsum(axis=0, dtype=np.int8)[(slice(-1),) * owners.ndim] > 0] = number
        return owners

    def corners(self, positions: Indices, across: int | None = None) -> Indices:
        """The nodes of the cells at these positions, or of their lower facets across an axis."""
        offsets = np.array(AROUND[len(self.counts) - (across is not None)])
        if across is not None:
            offsets = np.insert(offsets, across, 0, axis=1)
        first, others = (
            np.ravel_multi_index(tuple(p.T), self.counts + 1) for p in (positions, offsets)
        )
        return np.asarray(first[:, None] + others)


def voxelize(
    solids: dict[int, Solid], groups: list[Group], lower: dict[tuple[int, int], Array], size: float
) -> Contents:
    """``lower`` has the simplices of each curve and point, whose groups get the nearest nodes."""
    volume = sum(solid.shell.volumes.sum() for solid in solids.values())
    (grid, owners), outer = _best_grid(solids, size, volume), _outer(solids)
    notes = [*_drop_crumbs(owners), *_thin_places(grid, outer.shell)]
    if abs(error := _error(grid, owners, volume)) > VOLUME_TOLERANCE:
        notes.append(f"the voxels' volume is {error:+.1%} off the part's. Lower cell_size")
    dim, positions = owners.ndim, np.argwhere(owners)
    nodes, cells = np.unique(grid.corners(positions), return_inverse=True)
    points = grid.lower + grid.spacing * np.column_stack(np.unravel_index(nodes, grid.counts + 1))
    facets, places, normals, faces = _facets(grid, owners, solids)
    facets = np.searchsorted(nodes, facets)
    tags: list[Tag] = []
    for own_dim, number, name, entities in groups:
        if own_dim == dim:
            tags.append(Tag(number, name, dim, cells[np.isin(owners[owners > 0], entities)]))
        elif own_dim == dim - 1:
            tags += tags_of(number, name, [Block(own_dim, facets[np.isin(faces, entities)])])
        elif listed := [
            lower[own_dim, entity] for entity in entities if (own_dim, entity) in lower
        ]:
            tags.append(node_set(number, name, _nearest(np.concatenate(listed), points, grid)))
    true = np.isin(faces, outer.faces)
    shifts = _shifts(points, facets[true], places[true], normals[true], grid)
    surface = TrueSurface(facets[true], places[true], faces[true], _integrals(outer), shifts)
    return Contents(in_space(points), [Block(dim, cells)], tags, notes, surface)


def _best_grid(solids: dict[int, Solid], size: float, volume: float) -> tuple[Raster, Indices]:
    """The nearest to cubes of this size that has the part's volume, or else comes closest."""
    corners = np.concatenate([solid.shell.corners for solid in solids.values()])
    lower, extent = corners.min(axis=(0, 1)), np.ptp(corners, axis=(0, 1))
    if np.prod(extent / size) > MOST_GRID_CELLS:
        raise InputError(
            f"cell_size {size:g} gives its bounding box over {MOST_GRID_CELLS:,} cells"
        )
    changes = np.array([*product((0, 1, -1, 2), repeat=len(extent))])
    choices = np.maximum(1, np.round(extent / size)) + changes
    choices = choices[(choices > 0).all(axis=1)]
    stretches = np.abs(np.log(choices * size / extent)).sum(axis=1)
    tried = []
    for counts in islice(choices[np.argsort(stretches, kind="stable")].astype(int), MOST_TRIES):
        owners = (grid := Raster(lower, extent / counts, counts)).owners(solids)
        tried.append((abs(_error(grid, owners, volume)), grid))
        if tried[-1][0] <= VOLUME_TOLERANCE:
            return grid, owners
    grid = min(tried, key=lambda pair: pair[0])[1]
    if not (owners := grid.owners(solids)).any():
        raise InputError(f"no cell of size {size:g} lies in the part. Lower cell_size")
    return grid, owners


def _error(grid: Raster, owners: Indices, volume: float) -> float:
    return float(np.count_nonzero(owners) * grid.spacing.prod() / volume - 1)


def _drop_crumbs(owners: Indices) -> Iterator[str]:
    """Cells that share no face with the rest would float, or hang on an edge."""
    pieces = ndimage.label(owners)[0]
    sizes = np.bincount(pieces[pieces > 0])
    crumbs = (sizes < min(CRUMB * sizes.sum(), sizes.max()))[pieces] & (pieces > 0)
    if crumbs.any():
        owners[crumbs] = 0
        yield f"{crumbs.sum():,} voxels are left out, because they are not joined to the part"


def _thin_places(grid: Raster, shell: Shell) -> Iterator[str]:
    """Walls and gaps that lines through the cells' centres enter and leave by opposite faces."""
    normals = _normals(shell)
    places: dict[bool, list[tuple[float, list[float]]]] = {True: [], False: []}
    count = 0
    for axis, spacing in enumerate(grid.spacing):
        found, behind = grid.crossings(shell, axis)
        first, second = normals[found.facets[:-1]], normals[found.facets[1:]]
        widths, is_wall = np.diff(found.along) * np.abs(first[:, axis]), found.steps[:-1] > 0
        closed = (np.diff(behind[:, axis]) == 0) & (widths > 1e-6 * spacing)
        thin = np.where(is_wall, widths < 2 * spacing * (1 - 1e-6), closed)
        thin &= (np.diff(found.rays) == 0) & (np.vecdot(first, second) < OPPOSITE)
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


def _outer(solids: dict[int, Solid]) -> Solid:
    """All solids as one, without the faces between them."""
    faces = np.concatenate([solid.faces for solid in solids.values()])
    shared = np.bincount(np.concatenate([np.unique(solid.faces) for solid in solids.values()])) > 1
    corners = np.concatenate([solid.shell.corners for solid in solids.values()])
    return Solid(Shell(corners[~shared[faces]]), faces[~shared[faces]])


def _facets(
    grid: Raster, owners: Indices, solids: dict[int, Solid]
) -> tuple[Indices, Array, Array, Indices]:
    """The facets where a face passes between two cells' centres; place, normal and face there."""
    padded, found = np.pad(owners, 1), []
    for (number, solid), axis in product(solids.items(), range(owners.ndim)):
        crossings, behind = grid.crossings(solid.shell, axis)
        step = np.eye(owners.ndim, dtype=int)[axis]
        after, before = (padded[tuple((at + 1).T)] == number for at in (behind, behind - step))
        real = after.astype(int) - before == crossings.steps
        places = grid.lower + grid.spacing * (behind[real] + 0.5)
        places[:, axis] = crossings.along[real]
        crossed, facets = crossings.facets[real], grid.corners(behind[real], axis)
        found.append((facets, places, _normals(solid.shell)[crossed], solid.faces[crossed]))
    facets, places, normals, faces = map(np.concatenate, zip(*found, strict=True))
    return facets, places, normals, faces


def _normals(shell: Shell) -> Array:
    sizes = np.linalg.norm(shell.areas, axis=1, keepdims=True)
    return np.asarray(shell.areas / np.maximum(sizes, 1e-300))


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
