"""`Response.gauge` and `Response.mixed_gauge`: the same as an evaluator, in other words.

Released programs override and call them, so `evaluator_of` builds every response through them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..common.arrays import Array
from ..common.errors import InputError
from ..common.overrides import owner
from .values import Derivatives, ResponseEvaluator, Solution, Solutions, StateContext, Value, Values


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
Site = StateContext


class Gauges:
    def gauge(self: Any, site: Site) -> Gauge:
        """`evaluator` for one state, in other words. It may still be overridden in its place."""
        if not callable(evaluate := self.evaluator(site)):
            raise InputError(f"evaluator must return a function, not {evaluate!r}")
        return _EvaluatorAsGauge(site, evaluate)

    def mixed_gauge(self: Any, site: Site, gauge: Gauge) -> MixedGauge:
        """The same for many states. A class with an evaluator for many has no use for ``gauge``."""
        for_many = vars(owner(type(self), "evaluator")).get("mixes_quickly")
        evaluate = self.evaluator(site) if for_many else _as_evaluator(site, gauge)

        def read(solutions: Solutions) -> Readings:
            values, adjoint, is_work, *_ = evaluate(solutions)

            def backward(weights: Array) -> Derivatives:
                d_states, d_density, d_loads = adjoint(weights)
                return d_states, d_density, d_loads + 0 * d_states

            return Readings(values, backward, is_work)

        return read


def evaluator_of(response: Gauges, context: StateContext) -> ResponseEvaluator:
    """Its `evaluator`, unless it overrides the gauge."""
    newer, older = (owner(type(response), name) for name in ("evaluator", "gauge"))
    if older not in (Gauges, newer) and issubclass(newer, older):
        raise InputError(
            f"{newer.__name__} has an evaluator, and inherits a gauge from {older.__name__}, which "
            "may ignore that. Override the same method in both"
        )
    gauge = response.gauge(context)
    if not has_both_gauges(type(response)):
        return _as_evaluator(context, gauge)
    mixed = response.mixed_gauge(context, gauge)
    return lambda solutions: Values(*mixed(solutions))


def has_both_gauges(cls: type) -> bool:
    return owner(cls, "gauge") is owner(cls, "mixed_gauge") is not Gauges


@dataclass
class _EvaluatorAsGauge:
    context: StateContext
    evaluate: ResponseEvaluator

    def __call__(self, solution: Solution) -> Reading:
        v = self.context.for_one_state(self.evaluate, solution)
        return Reading(v.value, v.aggregate, v.d_state, v.d_density, v.d_load, v.scale)  # type: ignore[arg-type]


def _as_evaluator(context: StateContext, gauge: Gauge) -> ResponseEvaluator:
    def evaluate(solution: Solution) -> Value:
        r = gauge(solution)
        return Value(r.value, r.by_state, r.by_density, r.by_load, r.smooth, r.scale)

    return gauge.evaluate if isinstance(gauge, _EvaluatorAsGauge) else context.one_by_one(evaluate)
