"""Pressure, moment, remote force and bearing against closed forms."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import WORLD, beam, meshed, on_root
from numpy.testing import assert_allclose

import fx_stochtop as fx
from fx_stochtop.analysis.analysis import Analysis
from fx_stochtop.common import parallel
from fx_stochtop.domain.forces import resultant

pytestmark = pytest.mark.collective

# 6 × 4 (× 2), with a hole of radius 1 at (4, 2), and a slope from (0, 3) to (1.3, 4)
LUG = """SetFactory("OpenCASCADE");
Point(1) = {0, 0, 0}; Point(2) = {6, 0, 0}; Point(3) = {6, 4, 0}; Point(4) = {1.3, 4, 0};
Point(5) = {0, 3, 0};
For n In {1:5}
  Line(n) = {n, n % 5 + 1};
EndFor
Circle(6) = {4, 2, 0, 1};
Curve Loop(1) = {1:5}; Curve Loop(2) = {6}; Plane Surface(1) = {1, 2};
"""
GROUPS = {
    2: 'Physical Curve("slope") = {4}; Physical Curve("hole") = {6};',
    3: "Extrude {0, 0, 2} { Surface{1}; }\n"
    'Physical Surface("slope") = {5}; Physical Surface("hole") = {7};',
}


@pytest.fixture(
    scope="module", params=[(dim, fill) for dim in (2, 3) for fill in ("voxels", "fitted")], ids=str
)
def lug(request, tmp_path_factory):
    dim, fill = request.param
    file = Path(WORLD.bcast(str(tmp_path_factory.mktemp("lug"))), "lug.geo")
    on_root(lambda: file.write_text(f"{LUG}{GROUPS[dim]}\n"))
    return dim, fx.MeshFile(file, cell_size=0.4, fill=fill)


def analysed(mesh, *loads, **parts):
    return Analysis.of(
        fx.Problem(mesh=mesh, supports=[fx.Support({"y": 0})], loads=loads, **parts), WORLD, 1
    )


def in_plane(dim, force, moment):
    return (force[:2], moment[2:]) if dim == 2 else (force, moment)


def test_resultants(lug):
    dim, mesh = lug
    depth, force, point = dim - 1, np.array([3.0, -2, dim - 2]), np.array([9.0, 1, 5 * (dim - 2)])
    pushed, middle = 7 * depth * np.array([1, -1.3, 0]), np.array([0.65, 3.5, dim - 2])
    moment = np.array([dim - 2, 2 * (dim - 2), 3.0])
    slope, hole = {"tag": "slope"}, {"tag": "hole"}
    cases = [
        (fx.Load(slope, pressure=7), pushed, np.cross(middle, pushed), 1e-9),
        (fx.Load(slope, force[:dim]), force, np.cross(middle, force), 1e-9),
        (fx.Load(hole, pressure=7), np.zeros(3), np.zeros(3), 1e-9),
        (fx.Load(slope, moment=moment[2 * (dim == 2) :]), np.zeros(3), moment, 1e-9),
        (fx.Load(slope, force[:dim], at=point[:dim]), force, np.cross(point, force), 1e-9),
        (
            fx.Load(hole, force[:dim], bearing=True, at=point[:dim]),
            force,
            np.cross(point, force),
            1e-9,
        ),
        (fx.Load(hole, force[:dim], bearing=True), force, np.cross([4, 2, dim - 2], force), 5e-3),
    ]
    with analysed(mesh, *(load for load, *_ in cases)) as analysis:
        for found, (_, *expected, tolerance) in zip(
            analysis.equations.boundary.forces, cases, strict=True
        ):
            found = np.concatenate(resultant(found, analysis.domain))
            assert_allclose(found, np.concatenate(in_plane(dim, *expected)), 0, tolerance)


def test_a_pin_presses_on_the_half_that_it_turns_to(lug):
    dim, mesh = lug
    pin = fx.Load({"tag": "hole"}, (5, 0, 0)[:dim], bearing=True)
    with analysed(mesh, pin, uncertainties=[fx.LoadDirection(data=[90])]) as analysis:
        nodes, forces = analysis.equations.case(np.array([90.0])).acting_forces()[0].nodal()
        places = analysis.domain.nodes[nodes, :2] - [4, 2]
        places, forces = (parallel.concatenate(WORLD, a) for a in (places, forces))
    assert np.abs(forces[places[:, 1] < -0.1]).sum() < 0.01 * 5
    # A pressure in proportion to the cosine spreads each side with 1 / π of the force.
    assert forces[places[:, 0] > 0, 0].sum() == pytest.approx(5 / np.pi, rel=0.1)
    assert forces[:, 1].sum() == pytest.approx(5)


def test_a_cylinder_of_a_holes_radius_selects_its_wall(lug):
    dim, mesh = lug
    rod = {"cylinder": {"start": (4, 2, 0), "end": (4, 2, 2), "radius": 1}}
    regions = [{"tag": "hole"}, rod if dim == 3 else {"sphere": {"centre": (4, 2), "radius": 1}}]
    with analysed(mesh, *(fx.Load(where, pressure=1) for where in regions)) as analysis:
        assert analysis.equations.selections["load 1"] == analysis.equations.selections["load 2"]


def test_a_ring_of_holes_is_no_bearing(folder):
    discs = "".join(
        f"Disk({n}) = {{{x}, {y}, 0, 0.4}};"
        for n, (x, y) in enumerate([(1, 1), (5, 1), (1, 5), (5, 5)], 2)
    )
    cut = "BooleanDifference{ Surface{1}; Delete; }{ Surface{2:5}; Delete; }"
    mesh = meshed(f"Rectangle(1) = {{0, 0, 0, 6, 6}}; {discs} {cut}")
    with pytest.raises(fx.InputError, match="one round hole"):
        analysed(mesh, fx.Load({"x": (0.5, 5.5), "y": (0.5, 5.5)}, (0, 1), bearing=True))


def bar(dim, *loads, **parts):
    """The compliance of 8 × 2 (× 1), without lateral contraction."""
    problem = fx.Problem(
        mesh=fx.Box((16, 8, 2)[:dim], (8, 2, 1)[:dim]),
        physics=fx.Elasticity(young=10, poisson=0, thickness=3 if dim == 2 else 1),
        supports=[fx.Support({"x": 0})],
        loads=loads,
        **parts,
    )
    return fx.evaluate(np.ones(128 * (dim - 1)), problem)


@pytest.mark.parametrize("dim", [2, 3])
def test_compliances_of_a_bar(dim):
    end, depth, pull = {"x": 8}, 3 if dim == 2 else 1, (4, 0, 0)[:dim]
    area, inertia = 2 * depth, 8 * depth / 12
    assert bar(dim, fx.Load(end, pressure=5)).mean == pytest.approx(25 * area * 8 / 10)
    bent = bar(dim, fx.Load(end, moment=(0, 0, 6)[2 * (dim == 2) :])).mean
    assert bent == pytest.approx(36 * 8 / (10 * inertia), rel=0.035)  # first-order cells are stiff
    off_centre = bar(dim, fx.Load(end, pull, at=(11, 2.5, 0.5)[:dim])).mean
    assert off_centre == pytest.approx(16 * 8 / (10 * area) + bent)


@pytest.mark.parametrize("dim", [2, 3])
def test_uncertainties_act_on_every_kind(dim):
    end, moment = {"x": 8}, (0, 6, 0) if dim == 3 else 6
    loads = [
        fx.Load(end, pressure=1, name="gas"),
        fx.Load(end, moment=moment, name="drive"),
        fx.Load(end, (1, 0, 0)[:dim], at=(9, 0, 0)[:dim], name="arm"),
    ]
    table = fx.LoadTable([[2, 3]], ["gas", "arm.y"])
    random = [fx.LoadDirection(range=(0, 90), points=9), table, fx.LoadSize(data=[1, 2])]
    found = bar(dim, *loads, uncertainties=random)
    turned = [
        fx.Load(end, (0, -4 * (6 if dim == 2 else 2), 0)[:dim]),
        fx.Load(end, moment=(-12, 0, 0) if dim == 3 else 12),
        fx.Load(end, (-6, 2, 0)[:dim], at=(9, 0, 0)[:dim]),
    ]
    assert found.responses[-1] == pytest.approx(bar(dim, *turned).mean)


def test_a_cone_around_each_load():
    loads = [fx.Load({"x": 8}, (2, 0, 0), case="a"), fx.Load({"x": 8}, (0, 0, -1), case="b")]
    x, y, z = (bar(3, fx.Load({"x": 8}, unit)).mean for unit in np.eye(3))
    found, rim = bar(3, *loads, uncertainties=[fx.LoadCone(20)]), np.cos(np.radians(20))
    along = (1 + rim + rim**2) / 3  # the mean of the squared cosine
    expected = 4 * (along * x + (1 - along) * (y + z) / 2) + along * z + (1 - along) * (x + y) / 2
    assert found.scenarios == 91 and found.mean == pytest.approx(expected, rel=1e-3)


def test_a_bearing_along_its_axis_does_not_press(lug):
    dim, mesh = lug
    with analysed(mesh, fx.Load({"tag": "hole"}, (1, 0, 0)[:dim], bearing=True)) as analysis:
        (bearing,) = analysis.equations.boundary.forces
        forces = replace(bearing, vector=bearing.axis[:dim] * (1 + 1e-15)).nodal()[1]
    assert np.abs(forces[:, :2]).sum() < 0.05  # voxels need a small couple, being off centre


def test_a_bearing_beside_random_loads_keeps_its_side(lug):
    dim, mesh = lug
    loads = [
        fx.Load({"tag": "hole"}, (5, 0, 0)[:dim], bearing=True),
        fx.Load({"tag": "slope"}, pressure=1, name="gas"),
    ]
    problem = beam(
        mesh=mesh,
        supports=[fx.Support({"y": 0})],
        loads=loads,
        uncertainties=[fx.LoadSize(range=(-1, 1), points=5, load="gas")],
    )
    for size in (problem.uncertainties[0], fx.LoadSize(range=(-1, 1), points=5)):
        with Analysis.of(replace(problem, uncertainties=[size]), WORLD, 1) as analysis:
            span, points = analysis.equations.span, analysis.scenarios.points
            (mix,) = span.loading(points).superpositions
            plain = [analysis.model.space.forces(analysis.equations.case(p))[0] for p in points]
            assert span.is_exact == (size.load is not None)
            np.testing.assert_allclose(mix.coordinates @ mix.forces, plain, atol=2e-3)


@pytest.mark.parametrize(
    ("load", "message"),
    [
        (lambda: fx.Load({}, (1, 0), pressure=1), "exactly one of force, pressure, moment"),
        (lambda: fx.Load({}, moment=1, at=(0, 0)), "are for a force"),
        (lambda: fx.Load({"x": 16, "y": 3}, moment=1), "cannot pass this moment on"),
        (lambda: fx.Load({"x": 8}, pressure=1), "facets on the boundary"),
        (lambda: fx.Load({"x": 16}, (1, 0), bearing=True), "the whole wall of one round hole"),
        (lambda: fx.Load({"x": 16}, moment=(0, 0, 1)), "moment must have 1 entries"),
        (lambda: fx.Load([{"x": 16}, {"x": 8, "y": 0}], (1, 0)), "cannot be spread evenly"),
    ],
)
def test_refusals(load, message):
    with pytest.raises(fx.InputError, match=message):
        fx.optimize(beam(loads=[load()]))
