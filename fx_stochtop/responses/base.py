"""What a response must provide."""

from collections.abc import Sequence
from typing import Any

import dolfinx
import ufl

from ..boundary.support import Support
from ..common import parallel
from ..common.arrays import Mask
from ..common.errors import InputError
from ..common.overrides import withdraw
from ..domain.domain import Domain
from ..physics.context import Context, Expression
from ..physics.form_checks import blaming
from ..uncertainty.load_table import LoadTable
from .gauge import Gauge, Gauges, Reading, Readings, Site, has_both_gauges
from .values import ResponseEvaluator, Solution, Solutions, StateContext, Value

__all__ = ["Gauge", "Reading", "Readings", "Response", "Site", "Solution", "Solutions"]


class Response(Gauges):
    """A number J(u, ρ) for each scenario and load case, to be minimized or limited.

    Give `functional` for an integral, or `evaluator` for anything else. Both state only how J
    depends on the state u and the density ρ. The adjoint solve is done for you.

    >>> class Sag(fx.Response):
    ...     def functional(self, u, c):
    ...         return u[1] ** 2 * c.dx
    >>> cantilever.objective = fx.Mean(response=Sag())
    >>> fx.taylor_test(cantilever) > 1.9
    True

    Attributes:
        adds_up: As the objective, its load cases are added. Otherwise the worst one counts.
        fragile: A few cells decide it, so that the design must change gently.
        invites_grey: A faint web suits it better than members, so that such a web needs a price.
        reported_as: A factor and an exponent, for J = factor × y^exponent, where y is what the
            evaluator gives. y should be about proportional to the loads, since it is interpolated
            and linearized. With a negative exponent, an objective is raised.
        further_solves: How many it takes for its modes, for the planning.
        without_a_value: What to tell the user if y is 0 whatever the design.

    Five more say what it offers to the fast paths. A subclass that computes J otherwise inherits
    none of them.

    Attributes:
        needs_loads: If false, it does not depend on them.
        is_work: It is the work of the loads.
        of_design: It is the volume of the design, which takes no solve.
        tolerant: A state that is right to 1e-5 in the energy norm gives a usable gradient.
        mixes_quickly: Its evaluator takes many scenarios at once, and not one by one.
    """

    adds_up = True
    fragile = invites_grey = False
    reported_as = 1.0, 1.0
    needs_loads = True
    further_solves = 0
    without_a_value = ""
    is_work = False
    of_design = False
    tolerant = False
    mixes_quickly = False

    def __init_subclass__(cls) -> None:
        offers = ["needs_loads", "is_work", "of_design", "tolerant", "mixes_quickly"]
        withdraw(cls, Response, ["functional"], ["evaluator"])
        withdraw(cls, Response, ["functional", "evaluator", "gauge"], offers)
        if has_both_gauges(cls):
            cls.mixes_quickly = True

    @property
    def name(self) -> str:
        """What reports call it."""
        return type(self).__name__.lower()

    def origin(self, supports: Sequence[Support]) -> float:
        """The zero of its scale. Margins and the tolerance of a limit count from there."""
        return 0.0

    def check_problem(self, problem: Any) -> None:
        """Raise an `InputError` or warn, when the `Problem` is stated."""

    def load_history(self) -> LoadTable | None:
        """The loads that it lives through, in time order, if J is not that of one state."""
        return None

    def stress_cells(self, domain: Domain) -> Mask | None:
        """If J is a peak stress, the cells that count. `verify` looks for sharp corners there."""
        return None

    def functional(self, u: Expression, c: Context) -> ufl.Form:
        """J as a UFL form in the state ``u`` and the ingredients ``c``."""
        raise InputError(
            f"{type(self).__name__} needs a method functional(u, c), or evaluator(context)"
        )

    def evaluator(self, context: StateContext) -> ResponseEvaluator:
        """Build the function that gives J and its partial derivatives. Both run on every rank.

        Write it from one `Solution` to its `Value`, as here, and return it through
        ``context.one_by_one``. The ``context`` has the ``domain``, the state ``u`` as a function,
        the ingredients ``c``, and ``compile`` for forms. An evaluator from `Solutions` to
        `Values` is faster under many loads.
        """
        domain, u, c = context.domain, context.u, context.c
        with blaming(self.functional):
            form = c.checked("functional", self.functional(context.fields.split(u), c), 0, u)
        integral = context.compile(form)
        d_state, d_density = context.derivative(form, u), context.derivative(form, c.density)
        d_shape = context.shape_derivative(form)

        def evaluate(solution: Solution) -> Value:
            return Value(
                parallel.total(domain.comm, dolfinx.fem.assemble_scalar(integral).real),
                0 * solution.state if d_state is None else domain.nodal_integrals(d_state),
                0.0 if d_density is None else domain.cell_integrals(d_density),
                d_shape=d_shape,
            )

        return context.one_by_one(evaluate)
