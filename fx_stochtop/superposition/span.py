"""Few load vectors that span the loads of all scenarios."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from ..common import parallel
from ..common.arrays import Array, Indices, distinct_rows
from ..domain.case import Case
from ..domain.forces import Force
from ..solvers.forms import Forms
from ..solvers.model import Loading, Superposition
from ..uncertainty.space import ScenarioSpace
from .effects import MOST_ENTRIES, Effect, Effects

MOST_VECTORS = 256  # over all load cases
MOST_VECTOR_ENTRIES = 200_000_000
NEGLIGIBLE = 1e-12  # a direction's extent, against the largest
AGREEMENT = 1e-9  # with the loads of a plain case


class Span:
    """The scenarios, split into the ``loads`` that are superposed and the ``others``.

    Attributes:
        of_loads: The columns of a sample that belong to the first; ``of_others`` has the rest.
    """

    def __init__(self, scenarios: ScenarioSpace, effects: Effects, forms: Forms) -> None:
        self._effects, self._forms, domain = effects, forms, forms.space.domain
        own = [effect.factor for effect in effects.effects]
        self.loads = ScenarioSpace(own, domain)
        self.others = ScenarioSpace([f for f in scenarios.factors if f not in own], domain)
        numbers = np.arange(len(scenarios.names))
        self.of_loads = np.concatenate([numbers[factor.columns] for factor in own])
        self.of_others = np.delete(numbers, self.of_loads)
        # A rare scenario must lie in the span as well as a common one.
        extent = self._root([np.full(len(f.scenarios), 1 / len(f.scenarios)) for f in own])
        self._axes = [self._axes_of(load_case, extent) for load_case in forms.space.load_cases]
        self.size = sum(len(vectors) for _, _, vectors in self._axes)

    @classmethod
    def of(cls, scenarios: ScenarioSpace, stated: Sequence[Force], forms: Forms) -> Self | None:
        """It needs a linear equation, and loads in a small span that nothing else changes."""
        if forms.residual is not None:
            return None
        space = forms.space
        effects = Effects(scenarios.factors, stated, space.domain)
        if not effects.effects or not effects.are_linear:
            return None
        span = cls(scenarios, effects, forms)
        if span.size > MOST_VECTORS or span.size * space.unknowns > MOST_VECTOR_ENTRIES:
            return None
        apart = all(effects.leaves_loads(factor) for factor in span.others.factors)
        restated = apart and all(span._restates(scenarios, sample) for sample in scenarios.few())
        return span if restated else None

    def loading(self, samples: Array) -> Loading | None:
        """Of samples that differ in their loads alone. None unless these lie in the span."""
        case, amounts = self.case(samples[0]), self.amounts(samples[:, self.of_loads])
        if case is None or not self._holds(amounts):
            return None
        return Loading(case, self.superpositions(amounts))

    def case(self, sample: Array) -> Case | None:
        """None if the other uncertainties change the loads after all, in this sample."""
        case = Case(self._forms.space.domain, list(self._effects.stated))
        self.others.apply(sample[self.of_others], case)
        if not case.has_loads(self._effects.stated):
            return None
        for factor in sorted(self.loads.factors, key=lambda factor: factor.number):
            factor.apply(sample[self.of_loads][factor.columns], case)
        return case

    @cached_property
    def bases(self) -> list[Array]:
        """For each load case, rows of owned force vectors.

        If the forms or the supports drive the state too, a row of zeros comes first, whose
        coordinate is always 1.
        """
        return [*map(self._forces, range(len(self._axes)))]

    def amounts(self, points: Array) -> Array:
        """For rows with the columns of ``loads``."""
        amounts = np.tile(self._effects.stated_amounts, (len(points), 1))
        for effect, factor in zip(self._effects.effects, self.loads.factors, strict=True):
            own = effect.entries
            amounts[:, own] = effect.on(amounts[:, own], points[:, factor.columns])
        return amounts

    def _holds(self, amounts: Array) -> bool:
        """Whether these lie in the span. Loads between the scenarios need not."""
        for entries, into, vectors in self._axes:
            own, rest = amounts[:, entries], entries > 0
            errors = (own @ into @ vectors - own)[:, rest]
            if not np.abs(errors).max(initial=0) <= AGREEMENT * np.abs(own[:, rest]).max(initial=0):
                return False
        return True

    def moment_rows(self) -> Array:
        """Amounts for which any quadratic form adds up to its mean over all scenarios."""
        return self._root([factor.scenarios.probabilities for factor in self.loads.factors])

    def coordinates(self, amounts: Array) -> Array:
        """In the bases of all load cases, side by side. Each has a mean square near 1."""
        return np.hstack([amounts[:, entries] @ into for entries, into, _ in self._axes])

    def superpositions(self, amounts: Array) -> list[Superposition]:
        """One for each load case. It may have far fewer different rows than all cases together."""
        superpositions = []
        for basis, (entries, into, _) in zip(self.bases, self._axes, strict=True):
            own, several = amounts[:, entries], len(self.bases) > 1
            rows, places = distinct_rows(own) if several else (own, np.arange(len(own)))
            superpositions.append(Superposition(basis, rows @ into, places))
        return superpositions

    def _root(self, probabilities: Sequence[Array]) -> Array:
        """R, where RᵀR is the second moment of the amounts."""
        root = self._effects.stated_amounts[None]
        for effect, chances in zip(self._effects.effects, probabilities, strict=True):
            root = _root_after(effect, chances, root)
        return root

    def _axes_of(self, load_case: str | None, extent: Array) -> tuple[Indices, Array, Array]:
        """The entries that act, the matrix from them to coordinates, and the basis in amounts."""
        forces = enumerate(self._effects.forces)
        parts = [self._effects.entries_of(n) for n, f in forces if f.load_case in (None, load_case)]
        entries = np.concatenate([[0], *parts])
        # Each force counts by its own size, so that a small one is not lost beside a large one.
        norms = [[np.linalg.norm(extent[:, part]) or 1] * len(part) for part in parts]
        sizes = np.concatenate([[1], *norms])
        _, lengths, axes = np.linalg.svd(extent[:, entries] * (entries > 0) / sizes, False)
        kept, axes[:, 0] = lengths > NEGLIGIBLE * lengths[0], 0  # no load stays exactly none
        axes, lengths = axes[kept], lengths[kept, None]
        into, vectors = axes / sizes / lengths, axes * sizes * lengths
        if self._forms.driven or not kept.any():
            into, vectors = np.vstack([entries == 0, into]), np.vstack([0 * entries, vectors])
        return entries, into.T, vectors

    def _forces(self, index: int) -> Array:
        effects, space = self._effects, self._forms.space
        entries, _, vectors = self._axes[index]
        rows, amounts = np.empty((len(vectors), space.size)), np.zeros(len(effects.stated_amounts))
        for row, vector in zip(rows, vectors, strict=True):
            amounts[entries] = vector
            forces = [
                replace(f, vector=amounts[effects.entries_of(n)])
                for n, f in enumerate(effects.forces)
            ]
            row[:] = space.forces(Case(space.domain, [f for f in forces if f.linear]))[index]
            # No uncertainty touches the others, so each is a multiple of the stated one.
            for force, stated in zip(forces, effects.stated, strict=False):
                if not force.linear:
                    factor = force.vector @ stated.vector / (stated.vector @ stated.vector)
                    row += factor * space.forces(Case(space.domain, [stated]))[index]
        return rows

    def _restates(self, scenarios: ScenarioSpace, sample: Array) -> bool:
        space = self._forms.space
        scenarios.apply(sample, whole := Case(space.domain, list(self._effects.stated)))
        superpositions = self.superpositions(self.amounts(sample[None, self.of_loads]))
        errors = space.forces(whole) - [mix.coordinates[0] @ mix.forces for mix in superpositions]
        sizes = [np.abs(errors).sum(), sum(np.abs(basis).sum() for basis in self.bases)]
        error, size = parallel.reduce(space.comm, sizes)
        return bool(error <= AGREEMENT * size)


def _root_after(effect: Effect, probabilities: Array, root: Array) -> Array:
    """The rows go through every root of the effect, and are then compressed to a few again."""
    matrices, scales = effect.roots(probabilities)
    compressed = root[:0]
    for part in np.array_split(np.arange(len(scales)), 1 + len(scales) * root.size // MOST_ENTRIES):
        rows = scales[part, None, None] * root
        rows[:, :, effect.entries] = root[:, effect.entries] @ matrices[part].swapaxes(1, 2)
        compressed = np.linalg.qr(np.vstack([compressed, *rows]), "r")
    return compressed
