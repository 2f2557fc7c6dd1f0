"""A user's own class is honoured or refused, on every fast path."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import WORLD, beam, random_density, shaken
from numpy.testing import assert_allclose

import fx_stochtop as fx

# isort: split
import dolfinx
import ufl

DENSITY = random_density(96)
TURNED = beam(uncertainties=[fx.LoadDirection(range=(-40, 40), points=7)])


class Squaring:
    def gauge(self, site):
        work = fx.Compliance().gauge(site)

        def read(solution):
            r = work(solution)
            slope = 2 * r.value
            return type(r)(r.value**2, r.value**2, slope * r.by_state, by_load=slope * r.by_load)

        return read


class Squared(Squaring, fx.Compliance):
    pass


@pytest.mark.parametrize("problem", [beam(), TURNED, shaken()], ids=["sweep", "span", "pencil"])
@pytest.mark.collective
def test_a_gauge_of_ones_own(problem):
    own = replace(problem, objective=fx.Mean(response=Squared()), method=fx.Method(iterations=1))
    assert_allclose(
        fx.evaluate(DENSITY, own).responses, fx.evaluate(DENSITY, problem).responses ** 2, 1e-6
    )
    assert fx.taylor_test(own) > 1.9


@pytest.mark.parametrize("parent", [fx.Compliance, fx.Displacement, fx.Stress])
def test_a_mixed_gauge_counts_beside_its_gauge_and_only_there(parent):
    def gauge(self, site):
        read = parent.gauge(self, site)
        return lambda solution: (r := read(solution))._replace(value=2 * r.value)

    def mixed_gauge(self, site, gauge):
        read = parent.mixed_gauge(self, site, gauge)
        return lambda solutions: (r := read(solutions))._replace(values=2 * r.values, is_work=False)

    def mean(**methods):
        own = type("Own", (parent,), methods)()
        return fx.evaluate(DENSITY, replace(TURNED, objective=fx.Mean(response=own))).mean

    assert mean(gauge=gauge, mixed_gauge=mixed_gauge) == pytest.approx(2 * mean())
    assert mean(mixed_gauge=mixed_gauge) == pytest.approx(mean())


MISTAKES = {
    "must give a Value, not a float": lambda s: 1.0,
    "must be flat": lambda s: fx.Value(1.0, s.state.reshape(-1, 2)),
    "derivatives that are not finite": lambda s: fx.Value(1.0, np.nan * s.state),
    "through context.one_by_one": lambda s: fx.Value(1.0, s.state),
} | (
    {"differs between ranks": lambda s: fx.Value(s.state.sum(), s.state)} if WORLD.size > 1 else {}
)


@pytest.mark.parametrize("message", MISTAKES)
@pytest.mark.collective
def test_a_mistake_in_an_evaluator_is_named(message):
    class Own(fx.Response):
        def evaluator(self, context):
            function = MISTAKES[message]
            return function if "one_by_one" in message else context.one_by_one(function)

    with pytest.raises(fx.RunError if "finite" in message else fx.InputError, match=message):
        fx.optimize(beam(objective=fx.Mean(response=Own())), groups=1)


@pytest.mark.parametrize("parent", [fx.Compliance, fx.Volume, fx.Stress])
def test_a_functional_of_ones_own(parent):
    def mean(base):
        own = type("Own", (base,), {"functional": lambda self, u, c: u[1] ** 2 * c.dx})
        return fx.evaluate(DENSITY, replace(TURNED, objective=fx.Mean(response=own()))).mean

    assert mean(parent) == pytest.approx(mean(fx.Response))


def test_a_load_size_that_is_not_linear_in_one_scenario():
    class Gust(fx.LoadSize):
        def apply(self, point, case):
            super().apply(point * (3 if point[0] == 2 else 1), case)

    own, plain = (
        fx.evaluate(DENSITY, beam(uncertainties=[kind(data=np.arange(1, 101))])).responses
        for kind in (Gust, fx.LoadSize)
    )
    assert_allclose(own / plain, [1, 9, *[1] * 98])


def test_a_risk_inherits_no_bound_for_another():
    class Doubled(fx.Quantile):
        def __call__(self, responses, probabilities):
            value, slopes = super().__call__(responses, probabilities)
            return 2 * value, 2 * slopes

    limit = fx.Constraint("compliance", 1e9, risk=Doubled(0.5))
    drawn = fx.evaluate(DENSITY, replace(TURNED, constraints=[limit]), samples=200)
    assert drawn.constraints[0].bound >= drawn.constraints[0].value


class Conduction(fx.Physics):
    def __init__(self, term=lambda u, v, c: 0):
        self.term, self.factor = term, 1.0

    def bilinear(self, u, v, c):
        self.constant = dolfinx.fem.Constant(c.mesh, self.factor)
        return self.constant * c.simp * ufl.dot(ufl.grad(u), ufl.grad(v)) * c.dx + self.term(
            u, v, c
        )


def conducting(physics, **changes):
    parts = {"physics": physics, "loads": [fx.Load({"x": 16}, 1)], "uncertainties": []}
    return fx.evaluate(DENSITY, beam(**parts | changes))


class Meddling(fx.Uncertainty):
    def __init__(self, change):
        self.change = change

    def scenarios(self, domain):
        return fx.Scenarios(["k"], np.arange(1.0, 60))

    def apply(self, point, case):
        self.change(point[0])


@pytest.mark.collective
def test_an_uncertainty_acts_through_its_case_alone():
    def set_constant(k):
        if k == 3:  # which no probe visits
            physics.constant.value = k

    physics = Conduction()
    for change in (set_constant, lambda k: setattr(physics, "factor", k)):
        with pytest.raises(fx.InputError, match="Meddling.apply changes a constant"):
            conducting(physics, uncertainties=[Meddling(change)])
    with pytest.warns(fx.ProblemWarning, match="uncertainty 1 changes nothing"):
        conducting(Conduction(), uncertainties=[Meddling(lambda k: None)])


def tagged(c):
    facets = dolfinx.mesh.locate_entities_boundary(c.mesh, 1, lambda x: x[1] == 0)
    return ufl.ds(1, domain=c.mesh, subdomain_data=dolfinx.mesh.meshtags(c.mesh, 1, facets, 1))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda u, v, c: c.simp.dx(0) * u * v * c.dx, "derivative of the density"),
        (lambda u, v, c: ufl.div(c.density * c.x) * u * v * c.dx, "derivative of the density"),
        (lambda u, v, c: u * v * tagged(c) + u * v * c.ds({"y": 6}), r"different tags.*c\.ds"),
        (lambda u, v, c: u * v * ufl.ds(1), "a number and no tags"),
    ],
)
def test_forms_that_would_lose_a_term(term, message):
    with pytest.raises(fx.InputError, match=message):
        conducting(Conduction(term))


@pytest.mark.collective
def test_tags_of_ones_own_alone():
    own, ours = (
        conducting(Conduction(lambda u, v, c, ds=ds: u * v * ds(c) + 0.1 * u * v * ufl.ds)).mean
        for ds in (tagged, lambda c: c.ds({"y": 0}))
    )
    assert own == pytest.approx(ours)


def test_fields_whose_common_level_nothing_holds():
    class Exchanging(fx.Physics):
        def components(self, dim):
            return 3

        def bilinear(self, u, v, c):
            exchange = (u[0] - 2 * u[1]) * (v[0] - 2 * v[1]) + u[2] * v[2]
            return (c.simp * ufl.inner(ufl.grad(u), ufl.grad(v)) + exchange) * c.dx

    with pytest.raises(fx.InputError, match="support: .* a level that its fields share"):
        conducting(Exchanging(), supports=[], loads=[fx.Load({"x": 16}, (1, -2, 0))])


def test_the_stress_of_a_part_that_expands_freely():
    """As docs/your-classes.md has it."""

    class Heated(fx.Elasticity):
        def linear(self, v, c):
            return self.stiffness(0.01 * c.x, v, c)

        def solid_stress(self, u, c):
            return self.hooke(u - 0.01 * c.x, c)

    rollers = [fx.Support({"x": 0}, ["x"]), fx.Support({"y": 0}, ["y"])]
    free, held = (
        fx.evaluate(np.ones(96), beam(physics=Heated(), supports=own, loads=[], uncertainties=[]))
        for own in (rollers, [*rollers, fx.Support({"x": 16}, ["x"])])
    )
    assert free.von_mises.max() < 1e-9 and held.von_mises == pytest.approx(0.01)


def test_an_evaluator_is_not_lost_under_an_inherited_gauge():
    class Old(fx.Compliance):
        def gauge(self, site):
            return fx.Compliance().gauge(site)

    class New(Old):
        def evaluator(self, context):
            return fx.Displacement().evaluator(context)

    with pytest.raises(fx.InputError, match="New has an evaluator, and inherits a gauge from Old"):
        fx.evaluate(np.ones(96), beam(objective=fx.Mean(response=New())))


@pytest.mark.parametrize(
    ("build", "error", "words"),
    [
        (lambda context: None, fx.InputError, "must return a function"),
        (lambda context: lambda solution: solution.load, fx.InputError, "one_by_one"),
        (lambda c: c.one_by_one(lambda s: s.density.fill(0)), ValueError, "read-only"),
    ],
)
def test_slips_in_an_evaluator(build, error, words):
    slip = type("Slip", (fx.Response,), {"evaluator": staticmethod(build)})()
    with pytest.raises(error, match=words):
        fx.evaluate(np.ones(96), beam(objective=fx.Mean(response=slip)))
