"""Judges a solid under a problem's supports, loads, scenarios and limits."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..analysis.analysis import Analysis
from ..analysis.budget import Budget
from ..analysis.equations import Equations, Fit
from ..analysis.well_posed import FreeMotionError
from ..common import parallel
from ..common.arrays import as_text
from ..common.errors import InputError, naming, warn
from ..domain.groups import Groups
from ..domain.mesh import MeshFile
from ..evaluation.examination import Examination
from ..problem import with_degree
from ..readers.grid import Grid, bodies_of
from .judgement import Judgement
from .meshing import fitted_mesh, volumes
from .mounting import Mounting, bare_load, refuse_stray_loads
from .solid import read_solid, refuse_a_misfit
from .splitting import refined
from .verdict import Verification

# In cells of the design. A tetrahedron with edges of 2 has about the volume of one.
CELL_SIZE, CLEARANCE = {2: 1.0, 3: 2.0}, 2.0
TOLERANCE = 2e-3  # of a cell: how far the solid's nodes may miss a region
MOST_REFINEMENTS = 3


@dataclass
class Verifier:
    """Judges solids within the design space of one problem. It is collective over all ranks.

    Attributes:
        design: The problem's equations on its own mesh.
        size: The edge of a cell where the solid does not curve.
        clearance: How far from a singularity a stress does not count.
        groups: How many groups of ranks share the scenarios. By default as many as fit.
        examination: Makes that of an analysis, with the user's choice of scenarios.
        say: Gets a line of progress now and then.
    """

    design: Equations
    size: float | None
    clearance: float | None
    groups: int | None
    examination: Callable[[Analysis], Examination]
    say: Callable[[str], None]

    def __post_init__(self) -> None:
        _refuse_what_no_solid_has(self.design)
        domain, self._comm = self.design.domain, self.design.groups.world
        usual = CELL_SIZE[domain.dim] * domain.cell_size
        self._size = self.size or usual
        self._fit = Fit(
            space=domain.comm.allreduce(domain.volumes.sum()),
            tolerance=TOLERANCE * min(usual, self._size),
            clearance=CLEARANCE * domain.cell_size if self.clearance is None else self.clearance,
        )
        self._mounting = Mounting(self.design, self._fit.tolerance)
        self._grid: Grid  # on rank 0

    def __call__(self, path: Path, scale: float) -> Verification:
        """The solid in a file, on finer and finer meshes until its values have settled."""
        facts = parallel.on_root(self._comm, lambda: self._mesh(path, scale))
        verification = Verification(*facts, cell_size=self._size, clearance=self._fit.clearance)
        try:
            last = self._judge(path)
        except FreeMotionError as error:
            return replace(verification, falls_apart=str(error).partition("support: ")[2])
        for _ in range(MOST_REFINEMENTS):
            self._refine(last)
            last = self._judge(path, coarser=last)
            if not last.unsettled():
                break
        with last.analysis as analysis:
            return last.into(verification, bare_load(self.design, analysis.equations))

    def _mesh(self, path: Path, scale: float) -> tuple[float, int]:
        """On rank 0. Gives the solid's volume and its number of pieces."""
        solid, domain = read_solid(path, scale), self.design.domain
        refuse_a_misfit(solid, domain.lower, domain.upper)
        for note in solid.notes:
            warn(note)
        self.say(f"meshing {path.name}, with edges of up to {self._size:.3g}")
        self._grid = grid = self._mounting.conforming(fitted_mesh(solid, self._size))
        if len(outside := self._mounting.outside(grid)):
            warn(f"the solid leaves the design space, such as at {as_text(outside[0])}")
        thickness = (grid.flat and self.design.problem.physics.stated_thickness) or 1.0
        pieces = bodies_of(grid.cell_type, grid.cells).max() + 1
        return thickness * float(volumes(grid).sum()), int(pieces)

    def _judge(self, path: Path, coarser: Judgement | None = None) -> Judgement:
        """On the mesh as it is now. The caller must close its analysis."""
        problem, comm = self.design.problem, self._comm
        grid = parallel.on_root(comm, lambda: self._mounting.tagged(self._grid))  # for each group
        mesh = MeshFile(path).reading(lambda: grid)
        budget = Budget.of(with_degree(replace(problem, mesh=mesh), 2), comm)
        scenarios = self.design.span.others if self.design.span else self.design.scenarios
        groups = budget.groups(self.groups, int(min(comm.size, scenarios.count)))
        self.say(f"solving on {budget.cells:,} quadratic cells")
        with naming(f"on {path.name}"):
            budget.check(groups, {})
            analysis = Analysis(self.design.on(mesh, Groups(comm, groups), self._fit))
            if coarser is None:
                refuse_stray_loads(self.design, analysis.equations)
        return Judgement(self.examination(analysis), coarser)

    def _refine(self, judgement: Judgement) -> None:
        with judgement.analysis:
            cells = judgement.deciding_cells()

        def refine() -> None:
            self._grid = refined(self._grid, cells)

        parallel.on_root(self._comm, refine)


def _refuse_what_no_solid_has(design: Equations) -> None:
    """A threshold, and voids that take loads."""
    domain, forms = design.domain, design.model.forms
    # What the forms put on the boundary, the solid takes where it reaches that.
    facets = domain.entities(domain.dim - 1)
    outer = domain.sum_at(facets[domain.on_boundary(np.arange(len(facets)))], np.ones(1)) > 0
    inner = np.repeat(~outer[: domain.owned_nodes], forms.space.width)
    for case in map(design.case, [None, *design.scenarios.few()]):
        if domain.count(np.array([np.any(case.threshold_shift)])):
            raise InputError(
                "verify cannot go with etching, which moves the threshold of a density. Leave that "
                "uncertainty out, and verify the solid at each end of its tolerance"
            )
        forms.prepare(np.zeros(len(domain.volumes)), 1.0, case)
        if domain.count(inner & (forms.body_load(case) != 0)):
            raise InputError(
                "verify cannot go with a body force or a source that acts in the voids too, since "
                "a solid has none. State a self_weight, or a load on a region"
            )
