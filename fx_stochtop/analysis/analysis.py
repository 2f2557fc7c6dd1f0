"""What a design does in given samples: the groups of ranks share them out."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from ..common import parallel
from ..common.arrays import Array
from ..common.errors import RunError
from ..design.parametrization import PhysicalDensity
from ..domain.groups import Groups, OnGroups
from ..problem import Problem, preset_of, with_aligned_holes
from ..responses.base import Response
from ..solvers.base import Accuracy
from ..solvers.model import Loading, Seed, Solved, Superposition, Task
from ..solvers.nonlinear.newton import NoEquilibriumError
from .equations import Equations
from .goals import VOLUME, Goal


class Analysis(OnGroups):
    """Gives a row of responses for each sample, and their gradients by the filtered design.

    It is collective over all ranks.

    Attributes:
        scenarios: What its samples are drawn from.
        goals: The objective and the limits, as risks of its columns.
        whole: The analysis whose samples name all uncertainties. That is this one, unless it is
            `Integrated`.
        superpositions: The loads that an integrated sample holds.
        faithful: Whether its goals are exactly the whole's, and not only close to them.
    """

    def __init__(self, equations: Equations) -> None:
        self.equations, self.problem, self.comm = equations, equations.problem, equations.cells.comm
        self.domain, self.cells, self.model = equations.domain, equations.cells, equations.model
        self.scenarios, self.goals = equations.scenarios, equations.goals
        self.groups, self.whole, self.faithful = equations.groups, self, True
        self.superpositions: list[Superposition] = []

    @staticmethod
    def of(problem: Problem, comm: MPI.Intracomm, groups: int) -> "Analysis":
        problem = with_aligned_holes(problem, preset_of(problem).align)
        return Analysis(Equations(problem, Groups(comm, groups)))

    def volume(self, physical: PhysicalDensity) -> float:
        """As a share of the design space."""
        return self.equations.fill * self.cells.mean(physical.density)

    def response_of(self, goal: Goal) -> Response | None:
        """None for the volume."""
        if goal.column == VOLUME:
            return None
        return self.model.forms.responses[self.goals.columns[goal.column][0]]

    def inviting_grey(self) -> list[Goal]:
        """The goals whose responses do."""
        return [g for g in self.goals.all if getattr(self.response_of(g), "invites_grey", False)]

    def responses(
        self, physical: PhysicalDensity, samples: Array, rough: Accuracy | None = None
    ) -> Array:
        """A row per sample, with the goals' columns."""
        return self.answer(physical, samples, Task(rough=rough))[0]

    def solve(
        self, physical: PhysicalDensity, samples: Array, rough: Accuracy | None = None
    ) -> tuple[Array, list[Array]]:
        """Also each sample's gradients: a row per column, on this rank's block of the design."""
        return self.answer(physical, samples, Task(True, rough, physical.sharpness))

    def answer(
        self, physical: PhysicalDensity, samples: Array, task: Task
    ) -> tuple[Array, list[Array]]:
        """The same, for any task."""
        equations, groups = self.equations, self.groups
        rows, gradients = [np.zeros((0, len(self.goals.columns)))], []
        own = samples[groups.share(len(samples), groups.index)]
        with groups.failing_together():
            solutions = equations.solve(equations.on_mesh(physical), self.loadings(own, task), task)
            try:
                for solved, derivative in solutions:
                    rows.append(self.rows_of(solved, task))
                    if task.gradient:
                        seeds = self.seeds(solved.values, task)
                        gradients.append(derivative * solved.gradients(seeds))
                        rows[-1][0, ~np.isfinite(gradients[-1]).all(axis=1)] = np.nan
            except NoEquilibriumError as error:
                raise RunError(f"{self._place(own[len(rows) - 1])}, {error}") from None
        responses = self._all_responses(samples, np.concatenate(rows))
        return responses, self._all_gradients(len(samples), gradients) if task.gradient else []

    def rows_of(self, solved: Solved, task: Task) -> Array:
        """Those of one loading."""
        return self.rows(solved.values, task)

    def rows(self, values: Array, task: Task) -> Array:
        """The same, from its values by response, load case and scenario."""
        return self.goals.row(values).T

    def samples_in(self, points: Array) -> Array:
        """Its own columns of the whole's scenarios."""
        return points

    def restated(self, table: Array) -> Array:
        """A table of the whole's responses, with its own columns."""
        return table

    def seeds(self, values: Array, task: Task) -> list[Seed]:
        """What each column is the sum of."""
        return [Seed(*column, weights=np.ones(1)) for column in self.goals.columns]

    def loadings(self, samples: Array, task: Task) -> Iterator[Loading]:
        """One for each sample. Where that saves solves, one for all that differ in their loads."""
        span, superposed, runs = self.equations.span, False, [samples]
        if span is not None and samples.size and not task.gradient:
            cuts = 1 + np.flatnonzero(np.diff(samples[:, span.of_others], axis=0).any(axis=1))
            runs = np.split(samples, cuts)
            at_hand = span.others.count == 1 < len(samples) and not span.is_exact
            superposed = at_hand or len(runs) * span.size < len(samples) * len(span.bases)
        for run in runs:
            if span and superposed and (loading := span.loading(run)):
                yield self.equations.in_time(loading, run)
            else:
                yield from map(self.equations.loading, run)

    def _all_responses(self, samples: Array, own: Array) -> Array:
        """From every group's own. A NaN on any rank is an error on all."""
        groups, responses = self.groups, np.zeros((len(samples), own.shape[1]))
        responses[groups.share(len(samples), groups.index)] = own * (self.domain.comm.rank == 0)
        responses = parallel.reduce(self.comm, responses)
        self.equations.check_residuals()
        if not np.isfinite(responses).all():
            sample = samples[np.isfinite(responses).all(axis=1).argmin()]
            raise RunError(f"the response or its gradient is not finite {self._place(sample)}")
        return responses

    def _place(self, sample: Array) -> str:
        named = dict(zip(self.scenarios.names, sample.tolist(), strict=False))
        return f"in the scenario {named or 'nominal'}"

    def _all_gradients(self, count: int, own: list[Array]) -> list[Array]:
        """On this rank's block. In each turn, every group sends one gradient from its mesh."""
        groups, columns = self.groups, len(self.goals.columns)
        shares = [groups.share(count, group) for group in range(groups.count)]
        # An array each, so that evicting a sample frees its memory
        gradients = [np.empty((columns, self.cells.size)) for _ in range(count)]
        for turn, column in np.ndindex(max(map(len, shares)), columns):
            padding = self.domain.volumes  # from a group that has no sample left
            rows = self.cells.from_meshes(own[turn][column] if turn < len(own) else padding)
            for share, row in zip(shares, rows, strict=True):
                if turn < len(share):
                    gradients[share[turn]][column] = row
        return gradients
