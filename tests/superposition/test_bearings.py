"""Random loads on a pin in a hole, superposed."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import WORLD, beam, meshed, random_density

import fx_stochtop as fx
from fx_stochtop.analysis.plan import make_plan
from fx_stochtop.design.parametrization import PhysicalDensity
from fx_stochtop.design.projection import Projection
from fx_stochtop.solvers.model import Loading, Task

pytestmark = pytest.mark.collective
LUG = """Rectangle(1) = {0, 0, 0, 8, 4}; Disk(2) = {6, 2, 0, 1};
BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; } Mesh.MeshSizeMax = 0.25;"""
HOLE = {"sphere": {"centre": (6, 2), "radius": 1}}
ROWS = np.random.default_rng(0).normal((0.5, 0), (2, 1), (300, 2))


@pytest.fixture
def lug(folder):
    return beam(
        mesh=meshed(LUG),
        loads=[fx.Load(HOLE, (1, 0), name="pin", bearing=True, at=(6, 2.5))],
        uncertainties=[fx.LoadTable(ROWS, ["pin.x", "pin.y"])],
        constraints=[fx.Constraint(fx.Stress(within={"x": (4.5, 8)}), at_most=99)],
        design=fx.Design(filter_radius=0.5),
    )


def test_every_row_is_close_to_its_own_solve(lug):
    plan = make_plan(lug, WORLD, 1)
    with plan.analysis.whole as analysis:
        equations, points = analysis.equations, analysis.scenarios.points
        density = 0.5 + random_density(analysis.cells.count)[analysis.cells.block] / 2
        physical = PhysicalDensity(density, Projection(0, 0.5), 3)
        plain = (Loading.of(equations.case(point), analysis.model.space) for point in points)
        solutions = equations.solve(equations.on_mesh(physical), plain, Task())
        exact = np.vstack([analysis.rows_of(solved, Task()) for solved, _ in solutions])
        errors = analysis.responses(physical, points) - exact
        assert len(plan.analysis.superpositions[0].forces) == 5 < equations.span.size < 40
    assert np.all(np.abs(errors).max(axis=0) < [1e-4, 2e-3] * exact.max(axis=0))


def test_the_reactions_are_exact_and_the_limit_is_proven(lug):
    statistics = fx.evaluate(np.ones(lug.mesh.extent(WORLD).cells), lug)
    largest = statistics.reactions["support 1"].largest_moment
    assert abs(largest.moment[0]) == pytest.approx(np.abs(ROWS @ [-0.5, 6]).max(), rel=1e-9)
    assert statistics.exact and statistics.constraints[0].met


def test_directions_between_the_listed_ones(lug):
    turns = [fx.LoadDirection(range=(-20, 20), points=3)]
    with make_plan(replace(lug, uncertainties=turns), WORLD, 1).analysis.whole as analysis:
        assert analysis.equations.span.loading(np.array([[-7.3], [12.0]])) is not None
        assert analysis.equations.span.loading(np.array([[90.0]])) is None


def test_second_order(lug):
    assert fx.taylor_test(lug) > 1.9
