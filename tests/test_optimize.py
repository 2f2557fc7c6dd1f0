"""What the loop promises."""

from dataclasses import replace

import pytest
from helpers import FEATURES, WORLD, bar, beam
from numpy.testing import assert_allclose

import fx_stochtop as fx
from fx_stochtop.analysis.plan import make_plan
from fx_stochtop.analysis.work import Work
from fx_stochtop.loop.checks import Checks
from fx_stochtop.loop.state import initial_state
from fx_stochtop.optimize import iterate


@pytest.mark.filterwarnings("ignore:symmetry. without gradient")
def test_a_frozen_design_integrates_exactly_and_sooner_with_the_mirror():
    def errors(symmetry):
        method = fx.Method(move=0, iterations=20, batch=3)
        problem = beam(
            design=fx.Design(filter_radius=1.6, beta=4), method=method, symmetry=symmetry
        )
        result = fx.optimize(problem)
        return abs(result.history["mean"] / fx.evaluate(result).mean - 1)

    plain, mirrored = errors(None), errors(fx.Symmetry("y", gradient=False))
    # 39 holes are left of 65 by the mirror, and the run draws 60.
    assert mirrored[-1] < 1e-9 < plain[-1]


def test_all_scenarios_give_the_exact_mean_in_every_iteration():
    method = fx.Method(sampling="all", iterations=4, exact_every=1)
    result = fx.optimize(replace(FEATURES["load position"], method=method))
    assert_allclose(result.history["mean"], result.history["evaluated"], rtol=1e-10)
    assert result.factorizations == 4


def test_deterministic_means_without_the_hole():
    nominal = fx.optimize(beam(method=fx.Method(iterations=6, deterministic=True)))
    assert_allclose(nominal.density, fx.optimize(beam(uncertainties=[])).density)
    assert fx.evaluate(nominal).mean > nominal.estimate


def test_real_units_give_the_same_design():
    def design(length, young, force):
        unit = length / 16
        problem = beam(
            mesh=fx.Box((16, 6), (length, 6 * unit)),
            physics=fx.Elasticity(young=young),
            loads=[fx.Load({"x": length, "y": 3 * unit}, (0, -force))],
            uncertainties=[
                fx.Damage(2 * unit, {"x": (0, 14 * unit)}),
                fx.LoadDirection(range=(-9, 9), points=3),
            ],
            design=fx.Design(filter_radius=1.6 * unit),
            method=fx.Method(iterations=15),
        )
        return fx.optimize(problem).density

    assert_allclose(design(0.2, 210e9, 5e3), design(16, 1, 1), atol=1e-7)


def test_real_units_give_the_same_design_on_a_graded_mesh():
    def design(unit, young):
        def mesh(comm):
            made = bar("triangle").mesh.build(comm).mesh
            made.geometry.x[:] *= unit
            return made

        problem = beam(
            mesh=mesh,
            physics=fx.Elasticity(young=young),
            loads=[fx.Load({"x": 4 * unit}, (0, -1))],
            uncertainties=[fx.Damage(0.5 * unit, {"x": (0, 3 * unit)}, severity=0.8)],
            design=fx.Design(filter_radius=0.5 * unit),
        )
        return fx.optimize(problem).density

    assert_allclose(design(0.05, 210e9), design(1, 1), atol=1e-7)


@pytest.mark.collective
def test_regions_by_tag_box_and_predicate_agree():
    def mean(support, within):
        holes = [fx.Damage(0.5, within=within, step=0.5)]
        problem = bar("triangle", supports=[fx.Support(support)], uncertainties=holes)
        return fx.optimize(problem).estimate

    expected = mean({"tag": "left"}, {"x": (0, 3)})
    assert mean({"x": 0}, {"tag": "bar", "x": (0, 3)}) == pytest.approx(expected)
    assert mean(lambda x: x[0] < 1e-9, fx.Region(x=(0, 3))) == pytest.approx(expected)


@pytest.mark.parametrize("preset", ["adaptive", "paper"])
def test_only_the_adaptive_memory_forgets(preset):
    plan = make_plan(beam(method=fx.Method(preset=preset, iterations=50, batch=4)), WORLD, 1)
    with plan.analysis:
        state = initial_state(plan)
        held = [len(state.memory) for _ in iterate(plan, state)]
    assert held[-1] == (200 if preset == "paper" else state.history[-1]["weighted"] + 10 * 4)


def test_plain_checks_take_at_most_twice_the_work_of_the_samples():
    anywhere = fx.LoadPosition({"x": (2, 16)}, (0, -1))
    problem = beam(loads=[], uncertainties=[anywhere], method=fx.Method(batch=1))
    problem = replace(problem, mesh=fx.Box((48, 18), (16, 6)))
    plan = make_plan(problem, WORLD, 1)
    with plan.analysis as analysis:
        shares = [Checks(plan, n, None).work() / Work(analysis).of_run(n) for n in range(5, 400, 5)]
    assert 1.5 < max(shares) <= 2
