"""Other optimizers get values and gradients that belong together."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import FEATURES, WORLD, beam, random_density
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, minimize

import fx_stochtop as fx
from fx_stochtop.analysis.analysis import Analysis
from fx_stochtop.design.parametrization import PhysicalDensity
from fx_stochtop.design.projection import Projection

pytestmark = pytest.mark.filterwarnings("ignore:some holes")


@pytest.mark.parametrize(
    "name", ["limits", "symmetric", "overhang", "stress of load cases", "temperature", "fields"]
)
@pytest.mark.collective
def test_gradients_are_those_of_the_values(name):
    with fx.Evaluator(FEATURES[name], samples=3) as evaluator:
        x, way = 0.5 + 0.3 * random_density(96), random_density(96, 1) - 0.3
        evaluator.sharpness, step = 8, 1e-5
        _, df, g, dg = evaluator(x)
        (f1, _, g1, _), (f0, _, g0, _) = evaluator(x + step * way), evaluator(x - step * way)
    assert len(g) == len(evaluator.names)
    assert_allclose([df @ way, *dg @ way], np.append(f1 - f0, g1 - g0) / (2 * step), rtol=1e-5)


@pytest.mark.collective
def test_values_are_those_of_an_evaluation():
    limits = [fx.Constraint("compliance", at_most=900), fx.Constraint("stress", at_most=5)]
    holes = fx.Damage(2, data=[[2, 2], [5, 0], [9, 4]])
    problem = beam(
        constraints=limits, uncertainties=[holes], passive=[fx.Passive({"x": (0, 1)}, 1)]
    )
    with fx.Evaluator(problem) as evaluator:
        x = np.clip(random_density(96), *evaluator.bounds)
        evaluator.beta, evaluator.sharpness = 4, 1000
        (f, _, g, _), density, own = evaluator(x), evaluator.density(x), evaluator.statistics(x)
    truth = fx.evaluate(density, problem)
    assert evaluator.names == ["constraint 1", "constraint 2", "volume_fraction"]
    assert (x[:6] == 1).all() and f == pytest.approx(truth.mean) == own.mean
    compliance, stress = (verdict.value for verdict in truth.constraints[:2])
    assert_allclose(g + 1, [compliance / 900, stress / 5, density.mean() / 0.4], rtol=1e-4)


def test_slsqp_does_as_well_as_optimize():
    design = fx.Design(filter_radius=1.6, beta=2)
    problem = beam(uncertainties=[], design=design, method=fx.Method(iterations=150))
    with fx.Evaluator(problem) as evaluator:
        volume = {"fun": lambda x: -evaluator(x)[2], "jac": lambda x: -evaluator(x)[3]}
        best = minimize(
            lambda x: [part / 100 for part in evaluator(x)[:2]],
            evaluator.start,
            jac=True,
            method="SLSQP",
            bounds=Bounds(*evaluator.bounds),
            constraints={"type": "ineq", **volume},
            tol=1e-4,
        )
        density = evaluator.density(best.x)
    assert fx.evaluate(density, problem).mean == pytest.approx(100 * best.fun)
    assert density.mean() < 0.4001 and 100 * best.fun < fx.optimize(problem).estimate


def test_what_it_cannot_do_is_refused():
    for name, message in (("passive", "'fixed' or 'none'"), ("fields", "countless.*Give samples")):
        with pytest.raises(fx.InputError, match=message):
            fx.Evaluator(FEATURES[name])
    with fx.Evaluator(beam(), samples=2) as evaluator:
        for x, message in ((np.ones(5), "5 values"), (np.full(96, 2), "between 0 and 1")):
            with pytest.raises(fx.InputError, match=message):
                evaluator(x)
        before = evaluator(evaluator.start).objective
        evaluator.draw(2, seed=1)
        assert evaluator(evaluator.start).objective != before
    with pytest.raises(fx.InputError, match="is closed"):
        evaluator(evaluator.start)


@pytest.mark.collective
def test_a_second_mesh_keeps_the_scenarios():
    """On its own, the finer mesh would list four times the holes, and twice the load's places."""
    deck = fx.LoadPosition({"x": (14, 16), "y": 6}, (0, -1), radius=2)
    problem = beam(uncertainties=[fx.Damage(2, {"x": (0, 12)}, 0.2), deck], loads=[])
    fine = fx.Box((32, 12), (16, 6))
    with Analysis.of(problem, WORLD, 1) as coarse:
        points, analyses = coarse.scenarios.points, (coarse, Analysis(coarse.equations.on(fine)))
        assert_allclose(analyses[1].scenarios.points, points)
        solids = (PhysicalDensity(np.ones(a.cells.size), Projection(0, 0.5), 3) for a in analyses)
        before, after = (a.responses(s, points[::9]) for a, s in zip(analyses, solids, strict=True))
    assert_allclose(after, before, rtol=0.03)
    own = fx.evaluate(np.ones(384), replace(problem, mesh=fine))
    assert own.scenarios > 5 * len(points)
    for point, response in zip(points[::9], after[:, 0], strict=True):
        assert own.responses[(own.points == point).all(axis=1)] == pytest.approx([response])
