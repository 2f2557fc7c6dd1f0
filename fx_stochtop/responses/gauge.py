"""`Response.gauge` and `Response.mixed_gauge`: the same as an evaluator, in other words.

Released programs override and call them. Nothing else in the package knows them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ..common.arrays import Array
from .evaluator import Derivatives, Evaluate, Solution, Solutions, StateContext, Value


class Reading(NamedTuple):
    """A `Value`, whose aggregate is called ``smooth``."""

    value: float
    smooth: float
    by_state: Array
    by_density: Array | float = 0.0
    by_load: Array | float = 0.0
    scale: float = 1.0


class Readings(NamedTuple):
    """`Values`, whose adjoint is called ``backward``."""

    values: Array
    backward: Callable[[Array], Derivatives]
    is_work: bool = False


Gauge = Callable[[Solution], Reading]
MixedGauge = Callable[[Solutions], Readings]


@dataclass
class EvaluatorAsGauge:
    context: StateContext
    evaluate: Evaluate

    def __call__(self, solution: Solution) -> Reading:
        value, *derivatives, aggregate, scale = self.context.for_one_state(self.evaluate, solution)
        return Reading(value, aggregate, *derivatives, scale)  # type: ignore[arg-type, call-arg]


def gauge_as_evaluator(context: StateContext, gauge: Gauge) -> Evaluate:
    def evaluate(solution: Solution) -> Value:
        r = gauge(solution)
        return Value(r.value, r.by_state, r.by_density, r.by_load, r.smooth, r.scale)

    return gauge.evaluate if isinstance(gauge, EvaluatorAsGauge) else context.one_by_one(evaluate)


def as_mixed_gauge(evaluate: Evaluate) -> MixedGauge:
    def read(solutions: Solutions) -> Readings:
        values, adjoint, is_work = evaluate(solutions)

        def backward(weights: Array) -> Derivatives:
            d_states, d_density, d_loads = adjoint(weights)
            return d_states, d_density, d_loads + 0 * d_states

        return Readings(values, backward, is_work)

    return read
