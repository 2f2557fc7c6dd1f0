"""A part's surface in the terms of CAD: as an outline if it is flat or extruded, else as faces."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...analysis.clearance import passive_voids
from ...common import checks
from ...common.arrays import Array, Indices, in_space
from ...common.entities import unshared
from ...design.space import numbered_surface
from ...problem import Problem
from ...readers.geometry.shell import Shell, within_reach
from ...readers.grid import Grid
from ...readers.quadratic import flattened
from ..surface import Surface, loops_of
from .boundary import SIDES, Boundary, boundary_of
from .curves import Curve, outline
from .true_faces import FARTHEST, ON_A_FACE, TrueFace, snapped, true_faces

# In cells: the root mean square distance of a spline from a verified outline, and from a contour
CLOSE, SMOOTH = 0.0005, 0.01
# By the axis of an extrusion: right, up and towards the viewer
VIEWS = np.array([np.eye(3)[[1, 2, 0]], np.eye(3)[[0, 2, 1]] * [[1], [1], [-1]], np.eye(3)])


@dataclass
class Profile:
    """An outline, which is extruded by ``depth`` unless it is that of a flat part.

    Attributes:
        loops: They have the material on their left, in the ``view``.
        pieces: The numbers of each one's loops, and the outer one first.
    """

    loops: list[list[Curve]]
    pieces: list[list[int]]
    view: Array
    depth: float


@dataclass
class Drawing:
    """Of the quadratic ``facets`` of a part, within the ``space`` that a problem's cells fill.

    Attributes:
        deviation: That of an outline's splines, in cells.
    """

    nodes: Array
    facets: Indices
    problem: Problem | None
    space: Grid
    deviation: float = CLOSE

    @classmethod
    def of_contour(cls, flat: Surface, problem: Problem | None, space: Grid) -> "Drawing":
        points, edges = flat.points[:, :2], flat.rim()
        middles = len(points) + np.arange(len(edges))
        nodes = np.vstack([points, points[edges].mean(axis=1)])
        return cls(nodes, np.column_stack([edges, middles]), problem, space, SMOOTH)

    @cached_property
    def cell(self) -> float:
        return float(np.abs(self.space.signed_volumes()).mean() ** (1 / self.nodes.shape[1]))

    def boundary(self) -> Boundary:
        return boundary_of(self.nodes, self.facets, self._true_faces, self.cell)

    def profile(self) -> Profile | None:
        """None unless it is flat, or extruded between two planes."""
        if self.nodes.shape[1] == 2:
            nodes, numbers = snapped(in_space(self.nodes), self.facets, self._true_faces, self.cell)
            return self._profile(nodes, self.facets, numbers, VIEWS[2], 0)
        if not (axis := self.problem and self.problem.design.extrude):
            return None
        view = VIEWS[checks.AXES.index(axis)]
        heights = self.nodes @ view[2]
        low, high = (
            np.abs(heights - end) < ON_A_FACE * self.cell for end in (heights.min(), heights.max())
        )
        walls = self.facets[~low[self.facets].all(axis=1) & ~high[self.facets].all(axis=1)]
        sides = walls[:, SIDES].reshape(-1, 3)
        rim = unshared(sides[:, :2])
        rim = rim[low[sides[rim]].all(axis=1)]
        plan = self.nodes @ view[:2].T
        points, lines = flattened(plan, sides[rim])
        if not within_reach(points[lines], plan[np.unique(walls)], FARTHEST * self.cell).all():
            return None
        nodes, numbers = snapped(self.nodes, walls, self._true_faces, self.cell)
        nodes -= np.outer(nodes @ view[2] - heights.min(), view[2])
        return self._profile(nodes, sides[rim], numbers[rim // 3], view, np.ptp(heights))

    def _profile(
        self, nodes: Array, edges: Indices, numbers: Indices, view: Array, depth: float
    ) -> Profile:
        starting = dict(zip(edges[:, 0].tolist(), range(len(edges)), strict=True))
        loops = [[starting[point] for point in loop] for loop in loops_of(edges[:, :2])]
        owners = np.repeat(range(len(loops)), [*map(len, loops)])
        plan = Shell(nodes[edges[np.concatenate(loops), :2]] @ view[:2].T, owners)
        surfaces = [face.surface for face in self._true_faces]
        curves = [
            outline(nodes[edges[own]], numbers[own], surfaces, self.cell, self.deviation)
            for own in loops
        ]
        return Profile(curves, plan.bodies(), view, depth)

    @cached_property
    def _true_faces(self) -> list[TrueFace]:
        space = replace(self.space, points=self.space.points[:, : self.nodes.shape[1]])
        surface, numbers = numbered_surface(self.problem and self.problem.mesh, space)
        voids = passive_voids(self.problem) if self.problem else []
        return true_faces(surface, numbers, voids, self.cell)
