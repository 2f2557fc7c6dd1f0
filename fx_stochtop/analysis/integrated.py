"""An analysis whose samples leave out the random loads. Each holds all of them."""

import numpy as np

from ..common.arrays import Array
from ..common.errors import RunError
from ..design.parametrization import Material
from ..solvers.model import Superposed, Task, values_of
from ..superposition.selection import select_loads
from ..superposition.span import Span
from ..uncertainty.space import ScenarioSpace
from .analysis import Analysis
from .summaries import Summary, summarize

# Load scenarios per sample. A compliance costs next to nothing, but a stress a look at the cells.
MOST_FOR_WORK, MOST_OTHERWISE = 10_000, 256


class Integrated(Analysis):
    """It shares mesh and model with the whole analysis. Its columns are `Summary`s.

    Attributes:
        faithful: Whether its goals are exactly the whole's, and not only close to them.
        mixtures: The loads: the selected scenarios, and then the rows for exact means.
    """

    span: Span

    def __init__(self, whole: Analysis) -> None:
        vars(self).update(vars(whole))
        self._whole, span, forms = whole, self.span, whole.model.forms
        axes = [a for a in whole.scenarios.mirror_axes if _is_symmetric(whole.scenarios, span, a)]
        self.scenarios = ScenarioSpace(span.others.factors, self.domain, axes)
        quadratic = [r.is_work and not forms.physics.complex_state for r in forms.responses]
        self.goals, self._summaries = summarize(whole.goals, not span.others.factors, quadratic)
        if exact := all(summary.exact for summary in self._summaries):
            points, self._chances = span.loads.few()[:1], np.ones(1)
        else:
            most = MOST_FOR_WORK if all(quadratic) else MOST_OTHERWISE
            points, self._chances = select_loads(span, most)
        self._first = points[0]
        moments = span.moment_rows()[: None if any(s.exact for s in self._summaries) else 0]
        self.mixtures = span.mixtures(np.vstack([span.amounts(points), moments]))
        stratified = any(len(goal.parts) > 1 for goal in self.goals.all)
        self.faithful = exact or (len(points) == span.loads.count and not stratified)

    @property
    def whole(self) -> Analysis:
        return self._whole

    def summed_up(self, values: Array, task: Task) -> Array:
        """Its columns, from the values of the mixtures by response and load case."""
        columns = self._whole.goals.row(values)
        return np.array([self._value(s, columns[s.source], task) for s in self._summaries])

    def restated(self, points: Array, table: Array) -> tuple[Array, Array]:
        """Outcomes of the whole analysis, as samples that had one load each."""
        columns = [summary.source for summary in self._summaries]
        return points[:, self.span.of_others], table[:, [*columns, -1]]

    def _solve(self, material: Material, samples: Array, task: Task) -> tuple[Array, list[Array]]:
        responses, gradients = [], []
        for sample in samples:
            first = np.empty(len(self._whole.scenarios.names))
            first[self.span.of_others], first[self.span.of_loads] = sample, self._first
            if (case := self.span.case(first)) is None:
                raise RunError(
                    f"an uncertainty changes the loads in a few scenarios only, such as {sample}, "
                    "so they cannot be superposed. Set sampling = 'uniform'"
                )
            found, slope = self._whole.superpose(material, case, self.mixtures, task)
            responses.append(self.summed_up(values_of(found), task))
            if task.gradient:
                gradients.append(slope * [self._gradient(s, found, task) for s in self._summaries])
        return np.reshape(responses, (len(samples), len(self._summaries))), gradients

    def _value(self, summary: Summary, values: Array, task: Task) -> float:
        if summary.exact or task.smooth:
            return float(self._slopes(summary, values, task) @ values)
        return summary.goal.value(values[: len(self._chances), None], self._chances)

    def _slopes(self, summary: Summary, values: Array, task: Task) -> Array:
        slopes, count = np.zeros(len(values)), len(self._chances)
        if summary.exact:
            slopes[count:] = 1
        elif task.smooth:  # among so many loads, the worst would change with every small step
            slopes[:count] = self._chances
        else:
            table = values[:count, None]
            slopes[:count] = summary.goal.slopes(table, self._chances, task.sharpness)[:, 0]
        return slopes

    def _gradient(self, summary: Summary, found: list[list[Superposed]], task: Task) -> Array:
        if not summary.steers:
            return 0 * self.domain.volumes
        response, load_cases = self._whole.goals.columns[summary.source]
        terms = [row[response] for row in found[load_cases]]
        slopes = self._slopes(summary, np.sum([term.values for term in terms], axis=0), task)
        return np.sum([term.gradient(slopes) for term in terms], axis=0)


def _is_symmetric(scenarios: ScenarioSpace, span: Span, axis: int) -> bool:
    """Whether each load scenario is as likely as its mirror image."""
    numbers = {factor.number for factor in span.loads.factors}
    return all(scenarios.is_symmetric(f, axis) for f in scenarios.factors if f.number in numbers)
