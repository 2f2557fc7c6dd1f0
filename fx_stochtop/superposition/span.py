"""Few load vectors that span the loads of all scenarios."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from ..common import parallel
from ..common.arrays import Array, Indices, distinct_rows
from ..domain.case import Case
from ..domain.forces import Bearing, Force
from ..solvers.forms import Forms
from ..solvers.model import Loading, Superposition
from ..uncertainty.space import ScenarioSpace
from .bearings import BearingPatterns, multiples_of
from .effects import MOST_ENTRIES, Effect, Effects

MOST_VECTORS = 256  # over all load cases
MOST_VECTOR_ENTRIES = 200_000_000
NEGLIGIBLE = 1e-12  # a direction's extent, against the largest
AGREEMENT = 1e-9  # with the loads of a plain case
STEERING_PATTERNS = 3  # of a bearing: those that reach beyond the hole's wall
BETWEEN = 1000  # draws that show a bearing the loads between the scenarios


class Span:
    """The scenarios, split into the ``loads`` that are superposed and the ``others``.

    Attributes:
        of_loads: The columns of a sample that belong to the first; ``of_others`` has the rest.
        is_exact: Whether no uncertainty changes a bearing. Else the amounts of its patterns follow
            those of the forces, and its nodal forces are only close to the true ones.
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
        self._of_forces = [self._axes_of(load_case, extent) for load_case in forms.space.load_cases]
        self._bearings = self._changing_bearings()
        self.is_exact = not self._bearings
        self._take_patterns(None)

    @classmethod
    def of(cls, scenarios: ScenarioSpace, stated: Sequence[Force], forms: Forms) -> Self | None:
        """It needs a linear equation, and loads in a small span that nothing else changes."""
        if forms.residual is not None:
            return None
        space = forms.space
        effects = Effects(scenarios.factors, stated, space.domain)
        if not effects.effects:
            return None
        span = cls(scenarios, effects, forms)
        if span.size > MOST_VECTORS or span.size * space.unknowns > MOST_VECTOR_ENTRIES:
            return None
        apart = all(effects.leaves_loads(factor) for factor in span.others.factors)
        restated = apart and all(span._restates(scenarios, sample) for sample in scenarios.few())
        return span if restated else None

    def for_steering(self) -> "Span":
        """The same, with only the first patterns of each bearing."""
        if self.is_exact:
            return self
        span = copy.copy(self)
        vars(span).pop("bases", None)
        span._take_patterns(STEERING_PATTERNS)
        return span

    def loading(self, samples: Array) -> Loading | None:
        """Of samples that differ in their loads alone. None unless these lie in the span."""
        case, amounts = self.case(samples[0]), self.amounts(samples[:, self.of_loads])
        if case is None or not self.holds(amounts):
            return None
        return Loading(case, self.superpositions(amounts), self.is_exact)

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
    def bases(self) -> list[tuple[Array, list[list[Force]]]]:
        """For each load case: rows of owned force vectors, and the forces that make up each.

        If the forms or the supports drive the state too, a row of zeros comes first, whose
        coordinate is always 1.
        """
        applied = [*map(self._applied, range(len(self._axes)))]
        vector = self._forms.space.fields.right_hand_side
        return [(np.array([*map(vector, rows)]), rows) for rows in applied]

    def amounts(self, points: Array) -> Array:
        """For rows with the columns of ``loads``."""
        amounts, entries_of = self._of_effects(points), self._effects.entries_of
        rests = (own.amounts(amounts[:, entries_of(n)]) for n, own in self._bearings.items())
        return np.hstack([amounts, *(rest[:, : self._most_patterns] for rest in rests)])

    def _of_effects(self, points: Array) -> Array:
        amounts = np.tile(self._effects.stated_amounts, (len(points), 1))
        for effect, factor in zip(self._effects.effects, self.loads.factors, strict=True):
            own = effect.entries
            amounts[:, own] = effect.on(amounts[:, own], points[:, factor.columns])
        return amounts

    def _changing_bearings(self) -> dict[int, BearingPatterns]:
        """By their places among the forces."""
        effects, loads = self._effects, self.loads
        forces = enumerate(effects.stated)
        bearings = {n: f for n, f in forces if isinstance(f, Bearing) and effects.changes(n)}
        if not bearings:
            return {}
        points = loads.enumerate()[0] if loads.listable else loads.points
        between = loads.draw_between(BETWEEN, 0) if loads.axes else points[:0]
        amounts, comm = self._of_effects(np.vstack([points, between])), self._forms.space.comm
        return {
            n: BearingPatterns(f, amounts[:, effects.entries_of(n)], comm)
            for n, f in bearings.items()
        }

    def _take_patterns(self, most: int | None) -> None:
        """Add so many of each bearing's to the forces, with an axis for each."""
        effects, self._most_patterns = self._effects, most
        self._forces = [
            self._bearings[n].linear if n in self._bearings else f if f.linear else multiples_of(f)
            for n, f in enumerate(effects.forces)
        ]
        for rest in (bearing.rest for bearing in self._bearings.values()):
            self._forces.append(
                replace(rest, vector=rest.vector[:most], patterns=rest.patterns[:most])
            )
        self._starts = np.cumsum([1, *(len(force.vector) for force in self._forces)])
        self._axes = []
        for name, (entries, into, vectors) in zip(
            self._forms.space.load_cases, self._of_forces, strict=True
        ):
            for n in range(len(effects.forces), len(self._forces)):
                if self._forces[n].load_case in (None, name):
                    entries = np.append(entries, np.arange(*self._starts[n : n + 2]))
            further = np.eye(len(entries) - len(into))
            self._axes.append((entries, block_diag(into, further), block_diag(vectors, further)))
        self.size = sum(len(vectors) for _, _, vectors in self._axes)

    def holds(self, amounts: Array) -> bool:
        """Whether these lie in the span. Loads between the scenarios need not."""
        for entries, into, vectors in self._axes:
            own, rest = amounts[:, entries], entries > 0
            errors = (own @ into @ vectors - own)[:, rest]
            if not np.abs(errors).max(initial=0) <= AGREEMENT * np.abs(own[:, rest]).max(initial=0):
                return False
        return True

    def moment_rows(self) -> Array:
        """Amounts for which any quadratic form adds up to its mean over all scenarios."""
        if not self.is_exact:
            rows = np.sqrt(self.loads.probabilities)[:, None] * self.amounts(self.loads.points)
            return np.linalg.qr(rows, "r")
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
            superpositions.append(Superposition(*basis, rows @ into, places))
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

    def _applied(self, index: int) -> list[list[Force]]:
        """The forces of each vector of one load case."""
        (entries, _, vectors), name = self._axes[index], self._forms.space.load_cases[index]
        amounts = np.zeros((len(vectors), self._starts[-1]))
        amounts[:, entries] = vectors
        rows = (zip(self._forces, np.split(row, self._starts)[1:], strict=False) for row in amounts)
        return [
            [
                replace(f, vector=vector)
                for f, vector in row
                if f.load_case in (None, name) and vector.any()
            ]
            for row in rows
        ]

    def _restates(self, scenarios: ScenarioSpace, sample: Array) -> bool:
        space = self._forms.space
        scenarios.apply(sample, whole := Case(space.domain, list(self._effects.stated)))
        mixes = self.superpositions(self.amounts(sample[None, self.of_loads]))
        errors = space.forces(whole) - [mix.coordinates[0] @ mix.forces for mix in mixes]
        sizes = [np.abs(errors).sum(), sum(np.abs(mix.forces).sum() for mix in mixes)]
        error, size, *squares = parallel.reduce(space.comm, [*sizes, *np.vecdot(errors, errors)])
        allowed = sum(bearing.error for bearing in self._bearings.values())
        factors = np.array([mix.coordinates[0] @ mix.factors for mix in mixes])
        scales = np.abs(np.vstack([mix.factors for mix in mixes])).sum(axis=0)
        on_material = np.abs(factors - space.factors(whole))[:, 1:] <= AGREEMENT * scales[1:]
        return bool((error <= AGREEMENT * size or max(squares) <= allowed**2) and on_material.all())


def _root_after(effect: Effect, probabilities: Array, root: Array) -> Array:
    """The rows go through every root of the effect, and are then compressed to a few again."""
    matrices, scales = effect.roots(probabilities)
    compressed = root[:0]
    for part in np.array_split(np.arange(len(scales)), 1 + len(scales) * root.size // MOST_ENTRIES):
        rows = scales[part, None, None] * root
        rows[:, :, effect.entries] = root[:, effect.entries] @ matrices[part].swapaxes(1, 2)
        compressed = np.linalg.qr(np.vstack([compressed, *rows]), "r")
    return compressed
