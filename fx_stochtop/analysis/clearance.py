"""Where a stress has no finite value, so that a finer mesh would only find a higher one.

That is at the rim of a held region, and at a point or line load. At the rim of a loaded patch the
traction jumps, which is as much an artefact of how the load was stated.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from ..boundary.support import NORMAL, Support
from ..common import checks, parallel
from ..common.arrays import Array, Indices, Mask
from ..common.entities import is_among, unshared
from ..common.errors import warn
from ..design.settings import Part
from ..design.space import inner_corners, true_surface
from ..domain.domain import Domain
from ..domain.region import Region, as_region
from ..domain.selection import held_entities, loaded_entities
from ..problem import Problem, loaded_regions, region_supports, stated_responses
from ..readers.geometry.shell import within_reach
from ..responses.base import Response


def near_singularities(problem: Problem, domain: Domain, clearance: float) -> Mask:
    """The owned nodes within ``clearance`` of one. The mesh must be of simplices."""
    owned = domain.nodes[: domain.owned_nodes]
    ids = parallel.concatenate(domain.comm, domain.node_ids[: len(owned)])
    points = parallel.concatenate(domain.comm, owned)[np.argsort(ids)]
    near = np.zeros(len(owned), dtype=bool)
    for simplices in _singular(problem, domain, points):
        near |= within_reach(points[simplices], owned, clearance + domain.tolerance)
    return near


def corners_to_round(problem: Problem, domain: Domain) -> Array:
    """Points on the design space's inner corners at which a stress would count on the part."""
    counted = [response.stress_cells(domain) for response in stated_responses(problem).values()]
    if not (counted := [cells for cells in counted if cells is not None]):
        return domain.nodes[:0]
    centres = parallel.concatenate(domain.comm, domain.centres[np.any(counted, axis=0)])
    mounts = parallel.concatenate(domain.comm, domain.nodes[_mounted(problem, domain)])
    elements, cell = domain.gather_elements(), domain.cell_size
    clearance = (problem.part or Part()).lengths(domain)[1]

    def find() -> Array:
        surface = true_surface(problem.mesh, elements)
        points = inner_corners(surface, passive_voids(problem), cell / 4)
        to_mounts, to_counted = (KDTree(each).query(points)[0] for each in (mounts, centres))
        # Held voxels may reach half a cell beyond their region.
        return points[(to_mounts > clearance - cell / 2) & (to_counted < 2 * cell)]

    return parallel.on_root(domain.groups.world, find)


def under_a_point_load(problem: Problem, domain: Domain, response: object) -> str | None:
    """Why no solid can prove a stress, if it counts where a point load may land."""
    if not isinstance(response, Response) or (cells := response.stress_cells(domain)) is None:
        return None
    for room in _rooms_of_point_loads(problem):
        if domain.count(domain.nodes_in(room)[domain.cell_nodes[cells]]):
            return (
                f"it has no finite value under a point load, which may land anywhere in {room}. "
                "Give that load a radius, or put its region outside"
            )
    return None


def mirror_planes(problem: Problem, domain: Domain) -> Iterator[tuple[int, Array]]:
    """The axis and the points of each flat face of which just the normal is held."""
    return filter(None, (mirror_plane(support, domain) for support in region_supports(problem)))


def mirror_sides(problem: Problem, domain: Domain) -> list[str]:
    """The sides of the bounding box that slide as a whole, unless a mill comes from there."""
    sides = []
    for axis, points in mirror_planes(problem, domain):
        name, place = checks.AXES[axis], points[0, axis]
        ends = {"-": domain.lower[axis], "+": domain.upper[axis]}
        corners = domain.points_in(Region(**{name: place}))
        if np.all(KDTree(points).query(corners)[0] <= domain.tolerance):
            sides += [sign + name for sign in ends if abs(ends[sign] - place) <= domain.tolerance]
    return [side for side in sides if side not in (problem.design.mill or ())]


def mirror_plane(support: Support, domain: Domain) -> tuple[int, Array] | None:
    dim, nodes = held_entities(support.where, domain)
    corners = parallel.concatenate(domain.comm, domain.nodes[nodes])
    axis = _mirror_axis(support, corners[:, : dim + 1], domain.tolerance)
    return None if axis is None else (axis, np.concatenate(corners))


def warn_of_half_models(problem: Problem, domain: Domain) -> None:
    """Unlike a static state, a mode need not have the symmetry of its part."""
    for axis, points in mirror_planes(problem, domain):
        warn(
            f"a support slides on {checks.AXES[axis]} = {points[0, axis]:g}. If that is a plane of "
            "symmetry, the modes that cross it are missed, and those are often the lowest. For "
            "frequencies and buckling, state the whole part"
        )


def _mounted(problem: Problem, domain: Domain) -> Mask:
    """The nodes of the supports and the loads, but for those on a plane of symmetry."""
    regions = [each.where for each in region_supports(problem)]
    regions += loaded_regions(problem).values()
    mounted = np.any([*map(domain.nodes_in, regions)], axis=0)
    for axis, points in mirror_planes(problem, domain):
        mounted &= np.abs(domain.nodes[:, axis] - points[0, axis]) > domain.tolerance
    return np.asarray(mounted)


def _rooms_of_point_loads(problem: Problem) -> list[Region]:
    pointed = (each for each in problem.uncertainties if not each.spreads_loads)
    return [as_region("where", room) for each in pointed for _, room in each.own_loads()]


def passive_voids(problem: Problem) -> list[Region]:
    """Those that are stated by coordinates."""
    regions = (as_region("where", each.where) for each in problem.passive if not each.density)
    return [part for region in regions for part in region.parts() if part.tag is None]


def _singular(problem: Problem, domain: Domain, points: Array) -> Iterator[Indices]:
    """Simplices of all ranks, by their corners' places among the ``points`` in stored order."""

    def whole(dim: int, nodes: Indices) -> Indices:
        return parallel.concatenate(domain.comm, domain.node_ids[nodes[:, : dim + 1]])

    facets = domain.entities(domain.dim - 1)
    skin = whole(domain.dim - 1, facets[domain.on_boundary(np.arange(len(facets)))])
    rigid = [Support(point.where) for point in problem.points if point.rigid]
    for support in (*region_supports(problem), *rigid):
        dim, nodes = held_entities(support.where, domain)
        rim = _rim(held := whole(dim, nodes), domain.dim)
        if dim == domain.dim:
            rim = rim[~is_among(rim, [skin])]
        elif (axis := _mirror_axis(support, points[held], domain.tolerance)) is not None:
            # Where the face ends, the part goes on as its mirror image, and a stress there is real.
            plane = domain.facets_in({checks.AXES[axis]: points[held[0, 0], axis]})
            rim = rim[~is_among(rim, [_rim(whole(dim, facets[plane]), domain.dim)])]
        yield rim
        rest = domain.nodes_in(support.where) & (domain.node_ids < domain.corner_count)
        yield np.setdiff1d(whole(0, np.flatnonzero(rest)[:, None]), held)[:, None]
    for where in loaded_regions(problem).values():
        dim, _, nodes = loaded_entities(where, domain)
        if dim < domain.dim:
            yield _rim(whole(dim, nodes), domain.dim)
    for room in _rooms_of_point_loads(problem):
        yield whole(*held_entities(room, domain))


def _rim(simplices: Indices, dim: int) -> Indices:
    """Of cells or facets, in so many dimensions. Anything thinner is singular as a whole."""
    if (count := simplices.shape[1]) < dim:
        return simplices
    sides = np.concatenate([np.delete(simplices, corner, axis=1) for corner in range(count)])
    return sides[unshared(sides)]


def _mirror_axis(support: Support, corners: Array, tolerance: float) -> int | None:
    """If it holds just the normal of a flat face, as on a plane of symmetry."""
    dim, held = corners.shape[2], support.fix or ()
    if support.direction is not None:
        held = [axis for axis, entry in zip(checks.AXES, support.direction, strict=False) if entry]
    if len(held) != 1 or corners.shape[1] != dim:
        return None
    flat = np.flatnonzero(np.ptp(corners, axis=(0, 1)) <= 2 * tolerance).tolist()
    return next((axis for axis in flat if held[0] in (NORMAL, checks.AXES[axis])), None)
