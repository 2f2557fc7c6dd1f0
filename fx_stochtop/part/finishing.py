"""From the cells of a design to a verified solid: smooth it, polish it, judge it, and repeat."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from ..analysis.analysis import Analysis
from ..evaluation.verdict import PartVerdict, Verdict
from ..problem import Problem, minimizes_volume
from ..readers.grid import Grid
from ..result import Result, Verification
from .fitting import Fitting
from .judgement import AT_HOLES, only_on_cells
from .mesh.cutting import shape_mesh
from .mesh.meshing import fitted_mesh
from .mesh.solid import Solid
from .polish.polisher import Observer, Polisher
from .polish.state import Checkpoint
from .polish.steering import Steering
from .polish.update import T
from .shape.shape import Shape
from .shape.smoothing import Smoothing
from .verification import Verifier

# By the dimension: the steps after which the part is judged, until it meets its limits
ROUNDS = {2: (120, 132, 144, 156, 168), 3: (int(T("N", 40)), 48, 56, 64)}
# The margin that polishing keeps at first, since another mesh finds other peaks. It also adds so
# much to what a verdict lacks.
MARGIN = {2: 0.005, 3: T("MARGIN", 0.03)}
MOST_LACK = 0.015  # A higher peak is a local flaw, which the next steps mend by themselves.
# On the volume, under a limit on the stress. Taking material away widens fillets.
HEAD_START = {2: 1.1, 3: T("SCALE", 1.3)}


class Shapes:
    """Those of one ``result``. Make it on all ranks, and use it on rank 0."""

    def __init__(self, problem: Problem, result: Result, fitting: Fitting) -> None:
        self._fitting, self._smoothing = fitting, Smoothing(problem, fitting.design, result)

    def first(self, scale: float) -> Shape:
        """With ``scale`` times the volume of the cells."""
        return self._smoothing.shape(self._fitting.surface, scale)

    def mesh(self, shape: Shape) -> Grid:
        return shape_mesh(shape, self._space, self._fitting.surface, self._fitting.size)

    @cached_property
    def _space(self) -> Grid:
        """Coarse simplices that fill the design space."""
        space = Solid(Path("the design space"), 1.0, self._fitting.surface, [])
        return fitted_mesh(space, 3 * self._fitting.design.domain.cell_size, coarseness=2)


@dataclass
class Finisher:
    """For the ``design``'s analysis, of a ``problem``'s ``result``. It is collective."""

    problem: Problem
    result: Result
    design: Analysis
    verifier: Verifier

    def __post_init__(self) -> None:
        self._fitting, self._dim = self.verifier.fitting, self.design.domain.dim
        self._shapes = Shapes(self.problem, self.result, self._fitting)
        self._on_cells = any(only_on_cells(self.design, goal) for goal in self.design.goals.all)

    def __call__(
        self, polish: bool, checkpoint: Checkpoint | None, observe: Observer
    ) -> Verification:
        """The first part that meets its limits, or else the one that comes nearest."""
        steering, rounds = Steering(self.design, self.problem.method.seed or 0), ROUNDS[self._dim]
        askers = {goal.asker for goal in steering.goals}
        if not polish or "objective" not in askers or len(askers) < 2:
            return self._with_the_cells(
                self.verifier(lambda: self._shapes.mesh(self._shape(1)), "the part")
            )
        self._watch(steering, self.result.statistics.constraints if self.result.statistics else [])
        polisher = Polisher(
            self._fitting, steering, self._shapes.mesh, rounds[0], checkpoint, observe
        )
        scale = HEAD_START[self._dim] if self._fragile() and minimizes_volume(self.problem) else 1
        done, parts = polisher.start(partial(self._shape, scale)), list[Verification]()
        if not done:
            self._tighten(polisher, dict.fromkeys(self._fragile(), 0.0))
        for until in (until for until in rounds if until >= done):
            polisher.polish(until)
            part = self.verifier(lambda: self._shapes.mesh(polisher.state.shape), "the part")
            parts.append(self._with_the_cells(part))
            if not (lacks := self._lacks(parts[-1])):
                break
            self.verifier.say(f"it lacks {max(lacks.values()):.1%} to its limits")
            self._watch(steering, part.constraints)
            self._tighten(polisher, lacks)
        return min(
            parts, key=lambda part: (not part.met, max(self._lacks(part).values(), default=np.inf))
        )

    def _shape(self, scale: float) -> Shape:
        """On rank 0. Where the cells' verdict has to stand for it, it may only grow."""
        shape = self._shapes.first(1 if self._on_cells else scale)
        return replace(shape, lower=shape.field) if self._on_cells else shape

    def _watch(self, steering: Steering, verdicts: list[Verdict] | list[PartVerdict]) -> None:
        """The scenarios that were worst."""
        for verdict in (verdict for verdict in verdicts if verdict.worst):
            steering.include(np.array([[*verdict.worst.values()]]))

    def _fragile(self) -> list[str]:
        responses = enumerate((limit.response for limit in self.problem.constraints), 1)
        return [f"constraint {n}" for n, response in responses if getattr(response, "fragile", 0)]

    def _lacks(self, part: Verification) -> dict[str, float]:
        """By who asks for it, what a limit lacks that more polishing could give it."""
        askers = [goals[0].asker for goals in self.design.goals.constraints] + ["volume_fraction"]
        pairs = zip(askers, part.constraints, strict=False) if not part.falls_apart else ()
        return {asker: v.lack for asker, v in pairs if not v.met and not v.on_cells}

    def _tighten(self, polisher: Polisher, lacks: dict[str, float]) -> None:
        if self._fitting.comm.rank == 0:
            for number, goal in enumerate(polisher.steering.goals):
                if goal.asker in lacks:
                    polisher.state.margins[number] += (
                        min(lacks[goal.asker], MOST_LACK) + MARGIN[self._dim]
                    )

    def _with_the_cells(self, part: Verification) -> Verification:
        """Their verdict, on a limit that no solid can prove and that this one does not break."""
        known = self.result.statistics.constraints if self.result.statistics else []
        for number, (own, cells) in enumerate(zip(part.constraints, known, strict=False)):
            if own.doubt == AT_HOLES and not own.exceeded:
                taken = vars(replace(cells, cut=None, falls_apart=own.falls_apart))
                part.constraints[number] = PartVerdict(
                    **taken, finer=cells.value, doubt=AT_HOLES, on_cells=True
                )
        if part.statistics is not None:
            part.statistics.constraints = [*part.constraints]
        return part
