"""Solids with closed forms, and solids that must not pass."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import pyvista
from helpers import WORLD, beam, drawn, meshed, modelled, rectangle, summary
from numpy.testing import assert_allclose

import fx_stochtop as fx
from fx_stochtop import cli
from fx_stochtop.common.errors import LimitError

pytestmark = pytest.mark.filterwarnings("error::fx_stochtop.ProblemWarning")
KIRSCH = 3.14  # at a hole of a fifth of the width, over the far stress (Howland, 1930)
SLIDING = [fx.Support({"x": 0}, ["x"]), fx.Support({"x": 0, "y": 3}, ["y"])]


class Energy(fx.Response):
    def functional(self, u, c):
        return u[0].dx(0) ** 2 * c.dx


def verified(problem, solid, **options):
    return fx.verify(problem, solid, quiet=True, **options)


def stress(limit=1e6, **options):
    return [fx.Constraint(fx.Stress(**options), at_most=limit)]


def pulled(**changes):
    """The design space of 16 × 6, under a stress of 1."""
    parts = {"supports": SLIDING, "loads": [fx.Load({"x": 16}, (6, 0))], "uncertainties": []}
    return beam(**parts | {"design": fx.Design(volume_fraction=1)} | changes)


def values(verdict):
    return [verdict.value, verdict.finer]


@pytest.mark.collective
def test_a_strip_with_a_hole_in_its_worst_scenario(folder):
    problem = pulled(
        physics=fx.Elasticity(thickness=2),
        uncertainties=[fx.LoadSize(range=(1, 4), points=3)],
        constraints=[*stress(2 * KIRSCH), *stress(1.9 * KIRSCH), *stress(within={"x": (0, 3)})],
    )
    part = verified(problem, drawn(rectangle(0, 0, 16, 6), circles=[(8, 3, 0.6)]))
    near, over, far = part.constraints
    assert near.finer == pytest.approx(2 * KIRSCH, rel=0.01)
    assert near.value == pytest.approx(2 * KIRSCH, rel=near.tolerance)
    assert_allclose(values(far), 2, rtol=0.03)
    assert near.met and over.exceeded and not part.met and near.worst == {"factor": 4}
    assert part.volume == pytest.approx(2 * (96 - np.pi * 0.36), rel=1e-5) and part.pieces == 1
    assert part.hot_spots[0].stress == pytest.approx(near.finer)
    places = sorted((spot.at for spot in part.hot_spots), key=lambda at: at[1])
    assert_allclose(places, [(8, 2.4), (8, 3.6)], atol=0.05)


def test_a_plane_of_symmetry_hides_no_stress(folder):
    """The hot spot of a quarter of the strip lies on the rim of a support."""
    mirrors = [fx.Support({"x": 0}, ["x"]), fx.Support({"y": 0}, ["y"])]
    quarter = drawn([(1.2, 0), (16, 0), (16, 6), (0, 6), (0, 1.2, -np.tan(np.pi / 8))])
    part = verified(pulled(supports=mirrors, constraints=stress()), quarter)
    assert_allclose(values(part.constraints[0]), KIRSCH, rtol=0.01)


@pytest.mark.slow
def test_a_plate_with_a_hole(folder):
    """Without Poisson's effect, its stress is plane. The file is in another unit."""
    solid = modelled(
        "Box(1) = {0, 0, 0, 80, 30, 2}; Cylinder(2) = {0, 0, -1, 0, 0, 4, 6};"
        "BooleanDifference{ Volume{1}; Delete; }{ Volume{2}; Delete; }"
    )
    problem = pulled(
        mesh=fx.Box((12, 4, 1), (8, 3, 0.2)),
        physics=fx.Elasticity(poisson=0),
        supports=[fx.Support({axis: 0}, [axis]) for axis in "xyz"],
        loads=[fx.Load({"x": 8}, (0.6, 0, 0))],
        constraints=stress(),
    )
    part = verified(problem, solid, scale=0.1)
    assert_allclose(values(part.constraints[0]), KIRSCH, rtol=0.02)
    assert part.volume == pytest.approx(0.2 * (24 - np.pi * 0.09), rel=1e-4)


@pytest.mark.collective
def test_a_bar_from_an_stl(folder):
    """It is thinner than the design space, so the load on its end gives a higher stress."""
    end = {"x": 8, "y": (0, 1), "z": (0, 1)}
    problem = pulled(
        mesh=fx.Box((8, 2, 2)),
        supports=[fx.Support({axis: 0}, [axis]) for axis in "xyz"],
        loads=[fx.Load(end, (3, 0, 0))],
        constraints=[*stress(), fx.Constraint("compliance", at_most=1e6)],
    )
    part = verified(problem, modelled("Box(1) = {0, 0, 0, 8, 1, 1};", "part.stl"))
    assert_allclose([*map(values, part.constraints)], [[3, 3], [72, 72]])


@pytest.mark.collective
def test_loads_land_where_they_are_stated(folder):
    """No vertex of the drawing marks a patch or a point, and the cells are large."""
    disc = {"sphere": {"centre": (5, 6), "radius": 2}}
    loads = [fx.Load({"x": (9, 12), "y": 6}, pressure=1), fx.Load({"x": 16, "y": 1}, (0, 1))]
    problem = pulled(loads=[*loads, fx.Load(disc, (1, 0))], springs=[fx.Spring({"x": 7}, (1, 1))])
    with pytest.warns(fx.ProblemWarning, match="spread any load or support on a point"):
        selections = verified(problem, drawn(rectangle(0, 0, 16, 6)), cell_size=1.7).selections
    for what, size, centre in [("load 1", 3, (10.5, 6)), ("spring 1", 6, (7, 3))]:
        assert_allclose([selections[what].size, *selections[what].centre], [size, *centre], 1e-6)
    assert_allclose(selections["load 2"].centre, (16, 1), 1e-6)
    assert_allclose([selections["load 3"].size, *selections["load 3"].centre], [4, 5, 6], 0.03)


def test_a_load_that_may_land_at_any_node(folder):
    """At the end of a beam, a force along it bends it by its distance from the middle."""
    supports, turn = [fx.Support({"x": 0})], fx.Displacement({"x": 8}, (0, 1))
    problem = pulled(
        physics=fx.Elasticity(poisson=0),
        supports=supports,
        loads=[],
        uncertainties=[fx.LoadPosition({"x": 16}, (-1, 0))],
        objective=fx.Mean(response=turn),
    )
    statistics = verified(problem, drawn(rectangle(0, 0, 16, 6)), cell_size=1.3).statistics
    moments = statistics.points[:, 0] - 3
    assert_allclose(statistics.responses, moments * 8**2 / (2 * 18), atol=0.02)


@pytest.mark.collective
def test_the_tags_of_a_mesh(folder):
    mesh = meshed(
        "Point(1) = {0, 0, 0}; Point(2) = {16, 0, 0}; Point(3) = {16, 6, 0};"
        "Point(4) = {11.3, 6, 0}; Point(5) = {0, 6, 0}; Point(6) = {0, 2.2, 0};"
        "For i In {1:6}\nLine(i) = {i, i % 6 + 1};\nEndFor\n"
        "Curve Loop(1) = {1:6}; Plane Surface(1) = {1}; Physical Surface('all') = {1};"
        "Physical Curve('wall') = {5, 6}; Physical Curve('seat') = {3};"
        "Physical Point('pin') = {6};",
        MeshSizeMax=1,
    )
    problem = pulled(
        mesh=mesh,
        supports=[fx.Support({"tag": "wall"}, ["x"]), fx.Support({"tag": "pin"}, ["y"])],
        loads=[fx.Load({"tag": "seat"}, (0, -1))],
        constraints=[fx.Constraint(fx.Displacement({"tag": "all"}), at_most=1e6)],
    )
    selections = verified(problem, drawn([(0, 1), (16, 4), (16, 6), (0, 6)])).selections
    assert_allclose([selections["support 1"].size, *selections["support 1"].centre], [5, 0, 3.5])
    assert_allclose(selections["support 2"].centre, (0, 2.2), 1e-6)
    assert_allclose(
        [selections["load 1"].size, *selections["load 1"].centre], [4.7, 13.65, 6], 0.01
    )


@pytest.mark.filterwarnings("ignore:.*(voxels|thinner|settled)")
def test_the_faces_of_voxels(folder):
    """A pressure in a tube, which is the wall of the design space's bore (Lamé)."""
    ring = "Disk(1) = {0, 0, 0, %g}; Disk(2) = {0, 0, 0, 3};"
    ring += "BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }"
    if WORLD.rank == 0:
        bore = "Physical Curve('bore') = Curve In BoundingBox{-4, -4, -1, 4, 4, 1};"
        script = f"SetFactory('OpenCASCADE'); {ring % 8} Physical Surface(9) = {{1}}; {bore}\n"
        Path("space.geo").write_text(script.replace("'", '"'))
    problem = pulled(
        mesh=fx.MeshFile("space.geo", cell_size=0.5, fill="voxels"),
        supports=[fx.Support({"x": 0}, ["x"]), fx.Support({"y": 0}, ["y"])],
        loads=[fx.Load({"tag": "bore"}, pressure=1)],
        constraints=stress(),
    )
    part = verified(problem, modelled(ring % 6))
    assert part.selections["load 1"].size == pytest.approx(6 * np.pi, rel=1e-4)
    assert_allclose(values(part.constraints[0]), np.sqrt(25 / 9 + 5 / 3 + 1), rtol=0.01)


def test_heat_and_a_harmonic_load(folder):
    bar = drawn(rectangle(0, 0, 16, 6))
    hottest = [fx.Constraint("temperature", at_most=36.5)]
    heated = {"supports": [fx.Support({"x": 0}, value=20)], "loads": [fx.Load({"x": 16}, 6)]}
    part = verified(pulled(physics=fx.Heat(), constraints=hottest, **heated), bar)
    assert_allclose(values(part.constraints[0]), 36)
    assert part.met and not part.hot_spots

    shaken = pulled(physics=fx.Harmonic(poisson=0, frequency=0.05), constraints=stress())
    assert_allclose(values(verified(shaken, bar).constraints[0]), 1 / np.cos(0.8), rtol=1e-3)


def test_a_volume_is_a_share_of_the_design_space(folder):
    problem = pulled(loads=[fx.Load({"x": 16, "y": (2, 4)}, (1, 0))], design=fx.Design())
    assert verified(problem, drawn(rectangle(0, 2, 16, 4))).met
    (verdict,) = verified(problem, drawn(rectangle(0, 1.5, 16, 4.5))).constraints
    assert verdict.exceeded and verdict.value == pytest.approx(0.5)


@pytest.mark.collective
def test_etching_offsets_the_free_surface(folder):
    """Half of a bar, whose lower side is a face of the design space and stays."""
    supports = [fx.Support({"x": 0}, ["x"]), fx.Support({"y": 0}, ["y"])]
    problem = pulled(
        physics=fx.Elasticity(poisson=0),
        supports=[*supports, fx.Support({"x": 16}, ["x"], 16)],
        loads=[],
        uncertainties=[fx.Etching(range=(-0.1, 0.1), points=3)],
        design=fx.Design(volume_fraction=1, filter_radius=3),
        objective=fx.Mean(response=Energy()),
    )
    statistics = verified(problem, drawn(rectangle(0, 0, 16, 3))).statistics
    assert_allclose(statistics.responses, 16 * (3 - np.pi * statistics.points[:, 0]), rtol=1e-6)


def test_etching_by_more_than_a_cell_moves_a_corner_along(folder):
    """A trapezoid's base loses 5/4 of the offset at each end, and its top 1/2."""

    class Area(fx.Response):
        def functional(self, u, c):
            return c.density * c.dx

    problem = beam(
        supports=[fx.Support({"y": 0})],
        physics=fx.Elasticity(self_weight=(0, -1)),
        loads=[],
        uncertainties=[fx.Etching(range=(-0.1, 0.1), points=2)],
        design=fx.Design(volume_fraction=1, filter_radius=3),
        objective=fx.Mean(response=Area()),
        part=fx.Part(cell_size=0.2),
    )
    statistics = verified(problem, drawn([(2, 0), (14, 0), (11, 4), (5, 4)])).statistics
    etched = np.pi * statistics.points[:, 0]
    areas = (4 - etched) * (9 - 7 / 4 * etched)
    assert_allclose(statistics.responses, areas, rtol=5e-3)


@pytest.mark.collective
def test_holes_weaken_it_and_leave_a_stress_unproven(folder):
    limits = [fx.Constraint("compliance", at_most=1e6), *stress()]
    halved = fx.Damage(8, data=[[0, -1], [4, -1]], severity=1 - 0.5 ** (1 / 3))
    problem = pulled(physics=fx.Elasticity(poisson=0), uncertainties=[halved], constraints=limits)
    work, peak = verified(problem, drawn(rectangle(0, 0, 16, 6)), cell_size=0.5).constraints
    assert work.met and work.finer == pytest.approx(6 * (16 + 8), rel=0.01)
    assert not peak.met and not peak.exceeded


@pytest.mark.collective
@pytest.mark.filterwarnings("ignore:.*has not settled")
@pytest.mark.parametrize(
    ("outline", "supports", "place"),
    [
        ([(0, 0), (16, 0), (16, 6), (5.01, 6), (5, 5.8), (4.99, 6), (0, 6)], SLIDING, "(5, 5.8)"),
        (
            [(0, 0), (16, 0), (16, 6), (0.3, 6), (0, 5.8)],
            [fx.Support({"x": 0}, ["x"]), fx.Support({"y": 0}, ["y"])],
            "(0, 5.8)",
        ),
    ],
    ids=["a crack", "half a notch"],
)
def test_a_sharp_inner_corner_proves_nothing(outline, supports, place, folder):
    """Though a round hole has the highest stress that the mesh shows."""
    limits = [*stress(4), *stress(4, within={"x": (7, 16)}), *stress(400)]
    problem = pulled(supports=supports, constraints=limits)
    whole, apart, loose = verified(problem, drawn(outline, circles=[(9, 3, 0.6)])).constraints
    assert not whole.met and not whole.exceeded and whole.doubt.endswith(place)
    assert apart.met and loose.met


def test_a_value_that_still_rises_is_not_proven(folder):
    """At a kink too slight to count as a corner."""
    kinked = drawn([(0, 0), (16, 0), (16, 6), (13, 6), (8, 5.1), (3, 6), (0, 6)])
    with pytest.warns(fx.ProblemWarning, match="has not settled"):
        near, far = verified(pulled(constraints=[*stress(4.3), *stress(40)]), kinked).constraints
    assert near.value < near.finer < 4.3 and "not settled" in near.doubt and far.met


@pytest.mark.parametrize("radius", [0.04, 0.004])
def test_a_hole_far_smaller_than_a_cell(radius, folder):
    solid = drawn(rectangle(0, 0, 16, 6), circles=[(8, 3, radius)])
    assert_allclose(values(verified(pulled(constraints=stress()), solid).constraints[0]), 3, 0.02)


def test_a_shallow_groove(folder):
    """A depth t over a width 2a raises the stress by 8t / πa, to first order."""
    groove = drawn([(0, 0), (7.99, 0, -0.1), (8.01, 0), (16, 0), (16, 6), (0, 6)])
    (verdict,) = verified(pulled(constraints=stress()), groove).constraints
    assert_allclose(values(verdict), 1 + 0.8 / np.pi, rtol=0.02)


def test_a_neck_within_the_clearance_is_named(folder):
    problem = pulled(supports=[fx.Support({"x": 0})], constraints=stress(5))
    solid = drawn(rectangle(0, 0, 16, 6), circles=[(2, 1.5, 1.3), (2, 4.5, 1.3)])
    with pytest.warns(fx.ProblemWarning) as caught:
        verified(problem, solid, clearance=5)
    assert re.search(r"the clearance hides a stress of .* at \((1.9|2)", str(caught[0].message))


@pytest.mark.collective
@pytest.mark.parametrize("bottom", [4, 5.9])
def test_a_load_does_not_spread_onto_new_faces(bottom, folder):
    """The pressure would cancel."""
    problem = pulled(
        supports=[fx.Support({"x": 0})], loads=[fx.Load({"x": (4, 12), "y": (3.5, 6)}, pressure=1)]
    )
    with pytest.raises(fx.InputError, match=rf"load 1 would also act at \(.*, {bottom}\)"):
        verified(problem, drawn(rectangle(0, bottom, 16, 6)))


def test_the_clearance_is_reported_apart(folder):
    """A cantilever's stress at a distance c from its root is 6 F (L - c) / h²."""
    problem = beam(mesh=fx.Box((40, 4)), loads=[fx.Load({"x": 40, "y": 2}, (0, -1))])
    problem = replace(problem, uncertainties=[], constraints=stress())
    part = verified(problem, drawn(rectangle(0, 0, 40, 4)), clearance=8)
    assert part.constraints[0].finer == pytest.approx(6 * 32 / 16, rel=0.015)
    assert part.in_clearance.stress > 6 * 39 / 16 and part.in_clearance.at[0] == 0
    with pytest.raises(fx.InputError, match="no stress is left outside the clearance"):
        verified(problem, "part.dxf", clearance=30)


@pytest.mark.collective
@pytest.mark.parametrize(
    ("outlines", "cause"),
    [
        ([rectangle(0, 0, 7, 6), rectangle(9, 0, 16, 6)], "2 separate parts"),
        ([[(0, 0), (16, 2), (16, 4), (0, 6)]], "load 1 also acts at (16, 0)"),
        ([[(0, 0), (16, 0.6), (16, 6), (0, 6)]], "load 1 also acts at (16, 0)"),
    ],
)
def test_it_cannot_carry_its_loads(outlines, cause, folder):
    limit = [fx.Constraint("compliance", at_most=1e6)]
    part = verified(pulled(constraints=limit), drawn(*outlines), out="out")
    assert not part.met and cause in part.falls_apart and part.pieces == len(outlines)
    assert not any(verdict.met for verdict in part.constraints)
    assert summary("out")["part"]["met"] is False


@pytest.mark.collective
@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"physics": fx.Elasticity(body_force=(0, 1))}, {}, "acts in the voids too"),
        ({}, {"scale": 25.4}, "give --scale"),
        ({}, {"scale": 0.9}, r"on part.dxf: load 1: .* is empty"),
        ({}, {"cell_size": 1e-4}, "above the limit"),
        ({}, {"clearance": -1}, "clearance must be at least 0"),
    ],
)
def test_refusals(changes, options, words, folder):
    with pytest.raises(fx.InputError, match=words):
        verified(pulled(**changes), drawn(rectangle(0, 0, 16, 6)), out="out", **options)
    assert not Path("out").exists()


def test_leaving_the_design_space(folder):
    with pytest.warns(fx.ProblemWarning, match="leaves the design space"):
        verified(pulled(), drawn([(0, 0), (16, 0), (16, 6), (8, 9), (0, 6)]), cell_size=2)


@pytest.mark.pictures
def test_the_command(folder, capsys):
    Path("a.toml").write_text(
        "name = '<b>'\nmesh = {cells = [16, 6]}\nsupport = [{where = {x = 0}}]\n"
        "load = [{where = {x = 16}, force = [6, 0]}]\nphysics = {poisson = 0}\n"
        "objective = {response = 'volume'}\nconstraint = [{response = 'stress', at_most = 3}]"
    )
    command = ["verify", "a.toml", drawn(rectangle(0, 0, 16, 6), circles=[(8, 3, 0.6)])]
    with pytest.raises(LimitError, match="outside its limits: stress at most 3"):
        cli.main([*command, "--out", "out"])
    assert "on a finer mesh it is 3.1" in capsys.readouterr().out
    part, grid = summary("out")["part"], pyvista.read("out/part.xdmf")
    (verdict,), counted = part["constraints"], grid["in_clearance"] == 0
    assert not part["met"] and not verdict["met"] and part["pieces"] == 1
    assert grid["von_mises_worst"][counted].max() == pytest.approx(verdict["finer"])
    assert grid["displacement"][:, 0].max() == pytest.approx(16.6, rel=0.01)
    page = Path("out/report.html").read_text()
    assert "NOT MET" in page and "under &lt;b&gt;" in page and page.count("<img") == 2

    with pytest.raises(fx.InputError, match="Add --overwrite"):
        cli.main([*command, "--out", "out"])
    Path("out/design.h5").touch()
    with pytest.raises(fx.InputError, match="holds a run"):
        cli.main([*command, "--out", "out", "--overwrite"])


@pytest.mark.collective
def test_a_tiny_notch_in_a_plane_of_symmetry_counts(folder):
    """Whole cells around it fit into the tolerance of the plane."""
    supports = [fx.Support({"x": 0}, ["x"]), fx.Support({"y": 0}, ["y"])]
    outline = [(0, 0), (7.994, 0, -1), (8.006, 0), (16, 0), (16, 6), (0, 6)]
    part = verified(pulled(supports=supports, constraints=stress()), drawn(outline))
    assert part.constraints[0].finer == pytest.approx(3, rel=0.02)


@pytest.mark.collective
def test_a_load_in_a_thick_region_is_spread_by_volume(folder):
    loads, end = [fx.Load({"x": (9, 13), "y": (1, 5)}, (6, 0))], fx.Displacement({"x": 16}, (1, 0))
    problem = pulled(loads=loads, constraints=[fx.Constraint(end, at_most=99), *stress()])
    part = verified(problem, drawn(rectangle(0, 0, 16, 6)))
    assert part.selections["load 1"].centre == pytest.approx([11, 3]) and part.met
    assert_allclose(values(part.constraints[0]), 11, rtol=1e-3)  # by reciprocity


def test_the_stress_under_a_moving_load(folder):
    """It counts under a patch. Without that, a limit there is not proven."""
    solid, parts = (
        drawn(rectangle(0, 0, 16, 6)),
        {"loads": [], "objective": fx.Mean(response="volume")},
    )
    for radius in (0, 2):
        moving = [fx.LoadPosition({"x": (7, 9), "y": 6}, (0, -3), radius=radius)]
        limits = stress(within={"x": (7, 9), "y": (4, 6)} if radius else None)
        problem = beam(**parts, uncertainties=moving, constraints=limits)
        (verdict,) = verified(problem, solid).constraints
        assert verdict.met if radius else "under a point load" in verdict.doubt
    assert 6 * 3 * 2 / 6**2 < verdict.finer < 6 * 3 * 3 / 6**2  # the bending at x = 7


def test_the_temperature_at_a_point_source_is_never_proven(folder):
    heated = {"supports": [fx.Support({"x": 0})], "loads": [fx.Load({"x": 16, "y": 3}, 1)]}
    limit = fx.Constraint("temperature", at_most=5)
    problem = pulled(physics=fx.Heat(), constraints=[limit], **heated)
    with pytest.warns(fx.ProblemWarning, match="has not settled"):
        (verdict,) = verified(problem, drawn(rectangle(0, 0, 16, 6))).constraints
    assert verdict.finer - verdict.value == pytest.approx(np.log(2) / np.pi, rel=0.05)
    assert not verdict.met and not verdict.exceeded
