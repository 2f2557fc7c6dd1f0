"""An analysis whose samples leave out the random loads. Each holds all of them."""

from collections.abc import Iterator

import numpy as np

from ..common.arrays import Array
from ..common.errors import RunError
from ..solvers.model import Loading, Seed, Task
from ..superposition.selection import select_loads
from ..superposition.span import Span
from ..uncertainty.space import ScenarioSpace
from .analysis import Analysis
from .summaries import Summary, summarize

# Load scenarios per sample. A compliance costs next to nothing, but a stress a look at the cells.
MOST_FOR_WORK, MOST_OTHERWISE = 10_000, 256


class Integrated(Analysis):
    """Its columns are risks over the loads, such as E[J | hole]: a `Summary` each.

    Its superpositions have the selected load scenarios, and then the rows for exact means.
    """

    def __init__(self, whole: Analysis, span: Span) -> None:
        super().__init__(whole.equations)
        self.whole, self._span, forms = whole, span, whole.model.forms
        axes = [a for a in whole.scenarios.mirror_axes if _is_symmetric(whole.scenarios, span, a)]
        self.scenarios = ScenarioSpace(span.others.factors, self.domain, axes)
        quadratic = [r.is_work and not forms.physics.complex_state for r in forms.responses]
        self.goals, self._summaries = summarize(whole.goals, not span.others.factors, quadratic)
        if exact := all(summary.exact for summary in self._summaries):
            points, self._chances = span.loads.few()[:1], np.ones(1)
        else:
            most = MOST_FOR_WORK if all(quadratic) else MOST_OTHERWISE
            points, self._chances = select_loads(span, most)
        moments = span.moment_rows()[: None if any(s.exact for s in self._summaries) else 0]
        self.superpositions = span.superpositions(np.vstack([span.amounts(points), moments]))
        self._points = np.vstack([points, points[[0] * len(moments)]])
        stratified = any(len(goal.parts) > 1 for goal in self.goals.all)
        self.faithful = exact or (len(points) == span.loads.count and not stratified)
        self.faithful &= span.is_exact and not self.equations.histories

    def rows(self, values: Array, task: Task) -> Array:
        columns = self.whole.goals.row(values)
        return np.array([[self._value(s, columns[s.source], task) for s in self._summaries]])

    def samples_in(self, points: Array) -> Array:
        return points[:, self._span.of_others]

    def restated(self, table: Array) -> Array:
        """As if each sample had one load."""
        return table[:, [*(summary.source for summary in self._summaries), -1]]

    def seeds(self, values: Array, task: Task) -> list[Seed]:
        columns = self.whole.goals.row(values)
        return [
            Seed(*column, weights=s.steers * self._weights(s, columns[s.source], task))
            for column, s in zip(self.goals.columns, self._summaries, strict=True)
        ]

    def loadings(self, samples: Array, task: Task) -> Iterator[Loading]:
        whole = np.empty((len(self._points), len(self.whole.scenarios.names)))
        for sample in samples:
            whole[:, self._span.of_others], whole[:, self._span.of_loads] = sample, self._points
            if (case := self._span.case(whole[0])) is None:
                raise RunError(
                    f"an uncertainty changes the loads in a few scenarios only, such as {sample}, "
                    "so they cannot be superposed. Set sampling = 'uniform'"
                )
            loading = Loading(case, self.superpositions, self._span.is_exact)
            yield self.equations.in_time(loading, whole, steering=True)

    def _value(self, summary: Summary, values: Array, task: Task) -> float:
        if summary.exact or task.smooth:
            return float(self._weights(summary, values, task) @ values)
        return summary.goal.value(values[: len(self._chances), None], self._chances)

    def _weights(self, summary: Summary, values: Array, task: Task) -> Array:
        """The derivative of the summary by the value under each load."""
        weights, count = np.zeros(len(values)), len(self._chances)
        if summary.exact:
            weights[count:] = 1
        elif task.smooth:  # among so many loads, the worst would change with every small step
            weights[:count] = self._chances
        else:
            table = values[:count, None]
            weights[:count] = summary.goal.weights(table, self._chances, task.sharpness)[:, 0]
        return weights


def _is_symmetric(scenarios: ScenarioSpace, span: Span, axis: int) -> bool:
    """Whether each load scenario is as likely as its mirror image."""
    numbers = {factor.number for factor in span.loads.factors}
    return all(scenarios.is_symmetric(f, axis) for f in scenarios.factors if f.number in numbers)
