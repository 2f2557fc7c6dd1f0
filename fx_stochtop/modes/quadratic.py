"""The form b(φ, φ) of an eigenproblem's second matrix: assembled, and differentiated."""

from collections.abc import Callable
from typing import Any

import dolfinx
import numpy as np
import ufl
from scipy import sparse

from ..common.arrays import Array
from ..common.errors import InputError
from ..physics.context import Expression
from ..physics.fields import FieldSpace
from ..responses.values import StateContext

Bilinear = Callable[[Expression, Expression], ufl.Form]


class Assembled:
    """The matrices of a form, which differ in their ``entries`` alone.

    A form of scalars acts on each component of the ``fields``, as a mass and a stress both do. Each
    rank keeps what its own cells add, and the sum over the ranks is taken of the products.
    """

    def __init__(self, form: ufl.Form, fields: FieldSpace) -> None:
        self._form, self._fields = fields.domain.groups.compile(form), fields
        self._matrix = dolfinx.fem.create_matrix(self._form)
        self._sums = dolfinx.fem.Function(fields.functions).x

    def entries(self) -> Array:
        """For the present values of the form's functions."""
        self._matrix.data[:] = 0
        return np.array(dolfinx.fem.assemble_matrix(self._matrix, self._form).data)

    def times(self, entries: Array, rows: Array) -> Array:
        """The product with each row of owned vectors."""
        fields, matrix, block = self._fields, self._matrix, self._matrix.block_size[0]
        nodes, columns = len(fields.domain.nodes), matrix.index_map(1)
        shape = block * nodes, block * (columns.size_local + columns.num_ghosts)
        pattern = matrix.indices, matrix.indptr
        if block == 1:
            own = sparse.csr_array((entries, *pattern), shape)
        else:
            own = sparse.bsr_array((entries.reshape(-1, block, block), *pattern), shape)
        local = np.zeros((shape[1], len(rows), fields.width // block))
        for number, row in enumerate(rows):
            local[: shape[0], number] = fields.local(row).reshape(-1, local.shape[2])
        parts = own @ local.reshape(shape[1], len(rows) * local.shape[2])
        products = np.empty_like(rows)
        for number, part in enumerate(np.hsplit(parts, len(rows))):
            self._sums.array[:] = part.ravel()
            self._sums.scatter_reverse(dolfinx.la.InsertMode.add)
            products[number] = self._sums.array[: fields.size]
        return products


class Quadratic:
    """Σᵢ b(φᵢ, φᵢ) over the components of a mode φ, for a ``bilinear`` form of scalars.

    Attributes:
        form: That sum, plus any ``further`` term, for the mode that it was last given to `hold`.
    """

    def __init__(self, context: StateContext, bilinear: Bilinear, further: Any = None) -> None:
        self._context, scalars = context, context.domain.nodal
        scalar = bilinear(ufl.TrialFunction(scalars), ufl.TestFunction(scalars))
        self.matrix = Assembled(scalar, context.fields)
        self._mode = mode = dolfinx.fem.Function(context.fields.functions)
        terms = [bilinear(part, part) for part in mode] + [further] * (further is not None)
        self.form: ufl.Form = sum(terms[1:], terms[0])
        self._d_density = context.derivative(self.form, context.c.density)
        self.d_shape = context.shape_derivative(self.form)

    def hold(self, mode: Array) -> None:
        self._mode.x.array[:] = self._context.fields.local(mode)

    def d_density(self) -> Array:
        return self._context.domain.cell_integrals(self._d_density)


def require_statics(context: StateContext, what: str) -> None:
    """Refuses a physics whose matrix is not the stiffness of a displacement."""
    physics, fields = context.physics, context.fields
    strangers = {
        "a harmonic physics. State it with the same material as elasticity": physics.complex_state,
        "a state that is no displacement": not fields.are_nodal or fields.displacement() is None,
        "a nonlinear residual": not context.is_linear,
        "a volume_weight": context.domain.weights is not None,
    }
    for stranger in filter(strangers.get, strangers):
        raise InputError(f"{what} cannot go with {stranger}")
