"""Counts work before it is done, so that no decision depends on a clock or on the ranks.

The unit is a second on one core of the machine in docs/performance.md, give or take a factor of 3.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..common import parallel
from ..common.arrays import Indices
from ..problem import preset_of, shares_one_matrix, with_preset
from ..solvers.base import Accuracy, Kind
from ..solvers.choose import bulk
from .analysis import Analysis
from .integrated import Integrated

TURN = 5.0  # between two reports of progress
SHARES = {None: 1.0, Accuracy.FAIR: 0.5, Accuracy.ROUGH: 0.06}  # of an accurate solve's work
Observer = Callable[[int, int], None]  # gets the scenarios that are done, and all


def ignore(done: int, count: int) -> None:
    """The observer for work that nobody follows."""


class Work:
    """``per_matrix`` is that of a factorization, and ``per_solve`` that of all load cases.

    ``per_mixture`` is that of reading the responses off superposed states.
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, domain, model = analysis, analysis.domain, analysis.model
        space = model.space
        unknowns = parallel.total(domain.comm, space.size)
        simplices = domain.cell_nodes.shape[1] == domain.dim + 1
        if model.settings.kind is Kind.MUMPS:
            flops = (50 if domain.dim == 2 else 15) * space.width**2 * unknowns * bulk(domain)
            per_unknown = (8e-7, 1.5e-7) if domain.dim == 2 else (1e-5, 1e-6)
        elif model.settings.kind is Kind.GAMG:
            flops, per_unknown = 0, (2e-5, 8e-5)
        else:
            flops, per_unknown = 0, (2e-6, 4e-5) if simplices else (6e-7, 1.8e-5)
        self.per_matrix = 4e-4 + per_unknown[0] * unknowns + flops / 2e10
        self.per_solve = (1e-4 + per_unknown[1] * unknowns) * len(space.load_cases)
        self.per_mixture = len(space.load_cases) * sum(
            2e-7 + (0 if response.is_work else 5e-9 * domain.cell_count)
            if response.mixes_quickly
            else 1e-4 + 1e-7 * unknowns
            for response in model.forms.responses
        )

    def of(self, scenarios: float, rough: Accuracy | None = None) -> float:
        analysis, span = self._analysis, self._analysis.span
        solves, mixing = float(scenarios), 0.0
        if span is not None:
            per_sample = span.size / len(span.bases)  # in solves of all load cases
            if isinstance(analysis, Integrated):
                solves, mixing = (
                    scenarios * per_sample,
                    scenarios * len(analysis.mixtures[0].coordinates),
                )
            elif span.others.count * per_sample < scenarios:
                solves, mixing = span.others.count * per_sample, scenarios
        matrices = min(analysis.scenarios.matrices, scenarios) * self.per_matrix
        return matrices + solves * self.per_solve * SHARES[rough] + mixing * self.per_mixture

    def further(self, scenarios: int) -> float:
        """After others. Where only the loads are random, their states are at hand."""
        span = self._analysis.span
        return (
            scenarios * self.per_mixture if span and span.others.count == 1 else self.of(scenarios)
        )

    def of_samples(self, iterations: int | None = None) -> float:
        """In a run of this length, or of the problem's own."""
        problem, model = with_preset(self._analysis.problem), self._analysis.model
        iterations, batch = iterations or problem.method.iterations or 1, problem.method.batch or 1
        matrices = iterations * (1 if shares_one_matrix(problem) else batch)
        share = SHARES[model.roughest if preset_of(problem).rough else None]
        adjoints = sum(not response.is_work for response in model.forms.responses)
        solves = iterations * batch * share * (1 + adjoints)
        return matrices * self.per_matrix + solves * self.per_solve


def in_turns(tasks: int, workers: int, work: float) -> Iterator[Indices]:
    """The tasks in pieces that take a `TURN`. Split evenly, each gives a worker its next tasks."""
    shares = np.array_split(np.arange(tasks), workers)
    turns = math.ceil(min(len(shares[0]), work / workers / TURN))
    for pieces in zip(*(np.array_split(share, turns) for share in shares), strict=True):
        yield np.concatenate(pieces)
