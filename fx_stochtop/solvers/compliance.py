"""The fast path for compliance: no assembly of forms, no adjoint, many loads per solve."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..common import parallel
from ..common.arrays import Array
from ..domain.case import Case
from ..physics.base import simp_law
from .cellwise import CellwiseMatrix
from .forms import Forms
from .guard import Guard
from .linear import LinearSolver, SolverSettings
from .model import Model


class ComplianceModel(Model):
    monotone = True

    def __init__(self, forms: Forms, stiffness: CellwiseMatrix, settings: SolverSettings) -> None:
        self.forms, self.space, self.stiffness = forms, forms.space, stiffness
        self.solver = LinearSolver(stiffness.petsc, self.space, settings, symmetric=True)
        self.guard = Guard(forms, always=bool(settings.options))

    def simp(self, density: Array, penalty: float) -> tuple[Array, Array]:
        return simp_law(density, penalty, self.forms.physics.contrast)

    def assemble(self, density: Array, penalty: float, case: Case) -> Any:
        self._factorized = None
        return self.stiffness.assemble(self.simp(density, penalty)[0])

    def loads(self, case: Case) -> Array:
        return self.forms.loads(case) * self.space.free

    def solve(
        self, density: Array, penalty: float, cases: Sequence[Case], gradient: bool
    ) -> tuple[Array, list[Array]]:
        self.factorize(density, penalty, cases[0], ())
        loads = np.array([self.loads(case) for case in cases])
        states = self.states_under(loads)
        for case, of_case in zip(cases, states, strict=True):
            self.guard.check(density, penalty, case, of_case)
        responses = parallel.reduce(self.space.comm, np.einsum("kli,kli->k", loads, states))
        if not gradient:
            return responses, []
        slope = self.simp(density, penalty)[1]
        return responses, [
            -slope * sum(self.stiffness.energies(self.space.local(u)) for u in of_case)
            for of_case in states
        ]

    def state(self, density: Array, penalty: float, case: Case) -> Array:
        self.factorize(density, penalty, case, ())
        return self.states_under(self.loads(case)[None])[0]
