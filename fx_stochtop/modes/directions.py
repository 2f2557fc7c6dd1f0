"""Buckling under many loads that are combinations of a few: B(a) = Σ aₖ Bₖ.

A factor falls in proportion to its load, so only the direction of a matters. Some directions are
solved in full. The others get the best modes in the span of those, by Rayleigh and Ritz.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..common import parallel
from ..common.arrays import Array, first_largest, pieces
from ..solvers.backends import Backend
from .aggregate import Aggregate
from .eigenproblem import FEWEST, Eigenproblem, Modes, Product, roughness
from .precision import Precision

# Distances between directions of length 1: what is rounding, and the most that is ever trusted
SAME, WIDEST = 1e-7, 0.8
LEAST_STRAIN = 1e-13
AT_ONCE = 256  # directions


@dataclass
class Directions:
    """For the ``backend``'s last matrix.

    Attributes:
        entries: Those of each Bₖ, from whose combinations ``product`` makes a matrix.
        starts: The modes of an earlier design, if they may be the start.
        basis: The modes that were found, with φᵢᵀ K φⱼ = δᵢⱼ.
    """

    backend: Backend
    entries: Array
    product: Callable[[Array], Product]
    precision: Precision
    starts: Array | None = None
    basis: Array = field(init=False)

    def __post_init__(self) -> None:
        self._products = [*map(self.product, self.entries)]
        self._metric, count = roughness(self.backend, self._products), len(self.entries)
        self.basis, self._projected = (
            np.zeros((0, self.backend.space.size)),
            np.zeros((count, 0, 0)),
        )
        self._solved, self._trusted, self._confirmed = np.zeros((0, count)), SAME, 0
        self._worst = 0.0

    def modes(self, a: Array) -> Modes:
        """Each is a row of mixes of the ``basis``."""
        values, vectors = np.linalg.eigh(np.tensordot(a, self._projected, 1))
        return Modes(values[::-1], vectors.T[::-1])

    def smooth(self, a: Array) -> tuple[float, Array]:
        """The `Aggregate` of the `modes`, and their weights in it."""
        return self._aggregate(a)(self.modes(a).values)

    def shape(self, a: Array) -> Array:
        """That of the first mode."""
        return np.asarray(self.modes(a).vectors[0] @ self.basis)

    def largest(self, coordinates: Array) -> Array:
        """The largest eigenvalue for each row a, or 0. That of the worst is solved in full."""
        self._cover(coordinates)
        while True:
            values = self._estimates(coordinates)
            worst = first_largest(values)
            if values[worst] <= (1 + self.precision.agreement) * self._worst:
                return values
            is_new = self._gaps(coordinates[[worst]])[0] > SAME
            self._worst = self._solve(coordinates[worst]) if is_new else values[worst]
            if not is_new:
                return values

    def _aggregate(self, a: Array) -> Aggregate:
        """Its floor is about the mean strain. Below that, a part would first double in length."""
        floor = max(float(np.linalg.norm(self._metric @ a)), LEAST_STRAIN)
        return Aggregate(1, self.precision.sharpness, floor)

    def _cover(self, coordinates: Array) -> None:
        """Solves the direction that is farthest from the others, until the span foretells it."""
        while (gaps := self._gaps(coordinates)).max() > self._trusted:
            a = coordinates[first_largest(gaps, 1e-6)]
            foretold, true = self._estimates(a[None])[0], self._solve(a)
            agrees = foretold >= (1 - self.precision.agreement) * true
            self._confirmed = self._confirmed + 1 if agrees else 0
            is_sure = self._confirmed >= self.precision.confirmations
            self._trusted = min(gaps.max(), WIDEST) if is_sure else SAME

    def _gaps(self, coordinates: Array) -> Array:
        """From each direction to the nearest that is solved. No load has none."""
        units, gaps = self._units(coordinates), np.full(len(coordinates), 2.0)
        for solved in self._solved:
            gaps = np.minimum(gaps, np.linalg.norm(units - solved, axis=1))
        return np.asarray(gaps * units.any(axis=1))

    def _units(self, coordinates: Array) -> Array:
        strains = coordinates @ self._metric.T
        sizes = np.linalg.norm(strains, axis=1, keepdims=True)
        return np.asarray(strains / np.where(sizes > LEAST_STRAIN, sizes, np.inf))

    def _estimates(self, coordinates: Array) -> Array:
        values = np.zeros(len(coordinates))
        for rows in pieces(len(coordinates), AT_ONCE) if len(self.basis) else ():
            matrices = np.tensordot(coordinates[rows], self._projected, 1)
            values[rows] = np.linalg.eigvalsh(matrices)[:, -1]
        floors = np.linalg.norm(coordinates @ self._metric.T, axis=1).clip(LEAST_STRAIN)
        return np.asarray(values * (values > floors))

    def _solve(self, a: Array) -> float:
        """Adds its modes to the basis."""
        aggregate = self._aggregate(a)
        problem = Eigenproblem(self.backend, self.product(a @ self.entries), aggregate.floor)
        hints = self.modes(a).vectors[:FEWEST] @ self.basis
        wanted = aggregate.count, self.precision.error
        if self.starts is None:
            found = problem.search(*wanted, hints=hints)
        else:
            found = problem.solve(np.vstack([self.starts, hints]), *wanted)
        self._solved = np.vstack([self._solved, self._units(a[None])])
        self._extend(found.vectors)
        return float(self._estimates(a[None])[0])

    def _extend(self, vectors: Array) -> None:
        comm, old = self.backend.space.comm, len(self.basis)
        for _ in range(2 if old else 0):  # once leaves too much rounding
            vectors = (
                vectors
                - parallel.reduce(comm, self.backend.times(vectors) @ self.basis.T) @ self.basis
            )
        gram = parallel.reduce(comm, self.backend.times(vectors) @ vectors.T)
        sizes, axes = np.linalg.eigh(gram)
        kept = sizes > (self.precision.error / 10) ** 2
        if not kept.any():
            return
        vectors = (axes[:, kept] / np.sqrt(sizes[kept])).T @ vectors
        self.basis = np.vstack([self.basis, vectors])
        rows = parallel.reduce(comm, [times(vectors) @ self.basis.T for times in self._products])
        self._projected = np.pad(self._projected, [(0, 0), (0, len(vectors)), (0, len(vectors))])
        self._projected[:, old:], self._projected[:, :, old:] = rows, rows.swapaxes(1, 2)
