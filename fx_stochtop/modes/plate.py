"""Buckling of a 2D part out of its plane, once it is extruded to its thickness.

Across the thickness z, such a mode is (z θ, w): that of Reissner and Mindlin. So the part's own
mesh serves, with three unknowns at each node.
"""

import numpy as np
import ufl
from scipy import sparse

from ..boundary.constraints import Constraints
from ..boundary.lumped import Lumped
from ..boundary.points import stacked
from ..common.arrays import Array, Mask
from ..domain.case import Case
from ..physics.base import Physics
from ..physics.context import Context, Expression
from ..physics.elasticity import Solid
from ..physics.fields import NodalSpace
from ..responses.values import Solutions
from ..solvers.backends import General
from ..solvers.base import Kind, SolverSettings
from ..solvers.forms import Forms
from ..solvers.space import StateSpace
from .directions import Directions
from .precision import ROUGH
from .quadratic import Assembled
from .stress_stiffness import prestress

SHEAR = 5 / 6
RELIEF = 0.01  # α in the factor t² / (t² + α h²) on the shear, without which large cells would lock


class Plate(Physics):
    """Bending and transverse shear of a ``solid`` in plane stress. The unknowns are θ and w."""

    def __init__(self, solid: Solid) -> None:
        self._solid, self.contrast = solid, solid.contrast

    def bilinear(self, u: Expression, v: Expression, c: Context) -> ufl.Form:
        (turn, w), (other, y), t = _parts(u), _parts(v), c.constant(self._solid.thickness)
        moments, axes = self._solid.hooke(turn, c), range(2)
        bending = sum(moments[i, j] * other[i].dx(j) for i in axes for j in axes)
        area = ufl.algebra.Abs(ufl.JacobianDeterminant(c.mesh))
        shear = c.constant(SHEAR * self._solid.young / (2 + 2 * self._solid.poisson))
        shear *= t**2 / (t**2 + RELIEF * area) * ufl.dot(turn + ufl.grad(w), other + ufl.grad(y))
        return c.simp * t * (t**2 / 12 * bending + shear) * c.dx(degree=2 * c.degree)


class OutOfPlane:
    """For the stresses of the ``in_plane`` forms.

    Args:
        held: Whether θ and w are, in a row for each local node.
    """

    def __init__(self, in_plane: Forms, solid: Solid, held: Mask, nominal: Case) -> None:
        self._context = context = in_plane.state
        domain = context.domain
        fields = NodalSpace(domain, "plate", 3)
        none = sparse.csr_array((fields.size,) * 2), *[stacked([], fields.size)] * 2
        constraints = Constraints(domain.comm, held.ravel(), np.zeros((2, held.size)), *none)
        space = StateSpace(fields, constraints, Lumped.on_nodes(np.zeros(fields.size)), [None])
        unloaded = Case(domain, [], nominal.parameters)
        forms = Forms(Plate(solid), {"": None}, space, unloaded, context.singular, in_plane.morph)
        self._backend = General(forms, SolverSettings(Kind.MUMPS, {}))

        stress, t = prestress(context), context.c.constant(solid.thickness)
        u, v = ufl.TrialFunction(fields.functions), ufl.TestFunction(fields.functions)
        works = [ufl.dot(stress * ufl.grad(u[i]), ufl.grad(v[i])) for i in range(3)]
        work = t**3 / 12 * (works[0] + works[1]) + t * works[2]
        self._matrix = Assembled(-work * context.c.dx(degree=2 * domain.degree), fields)

    def solve(self, solutions: Solutions, penalty: float, case: Case) -> Directions:
        """The forms in the plane must hold this design and case."""
        self._backend.factorize(solutions.density, penalty, case)
        entries = [self._matrix.entries() for _ in self._context.holding(solutions)]
        return Directions(self._backend, np.array(entries), self._matrix.product, ROUGH)


def _parts(u: Expression) -> tuple[Expression, Expression]:
    return ufl.as_vector([u[0], u[1]]), u[2]


def is_a_plate(physics: Physics, dim: int) -> bool:
    """Whether it is thin, and of Hooke's material alone."""
    kind = type(physics)
    if not (dim == 2 and issubclass(kind, Solid) and physics.stated_thickness):
        return False
    plain = kind.solid_stress is Solid.solid_stress and kind.hooke is Solid.hooke
    return plain and getattr(physics, "plane", None) == "stress"


def deflections(mode: Array) -> Array:
    """w, in a row for each node."""
    return mode.reshape(-1, 3)[:, 2:]
