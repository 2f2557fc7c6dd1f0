"""A solid's thinnest wall and narrowest gap, and the share of its surface that breaks each rule."""

import numpy as np

from ...analysis.clearance import passive_voids
from ...common import checks
from ...common.arrays import Array, Mask, first_largest
from ...design.settings import stated_rules
from ...readers.geometry.shell import Shell, within_reach
from ...readers.geometry.spots import Spots
from ...readers.grid import connected
from ...result import Breach, Inspection, Width
from ..fitting import ON_A_FACE, Fitting
from .breaches import breaks, bridged
from .probe import Probe

SPOTS = {2: 3_000, 3: 20_000}
# In cells of the design
ROUGHNESS = 0.05  # that does not count as an undercut
AT_A_VOID = 0.35  # the surface so near to a passive void is that void's, with its rounded edges
BRIDGE = 2.5  # the span that a printer bridges, unless min_gap asks for a wider one


def inspect(solid: Shell, fitting: Fitting) -> tuple[Inspection, dict[str, Array]]:
    """On rank 0. Also, for each rule, the points that break it."""
    problem, domain = fitting.design.problem, fitting.design.domain
    design, cell, middle = problem.design, domain.cell_size, (domain.lower + domain.upper) / 2
    whole, spots = _with_images(solid, fitting), Spots.on(solid, SPOTS[domain.dim])
    for axis, place in _planes(fitting):
        spots = spots.only(np.abs(spots.points[:, axis] - place) > ON_A_FACE * cell)
    # A sliding face need not be a plane of symmetry, so each takes what is safer.
    walls, gaps = Probe(solid, ROUGHNESS * cell), Probe(whole, ROUGHNESS * cell)
    space, shares = Probe(fitting.surface, ROUGHNESS * cell), spots.areas / spots.areas.sum()

    def is_given(rule: str, own: Spots) -> Mask:
        """What the problem itself brings with it."""
        given = within_reach(space.shell.corners, own.points, ON_A_FACE * cell)
        given[given] = breaks(rule, design, space, own.only(given), middle)
        for void in passive_voids(problem):
            given |= void.contains(own.points, AT_A_VOID * cell)
        if rule == "overhang" and design.overhang:
            given |= bridged(gaps, own, design.overhang, max(BRIDGE * cell, design.min_gap or 0))
        return given

    rules, places, in_any = [], {}, np.zeros(len(shares), dtype=bool)
    for rule, value in stated_rules(design).items():
        broken = breaks(rule, design, gaps if rule in ("min_gap", "mill") else walls, spots, middle)
        counted = broken.copy()
        counted[broken] = ~is_given(rule, spots.only(broken))
        places[rule], in_any = spots.points[counted], in_any | counted
        sums = float(shares @ counted), float(shares @ (broken & ~counted))
        rules.append(Breach(rule, [*value] if rule == "mill" else value, *sums))
    inspection = Inspection(
        thinnest_wall=_least(walls.widths(spots, -1), spots),
        narrowest_gap=_least(gaps.widths(spots, 1), spots),
        enclosed_voids=_cavities(whole) if domain.dim == 3 else 0,
        rules=rules,
        in_breach=float(shares @ in_any),
    )
    return inspection, places


def _least(widths: Array, spots: Spots) -> Width | None:
    least = first_largest(-widths) if np.isfinite(widths).any() else None
    return None if least is None else Width(float(widths[least]), spots.points[least].tolist())


def _cavities(shell: Shell) -> int:
    points, facets = shell.indexed()
    return int(np.sum(np.bincount(connected(facets, len(points))[facets[:, 0]], shell.volumes) < 0))


def _planes(fitting: Fitting) -> list[tuple[int, float]]:
    domain = fitting.design.domain
    axes = ((checks.AXES.index(side[1]), side[0]) for side in fitting.mirror_sides)
    return [(axis, (domain.upper if sign == "+" else domain.lower)[axis]) for axis, sign in axes]


def _with_images(shell: Shell, fitting: Fitting) -> Shell:
    """In the planes of symmetry, and without its facets in those."""
    corners, reach = shell.corners.copy(), ON_A_FACE * fitting.design.domain.cell_size
    for axis, place in _planes(fitting):
        on_it = np.abs(corners[..., axis] - place) <= reach
        corners[on_it, axis] = place
        image = (corners := corners[~on_it.all(axis=1)])[:, ::-1].copy()
        image[..., axis] = 2 * place - image[..., axis]
        corners = np.vstack([corners, image])
    return Shell(corners)
