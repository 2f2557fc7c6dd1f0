"""All rules of a design, in an order in which each keeps what the earlier ones gave."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ...common import checks
from ...common.arrays import Array, Mask
from ...common.errors import InputError, naming
from ...domain.cells import Cells
from ...domain.domain import Domain
from ..settings import Design, stated_rules
from .axial import Draw, Extrude, Overhang
from .balls import Balls
from .base import Linearized, Rule, Step, chained
from .layers import Layers
from .morphology import Closing, Opening, drained, milled

GRACE = 0.6  # the share of a run after which the rules hold in full


class Rules:
    """extrude → draw → min_gap and mill → min_thickness → overhang. Passive cells stay throughout.

    A ``strictness`` under 1 blends each step's result with its argument.

    Args:
        mirrors: The sides of the bounding box that are planes of symmetry.
    """

    def __init__(
        self, design: Design, domain: Domain, cells: Cells, mirrors: Sequence[str]
    ) -> None:
        self._rules = [*_build(design, domain, cells, mirrors)]
        self.gradual = any(rule.gradual for rule in self._rules)
        self._passive = np.zeros(cells.size, dtype=bool)

    def __len__(self) -> int:
        return len(self._rules)

    def __call__(self, field: Array, strictness: float, steps: int | None = None) -> Linearized:
        """After so many ``steps``, or all."""
        rules = self._rules[:steps]
        return chained(field, *(partial(self._step, rule, strictness) for rule in rules))

    def strictness(self, progress: float) -> float:
        return min(1.0, progress / GRACE) if self.gradual else 1.0

    def settle(self, solid: Mask, void: Mask) -> tuple[Mask, Mask]:
        """From the passive cells, all that have no choice. They stay from now on."""
        for rule in self._rules:
            solid, void = rule.settle(solid, void)
        self._passive = solid | void
        return solid, void

    def breaches(self, solid: Mask) -> Mask:
        return np.any([rule.breaches(solid) for rule in self._rules], axis=0)

    def inevitable_breaches(self, void: Mask) -> Mask:
        return np.any([rule.inevitable_breaches(void) for rule in self._rules], axis=0)

    def shortfall(
        self, field: Array, strictness: float, level: float
    ) -> tuple[float, Array] | None:
        """What passive solids lack of this level of support, and its gradient, if they need any."""
        printer = self._rules[-1] if self._rules else None
        if not (isinstance(printer, Overhang) and printer.has_hanging_solids):
            return None
        wanted, adjoint = self(field, strictness, -1)
        value, gradient = printer.shortfall(wanted, level)
        return value, adjoint(gradient)

    def _step(self, rule: Rule, strictness: float, field: Array) -> Linearized:
        obeying, adjoint = rule(field)
        shares = (strictness if rule.gradual else 1.0) * ~self._passive
        blend = shares * obeying + (1 - shares) * field
        return blend, lambda d: adjoint(shares * d) + (1 - shares) * d


def _build(design: Design, domain: Domain, cells: Cells, mirrors: Sequence[str]) -> Iterator[Rule]:
    stated = stated_rules(design)
    for name, value in stated.items():
        if domain.dim == 2 and "z" in str(value):
            raise InputError(f"{name}: a direction is along z, but the mesh is 2D")
    flat = None if design.extrude is None else checks.AXES.index(design.extrude)

    def layers(name: str) -> Layers:
        with naming(f"{name} {stated[name]!r}"):
            return Layers(domain, cells, stated[name])

    if design.extrude:
        yield Extrude(layers("extrude"))
    mould = [Draw(layers("draw"), parted=design.draw in checks.AXES)] if design.draw else []
    yield from mould
    printed = design.overhang and layers("overhang")
    access: Step | None = partial(milled, design.mill) if design.mill else None
    if printed and domain.dim == 3 and not (design.extrude or design.draw):
        access = drained
    if design.min_gap or access:
        with naming(f"min_gap {design.min_gap or 0:g}"):
            yield Closing(Balls(design.min_gap, domain, cells, flat), access, mirrors)
    # The other way round, a row of balls with thin bridges would pass for a member.
    if design.min_thickness:
        with naming(f"min_thickness {design.min_thickness:g}"):
            yield Opening(Balls(design.min_thickness, domain, cells, flat))
        yield from mould  # the balls have rounded its foot
    if printed:
        with naming(f"overhang {design.overhang!r}"):
            yield Overhang(printed)
