"""What is measured on solids whose breaches are known."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import WORLD, beam, drawn, modelled, rectangle, summary
from hypothesis import given
from hypothesis import strategies as st

import fx_stochtop as fx
from fx_stochtop.analysis.analysis import Analysis
from fx_stochtop.part.fitting import Fitting
from fx_stochtop.part.mesh.solid import read_solid
from fx_stochtop.part.shop.inspection import inspect
from fx_stochtop.part.shop.probe import Probe
from fx_stochtop.readers.geometry.shell import Shell
from fx_stochtop.readers.geometry.spots import Spots
from fx_stochtop.storage.part import load_part

pytestmark = pytest.mark.filterwarnings("ignore::fx_stochtop.ProblemWarning")
CUT = "BooleanDifference{ Volume{1}; Delete; }{ Volume{2}; Delete; }"
# A slot from above, 2 wide and 4 deep. The outline is 52 long.
SLOTTED = [(0, 0), (16, 0), (16, 6), (9, 6), (9, 2), (7, 2), (7, 6), (0, 6)]


def space(cells=(16, 6), **rules):
    loads = [fx.Load({"x": cells[0]}, np.ones(len(cells)))]
    design = fx.Design(volume_fraction=1, **rules)
    return beam(mesh=fx.Box(cells), loads=loads, uncertainties=[], design=design)


def inspected(problem, file):
    with Analysis.of(problem, WORLD, 1) as design:
        return inspect(read_solid(Path(file), 1).shell, Fitting(design.equations, fx.Part()))[0]


@pytest.mark.parametrize(
    ("rules", "length"),
    [
        ({"min_thickness": 1.9}, 0),
        ({"min_thickness": 2.2}, 2 + 2),  # the floor, from both sides
        ({"min_gap": 1.9}, 4 * 0.95 * 0.72),  # the corners, less what the tolerance forgives
        ({"mill": ["+y", "-y"]}, 0),
        ({"mill": ["+x", "-x"]}, 10),
        ({"draw": "+y"}, 0),
        ({"draw": "-y"}, 10),
        ({"overhang": "+y"}, 0),
        ({"overhang": "+x"}, 4),
        ({"extrude": "x"}, 10),
    ],
)
def test_a_slot(rules, length, folder):
    found = inspected(space(**rules), drawn(SLOTTED))
    assert 52 * found.in_breach == pytest.approx(length, rel=0.1, abs=0.11)
    assert found.met == (length == 0)
    assert found.thinnest_wall.value == pytest.approx(2) == found.narrowest_gap.value
    assert 7 <= found.thinnest_wall.at[0] <= 9


@pytest.mark.parametrize(("radius", "share"), [(2.1, 0), (1.9, 1)])
def test_a_cutter_fits_a_bore_or_does_not(radius, share, folder):
    file = modelled(
        f"Box(1) = {{0, 0, 0, 12, 8, 4}}; Cylinder(2) = {{6, 4, 0, 0, 0, 4, {radius}}};{CUT}"
    )
    found = inspected(space((12, 8, 4), mill=["+z", "-z"], min_gap=4), file)
    bore = 8 * np.pi * radius
    assert found.in_breach == pytest.approx(
        share * bore / (352 + bore - 2 * np.pi * radius**2), 0.05
    )
    assert found.thinnest_wall.value == pytest.approx(4 - radius, rel=0.01)
    assert found.narrowest_gap.value == pytest.approx(2 * radius, rel=0.01)


@pytest.mark.parametrize(
    ("outline", "wall"),
    [
        (
            [
                (0, 0),
                (5, 0),
                (8, 2.9),
                (11, 0),
                (16, 0),
                (16, 6),
                (11, 6),
                (8, 3.2),
                (5, 6),
                (0, 6),
            ],
            0.3,
        ),
        ([(0, 0), (8, 0), (8, 2.9), (16, 2.9), (16, 6), (7.8, 6), (7.8, 3.1), (0, 3.1)], 0.283),
    ],
)
def test_a_neck_fails_however_small_it_is(outline, wall, folder):
    found = inspected(space(min_thickness=2), drawn(outline))
    assert found.thinnest_wall.value == pytest.approx(wall, rel=0.03)
    assert found.in_breach < 0.01 and not found.met


def test_a_wedge_or_a_burr_is_not_the_thinnest_wall(folder):
    outline = [(0, 0), (16, 0), (12, 4), (8.02, 4), (8.02, 4.2), (8, 4.2), (8, 4), (0, 4)]
    assert inspected(space(), drawn(outline)).thinnest_wall.value > 2


def test_a_body_nearby_makes_no_burr_a_neck_and_no_wall_an_edge(folder):
    arm = [(16, 6), (8.45, 6), (8.45, 4.55), (14, 4.55), (14, 4)]
    outline = [(0, 0), (16, 0), *arm, (8.02, 4), (8.02, 4.2), (8, 4.2), (8, 4), (0, 4)]
    assert inspected(space(), drawn(outline)).thinnest_wall.value == pytest.approx(1.45, rel=0.01)


@pytest.mark.parametrize(
    ("script", "rule"),
    [
        ("Cylinder(2) = {4, 3, 3, 0, 0, 3, 0.2}; Sphere(3) = {4, 3, 3, 1.2};", "min_gap"),
        ("Torus(2) = {4, 3, 3, 1.4, 1.2}; Box(3) = {-1, -1, -1, 1, 1, 1};", "min_thickness"),
    ],
)
def test_a_vent_and_a_waist(script, rule, folder):
    file = modelled("Box(1) = {0, 0, 0, 8, 6, 6};" + script + CUT.replace("{2}", "{2, 3}"))
    (breach,) = inspected(space((8, 6, 6), **{rule: 1.5}), file).rules
    assert breach.least.value == pytest.approx(0.4, rel=0.03) and breach.is_gross


@pytest.mark.parametrize("bore", [0.5, 1, 1.9])
def test_the_wall_of_a_tube(bore, folder):
    found = inspected(space(), drawn(circles=[(8, 3, bore + 1), (8, 3, bore)]))
    assert found.thinnest_wall.value == pytest.approx(1, rel=0.01)


def test_a_rounded_rim_is_no_thin_wall(folder):
    outline = [(0, 0), (16, 0), (16, 2, np.tan(np.pi / 8)), (14, 4), (0, 4)]
    found = inspected(space(min_thickness=4), drawn(outline))
    assert found.in_breach == 0 and found.thinnest_wall.value == pytest.approx(4)


def test_no_ball_fits_a_crack(folder):
    crack = [(0, 0), (16, 0), (16, 3), (4, 3), (4, 3.01), (16, 3.01), (16, 6), (0, 6)]
    assert inspected(space(min_gap=2), drawn(crack)).in_breach == pytest.approx(24 / 68, rel=0.02)


@pytest.mark.parametrize(
    ("roof", "bridged"),
    [([(7, 2), (9, 2)], True), ([(7, 5), (7.2, 5), (7.2, 2), (8.8, 2), (8.8, 5), (9, 5)], False)],
)
def test_a_bridge_joins_its_walls(roof, bridged, folder):
    outline = [(0, 0), (7, 0), *roof, (9, 0), (16, 0), (16, 6), (0, 6)]
    assert inspected(space(overhang="+y"), drawn(outline)).met == bridged


def test_the_thickness_of_an_extruded_plate_is_no_wall(folder):
    file = modelled("Box(1) = {0, 0, 0, 8, 6, 1};")
    assert inspected(space((8, 6, 2), extrude="z", min_thickness=3), file).met


@given(st.floats(1.5, 9), st.floats(-4, 4), st.integers(200, 2000))
def test_no_ray_gets_lost(aspect, exponent, count):
    angles, unit = np.linspace(0, 2 * np.pi, count, endpoint=False), 10**exponent
    points = unit * np.column_stack([aspect * np.cos(angles), np.sin(angles)])
    ellipse = Shell(np.stack([points, np.roll(points, -1, axis=0)], axis=1))
    spots = Spots.on(ellipse, 1)
    assert np.isfinite(Probe(ellipse, 0).cast(0.999 * spots.points, -spots.normals)[0]).all()
    with pytest.raises(fx.RunError, match="not closed"):
        Probe(Shell(ellipse.corners[count // 4 :]), 0).widths(spots, -1)


def test_a_ball_overhangs_with_its_lowest_cap(folder):
    found = inspected(space((8, 8, 8), overhang="+z"), modelled("Sphere(1) = {4, 4, 4, 3.5};"))
    on_the_plate = 0.05 / 7
    assert found.in_breach == pytest.approx((1 - np.sin(np.radians(46))) / 2 - on_the_plate, 0.03)


@pytest.mark.parametrize(
    ("rules", "met"), [({}, True), ({"min_gap": 1.5}, True), ({"overhang": "+z"}, False)]
)
def test_an_enclosed_void(rules, met, folder):
    file = modelled("Box(1) = {0, 0, 0, 8, 6, 6}; Sphere(2) = {4, 3, 3, 1};" + CUT)
    found = inspected(space((8, 6, 6), **rules), file)
    assert found.enclosed_voids == 1 and found.in_breach == 0 and found.met == met


def test_what_a_passive_void_breaks_is_given_apart(folder):
    problem = replace(space(min_gap=3), passive=[fx.Passive({"x": (7, 9), "y": (2, 6)}, 0)])
    (rule,) = inspected(problem, drawn(SLOTTED)).rules
    assert rule.share == 0 and 52 * rule.apart == pytest.approx(10, rel=0.1)


def test_a_wall_in_a_passive_void_counts(folder):
    problem = replace(space(min_thickness=3), passive=[fx.Passive({"x": (5, 11), "y": (-1, 4)}, 0)])
    assert 52 * inspected(problem, drawn(SLOTTED)).in_breach == pytest.approx(4, rel=0.05)


def test_a_gap_counts_with_its_mirror_image(folder):
    problem, file = space(min_gap=3), drawn([(0, 0), (6, 0, -1), (8, 0), (16, 0), (16, 6), (0, 6)])
    problem.supports = [*problem.supports, fx.Support({"y": 0}, ["y"])]
    found = inspected(problem, file)
    assert found.narrowest_gap.value == pytest.approx(2, rel=0.01)
    assert found.in_breach == pytest.approx(np.pi / (28 + np.pi), rel=0.02)


@pytest.mark.collective
@pytest.mark.pictures
def test_the_verdict_the_report_and_the_folder(folder, capsys):
    file = drawn(rectangle(0, 0, 16, 6), circles=[(8, 3.5, 1.5)])
    assert fx.verify(space(min_thickness=0.9, min_gap=2.9), file, quiet=True).met
    part = fx.verify(space(min_thickness=1.5), file, "out")
    assert not part.met and load_part(Path("out")).inspection == part.inspection
    assert not summary("out")["part"]["inspection"]["met"]
    assert np.all(load_part(Path("out")).fields.breaches["min_thickness"][:, 1] > 4.5)
    assert "Where the solid breaks" in Path("out/report.html").read_text()
    if WORLD.rank == 0:
        said = capsys.readouterr().out
        assert "thinnest wall: 1 at (" in said and "NOT MET: the solid cannot be made" in said
