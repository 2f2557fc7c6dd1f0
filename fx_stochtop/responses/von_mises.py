"""From a state to the von Mises stress in each cell, and back."""

from typing import Self

import basix.ufl
import dolfinx
import numpy as np
import ufl
from ufl.algorithms.analysis import extract_type

from ..common.arrays import Array, Indices, pieces
from ..common.errors import InputError
from ..physics.base import real_and_imaginary
from ..physics.context import Expression, depends_on_design, parameters_in
from ..physics.fields import unrolled
from ..physics.form_checks import blaming, is_linear_in
from .peaks import lengths
from .values import StateContext

CELLS_AT_ONCE = 4096  # their vectors stay in the cache


class VonMises:
    """The von Mises stress as the length of a vector, which is linear in the stress tensor.

    Stresses are most accurate at Gauss points. A linear element has one. A quadratic element has
    one for each corner, and is extrapolated from them to its corners, where its stress is largest.

    If it is ``signed``, the trace follows as a further entry.

    Attributes:
        is_linear: Whether the vector is linear in the state and the heating.
        is_uniform: Whether it is the same function of the state everywhere, and at all times.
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
        plain, c = ufl.dot(mechanical, mechanical) * dx, context.c
        varies = extract_type(plain, ufl.classes.GeometricQuantity) or len(plain.coefficients()) > 1
        changes = thermal is not None or parameters_in(plain, c) or depends_on_design(plain, c)
        self.is_uniform = not (varies or changes)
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

    def matrix_of_first_cell(self, unknowns: Indices) -> Array:
        """From these local unknowns to the vector of a linear element."""
        seeds, rows = np.zeros((len(self._points), 1, self._width)), []
        for unit in np.eye(self._width):
            seeds[:1] = unit
            self._seed(seeds)
            rows.append(dolfinx.fem.assemble_vector(self._adjoint).array[unknowns])
        return np.array(rows)

    def _seed(self, d_vectors: Array) -> None:
        at_points = self._along_points(self._extrapolation.T, d_vectors)
        self._d_vectors.x.array.reshape(-1, self._width)[self._points] = at_points

    @staticmethod
    def _along_points(matrix: Array, vectors: Array) -> Array:
        return matrix @ vectors if len(matrix) > 1 else matrix[0, 0] * vectors


class OnEqualCells:
    """The same vectors and adjoint, by one small matrix in place of an assembly."""

    def __init__(self, von_mises: VonMises, context: StateContext, nodes: Indices) -> None:
        self._context, self._unknowns = context, unrolled(nodes, context.fields.width)
        self._matrix = von_mises.matrix_of_first_cell(self._unknowns[:1].ravel())

    @classmethod
    def of(cls, von_mises: VonMises, context: StateContext) -> Self | None:
        """It needs a uniform linear law, and linear elements on a lattice."""
        domain, is_plain = context.domain, von_mises.is_linear and von_mises.is_uniform
        if not (is_plain and domain.degree == 1 and context.fields.are_nodal):
            return None
        return None if domain.lattice is None else cls(von_mises, context, domain.lattice.nodes)

    def vectors(self, state: Array, heating: float) -> Array:
        self._context.hold(state, heating)
        local, vectors = self._context.u.x.array, np.empty((len(self._unknowns), len(self._matrix)))
        for part in pieces(len(vectors), CELLS_AT_ONCE):
            vectors[part] = local.take(self._unknowns[part]) @ self._matrix.T
        return vectors[:, None]

    def adjoint(self, d_vectors: Array) -> Array:
        """Few cells have a part in a maximum."""
        cells = np.flatnonzero(np.abs(d_vectors[:, 0]) @ np.ones(len(self._matrix)))
        d_state = dolfinx.fem.Function(self._context.u.function_space).x
        terms = d_vectors[cells, 0] @ self._matrix
        np.add.at(d_state.array, self._unknowns[cells].ravel(), terms.ravel())
        d_state.scatter_reverse(dolfinx.la.InsertMode.add)
        return np.asarray(d_state.array[: self._context.fields.size])


def _deviations(stresses: list[Expression], signed: bool) -> Expression:
    """For each, six numbers whose squares add up to that of its von Mises stress."""
    pairs, entries = [(0, 1), (1, 2), (2, 0)], []
    for stress in stresses:
        entries += [(stress[i, i] - stress[j, j]) / 2**0.5 for i, j in pairs]
        entries += [3**0.5 * stress[i, j] for i, j in pairs]
    return ufl.as_vector(entries + [ufl.tr(stresses[0])] * signed)
