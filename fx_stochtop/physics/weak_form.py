"""A physics' equation on a function space, in whichever way it was stated."""

from typing import NamedTuple

import dolfinx
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type

from ..common.errors import InputError
from .base import Physics, states_residual
from .context import Context, Expression
from .fields import FieldSpace
from .form_checks import blaming


class WeakForm(NamedTuple):
    """a(u, v) = L(v) + loads, or else R(u; v) = loads.

    Attributes:
        bilinear: a, or the Jacobian of R.
        linear: L, if there is one.
        residual: R, only if it is nonlinear in u.
    """

    bilinear: ufl.Form
    linear: ufl.Form | None = None
    residual: ufl.Form | None = None


def weak_form(
    physics: Physics, fields: FieldSpace, u: dolfinx.fem.Function, c: Context
) -> WeakForm:
    """Checked. R is a form in the function ``u``."""
    trial, test = ufl.TrialFunction(fields.functions), ufl.TestFunction(fields.functions)
    v = fields.split(test)
    with blaming(physics.linear):
        if (linear := physics.linear(v, c)) is not None:
            c.checked("linear", linear, 1)
    if not states_residual(physics):
        with blaming(physics.bilinear):
            bilinear = c.checked("bilinear", physics.bilinear(fields.split(trial), v, c), 2)
        return WeakForm(fully_integrated(bilinear, fields), linear)

    with blaming(physics.residual):
        if linear is not None:
            raise InputError("residual takes the place of linear too. Subtract that load in it")
        stated = c.checked("residual", physics.residual(fields.split(u), v, c), 1, u)
        residual = expand_derivatives(fully_integrated(stated, fields))
        jacobian = expand_derivatives(ufl.derivative(residual, u, trial))
        if jacobian.empty():
            raise InputError("residual does not depend on u")
    # A jump, as in sign(u), leaves no trace in the Jacobian.
    conditions = extract_type(residual, ufl.classes.Condition)
    jumps = any(u in extract_type(each, ufl.Coefficient) for each in conditions)
    if jumps or u in jacobian.coefficients():
        return WeakForm(jacobian, residual=residual)
    at_rest = _without(u, residual)
    return WeakForm(jacobian, None if at_rest.empty() else -at_rest)


def bilinear_of(physics: Physics, u: Expression, v: Expression, c: Context) -> ufl.Form:
    """a(u, v) of a linear equation for one field, on any space."""
    if not states_residual(physics):
        return physics.bilinear(u, v, c)
    state = dolfinx.fem.Function(u.ufl_function_space())
    return expand_derivatives(ufl.derivative(physics.residual(state, v, c), state, u))


def fully_integrated(form: ufl.Form, fields: FieldSpace) -> ufl.Form:
    """A rule that suits linear elements would leave quadratic ones modes without any energy.

    Who states the elements too has chosen the rule for them.
    """
    if fields.domain.degree == 1 or fields.are_stated:
        return form
    rule = {"quadrature_degree": 4}
    coarse = [0 <= i.metadata().get("quadrature_degree", -1) < 4 for i in form.integrals()]
    pairs = zip(form.integrals(), coarse, strict=True)
    return ufl.Form([i.reconstruct(metadata=i.metadata() | rule) if low else i for i, low in pairs])


def _without(u: dolfinx.fem.Function, form: ufl.Form) -> ufl.Form:
    """At u = 0. UFL cannot differentiate a bare zero, so the derivatives are replaced too."""
    derivatives = [u, ufl.grad(u)]
    while derivatives[-1] in extract_type(form, ufl.classes.Grad):
        derivatives.append(ufl.grad(derivatives[-1]))
    return ufl.replace(form, {each: ufl.zero(*each.ufl_shape) for each in derivatives})
