"""The fast path for compliance: no assembly of forms, no adjoint, many loads per solve."""

from collections.abc import Sequence

import numpy as np

from ..common import parallel
from ..common.arrays import Array
from ..domain.case import Case
from ..physics.base import simp_law
from .base import Accuracy, CellwiseSolver, SolverSettings
from .forms import Forms
from .guard import Guard
from .model import Model


class ComplianceModel(Model):
    solver: CellwiseSolver
    monotone = True

    def __init__(
        self, forms: Forms, guard: Guard, settings: SolverSettings, solver: CellwiseSolver
    ) -> None:
        self.forms, self.space, self.guard = forms, forms.space, guard
        self.settings, self.solver, self.cells = settings, solver, solver.cells
        self.may_be_rough = settings.may_be_rough

    def simp(self, density: Array, penalty: float) -> tuple[Array, Array]:
        return simp_law(density, penalty, self.forms.physics.contrast)

    def _fill_solver(self, density: Array, penalty: float, case: Case) -> None:
        self.solver.assemble(self.simp(density, penalty)[0])

    def loads(self, case: Case) -> Array:
        return self.forms.loads(case) * self.space.free

    def solve(
        self,
        density: Array,
        penalty: float,
        cases: Sequence[Case],
        gradient: bool,
        rough: Accuracy | None = None,
    ) -> tuple[Array, list[Array]]:
        self.factorize(density, penalty, cases[0], ())
        loads = np.array([self.loads(case) for case in cases])
        states = self.states_under(loads, rough or Accuracy.WORK)
        if not rough:
            for case, of_case in zip(cases, states, strict=True):
                self.guard.check(density, penalty, case, of_case)
        responses = parallel.reduce(self.space.comm, np.einsum("kli,kli->k", loads, states))
        if not gradient:
            return responses, []
        slope = self.simp(density, penalty)[1]
        return responses, [
            -slope * sum(self.cells.energies(self.space.local(u)) for u in of_case)
            for of_case in states
        ]

    def state(self, density: Array, penalty: float, case: Case) -> Array:
        self.factorize(density, penalty, case, ())
        return self.states_under(self.loads(case)[None], Accuracy.WORK)[0]
