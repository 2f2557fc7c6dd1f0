"""The part, or else the design cut at density 0.5, as a model that another solver can take."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI
from scipy import sparse

from ...analysis.analysis import Analysis
from ...analysis.equations import Equations
from ...boundary.points import MOTIONS
from ...boundary.ties import Ties, whole_rows
from ...common.arrays import Array, Indices, Mask, first_largest
from ...common.entities import connected
from ...common.errors import InputError, naming, warn
from ...design.parametrization import PhysicalDensity
from ...design.settings import Part
from ...domain.case import Case
from ...domain.region import point_of
from ...evaluate import analysing
from ...evaluation.statistics import Statistics
from ...part.fitting import Fitting
from ...physics.context import mass_law, simp_law
from ...physics.elasticity import Solid
from ...problem import Problem
from ...readers.grid import Block, Grid, bodies_of
from ...readers.quadratic import curves_of
from ...responses.places import AtVertices
from ...result import Result
from ...solvers.model import Loading, Task
from ..wording import OF_DESIGN, place

SOFT = 1e-9  # the stiffness of a void that has to stay in the model
LOOSE = 0.01  # the share of the strain energy that voids may take


@dataclass
class ModalStep:
    """A search for modes under a step's loads, with the ``value`` that we find for the last."""

    response: str
    count: int
    value: float

    @property
    def scale(self) -> float:
        """On the loads. CalculiX finds the factors nearest to 1, so the lowest must be above it."""
        return min(1.0, 10.0 ** math.floor(math.log10(self.value / 1.1)))


@dataclass
class Step:
    """One load case in one scenario, with the largest ``displacement`` and ``stress`` we find.

    Attributes:
        factors: On Young's modulus, for each of the model's elements.
        forces: A row for each node of the mesh, without those of the ``heating``.
        values: The same for a state that the supports allow.
        totals: For each of the model's sets, the sum of the forces that its elements take.
        masses: The factors on the mass density, like those on the modulus.
        modal: The steps that follow it, one for each response with modes.
    """

    title: str
    factors: Array
    forces: Array
    heating: float
    values: Array
    displacement: float
    stress: float
    totals: dict[str, Array]
    masses: Array
    modal: list[ModalStep]


@dataclass
class CutPoint:
    """For each of its ``motions``, it has one of the ``springs``, ``masses`` and ``rows`` R."""

    name: str
    at: Array
    rigid: bool
    nodes: Indices
    motions: Sequence[str]
    rows: sparse.csr_array
    springs: Array
    masses: Array


@dataclass
class CutModel:
    """``elements`` are cells of the grid. ``fixed``, ``springs`` and ``masses`` go by its nodes.

    Attributes:
        sets: The nodes of each support and each point, by the name of a set in the deck.
        counted: For a part, the nodes at which its stress counts.
    """

    name: str
    grid: Grid
    elements: Indices
    solid: Solid
    fixed: Mask
    springs: Array
    masses: Array
    ties: Ties
    points: list[CutPoint]
    sets: dict[str, Indices]
    steps: list[Step]
    counted: Indices | None

    @property
    def vibrates(self) -> bool:
        return any(each.response != "buckling" for step in self.steps for each in step.modal)


def cut_model(result: Result) -> CutModel:
    """On one rank, in the nominal scenario and the worst."""
    if (problem := result.problem) is None:
        raise InputError(".inp cannot go with a problem that holds Python code")
    physics = problem.physics
    if not isinstance(physics, Solid) or physics.complex_state:
        raise InputError(f".inp is for static elasticity, not {type(physics).__name__}")
    problem = replace(problem, physics=replace(physics, contrast=SOFT))
    with _analysing(problem, result) as (analysis, physical, statistics):
        grid = analysis.domain.gather_elements()
        cutter = _Cutter(analysis.equations, physical, grid)
        cases = {"nominal": analysis.equations.case(None)}
        if statistics is None and analysis.scenarios.names:
            warn(
                "the worst scenario is not known, and is left out. First run: fx-stochtop evaluate"
            )
        for worst in filter(None, worst_scenarios(statistics) if statistics else ()):
            cases[f"worst: {place(worst)}"] = analysis.equations.case(np.array([*worst.values()]))
        used = np.any([cutter.needed(title, case) for title, case in cases.items()], axis=0)
        steps = [step for title, case in cases.items() for step in cutter.steps(title, case, used)]
        held = (
            cutter.fixed,
            cutter.springs,
            cutter.masses,
            cutter.ties,
            [*cutter.points()],
            cutter.sets,
        )
        counted = analysis.domain.node_ids[cutter.vertices.nodes] if cutter.vertices else None
        return CutModel(problem.name, grid, np.flatnonzero(used), physics, *held, steps, counted)


@contextmanager
def _analysing(
    problem: Problem, result: Result
) -> Iterator[tuple[Analysis, PhysicalDensity, Statistics | None]]:
    """On the part's finest mesh, if it has one."""
    with analysing(problem, [result], None, 1, MPI.COMM_SELF) as (design, (physical,)):
        if (part := result.part) is None or part.fields is None:
            yield design, physical.cut(), result.statistics
            return
        fitting = Fitting(
            design.equations, Part(cell_size=part.cell_size, clearance=part.clearance)
        )
        if any(fitting.shifts):
            warn("etching moves the surface of the part, and is left out of the deck")
            fitting.shifts = 0.0, 0.0
        elements = part.fields.elements
        curves = curves_of(elements.points, [Block.of(design.domain.dim, elements.cells)])
        with fitting.analysis(
            replace(elements.on_corners(), curves=curves), "the part", 1
        ) as fitted:
            yield fitted, fitted.solid(1), part.statistics


def worst_scenarios(statistics: Statistics) -> list[dict[str, float]]:
    """The `worst_scenario`, and that of each limit on a mode."""
    modal = [v for v in statistics.constraints if v.response.startswith(("buckling", "natural"))]
    return [worst_scenario(statistics), *((verdict.cut or verdict).worst for verdict in modal)]


def worst_scenario(statistics: Statistics) -> dict[str, float]:
    """That of a limit on the stress, or else of the tightest limit, or else of the objective."""
    verdicts = [verdict for verdict in statistics.constraints if verdict.response not in OF_DESIGN]
    if not verdicts or statistics.limited is None:
        return statistics.worst
    verdict = min(verdicts, key=lambda verdict: (verdict.response != "stress", verdict.margin))
    if worst := (verdict.cut or verdict).worst:
        return worst
    responses = statistics.limited[:, statistics.constraints.index(verdict)]
    row = first_largest(verdict.sign * responses)
    return dict(zip(statistics.names, statistics.points[row].tolist(), strict=True))


class _Cutter:
    """Its arrays are in stored order."""

    def __init__(self, equations: Equations, physical: PhysicalDensity, grid: Grid) -> None:
        self._equations, self._physical, self._grid = equations, equations.on_mesh(physical), grid
        self._space, self._ids = equations.model.space, equations.domain.cell_ids
        self.fixed = self.by_node(self._space.fixed)
        self.springs = self.by_node(self._space.springs)
        attached = self._space.masses
        self.masses = self.by_node(
            attached.nodal.diagonal() if attached else 0 * self._space.springs
        ).max(axis=1)
        self.ties, domain = Ties.of(equations.boundary), equations.domain
        self.sets: dict[str, Indices] = {
            f"SUPPORT{number}": np.flatnonzero(domain.gather_nodes(domain.nodes_in(support.where)))
            for number, support in enumerate(equations.problem.supports, 1)
            if point_of(support.where) is None
        }
        self.sets |= {f"POINT{n}": nodes for n, nodes in enumerate(self.ties.nodes.values(), 1)}
        singular, cells = equations.model.forms.state.singular, np.ones(len(self._ids), dtype=bool)
        self.vertices = (
            None if singular is None else AtVertices.of(equations.domain, cells, singular)
        )

    def by_node(self, values: np.ndarray) -> np.ndarray:
        return self._equations.domain.gather_nodes(values.reshape(-1, self._space.width))

    def points(self) -> Iterator[CutPoint]:
        boundary = self._equations.boundary
        for name, point in boundary.points.items():
            own, (springs, masses) = [*map(MOTIONS.index, point.motions)], np.zeros((2, 6))
            with naming(f".inp: point {name!r}"):
                rows = whole_rows(boundary, point.rows(np.eye(6)[own]))
            for each in (each for each in boundary.stated.springs if point_of(each.where) == name):
                springs += point.by_motion(stiffness=each.stiffness, rotational=each.rotational)
            for mass in (each for each in boundary.stated.masses if point_of(each.where) == name):
                masses += point.by_motion(
                    mass=[mass.mass] * self._space.width, inertia=mass.inertia
                )
            tied = self.ties.nodes[name], point.motions, rows
            yield CutPoint(name, point.at, point.rigid, *tied, springs[own], masses[own])

    def needed(self, title: str, case: Case) -> Mask:
        """The cells of the pieces that are held, and voids without which they could swing."""
        cells, solid = self._grid.cells, self._by_cell(self._physical.in_scenario(case)[0]) > 0
        pieces = connected(cells[solid], len(self._grid.points))
        joined = pieces.copy()
        for nodes in self.ties.rigid:
            joined[np.isin(joined, joined[nodes])] = joined[nodes[0]]
        held = solid & self._are_held(joined, cells[solid])[cells[:, 0]]
        loaded = np.any([self.by_node(row) for row in self._space.forces(case)], axis=0)
        loaded[np.concatenate([cells[0, :0], *self.ties.nodes.values()])] = True
        stray = (loaded & ~self.fixed).any(axis=1) & ~self._nodes_of(held)
        everywhere = any(getattr(self._equations.problem.physics, "body_force", None) or ())
        if stray.any() or everywhere or not held.any():
            warn(
                f"loads act where the cut design has no supported material ({title}). The voids "
                "stay in the model as very soft elements"
            )
            return np.ones(len(cells), dtype=bool)
        if loose := int(np.sum(solid & ~held)):
            warn(f"{loose:,} solid cells are loose, and carry nothing ({title})")
        return np.asarray(held | self._nodes_of(self._hinged(held, pieces))[cells].any(axis=1))

    def steps(self, title: str, case: Case, used: Mask) -> list[Step]:
        equations, penalty, steps = self._equations, self._physical.penalty, []
        model, density = equations.model, self._physical.in_scenario(case)[0] * used[self._ids]
        states, von_mises = model.states(density, penalty, case), model.forms.von_mises
        assert von_mises is not None
        load_factors = self._space.factors(case)
        heatings = load_factors[:, -1]
        stresses = np.array([*map(von_mises.largest, states, heatings)])
        stiffness = simp_law(density, penalty, SOFT)[0]
        energies = stiffness * stresses**2 * equations.domain.volumes
        if np.any(energies @ (density == 0) > LOOSE * energies.sum(axis=1)):
            warn(
                f"the cut design is a mechanism ({title}): a load hangs on voids, so displacements "
                "are huge and mean nothing"
            )
        stresses *= stiffness
        if self.vertices is not None:
            solids = map(von_mises.vectors, states, heatings)
            tensors = (self.vertices.read(stiffness[:, None, None] * own) for own in solids)
            stresses = np.array([np.linalg.norm(each, axis=1) for each in tensors])
        factors = self._by_cell(model.forms.simp(density, penalty, case)[0])[used]
        solid = self._nodes_of(self._by_cell(density) > 0)
        rows = self._space.load_cases, states, stresses, model.forms.loads(case), load_factors
        masses, modal = self._by_cell(mass_law(density)[0])[used], self._modal(density, case)
        for name, state, stress, loads, amounts, own in zip(*rows, modal, strict=True):
            thermal = model.forms.body_load(case, amounts * [0, 0, 0, 0, 1])
            taken = self.by_node(model.forms.bare_action(state) - thermal)
            step = Step(
                title + f", load case {name}" * (name is not None),
                factors,
                self.by_node(loads - thermal),
                amounts[-1],
                self.by_node(self._space.moved(amounts)),
                np.linalg.norm(self.by_node(state)[solid], axis=1).max(initial=0),
                stress.max(),
                {name: taken[nodes].sum(axis=0) for name, nodes in self.sets.items()},
                masses,
                own,
            )
            steps.append(step)
        return steps

    def _modal(self, density: Array, case: Case) -> list[list[ModalStep]]:
        """For each load case. The frequencies follow the first alone."""
        model, modal = self._equations.model, [list[ModalStep]() for _ in self._space.load_cases]
        pairs = zip(model.forms.responses, model.forms.evaluators, strict=True)
        for response, evaluate in (pair for pair in pairs if pair[0].further_solves):
            loadings = [Loading.of(case, self._space)]
            solutions = next(
                model.solve(density, self._physical.penalty, loadings, Task())
            ).solutions
            for steps, own in zip(
                modal, solutions[: None if response.needs_loads else 1], strict=False
            ):
                if response.needs_loads and own.heatings.any():
                    warn("CalculiX takes no heating in *BUCKLE, so that step is left out")
                elif inverse := evaluate(own).values[0]:
                    steps.append(
                        ModalStep(response.name, getattr(response, "mode", 1), 1 / inverse)
                    )
        return modal

    def _by_cell(self, values: Array) -> Array:
        return values[np.argsort(self._ids)]

    def _nodes_of(self, cells: Mask) -> Mask:
        return np.isin(np.arange(len(self._grid.points)), self._grid.cells[cells])

    def _are_held(self, pieces: Indices, solid_nodes: Indices) -> Mask:
        """For each node, whether supports and springs leave its piece no rigid motion."""
        modes = np.array([*map(self.by_node, self._space.rigid_modes())])
        tied, held = self.fixed | (self.springs > 0), np.zeros(len(pieces), dtype=bool)
        rows = self.ties.to_ground
        linked = np.append(pieces[tied.any(axis=1)], pieces[rows.indices // tied.shape[1]])
        for number in np.intersect1d(pieces[solid_nodes], linked):
            own = pieces == number
            by_ties = (modes * own[:, None]).reshape(len(modes), -1) @ rows.T
            stopped = np.hstack([modes[:, tied & own[:, None]], by_ties])
            held[own] = np.linalg.matrix_rank(stopped, 1e-9) == len(modes)
        return held

    def _hinged(self, held: Mask, pieces: Indices) -> Mask:
        """The cells that no whole faces join to the largest body of their piece."""
        cells = self._grid.cells[held]
        bodies = bodies_of(self._grid.cell_type, cells)
        by_size = np.argsort(-np.bincount(bodies)[bodies], kind="stable")
        largest = bodies[by_size][np.unique(pieces[cells[by_size, 0]], return_index=True)[1]]
        hinged = held.copy()
        hinged[held] = ~np.isin(bodies, largest)
        return hinged
