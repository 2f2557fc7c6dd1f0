"""The natural frequencies of the undamped part, without prestress."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from ..boundary.lumped import Lumped
from ..common import checks
from ..common.arrays import Array
from ..common.errors import InputError
from ..physics.base import depth_of, mass_density_of
from ..responses.base import Response
from ..responses.values import Derivatives, ResponseEvaluator, Solutions, StateContext, Values
from ..solvers.backends import Backend
from ..solvers.model import Model
from .aggregate import Aggregate
from .eigenproblem import FEWEST, MOST, SPARE, Eigenproblem, Modes, roughness
from .precision import Precision
from .quadratic import Assembled, Quadratic, require_statics

NEGLIGIBLE = 0.01  # of the eigenvalue of a mode as short as a cell. One below that has no mass.


@dataclass
class NaturalFrequency(Response):
    """f = ω / 2π, for K φ = ω² M φ, in cycles per unit of time (Hz).

    M has the physics' ``mass_density`` times ``c.mass``, and the problem's masses. As the
    objective, f is raised.

    >>> cantilever.physics = fx.Elasticity(mass_density=1)
    >>> cantilever.constraints = [fx.Constraint("natural-frequency", at_least=0.002)]
    >>> fx.evaluate(np.ones(192), cantilever).constraints[0].met
    True

    Attributes:
        mode: Its number, from the lowest up.
    """

    mode: int = 1

    reported_as = 1.0, -1.0
    adds_up = needs_loads = False
    tolerant = mixes_quickly = True
    further_solves = 40

    def __post_init__(self) -> None:
        self.mode = checks.integer("mode", self.mode, most=MOST // 2)

    @property
    def name(self) -> str:
        return "natural-frequency" + f" {self.mode}" * (self.mode > 1)

    def check_problem(self, problem: Any) -> None:
        if not has_mass(problem):
            raise InputError(
                "a natural frequency needs a mass: give the physics a mass_density, or add a mass"
            )

    def evaluator(self, context: StateContext) -> ResponseEvaluator:
        """Of the period 1 / f = 2π √μ, for which dμ = φᵀ (dM - μ dK) φ."""
        vibration = Vibration(context)

        def evaluate(solutions: Solutions) -> Values:
            model: Model = context.model
            modes, aggregate = vibration.modes(self.mode)
            smooth, shares = aggregate(modes.values)
            if not smooth:
                raise InputError(f"the masses and the mesh have no mode number {self.mode}")
            period = (
                2 * np.pi * np.sqrt(smooth if solutions.smooth else modes.values[self.mode - 1])
            )
            terms = [term for term in zip(shares * period / 2, *modes, strict=True) if term[0]]

            def adjoint(weights: Array) -> Derivatives:
                d_density = 0 * solutions.density
                for share, value, mode in terms:
                    vibration.mass.hold(mode)
                    d_mass = vibration.mass.d_density()
                    d_density += share * (d_mass / value - model.d_energy(mode))
                return 0 * solutions.states, weights.sum() * d_density, 0.0

            def d_shape(weights: Array) -> Array:
                total = np.zeros((context.domain.owned_nodes, context.domain.dim))
                for share, value, mode in terms:
                    vibration.mass.hold(mode)
                    total += share * (vibration.mass.d_shape() / value - model.d_shape(mode))
                return np.asarray(weights.sum() * total)

            shapes = {f"vibration mode {self.mode}": modes.vectors[self.mode - 1]}
            values = np.full(len(solutions.coordinates), period)
            return Values(values, adjoint, d_shape=d_shape, shapes=lambda scenario: shapes)

        return evaluate


class Vibration:
    """The modes of a ``context``'s last matrix. The loads do not change them."""

    def __init__(self, context: StateContext) -> None:
        require_statics(context, "a natural frequency")
        self._context, c = context, context.c
        density = (mass_density_of(context.physics) or 0) * depth_of(
            context.physics, context.domain.dim
        )
        weight, dx = c.constant(density) * c.mass, c.dx(degree=2 * c.degree)
        self.mass = Quadratic(context, lambda u, v: weight * ufl.inner(u, v) * dx)
        self._known: dict[Any, tuple[Modes, Aggregate]] = {}

    def modes(self, number: int) -> tuple[Modes, Aggregate]:
        """Those that decide the frequency with this number."""
        model: Model = self._context.model
        precision, key = Precision.of(model), f"vibration {number}"
        if (version := (model.backend.factorizations, precision)) not in self._known:
            self._known = {version: self._solve(model, precision, number, key)}
        if precision.warm:
            model.modes[key] = self._known[version][0].vectors
        return self._known[version]

    def _solve(
        self, model: Model, precision: Precision, number: int, key: str
    ) -> tuple[Modes, Aggregate]:
        alone = number == 1 and not precision.sharpness
        problem = mass_problem(model.backend, self.mass.matrix, model.space.masses, alone)
        aggregate = Aggregate(number, precision.sharpness, problem.floor)
        if precision.warm and (starts := model.last_modes.get(key)) is not None:
            return problem.solve(starts, aggregate.count, precision.error), aggregate
        count = max(FEWEST, number + SPARE)
        return problem.search(aggregate.count, precision.error, count), aggregate


def mass_problem(
    backend: Backend, mass: Assembled, attached: Lumped | None, alone: bool
) -> Eigenproblem:
    """M φ = μ K φ, for the material's ``mass`` as its form now has it, and the ``attached``."""
    entries = mass.entries()

    def product(rows: Array) -> Array:
        lumped = [attached.times(backend.space.comm, row) for row in rows] if attached else 0
        return np.asarray(mass.times(entries, rows) + lumped)

    return Eigenproblem(
        backend, product, NEGLIGIBLE * abs(roughness(backend, [product]).item()), alone
    )


def has_mass(problem: Any) -> bool:
    return bool(problem.masses) or mass_density_of(problem.physics) is not None
