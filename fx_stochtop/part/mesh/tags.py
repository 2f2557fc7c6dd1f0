"""Finds the tags of the design space on the mesh of a solid within it."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ...common.arrays import Array, Indices, Mask
from ...common.entities import distinct, is_among
from ...common.errors import InputError
from ...readers.geometry.part import read_part
from ...readers.geometry.shell import Shell, nearest
from ...readers.geometry.voxels import outer_faces
from ...readers.grid import EDGES, Grid, Tag, faces_of, simplices_of
from .splitting import crossings, outer_facets, split

PARALLEL = 0.7  # the cosine between a facet and the design space's boundary, if it lies on that


class TagTransfer:
    """A cell takes the tags of the nearest design cell, and a facet those of the face it lies on.

    Args:
        design: The design space's mesh. For voxels, ``file`` has the true faces.
        tags: Those of the design that are needed, by their keys.
        reach: How far a facet may be from a face that it lies on.

    Attributes:
        points: The tagged ones, at which the solid's mesh needs nodes.
    """

    def __init__(self, design: Grid, file: Path, tags: dict[str, Tag], reach: float) -> None:
        self._design, self._tags, self._reach = design, [*tags.values()], reach
        self._dim, self._centres = design.points.shape[1], design.points[design.cells].mean(axis=1)
        self._outer = outer = outer_facets(design)
        simplices = simplices_of(outer, self._dim - 1)
        self._skin, per_facet = Shell(design.points[simplices]), len(simplices) // len(outer)
        self._faces = [_members(outer, tag).repeat(per_facet) for tag in self._tags]
        if design.surface is not None:
            self._take_true_faces(file)
        self._points = [self._loose_points(key, tag) for key, tag in tags.items()]
        self.points = np.vstack(self._points)

    def conforming(self, grid: Grid, margin: float) -> Grid:
        """With nodes on the rims of the tagged faces, unless one is within a share of an edge."""
        for own in self._faces:
            facets = self._lying(grid)[0]
            sides = facets if grid.flat else distinct(faces_of("triangle", facets))
            edges, shares = crossings(grid, sides, partial(self._is_on, own))
            clear = np.abs(shares - 0.5) < 0.5 - margin
            grid = split(grid, edges[clear], shares[clear])
        return grid

    def onto(self, grid: Grid, tolerance: float) -> list[Tag]:
        """The tags, with the entities of this mesh."""
        (facets, faces), cells = self._lying(grid), grid.cells
        homes = KDTree(self._centres).query(grid.points[cells].mean(axis=1))[1]
        tags, tree = [], KDTree(grid.points)
        for tag, own_faces, points in zip(self._tags, self._faces, self._points, strict=True):
            gaps, nodes = tree.query(points)
            entities = {
                0: nodes[gaps <= 2 * tolerance, None],
                self._dim - 1: facets[own_faces[faces]],
                self._dim: cells[_members(self._design.cells, tag)[homes]],
            }
            every = np.unique(np.concatenate([rows.ravel() for rows in entities.values()]))
            own = every[:, None] if tag.loose else entities[tag.dim]
            tags.append(replace(tag, entities=own, strays=0, odd_edges=None))
        return tags

    def _lying(self, grid: Grid) -> tuple[Indices, Indices]:
        """The facets that lie on the design space's boundary, and its simplex under each."""
        skin = Shell(grid.points[outer := outer_facets(grid)])
        faces = nearest(self._skin.corners, skin.corners.mean(axis=1), self._reach)[0]
        lying = (faces >= 0) & (np.vecdot(skin.normals, self._skin.normals[faces]) > PARALLEL)
        return outer[lying], faces[lying]

    def _is_on(self, faces: Mask, points: Array) -> Mask:
        return np.append(faces, False)[nearest(self._skin.corners, points, self._reach)[0]]

    def _take_true_faces(self, file: Path) -> None:
        part = read_part(file)
        self._skin, numbers = outer_faces(part.solids)
        groups = {(dim, number, name): faces for dim, number, name, faces in part.groups}
        keys = [(tag.dim, tag.number, tag.name) for tag in self._tags]
        self._faces = [np.isin(numbers, groups.get(k, [])) & (k[0] == self._dim - 1) for k in keys]

    def _loose_points(self, key: str, tag: Tag) -> Array:
        """What it has beside cells and outer facets, which must be single points."""
        design, nodes = self._design, np.unique(tag.entities)
        for rows in (design.cells, self._outer):
            nodes = np.setdiff1d(nodes, rows[_members(rows, tag)])
        edges = design.cells[:, EDGES[design.cell_type]]
        inner = tag.dim == self._dim - 1 and not is_among(tag.entities, [self._outer]).all()
        lines = np.isin(edges, nodes).all(axis=2).any() and (tag.loose or tag.dim > 0)
        if inner or lines:
            raise InputError(
                f"the tag {key!r} marks edges or inner faces, which cannot be found on the mesh of "
                "a solid. State its region by coordinates"
            )
        shifts = 0 if design.surface is None else design.surface.shifts
        return np.asarray((design.points + shifts)[nodes])


def _members(entities: Indices, tag: Tag) -> Mask:
    """Those that it lists or, as a set of nodes, spans."""
    if tag.loose:
        return np.asarray(np.isin(entities, tag.entities).all(axis=1))
    return is_among(entities, [tag.entities])
