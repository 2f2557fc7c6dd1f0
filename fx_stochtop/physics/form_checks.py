"""Says what is wrong with a user's form, before UFL or the compiler stumble over it."""

import inspect
import linecache
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl.algorithms import compute_form_data, expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes

from ..common.errors import Error, InputError, warn

PACKAGE = Path(__file__).parents[1]
ARGUMENTS = ("the state u alone", "the test function v", "both u and v")  # by a form's rank
OBJECTIONS = ValueError, TypeError, LookupError, AttributeError  # UFL has no errors of its own
MEASURES = {
    "cell": "c.inside(region) * c.dx",
    "exterior_facet": "c.ds(region)",
    "interior_facet": "one ufl.dS",
}


@contextmanager
def blaming(method: Callable[..., Any]) -> Iterator[None]:
    """What UFL objects to becomes an `InputError` that names the line of the user's ``method``."""
    try:
        yield
    except (Error, ArityMismatch, *OBJECTIONS) as error:
        code = getattr(inspect.unwrap(method), "__code__", None)
        if code is None or Path(code.co_filename).is_relative_to(PACKAGE):
            raise
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == code.co_filename]
        line = (lines and lines[-1]) or code.co_firstlineno
        source = linecache.getline(code.co_filename, line).strip()
        place = f"{Path(code.co_filename).name}, line {line}" + f": {source}" * bool(source)
        cause = " ".join(str(error).split()).rstrip(".")
        if cause.startswith(("'tuple' object", "Invalid type conversion: (")):
            cause = f"{cause[:50]}. With several fields, u and v are tuples, and split already"
        fault = cause if isinstance(error, Error) else f"{code.co_name} fails: {cause[:300]}"
        raise InputError(f"{fault} ({place})") from error


def check_form(name: str, form: Any, rank: int, mesh: dolfinx.mesh.Mesh) -> None:
    """It must be linear in ``rank`` arguments, and lie on the mesh."""
    if isinstance(form, list | tuple):
        raise InputError(f"{name} must return one UFL form: add its blocks up")
    if not isinstance(form, ufl.Form) or len(form.arguments()) != rank:
        raise InputError(
            f"{name} must return a UFL form in {ARGUMENTS[rank]}, such as (...) * c.dx"
        )
    if {*ufl.domain.extract_domains(form)} != {mesh.ufl_domain()}:
        raise InputError(
            f"{name} has a function, a constant or a measure of another mesh. Make it on c.mesh, "
            "or give the problem that very mesh"
        )
    _check_measures(name, form, mesh)
    if not _is_multilinear(expand_derivatives(form), form.arguments()):
        advice = ". State a nonlinear equation as residual(u, v, c)" * (rank == 2)
        raise InputError(f"each term of {name} must be linear in {ARGUMENTS[rank]}{advice}")
    if form.integrals_by_type("interior_facet"):
        compute_form_data(form)  # it objects to what lacks its side, "+" or "-"


def refuse_derivatives(
    name: str, form: ufl.Form, cellwise: Mapping[str, Any], space: dolfinx.fem.FunctionSpace
) -> None:
    """Those of these functions, which are constant in each cell."""
    own = {f for f in form.coefficients() if f.function_space is space}
    for derivative in extract_type(form, ufl.classes.CompoundDerivative):
        inner = extract_type(derivative, ufl.classes.FormArgument)
        for what in [what for what, f in cellwise.items() if f in inner and inner <= own]:
            raise InputError(
                f"{name} takes a derivative of {what}, which is constant in each cell, so the "
                "term would be 0 for every design. For smoother designs, raise filter_radius"
            )


def is_linear_in(function: Any, form: ufl.Form) -> bool:
    """For every value of the function: UFL checks it as it does a trial function."""
    further = ufl.Argument(function.ufl_function_space(), len(form.arguments()))
    multilinear = ufl.replace(expand_derivatives(form), {function: further})
    return _is_multilinear(multilinear, (*form.arguments(), further))


def _is_multilinear(form: ufl.Form, arguments: tuple[ufl.Argument, ...]) -> bool:
    try:
        check_form_arity(remove_complex_nodes(form), arguments)  # or inner would differ from dot
    except ArityMismatch:
        return False
    return True


def _check_measures(name: str, form: ufl.Form, mesh: dolfinx.mesh.Mesh) -> None:
    if any(integral.integral_type() not in MEASURES for integral in form.integrals()):
        raise InputError(f"{name} may integrate over cells and facets only (dx, ds and dS)")
    for kind, advice in MEASURES.items():
        integrals = form.integrals_by_type(kind)
        tags = {id(i.subdomain_data()) for i in integrals if i.subdomain_data() is not None}
        untagged = [i.subdomain_id() for i in integrals if i.subdomain_data() is None]
        if len(tags) > 1 or set(untagged) - {"everywhere"}:
            raise InputError(
                f"{name} has measures with different tags, or one with a number and no tags. In "
                f"one form, all must share their subdomain_data: use {advice} for each"
            )
        for users, number in _numbered(integrals):
            if not mesh.comm.allreduce(len(users.find(number))):
                warn(f"{name} integrates over the tag {number}, which nothing has")
    inside = form.integrals_by_type("cell")
    if any(extract_type(i, ufl.classes.GeometricFacetQuantity) for i in inside):
        raise InputError(f"{name} has a facet's normal or area in dx. It needs ds or dS")
    if form.integrals_by_type("interior_facet") and mesh.comm.size > 1:
        ghosts = mesh.topology.index_map(mesh.topology.dim).num_ghosts
        if not mesh.comm.allreduce(ghosts):
            raise InputError(f"{name} has dS, so the mesh needs GhostMode.shared_facet")


def _numbered(integrals: Iterable[ufl.Integral]) -> Iterator[tuple[dolfinx.mesh.MeshTags, int]]:
    """The user's tags in their measures, each with a number that is asked for."""
    for integral in integrals:
        if isinstance(tags := integral.subdomain_data(), dolfinx.mesh.MeshTags):
            numbers = np.ravel(integral.subdomain_id()).tolist()
            yield from ((tags, number) for number in numbers if isinstance(number, int))
