"""What a solid does in all scenarios on one mesh, beside what it did on a coarser one."""

import time
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..analysis.analysis import Analysis
from ..analysis.clearance import under_a_point_load
from ..analysis.fields import nominal_states
from ..analysis.goals import VOLUME, Goal
from ..assessment import of_objective
from ..common import parallel
from ..common.arrays import Array, Indices, Mask
from ..common.errors import warn
from ..evaluation.evaluation import nominal_outcomes
from ..evaluation.examination import Examination
from ..evaluation.findings import Fields, Verification
from ..evaluation.verdict import PartVerdict, judge
from ..responses.places import AtVertices
from ..storage.fields import named_fields
from .doubts import StressDoubts
from .fitting import Fitted
from .hot_spots import at_vertices, deciding_cells, hot_spots, nearly_hot, stress_envelope

SETTLED = 0.01  # the change of a value from one mesh to the next
SHARPNESS = 12.0  # of the aggregates that say where to refine, so that lower peaks count too
FURTHER = 10  # a value that has not settled may go on for so many such changes
UNSETTLED = "Try a smaller --cell-size, and spread any load or support on a point or a line"
AT_HOLES = "it has no finite value at the corners of a hole, so a solid shows it only without one"


class Judgement:
    """It solves all scenarios when it is made. Its methods need the ``analysis`` to be open."""

    def __init__(self, analysis: Fitted, examine: Examination, coarser: "Judgement | None") -> None:
        started, self._examine, self.analysis = time.perf_counter(), examine, analysis
        self._solid, goals = analysis.solid(SHARPNESS), analysis.goals
        self._statistics, self._listed, self.outcomes = of_objective(examine, self._solid)
        self._statistics.seconds = time.perf_counter() - started
        self._coarser = coarser.outcomes if coarser else self.outcomes
        # The worst load case of each response that has a finite value
        stated = (self.outcomes.worst_goal(own) for own in (goals.objective, *goals.constraints))
        self._goals = [g for g in stated if g.column != VOLUME and not only_on_cells(analysis, g)]

    def unsettled(self) -> list[Goal]:
        """Those whose values have changed since the coarser mesh."""

        def has_changed(goal: Goal) -> bool:
            old, new = self._coarser.value(goal), self.outcomes.value(goal)
            # Responses of both signs can have a mean near 0.
            sizes = np.abs(self.outcomes.table[:, goal.column] - goal.origin)
            scale = max(abs(new - goal.origin), float(self.outcomes.probabilities @ sizes))
            return abs(new - old) > SETTLED * scale

        return [*filter(has_changed, self._goals)]

    def exceeds(self) -> bool:
        return any(self._verdict(limit).exceeded for limit in self.analysis.goals.constraints)

    def deciding_cells(self) -> Mask:
        """On rank 0."""
        if not self._goals:
            return self.analysis.cells.gather(0 * self._solid.filtered) > 0
        askers = {goal.asker for goal in self._goals}
        goals = [goal for goal in self.analysis.goals.all if goal.asker in askers]
        return deciding_cells(self.analysis, self._solid, self.outcomes, goals)

    def nearly_hot(self, band: float) -> Mask:
        """On rank 0, the vertices whose stress is within a share of a peak that a goal asks for."""
        hot = np.zeros(len(self._singular), dtype=bool)
        for goal in self._goals:
            if (region := self._stress_region(goal)) is not None and self._stress is not None:
                hot |= nearly_hot(self._stress * (region & ~self._singular), band)
        return hot

    def into(
        self,
        verification: Verification,
        sides: tuple[Array, Indices],
        breaches: dict[str, Array],
        bare_load: str | None,
    ) -> Verification:
        """The same, with the verdicts and the stresses. Rank 0 has the arrays."""
        analysis, statistics = self.analysis, self._statistics
        goals, cause = analysis.goals, self._examine.why_it_falls_apart(self._solid, self.outcomes)
        statistics.falls_apart = bare_load or cause
        limits, fields = list(goals.constraints), replace(self._fields(sides), breaches=breaches)
        if goals.fraction and self._verdict(goals.fraction).exceeded:
            limits.append(goals.fraction)
        verdicts = [self._verdict(limit, statistics.falls_apart is not None) for limit in limits]
        doubts = StressDoubts(analysis.equations, fields)
        for limit, verdict in zip(limits, verdicts, strict=True):
            verdict.doubt = self._doubt(self.outcomes.worst_goal(limit), doubts)
            verdict.doubt = verdict.doubt or self._examine.doubt(self._solid, limit, self.outcomes)
        statistics.constraints = [*verdicts]
        columns = [self._listed.responses(self.outcomes.worst_goal(limit)) for limit in limits]
        statistics.limited = np.column_stack(columns) if limits else None
        statistics.reactions = self._examine.reactions(self._solid)
        verification = replace(
            verification,
            constraints=verdicts,
            falls_apart=statistics.falls_apart,
            statistics=statistics,
            response=goals.objective[0].name,
            cells=analysis.cells.count,
            selections=analysis.equations.selections,
            fields=fields,
        )
        if analysis.model.forms.von_mises is not None:
            spots = parallel.on_root(
                analysis.comm, partial(hot_spots, fields, verification.cell_size)
            )
            verification.hot_spots, verification.in_clearance = spots
        for goal in self.unsettled():
            warn(f"{goal.asker}: the {goal.name} {self._change(goal)}. {UNSETTLED}")
        return verification

    def _verdict(self, goals: list[Goal], falls_apart: bool = False) -> PartVerdict:
        names = self.analysis.scenarios.names
        coarse, fine = (judge(goals, each, names) for each in (self._coarser, self.outcomes))
        if only_on_cells(self.analysis, goals[0]):  # it must at least hold without a hole
            coarse = fine = judge(goals, nominal_outcomes(self.analysis, self._solid), names)
        bounds = [each.bound for each in (coarse, fine) if each.bound is not None]
        bound = max(bounds, key=lambda bound: fine.sign * bound, default=None)
        both = replace(fine, value=coarse.value, bound=bound, falls_apart=falls_apart)
        return PartVerdict(**vars(both), finer=fine.value)

    def _doubt(self, goal: Goal, doubts: StressDoubts) -> str | None:
        """Why these meshes cannot prove a limit."""
        if only_on_cells(self.analysis, goal):
            return AT_HOLES
        problem, domain = self.analysis.problem, self.analysis.domain
        if hidden := under_a_point_load(problem, domain, self.analysis.response_of(goal)):
            return hidden
        region = self._stress_region(goal)
        if region is not None and (corner := doubts.of(region, goal)):
            return corner
        old, new = self._coarser.value(goal), self.outcomes.value(goal)
        if goal in self.unsettled() and goal.violation(new + FURTHER * (new - old)) > 0:
            return f"it {self._change(goal)}"
        return None

    def _change(self, goal: Goal) -> str:
        old, new = (goal.shown(each.value(goal)) for each in (self._coarser, self.outcomes))
        return f"has not settled: on the finest mesh it still went from {old:.4g} to {new:.4g}"

    def _fields(self, sides: tuple[Array, Indices]) -> Fields:
        equations, is_root = self.analysis.equations, self.analysis.comm.rank == 0
        states = nominal_states(equations, self._solid)
        by_case = dict(zip(equations.boundary.load_cases, states, strict=False))
        physics, fields = equations.problem.physics, equations.model.space.fields
        named = named_fields(physics, fields, by_case) if is_root else {}
        return Fields(
            equations.domain.gather_elements(), sides, named, self._stress, self._singular
        )

    @cached_property
    def _stress(self) -> Array | None:
        return stress_envelope(self.analysis, self._solid, self.outcomes)

    @cached_property
    def _singular(self) -> Mask:
        singular = self.analysis.model.forms.state.singular
        assert singular is not None
        return at_vertices(self.analysis.domain, singular)

    def _stress_region(self, goal: Goal) -> Mask | None:
        """On rank 0, the vertices at which a goal asks for the stress, if it does."""
        domain, response = self.analysis.domain, self.analysis.response_of(goal)
        if response is None or (cells := response.stress_cells(domain)) is None:
            return None
        nodes = AtVertices.of(domain, cells).nodes
        return at_vertices(domain, np.isin(np.arange(domain.owned_nodes), nodes))


def is_fragile(analysis: Analysis, goal: Goal) -> bool:
    """Whether a few cells decide it."""
    return (response := analysis.response_of(goal)) is not None and response.fragile


def only_on_cells(analysis: Analysis, goal: Goal) -> bool:
    """Whether it has no finite value on a solid, since scenarios cut holes with sharp corners."""
    return is_fragile(analysis, goal) and analysis.equations.weakens
