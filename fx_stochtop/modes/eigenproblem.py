"""The largest eigenvalues of B φ = μ K φ, where K is the state's matrix.

With the mass matrix for B, μ is 1 / ω². With the negated stress stiffness, it is 1 / λ for a
buckling factor λ. Either way K is positive definite, and its solver is at hand.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from ..common import parallel
from ..common.arrays import Array
from ..common.errors import RunError, SetupError
from ..solvers.backends import Backend
from ..solvers.base import Accuracy

Product = Callable[[Array], Array]  # with each row of owned vectors
Count = Callable[[Array], int]  # how many of these eigenvalues matter

FEWEST, SPARE, MOST = 6, 2, 48  # modes; the spare ones show that none which matters is left out
# Errors of a mode in the energy norm. That of its eigenvalue is about the square.
SEARCH, SPARE_ERROR, BEARABLE = 1e-3, 0.3, 0.03
UNSEEN = 30  # floors, to which a slender part in tension may fail to show that it has no mode
RESTARTS, MOST_STEPS, REFRESH = 12, 500, 10
DEPENDENT = 1e-7  # the energy that a vector adds to the others, if it is to be left out


class Modes(NamedTuple):
    """The eigenvalues μ from the largest down, and a row of ``vectors`` each, with φᵀ K φ = 1."""

    values: Array
    vectors: Array


@dataclass
class Eigenproblem:
    """K is the ``backend``'s last matrix, and ``product`` multiplies by B.

    Attributes:
        floor: Eigenvalues crowd towards 0. Below this one, they need not be found.
        alone: Whether the largest is all that is wanted, so that no other is needed beside it.
        fewest: Otherwise, the least size of the block.
    """

    backend: Backend
    product: Product
    floor: float
    alone: bool = False
    fewest: int = FEWEST

    def search(
        self, wanted: Count, tolerance: float, count: int = FEWEST, hints: Array | None = None
    ) -> Modes:
        """With a block of so many, from noise and any ``hints``.

        Lanczos's method finds one of several modes that coincide. Noise in the other half of the
        block holds the others, so a block that they have filled is too small.
        """
        starts = self._lanczos(1 if self.alone else (count + 1) // 2)
        if not (self.alone and len(starts)):
            loads = self._times(noise(self.backend, count)[len(starts) :])
            starts = np.vstack([starts, self.backend.precondition(loads)])
        starts = starts if hints is None else np.vstack([starts, hints])
        values, _ = modes = replace(self, fewest=count).solve(starts, wanted, tolerance)
        copies = np.isclose(values[: wanted(values), None], values, SEARCH, 0).sum(axis=1)
        is_full = copies.max(initial=0) > count // 2 and count < MOST
        return self.search(wanted, tolerance, 2 * count) if is_full else modes

    def solve(self, starts: Array, wanted: Count, tolerance: float) -> Modes:
        """By LOBPCG, which takes a whole block of ``starts``, and a cycle in place of a solve.

        Each step finds the best modes in the span of the last ones, those before them, and the
        preconditioned residuals.
        """
        space = self.backend.space
        values, basis = self._ritz(self._with_products(starts), 0, wanted)
        for step in range(1, MOST_STEPS + 1):
            count, size = wanted(values), len(values)
            residuals = basis[2, :size] - values[:, None] * basis[1, :size]
            corrections = self.backend.precondition(residuals)
            energies = parallel.reduce(space.comm, np.vecdot(corrections, residuals))
            least = values[count - 1] if count else self.floor
            errors = np.sqrt(np.abs(energies)) / values.clip(least)
            corrections -= parallel.reduce(space.comm, corrections @ basis[1].T) @ basis[0]
            basis = np.hstack([basis, self._with_products(space.expand(corrections))])
            values, basis = self._ritz(basis, size, wanted)
            is_close = np.all(errors[:count] <= tolerance) and np.all(errors <= SPARE_ERROR)
            is_close |= not count and errors[0] <= SPARE_ERROR
            if is_close and wanted(values) <= count and len(values) <= size:
                break
            if step % REFRESH == 0:  # rounding builds up in products that are only combined
                basis = self._with_products(space.expand(basis[0]))
        if errors[: count or 1].max() > (max(tolerance, BEARABLE) if count else UNSEEN):
            raise RunError(
                f"the modes have not converged in {MOST_STEPS} steps. The design may have loose "
                "pieces, or very slender members in tension. Try solver = 'direct'"
            )
        return Modes(values, basis[0, : len(values)].copy())

    def _ritz(self, basis: Array, last: int, wanted: Count) -> tuple[Array, Array]:
        """The best eigenvalues in the span of a basis, and the next basis, which is orthonormal.

        That has their modes, and then what so many ``last`` ones add, with which this one starts.
        """
        stiffness, other = parallel.reduce(self.backend.space.comm, basis[1:] @ basis[0].T)
        frame = _orthonormal(stiffness)
        values, vectors = np.linalg.eigh(frame @ (other + other.T) @ frame.T / 2)
        values, mixes = values[::-1], vectors.T[::-1] @ frame
        size = 1 if self.alone else min(max(self.fewest, wanted(values) + SPARE), MOST)
        best, rest = np.split(mixes, [size])
        steps = np.linalg.qr(rest @ stiffness[:, :last])[0].T @ rest
        return values[: len(best)], np.vstack([best, steps]) @ basis

    def _with_products(self, vectors: Array) -> Array:
        """φ, K φ and B φ."""
        return np.array([vectors, self.backend.times(vectors), self._times(vectors)])

    def _times(self, vectors: Array) -> Array:
        return self.backend.space.reduce(self.product(vectors))

    def _lanczos(self, count: int) -> Array:
        """By SLEPc. The shift by the floor lets a relative tolerance hold near 0 too."""
        try:
            from slepc4py import SLEPc
        except ImportError as error:
            raise SetupError(f"modes need slepc4py, built for the same PETSc ({error})") from None

        backend, space = self.backend, self.backend.space

        def callback(function: Product) -> Callable[[Any, Any, Any], None]:
            def apply(_: Any, x: Any, y: Any) -> None:
                y.array_w[:] = function(space.expand(x.array_r[None]))[0]

            return apply

        def matrix(function: Product) -> Any:
            sizes, product = (space.size, None), SimpleNamespace(mult=callback(function))
            return PETSc.Mat().createPython((sizes, sizes), product, space.comm)

        shifted = matrix(lambda x: self._times(x) + self.floor * backend.times(x))
        stiffness, solver = matrix(backend.times), SLEPc.EPS().create(space.comm)
        solver.setOperators(shifted, stiffness)
        solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
        solver.setDimensions(min(count, space.unknowns), min(6 * count + 2, space.unknowns))
        solver.setTolerances(SEARCH, RESTARTS)
        solver.setPurify(False)
        solver.getST().setMatMode(SLEPc.ST.MatMode.SHELL)
        inverse = callback(lambda f: space.expand(backend.solve_adjoint(f, Accuracy.SEARCH)))
        solver.getST().getKSP().setType("preonly")
        solver.getST().getKSP().getPC().setType("python")
        solver.getST().getKSP().getPC().setPythonContext(SimpleNamespace(apply=inverse))
        vector, found = stiffness.createVecRight(), []
        vector.array[:] = noise(backend, 1)[0]
        solver.setInitialSpace([vector])
        try:
            solver.solve()
        except PETSc.Error as error:  # it wraps what interrupts Python, such as Ctrl-C
            raise error.__cause__ or error from None
        for number in range(min(count, solver.getConverged())):
            solver.getEigenvector(number, vector)
            found.append(vector.array_r.copy())
        for thing in (vector, solver, shifted, stiffness):
            thing.destroy()
        # Twice, since what K does not see may have grown far beyond the rest
        return space.expand(space.expand(np.reshape(found, (len(found), space.size))))


def _orthonormal(gram: Array) -> Array:
    """Rows of mixes, of vectors with these products. They leave out what adds nothing."""
    norms = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), np.inf))
    sizes, axes = np.linalg.eigh((gram + gram.T) / np.outer(norms, 2 * norms))
    kept = sizes > DEPENDENT
    return np.asarray((axes[:, kept] / np.sqrt(sizes[kept])).T / norms)


def noise(backend: Backend, count: int) -> Array:
    """States that the supports allow, and that do not depend on the ranks."""
    space, random = backend.space, np.random.default_rng(0)
    own = space.domain.node_ids[: space.domain.owned_nodes]
    rows = [random.random(space.unknowns).reshape(-1, space.width)[own] - 0.5 for _ in range(count)]
    return space.expand(np.reshape(rows, (count, space.size)))


def roughness(backend: Backend, products: list[Product]) -> Array:
    """R, for which |R a| is |B n| / |K n|, with B = Σ aₖ Bₖ and the noise n.

    That is the size of an eigenvalue whose mode is as short as a cell, and so means nothing.
    """
    space, probe = backend.space, noise(backend, 1)
    forces = space.reduce(np.vstack([product(probe) for product in (backend.times, *products)]))
    squares = parallel.reduce(space.comm, forces @ forces.T)
    sizes, axes = np.linalg.eigh(squares[1:, 1:] / squares[0, 0])
    return np.asarray((axes * np.sqrt(sizes.clip(0))).T)
