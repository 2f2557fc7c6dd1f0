"""Holds states against the UFL forms themselves, whichever solver or shortcut gave them."""

import numpy as np

from ..common import parallel
from ..common.arrays import Array, Mask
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

    def check(self, case: Case, states: list[Array]) -> None:
        """``states`` has the owned state of each load case, and the forms must hold the case."""
        self._remaining -= 1
        forms, space = self._forms, self._forms.space
        if forms.residual is not None:  # Newton's method has done just this
            return
        lifting = 0 if space.homogeneous else forms.action(space.prescribed)
        for state, load in zip(states, forms.loads(case), strict=True):
            imbalance = load - forms.internal_forces(state)
            driving, residual = self._norm(load - lifting), self._norm(imbalance)
            # Supports that shift the part drive large terms, which cancel and strain nothing.
            acting = self._norm(load) + self._norm(imbalance, ~space.free)
            if residual <= TOLERATED * min(driving, acting):
                continue
            signs = np.random.default_rng(0).choice([-1, 1], len(state))  # so that nothing cancels
            rounding = ROUNDING * self._norm(forms.action(space.local(signs * state)))
            if residual > min(rounding, MEANINGLESS * driving or np.inf):
                self.failure = max(self.failure, residual / (min(driving, acting) or residual))

    def _norm(self, owned: Array, where: Mask | None = None) -> float:
        """By default over the free unknowns."""
        space = self._forms.space
        entries = owned[space.free if where is None else where]
        return float(np.sqrt(parallel.total(space.comm, entries @ entries)))
