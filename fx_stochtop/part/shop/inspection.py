"""A solid's thinnest wall and narrowest gap, and the share of its surface that breaks each rule."""

import numpy as np

from ...analysis.clearance import passive_voids
from ...common import checks
from ...common.arrays import Array, Mask
from ...common.entities import connected
from ...design.settings import LENGTHS, stated_rules
from ...evaluation.findings import Breach, Inspection, Width
from ...readers.geometry.shell import Shell, within_reach
from ...readers.geometry.spots import Spots
from ..fitting import ON_A_FACE, Fitting
from .breaches import breaks, bridged, direction
from .probe import Probe
from .widths import Chords

SPOTS = {2: 3_000, 3: 20_000}
# In cells of the design
ROUGHNESS = 0.05  # that does not count as an undercut
AT_A_VOID = 0.35  # the surface so near to a passive void's is that void's, with its rounded edges
BRIDGE = 2.5  # the span that a printer bridges, unless min_gap asks for a wider one


def inspect(solid: Shell, fitting: Fitting) -> tuple[Inspection, dict[str, Array]]:
    """On rank 0. Also, for each rule, the points that break it."""
    inspector = _Inspector(solid, fitting)
    spots, rules, places = inspector.spots, [], {}
    shares, in_any = spots.areas / spots.areas.sum(), np.zeros(len(spots.areas), dtype=bool)
    for rule, value in stated_rules(inspector.design).items():
        counted, apart = inspector.breaches(rule)
        places[rule], in_any = spots.points[counted], in_any | counted
        least = inspector.least_counted(rule) if rule in LENGTHS else None
        sums = float(shares @ counted), float(shares @ apart)
        rules.append(Breach(rule, [*value] if rule == "mill" else value, *sums, least))
    wall, gap = (chords.least() for chords in inspector.chords.values())
    return Inspection(wall, gap, inspector.cavities(), rules, float(shares @ in_any)), places


class _Inspector:
    """A sliding face need not be a plane of symmetry, so only gaps count with their images."""

    def __init__(self, solid: Shell, fitting: Fitting) -> None:
        problem, domain = fitting.design.problem, fitting.design.domain
        self.design, self._voids = problem.design, passive_voids(problem)
        self._cell, self._middle = domain.cell_size, (domain.lower + domain.upper) / 2
        ends = {"-": domain.lower, "+": domain.upper}
        sides = [(side[0], checks.AXES.index(side[1])) for side in fitting.mirror_sides]
        planes = [(axis, ends[sign][axis]) for sign, axis in sides]
        self.spots, reach = Spots.on(solid, SPOTS[domain.dim]), ON_A_FACE * self._cell
        for axis, place in planes:
            self.spots = self.spots.only(np.abs(self.spots.points[:, axis] - place) > reach)
        shells = solid, _with_images(solid, planes, reach), fitting.surface
        self._walls, self._gaps, self._space = (Probe(s, ROUGHNESS * self._cell) for s in shells)
        self.chords = {
            "min_thickness": Chords(self._walls, self.spots, -1),
            "min_gap": Chords(self._gaps, self.spots, 1),
        }

    def breaches(self, rule: str) -> tuple[Mask, Mask]:
        """The spots that count, and those that the problem itself brings with it."""
        probe = self._gaps if rule in ("min_gap", "mill") else self._walls
        broken = breaks(rule, self.design, probe, self.spots, self._middle)
        if rule in LENGTHS:
            broken &= self._is_across(self.spots.normals)
        given = broken.copy()
        given[broken] = self._is_given(rule, self.spots.only(broken))
        return broken & ~given, given

    def least_counted(self, rule: str) -> Width | None:
        """The thinnest wall or the narrowest gap that the problem itself does not bring with it."""
        starts, ends = (chords := self.chords[rule]).starts, chords.ends
        is_given = self._is_set(starts) & self._is_set(ends)
        return chords.least(self._is_across(ends - starts) & ~is_given)

    def cavities(self) -> int:
        if len(self._middle) == 2:  # a hole is open to both sides
            return 0
        points, facets = (shell := self._gaps.shell).indexed()
        volumes = np.bincount(connected(facets, len(points))[facets[:, 0]], shell.volumes)
        return int(np.sum(volumes < 0))

    def _is_given(self, rule: str, spots: Spots) -> Mask:
        if rule == "min_thickness":
            ends = spots.points - self._walls.chords(spots, -1)[0][:, None] * spots.normals
            return self._is_set(spots.points) & self._is_set(ends)
        given = self._on_a_face(spots.points)
        given[given] = breaks(rule, self.design, self._space, spots.only(given), self._middle)
        if rule == "overhang" and self.design.overhang:
            span = max(BRIDGE * self._cell, self.design.min_gap or 0)
            given |= bridged(self._gaps, spots, self.design.overhang, span)
        return given | self._on_a_void(spots.points)

    def _is_across(self, ways: Array) -> Mask:
        """Under an extrusion, walls and gaps are those of the outline."""
        if not self.design.extrude:
            return np.ones(len(ways), dtype=bool)
        along = ways @ direction(self.design.extrude, ways.shape[1])
        return np.asarray(2 * along**2 < np.vecdot(ways, ways))

    def _is_set(self, points: Array) -> Mask:
        """Whether the problem has put the surface there."""
        return self._on_a_face(points) | self._on_a_void(points)

    def _on_a_face(self, points: Array) -> Mask:
        return within_reach(self._space.shell.corners, points, ON_A_FACE * self._cell)

    def _on_a_void(self, points: Array) -> Mask:
        reach, found = AT_A_VOID * self._cell, np.zeros(len(points), dtype=bool)
        steps = reach * np.vstack([axes := np.eye(points.shape[1]), -axes])
        for void in self._voids:
            is_deep = np.all([void.contains(points + step, 0) for step in steps], axis=0)
            found |= void.contains(points, reach) & ~is_deep
        return found


def _with_images(shell: Shell, planes: list[tuple[int, float]], reach: float) -> Shell:
    """In planes across some axes, and without its facets in those."""
    corners = shell.corners.copy()
    for axis, place in planes:
        on_it = np.abs(corners[..., axis] - place) <= reach
        corners[on_it, axis] = place
        image = (corners := corners[~on_it.all(axis=1)])[:, ::-1].copy()
        image[..., axis] = 2 * place - image[..., axis]
        corners = np.vstack([corners, image])
    return Shell(corners)
