"""The modes of a 2D part out of its plane, once it is extruded to its thickness.

Across the thickness z, such a mode is (z θ, w): that of Reissner and Mindlin. So the part's own
mesh serves, with three unknowns at each node.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import ufl
from scipy import sparse

from ..boundary.constraints import Constraints
from ..boundary.lumped import Lumped
from ..boundary.points import stacked
from ..common import parallel
from ..common.arrays import Array, Mask, first_largest
from ..domain.case import Case
from ..physics.base import Physics, mass_density_of
from ..physics.context import Context, Expression
from ..physics.elasticity import Solid
from ..physics.fields import NodalSpace
from ..responses.values import Solutions
from ..solvers.backends import General
from ..solvers.base import Kind, SolverSettings
from ..solvers.forms import Forms
from ..solvers.space import StateSpace
from .directions import Directions
from .eigenproblem import Product
from .frequency import mass_problem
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
    """For the design and the stresses that the ``in_plane`` forms hold.

    A point moves by w - θ·r, for the means over its region, and its arm r from the centre of that.

    Args:
        held: Whether θ and w are, in a row for each local node.
        masses: Those of the points, by name. The others are the forms' own.
    """

    def __init__(
        self, in_plane: Forms, held: Mask, masses: Mapping[str, float], nominal: Case
    ) -> None:
        self._context = context = in_plane.state
        domain, c, solid = context.domain, context.c, cast(Solid, context.physics)
        fields = NodalSpace(domain, "plate", 3)
        none = sparse.csr_array((fields.size,) * 2), *[stacked([], fields.size)] * 2
        constraints = Constraints(domain.comm, held.ravel(), np.zeros((2, held.size)), *none)
        space = StateSpace(fields, constraints, Lumped.on_nodes(np.zeros(fields.size)), [None])
        unloaded = Case(domain, [], nominal.parameters)
        forms = Forms(Plate(solid), {"": None}, space, unloaded, context.singular, in_plane.morph)
        self._backend = General(forms, SolverSettings(Kind.MUMPS, {}))

        t, dx, stress = c.constant(solid.thickness), c.dx(degree=2 * c.degree), prestress(context)
        u, v = ufl.TrialFunction(fields.functions), ufl.TestFunction(fields.functions)
        sections = [*enumerate([t**3 / 12, t**3 / 12, t])]
        work = sum(s * ufl.dot(stress * ufl.grad(u[i]), ufl.grad(v[i])) for i, s in sections)
        inertia = c.constant(mass_density_of(solid) or 0) * sum(
            s * u[i] * v[i] for i, s in sections
        )
        self._stress, self._mass = (Assembled(f * dx, fields) for f in (-work, c.mass * inertia))
        shift = ufl.TestFunction(context.fields.functions)
        self._forces = context.compile(t * ufl.inner(stress, ufl.grad(shift)) * dx)

        self._points = [*context.points.values()]
        self._arms = [(point.at - point.centre)[:2] for point in self._points]
        self._means = [
            sparse.kron(p.shares[None], sparse.eye_array(3)).tocsr() for p in self._points
        ]
        moved = zip(self._points, self._arms, self._means, strict=True)
        rows = [
            masses.get(p.name, 0) ** 0.5 * sparse.csr_array(np.r_[-r, 1][None]) @ m
            for p, r, m in moved
        ]
        nodal = np.zeros((domain.owned_nodes, 3))
        if in_plane.space.masses is not None:
            nodal[:, 2] = in_plane.space.masses.nodal.diagonal().reshape(-1, 2).max(axis=1)
        attached = Lumped.on_nodes(nodal.ravel())
        self._attached = replace(attached, rows=stacked(rows, fields.size), signs=np.eye(len(rows)))

    def buckling(self, solutions: Solutions, penalty: float, case: Case) -> tuple[Array, Array]:
        """1 / λ in each scenario, and w at the nodes in the worst."""
        self._backend.factorize(solutions.density, penalty, case)
        entries = np.array([self._entries() for _ in self._context.holding(solutions)])
        directions = Directions(self._backend, entries, self._product, ROUGH)
        inverses = directions.largest(solutions.coordinates)
        worst = solutions.coordinates[first_largest(inverses)]
        return inverses, _deflections(directions.shape(worst)) if inverses.any() else entries[:0]

    def vibration(self, solutions: Solutions, penalty: float, case: Case) -> tuple[Array, Array]:
        """The same for 1 / f."""
        self._backend.factorize(solutions.density, penalty, case)
        problem = mass_problem(self._backend, self._mass, self._attached, alone=True)
        modes = problem.search(lambda values: 1, ROUGH.error)
        periods = np.full(len(solutions.coordinates), 2 * np.pi * np.sqrt(modes.values[0]))
        return periods, _deflections(modes.vectors[0])

    def _entries(self) -> Array:
        """-F ⊗ r for the force F at each point, whose arm tilts with θ, and then the matrix's."""
        domain = self._context.domain
        forces = domain.nodal_integrals(self._forces)
        totals = parallel.reduce(
            domain.comm, [forces[p.unknowns].sum(axis=0) for p in self._points]
        )
        blocks = [
            -(np.outer(f, r) + np.outer(r, f)) / 2 for f, r in zip(totals, self._arms, strict=True)
        ]
        return np.append(blocks, self._stress.entries())

    def _product(self, entries: Array) -> Product:
        blocks, rest = np.split(entries, [4 * len(self._points)])

        def times(rows: Array) -> Array:
            products = self._stress.times(rest, rows)
            for means, block in zip(self._means, blocks.reshape(-1, 2, 2), strict=True):
                turns = parallel.reduce(self._context.domain.comm, rows @ means[:2].T)
                products += turns @ block @ means[:2]
            return products

        return times


def _parts(u: Expression) -> tuple[Expression, Expression]:
    return ufl.as_vector([u[0], u[1]]), u[2]


def is_a_plate(physics: Physics, dim: int) -> bool:
    """Whether it is thin, and of Hooke's material alone."""
    kind = type(physics)
    if not (dim == 2 and issubclass(kind, Solid) and physics.stated_thickness):
        return False
    plain = kind.solid_stress is Solid.solid_stress and kind.hooke is Solid.hooke
    return plain and getattr(physics, "plane", None) == "stress"


def _deflections(mode: Array) -> Array:
    """w, in a row for each node."""
    return mode.reshape(-1, 3)[:, 2:]
