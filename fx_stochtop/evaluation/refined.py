"""The value of a risk over a continuum of scenarios, and its error, from `Boxes`."""

import math
from dataclasses import dataclass

import numpy as np

from ..analysis.goals import VOLUME, Goal
from ..common.arrays import Array
from ..method.risk import Worst
from ..uncertainty.axis import Axis
from ..uncertainty.space import ScenarioSpace
from .boxes import Boxes
from .outcomes import Outcomes

# Errors, as shares of a value: what is settled, and what a verdict may leave unsaid
AIM, ADMITTED = 1e-3, 4e-3
MOST_OUTCOMES = 50_000  # into which the boxes' ranges of a response are divided
# A peak may exceed a parabola by this multiple of its bulge. A narrow resonance shows little of
# itself at the points, and a hole's response is rough everywhere.
HIDDEN_PEAK, HIDDEN_RESONANCE, HIDDEN_JUMP = 3, 80, 8
LEAST_JUMP = 0.1  # of the value, between two holes that look alike
UNSEEN = 20  # the error of a box against that of its parabola, where the points are too far apart
ROUNDING = 1e-6  # of a value; less growth is none
UNKNOWN = (
    "Either it keeps growing along a distribution that has no end: then state a quantile, or a "
    "bounded distribution. Or the scenarios are too coarse: then raise `points`, or lower `step`"
)


@dataclass
class Refined(Outcomes):
    """Its rows are the ``boxes`` of a ``space``. ``resonant`` columns may have narrow peaks."""

    boxes: Boxes
    space: ScenarioSpace
    resonant: set[int]

    @classmethod
    def of(cls, boxes: Boxes, space: ScenarioSpace, resonant: set[int]) -> "Refined":
        points = space.nearest_possible(boxes.points)
        return cls(True, points, boxes.probabilities(space), boxes.table, boxes, space, resonant)

    def value(self, goal: Goal) -> float:
        if goal.column == VOLUME or is_worst(goal):
            return super().value(goal)
        spread = self._spread(goal)
        chances = np.repeat(self.probabilities / spread.shape[1], spread.shape[1])
        return goal.sign * float(goal.risk(goal.sign * spread.ravel(), chances)[0])

    def failing(self, goal: Goal) -> Array:
        if not (at_points := super().failing(goal)).any() or goal.column == VOLUME:
            return at_points
        return np.asarray(np.mean(goal.sign * (self._spread(goal) - goal.limit) > 0, axis=1))

    def _spread(self, goal: Goal) -> Array:
        """A row for each box, of responses that are spread evenly about that at its median."""
        responses, (first, median, last) = self.table[:, goal.column], self._changes(goal)
        widths, middles = np.linalg.norm(last - first, axis=1), responses + median.sum(axis=1)
        if responses.min() >= 0:  # near a pole, a parabola may swing below 0
            middles = np.maximum(middles, 0)
            widths = np.minimum(widths, 2 * middles)
        count = int(np.clip(MOST_OUTCOMES // len(widths), 4, 256)) if widths.any() else 1
        steps = (np.arange(count) + 0.5) / count - 0.5
        return np.asarray(middles[:, None] + np.outer(widths, steps))

    def bound(self, goal: Goal) -> float | None:
        if goal.column == VOLUME:
            return None
        smooth = [axis.smooth or not is_worst(goal) for axis in self.space.axes.values()]
        error = math.inf if self._is_unknown(goal) else self.errors(goal, np.array(smooth))[0]
        if error <= ADMITTED:
            return None
        return self.value(goal) + goal.sign * error * self._size(goal)

    @property
    def skips_holes(self) -> bool:
        """Whether a box still stands for several values, between which the responses jump."""
        jumping = [not axis.smooth for axis in self.space.axes.values()]
        several = np.floor(self.boxes.upper) > np.ceil(self.boxes.lower)
        return bool(several[:, jumping].any())

    def errors(self, goal: Goal, counted: np.ndarray | bool = True) -> tuple[float, Array]:
        """The relative error of the value, and what each box adds to it along each counted axis."""
        responses = goal.sign * self.table[:, goal.column]
        first, median, last = goal.sign * self._changes(goal) * counted
        if is_worst(goal):
            rises = np.maximum(0, np.maximum(first, last)) + self._hidden(goal) * counted
            violation = (responses + rises.sum(axis=1) - responses.max()) / self._size(goal)
            shares = rises / np.maximum(rises.sum(axis=1, keepdims=True), 1e-300)
            return float(violation.max()), (violation * (violation > AIM))[:, None] * shares
        # A box matters if its point does, or the worst that it may hold.
        both = responses, responses + np.maximum(0, np.maximum(first, last)).sum(axis=1)
        derivatives = [goal.risk.smooth_slopes(c, self.probabilities, 1) for c in both]
        weights = np.abs(derivatives).mean(axis=0)[:, None]
        bent = weights * (first - 2 * median + last) / 6  # Simpson's rule less the midpoint's
        # Where a single box decides, its even spread is too crude.
        parts = UNSEEN * np.abs(bent) + weights**2 * np.abs(last - first) / 4
        # Nor may one pull the value far, as beside a pole that its parabola knows nothing of.
        size, apart = self._size(goal), np.abs(responses - goal.sign * super().value(goal))
        parts += (weights * apart[:, None]) ** 2 / size * (last != first)
        return float((abs(bent.sum()) + np.linalg.norm(parts)) / size), parts / size

    def _changes(self, goal: Goal) -> Array:
        """Towards the first value, the median and the last value: by box and axis."""
        boxes, changes = self.boxes, []
        for a, axis in enumerate(self.space.axes.values()):
            changes.append(boxes.changes(a, goal.column, self._offsets(a, axis, goal)))
        return np.stack(changes, axis=-1)

    def _offsets(self, a: int, axis: Axis, goal: Goal) -> Array:
        offsets = self.boxes.offsets(a, axis)
        if is_worst(goal):  # it would run down an endless tail
            offsets[0] *= axis.bounded[0] | (self.boxes.lower[:, a] > 0)
            offsets[2] *= axis.bounded[1] | (self.boxes.upper[:, a] < axis.last)
        return offsets

    def _hidden(self, goal: Goal) -> Array:
        columns = []
        for a, (column, axis) in enumerate(self.space.axes.items()):
            first, _, last = self._offsets(a, axis, goal)
            bulge = -goal.sign * self.boxes.curvatures[:, a, goal.column] * (last - first) ** 2 / 4
            jump = HIDDEN_JUMP * abs(bulge) + LEAST_JUMP * self._size(goal) * (last > first)
            peak = HIDDEN_RESONANCE if column in self.resonant else HIDDEN_PEAK
            columns.append(peak * bulge.clip(0) if axis.smooth else jump)
        return np.column_stack(columns)

    def _is_unknown(self, goal: Goal) -> bool:
        """Whether the worst case keeps growing into an endless tail, or a grid is too coarse."""
        boxes = self.boxes
        for a, (column, axis) in enumerate(self.space.axes.items()):
            if len(np.unique(boxes.own[:, a])) < min(3, len(axis.values)):
                # Under loads that are linear along it, our responses are largest at its ends.
                linear = self.space.factor_of(column).uncertainty.linear_in_point
                if column in self.resonant or not (linear and is_worst(goal) and goal.sign > 0):
                    return True
            growth = goal.sign * boxes.slopes[:, a, goal.column] * np.ptp(axis.values[axis.grid])
            ends = boxes.lower[:, a] < 0, boxes.upper[:, a] > axis.last
            for end, outwards, bounded in zip(ends, (-1, 1), axis.bounded, strict=True):
                grows = np.any(outwards * growth[end] > ROUNDING * self._size(goal))
                if grows and not bounded and is_worst(goal):
                    return True
        return False

    def _size(self, goal: Goal) -> float:
        """Errors are shares of it, so that they are those of what the user sees."""
        return abs((Outcomes.value(self, goal) - goal.origin) / goal.exponent) or 1.0


def is_worst(goal: Goal) -> bool:
    return type(goal.risk).__call__ is Worst.__call__
