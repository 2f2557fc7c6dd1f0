"""What a support or a load acts on: the entities of the highest dimension that its region means."""

from collections.abc import Iterable
from dataclasses import dataclass

import basix
import numpy as np

from ..common import parallel
from ..common.arrays import Array, Indices
from ..common.errors import InputError, warn
from .domain import Domain
from .nodes import basis
from .region import Region, Where, as_region


@dataclass
class Selection:
    """For the user to check.

    Attributes:
        kind: ``"cell"``, ``"face"``, ``"edge"`` or ``"node"``, of which there are ``count``.
        size: Their volume, area or length. Nodes have none.
    """

    kind: str
    count: int
    size: float | None
    centre: list[float]
    nodes: int

    def __str__(self) -> str:
        centre = ", ".join(f"{coordinate:.6g}" for coordinate in self.centre)
        text = f"{self.count:,} {self.kind}" + "s" * (self.count > 1)
        if self.size is not None:
            solid = "volume" if len(self.centre) == 3 else "area"
            measure = {"cell": solid, "face": "area", "edge": "length"}[self.kind]
            text += f" ({self.nodes:,} nodes), {measure} {self.size:.6g}"
        return f"{text}, centre ({centre})"


def select_nodes(where: Where, domain: Domain) -> Selection:
    dim, _, nodes = _highest(as_region("where", where), domain, 0)
    return _measure(dim, nodes, domain)[0]


def select_held(where: Where, domain: Domain) -> Selection:
    """A support holds all the region's nodes. This says what they make up."""
    held = domain.count(domain.nodes_in(where)[: domain.owned_nodes])
    return _measure(*held_entities(where, domain), domain, held)[0]


def select_averaged(where: Where, domain: Domain) -> Array:
    """Each owned node's share in a mean over the region's cells, else its faces, edges or nodes."""
    return _measure(*held_entities(where, domain), domain)[1]


def held_entities(where: Where, domain: Domain) -> tuple[int, Indices]:
    """The highest dimension that has entities in the region, and their nodes."""
    dim, _, nodes = _highest(as_region("where", where), domain, domain.dim)
    return dim, nodes


def select_loaded(where: Where, domain: Domain) -> tuple[Selection, Array]:
    """What a load is spread over evenly, and the share of it that each owned node takes."""
    dim, _, nodes = loaded_entities(where, domain)
    return _measure(dim, nodes, domain)


def loaded_entities(where: Where, domain: Domain) -> tuple[int, Indices, Indices]:
    """Their dimension, their numbers and their nodes."""
    parts = as_region("where", where).parts()
    dims, numbers, nodes = zip(*(_loaded(part, domain) for part in parts), strict=True)
    if len(set(dims)) > 1:
        kinds = ", and ".join(f"{p} {_kind(d, domain)}s" for p, d in zip(parts, dims, strict=True))
        raise InputError(
            f"where: a total cannot be spread evenly, since {kinds}. State a load for each"
        )
    distinct, firsts = np.unique(np.concatenate(numbers), return_index=True)
    return dims[0], distinct, np.concatenate(nodes)[firsts]


def true_centre(where: Where, domain: Domain) -> Array | None:
    """That of the faces which the loaded voxel facets stand for, if they do."""
    if not domain.finder.has_true_faces:
        return None
    dim, _, nodes = loaded_entities(where, domain)
    if dim != domain.dim - 1:
        return None
    covering, true = domain.finder.true_faces(nodes)
    return None if domain.count(~covering) else true[6:9] / true[9]


def buried(regions: Iterable[Region], domain: Domain) -> frozenset[str]:
    """The `Finder.bodies` of a solid's mesh: these regions, if they load no boundary here.

    Spread over inner facets, a load would crowd wherever the cells are refined.
    """

    def is_buried(region: Region) -> bool:
        dim, facets, _ = loaded_entities(region, domain)
        return dim != domain.dim - 1 or not domain.count(domain.on_boundary(facets))

    parts = (part for region in filter(is_buried, regions) for part in region.parts())
    return frozenset(repr(part) for part in parts if part.tag is None)


def _loaded(part: Region, domain: Domain) -> tuple[int, Indices, Indices]:
    listed = domain.finder.listed_dimension(part) is not None
    whole = listed or repr(part) in domain.finder.bodies
    dim, numbers, nodes = _highest(part, domain, domain.dim - (not whole))
    if part.tag is not None and not listed and not part.grow and dim > 0:
        inside = domain.nodes_in(part)[: domain.owned_nodes]
        spanned = domain.sum_at(nodes, np.ones(nodes.shape))[: domain.owned_nodes] > 0
        if domain.count(inside & ~spanned):  # no node of a set may be left out
            return _highest(part, domain, 0)
    if dim == domain.dim - 1 and not listed:
        outer = domain.on_boundary(numbers)
        if domain.count(outer) and domain.count(~outer):
            if not _is_flat(domain.points_in(part), domain.tolerance):
                return dim, numbers[outer], nodes[outer]  # a box around a hole means its surface
            warn(
                f"a load's region {part} runs along the boundary and on through the part, and all "
                "of it is loaded. Narrow it if you mean the boundary alone"
            )
    return dim, numbers, nodes


def _highest(region: Region, domain: Domain, most: int) -> tuple[int, Indices, Indices]:
    """The highest dimension, up to ``most``, that has entities in the region, and those."""
    owned = domain.nodes_in(region)[: domain.owned_nodes]
    domain.require("where", region, owned, "node")
    listed = map(domain.finder.listed_dimension, region.parts())
    most = min(most, max(most if dim is None else dim for dim in listed))
    for dim in range(most if domain.count(owned) > 1 else 0, 0, -1):
        numbers, nodes = domain.entities_in(region, dim)
        if parallel.total(domain.comm, len(nodes)):
            return dim, numbers, nodes
    return 0, np.flatnonzero(owned), np.flatnonzero(owned)[:, None]


def _kind(dim: int, domain: Domain) -> str:
    return "cell" if dim == domain.dim else ("node", "edge", "face")[dim]


def _measure(
    dim: int, nodes: Indices, domain: Domain, node_count: int | None = None
) -> tuple[Selection, Array]:
    weights = _node_integrals(dim, nodes, domain)
    size = parallel.total(domain.comm, weights.sum())
    centre = parallel.reduce(domain.comm, weights @ domain.nodes[: domain.owned_nodes]) / size
    touched = domain.count(domain.sum_at(nodes, np.ones(nodes.shape))[: len(weights)] > 0)
    selection = Selection(
        kind=_kind(dim, domain),
        count=domain.comm.allreduce(len(nodes)),
        size=size if dim else None,
        centre=np.where(np.abs(centre) > domain.tolerance, centre, 0).tolist(),
        nodes=node_count or touched,
    )
    if domain.weights is not None:
        weighted = _node_integrals(dim, nodes, domain, domain.weights)
        total = parallel.total(domain.comm, weighted.sum())
        if total > 1e-12 * size * parallel.largest(domain.comm, domain.weights):  # not on an axis
            return selection, weighted / total
    return selection, weights / size


def _node_integrals(dim: int, nodes: Indices, domain: Domain, w: Array | None = None) -> Array:
    """∫w φᵢ over the entities, for each owned node. UFL has no measure for edges."""
    integrals = np.ones(nodes.shape)
    if dim:
        tangents, factors, weighted = _quadrature(dim, nodes, domain, w)
        sizes = np.sqrt(np.abs(np.linalg.det(tangents @ tangents.swapaxes(2, 3))))
        integrals = factors * sizes @ weighted
        # Those of a quadratic triangle's corners vanish, and rounding must not load them.
        integrals[np.abs(integrals) <= 1e-12 * integrals.sum(1, keepdims=True)] = 0
    return domain.sum_at(nodes, integrals)[: domain.owned_nodes]


def normal_integrals(facets: Indices, nodes: Indices, domain: Domain) -> Array:
    """∫φᵢ n over each boundary facet, for each of its nodes, with the outer normal n."""
    tangents, factors, weighted = _quadrature(domain.dim - 1, nodes, domain, domain.weights)
    if domain.dim == 2:
        normals = tangents[:, :, 0, ::-1] * [1, -1]
    else:
        normals = np.cross(tangents[:, :, 0], tangents[:, :, 1])
    signs = np.sign(np.vecdot(normals.sum(axis=1), _outwards(facets, domain)))
    return np.asarray(np.einsum("e,eqx,qc->ecx", signs, factors[..., None] * normals, weighted))


def _outwards(facets: Indices, domain: Domain) -> Array:
    """J⁻ᵀ N in the middle of each facet, with the reference cell's outer normal N."""
    cell, connectivity = domain.mesh.basix_cell(), domain.mesh.topology.connectivity
    around, own = connectivity(domain.dim - 1, domain.dim), connectivity(domain.dim, domain.dim - 1)
    middles = np.asarray(basix.geometry(cell))[basix.topology(cell)[-2]].mean(axis=1)
    cells = around.array[around.offsets[facets]]
    local = (own.array.reshape(-1, len(middles))[cells] == facets[:, None]).argmax(axis=1)
    derivatives = basis(cell, domain.degree, middles)[1:, local]
    points = domain.nodes[domain.nodal.dofmap.list[cells]]
    transposed = np.einsum("dec,ecx->edx", derivatives, points)
    normals = np.asarray(basix.cell.facet_outward_normals(cell))[local]
    return np.asarray(np.linalg.solve(transposed, normals[:, :, None])[:, :, 0])


def _quadrature(
    dim: int, nodes: Indices, domain: Domain, w: Array | None
) -> tuple[Array, Array, Array]:
    """At each point: each entity's tangents and w, and the rule's weight times each φᵢ."""
    shape = basix.cell.subentity_types(domain.mesh.basix_cell())[dim][0]
    points, weights = basix.make_quadrature(shape, 3 * domain.degree)
    table = basis(shape, domain.degree, points)
    offsets = domain.nodes[nodes] - domain.nodes[nodes[:, :1]]
    tangents = np.einsum("dqc,ecx->eqdx", table[1:], offsets)
    factors = np.ones((1, 1)) if w is None else w[nodes] @ table[0].T
    return tangents, factors, np.asarray(weights)[:, None] * table[0]


def _is_flat(points: Array, tolerance: float) -> bool:
    """Whether the points lie in one plane or, in 2D, on one line."""
    offsets = points - points.mean(axis=0)
    normal = np.linalg.svd(offsets, full_matrices=False)[2][-1]
    return bool(np.abs(offsets @ normal).max() <= 2 * tolerance)
