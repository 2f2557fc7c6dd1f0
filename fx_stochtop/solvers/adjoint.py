"""Any responses of a linear PDE, and their gradients by the adjoint method."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from itertools import batched

import dolfinx
import numpy as np
import ufl

from ..common import parallel
from ..common.arrays import Array
from ..domain.case import Case
from ..physics.base import parameters_in
from ..responses.base import Reading, Readings, Solution, Solutions
from .base import Accuracy, SolverSettings
from .forms import Forms
from .model import Mixture, Model, Superposed, Task


class AdjointModel(Model):
    """The state solves a(u, v) = L(v), and a response J has the adjoint a(v, z) = ∂J/∂u(v).

    Its gradient with respect to the density d is then ∂J/∂d + ∂L(z + ∂J/∂L)/∂d - ∂a(u, z)/∂d.
    All responses share the state and the factorization.
    """

    symmetric: bool
    # The last case's factorization, loads and states
    _solved: tuple[int, Array, Array, Accuracy] | None = None

    def __init__(self, forms: Forms, settings: SolverSettings) -> None:
        super().__init__(forms, settings)
        self._z = dolfinx.fem.Function(self.space.functions)
        self._matrix_parameters = parameters_in(forms.bilinear, forms.context)
        work = None if forms.linear is None else ufl.action(forms.linear, self._z)
        self._load_slope = forms.site.derivative(work, forms.context.density)
        is_energy = forms.is_work and self.space.homogeneous
        self._accuracy = Accuracy.WORK if is_energy else Accuracy.STATE

    @abstractmethod
    def _matrix_slope(self, u: Array, z: Array) -> Array:
        """∂a(u, z)/∂d for local vectors, at the matrix that was factorized last."""

    def solve(
        self, density: Array, penalty: float, cases: Sequence[Case], task: Task
    ) -> tuple[list[Array], list[Array]]:
        values, gradients = [], []
        accuracy = task.rough or self._accuracy
        for batch in batched(cases, 1 if self._matrix_parameters else len(cases)):
            loads, states = self._loads_and_states(density, penalty, batch, accuracy)
            for case, its_loads, its_states in zip(batch, loads, states, strict=True):
                if not task.rough:
                    self.guard.check(density, penalty, case, its_states)
                self.forms.prepare(density, penalty, case)
                found = [
                    self._respond(Solution(state, load, density, task.sharpness), task)
                    for state, load in zip(its_states, its_loads, strict=True)
                ]
                values.append(np.stack([value for value, _ in found], axis=1))
                if task.gradient:
                    gradients.append(np.stack([gradient for _, gradient in found], axis=1))
        return values, gradients

    def superpose(
        self, density: Array, penalty: float, case: Case, mixtures: Sequence[Mixture], task: Task
    ) -> list[list[Superposed]]:
        space, forms = self.space, self.forms
        self.factorize(density, penalty, case)
        forms.prepare(density, penalty, case)
        loads = np.concatenate([mixture.forces for mixture in mixtures])
        firsts = np.cumsum([0, *(len(mixture.forces) for mixture in mixtures[:-1])])
        sources = loads
        if forms.driven:  # that goes into the first row of each load case
            loads[firsts] = forms.loads(replace(case, forces=[]))
            sources = loads.copy()
            sources[firsts] -= forms.action(space.prescribed)
        states = self._states_under((sources * space.free)[None], task.rough or self._accuracy)[
            0
        ].copy()
        states[firsts] += space.prescribed[: space.size]
        solutions = [
            Solutions(
                its_states, its_loads, mixture.coordinates, density, task.sharpness, task.smooth
            )
            for mixture, its_states, its_loads in zip(
                mixtures, np.split(states, firsts[1:]), np.split(loads, firsts[1:]), strict=True
            )
        ]
        if self.guard.due and not task.rough:
            own = [
                s.coordinates[m.places[0]] @ s.states
                for s, m in zip(solutions, mixtures, strict=True)
            ]
            self.guard.check(density, penalty, case, np.array(own))
        return [
            [self._superposed(read(found), found, mixture, task) for read in forms.mixed_gauges]
            for found, mixture in zip(solutions, mixtures, strict=True)
        ]

    def state(self, density: Array, penalty: float, case: Case) -> Array:
        return np.asarray(self._loads_and_states(density, penalty, [case], self._accuracy)[1][0])

    def _loads_and_states(
        self, density: Array, penalty: float, cases: Sequence[Case], accuracy: Accuracy
    ) -> tuple[Array, Array]:
        """By case and load case. The cases share one matrix."""
        space, forms = self.space, self.forms
        self.factorize(density, penalty, cases[0])
        forms.prepare(density, penalty, cases[0])
        lifting = 0 if space.homogeneous else forms.action(space.prescribed)
        loads = np.array([forms.loads(case) for case in cases])
        states = self._states_under((loads - lifting) * space.free, accuracy)
        return loads, states + space.prescribed[: space.size]

    def _states_under(self, loads: Array, accuracy: Accuracy) -> Array:
        """The last case is not solved again on the same matrix."""
        if self._solved is not None:
            factorization, last_loads, states, reached = self._solved
            known = factorization == self.factorizations and reached <= accuracy
            if parallel.everywhere(self.space.comm, known and np.array_equal(last_loads, loads)):
                return states
        rows = np.concatenate(loads)
        starts = rows[:0] if self.starts is None else self.starts
        states, starts = self.solver.solve_from(starts, rows, accuracy)
        states, self.starts = states.reshape(loads.shape), starts if len(starts) else None
        self._solved = self.factorizations, loads[-1:].copy(), states[-1:].copy(), accuracy
        return states

    def _respond(self, solution: Solution, task: Task) -> tuple[Array, list[Array]]:
        """Each response's value in one load case and, if wanted, its gradient."""
        space = self.space
        self.forms.state.x.array[:] = u = space.local(solution.state)
        readings = [read(solution) for read in self.forms.gauges]
        values = np.array([each.smooth if task.smooth else each.value for each in readings])
        if not task.gradient:
            return values, []
        adjoints = self._adjoints(solution, readings, task)
        gradients = [
            reading.by_density + self._through_state(solution.state, adjoint, reading.by_load, u)
            for reading, adjoint in zip(readings, adjoints, strict=True)
        ]
        scales = [1.0 if task.smooth else reading.scale for reading in readings]
        return values, [scale * found for scale, found in zip(scales, gradients, strict=True)]

    def _superposed(
        self, readings: Readings, solutions: Solutions, mixture: Mixture, task: Task
    ) -> Superposed:
        """An adjoint for each of the states serves any number of their combinations."""

        def gradient(slopes: Array) -> Array:
            by_states, by_density, by_loads = readings.backward(mixture.summed(slopes))
            known = readings.is_work and self._self_adjoint
            adjoints = by_loads if known else self._solve_adjoints(by_states, task)
            found = by_density + 0 * self.space.domain.volumes
            for index, (state, adjoint) in enumerate(zip(solutions.states, adjoints, strict=True)):
                by_load = by_loads[0] if index == 0 else None  # the others are plain forces
                found += self._through_state(state, adjoint, by_load, self.space.local(state))
            return found

        return Superposed(readings.values[mixture.places], gradient)

    def _through_state(
        self, state: Array, adjoint: Array, by_load: Array | float | None, u: Array
    ) -> Array:
        """∂L(z + ∂J/∂L)/∂d - ∂a(u, z)/∂d, for the local ``u`` of the state."""
        gradient = -self._matrix_slope(u, u if adjoint is state else self.space.local(adjoint))
        if self._load_slope is not None and by_load is not None:
            self._z.x.array[:] = self.space.local(adjoint + by_load)
            gradient += self.space.domain.cell_integrals(self._load_slope)
        return gradient

    @property
    def _self_adjoint(self) -> bool:
        """Whether the work of the loads is its own adjoint problem."""
        return self.symmetric and self.space.homogeneous

    def _adjoints(self, solution: Solution, readings: list[Reading], task: Task) -> list[Array]:
        """Those that are not the state itself are solved together."""
        known = [self._self_adjoint and reading.by_state is solution.load for reading in readings]
        sources = [r.by_state for r, k in zip(readings, known, strict=True) if not k]
        solved = iter(self._solve_adjoints(np.array(sources), task) if sources else sources)
        return [solution.state if is_known else next(solved) for is_known in known]

    def _solve_adjoints(self, sources: Array, task: Task) -> Array:
        sources = sources * self.space.free
        if not self.symmetric:
            return self.solver.solve(sources, transpose=True)
        accuracy = max(task.rough, Accuracy.ADJOINT) if task.rough else self._accuracy
        return self.solver.solve_from(sources[:0], sources, accuracy)[0]
