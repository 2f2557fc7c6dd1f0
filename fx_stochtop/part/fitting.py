"""States a problem's equations on the mesh of a solid within its design space."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import dolfinx
import numpy as np
import ufl

from ..analysis import well_posed
from ..analysis.analysis import Analysis
from ..analysis.budget import Budget
from ..analysis.clearance import mirror_sides, near_singularities
from ..analysis.equations import Equations, Fit
from ..common import parallel
from ..common.arrays import Array
from ..common.errors import naming
from ..design.parametrization import PhysicalDensity, filter_radius
from ..design.projection import Projection
from ..design.schedule import value_at
from ..design.settings import Part
from ..design.space import true_surface
from ..domain.groups import Groups
from ..domain.meshes.file import MeshFile
from ..domain.selection import buried
from ..problem import loaded_regions, with_degree
from ..readers.geometry.shell import Shell
from ..readers.grid import Grid
from .mesh.motion import Motion
from .mesh.mounting import Mounting

TOLERANCE = 2e-3  # of a cell: how far the solid's nodes may miss a region
ON_A_FACE = 0.03  # of a cell of the design
NEARER = 0.85  # on the clearance, in polishing: another mesh has vertices nearer to its rim
# How far the surface moves with the threshold, in filter radii: one over a blurred edge's slope
PER_SHIFT = {2: np.pi / 3, 3: 1.0}


class Fitting:
    """For the ``design``'s equations, on its own mesh. It is collective over all ranks.

    Attributes:
        size: The edge of a cell where the solid does not curve.
        shifts: The least and the largest by which etching moves the threshold.
        mirror_sides: Those of the bounding box that are planes of symmetry.
    """

    def __init__(self, design: Equations, settings: Part) -> None:
        well_posed.check_for_a_solid(design.model.forms, design.few_cases())
        domain, self.design, self.comm = design.domain, design, design.groups.world
        self.size, clearance = settings.lengths(domain)
        tolerance = TOLERANCE * min(Part().lengths(domain)[0], self.size)
        bodies = buried(loaded_regions(design.problem).values(), domain)
        self.fit = Fit(domain.comm.allreduce(domain.volumes.sum()), tolerance, clearance, bodies)
        self.mounting, self._elements = Mounting(design, tolerance), domain.gather_elements()
        self.mirror_sides = mirror_sides(design.problem, domain)
        shifts = np.concatenate([np.ravel(case.threshold_shift) for case in design.few_cases()])
        self.shifts = -parallel.largest(self.comm, -shifts), parallel.largest(self.comm, shifts)

    @cached_property
    def surface(self) -> Shell:
        """That of the design space. On rank 0."""
        return true_surface(self.design.problem.mesh, self._elements)

    def analysis(
        self, grid: Grid | None, name: str, groups: int | None, polishing: bool = False
    ) -> "Fitted":
        """On a conforming ``grid``, which rank 0 has. Close it after use."""
        design, comm = self.design, self.comm
        whole = parallel.on_root(comm, lambda: self._prepared(grid))
        mesh = MeshFile(Path(name)).reading(lambda: whole)  # on all ranks, for each group
        budget = Budget.of(with_degree(replace(design.problem, mesh=mesh), 2), comm)
        scenarios = design.span.others if design.span else design.scenarios
        groups = budget.groups(groups, int(min(comm.size, scenarios.count)))
        with naming(f"on {name}"):
            budget.check(groups, {})
            fit = self.fit._replace(movable=polishing or any(self.shifts))
            fit = fit._replace(clearance=NEARER * fit.clearance) if polishing else fit
            return Fitted(design.on(mesh, Groups(comm, groups), fit), self)

    def _prepared(self, grid: Grid | None) -> Grid:
        """With its tags. A list of curves, even if empty, gives it middle nodes that can move."""
        assert grid is not None
        curves = {2: (grid.cells[:0, :2], grid.points[:0])} | grid.curves
        return replace(self.mounting.tagged(grid), curves=curves)


class Fitted(Analysis):
    """The analysis of a solid. Etching offsets its free surface.

    Attributes:
        motion: On rank 0, if its nodes can move.
        bears_etching: Whether its surface can be offset so far without folding a cell.
    """

    motion: Motion

    def __init__(self, equations: Equations, fitting: Fitting) -> None:
        super().__init__(equations)
        self._morph, self._space, domain = self.model.forms.morph, fitting.fit.space, self.domain
        self.bears_etching = True
        if self._morph is None:
            return
        elements, design = domain.gather_elements(), fitting.design.domain
        # What the supports ask of these nodes holds only where they are now.
        constraints, space = equations.boundary.constraints, equations.boundary.fields
        held = (constraints.held.diagonal() > 0) | (constraints.values[1, : space.size] != 0)
        pinned = (
            equations.ever_loaded | space.at_nodes(held).any(axis=1),
            near_singularities(self.problem, domain, 0),
        )
        loaded, rims = map(domain.gather_nodes, pinned)
        per_shift = PER_SHIFT[domain.dim] * filter_radius(self.problem.design, design)

        def find_motion() -> tuple[Array, bool]:
            self.motion = Motion(
                elements, fitting.surface, ON_A_FACE * design.cell_size, loaded, rims
            )
            return self.motion.offset(
                -per_shift, [shift for shift in fitting.shifts if shift], 2 * design.cell_size
            )

        etching, self.bears_etching = parallel.on_root(self.comm, find_motion)
        self._morph.etching = etching[domain.node_ids]

    def solid(self, sharpness: float) -> PhysicalDensity:
        """A density of 1, whatever the threshold. The penalty is for a partial damage."""
        penalty = value_at(self.problem.design.penalty, 10**9, 1)
        return PhysicalDensity(np.ones(self.cells.size), Projection(1, 0.5), penalty, sharpness)

    def sizes(self) -> tuple[float, Array, Array]:
        """Its volume as it is now, and the shape gradients of that and of its surface's area.

        All are against the volume of the design space.
        """
        forms, domain = self.model.forms, self.domain
        forms.prepare(np.ones(len(domain.volumes)), 1.0, self.equations.case(None))
        form, d_volume, d_area = self._sizes
        volume = parallel.total(domain.comm, dolfinx.fem.assemble_scalar(form).real)
        return volume / self._space, d_volume() / self._space, d_area() / self._space

    @cached_property
    def _sizes(self) -> tuple[dolfinx.fem.Form, Callable[[], Array], Callable[[], Array]]:
        volume, area = (1 * measure(self.domain.mesh, degree=3) for measure in (ufl.dx, ufl.ds))
        derivative = self.model.forms.state.shape_derivative
        return self.groups.compile(volume), derivative(volume), derivative(area)

    def move(self, displacements: Array) -> None:
        """From where the nodes were at first. They are in stored order."""
        assert self._morph is not None
        self._morph.displacement = displacements[self.domain.node_ids]
