"""The statistics of a design."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import WORLD, beam, random_density
from numpy.testing import assert_allclose

import fx_stochtop as fx
from fx_stochtop.analysis import work
from fx_stochtop.analysis.analysis import Analysis
from fx_stochtop.design.parametrization import PhysicalDensity
from fx_stochtop.design.projection import Projection
from fx_stochtop.evaluation import evaluation, sweep
from fx_stochtop.runner.words import describe_statistics
from fx_stochtop.solvers import choose


def test_statistics_of_known_responses():
    problem = beam(uncertainties=[fx.LoadSize(data=[[1, 90], [2, 8], [3, 2]])])
    found = fx.evaluate(np.ones(96), problem)
    unit = found.responses[0]
    assert found.exact and found.interval is None and found.worst == {"factor": 3}
    figures = [
        found.mean,
        found.std,
        found.max,
        found.quantile(0.5),
        found.quantile(0.95),
        found.cvar(0.95),
    ]
    assert_allclose(np.array(figures) / unit, [1.4, np.sqrt(3.8 - 1.4**2), 9, 1, 4, 6])


def test_another_penalty():
    grey, problem = np.full(96, 0.5), beam(uncertainties=[])
    ratio = fx.evaluate(grey, problem, penalty=6).mean / fx.evaluate(grey, problem).mean
    assert ratio == pytest.approx(8, rel=1e-6)


def test_too_many_scenarios_are_sampled_and_never_called_exact():
    size = fx.LoadSize(range=(0.5, 1.5), points=1001)
    problem = beam(uncertainties=[size, size])
    found = fx.evaluate(np.ones(96), problem)
    truth = fx.evaluate(np.ones(96), beam(uncertainties=[])).mean * (1 + 1.002 / 12) ** 2
    low, high = found.interval
    assert not found.exact and found.scenarios == 20_000 and found.names == ["factor", "factor2"]
    assert abs(found.mean - truth) < high - low < 0.03 * truth


@pytest.mark.collective
def test_too_much_work_is_drawn_unless_all_is_asked_for(monkeypatch):
    problem = beam(uncertainties=[fx.Etching(range=(-0.1, 0.1), points=150)])
    result, seen = fx.optimize(problem), []
    monkeypatch.setattr(evaluation, "MOST_WORK", 0)
    monkeypatch.setattr(work, "TURN", 1.5e7)
    drawn = fx.evaluate(result)
    whole = fx.evaluate(result, samples="all", observe=lambda *counts: seen.append(counts))
    assert (drawn.exact, drawn.scenarios, whole.exact, whole.scenarios) == (False, 100, True, 150)
    assert drawn.interval[0] < whole.mean < drawn.interval[1]
    seen = seen[: seen.index((150, 150))]  # the reactions count anew
    assert len(seen) > 2 and seen == sorted(set(seen))
    assert "--samples all" in describe_statistics(drawn)
    # A longer optimization earns a longer evaluation.
    longer = fx.evaluate(result, replace(problem, method=fx.Method(iterations=50)))
    assert longer.exact and list(longer.responses) == list(whole.responses)


@pytest.mark.collective
def test_a_sweep_in_turns(monkeypatch):
    density, seen = random_density(96), []
    at_once = fx.evaluate(density, beam())
    monkeypatch.setattr(work, "TURN", 3e6)
    in_turns = fx.evaluate(density, beam(), observe=lambda done, count: seen.append(done))
    assert seen.index(65) > 2
    assert_allclose(in_turns.responses, at_once.responses, rtol=1e-9)


@pytest.mark.parametrize("samples", [None, 4000])
def test_drivers_of_a_product(samples):
    factors = [fx.LoadSize(range=(0.8, 1.2), points=9), fx.Stiffness(data=[0.5, 1, 2])]
    found = fx.evaluate(np.ones(96), beam(uncertainties=factors), samples=samples)
    # The response is a b, with these squared coefficients of variation.
    a, b = (v.var() / v.mean() ** 2 for v in (np.linspace(0.8, 1.2, 9) ** 2, np.array([2, 1, 0.5])))
    expected = np.array([[b, b + a * b], [a, a + a * b]]) / (a + b + a * b)
    assert [(d.uncertainty, d.name) for d in found.drivers] == [(2, "stiffness"), (1, "factor")]
    for driver, shares in zip(found.drivers, expected, strict=True):
        assert (driver.error is None) if found.exact else driver.error < 0.1
        assert_allclose([driver.alone, driver.total], shares, 0, 1.5 * (driver.error or 1e-9))


def test_the_chance_beyond_a_limit():
    unit = fx.evaluate(np.ones(96), beam(uncertainties=[])).mean
    limit = fx.Constraint("compliance", at_most=3 * unit, risk="mean")
    problem = beam(uncertainties=[fx.LoadSize(data=[[1, 90], [2, 8], [3, 2]])], constraints=[limit])
    exact, drawn = (
        fx.evaluate(np.ones(96), problem, samples=n).constraints[0] for n in (None, 900)
    )
    assert exact.chance == pytest.approx(0.1) and exact.chance_interval is None
    assert 0.06 < drawn.chance_interval[0] < 0.1 < drawn.chance_interval[1] < 0.14


def test_no_sweep_needs_more_cell_matrices_than_one_rank_would_hold(monkeypatch):
    """Else two ranks would solve all holes, where one draws them."""
    assert sweep.MOST_CELL_ENTRIES == choose.MOST_CELL_ENTRIES
    for module in (choose, sweep):
        monkeypatch.setattr(module, "MOST_CELL_ENTRIES", 96 * 64 - 1)
    with Analysis.of(beam(), WORLD, 1) as analysis:
        offered = sweep.Sweep.of(analysis)
        assert offered is None or offered.work == np.inf


@pytest.mark.collective
@pytest.mark.every_case
@pytest.mark.parametrize(
    ("size", "contrast", "void_matters"), [(2, 1e-9, False), (2, 1e-2, True), (6, 1e-9, True)]
)
def test_a_sweep_that_steers_leaves_out_the_void(size, contrast, void_matters):
    """Two bars and a post carry the load, and an island lies between them. A large hole cuts."""
    density = np.zeros((16, 12))
    density[:, :4] = density[:, -4:] = density[-4:] = density[4:7, 5:7] = 1
    problem = fx.Problem(
        mesh=fx.Box((16, 12)),
        physics=fx.Elasticity(contrast=contrast),
        supports=[fx.Support({"x": 0, "y": (0, 4)})],
        loads=[fx.Load({"x": 16, "y": 6}, (0, -1))],
        uncertainties=[fx.Damage(size, within={"x": (0, 12)})],
    )
    with Analysis.of(problem, WORLD, 1) as analysis:
        physical = PhysicalDensity(density.ravel()[analysis.cells.block], Projection(0, 0.5), 3)
        every = np.arange(analysis.scenarios.count)
        exact, steering = (
            sweep.Sweep.of(analysis).responses(physical, every, work.ignore, steering)
            for steering in (False, True)
        )
    assert np.array_equal(steering, exact) == void_matters
    assert_allclose(steering, exact, rtol=1e-5)
