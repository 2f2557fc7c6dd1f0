"""Judges a solid under a problem's supports, loads, scenarios and limits."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..analysis.analysis import Analysis
from ..analysis.joints import faults_of
from ..analysis.well_posed import FreeMotionError
from ..common import parallel
from ..common.arrays import Array, as_text
from ..common.errors import ProblemWarning, RunError, warn
from ..evaluation.examination import Examination
from ..evaluation.findings import Inspection, Verification
from ..physics.base import depth_of, mass_density_of
from ..readers.geometry.shell import Shell
from ..readers.grid import Grid, bodies_of
from ..readers.quadratic import flattened, outer_sides, with_middles
from .fitting import Fitting
from .judgement import Judgement
from .mesh.curving import interpolation, volumes
from .mesh.meshing import fitted_mesh
from .mesh.mounting import bare_load, refuse_stray_loads
from .mesh.solid import check_thickness, read_solid, refuse_a_misfit
from .mesh.splitting import refined
from .shop.inspection import inspect
from .stability import Stability

# For each refinement, how far under its peak a stress is refined too. A polished part is near its
# peak all over, and what a mesh misses of a stress falls with the square of its edges.
BANDS = 0.15, 0.05, 0.02


@dataclass
class Verifier:
    """Judges solids within the design space of one problem. It is collective over all ranks.

    Attributes:
        groups: How many groups of ranks share the scenarios. By default as many as fit.
        examination: Makes that of an analysis, with the user's choice of scenarios.
        say: Gets a line of progress now and then.
    """

    fitting: Fitting
    groups: int | None
    examination: Callable[[Analysis], Examination]
    say: Callable[[str], None]

    def of_file(self, path: Path, scale: float) -> Verification:
        def mesh() -> Grid:
            domain, physics = self.fitting.design.domain, self.fitting.design.problem.physics
            solid = read_solid(path, scale, flat=domain.dim == 2)
            refuse_a_misfit(solid, domain.lower, domain.upper)
            check_thickness(solid, physics.stated_thickness)
            for note in solid.notes:
                warn(note)
            self.say(f"meshing {path.name}, with edges of up to {self.fitting.size:.3g}")
            for fault in faults_of(grid := fitted_mesh(solid, self.fitting.size)):
                warn(fault)
            return grid

        return self.with_modes(self(mesh, path.name))

    def with_modes(self, verification: Verification) -> Verification:
        """The last one, with the lowest modes of its solid."""
        fields, design = verification.fields, self.fitting.design
        if fields is None or not design.moves or design.problem.physics.complex_state:
            return verification
        self.say("looking for its lowest modes")
        # In 3D the first mesh saves minutes, and will do unless holes take whole cells of it.
        grid = self._first if design.domain.dim == 3 and not design.weakens else self._grid
        with self.fitting.analysis(grid, self._name, 1) as analysis:
            nodes = analysis.domain.gather_nodes(analysis.domain.nodes)
            for mode, shape in Stability(analysis).lowest(verification):
                verification.modes.append(mode)
                if len(shape):
                    shape = interpolation(nodes, fields.elements.points) @ shape
                    fields.states[mode.field] = shape / np.abs(shape).max()
        return verification

    def __call__(self, mesh: Callable[[], Grid], name: str, final: bool = True) -> Verification:
        """On the ``mesh`` that rank 0 makes, and on finer ones until its values have settled.

        Unless it is the ``final`` one, it is enough to know that a limit is exceeded.
        """
        fitting, self._name = self.fitting, name
        self._first: Grid | None = None
        self._grid: Grid | None = None
        self._sides = np.zeros((0, 0)), np.zeros((0, 0), dtype=int)
        self._breaches: dict[str, Array] = {}
        facts = parallel.on_root(fitting.comm, lambda: self._take(mesh()))
        verification = Verification(*facts, cell_size=fitting.size, clearance=fitting.fit.clearance)
        if (density := mass_density_of(fitting.design.problem.physics)) is not None:
            verification.mass = density * verification.volume
        try:
            last = self._judge()
        except FreeMotionError as error:
            verification.inspection = parallel.on_root(fitting.comm, self._inspect)
            return replace(verification, falls_apart=str(error).partition("support: ")[2])
        for band in BANDS:
            if not final and last.exceeds():
                break
            self._refine(last, band)
            if not (last := self._judge(coarser=last)).unsettled():
                break
        with last.analysis as analysis, warnings.catch_warnings():
            if not final and last.exceeds():  # of a solid that will not stay
                warnings.simplefilter("ignore", ProblemWarning)
            else:
                verification.inspection = parallel.on_root(fitting.comm, self._inspect)
            bare = bare_load(fitting.design, analysis.equations)
            return last.into(verification, self._sides, self._breaches, bare)

    def _inspect(self) -> Inspection:
        points, facets = flattened(*self._sides)
        inspection, self._breaches = inspect(Shell(points[facets]), self.fitting)
        return inspection

    def _take(self, grid: Grid) -> tuple[float, int]:
        """On rank 0. Gives the solid's volume and its number of pieces."""
        mounting, physics = self.fitting.mounting, self.fitting.design.problem.physics
        nodes, facets = np.unique(outer_sides(elements := with_middles(grid)), return_inverse=True)
        self._sides = elements.points[nodes], facets
        self._first = self._grid = grid = mounting.conforming(grid)
        if len(outside := mounting.outside(grid)):
            warn(f"the solid leaves the design space, such as at {as_text(outside[0])}")
        thickness = depth_of(physics, grid.points.shape[1])
        pieces = bodies_of(grid.cell_type, grid.cells).max() + 1
        return thickness * float(volumes(with_middles(grid)).sum()), int(pieces)

    def _judge(self, coarser: Judgement | None = None) -> Judgement:
        """On the mesh as it is now. The caller must close its analysis."""
        fitting = self.fitting
        analysis = fitting.analysis(self._grid, self._name, self.groups)
        self.say(f"solving on {analysis.cells.count:,} quadratic cells")
        if coarser is None:
            refuse_stray_loads(fitting.design, analysis.equations)
        if not analysis.bears_etching:
            raise RunError(
                f"etching folds the mesh of {self._name}: a member or a radius is too small for it"
            )
        return Judgement(analysis, self.examination(analysis), coarser)

    def _refine(self, judgement: Judgement, band: float) -> None:
        with judgement.analysis:
            cells, vertices = judgement.deciding_cells(), judgement.nearly_hot(band)

        def refine() -> None:
            assert self._grid is not None
            self._grid = refined(self._grid, cells, vertices)

        parallel.on_root(self.fitting.comm, refine)
