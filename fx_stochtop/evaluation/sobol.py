"""Which uncertainties drive a response: Sobol's indices."""

from dataclasses import dataclass

import numpy as np

from ..analysis.analysis import Analysis
from ..analysis.work import TURN, Work
from ..common.arrays import Array
from ..uncertainty.space import ScenarioSpace
from .outcomes import Outcomes, Solve

FEWEST_PAIRS = 32
RESAMPLES = 100
CONSTANT = 1e-9  # a deviation that is rounding, against the response


@dataclass
class SobolIndices:
    """The shares of a response's variance that go back to one uncertainty.

    Attributes:
        uncertainty: Its number, from 1. ``name`` has its coordinates.
        alone: What it causes on its own; ``total`` adds what it causes together with others.
        error: From draws, about how far either share may be off, with 95 % confidence.
    """

    uncertainty: int
    name: str
    alone: float
    total: float
    error: float | None


def sobol_analysis(
    analysis: Analysis, solve: Solve, outcomes: Outcomes, column: int
) -> list[SobolIndices]:
    """The largest first. None for a single uncertainty, a constant response or few draws."""
    scenarios, responses = analysis.scenarios, outcomes.table[:, column]
    if len(scenarios.factors) < 2 or np.ptp(responses) <= CONSTANT * np.abs(responses).max():
        return []
    if outcomes.exact:
        shares = _exact(scenarios, responses)
    elif len(responses) >= 2 * FEWEST_PAIRS:
        shares = _drawn(analysis, solve, outcomes, column)
    else:
        return []
    indices = [
        SobolIndices(factor.number, ", ".join(scenarios.names[factor.columns]), *own)
        for factor, own in zip(scenarios.factors, shares, strict=True)
    ]
    return sorted(indices, key=lambda driver: -round(driver.total, 9))


Shares = list[tuple[float, float, float | None]]


def _exact(scenarios: ScenarioSpace, responses: Array) -> Shares:
    chances = scenarios.enumerate()[1]
    deviations = responses - chances @ responses
    variance, shares, before = chances @ deviations**2, Shares(), 1
    for own in (factor.scenarios.probabilities for factor in scenarios.factors):
        table, weights = (a.reshape(before, len(own), -1) for a in (deviations, chances))
        given_it = (table * weights).sum(axis=(0, 2)) / own
        about_the_rest = table - (own @ table)[:, None]
        parts = own @ given_it**2, np.sum(weights * about_the_rest**2)
        shares.append((float(parts[0] / variance), float(parts[1] / variance), None))
        before *= len(own)
    return shares


def _drawn(analysis: Analysis, solve: Solve, outcomes: Outcomes, column: int) -> Shares:
    """Saltelli's scheme. Of each pair of draws, the first takes one uncertainty from the second."""
    from scipy.stats import sobol_indices  # slow to import

    factors, count = analysis.scenarios.factors, _affordable_pairs(analysis, len(outcomes.points))
    first, second = outcomes.points[: 2 * count].reshape(2, count, -1)
    crossed = np.array([first] * len(factors))
    for rows, factor in zip(crossed, factors, strict=True):
        rows[:, factor.columns] = second[:, factor.columns]
    of_crossed = solve(np.concatenate(crossed))[:, column]
    values = np.append(outcomes.table[: 2 * count, column], of_crossed).reshape(-1, 1, count)

    def indices(values: Array) -> Array:
        outputs = {"f_A": values[0], "f_B": values[1], "f_AB": values[2:]}
        estimated = sobol_indices(func=outputs, n=count)
        return np.reshape([estimated.first_order, estimated.total_order], (2, -1))

    resamples = np.random.default_rng(0).integers(count, size=(RESAMPLES, count))
    errors = 2 * np.std([indices(values[..., rows]) for rows in resamples], axis=0).max(axis=0)
    # The pairs cannot vouch for what they have not seen.
    typical = 0.5 < values[:2].std() / outcomes.table[:, column].std() < 2
    errors = np.clip(errors, count**-0.5 if typical else 1, 1)
    return list(zip(*indices(values).clip(0, 1).tolist(), errors.tolist(), strict=True))


def _affordable_pairs(analysis: Analysis, draws: int) -> int:
    """A power of two, for no more work than the draws took."""
    work, span, count = Work(analysis), analysis.equations.span, 1 << (draws // 2).bit_length() - 1
    per_pair = len(analysis.scenarios.factors) if span is None else 1 + len(span.others.factors)
    while count > FEWEST_PAIRS and work.of(count * per_pair) > work.of(draws) + TURN:
        count //= 2
    return count
