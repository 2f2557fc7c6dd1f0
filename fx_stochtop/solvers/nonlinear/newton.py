"""Newton's method, by PETSc's SNES, with the Jacobian that UFL derives."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from ...common import parallel
from ...common.arrays import Array
from ...common.errors import InputError, RunError
from ...domain.case import Case
from .. import ksp
from ..backends import General
from ..base import SolverSettings
from ..forms import Forms

OPTIONS = {"snes_linesearch_type": "basic", "snes_max_it": 25, "snes_stol": 0}
# The others would change the method, or the test of convergence.
USERS = ("snes_linesearch", "snes_max_it", "snes_monitor", "snes_converged_reason", "snes_view")
SMALL_STEP = 1e-6  # against the field
ROUNDING = 1e-14  # of the terms that cancel in a residual
FAST = 1e-3  # a step that cuts the residual to this leaves its Jacobian to the next one
SHORTEST = 2**-7  # of the load steps
MOST_DAMPED, LEAST_DAMPING = 100, 1e-3  # steps through one snap, and where they try without


class NoEquilibriumError(RunError):
    """Newton's method has failed, also with load steps."""


class Tangent(General):
    """The back end whose matrix is the Jacobian at a state.

    Attributes:
        damping: A PETSc matrix that `damp` adds to it.
    """

    shares_matrix = self_adjoint = False

    def __init__(self, forms: Forms, settings: SolverSettings) -> None:
        super().__init__(forms, settings)
        self._state: Array | None = None
        self.damping: Any = None

    def check_on(self, cases: Sequence[Case]) -> None:
        """It promises nothing."""

    def factorize(self, density: Array, penalty: float, case: Case) -> None:
        """That waits for a state."""
        self._inputs, self._state = (density, penalty, case), None

    def linearize(self, state: Array) -> None:
        same = self._state is not None and np.array_equal(state, self._state)
        if self.damping is not None or not parallel.everywhere(self.space.comm, same):
            self._state = None
            self.forms.state.hold(state)
            self._assemble(*self._inputs)
            if self.damping is not None:
                self.matrix.axpy(1, self.damping, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            self.solver.factorize()
            self.factorizations += 1
            self._state = state.copy()

    @contextmanager
    def damp(self, state: Array) -> Iterator[Any]:
        """By the Jacobian at this state, on the free unknowns. Scale it between the solves."""
        self.forms.state.hold(state)
        self._assemble(*self._inputs)
        self._state, self.damping, free = None, self.matrix.copy(), self.matrix.createVecLeft()
        free.array[:] = self.space.free
        self.damping.diagonalScale(free)
        try:
            yield self.damping
        finally:
            for owned in (free, self.damping):
                owned.destroy()
            self._state = self.damping = None


class Newton:
    """Solves P (R(u) - F) = 0 for u = P q + g, in the scenario that the forms hold.

    ``options`` are the user's, for the SNES. The ``tangent`` solves for each step.

    Attributes:
        stable: Whether a state is turned down if its Jacobian is symmetric, and has more negative
            eigenvalues than at rest, like a strut that stays straight beyond Euler's load.
    """

    def __init__(self, tangent: Tangent, options: Mapping[str, Any]) -> None:
        self._tangent, self._forms, self._space = tangent, tangent.forms, tangent.space
        self._options, self._snes, self._last_norm = options, None, 0.0
        for key in (key for key in options if not key.startswith(USERS)):
            raise InputError(f"petsc_options: of the SNES, set only {', '.join(USERS)}; not {key}")
        fields, size = self._space.fields, self._space.size
        self._by_field = np.array([fields.unknowns_of(field)[:size] for field in fields.all])
        self.stable = True
        self._at_rest: int | None = None
        self._signs = np.random.default_rng(0).choice([-1, 1], size)

    def solve(self, start: Array, forces: Array, prescribed: Array) -> Array | None:
        """The state for owned F and g, or None if it does not converge from this ``start``."""
        self._start, self._forces, self._prescribed = start, forces, prescribed
        if not self._linearize(start):
            return None
        if self._at_rest is None:
            self._at_rest = self._tangent.solver.negative_eigenvalues()
        snes = self._snes = self._snes or self._set_up()
        self._state.array[:] = start
        snes.solve(None, self._state)
        if snes.getConvergedReason() <= 0:
            return None
        unstable = self.stable and self._tangent.solver.negative_eigenvalues() > self._at_rest
        return None if unstable else self._state.array_r.copy()

    def solve_in_steps(self, start: Array, forces: Array, prescribed: Array) -> Array:
        """F and g go there from those that the ``start`` solves, in steps as long as converge."""
        first, state, done, step = self._forms.internal_forces(start), start, 0.0, 1.0
        self._at_rest = None
        while done < 1:
            share = min(1, done + step)
            ends = (first, forces), (start, prescribed)
            loads = [(1 - share) * a + share * b for a, b in ends]
            reached = self.solve(state, *loads)
            if reached is None and share - done <= SHORTEST:
                reached = self._snap(state, start, loads)
            if reached is not None:
                state, done, step = reached, share, 2 * step
            elif share - done > SHORTEST:
                step = (share - done) / 2
            else:
                advice = (
                    "There may be no solution, or voids may turn inside out"
                    if done
                    else "The residual may be singular at the physics' initial_guess"
                )
                raise NoEquilibriumError(
                    f"Newton's method does not converge beyond {done:.0%} of the loads. {advice}"
                )
        return state

    def _snap(self, state: Array, rest: Array, loads: list[Array]) -> Array | None:
        """Past a limit point no solution is near, so it creeps to the next one in pseudo-time.

        Each step solves R(u) + μ A (u - u₀) = F from the last state u₀, with the Jacobian A at
        ``rest``. μ falls after a step that converges, and rises after one that does not.
        """
        factor = 1.0
        for _ in range(MOST_DAMPED):
            with self._tangent.damp(rest) as damping:
                damping.scale(factor)
                moved = self.solve(state, *loads)
            state, factor = (state, 4 * factor) if moved is None else (moved, factor / 4)
            if factor > 1 / LEAST_DAMPING:
                break
            if factor < LEAST_DAMPING and (moved := self.solve(state, *loads)) is not None:
                return moved
        return None

    def apply(self, _: Any, residual: Any, step: Any) -> None:
        """As PETSc's preconditioner. No error may pass through it, so a failure gives a NaN."""
        try:
            solved = self._regular and self._tangent.solver.solve(residual.array_r[None])[0]
        except RunError:
            solved = False
        step.array[:] = np.nan if solved is False else solved

    def _set_up(self) -> Any:
        keep, matrix = self._space.domain.groups.keep, self._tangent.matrix
        snes = keep(PETSc.SNES().create(self._space.comm))
        self._state, residual, self._probe, self._terms = (
            keep(matrix.createVecLeft()) for _ in range(4)
        )
        snes.setFunction(self._residual, residual)
        snes.setJacobian(lambda _, x, *__: self._fast or self._linearize(x.array_r), matrix)
        snes.setConvergenceTest(self._test)
        snes.getKSP().setType("preonly")
        snes.getKSP().getPC().setType("python")
        snes.getKSP().getPC().setPythonContext(self)
        ksp.set_up(snes, {**OPTIONS, **self._options}, self._options)
        return snes

    def _linearize(self, state: Array) -> bool:
        try:
            self._linearized_at = state.copy()
            self._tangent.linearize(state)
            self._regular = True
        except RunError:
            self._regular = False
        return self._regular

    def _residual(self, _: Any, x: Any, residual: Any) -> None:
        """The Jacobian has the identity at fixed unknowns, so their way to g is lifted."""
        space, forms = self._space, self._forms
        imbalance = forms.internal_forces(x.array_r) - self._forces
        if self._tangent.damping is not None:
            self._probe.array[:] = x.array_r - self._start
            self._tangent.damping.mult(self._probe, self._terms)
            imbalance += self._terms.array_r
        way = (self._prescribed - x.array_r) * ~space.free
        if space.domain.count(way != 0):
            imbalance += forms.action(space.local(way))
        residual.array[:] = np.where(space.free, imbalance, -way)

    def _test(self, snes: Any, steps: int, norms: tuple[float, float, float]) -> int:
        """In each field, since their units differ, the residual must be rounding.

        A form can have more noise than that, as at a tiny strain. But after a small step δ, the
        residual without noise is at most (A(u) - A) δ, where A is the Jacobian that it took.
        """
        reasons = PETSc.SNES.ConvergedReason
        if not np.isfinite(norms[2]):
            return int(reasons.DIVERGED_LINEAR_SOLVE)
        self._fast = not steps or norms[2] < FAST * self._last_norm
        self._last_norm = norms[2]
        if not steps:
            return int(reasons.ITERATING if norms[2] else reasons.CONVERGED_FNORM_ABS)
        state, step = self._state.array_r, snes.getSolutionUpdate().array_r
        self._probe.array[:] = self._signs * state  # so that nothing cancels
        self._tangent.matrix.mult(self._probe, self._terms)
        rounding = ROUNDING * self._norms(self._terms.array_r)
        settled = self._norms(snes.getFunction()[0].array_r) <= rounding
        small = self._norms(step) <= SMALL_STEP * self._norms(state)
        if np.all(settled | small) and not settled.all():
            now, used = (self._forms.tangent_action(u, step) for u in (state, self._linearized_at))
            settled |= self._norms(self._space.reduce(now - used)) <= rounding
        if settled.all():
            return int(reasons.CONVERGED_FNORM_RELATIVE)
        return int(reasons.ITERATING if steps < snes.max_it else reasons.DIVERGED_MAX_IT)

    def _norms(self, owned: Array) -> Array:
        """That of each field."""
        return np.sqrt(parallel.reduce(self._space.comm, self._by_field @ owned**2))
