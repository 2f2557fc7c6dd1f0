"""The von Mises stress."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import basix.ufl
import dolfinx
import numpy as np
import ufl

from ..common.arrays import Array, Mask
from ..common.errors import InputError
from ..domain.domain import Domain
from ..domain.region import Where, as_region
from ..physics.base import real_and_imaginary
from ..physics.context import Expression
from ..physics.form_checks import blaming, is_linear_in
from .base import Response
from .peaks import Peaks, lengths
from .places import AtVertices, InCells
from .values import Derivatives, ResponseEvaluator, Solutions, StateContext, Values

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
        self.von_mises = von_mises

    def of(self, solutions: Solutions) -> tuple[Array, Callable[[Array, Adjoint], Values]]:
        """The vectors by state, place and entry. Also the way to the `Values` of a response.

        That takes its values, and its adjoint: from their weights to a derivative by the vectors.
        """
        von_mises, places = self.von_mises, self._places
        relaxation, d_relaxation = relaxed(solutions.density, self._contrast)
        solid = np.array([*map(von_mises.vectors, solutions.states, solutions.heatings)])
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
                d_states = [von_mises.adjoint(factors * d) for d in d_vectors]
                d_density = d_relaxation * np.einsum("kcpx,kcpx->c", d_vectors, solid)
                return np.array(d_states), d_density, 0.0

            return Values(values, adjoint, d_shape=d_shape)

        return np.array([places.read(factors * own) for own in solid]), with_derivatives


def relaxed(density: Array, contrast: float) -> tuple[Array, Array]:
    """√ρ and its derivative. A void keeps a trace, or one that carries a load would look safe."""
    root = np.sqrt(np.maximum(density, contrast))
    return root, (density > contrast) / (2 * root)


class VonMises:
    """The von Mises stress as the length of a vector, which is linear in the stress tensor.

    Stresses are most accurate at Gauss points. A linear element has one. A quadratic element has
    one for each corner, and is extrapolated from them to its corners, where its stress is largest.

    If it is ``signed``, the trace follows as a further entry.

    Attributes:
        is_linear: Whether the vector is linear in the state and the heating.
    """

    def __init__(self, context: StateContext, stresses: list[Expression], signed: bool) -> None:
        self._context, domain = context, context.domain
        vector = mechanical = _deviations(stresses, signed)
        if (thermal := context.thermal_stress) is not None:
            vector += _deviations([context.c.heating * context.c.stiffness * thermal], signed)
        cell, dx = domain.mesh.basix_cell(), context.c.dx(degree=domain.degree)
        element = basix.ufl.quadrature_element(cell, vector.ufl_shape, degree=domain.degree)
        space = dolfinx.fem.functionspace(domain.mesh, element)
        self._points, self._width = space.dofmap.list[: len(domain.centres)], len(vector)
        test, self._d_vectors = ufl.TestFunction(space), dolfinx.fem.Function(space)
        volume = ufl.algebra.Abs(ufl.JacobianDeterminant(domain.mesh))
        vector /= volume  # which leaves the rule's own weights
        self._forward = context.compile(ufl.dot(vector, test) * dx)
        seeded = ufl.dot(vector, self._d_vectors) * dx
        self._adjoint = context.derivative(seeded, context.u)
        self._d_shape = context.shape_derivative(seeded)
        self.is_linear = is_linear_in(context.u, ufl.dot(mechanical, test) * dx)
        linear = basix.ufl.element("DG", cell, domain.degree - 1)
        points, weights = map(np.asarray, basix.make_quadrature(cell, domain.degree))
        self._extrapolation = np.linalg.inv(np.asarray(linear.tabulate(0, points))[0]) / weights

    @classmethod
    def of(cls, context: StateContext, signed: bool = False) -> "VonMises | None":
        """None, unless the physics has a stress."""
        physics, u = context.physics, context.fields.split(context.u)
        parts = real_and_imaginary(u) if physics.complex_state else [u]
        with blaming(physics.solid_stress):
            stresses = [physics.solid_stress(part, context.c) for part in parts]
        if stresses[0] is None:
            return None
        if getattr(stresses[0], "ufl_shape", None) != (3, 3):
            raise InputError("solid_stress must return a 3 × 3 UFL matrix, also in 2D")
        return cls(context, [context.c.stiffness * stress for stress in stresses], signed)

    def vectors(self, state: Array, heating: float) -> Array:
        """Those of an owned state, by cell, point and component."""
        self._context.hold(state, heating)
        at_points = dolfinx.fem.assemble_vector(self._forward).array.reshape(-1, self._width)
        return self._along_points(self._extrapolation, at_points[self._points])

    def adjoint(self, d_vectors: Array) -> Array:
        """From a derivative by the vectors to that by the state."""
        self._seed(d_vectors)
        return self._context.domain.nodal_integrals(self._adjoint)

    def d_shape(self, state: Array, heating: float, d_vectors: Array) -> Array:
        """The same to that by the places of the nodes."""
        self._context.hold(state, heating)
        self._seed(d_vectors)
        return self._d_shape()

    def largest(self, state: Array, heating: float) -> Array:
        """In each cell."""
        vectors = self.vectors(state, heating)
        return lengths(vectors, self._context.physics.complex_state)[0].max(axis=1)

    def _seed(self, d_vectors: Array) -> None:
        at_points = self._along_points(self._extrapolation.T, d_vectors)
        self._d_vectors.x.array.reshape(-1, self._width)[self._points] = at_points

    @staticmethod
    def _along_points(matrix: Array, vectors: Array) -> Array:
        return matrix @ vectors if len(matrix) > 1 else matrix[0, 0] * vectors


def _deviations(stresses: list[Expression], signed: bool) -> Expression:
    """For each, six numbers whose squares add up to that of its von Mises stress."""
    pairs, entries = [(0, 1), (1, 2), (2, 0)], []
    for stress in stresses:
        entries += [(stress[i, i] - stress[j, j]) / 2**0.5 for i, j in pairs]
        entries += [3**0.5 * stress[i, j] for i, j in pairs]
    return ufl.as_vector(entries + [ufl.tr(stresses[0])] * signed)
