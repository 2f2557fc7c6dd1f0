"""Where the values of a solid are decided, and where its stress is highest."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from ..analysis.analysis import Analysis
from ..analysis.goals import VOLUME, Goal
from ..analysis.strategy import integrated
from ..analysis.work import TURN, Work
from ..common.arrays import Array, Mask, distinct_rows, pieces
from ..common.entities import connected
from ..design.parametrization import PhysicalDensity
from ..domain.domain import Domain
from ..evaluation.findings import Fields, HotSpot
from ..evaluation.outcomes import Outcomes
from ..responses.peaks import lengths
from ..responses.places import AtVertices
from ..responses.stress import relaxed
from ..responses.values import Solutions
from ..solvers.model import Solved, Task
from ..superposition.selection import outermost
from .mesh.splitting import edges_of

NEARLY = 0.8  # of a worst case: on a finer mesh, such a scenario may become the worst
RIVALS = 3  # of those, for each goal
DECIDING, MOST_REFINED = 0.9, 0.1  # shares of a gradient's sum, and of the cells
MOST_TETRAHEDRA = 1000  # for each goal, since each becomes about 15
MOST_SCENARIOS = 1000  # in an envelope
HOT_SPOTS = 3
HOT, DIP = 0.5, 0.1  # shares of the highest stress, and of the lower of two peaks


def deciding_cells(
    analysis: Analysis, physical: PhysicalDensity, outcomes: Outcomes, goals: list[Goal]
) -> Mask:
    """On rank 0, those on whose density the goals depend most, by their own gradients."""
    points = _deciding_points(outcomes, goals)
    analysis = integrated(analysis)  # one adjoint for each vector serves all loads
    samples, rough = distinct_rows(analysis.samples_in(points))[0], analysis.model.backend.roughest
    sizes = np.abs(analysis.solve(physical, samples, rough)[1]).max(axis=0)
    domain, singular = analysis.domain, analysis.model.forms.state.singular
    assert singular is not None
    spared = domain.sum_at(np.flatnonzero(singular), np.ones(1))[domain.cell_nodes].all(axis=1)
    counted = 1 - analysis.cells.from_meshes(spared)[0]
    marked = []
    for asker in sorted({goal.asker for goal in goals}):
        own = [goal for goal in analysis.goals.all if goal.asker == asker]
        largest = sizes[[column for goal in own for column in goal.columns]].max(axis=0)
        # Only a stress has a clearance. Any other value must settle under a point load too.
        if (response := analysis.response_of(own[0])) is not None and response.fragile:
            largest *= counted
        marked.append(_largest(analysis.cells.gather(largest), domain.dim))
    return np.any(marked, axis=0)


def stress_envelope(
    analysis: Analysis, physical: PhysicalDensity, outcomes: Outcomes
) -> Array | None:
    """On rank 0, each vertex's largest von Mises stress. None for a physics without a stress.

    That is over all scenarios if they take no further solves, and else over the deciding ones.
    """
    equations, domain = analysis.equations, analysis.domain
    if (von_mises := analysis.model.forms.von_mises) is None:
        return None
    points = _deciding_points(outcomes, [g for g in analysis.goals.all if g.column != VOLUME])
    every, work = outcomes.points[:: 1 + len(outcomes.points) // MOST_SCENARIOS], Work(analysis)
    if work.of(len(every)) <= work.of(len(points)) + TURN:
        points = np.vstack([points, every])
    vertices = AtVertices.of(domain, np.ones(len(domain.volumes), dtype=bool))
    largest, physics = np.zeros(domain.owned_nodes), equations.problem.physics
    loadings = analysis.loadings(distinct_rows(points)[0], Task())
    for solved, _ in equations.solve(equations.on_mesh(physical), loadings, Task()):
        for states, _, coordinates, density, *_, heatings in _with_histories(solved):
            if not von_mises.is_linear:
                states, heatings = coordinates @ states, coordinates @ heatings
                coordinates = np.eye(len(coordinates))
            factors = relaxed(density, physics.contrast)[0][:, None, None]
            solid = map(von_mises.vectors, states, heatings)
            vectors = np.array([vertices.read(factors * own) for own in solid])
            for rows in pieces(len(coordinates), 16):
                combined = np.tensordot(coordinates[rows], vectors, 1)
                stresses = lengths(combined, physics.complex_state)[0].max(axis=0)
                np.maximum.at(largest, vertices.nodes, stresses)
    return at_vertices(domain, largest)


def _with_histories(solved: Solved) -> Iterator[Solutions]:
    """A history counts by its extremes, in the first scenario."""
    yield from solved.solutions
    for own in chain(*solved.in_time.values()):
        yield own._replace(coordinates=(rows := own.coordinates[0])[outermost(rows)])


def at_vertices(domain: Domain, owned: np.ndarray) -> np.ndarray:
    """From values at each rank's own nodes to those at all vertices, on rank 0."""
    return domain.gather_nodes(owned)[: domain.corner_count]


def nearly_hot(counted: Array, band: float) -> Mask:
    """The vertices whose stress is within this share of the peak."""
    return counted > (1 - band) * counted.max(initial=0)


def hot_spots(fields: Fields, apart: float) -> tuple[list[HotSpot], HotSpot | None]:
    """The highest few that count, each apart and beyond a dip. Also that within the clearance."""
    assert fields.stress is not None
    grid, stress = fields.elements.on_corners(), fields.stress
    edges, left, spots = edges_of(grid, grid.cells)[0], ~fields.singular, list[int]()
    edges = edges[left[edges].all(axis=1)]

    def highest(among: Mask) -> int:
        return int(np.where(among, stress, -1).argmax())

    def spot(vertex: int) -> HotSpot:
        return HotSpot(float(stress[vertex]), grid.points[vertex].tolist())

    left &= stress >= HOT * stress[highest(left)]
    while left.any() and len(spots) < HOT_SPOTS:
        vertex = highest(left)
        high = stress >= (1 - DIP) * stress[vertex]
        hills = connected(edges[high[edges].all(axis=1)], len(stress))
        spots += [vertex] * (hills[vertex] not in hills[spots])
        gaps = np.linalg.norm(grid.points - grid.points[vertex], axis=1)
        left &= (hills != hills[vertex]) & (gaps > apart)
    return [*map(spot, spots)], spot(highest(fields.singular)) if fields.singular.any() else None


def _deciding_points(outcomes: Outcomes, goals: list[Goal]) -> Array:
    """For each goal: the one that weighs most, the worst, and some that are nearly as bad."""
    points = []
    for goal in goals:
        responses = goal.sign * outcomes.table[:, goal.column]
        gap = (1 - NEARLY) * abs(responses.max() - goal.sign * goal.origin)
        rivals = outcomes.points[responses >= responses.max() - gap]
        rivals = rivals[np.lexsort([np.arange(len(rivals)), *rivals.T])]
        points += [outcomes.deciding_point(goal), outcomes.worst_point(goal)]
        points += [*rivals[np.linspace(0, len(rivals) - 1, RIVALS).astype(int)]]
    return np.array(points)


def _largest(sizes: Array, dim: int) -> Mask:
    """Those that make up most of the sum."""
    if not sizes.any():
        return sizes > 0
    ranked = np.sort(sizes)[::-1]
    count = np.searchsorted(np.cumsum(ranked), DECIDING * ranked.sum())
    most = min(MOST_REFINED * len(sizes), MOST_TETRAHEDRA if dim == 3 else np.inf)
    return np.asarray(sizes >= (1 - 1e-3) * ranked[int(min(count, most))])
