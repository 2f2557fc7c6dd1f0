"""Holds states against the UFL forms themselves, whichever solver or shortcut gave them."""

from collections.abc import Sequence

import numpy as np

from ..common import parallel
from ..common.arrays import Array
from ..domain.case import Case
from .forms import Forms

FIRST_CASES = 3
# Relative to the loads. The compliance is then typically right to the square of this.
TOLERATED = 1e-3
# Of the terms that cancel in a residual. They are huge where a load hangs on voids.
ROUNDING = 1e-13
MEANINGLESS = 0.3  # no rounding excuses this


class ResidualCheck:
    """Measures |F - A u| / |F| for the first few states, or ``always``. Collective over a group.

    Attributes:
        failure: The largest relative residual that was too large, or 0.
    """

    def __init__(self, forms: Forms, always: bool) -> None:
        self._forms, self._always = forms, always
        self._remaining, self.failure = FIRST_CASES, 0.0

    def arm(self) -> None:
        self._remaining = FIRST_CASES

    @property
    def due(self) -> bool:
        return self._always or self._remaining > 0

    def check(self, case: Case, states: Sequence[Array], loads: Sequence[Array] | None) -> None:
        """For the owned state of each load case, and by default the case's own ``loads``.

        The forms must hold the case.
        """
        self._remaining -= 1
        forms, space = self._forms, self._forms.space
        if forms.residual is not None:  # Newton's method has done just this
            return
        liftings = [0] * len(states) if space.homogeneous else forms.lifting(space.factors(case))
        for state, load, lifting in zip(states, loads or forms.loads(case), liftings, strict=True):
            imbalance = load - forms.internal_forces(state)
            load, unheld = space.reduce(np.array([load, imbalance]))
            driving, residual = self._norm(load - lifting), self._norm(unheld)
            # Supports that shift the part drive large terms, which cancel and strain nothing.
            acting = self._norm(load) + self._norm(imbalance - unheld)
            if residual <= TOLERATED * min(driving, acting):
                continue
            signs = np.random.default_rng(0).choice([-1, 1], len(state))  # so that nothing cancels
            rounding = ROUNDING * self._norm(space.reduce(forms.action(space.local(signs * state))))
            if residual > min(rounding, MEANINGLESS * driving or np.inf):
                self.failure = max(self.failure, residual / (min(driving, acting) or residual))

    def _norm(self, owned: Array) -> float:
        return float(np.sqrt(parallel.total(self._forms.space.comm, owned @ owned)))
