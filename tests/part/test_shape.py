"""The smooth shape of a design: its distances, bounds and rules, its mesh and its gradients."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import FEATURES, WORLD, Sag, beam, modelled
from numpy.testing import assert_allclose
from scipy import ndimage

import fx_stochtop as fx
from fx_stochtop.analysis.analysis import Analysis
from fx_stochtop.analysis.plan import make_plan
from fx_stochtop.part.finishing import Shapes
from fx_stochtop.part.fitting import Fitting
from fx_stochtop.part.mesh.splitting import outer_facets
from fx_stochtop.part.polish.follower import Follower
from fx_stochtop.part.polish.steering import Steering
from fx_stochtop.readers.grid import bodies_of
from fx_stochtop.readers.quadratic import skin_of, with_middles
from fx_stochtop.solvers.model import Task


def designed(design, density):
    """A result with a density that is a function of the cells' centres."""
    centres = np.concatenate(WORLD.allgather(design.cells.centres))
    values = np.asarray(density(*centres.T), dtype=float)
    numbers = {"beta": 0.0, "eta": 0.5, "penalty": 3.0, "history": {}}
    return fx.Result(problem=None, x=values, filtered=values, centres=centres, **numbers)


def shaped(problem, density):
    with Analysis.of(problem, WORLD, 1) as design:
        shapes = Shapes(problem, designed(design, density), Fitting(design.equations, fx.Part()))
        return shapes, shapes.first()


def block(**changes):
    parts = {"mesh": fx.Box((10, 8, 6)), "loads": [fx.Load({"x": 10, "y": 4, "z": 0}, (0, 0, 1))]}
    return beam(**parts | {"uncertainties": []} | changes)


def taylor_errors(problem, density):
    """Of each goal's linear model, for three steps of a shape that halve."""
    with Analysis.of(problem, WORLD, 1) as design:
        fitting, steering = Fitting(design.equations, fx.Part(cell_size=2)), Steering(design, 0)
        shapes, grid = Shapes(problem, designed(design, density), fitting), None
        if WORLD.rank == 0:
            grid = fitting.mounting.conforming(shapes.mesh(shape := shapes.first()))
            way = shape.knots.blurred(np.random.default_rng(0).normal(size=shape.field.shape), 1)
        with fitting.analysis(grid, "the part", 1, polishing=True) as fitted:
            follower = Follower(fitted.motion, shape) if WORLD.rank == 0 else None

            def at(step):
                moved = follower and follower.follow(replace(shape, field=shape.field + step * way))
                fitted.move(WORLD.bcast(moved))
                return steering(fitted, Task(True, smooth=True), 0)

            values, gradients = at(0)
            slopes = follower and np.tensordot(follower.backward(gradients[:-2]), way, way.ndim)
            slopes = WORLD.bcast(slopes) * [goal.sign for goal in steering.goals]
            return np.array([at(h).values - values - h * slopes for h in (0.02, 0.01, 0.005)])


@pytest.mark.collective
@pytest.mark.parametrize(
    "changes",
    [
        {"uncertainties": [fx.LoadDirection(range=(-30, 30), points=3)]},
        {
            "physics": fx.Elasticity(self_weight=(0, -0.02)),
            "uncertainties": [fx.Etching(range=(-0.02, 0.02), points=2)],
        },
        {
            "physics": fx.Elasticity(mass_density=0.02, expansion=0.01),
            "points": [fx.Point("end", {"x": 16, "y": (0, 2)}, (18, 0), rigid=True)],
            "supports": [
                fx.Support({"x": 0}, expansion=0.003),
                fx.Support({"x": (10, 13), "y": 0}, direction=(1, 2)),
            ],
            "masses": [fx.Mass({"point": "end"}, 1)],
            "loads": [fx.Load(acceleration=(0, -1)), fx.Load(heating=30)],
            "uncertainties": [fx.LoadDirection(range=(-30, 30), points=3)],
        },
        {
            "physics": fx.Harmonic(loss_factor=0.1),
            "uncertainties": [fx.Frequency(range=(0.01, 0.02), points=2)],
        },
    ],
)
def test_shape_gradients(changes):
    responses = ["stress", fx.Displacement({"x": 16}, (0, 1)), Sag()]
    limits = [fx.Constraint(each, at_least=1, risk="mean") for each in responses]
    problem = beam(
        **{"loads": [fx.Load({"x": 16, "y": (2, 4)}, (0, -1))]} | changes, constraints=limits
    )
    errors = taylor_errors(problem, lambda x, y: (np.hypot(x - 7, y - 3) > 2.5) & (y < 11 - x / 2))
    assert errors.shape == (3, 5)
    assert_allclose(errors[:-1] / errors[1:], 4, rtol=0.1)


@pytest.mark.collective
def test_shape_gradients_of_modes_and_of_fatigue():
    limits = [
        fx.Constraint(each, at_least=1, risk="mean")
        for each in ("natural-frequency", "buckling", FEATURES["fatigue"].constraints[0].response)
    ]
    problem = beam(
        physics=fx.Elasticity(mass_density=1),
        points=[fx.Point("end", {"x": 16, "y": (0, 2)}, (18, 0))],
        loads=[fx.Load({"point": "end"}, (-1, -0.2), name="tip")],
        uncertainties=[fx.LoadSize(data=[-1, 2])],
        constraints=limits,
    )
    errors = taylor_errors(problem, lambda x, y: (np.hypot(x - 7, y - 3) > 2.5) & (y < 11 - x / 2))
    assert errors.shape == (3, 5)
    assert_allclose(errors[:-1] / errors[1:], 4, rtol=0.1)


def test_shape_gradients_in_three_dimensions():
    problem = block(mesh=fx.Box((10, 5, 4)), constraints=[fx.Constraint("stress", at_most=1)])
    errors = taylor_errors(problem, lambda x, y, z: (y > x / 4) & (z < 5 - x / 4))
    assert errors.shape == (3, 3)
    assert_allclose(errors[:-1] / errors[1:], 4, rtol=0.1)


def test_a_boss_is_round_and_faces_are_flat(folder):
    """On voxels. The design holds nothing but the passive cylinder around a bore."""
    script = "Box(1) = {-6, -6, 0, 12, 12, 3}; Cylinder(2) = {0, 0, 0, 0, 0, 3, 2};"
    file = modelled(script + "BooleanDifference{ Volume{1}; Delete; }{ Volume{2}; Delete; }")
    boss, bore = ({"cylinder": {"start": (0, 0, 0), "end": (0, 0, 3), "radius": r}} for r in (4, 2))
    problem = block(
        mesh=fx.MeshFile(Path(file), cell_size=1),
        supports=[fx.Support({"z": 0})],
        loads=[fx.Load(bore, (1, 0, 0))],
        passive=[fx.Passive(boss, 1)],
    )
    shapes, shape = shaped(problem, lambda x, y, z: np.hypot(x, y) < 4)
    points = skin_of(with_middles(shapes.mesh(replace(shape, field=shape.lower).moved(-9))), 3)[0]
    radii, on_ends = np.hypot(*points.T[:2]), np.isclose(np.abs(points[:, 2] - 1.5), 1.5, atol=1e-9)
    assert np.all(on_ends | (np.abs(radii - 2) < 0.01) | (np.abs(radii - 4) < 0.15))
    assert 1.99 < radii.min() < 2.001 and points[:, 2].min() + 1e-9 >= 0


def test_faint_members_stay_and_crumbs_and_pinholes_go():
    def density(x, y):
        body = (np.abs(x - 15) > 7) & (y < 10) & (np.hypot(x - 3.5, y - 4.5) > 0.5)
        return body + 0.6 * (y == 5.5) * (np.abs(x - 15) < 7) + (np.hypot(x - 15, y - 15) < 1)

    problem = beam(mesh=fx.Box((30, 20)), loads=[fx.Load({"x": 30, "y": 5}, (0, -1))])
    shape = shaped(problem, density)[1]
    member, pinhole, crumb = shape.spline([(15, 5.5), (3.5, 4.5), (15, 15)])
    assert member > 0 < pinhole and crumb < 0
    assert shape.moved(-9).spline([15, 5.5]) > 0
    assert shape.knots.share(shape.field) == pytest.approx((159 + 8.4 + 4) / 600, rel=0.01)


def unbounded(problem, depth):
    """A shape with this signed distance, which nothing but its rule holds."""
    shape = shaped(problem, lambda x, *_: x > 0)[1]
    field = depth(*shape.knots.places().T).reshape(shape.field.shape)
    return replace(shape, field=field, lower=field - 99, upper=field + 99)


def test_smoothing_wears_down_ripples_and_does_not_shrink_a_disc():
    def depth(x, y):
        return 4 - np.hypot(x - 8, y - 8) + 0.1 * np.cos(10 * np.arctan2(y - 8, x - 8))

    shape = unbounded(beam(mesh=fx.Box((16, 16))), depth)
    for _ in range(20):
        shape = shape.moved(shape.smoothing())
    angles = np.linspace(0, 2 * np.pi, 100)
    assert_allclose(shape.spline(8 + 4 * np.c_[np.cos(angles), np.sin(angles)]), 0, atol=0.03)


def test_a_wedge_along_a_face_ends_blunt():
    wedge = unbounded(beam(), lambda x, y: (12 - x) / 8 - y)
    tip, blunt = (11, 0.05), (3, 0.9)
    assert wedge.spline(tip) > 0 > wedge.moved(0).spline(tip) and wedge.moved(0).spline(blunt) > 0


def test_a_body_that_a_printer_can_carry_gets_no_dent():
    """It is a cone on its blunt tip. Higher up, it is deeper than its foot."""
    cone = unbounded(
        block(mesh=fx.Box((12, 12, 8)), design=fx.Design(overhang="+z")),
        lambda x, y, z: np.minimum(0.6 + z / 2 - np.hypot(x - 6, y - 6), 7 - z),
    )
    near = cone.knots.inside & (np.abs(cone.field) < 0.3)
    assert_allclose(cone.fit_to_make().field[near], cone.field[near], atol=0.02)


@pytest.mark.parametrize(("x", "pieces"), [(13, 1), (16, 2)])
def test_a_severed_crumb_is_not_meshed_unless_it_has_a_load(x, pieces):
    shapes, shape = shaped(beam(loads=[fx.Load({"x": 16, "y": 3}, (0, -1))]), lambda x, y: x > 0)
    places = shape.knots.places()
    field = np.maximum(10 - places[:, 0], 0.9 - np.linalg.norm(places - (x, 3), axis=1))
    grid = shapes.mesh(replace(shape, field=field.reshape(shape.field.shape)))
    assert bodies_of(grid.cell_type, grid.cells).max() + 1 == pieces


def test_a_passive_void_stays_free_beside_a_load():
    void = fx.Passive({"x": (10, 16), "y": (3, 6)}, 0)
    shape = shaped(beam(passive=[void]), lambda x, y: (x < 10) | (y < 3))[1]
    assert_allclose(shape.moved(9).spline([(13, 3), (15.5, 3), (10, 5.5)]), 0, atol=0.1)


@pytest.mark.parametrize(
    "rule", [{"extrude": "y"}, {"draw": "+z"}, {"draw": "z"}, {"overhang": "+z"}]
)
def test_any_step_keeps_the_symmetry_and_the_rule(rule):
    problem = block(design=fx.Design(**rule), symmetry=fx.Symmetry("y"))
    shape = shaped(problem, lambda x, y, z: (np.abs(y - 4) < 3) & (z < 3))[1]
    noise = np.random.default_rng(0).normal(size=shape.field.shape)
    spline = shape.moved(25 * shape.knots.blurred(noise, 1)).fit_to_make().spline
    lines = [np.arange(0.25, side, 0.5) for side in (10, 8, 6)]
    solid = spline(np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)) > 0
    assert 0.1 < solid.mean() < 0.9 and np.array_equal(solid, solid[:, ::-1])
    rises = np.diff(solid.astype(int), axis=2)
    if "extrude" in rule:
        assert np.array_equal(solid.all(axis=1), solid.any(axis=1))
    elif rule.get("draw") == "z":
        assert rises[..., :5].min() == 0 == rises[..., 6:].max()
    elif "draw" in rule:
        assert rises.max() == 0
    else:  # each layer lies within 45° and a bridge of the bottom one
        gaps = ndimage.distance_transform_edt(~solid[..., 0], 0.5)
        assert np.all(gaps[..., None] * solid <= lines[2] + 1)


@pytest.mark.collective
@pytest.mark.parametrize(("response", "cells"), [("stress", 9), ("compliance", 0)])
def test_the_design_keeps_away_from_an_inner_corner(response, cells):
    problem = beam(
        mesh=fx.Box((20, 20)),
        loads=[fx.Load({"x": 20, "y": 4}, (0, -1))],
        passive=[fx.Passive({"x": (10, 20), "y": (10, 20)}, 0)],
        constraints=[fx.Constraint(response, at_most=1e6)],
        uncertainties=[],
        part=fx.Part(),
    )
    plan = make_plan(problem, WORLD, None, solve=False)
    with plan.analysis:
        assert WORLD.allreduce(plan.design.void.sum()) == 100 + cells


@pytest.mark.parametrize("at_the_saddle", [-0.15, -0.02, 0.05])
def test_a_pinhole_closes_and_a_film_thickens(at_the_saddle):
    problem, middle = block(), np.array([5, 4, 3])
    shapes, shape = shaped(problem, lambda x, y, z: 0.5 + 0 * x)
    x, y, z = (shape.knots.places() - middle).T.reshape(3, *shape.field.shape)
    wall = np.minimum(at_the_saddle + 0.2 * (x**2 + y**2), 1.3) - 0.4 * z**2
    wall = replace(shape, field=shape.knots.sharpened(wall), lower=0 * wall - 9).without_films()
    assert wall.spline(middle) > 0.2
    grid = shapes.mesh(wall)
    skin = outer_facets(grid)
    assert len(np.unique(skin)) - len(skin) / 2 == 2  # Euler's characteristic without a tunnel
    far = np.hypot(x, y) > 3
    assert_allclose(wall.field[far & (z == z[abs(z) < 0.3].max())], 1.3, atol=0.15)


def test_a_thin_wall_grows_and_stays():
    strip = unbounded(beam(design=fx.Design(min_thickness=3)), lambda x, y: 0.8 - np.abs(y - 3.2))
    for shape in (thick := strip.fit_to_make(), thick.moved(-1)):
        assert_allclose(shape.spline([(8, 3.2 - 1.55), (8, 3.2 + 1.55)]), 0, atol=0.05)


def test_a_notch_gets_the_radius_of_the_cutter():
    problem = beam(mesh=fx.Box((16, 10)), design=fx.Design(min_gap=4))
    notched = unbounded(problem, lambda x, y: (2 + np.abs(x - 8) - y) / np.sqrt(2)).fit_to_make()
    floor, flank = notched.spline([(8, 2 + 2 * (np.sqrt(2) - 1)), (4, 6)])
    assert 0 < floor < 0.2 and flank == pytest.approx(0)


@pytest.mark.parametrize(("sides", "filled"), [(["+y", "-y"], True), (["+y", "+x"], False)])
@pytest.mark.parametrize("gap", [None, 2])
def test_what_no_tool_reaches_is_filled(sides, filled, gap):
    problem = beam(mesh=fx.Box((16, 10)), design=fx.Design(mill=sides, min_gap=gap))
    slotted = unbounded(problem, lambda x, y: np.hypot(np.minimum(0, x - 8), y - 5) - 1.5)
    assert (slotted.fit_to_make().spline((10, 5)) > 0) == filled


@pytest.mark.parametrize(("span", "stays"), [(2, True), (5, False)])
def test_only_a_short_ceiling_is_bridged(span, stays):
    problem = beam(mesh=fx.Box((16, 10)), design=fx.Design(overhang="+y"))
    gate = unbounded(problem, lambda x, y: np.maximum(np.abs(x - 8) - span / 2, y - 4))
    cut = gate.knots.spline(gate.morphology.overhangs.cut(gate.field, gate.lower))
    assert (cut((8, 4.4)) > 0) == stays


@pytest.mark.parametrize(("degrees", "reaches"), [(43, True), (15, False)])
def test_a_wish_to_grow_reaches_the_foot_of_a_face_at_the_limit(degrees, reaches):
    problem, angle = (
        beam(mesh=fx.Box((16, 10)), design=fx.Design(overhang="+y")),
        np.radians(degrees),
    )
    wall = unbounded(problem, lambda x, y: (4 - x) * np.cos(angle) + y * np.sin(angle))
    heights = wall.knots.places()[:, 1].reshape(wall.field.shape)
    d_volume = wall.knots.inside * np.maximum(0, 1 - np.abs(wall.field))
    gradients = np.array([d_volume * (heights > 8), 3 * d_volume])
    wish, even = wall.morphology.overhangs.passed_down(wall.field, gradients, d_volume)
    assert_allclose(even, 3 * d_volume, atol=1e-12)
    foot = (np.abs(heights - 2) < 0.5) & (np.abs(wall.field) < 0.3)
    assert_allclose(wish[foot] / d_volume[foot], reaches * 2 / 8, atol=0.05)


def test_a_passive_solid_gets_a_prop():
    eye = fx.Passive({"sphere": {"centre": (8, 10), "radius": 3}}, 1)
    problem = beam(mesh=fx.Box((16, 14)), passive=[eye], design=fx.Design(overhang="+y"))
    shape = shaped(problem, lambda x, y: (np.abs(x - 8) < 1) & (y < 10))[1]
    assert shape.moved(-9).spline([(6.6, 7.1), (9.4, 7.1)]).min() > 0
