"""Finds the cells, nodes and other entities of a mesh that lie in a region."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..common import parallel
from ..common.arrays import Array, Indices, Mask
from ..common.entities import is_among, unshared
from ..readers.geometry.shell import within_reach
from ..readers.grid import CORNER_ORDER, SHAPES, Tag, TrueSurface, faces_of, simplices_of
from .region import Region
from .tags import Tags

BOXES = ("quadrilateral", "hexahedron")  # whose faces and insides have middle nodes too


class Finder:
    """The part of a `Domain` that knows regions. Collective, like it.

    Attributes:
        asked: The regions that were asked for. Another mesh must have nodes on their rims.
        bodies: Those whose loads go to their cells, by the same keys.
    """

    def __init__(self, domain: Any, tags: Tags, surface: TrueSurface | None) -> None:
        self._domain, self.tags, self.surface = domain, tags, surface
        self.asked: dict[str, Region] = {}
        self.bodies: frozenset[str] = frozenset()

    def cells(self, region: Region) -> Mask:
        return np.any([*map(self._cells, region.parts())], axis=0)

    def nodes(self, region: Region) -> Mask:
        return np.any([*map(self._nodes, region.parts())], axis=0)

    def entities(self, region: Region, dim: int) -> tuple[Indices, Indices]:
        nodes = self._domain.entities(dim)
        inside = np.any([self._entities(part, dim, nodes) for part in region.parts()], axis=0)
        return np.flatnonzero(inside).astype(np.int32), nodes[inside]

    def listed_dimension(self, part: Region) -> int | None:
        """That of the entities which its tag lists. None if it goes by its nodes alone."""
        if part.tag is None or part.grow:
            return None
        return max((t.dim for t in self.tags.of_nodes(part.tag) if not t.loose), default=None)

    def parts_off_the_mesh(self, region: Region) -> list[Region]:
        """Of a union. An unknown tag is refused anyway."""
        untagged = [part for part in region.parts() if part.tag is None and part != region]
        count = self._domain.count
        return [p for p in untagged if not count(self._nodes(p)) + count(self._cells(p))]

    @property
    def has_true_faces(self) -> bool:
        return self.surface is not None

    def true_faces(self, nodes: Indices) -> tuple[Mask, Array]:
        """Which of these voxel facets make up whole true faces, and those faces' integrals."""
        if (true := self.surface) is None:
            return np.zeros(len(nodes), dtype=bool), np.zeros(10)
        ids = self._domain.node_ids[self._domain.corners_of(nodes, self._domain.dim - 1)]
        chosen = parallel.reduce(self._domain.comm, is_among(true.facets, [ids])) > 0
        whole = np.setdiff1d(true.faces, true.faces[~chosen])
        covering = is_among(ids, [true.facets[np.isin(true.faces, whole)]])
        return covering, true.integrals[whole].sum(axis=0)

    def _listed(self, nodes: Indices, dim: int, tags: list[Tag]) -> Mask:
        """Which entities of a dimension, a row of nodes each, are in these tags."""
        corners = self._domain.node_ids[self._domain.corners_of(nodes, dim)]
        return is_among(corners, [tag.entities for tag in tags if tag.dim == dim])

    def _cells(self, part: Region) -> Mask:
        domain, self.asked[repr(part)] = self._domain, part
        if part.grows_on_the_mesh:
            return self._grown(part, domain.centres, domain.cell_nodes)
        inside = part.contains(domain.centres, domain.tolerance)
        if part.tag is not None:
            inside &= self._listed(domain.cell_nodes, domain.dim, self.tags.of_cells(part.tag))
        return inside

    def _nodes(self, part: Region) -> Mask:
        domain, self.asked[repr(part)] = self._domain, part
        if part.grows_on_the_mesh:
            return self._grown(part, domain.nodes, np.arange(len(domain.nodes))[:, None])
        inside = part.contains(domain.nodes, domain.tolerance)
        for axis, (low, high) in enumerate(zip(*part.bounds(domain.dim), strict=True)):
            if low == high:
                inside &= ~self._off_the_plane(inside, np.abs(domain.nodes[:, axis] - low))
        if (true := self.surface) is not None:  # the wall of a hole is as wide as its cylinder
            reached = true.facets[part.contains(true.points, domain.tolerance)]
            inside |= np.isin(domain.node_ids, reached)
        if domain.degree > 1:  # a facet's middle nodes may miss a curve that its corners lie on
            facets = domain.entities(domain.dim - 1)
            facets = facets[domain.on_boundary(np.arange(len(facets)))]
            inside |= self._marked(facets[inside[domain.corners_of(facets, domain.dim - 1)].all(1)])
        if part.tag is not None:
            inside &= np.any([*map(self._tagged, self.tags.of_nodes(part.tag))], axis=0)
        return inside

    def _off_the_plane(self, near: Mask, gaps: Array) -> Mask:
        """The near nodes that lie behind the plane's own facets, as those of tiny cells may."""
        domain, rounding = self._domain, 1e-9 * self._domain.cell_size
        if not domain.count(near & (gaps > rounding)):
            return np.zeros_like(near)
        facets = domain.entities(domain.dim - 1)
        parallel_to_it = near[facets].all(axis=1) & (np.ptp(gaps[facets], axis=1) <= rounding)
        outer = domain.on_boundary(np.arange(len(facets)))
        own = facets[parallel_to_it & (outer | (gaps[facets[:, 0]] <= rounding))]
        corners = _outline(domain.corners_of(own, domain.dim - 1), domain.dim - 1)
        face = parallel.concatenate(domain.comm, domain.nodes[corners])
        off = near & ~self._marked(own) & (gaps > rounding)
        off[off] = within_reach(face, domain.nodes[off], 2 * domain.tolerance)
        return off

    def _tagged(self, tag: Tag) -> Mask:
        """The nodes of its entities. A set of nodes has the middles of all that it spans."""
        domain = self._domain
        inside = np.isin(domain.node_ids, tag.entities)
        if domain.degree == 1 or not (tag.dim or tag.loose):
            return inside
        if not tag.loose:
            nodes = domain.entities(tag.dim)
            return self._marked(nodes[self._listed(nodes, tag.dim, [tag])])
        edges, odd = domain.entities(1), [] if tag.odd_edges is None else [tag.odd_edges]
        spanned = inside[edges[:, :2]].all(axis=1) ^ is_among(domain.node_ids[edges[:, :2]], odd)
        inside |= self._marked(edges[spanned, 2])
        for dim in range(2, domain.dim + 1) if domain.cell_type in BOXES else ():
            nodes = domain.entities(dim)
            inside |= self._marked(nodes[inside[nodes[:, :-1]].all(axis=1), -1])
        return inside

    def _marked(self, nodes: Indices) -> Mask:
        """These, and those that other ranks give."""
        return np.asarray(self._domain.sum_at(nodes, np.ones(nodes.shape)) > 0)

    def _entities(self, part: Region, dim: int, nodes: Indices) -> Mask:
        inside = self._nodes(part)[nodes].all(axis=1)
        if (listed := self.listed_dimension(part)) is not None and dim >= listed:
            # The nodes of a group may also span entities that are not in it.
            inside[inside] = self._listed(nodes[inside], dim, self.tags.of_nodes(part.tag))
        return np.asarray(inside)

    def _grown(self, part: Region, points: Array, corners: Indices) -> Mask:
        """Of points that lie between these corners: which are near what it selects ungrown."""
        domain, core = self._domain, replace(part, grow=None)
        if part.tag is not None:
            self.tags.require_one_kind(part.tag)
        inside, listed = self._nodes(core), self.listed_dimension(core)
        if listed == domain.dim and corners.shape[1] > 1:
            near = self._cells(core)
        else:
            near = inside[corners].all(axis=1) & (listed is None or corners.shape[1] == 1)
        for dim in range(domain.dim + 1) if listed is None else [listed]:
            nodes = domain.entities(dim)
            rows = _outline(domain.corners_of(nodes[self._entities(core, dim, nodes)], dim), dim)
            simplices = parallel.concatenate(domain.comm, domain.nodes[rows])
            reach = (part.grow or 0) + domain.tolerance
            near[~near] = within_reach(simplices, points[~near], reach)
        return np.asarray(near)


def _outline(entities: Indices, dim: int) -> Indices:
    """Simplices that cover these entities of DOLFINx or, if they are solid, their skin."""
    if dim < 2:
        return entities
    shape = SHAPES[dim, entities.shape[1]]
    around = entities[:, CORNER_ORDER[shape]]
    if dim == 3:
        faces = faces_of(shape, around)
        around = faces[unshared(faces)]
    return simplices_of(around, 2)
