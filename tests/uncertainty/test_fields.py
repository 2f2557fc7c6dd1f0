"""Random fields, and the average that serves them."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import CELL_TYPES, WORLD, bar, beam, random_density, shaken, solid_response
from numpy.testing import assert_allclose
from scipy import stats

import fx_stochtop as fx
from fx_stochtop.analysis.analysis import Analysis
from fx_stochtop.analysis.plan import make_plan
from fx_stochtop.common import parallel
from fx_stochtop.uncertainty.field import gaussian_field

ETCHING = fx.Etching(range=(-0.2, 0.2), correlation_length=3)


def stiffness_of(problem, seed):
    """In all cells, with their centres."""
    with Analysis.of(problem, WORLD, 1) as analysis:
        parts = analysis.equations.case(np.array([seed])).stiffness, analysis.domain.centres
        return [parallel.concatenate(WORLD, part) for part in parts]


@pytest.mark.parametrize("dim", [2, 3])
def test_variance_and_correlation(dim):
    random, length = np.random.default_rng(0), 2.5
    points = random.uniform(-1, 1, (40_000, dim)) * length * {2: 300, 3: 35}[dim]
    directions = stats.uniform_direction(dim).rvs(len(points), random)
    here = gaussian_field(7, length, points)
    assert stats.kstest(here, "norm").statistic < 0.012
    for distance in (0, 0.5, 1, 2, 4):
        there = gaussian_field(7, length, points + distance * length * directions)
        assert np.mean(here * there) == pytest.approx(np.exp(-(distance**2) / 2), abs=0.025)
    assert abs(np.mean(here * gaussian_field(8, length, points))) < 0.025


@pytest.mark.parametrize("cell_type", CELL_TYPES)
@pytest.mark.collective
def test_a_field_depends_on_seed_and_position_alone(cell_type):
    field = fx.Stiffness(distribution=stats.lognorm(0.3), correlation_length=0.6)
    values, centres = stiffness_of(bar(cell_type, uncertainties=[field]), -5)
    one_by_one = [gaussian_field(5, 0.6, centre[None])[0] for centre in centres[::40]]
    assert_allclose(np.log(values[::40]), -0.3 * np.array(one_by_one), atol=1e-6)


@pytest.mark.parametrize(
    ("given", "chances"),
    [
        ({"range": (1, 3)}, [0.25, 0.75]),
        ({"distribution": stats.weibull_min(2, scale=2)}, 1 - np.exp([-0.5625, -1.5625])),
        ({"data": [[1, 1], [2, 6], [3, 3]]}, [0.1, 0.7]),
    ],
)
def test_marginal_distributions(given, chances):
    field = fx.Stiffness(correlation_length=0.6, **given)
    field.scenarios(
        domain := SimpleNamespace(lower=np.zeros(2), upper=np.ones(2), cell_size=1, comm=WORLD)
    )
    domain.centres, domain.volumes = np.indices((200, 200)).reshape(2, -1).T * 1.0, np.ones(40_000)
    field.apply(np.array([3.0]), case := fx.Case(domain, []))
    assert_allclose([np.mean(case.stiffness <= at) for at in (1.5, 2.5)], chances, atol=0.012)


@pytest.mark.parametrize("physics", [fx.Elasticity(poisson=0), fx.Heat()])
def test_cells_in_series(physics):
    """Their compliances add up, and each carries the whole force."""
    elastic = physics.components(2) == 2
    problem = fx.Problem(
        mesh=fx.Box((12, 1)),
        physics=physics,
        supports=[fx.Support({"x": 0})],
        loads=[fx.Load({"x": 12}, (2, 0) if elastic else 2)],
        uncertainties=[fx.Stiffness(range=(0.5, 2), correlation_length=2)],
        constraints=[fx.Constraint("stress", at_most=3, risk="mean")] * elastic,
    )
    found = fx.evaluate(np.ones(12), problem, samples=3)
    expected = [4 * np.sum(1 / stiffness_of(problem, seed)[0]) for (seed,) in found.points]
    assert_allclose(found.responses, expected, 1e-9)
    if elastic:
        assert_allclose([*found.limited[:, 0], *found.von_mises], 2, 1e-9)


@pytest.mark.parametrize("direct", [False, True])
def test_one_factor_is_another_modulus(direct):
    parts = {"mesh": fx.Box((16, 6)), "supports": beam().supports, "loads": beam().loads}
    physics = shaken(frequency=0.2, direct=direct).physics
    found = solid_response(physics=physics, uncertainties=[fx.Stiffness(data=[0.5, 3])], **parts)
    expected = [solid_response(physics=replace(physics, young=e), **parts).mean for e in (0.5, 3)]
    assert_allclose(found.responses, expected, 1e-8)


def test_a_very_long_correlation_is_one_number():
    result = fx.optimize(beam(uncertainties=[]))
    found = fx.evaluate(
        result, beam(uncertainties=[replace(ETCHING, correlation_length=1e8)]), samples=4
    )
    scores = [gaussian_field(round(seed), 1e8, np.zeros((1, 2)))[0] for (seed,) in found.points]
    shifts = 0.4 * stats.norm.cdf(scores) - 0.2
    plain = fx.evaluate(result, beam(uncertainties=[fx.Etching(data=shifts)]))
    assert_allclose(np.sort(found.responses), plain.responses, 1e-5)


@pytest.mark.parametrize(("count", "averaged"), [(4, False), (5, True)])
def test_many_dimensions_are_averaged(count, averaged):
    plan = make_plan(beam(uncertainties=[fx.Etching(range=(-0.05, 0.05))] * count), WORLD, 1)
    with plan.analysis:
        assert ("average" in plan.estimator.name) == averaged


def test_the_average_finds_the_mean_of_a_frozen_design():
    design = fx.Design(filter_radius=1.6, beta=4, initial=0.4 + 0.6 * random_density(96))
    result = fx.optimize(
        beam(uncertainties=[ETCHING], design=design, method=fx.Method(iterations=40, move=0))
    )
    found = fx.evaluate(result, samples=300)
    assert abs(result.estimate - found.mean) < found.std / 2 and not found.exact


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"uncertainties": [replace(ETCHING, correlation_length=0.01)]}, "too short for cells"),
        ({"method": fx.Method(sampling="uniform")}, "a random field is drawn"),
        ({"method": fx.Method(sampling="all")}, "cannot solve countless scenarios"),
        ({"uncertainties": [fx.Stiffness(range=(0, 1), correlation_length=3)]}, "above 0"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(fx.InputError, match=message):
        fx.optimize(beam(**{"uncertainties": [ETCHING]} | changes))
