"""Finds out what uncertainties do to the loads, by applying them.

The *amounts* of a scenario are a 1, followed by the components of every force. An uncertainty that
only changes loads multiplies them by a matrix.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..common import parallel
from ..common.arrays import Array, Mask, distinct_rows
from ..domain.case import Case
from ..domain.domain import Domain
from ..domain.forces import Force
from ..uncertainty.factor import Factor

MOST_PLACES = 16  # where one uncertainty adds loads; a batch of samples takes as many solves
MOST_PROBES = 5000
MOST_ENTRIES = 20_000_000  # of matrices, held at once
# The case of a point, and the vectors that it sets, by their places among the forces
Trial = tuple[Case, dict[int, Array]]
MatricesAt = Callable[[Array], Array]


class Effect(ABC):
    """``matrices`` act on the ``entries`` of the amounts, and leave the others alone."""

    def __init__(self, factor: Factor, entries: np.ndarray, matrices: Array) -> None:
        self.factor, self.entries, self.matrices = factor, entries, matrices

    @abstractmethod
    def on(self, amounts: Array, points: Array) -> Array:
        """Rows of those entries, each after one of the uncertainty's points."""

    @abstractmethod
    def roots(self, probabilities: Array) -> tuple[Array, Array]:
        """Matrices, and factors on the other entries, whose squares add up to the mean square."""


class _Listed(Effect):
    """A matrix for each point. ``matrices_at`` gives those of points between the scenarios."""

    def __init__(
        self, factor: Factor, entries: np.ndarray, matrices: Array, matrices_at: MatricesAt
    ) -> None:
        super().__init__(factor, entries, matrices)
        self._matrices_at, self._points = matrices_at, factor.scenarios.points
        self._known = matrices

    def on(self, amounts: Array, points: Array) -> Array:
        gaps, which = KDTree(self._points).query(points)
        matrices = self._known
        if (unknown := gaps > 1e-12 * np.abs(self._points).max()).any():
            new, places = distinct_rows(points[unknown])
            which[unknown] = len(matrices) + places
            matrices = np.concatenate([matrices, self._matrices_at(new)])
            if len(matrices) <= MOST_PROBES:
                self._points, self._known = np.vstack([self._points, new]), matrices
        count = 1 + amounts.size * len(self.entries) // MOST_ENTRIES
        parts = np.array_split(np.arange(len(points)), count)
        return np.concatenate(
            [np.einsum("rij,rj->ri", matrices[which[rows]], amounts[rows]) for rows in parts]
        )

    def roots(self, probabilities: Array) -> tuple[Array, Array]:
        scales = np.sqrt(probabilities)
        return scales[:, None, None] * self.matrices, scales


class _Linear(Effect):
    """A matrix for the point 0, and what a unit of each coordinate adds to it."""

    def on(self, amounts: Array, points: Array) -> Array:
        changed = amounts @ self.matrices[0].T
        for coordinate, matrix in zip(points.T, self.matrices[1:], strict=True):
            changed += coordinate[:, None] * (amounts @ matrix.T)
        return changed

    def roots(self, probabilities: Array) -> tuple[Array, Array]:
        points = np.insert(self.factor.scenarios.points, 0, 1, axis=1)
        mixes = np.linalg.qr(np.sqrt(probabilities)[:, None] * points, "r")
        return np.tensordot(mixes, self.matrices, 1), mixes[:, 0]


class Effects:
    """Of those uncertainties that change nothing but loads, and those in few places.

    Attributes:
        forces: The stated ones, and then those that the uncertainties may add, at 0.
        effects: In the order in which they act: loads are set, and then transformed.
    """

    def __init__(self, factors: Sequence[Factor], stated: Sequence[Force], domain: Domain) -> None:
        self.stated, self._domain, self.forces = stated, domain, list(stated)
        self._marks = np.sin(1.0 + domain.node_ids[: domain.owned_nodes])
        trials = [(f, tried) for f in factors if (tried := self._try(f)) is not None]
        trials.sort(key=lambda trial: max(_stage(case) for case, _ in trial[1]))
        self._starts = np.cumsum([1, *(len(force.vector) for force in self.forces)])
        self.effects = [self._effect(factor, cases) for factor, cases in trials]

    @property
    def stated_amounts(self) -> Array:
        return np.concatenate([[1.0], *(force.vector for force in self.forces)])

    def entries_of(self, place: int) -> np.ndarray:
        return np.arange(*self._starts[place : place + 2])

    def changes(self, place: int) -> bool:
        """Whether any of them acts on this force."""
        return any(self.entries_of(place)[0] in effect.entries for effect in self.effects)

    def leaves_loads(self, factor: Factor) -> bool:
        """In all its scenarios or, if those are very many, in some."""
        points = factor.scenarios.points
        for point in points[:: 1 + len(points) // MOST_PROBES]:
            factor.apply(point, case := Case(self._domain, list(self.stated)))
            if not case.has_loads(self.stated):
                return False
        return True

    def _try(self, factor: Factor) -> list[Trial] | None:
        """None if it does more than change a few loads. Those that it adds join ``forces``."""
        points, uncertainty = factor.scenarios.points, factor.uncertainty
        if uncertainty.linear_in_point:
            points = np.eye(points.shape[1] + 1)[:, 1:]
        if uncertainty.changes_matrix or factor.scenarios.endless or len(points) > MOST_PROBES:
            return None
        added: dict[object, Force] = {}
        trials = self._trials(factor, points, added)
        if trials is not None:
            self.forces += added.values()
        return trials

    def _trials(
        self, factor: Factor, points: Array, added: dict[object, Force]
    ) -> list[Trial] | None:
        plain, trials = Case(self._domain, []), []
        for point in points:
            factor.apply(point, case := Case(self._domain, list(self.stated)))
            vectors = {
                place: new.vector
                for place, (old, new) in enumerate(zip(self.stated, case.forces, strict=False))
                if new is not old
            }
            for force in case.forces[len(self.stated) :]:
                added.setdefault(key := self._key(force), replace(force, vector=0 * force.vector))
                place = len(self.forces) + list(added).index(key)
                vectors[place] = vectors.get(place, 0) + force.vector
            same = parallel.everywhere(self._domain.comm, case.has_material_of(plain))
            if case.parameters or not same or len(added) > MOST_PLACES:
                return None
            trials.append((replace(case, forces=[]), vectors))
        if any(case.transforms for case, _ in trials) and any(vectors for _, vectors in trials):
            return None  # other uncertainties would have to act in between
        return trials

    def _key(self, force: Force) -> object:
        """The same for forces that differ in their vectors alone."""
        return parallel.total(self._domain.comm, force.shares @ self._marks), force.name

    def _effect(self, factor: Factor, trials: list[Trial]) -> Effect:
        places = self._places(trials)
        entries = np.concatenate([[0], *map(self.entries_of, places)])
        # A component that it never changes may be another uncertainty's to set.
        is_set = {place: self._changed(place, trials) for place in places}
        matrices = self._matrices(trials, entries, is_set)
        if factor.uncertainty.linear_in_point:
            matrices[1:] -= matrices[0]
            return _Linear(factor, entries, matrices)

        def matrices_at(points: Array) -> Array:
            """NaN where it does something else than in its scenarios."""
            others = self._trials(factor, points, {})
            if others is None or any(
                place not in is_set or np.any(self._changed(place, others) > is_set[place])
                for place in self._places(others)
            ):
                return np.full((len(points), *matrices.shape[1:]), np.nan)
            return self._matrices(others, entries, is_set)

        return _Listed(factor, entries, matrices, matrices_at)

    def _places(self, trials: list[Trial]) -> list[int]:
        """Of the forces that are set or transformed."""
        names = {name for case, _ in trials for _, name in case.transforms}
        places = {place for _, vectors in trials for place in vectors}
        return sorted(places | {n for n, f in enumerate(self.forces) if names & {None, f.name}})

    def _changed(self, place: int, trials: list[Trial]) -> Mask:
        """Which components of one force are set to something new."""
        stated = self.forces[place].vector
        return np.any([vectors.get(place, stated) != stated for _, vectors in trials], axis=0)

    def _matrices(self, trials: list[Trial], entries: np.ndarray, is_set: dict[int, Mask]) -> Array:
        matrices = np.zeros((len(trials), len(entries), len(entries)))
        matrices[:, 0, 0] = 1
        for place, components in is_set.items():
            force, own = self.forces[place], np.searchsorted(entries, self.entries_of(place))
            for matrix, (case, vectors) in zip(matrices, trials, strict=True):
                transform = case.transform_of(force)
                matrix[own, 0] = transform @ (vectors.get(place, force.vector) * components)
                matrix[np.ix_(own, own)] = transform * ~components
        return matrices


def _stage(case: Case) -> int:
    """Loads are set, then turned by functions of their directions, and then transformed."""
    return max((1 if callable(matrix) else 2 for matrix, _ in case.transforms), default=0)
