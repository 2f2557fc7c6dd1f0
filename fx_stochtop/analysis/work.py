"""Counts work before it is done, so that no decision depends on a clock, a machine or the ranks.

The unit is a floating-point operation, by the usual counts for n unknowns, w of them per node:

    factorization    10 w² n b t²      by nested dissection, for a cross-section of b × t nodes
    direct solve     16 w n (log₂ b + t)      four for each entry of the factor
    iterative solve  10 products with the cell matrices for each digit of accuracy
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..common.arrays import Indices
from ..problem import preset_of, shares_one_matrix, with_preset
from ..solvers.base import Accuracy, Kind
from ..solvers.choose import cross_section
from ..solvers.space import StateSpace
from .analysis import Analysis

LEAST = 1e6  # what any matrix counts, or a tiny mesh would be given millions of solves
NEWTON_STEPS = 4  # typical, from a near state
PER_ROW = 3  # of a history and a cell, of which most are screened out
TURN = 1e10  # between two reports of progress
Observer = Callable[[int, int], None]  # gets the scenarios that are done, and all


def ignore(done: int, count: int) -> None:
    """The observer for work that nobody follows."""


def direct_work(space: StateSpace) -> tuple[float, float]:
    """That of a factorization, and that of a solve with it."""
    (b, t), n, w = cross_section(space.domain), space.unknowns, space.width
    return LEAST + 10 * w**2 * n * b * t**2, LEAST / 8 + 16 * w * n * (math.log2(b + 1) + t)


class Work:
    """That of an analysis: ``per_matrix``, ``per_solve`` of all load cases, and per combination."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._span = analysis, analysis.equations.span
        model, space = analysis.model, analysis.model.backend.factorized_space
        product, load_cases = 2 * space.cell_entries, len(space.load_cases)
        self.per_matrix, per_load = direct_work(space)
        if model.backend.settings.kind is not Kind.MUMPS:
            self.per_matrix, per_load = LEAST + 3 * product, LEAST + 10 * _digits(None) * product
        responses = model.forms.responses
        self.per_matrix += per_load * sum(r.further_solves for r in responses if not r.needs_loads)
        modal = sum(r.further_solves for r in responses if r.needs_loads)
        self.per_solve = per_load * load_cases * (1 + modal)
        if model.forms.residual is not None:  # each state has matrices of its own
            self.per_solve = NEWTON_STEPS * load_cases * (self.per_matrix + per_load)
        # The work of superposed loads is a small quadratic form, and a maximum a look at the cells.
        at_once = {True: 300, False: 4 * space.domain.cell_count * space.domain.degree**3}
        self._per_combination = load_cases * sum(
            at_once[response.is_work] if response.mixes_quickly else LEAST / 8 + 2 * product
            for response in responses
            if response.needs_loads
        )

    def of(self, samples: float, rough: Accuracy | None = None) -> float:
        """That of so many samples."""
        analysis, span = self._analysis, self._span
        solves, combinations = float(samples), 0.0
        if span is not None:
            per_sample = span.size / len(span.bases)  # in solves of all load cases
            if analysis.superpositions:
                solves = samples * np.mean([len(own.forces) for own in analysis.superpositions])
                combinations = samples * len(analysis.superpositions[0].coordinates)
            elif span.others.count * per_sample < samples:
                solves, combinations = span.others.count * per_sample, samples
        matrices = min(analysis.scenarios.matrices, samples) * self.per_matrix
        counting = self._counting(max(samples, combinations))
        combining = combinations * self._per_combination + counting
        return matrices + solves * self._solve(rough) + combining

    def further(self, samples: int, rough: Accuracy | None = None) -> float:
        """After others. Where only the loads are random, their states are at hand."""
        at_hand = self._span and self._span.others.count == 1
        if not at_hand:
            return self.of(samples, rough)
        return samples * self._per_combination + self._counting(samples)

    def of_run(self, iterations: int | None = None) -> float:
        """That of the samples in a run of this length, or of the problem's own."""
        problem, model = with_preset(self._analysis.problem), self._analysis.model
        iterations, batch = iterations or problem.method.iterations or 1, problem.method.batch or 1
        matrices = iterations * (1 if shares_one_matrix(problem) else batch)
        rough = model.backend.roughest if preset_of(problem).rough else None
        solves = iterations * batch * (1 + sum(not r.is_work for r in model.forms.responses))
        return matrices * self.per_matrix + solves * self._solve(rough)

    def _counting(self, scenarios: float) -> float:
        """That of the rainflow cycles in so many scenarios."""
        equations = self._analysis.equations
        places = equations.domain.cell_count * len(equations.boundary.load_cases)
        matrices, histories = equations.scenarios.matrices, equations.histories.values()
        rows = sum(min(scenarios, own.variants * matrices) * len(own.rows) for own in histories)
        return float(PER_ROW * rows * places)

    def _solve(self, rough: Accuracy | None) -> float:
        return self.per_solve * _digits(rough) / _digits(None)


def _digits(rough: Accuracy | None) -> float:
    return -math.log10(rough or Accuracy.WORK)


def in_turns(tasks: int, workers: int, work: float) -> Iterator[Indices]:
    """The tasks in pieces that take a `TURN`. Split evenly, each gives a worker its next tasks."""
    shares = np.array_split(np.arange(tasks), workers)
    turns = max(1, math.ceil(min(len(shares[0]), work / workers / TURN)))
    for pieces in zip(*(np.array_split(share, turns) for share in shares), strict=True):
        yield np.concatenate(pieces)
