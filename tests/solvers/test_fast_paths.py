"""Each shortcut equals the plain way, and is taken only where it is valid."""

import copy
from dataclasses import replace

import numpy as np
import pytest
import ufl
from helpers import (
    CELL_TYPES,
    FEATURES,
    WORLD,
    advected,
    beam,
    random_density,
    shaken,
    solid_response,
    swept,
)
from numpy.testing import assert_allclose

import fx_stochtop as fx
from fx_stochtop.analysis.analysis import Analysis
from fx_stochtop.design.parametrization import PhysicalDensity
from fx_stochtop.design.projection import Projection
from fx_stochtop.evaluation.condensation import Condensation
from fx_stochtop.solvers import cellwise, choose, pencil
from fx_stochtop.solvers.backends import Cellwise, General
from fx_stochtop.solvers.base import Kind


def physical(analysis, beta=2):
    cells = analysis.cells
    return PhysicalDensity(random_density(cells.count)[cells.block], Projection(beta, 0.5), 3.0)


def solve(problem, count=6):
    """Responses and gradients in some scenarios, the model, and its factorizations."""
    with Analysis.of(problem, WORLD, 1) as analysis:
        points = analysis.scenarios.points
        found = analysis.solve(physical(analysis), points[:: max(1, len(points) // count)])
        return found[0], np.hstack(WORLD.allgather(np.vstack(found[1]))), analysis.model.backend


def assert_same(found, expected, tolerance=1e-8):
    assert_allclose(found[0], expected[0], rtol=tolerance)
    for gradient, reference in zip(found[1], expected[1], strict=True):
        assert_allclose(gradient, reference, rtol=0, atol=tolerance * abs(reference).max())


@pytest.mark.filterwarnings("ignore:some holes")
@pytest.mark.parametrize(
    "name",
    ["damage", "partial damage", "damage and loads", "load cases", "3D box", "spring", *CELL_TYPES],
)
@pytest.mark.collective
def test_sweep_equals_plain_solves(name):
    for groups in {1, WORLD.size}:
        with Analysis.of(FEATURES[name], WORLD, groups) as analysis:
            design = physical(analysis)
            plain = analysis.responses(design, analysis.scenarios.points)
            assert_allclose(swept(analysis, design), plain, rtol=1e-8)


def test_sweep_on_quadratic_elements():
    with Analysis.of(beam(physics=fx.Elasticity(degree=2)), WORLD, 1) as analysis:
        plain = analysis.responses(physical(analysis), analysis.scenarios.points)
        assert_allclose(swept(analysis, physical(analysis)), plain, rtol=1e-8)


def test_sweep_is_exact_on_a_design_with_voids():
    method = fx.Method(iterations=30)
    problem = beam(mesh=fx.Box((48, 18), (16, 6)), design=fx.Design(), method=method)
    problem.uncertainties = [fx.Damage(2, within={"x": (0, 14)}, step=1)]
    result = fx.optimize(problem)
    assert result.density.min() < 1e-6
    with Analysis.of(problem, WORLD, WORLD.size) as analysis:
        design = PhysicalDensity(result.density[analysis.cells.block], Projection(0, 0.5), 3.0)
        plain = analysis.responses(design, analysis.scenarios.points)
        assert_allclose(swept(analysis, design), plain, rtol=1e-8)


@pytest.mark.parametrize(
    "problem",
    [
        FEATURES["self-weight"],
        FEATURES["settlement"],
        FEATURES["limits"],
        beam(uncertainties=[fx.Damage(2, {"x": (0, 14)}), fx.Etching(range=(-0.1, 0.1))]),
        beam(uncertainties=[fx.Damage(2, {"x": (0, 6)}), fx.Damage(2, {"x": (8, 14)})]),
    ],
)
def test_no_sweep_where_it_would_be_wrong(problem):
    with Analysis.of(problem, WORLD, 1) as analysis:
        assert swept(analysis, physical(analysis)) is None


@pytest.mark.parametrize(
    "name", ["damage", "load cases", "heat", "tetrahedron", "limits", "self-weight", "quadratic"]
)
@pytest.mark.collective
def test_cell_matrices_equal_assembly(name, monkeypatch):
    fast = solve(FEATURES[name])
    monkeypatch.setattr(choose, "MOST_CELL_ENTRIES", 0)
    general = solve(FEATURES[name])
    assert isinstance(fast[2], Cellwise) and isinstance(general[2], General)
    assert_same(fast, general)


@pytest.mark.parametrize(
    "term",
    [
        lambda u, v, c: u * v,  # not proportional to the design
        lambda u, v, c: ufl.max_value(c.simp, 1e-6) * u * v,
        lambda u, v, c: ufl.conditional(abs(c.simp - 0.5) < 1e-9, 2, 1) * c.simp * u * v,
        lambda u, v, c: c.simp**2 * u * v,
        lambda u, v, c: c.simp * c.density * u * v,
        lambda u, v, c: c.simp * u.dx(0) * v,  # not symmetric
        lambda u, v, c: -c.simp * 0.1 * u * v,  # not definite
    ],
)
def test_forms_that_only_look_like_compliance(term):
    class Odd(fx.Heat):
        def bilinear(self, u, v, c):
            return (c.simp * ufl.dot(ufl.grad(u), ufl.grad(v)) + term(u, v, c)) * c.dx

    problem = beam(physics=Odd(), loads=[fx.Load({"x": 16}, 1)], uncertainties=[])
    assert isinstance(solve(problem)[2], General)
    assert fx.taylor_test(problem) > 1.9


@pytest.mark.parametrize("damping", [{}, {"loss_factor": 0, "rayleigh": (0.02, 0.3)}])
@pytest.mark.collective
def test_one_factorization_serves_all_frequencies(damping):
    fast, direct = solve(shaken(**damping)), solve(shaken(direct=True, **damping))
    assert_same(fast, direct)
    assert (fast[2].factorizations, direct[2].factorizations) == (1, 6)


@pytest.mark.collective
def test_a_basis_that_fails_its_residual_check_gives_way(monkeypatch):
    monkeypatch.setattr(pencil, "LARGEST_BASIS", 2)
    fast = solve(shaken())
    assert fast[2].factorizations > 1
    assert_same(fast, solve(shaken(direct=True)))


def test_random_loads_share_a_factorization():
    result = fx.optimize(FEATURES["load position"])
    assert (result.samples, result.factorizations) == (6 * 16, 6)
    assert fx.optimize(advected()).factorizations > 6


@pytest.mark.parametrize("name", ["3D box", "heat", "self-weight"])
@pytest.mark.collective
def test_gamg_equals_direct(name):
    method = fx.Method(solver="iterative", petsc_options={"pc_gamg_threshold": 0.02})
    found = solve(replace(FEATURES[name], method=method))
    assert found[2].settings.kind is Kind.GAMG
    assert_same(found, solve(FEATURES[name]), 1e-6)


def test_no_convergence_is_an_error():
    method = fx.Method(solver="iterative", petsc_options={"ksp_max_it": 2})
    with pytest.raises(fx.RunError, match="did not converge in 2 steps"):
        fx.optimize(replace(FEATURES["3D box"], method=method))


@pytest.mark.collective
def test_a_workspace_error_is_retried():
    problem = replace(shaken(direct=True), mesh=fx.Box((64, 24), (16, 6)))
    tight = replace(problem, method=fx.Method(petsc_options={"mat_mumps_icntl_14": -95}))
    found = solve(tight, count=2)
    assert found[2].solver.options["mat_mumps_icntl_14"] >= 40
    assert_same(found, solve(problem, count=2))


def test_petsc_options_reach_the_solver():
    method = fx.Method(iterations=1, petsc_options={"pc_type": "lu", "mat_mumps_icntl_99x": 1})
    with pytest.warns(fx.ProblemWarning, match="mat_mumps_icntl_99x") as caught:
        fx.optimize(beam(method=method))
    assert len(caught) == 1


def test_a_loose_island_of_mass_costs_no_accuracy():
    density = np.ones((48, 18))
    density[10:30, 4:14], density[14:26, 7:11] = 0.003, 1
    found = [
        fx.evaluate(density, replace(shaken(direct=direct), mesh=fx.Box((48, 18), (16, 6))))
        for direct in (False, True)
    ]
    assert_allclose(found[0].responses, found[1].responses, rtol=3e-10)


class Floored(fx.Elasticity):
    def bilinear(self, u, v, c):
        floored = copy.copy(c)
        floored.simp = ufl.max_value(c.simp, 1e-3)
        return self.stiffness(u, v, floored)


def test_a_floor_under_simp_holds():
    found = fx.evaluate(np.zeros(96), beam(physics=Floored(), uncertainties=[]))
    assert found.mean == pytest.approx(1e3 * fx.evaluate(np.ones(96), beam(uncertainties=[])).mean)


@pytest.mark.collective
def test_the_residual_check_catches_a_shortcut_that_does_not_apply(monkeypatch):
    monkeypatch.setattr(cellwise, "is_linear_in", lambda factor, form: True)
    with pytest.raises(fx.RunError, match="does not solve its equation"):
        fx.evaluate(np.zeros(96), beam(physics=Floored(), uncertainties=[]))


def test_the_residual_check_is_not_fooled_by_a_shifted_support():
    loose = fx.Method(solver="iterative", petsc_options={"pc_type": "gamg", "ksp_rtol": 1e-3})
    shifted = beam(supports=[fx.Support({"x": 0}, value=(1000, 0))], uncertainties=[], method=loose)
    with pytest.raises(fx.InputError, match="does not solve its equation"):
        fx.evaluate(np.ones(96), shifted)


def test_the_residual_check_sees_the_frequency_basis(monkeypatch):
    monkeypatch.setattr(pencil, "RESIDUAL", 10)
    with pytest.raises(fx.RunError, match="does not solve its equation"):
        fx.evaluate(np.ones(96), replace(shaken(), uncertainties=[fx.Frequency(data=[0.3])]))


@pytest.mark.collective
def test_a_wrong_sweep_gives_way_to_plain_solves(monkeypatch):
    sweep = Condensation.sweep
    monkeypatch.setattr(Condensation, "sweep", lambda *arguments: 1.01 * sweep(*arguments))
    with Analysis.of(beam(), WORLD, 1) as analysis, pytest.warns(fx.ProblemWarning, match="sweep"):
        assert swept(analysis, physical(analysis)) is None


def test_the_residual_check_lets_a_load_hang_on_voids():
    density = np.ones((16, 6))
    density[6:9] = 0
    assert fx.evaluate(density, beam(uncertainties=[])).mean > 1e9


@pytest.mark.parametrize(
    "options", [{"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-6}, {"pc_type": "lu"}]
)
def test_other_solvers_that_solve_are_welcome(options):
    parts = {"supports": [fx.Support({"x": 0})], "loads": [fx.Load({"x": 16}, (0, -1))]}
    found = solid_response(mesh=fx.Box((16, 8)), method=fx.Method(petsc_options=options), **parts)
    assert found.mean == pytest.approx(37.45, abs=0.005)


def test_a_matrix_that_is_symmetric_at_some_designs_only():
    class Seeping(fx.Heat):
        def bilinear(self, u, v, c):
            seepage = ufl.conditional(c.density < 0.15, 0.01, 0) * u.dx(0) * v
            return super().bilinear(u, v, c) + seepage * c.dx

    problem = beam(physics=Seeping(), loads=[fx.Load({"x": 16}, 1)], uncertainties=[])
    by_lu = replace(problem, method=fx.Method(petsc_options={"pc_type": "lu"}))
    assert_same(solve(problem), solve(by_lu))
