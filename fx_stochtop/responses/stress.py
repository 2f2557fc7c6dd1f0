"""The von Mises stress."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..common.arrays import Array, Mask
from ..common.errors import InputError
from ..domain.domain import Domain
from ..domain.region import Where, as_region
from .base import Response
from .peaks import Peaks
from .places import AtVertices, InCells
from .values import Derivatives, ResponseEvaluator, Solutions, StateContext, Values
from .von_mises import OnEqualCells, VonMises

Adjoint = Callable[[Array], Array]


@dataclass
class Stress(Response):
    """max √ρ σ over the cells, where σ is the von Mises stress that u causes in solid material.

    σ is taken at the centre of a linear element, and at the corners of a quadratic one. For a
    harmonic state, it is the largest in a cycle. On a solid that `verify` judges, σ is that of the
    mean tensor at each vertex, but for those near a singularity.

    Attributes:
        within: Only the cells in this region count.
        outside: The cells in this region do not, such as those under a point load.
    """

    within: Where | None = None
    outside: Where | None = None

    adds_up = False
    fragile = tolerant = mixes_quickly = True

    def __post_init__(self) -> None:
        if self.within is not None:
            self.within = as_region("within", self.within)
        if self.outside is not None:
            self.outside = as_region("outside", self.outside)

    def evaluator(self, context: StateContext) -> ResponseEvaluator:
        stress = StressAtPlaces(context, self.stress_cells(context.domain))

        def evaluate(solutions: Solutions) -> Values:
            vectors, derivatives = stress.of(solutions)
            peaks = Peaks(context.domain.comm, vectors, solutions, context.physics.complex_state)
            return derivatives(peaks.values, peaks.adjoint)

        if stress.von_mises.is_linear:
            return evaluate
        return context.one_by_one(partial(context.for_one_state, evaluate))

    def stress_cells(self, domain: Domain) -> Mask:
        counted = np.ones(len(domain.centres), dtype=bool)
        for name, where in (("within", self.within), ("outside", self.outside)):
            if where is not None:
                inside = domain.cells_in(where)
                domain.require(name, where, inside, "cell centre")
                counted &= inside if name == "within" else ~inside
        if not domain.count(counted):
            raise InputError("within and outside leave no cell")
        return counted


class StressAtPlaces:
    """The relaxed `VonMises` vectors in the ``counted`` cells or, on a solid, at their vertices."""

    def __init__(self, context: StateContext, counted: Mask, signed: bool = False) -> None:
        self._contrast, domain, singular = (
            context.physics.contrast,
            context.domain,
            context.singular,
        )
        self._places = (
            InCells(counted) if singular is None else AtVertices.of(domain, counted, singular)
        )
        if (von_mises := VonMises.of(context, signed)) is None:
            raise InputError(
                f"{type(context.physics).__name__} does not say what its stress is. An elastic "
                "physics with forms of its own needs a method solid_stress(u, c)"
            )
        self.von_mises, self._fastest = von_mises, OnEqualCells.of(von_mises, context) or von_mises

    def of(self, solutions: Solutions) -> tuple[Array, Callable[[Array, Adjoint], Values]]:
        """The vectors by state, place and entry. Also the way to the `Values` of a response.

        That takes its values, and its adjoint: from their weights to a derivative by the vectors.
        """
        von_mises, fastest, places = self.von_mises, self._fastest, self._places
        relaxation, d_relaxation = relaxed(solutions.density, self._contrast)
        solid = np.array([*map(fastest.vectors, solutions.states, solutions.heatings)])
        factors = relaxation[:, None, None]

        def with_derivatives(values: Array, by_vectors: Adjoint) -> Values:
            def by_cells(weights: Array) -> Array:
                return np.array([*map(places.adjoint, by_vectors(weights))])

            def d_shape(weights: Array) -> Array:
                d_vectors = factors * by_cells(weights)
                terms = map(von_mises.d_shape, solutions.states, solutions.heatings, d_vectors)
                return np.sum([*terms], axis=0)

            def adjoint(weights: Array) -> Derivatives:
                d_vectors = by_cells(weights)
                d_states = [fastest.adjoint(factors * d) for d in d_vectors]
                d_density = d_relaxation * np.einsum("kcpx,kcpx->c", d_vectors, solid)
                return np.array(d_states), d_density, 0.0

            return Values(values, adjoint, d_shape=d_shape)

        return np.array([places.read(factors * own) for own in solid]), with_derivatives


def relaxed(density: Array, contrast: float) -> tuple[Array, Array]:
    """√ρ and its derivative. A void keeps a trace, or one that carries a load would look safe."""
    root = np.sqrt(np.maximum(density, contrast))
    return root, (density > contrast) / (2 * root)
