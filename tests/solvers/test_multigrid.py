"""Multigrid gives what MUMPS gives, in few steps."""

import errno
import os
from dataclasses import replace

import numpy as np
import pytest
import ufl
from helpers import FEATURES, WORLD, beam, meshed, on_voxels, random_density
from numpy.testing import assert_allclose, assert_array_equal

import fx_stochtop as fx
from fx_stochtop.analysis.analysis import Analysis
from fx_stochtop.analysis.plan import make_plan
from fx_stochtop.common.compiled import library
from fx_stochtop.design.parametrization import PhysicalDensity
from fx_stochtop.design.projection import Projection
from fx_stochtop.loop.sampling import remember
from fx_stochtop.loop.state import initial_state
from fx_stochtop.runner import watch
from fx_stochtop.solvers.base import Accuracy, Kind
from fx_stochtop.solvers.multigrid import cycle, kernels
from fx_stochtop.solvers.multigrid.cover import Cover
from fx_stochtop.solvers.multigrid.krylov import OPTIONS

# isort: split

pytestmark = pytest.mark.filterwarnings("ignore:(some holes|the volume ended|the estimate)")


def using(solver, problem, **method):
    return replace(problem, method=fx.Method(solver=solver, **method))


def solid(cells=(13, 7, 6), size=None, **changes):
    length = (size or cells)[0]
    parts = {
        "mesh": fx.Box(cells, size),
        "loads": [fx.Load({"x": length, "z": 0}, (0, 0.3, -1))],
        "uncertainties": [],
    }
    return beam(**parts | changes)


def pinned(mean, rigid, **changes):
    """A pin on the mean of one end, and stiff and soft springs on both."""
    first, second = {"point": "mean"}, {"point": "rigid"}
    return solid(
        points=[fx.Point("mean", mean), fx.Point("rigid", rigid, rigid=True)],
        supports=[
            fx.Support(first, ["x", "y", "rx"]),
            fx.Support(second, direction=(1, 1, 0)),
            fx.Support({"z": 0, "y": 0, "x": (1, 3)}, direction=(0, 3, 1)),
        ],
        springs=[
            fx.Spring(first, (0, 0, 1e8), rotational=(0, 1, 1)),
            fx.Spring(second, (0, 0, 0.1)),
        ],
        loads=[fx.Load(second, (1, 2, 3), at=(9, 9, 9))],
        **changes,
    )


class Graded(fx.Heat):
    def bilinear(self, u, v, c):
        return (1 + c.x[0]) * c.simp * ufl.dot(ufl.grad(u), ufl.grad(v)) * c.dx


HEATED = [fx.Load({"x": 13}, 1)]
PROBLEMS = {
    "odd counts": solid(),
    "long cells": solid(size=(39, 7, 3)),
    "one cell thick": solid((17, 9, 1)),
    "one cell": solid((1, 1, 1)),
    "steel in metres": solid(size=(0.013, 0.007, 0.006), physics=fx.Elasticity(young=2e11)),
    "rollers": solid(
        supports=[fx.Support({axis: 0}, [axis]) for axis in "xy"] + [fx.Support({"z": 6}, ["z"])]
    ),
    "voxels": on_voxels(),
    "stress and springs": solid(
        springs=[fx.Spring({"x": 7, "y": 3, "z": 3}, (50, 0, 0.1)), fx.Spring({"z": 6}, (0, 1, 0))],
        constraints=[fx.Constraint("stress", 1), fx.Constraint("displacement", 1)],
    ),
    "tetrahedra on springs": replace(
        FEATURES["tetrahedron"], supports=[], springs=[fx.Spring({"tag": "left"}, (3, 2, 1))]
    ),
    "quadratic": solid(
        (7, 3, 4),
        (13, 7, 6),
        physics=fx.Elasticity(degree=2),
        springs=[fx.Spring({"z": 6}, (0, 1, 0))],
    ),
    "quadratic, one cell": solid((1, 1, 1), physics=fx.Elasticity(degree=2)),
    "quadratic, distorted": replace(FEATURES["hexahedron"], physics=fx.Elasticity(degree=2)),
    "points": pinned({"x": 0}, {"x": 13}),
    "points on tetrahedra": pinned(
        {"tag": "right"}, {"tag": "left"}, mesh=FEATURES["tetrahedron"].mesh
    ),
    "points, quadratic": pinned(
        {"x": 0}, {"x": 13}, mesh=fx.Box((7, 3, 4), (13, 7, 6)), physics=fx.Elasticity(degree=2)
    ),
    "slanted": solid(
        supports=[fx.Support({"x": 0}), fx.Support({"z": 6}, direction=(1, 2, 3), value=9)]
    ),
    "heat in 3D": solid(physics=fx.Heat(source=0.1), loads=HEATED),
    "graded": solid(physics=Graded(), loads=HEATED),
    "a load of zero": solid(uncertainties=[fx.LoadSize(data=[0, 1, 1e-20, 1e20])]),
    **{
        name: FEATURES[name]
        for name in (
            "load position",
            "load cases",
            "self-weight",
            "settlement",
            "triangle",
            "temperature",
            "points",
            "points in 3D",
            "accelerated and heated",
        )
    },
    **{name: FEATURES[name] for name in ("tetrahedron", "hexahedron", "quadratic tetrahedra")},
}


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.collective
def test_it_equals_mumps(name, monkeypatch):
    monkeypatch.setattr(cycle, "COARSEST", 2)  # as many levels as on a large mesh
    found = {}
    for solver in ("direct", "iterative"):
        with Analysis.of(using(solver, PROBLEMS[name]), WORLD, 1) as analysis:
            density = random_density(analysis.cells.count)[analysis.cells.block]
            physical, samples = (
                PhysicalDensity(density, Projection(2, 0.5), 3.0),
                analysis.scenarios.few(),
            )
            evaluated = analysis.responses(physical, samples[:6])
            responses, gradients = analysis.solve(physical, samples[:6])
            gradients = np.hstack(WORLD.allgather(np.vstack(gradients)))
            found[analysis.model.backend.settings.kind] = evaluated, responses, gradients
    (evaluated, responses, gradients), (_, exact, slopes) = found[Kind.MULTIGRID], found[Kind.MUMPS]
    assert_allclose([evaluated, responses], [exact, exact], rtol=1e-7)
    assert np.all(np.abs(gradients - slopes) <= 1e-6 * np.abs(slopes).max(axis=1, keepdims=True))


@pytest.mark.parametrize("name", ["long cells", "stress and springs", "slanted", "quadratic"])
@pytest.mark.collective
def test_each_level_has_galerkins_matrix(name, monkeypatch):
    monkeypatch.setattr(cycle, "COARSEST", 0.5)
    with Analysis.of(using("iterative", PROBLEMS[name]), WORLD, 1) as analysis:
        cover, depth = Cover.whole(analysis.model.backend.cells), 0
        level = cycle.build_levels(cover, 1.0, None)
        level.update(random_density(len(cover.cells.nodes)))
        while isinstance(below := level._below, cycle.Level):
            x, fine = below._noise, np.zeros_like(level._noise)
            level._transfer.add_interpolated(x, fine)
            level._freedom.project(fine)
            expected = level._transfer.restrict(level.subtract(fine, 0 * fine))
            assert_allclose(below.subtract(x, 0 * x), expected, atol=1e-5 * abs(expected).max())
            level, depth = below, depth + 1
    assert depth >= 2


def test_few_steps_on_a_lattice_in_a_void():
    centres = np.indices((28, 14, 14)).reshape(3, -1).T + 0.5
    density = Projection(8, 0.6)((1 + np.sort(np.cos(4 * np.pi * centres / 14))[:, 1]) / 2)
    problem = solid((28, 14, 14), loads=[fx.Load({"x": 28, "z": (0, 2)}, (0, 0, -1))])
    few = using("auto", problem, petsc_options={"ksp_max_it": 40})
    exact = fx.evaluate(density, using("direct", problem)).mean
    assert fx.evaluate(density, few).mean == pytest.approx(exact, rel=1e-7)
    with pytest.raises(fx.RunError, match="did not converge in 3 steps"):
        fx.evaluate(density, using("auto", problem, petsc_options={"ksp_max_it": 3}))


def test_a_users_tolerance_bounds_the_true_residual():
    with pytest.raises(fx.InputError, match=r"the residual is 0\.0"):
        fx.optimize(using("iterative", solid(), petsc_options={"ksp_rtol": 0.1}))
    assert fx.optimize(using("iterative", solid(), iterations=2, petsc_options={"ksp_rtol": 1e-3}))


def test_the_gradient():
    assert fx.taylor_test(using("iterative", FEATURES["3D box"])) > 1.9


def test_auto_chooses(folder):
    def kind(problem, **method):
        with Analysis.of(using("auto", problem, **method), WORLD, 1) as analysis:
            return analysis.model.backend.settings.kind

    large, ends = solid((24, 12, 12)), {"loads": [fx.Load({"x": 24}, (0, 0, -1))]}
    wall = meshed("Box(1) = {0, 0, 0, 24, 12, 0.4};", MeshSizeMax=0.42)
    assert kind(large) is Kind.MULTIGRID
    assert kind(large, petsc_options={"mat_mumps_icntl_14": 50}) is Kind.MUMPS
    assert kind(replace(large, physics=fx.Harmonic())) is Kind.MUMPS
    assert kind(replace(large, physics=fx.Elasticity(contrast=1e-40))) is Kind.MUMPS
    assert kind(replace(large, mesh=wall, **ends)) is Kind.MUMPS
    assert kind(solid()) is kind(beam(mesh=fx.Box((160, 60), (16, 6)))) is Kind.MUMPS


def test_rough_solves_steer_and_the_last_is_accurate():
    rough, exact = (fx.optimize(using(s, solid(), iterations=12)) for s in ("iterative", "direct"))
    errors = np.abs(rough.history["mean"] / exact.history["mean"] - 1)
    assert errors[0] < 1e-9 < errors.max() < 0.01
    assert rough.estimate == pytest.approx(fx.evaluate(rough, using("direct", solid())).mean, 1e-9)


def beside_a_beam(force, **changes):
    """A bar that shares its coarse cells with a beam, and the design that has both."""
    density = np.zeros((31, 11, 9))
    density[:, :5], density[:, 6, 4] = 1, 1
    loads = [
        fx.Load({"x": 31, "y": (0, 5)}, (0, 0, -1)),
        fx.Load({"x": 31, "y": (6, 7), "z": (4, 5)}, (0, 0, -force)),
    ]
    frozen = fx.Design(initial=density, projection="none", filter_radius=0.9)
    return solid(density.shape, loads=loads, design=frozen, **changes), density


@pytest.mark.slow
def test_an_evaluation_sees_that_a_lightly_loaded_bar_is_cut():
    cuts = fx.Damage(1, data=[[x, 6, 4] for x in (5, 11, 17, 23, 29)])
    problem, density = beside_a_beam(1e-5, uncertainties=[cuts])
    found = (fx.evaluate(density, using(s, problem)).responses for s in ("auto", "direct"))
    assert_allclose(*found, rtol=1e-7)


@pytest.mark.filterwarnings("ignore:filter_radius")
def test_an_audit_ends_rough_solves_that_mislead():
    problem, _ = beside_a_beam(0.01, uncertainties=[fx.Damage(1, data=[[5, 2, 4]])])
    means = fx.optimize(using("auto", problem, iterations=4, batch=1, move=0)).history["mean"]
    assert_allclose(means, means[0], rtol=1e-4)


def test_a_small_flux_at_a_high_temperature():
    class Dissipation(fx.Heat):
        def response(self, u, c):
            return self.bilinear(u, u, c)

    density = np.ones((13, 7, 6))
    density[6] = 0
    ends = [fx.Support({"x": 0}, value=293), fx.Support({"x": 13}, value=294)]
    problem = using("iterative", solid(physics=Dissipation(contrast=1e-6), supports=ends, loads=[]))
    assert fx.evaluate(density, problem).mean == pytest.approx(42 / (12 + 1e6), rel=1e-7)


@pytest.mark.collective
def test_auto_falls_back_on_mumps(monkeypatch):
    monkeypatch.setitem(OPTIONS, "ksp_max_it", 2)
    problem = solid((24, 12, 12))
    with pytest.warns(fx.ProblemWarning, match="MUMPS takes over"):
        found = [fx.optimize(using(s, problem, iterations=2)).estimate for s in ("auto", "direct")]
    assert found[0] == pytest.approx(found[1], rel=1e-9)


def test_an_interrupt_inside_a_solve_stays_one(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(cycle.Level, "cycle", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fx.optimize(using("iterative", solid()))


def test_the_paper_preset_solves_accurately():
    problems = (using(s, solid(), preset="paper", iterations=6) for s in ("iterative", "direct"))
    assert_allclose(*(fx.optimize(problem).history["mean"] for problem in problems), rtol=1e-7)


@pytest.mark.collective
def test_under_damage_groups_and_evaluations_change_nothing():
    problem = using("iterative", FEATURES["3D box"], iterations=5)
    watched = using("iterative", problem, iterations=5, exact_every=2)
    means = fx.optimize(problem, groups=1), fx.optimize(watched, groups=WORLD.size)
    assert_allclose(*(result.history["mean"] for result in means), rtol=1e-6)


@pytest.mark.parametrize(
    ("changes", "iterations"),
    [
        ({}, 6),
        ({"uncertainties": [fx.LoadDirection(range=(-30, 30), points=7)]}, 6),
        (
            {"constraints": [fx.Constraint("stress", 0.1)]},
            20,
        ),  # it stops as feasibility is restored
    ],
)
@pytest.mark.collective
def test_a_run_resumes_with_its_starts(changes, iterations, folder, monkeypatch):
    problem = using("iterative", solid(**changes), iterations=iterations, exact_every=2)
    last = iterations - 2
    with monkeypatch.context() as patch:
        patch.setattr(watch, "SHORTEST_GAP", 0)
        patch.setattr(watch, "CHECKPOINT_SHARE", 1e9)
        row = watch.append_row
        patch.setattr(watch, "append_row", lambda file, values: stop_at(last, row, file, values))
        with pytest.raises(fx.RunError, match="enough"):
            fx.run(problem, "out", quiet=True)
    resumed = fx.run(problem, "out", quiet=True, resume=True)
    straight = fx.optimize(using("iterative", problem, iterations=iterations))
    assert_array_equal(resumed.x, straight.x)
    assert_array_equal(resumed.history["excess"], straight.history["excess"])


def stop_at(iteration, append, file, values):
    if next(iter(values)) == iteration:
        raise fx.RunError("enough")
    append(file, values)


def test_without_a_compiler(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(ImportError, match="no-such-compiler failed"):
        kernels.Kernels(7, 4)("add_weighted", np.zeros(1))


def test_a_build_folder_that_cannot_be_removed(monkeypatch):
    """As on NFS, where a loaded library stays."""

    def busy(*args, **options):
        raise OSError(errno.ENOTEMPTY, "Directory not empty")

    monkeypatch.setattr(os, "rmdir", busy)
    macros = "-DREAL=float", "-DWIDTH=1", "-DCORNERS=4", "-DVECTORS=1"
    assert library.__wrapped__(kernels.SOURCE, "", "", *macros).add_restricted


class Orthotropic(fx.Heat):
    """Along axes that are turned against the cells', so that no mirror keeps a cell's matrix."""

    def bilinear(self, u, v, c):
        conductivity = ufl.as_matrix([[2, 1, 0], [1, 2, 0], [0, 0, 1]])
        return c.simp * ufl.dot(conductivity * ufl.grad(u), ufl.grad(v)) * c.dx


@pytest.mark.collective
@pytest.mark.parametrize("count", [1, 3, 11])
@pytest.mark.parametrize(
    "problem",
    [solid(size=(39, 7, 3)), beam(), solid(physics=Orthotropic(), loads=HEATED)],
    ids=["solid", "plane", "turned"],
)
def test_any_number_of_vectors_gets_the_product_of_the_form(problem, count):
    with Analysis.of(using("iterative", problem), WORLD, 1) as analysis:
        model, space = analysis.model, analysis.model.space
        density = 0.6 + 0.4 * np.sin(analysis.domain.centres.sum(axis=1))
        model.states(density, 3, analysis.equations.case(None))
        rows = np.random.default_rng(0).normal(size=(count, space.size)) * space.free
        expected = [model.forms.action(space.local(row)) * space.free for row in rows]
        assert_allclose(model.backend.times(rows), expected, atol=1e-11)


def bar_in_a_void(gap=0, load_at=1, **changes):
    """Along a lower edge, with a faint skin. It is cut at x = 8 over the length of the ``gap``."""
    loads = [
        fx.Load({"x": 16, "y": (0, 1), "z": load_at}, force, case=str(force))
        for force in ((0, 0, 1), (1, 1, 0))
    ]
    problem = solid((16, 8, 8), loads=loads, constraints=[fx.Constraint("stress", 1)], **changes)
    x, y, z = np.indices((16, 8, 8)).reshape(3, -1)
    density = np.select([np.maximum(y, z) < 3, np.maximum(y, z) < 5], [0.7 + x / 60, 5e-4], 0)
    return using("iterative", problem), density * ((x < 8) | (x >= 8 + gap))


@pytest.mark.collective
@pytest.mark.parametrize(
    ("changes", "skipped"),
    [
        ({}, True),
        ({"supports": [fx.Support({"x": 0}), fx.Support({"x": 9}, direction=(0, 1, 2))]}, True),
        ({"springs": [fx.Spring({"y": 0, "z": 0}, (0, 0, 0.01))]}, True),
        ({"gap": 2}, False),
        ({"load_at": 7}, False),
    ],
)
def test_a_rough_solve_leaves_out_the_void_unless_that_carries_a_load(changes, skipped):
    problem, density = bar_in_a_void(**changes)
    with Analysis.of(problem, WORLD, 1) as analysis:
        physical = PhysicalDensity(density[analysis.cells.block], Projection(0, 0.5), 3.0, 12.0)
        samples, solver = np.zeros((1, 0)), analysis.model.backend.solver
        rough, (d_rough,) = analysis.solve(physical, samples, Accuracy.MATERIAL)
        assert solver.skipped_void == skipped
        exact, (d_exact,) = analysis.solve(physical, samples)
    assert_allclose(rough, exact, rtol=1e-3)
    assert_allclose(d_rough, d_exact, atol=2e-3 * WORLD.allreduce(np.abs(d_exact).max(), max))


@pytest.mark.collective
@pytest.mark.parametrize("hides", [False, True])
def test_an_audit_finds_a_peak_in_faint_cells(hides):
    """A support in the void beside the bar's tip strains its skin, far more than the bar."""
    supports = [fx.Support({"x": 0}), *[fx.Support({"x": (14, 16), "y": 4, "z": 4})] * hides]
    problem, density = bar_in_a_void(supports=supports)
    plan = make_plan(using("iterative", problem, iterations=9), WORLD, 1, solve=False)
    with plan.analysis as analysis:
        state, samples = initial_state(plan), np.zeros((1, 0))
        state.history.append({})
        physical = PhysicalDensity(density[analysis.cells.block], Projection(0, 0.5), 3.0)
        remember(plan, state, physical, samples)
        assert state.misled == hides
        assert_allclose(state.memory.responses, analysis.responses(physical, samples), rtol=1e-3)


@pytest.mark.collective
def test_a_run_that_leaves_out_the_void_goes_as_one_with_mumps():
    problem, density = bar_in_a_void()
    design = fx.Design(initial=density, filter_radius=1.5)
    aims = {"objective": fx.Mean(response="volume"), "constraints": [fx.Constraint("stress", 9)]}
    problem = replace(problem, design=design, **aims)
    runs = (using(solver, problem, iterations=8) for solver in ("iterative", "direct"))
    whole, direct = map(fx.optimize, runs)
    assert_allclose(whole.history["volume"], direct.history["volume"], rtol=1e-3)


def test_the_void_at_a_cut_keeps_its_stress():
    """The hole cuts one of two bars, and a faint cell at its rim is the hottest."""
    i, j = np.indices((61, 33)) + 0.5
    bars = (abs(j - 3 - i * 13 / 61) < 4) | (abs(j - 30 + i * 13 / 61) < 4)
    holes = np.array([[10, 11.0], [30, 20]])
    problem = beam(
        mesh=fx.Box(bars.shape),
        loads=[fx.Load({"x": 61, "y": (14, 19)}, force=(0, -1))],
        uncertainties=[fx.Damage(11, data=holes)],
        objective=fx.Mean(response="stress"),
        design=fx.Design(filter_radius=2, beta=32, initial=1.0 * bars, volume_fraction=0.6),
    )
    frozen = {"iterations": 4, "batch": 1, "move": 0, "samples": holes[[0, 0, 1, 0]]}
    runs = (fx.optimize(using(solver, problem, **frozen)) for solver in ("iterative", "direct"))
    assert_allclose(*(result.history["mean"] for result in runs), rtol=1e-3)


def test_reactions_balance_beside_a_stiff_spring():
    problem = solid(springs=[fx.Spring({"x": 7, "y": 3, "z": 3}, (1e9, 1e9, 1e9))])
    statistics = fx.evaluate(np.ones(13 * 7 * 6), using("iterative", problem))
    forces = [reaction.nominal[0].force for reaction in statistics.reactions.values()]
    assert_allclose(np.sum(forces, axis=0), [0, -0.3, 1], rtol=0, atol=1e-8)


def test_a_displacement_in_the_void_is_not_taken_for_0():
    problem, density = bar_in_a_void()
    limit = fx.Constraint(fx.Displacement({"x": 16, "y": 8, "z": 8}), 1)
    with Analysis.of(replace(problem, constraints=[*problem.constraints, limit]), WORLD, 1) as own:
        physical = PhysicalDensity(density[own.cells.block], Projection(0, 0.5), 3.0)
        accuracies = own.model.backend.roughest, None
        rough, exact = (own.responses(physical, np.zeros((1, 0)), each) for each in accuracies)
    assert_allclose(rough, exact, rtol=1e-2)
