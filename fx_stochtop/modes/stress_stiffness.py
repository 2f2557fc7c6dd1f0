"""B = -Kσ(u): how a prestress takes stiffness away. It is linear in the state and its heating."""

from dataclasses import dataclass

import dolfinx
import numpy as np
import ufl
from scipy import sparse

from ..boundary.points import TiedPoint
from ..common import parallel
from ..common.arrays import Array, in_space
from ..common.errors import InputError
from ..physics.base import depth_of
from ..physics.context import Expression
from ..physics.form_checks import blaming, is_linear_in
from ..responses.values import StateContext
from .eigenproblem import Product
from .quadratic import Quadratic, require_statics

FAINT = 0.02  # No higher, or a design could escape its limit by fading as a whole.


def prestress(context: StateContext) -> Expression:
    """The stress in the mesh's axes, times ρᵖ.

    Unlike the stiffness it has no floor, and it fades out where the density is `FAINT`. Or the
    large strains of a void would give it spurious modes.
    """
    require_statics(context, "buckling")
    physics, c, axes = context.physics, context.c, range(context.domain.dim)
    with blaming(physics.solid_stress):
        solid: Expression = physics.solid_stress(context.u, c)
    if getattr(solid, "ufl_shape", None) != (3, 3):
        raise InputError("buckling needs a physics with a method solid_stress(u, c), of 3 × 3")
    if not is_linear_in(context.u, ufl.inner(solid, c.constant(np.ones((3, 3)))) * c.dx):
        raise InputError("buckling needs a solid_stress that is linear in u")
    if context.thermal_stress is not None:
        solid += c.heating * context.thermal_stress
    share = ufl.min_value(c.density / FAINT, 1)
    factor = c.stiffness * c.density**c.penalty * share**2 * (3 - 2 * share)
    return factor * ufl.as_matrix([[solid[i, j] for j in axes] for i in axes])


@dataclass
class Lever:
    """A point that turns by θ moves its nodes by θ × (θ × r) / 2 too, for their ``arms`` r.

    The nodal forces do work on that. So a load on top of a rigid post tips it over.
    """

    point: TiedPoint
    rotations: sparse.csr_array
    arms: Array


class StressStiffness:
    """φᵀ B φ = -∫ σ : (∇φᵀ ∇φ + ∇w), with w = θ × (θ × r) at the nodes of each `Lever`.

    Attributes:
        quadratic: That form. Its state is the ``context``'s.
    """

    def __init__(self, context: StateContext) -> None:
        self._context, c = context, context.c
        stress = -c.constant(depth_of(context.physics, context.domain.dim)) * prestress(context)
        self._levers = [*filter(None, map(self._lever, context.points.values()))]
        dx = c.dx(degree=2 * c.degree)
        self._turned = dolfinx.fem.Function(context.fields.functions)
        work = ufl.inner(stress, ufl.grad(self._turned)) * dx if self._levers else None
        self.quadratic = Quadratic(
            context, lambda u, v: ufl.dot(stress * ufl.grad(u), ufl.grad(v)) * dx, work
        )
        self._forces = context.derivative(work, self._turned)
        self._d_state = context.derivative(self.quadratic.form, context.u)

    def entries(self) -> Array:
        """Those of B for the present state: 3 × 3 for each lever, and then the matrix's."""
        domain, blocks = self._context.domain, []
        forces = domain.nodal_integrals(self._forces) if self._levers else np.zeros(0)
        for lever in self._levers:
            virial = in_space(forces[lever.point.unknowns]).T @ lever.arms
            virial = parallel.reduce(domain.comm, virial)
            blocks.append((virial + virial.T) / 2 - np.trace(virial) * np.eye(3))
        return np.append(blocks, self.quadratic.matrix.entries())

    def product(self, entries: Array) -> Product:
        blocks, rest = np.split(entries, [9 * len(self._levers)])

        def times(rows: Array) -> Array:
            products = self.quadratic.matrix.times(rest, rows)
            for lever, block in zip(self._levers, blocks.reshape(-1, 3, 3), strict=True):
                products += self._rotations(lever, rows) @ block @ lever.rotations
            return products

        return times

    def hold(self, mode: Array) -> None:
        """For the derivatives of the form."""
        self.quadratic.hold(mode)
        turned, dim = 0 * mode, self._context.domain.dim
        for lever in self._levers:
            turn = self._rotations(lever, mode[None])
            turned[lever.point.unknowns] += np.cross(turn, np.cross(turn, lever.arms))[:, :dim]
        self._turned.x.array[:] = self._context.fields.local(turned)

    def d_state(self) -> Array:
        return self._context.domain.nodal_integrals(self._d_state)

    def _rotations(self, lever: Lever, rows: Array) -> Array:
        return parallel.reduce(self._context.domain.comm, rows @ lever.rotations.T)

    def _lever(self, point: TiedPoint) -> Lever | None:
        """A flexible region turns with its centre alone."""
        domain = self._context.domain
        is_off_centre = np.abs(point.at - point.centre).max() > domain.tolerance
        if not (point.rigid or is_off_centre):
            return None
        places = in_space(domain.nodes[point.nodes])
        arms = (places if point.rigid else 0 * places + point.centre) - point.at
        exists = [name in point.motions for name in ("rx", "ry", "rz")]
        try:
            return Lever(point, point.rows(np.eye(6)[3:] * np.c_[exists]), arms)
        except InputError:  # a lone node has no rotation, and needs none unless it is off centre
            if is_off_centre:
                raise
            return None
