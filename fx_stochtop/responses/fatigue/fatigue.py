"""Miner's sum for a history of loads."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ...common import checks
from ...common.arrays import Array
from ...common.errors import InputError
from ...domain.domain import Domain
from ...domain.region import Where
from ...readers.tables import Data
from ...uncertainty.load_table import LoadTable
from ..base import Response
from ..stress import Stress, StressAtPlaces
from ..values import ResponseEvaluator, Solutions, StateContext, Values
from .rainflow import Rainflow
from .screening import Screening

HIDDEN = 2.0  # times its limit: the damage by another count, from which on a verdict is in doubt


@dataclass(eq=False)
class Fatigue(Response):
    """The largest Miner sum D = repeats × Σ (amplitude / strength)^slope / cycles over the cells.

    The sum is over the rainflow cycles of the `Stress`, signed by its trace. What is left over
    counts half. The part is taken to crack at D = 1.

    Attributes:
        data: A `LoadTable`'s, with its rows in time order. ``columns`` is as there.
        strength: The amplitude that lasts ``cycles``.
        slope: Life goes with the amplitude to the power of -slope.
        repeats: How often the history is lived through.
        ultimate: For Goodman's correction: a mean stress σ > 0 divides an amplitude by
            1 - σ / ultimate.
        within, outside: As for a `Stress`.
    """

    data: Data
    _: KW_ONLY
    strength: float
    cycles: float = 1e6
    slope: float = 5.0
    repeats: float = 1.0
    ultimate: float | None = None
    columns: Sequence[str] | None = None
    within: Where | None = None
    outside: Where | None = None

    adds_up = False
    fragile = tolerant = mixes_quickly = True
    without_a_value = "the history does no damage. Check that its loads change, and reach the part"

    def __post_init__(self) -> None:
        table, stress = LoadTable(self.data, self.columns), Stress(self.within, self.outside)
        vars(self).update(vars(table) | vars(stress))
        for key in ("strength", "cycles", "repeats"):
            setattr(self, key, checks.number(key, getattr(self, key), above=0))
        self.slope = checks.number("slope", self.slope, least=1, most=30)
        if self.ultimate is not None:
            self.ultimate = checks.number("ultimate", self.ultimate, above=0)

    @property
    def reported_as(self) -> tuple[float, float]:  # type: ignore[override]
        return self.strength**-self.slope, self.slope

    def load_history(self) -> LoadTable:
        return LoadTable(self.data, self.columns)

    def check_problem(self, problem: Any) -> None:
        self.load_history().check_problem(problem)

    def stress_cells(self, domain: Domain) -> Any:
        return Stress(self.within, self.outside).stress_cells(domain)

    def evaluator(self, context: StateContext) -> ResponseEvaluator:
        """Of the amplitude that would do the same damage in ``cycles``."""
        if context.physics.complex_state:
            raise InputError("fatigue cannot go with a harmonic physics")
        stress = StressAtPlaces(context, self.stress_cells(context.domain), signed=True)
        if not (context.is_linear and stress.von_mises.is_linear):
            raise InputError("fatigue cannot go with a nonlinear residual or stress")
        factor = (self.repeats / self.cycles) ** (1 / self.slope)

        def evaluate(solutions: Solutions) -> Values:
            vectors, derivatives = stress.of(solutions)
            vectors = np.ascontiguousarray(vectors.transpose(1, 2, 0))

            def screening(scenario: int) -> Screening:
                law = self.slope, self.ultimate or np.inf
                rainflow = Rainflow(solutions.coordinates[scenario], *law)
                return Screening(context.domain.comm, vectors, rainflow)

            @lru_cache(maxsize=1)
            def aggregate(scenario: int) -> tuple[float, Array]:
                task = solutions.sharpness, solutions.smooth
                value, norm, d_vectors = screening(scenario).aggregate(*task)
                return (value * norm, d_vectors) if solutions.smooth else (value, d_vectors / norm)

            def by_vectors(weights: Array) -> Array:
                wanted = np.flatnonzero(weights).tolist()[::-1]
                total = sum((weights[row] * aggregate(row)[1] for row in wanted), 0 * vectors)
                return np.asarray(factor * total.transpose(2, 0, 1))

            def doubt(scenario: int, limit: float) -> str | None:
                history = solutions.coordinates[scenario]
                along = _along_the_swing(vectors, history), Rainflow(history, self.slope)
                amplitude = factor * Screening(context.domain.comm, *along).largest()
                if (amplitude / limit) ** self.slope <= HIDDEN:
                    return None
                return (
                    "a stress swings while its trace keeps its sign, as under a reversed torque "
                    "and a steady pull. Counted along the swing, the damage is "
                    f"{(amplitude / self.strength) ** self.slope:.4g}"
                )

            steering = solutions.smooth or context.model.task.gradient
            scenarios = range(len(solutions.coordinates))
            values = [aggregate(s)[0] if steering else screening(s).largest() for s in scenarios]
            return derivatives(factor * np.array(values), by_vectors)._replace(doubt=doubt)

        return evaluate


def _along_the_swing(vectors: Array, history: Array) -> Array:
    """Each place's stress along the direction in which it varies most, which is its sign too."""
    stresses, covariance = vectors[:, :-1], np.atleast_2d(np.cov(history.T))
    directions = np.linalg.eigh(stresses @ covariance @ stresses.swapaxes(1, 2))[1][:, :, -1]
    along = np.zeros(vectors.shape)
    along[:, 0] = along[:, -1] = np.einsum("px,pxk->pk", directions, stresses)
    return along
