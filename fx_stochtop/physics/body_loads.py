"""The loads that act on the material itself, and so follow the design."""

from collections.abc import Sequence

import ufl

from ..common import checks
from ..common.errors import InputError
from ..domain.forces import Acceleration, Force, Heating
from .base import Physics, depth_of, mass_density_of
from .context import Context, Expression
from .fields import FieldSpace
from .form_checks import blaming


def thermal_stress(physics: Physics, forces: Sequence[Force], c: Context) -> Expression | None:
    """That of a heating of 1, if one of the forces is a heating."""
    if not any(isinstance(force, Heating) for force in forces):
        return None
    with blaming(physics.thermal_stress):
        stress = None if physics.complex_state else physics.thermal_stress(c)
    if stress is None:
        raise InputError(
            "heating needs a static elastic physics with an expansion. One with forms of its own "
            "needs a method thermal_stress(c)"
        )
    if getattr(stress, "ufl_shape", None) != (3, 3):
        raise InputError("thermal_stress must return a 3 × 3 UFL matrix, also in 2D")
    return stress


def body_loads(
    physics: Physics, forces: Sequence[Force], thermal: Expression, fields: FieldSpace, c: Context
) -> ufl.Form | None:
    """∫ mass_density × mass × a·v - ΔT simp σ : ∇v, where σ is the ``thermal`` stress.

    a and ΔT are the constants of the context. None if neither acts on the material.
    """
    accelerated = [force for force in forces if isinstance(force, Acceleration)]
    if not accelerated and thermal is None:
        return None
    domain, density = fields.domain, mass_density_of(physics)
    if domain.weights is not None:
        raise InputError("acceleration and heating cannot go with a volume_weight")
    test, axes = fields.split(ufl.TestFunction(fields.functions)), range(domain.dim)
    v = test if len(fields.all) == 1 else test[fields.all.index(fields.require_displacement())]
    terms = []
    if accelerated and density is not None:
        weight = c.constant(checks.number("mass_density", density, above=0)) * c.mass
        terms += [weight * c.acceleration[i] * v[i] for i in axes]
    elif accelerated and not domain.count(accelerated[0].patterns != 0):
        raise InputError(
            "an acceleration pulls nothing here: give the physics a mass_density, or add a mass"
        )
    if thermal is not None:
        terms += [-c.heating * c.simp * thermal[i, j] * v[i].dx(j) for i in axes for j in axes]
    depth = c.constant(depth_of(physics, domain.dim))
    return depth * sum(terms) * c.dx(degree=2 * c.degree) if terms else None
