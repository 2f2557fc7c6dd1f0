"""From the cells of a design to a verified solid: smooth it, polish it, judge it, and repeat."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from ..analysis.analysis import Analysis
from ..common.arrays import Array
from ..evaluation.findings import Verification
from ..evaluation.verdict import PartVerdict
from ..problem import Problem, minimizes_volume
from ..readers.grid import Grid
from ..result import Result
from .fitting import Fitting
from .judgement import AT_HOLES, is_fragile, only_on_cells
from .mesh.cutting import shape_mesh
from .mesh.meshing import fitted_mesh
from .mesh.solid import Solid
from .polish.polisher import Observer, Polisher
from .polish.state import Checkpoint
from .polish.steering import Steering
from .shape.shape import Shape
from .shape.smoothing import Smoothing
from .verification import Verifier

# By the dimension. The steps after which the part is judged, until it meets its limits:
ROUNDS = {2: (120, 132, 144, 156, 168), 3: (24, 30, 36, 42)}
# Polishing keeps so far within a stress, since another mesh finds other peaks:
MARGIN = {2: 0.005, 3: 0.04}
# Cells by which the lightest part within a stress starts thicker, since thinning widens fillets:
HEAD_START = {2: 0.15, 3: 0.35}
MOST_LACK = 0.015  # to add to a margin. A higher peak is a local flaw, which the next steps mend.


class Shapes:
    """Those of one ``result``. Make it on all ranks, and use it on rank 0."""

    def __init__(self, problem: Problem, result: Result, fitting: Fitting) -> None:
        self._fitting, self._smoothing = fitting, Smoothing(problem, fitting.design, result)

    def first(self, thicker: float = 0.0) -> Shape:
        """With the volume of the design, and then so many cells ``thicker``."""
        return self._smoothing.shape(self._fitting.surface, thicker)

    def mesh(self, shape: Shape, spots: Array | None = None) -> Grid:
        spots = shape.knots.points[:0] if spots is None else spots
        return shape_mesh(shape, self._space, self._fitting.surface, self._fitting.size, spots)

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
        self._of_cells = self.result.statistics.constraints if self.result.statistics else []
        self._goals = self.design.goals
        self._on_cells = any(only_on_cells(self.design, goal) for goal in self._goals.all)

    def __call__(
        self, polish: bool, checkpoint: Checkpoint | None, observe: Observer
    ) -> Verification:
        steering = Steering(self.design, self.problem.method.seed or 0)
        askers = {goal.asker for goal in steering.goals}
        stuck = self._on_cells and not minimizes_volume(self.problem)  # it may not grow either
        if stuck or not (polish and {"objective"} < askers):
            return self._verified(lambda: self._shapes.mesh(self._shapes.first()))
        horizon, mesh = ROUNDS[self._dim][0], self._shapes.mesh
        return self._polished(Polisher(self._fitting, steering, mesh, horizon, checkpoint, observe))

    def _polished(self, polisher: Polisher) -> Verification:
        """The first part that meets its limits, or else the last."""
        stresses = {
            g.asker: MARGIN[self._dim] for g in self._goals.limits if is_fragile(self.design, g)
        }
        thicker = HEAD_START[self._dim] * bool(stresses and minimizes_volume(self.problem))
        polisher.steering.include(self._of_cells)
        done, rounds = polisher.start(self._first, thicker, stresses), ROUNDS[self._dim]
        for until in (until for until in rounds if until >= done):
            polisher.polish(until)
            part = self._verified(polisher.current_mesh, until == rounds[-1])
            if until == rounds[-1] or not (lacks := self._lacks(part)):
                break
            worst = max(lacks.values())
            state = f"within its limits, by {worst:.1%}" if worst > 0 else "proven"
            self.verifier.say(f"it is not yet {state}")
            polisher.steering.include(part.constraints)
            more = {a: min(lack, MOST_LACK) + MARGIN[self._dim] for a, lack in lacks.items()}
            polisher.tighten(more, part.fields)
        return part

    def _first(self, thicker: float) -> Shape:
        """Where the cells' verdict has to stand for the part's, it may only grow."""
        shape = self._shapes.first(thicker)
        return replace(shape, lower=shape.field) if self._on_cells else shape

    def _lacks(self, part: Verification) -> dict[str, float]:
        """By who asks for it, what a limit lacks that more polishing could give it."""
        askers = [goals[0].asker for goals in self._goals.constraints] + ["volume_fraction"]
        pairs = () if part.falls_apart else zip(askers, part.constraints, strict=False)
        return {asker: v.lack for asker, v in pairs if not v.met and not v.on_cells}

    def _verified(self, mesh: Callable[[], Grid], final: bool = True) -> Verification:
        """With the cells' verdict on a limit that no solid can prove, unless this one breaks it."""
        part = self.verifier(mesh, "the part", final)
        for number, (own, cells) in enumerate(zip(part.constraints, self._of_cells, strict=False)):
            stands = cells.scenarios != "nominal" and not cells.doubt
            if own.doubt == AT_HOLES and not own.exceeded and stands:
                taken = vars(replace(cells, cut=None, doubt=AT_HOLES))
                own = PartVerdict(**taken, finer=cells.value, on_cells=True)
                part.constraints[number] = own
        if part.statistics is not None:
            part.statistics.constraints = [*part.constraints]
        return part
