"""Reference points, slanted supports and masses against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import beam, meshed, solid_response, solid_value
from numpy.testing import assert_allclose

import fx_stochtop as fx

pytestmark = [
    pytest.mark.collective,
    pytest.mark.filterwarnings("error::fx_stochtop.ProblemWarning"),
]
ROOT, TIP = {"point": "root"}, {"point": "tip"}
EA, EI = 70 * 2 * 0.5, 70 * 0.5 * 2**3 / 12
kinds = pytest.mark.parametrize("rigid", [False, True])


def strip(rigid, **changes):
    """8 × 2, with a point on its left end and one 2 beyond its right. It bends exactly."""
    parts = {
        "mesh": fx.Box((4, 2), (8, 2)),
        "physics": fx.Elasticity(young=70, poisson=0.3 * (not rigid), thickness=0.5, degree=2),
        "points": [
            fx.Point("root", {"x": 0}, rigid=rigid),
            fx.Point("tip", {"x": 8}, (10, 1), rigid),
        ],
        "supports": [fx.Support(ROOT)],
        "loads": [fx.Load(TIP, moment=3)],
    }
    return fx.Problem(**parts | changes)


def motion(problem, where=TIP):
    along = [fx.Displacement(where, direction) for direction in np.eye(2)]
    return [solid_value(problem, r) for r in (*along, fx.Displacement(where, 1, rotation=True))]


@kinds
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_a_cantilever(rigid, solver):
    loads = [fx.Load(TIP, moment=3), fx.Load(TIP, (5, 0))]
    problem, turn = strip(rigid, loads=loads, method=fx.Method(solver=solver)), 3 * 8 / EI
    assert_allclose(motion(problem), [5 * 8 / EA, 6 * turn, turn], rtol=1e-9)
    assert solid_value(problem, fx.Displacement(TIP)) == pytest.approx(np.hypot(40 / EA, 6 * turn))
    assert solid_value(problem, "stress") == pytest.approx(5 + 3 * 70 / EI)


def test_a_rigid_end_cannot_contract():
    problem = strip(True, physics=fx.Elasticity(), loads=[fx.Load(TIP, (1, 0))])
    corners = [solid_value(problem, fx.Displacement({"x": x, "y": 2}, (0, 1))) for x in (4, 8)]
    assert corners[0] < -0.14 and abs(corners[1]) < 1e-12


@kinds
def test_springs_in_series(rigid):
    springs = [fx.Spring(ROOT, (2, 1e9), rotational=7)]
    loads = [fx.Load(TIP, moment=3), fx.Load(TIP, (5, 0))]
    problem, turn = strip(rigid, supports=[], springs=springs, loads=loads), 3 * 8 / EI
    assert_allclose(motion(problem), [40 / EA + 5 / 2, 6 * turn + 10 * 3 / 7, turn + 3 / 7], 1e-8)


@kinds
def test_a_pin_and_a_link_that_is_moved(rigid):
    """The link turns the part as a whole, and the load runs straight into the pin."""
    supports = [fx.Support(ROOT, ["x", "y"]), fx.Support(TIP, direction=(3, 4), value=0.8)]
    problem = strip(rigid, supports=supports, loads=[fx.Load(TIP, (5, 0))])
    rise = (0.8 - 0.6 * 40 / EA) / 0.8
    assert_allclose(motion(problem), [40 / EA, rise, rise / 10], rtol=1e-9)


@kinds
def test_a_slanted_pin_in_three_dimensions(rigid):
    axis = np.array([1, 2, 2]) / 3
    problem = fx.Problem(
        mesh=fx.Box((4, 2, 2)),
        points=[fx.Point("root", {"x": 0}, rigid=rigid)],
        supports=[fx.Support(ROOT, ["x", "y", "z", "rx", "ry"], axis=axis)],
        springs=[fx.Spring(ROOT, rotational=(5, 5, 5))],
        loads=[fx.Load({"x": 4}, (0, 0, 1))],
    )
    turns = [solid_value(problem, fx.Displacement(ROOT, d, rotation=True)) for d in np.eye(3)]
    assert_allclose(turns, axis * (axis @ [0, -4, 0]) / 5, rtol=1e-9)
    with pytest.raises(
        fx.InputError, match=r"axis along \(0.33, 0.67, 0.67\) through \(0.222, 1.4"
    ):
        solid_value(replace(problem, springs=[]), "compliance")


def test_a_rigid_point_joins_two_parts(folder):
    mesh = meshed("Rectangle(1) = {0, 0, 0, 2, 1}; Rectangle(2) = {3, 0, 0, 2, 1};")
    parts = {"supports": [fx.Support({"x": 0})], "loads": [fx.Load({"x": 5}, (3, 0))]}
    parts |= {"mesh": mesh, "physics": fx.Elasticity(poisson=0)}
    joined = solid_response(points=[fx.Point("joint", {"x": (2, 3)}, rigid=True)], **parts)
    assert joined.mean == pytest.approx(3**2 * 4) and joined.falls_apart is None
    with pytest.raises(fx.InputError, match="one of the mesh's 2 separate parts"):
        solid_response(points=[fx.Point("joint", {"x": (2, 3)})], **parts)


def test_a_support_on_the_nodes_of_a_rigid_point_holds_that():
    """As a plane of symmetry does, in half of a part."""
    whole, half = (
        fx.Problem(
            mesh=fx.Box((6, height)),
            points=[fx.Point("tip", {"x": 6}, (7, 0 if height == 2 else 2), rigid=True)],
            supports=[fx.Support({"x": 0}), *[fx.Support({"y": 0}, ["y"])] * (height == 2)],
            loads=[fx.Load(TIP, (height, 0))],
        )
        for height in (4, 2)
    )
    half.supports = [*half.supports, fx.Support(TIP, ["rz"])]
    assert solid_value(half, "compliance") == pytest.approx(solid_value(whole, "compliance") / 2)


@kinds
def test_a_mass_on_a_spring_that_is_shaken(rigid):
    physics = fx.Harmonic(young=70, poisson=0, thickness=0.5, degree=2, mass_density=1e-12)
    problem = strip(
        rigid,
        physics=replace(physics, frequency=0.4, rayleigh=(0.3, 0)),
        points=[fx.Point("root", {"x": 0}, rigid=rigid), fx.Point("tip", {"x": 8}, rigid=rigid)],
        supports=[fx.Support(ROOT, ["x", "rz"]), fx.Support(TIP, ["y"])],
        masses=[fx.Mass(TIP, 20, inertia=9), fx.Mass({"x": 8}, 5)],
        loads=[fx.Load(acceleration=(2, 0))],
    )
    factor = -(0.4**2) + 0.3j * 0.4
    along = fx.Displacement(TIP, (1, 0))
    assert solid_value(problem, along) == pytest.approx(abs(25 * 2 / (EA / 8 + 25 * factor)))
    turned = replace(problem, masses=problem.masses[:1], loads=[fx.Load(TIP, moment=3)])
    expected = abs(3 / (EI / 8 + 9 * factor))
    assert solid_value(turned, fx.Displacement(TIP, rotation=True)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("hole", "cause"),
    [((0, 6), None), ((0, 3), "has no path to a support"), ((7, 8), "has no path to a support")],
)
def test_a_mean_over_a_void_holds_nothing(hole, cause):
    density = np.ones((16, 6))
    density[hole[0], : hole[1] * (hole != (0, 6))] = 0
    problem = beam(
        points=[fx.Point("root", {"x": 0})], supports=[fx.Support(ROOT)], uncertainties=[]
    )
    said = fx.evaluate(density, problem).falls_apart
    assert said is None if cause is None else cause in said


def test_a_rigid_point_on_a_part_of_its_region_holds():
    density = np.ones((16, 6))
    density[0, :3] = 0
    point = fx.Point("root", {"x": 0}, rigid=True)
    problem = beam(points=[point], supports=[fx.Support(ROOT)], uncertainties=[])
    clamped = fx.evaluate(density, beam(uncertainties=[]))
    found = fx.evaluate(density, problem)
    assert found.falls_apart is None and found.mean == pytest.approx(clamped.mean)


class Stiffening(fx.Elasticity):
    def residual(self, u, v, c):
        return self.stiffness(u, v, c) + u[0] ** 3 * v[0] * c.dx


PIN = fx.Support(ROOT, ["x", "y"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lambda: {"loads": [fx.Load({"point": "tpi"}, (1, 0))]}, "load 1: the point 'tpi' is unk"),
        (
            lambda: {"objective": fx.Mean(response=fx.Displacement({"point": "a"}))},
            "objective: the p",
        ),
        (lambda: {"supports": [fx.Support({"x": 0}, ["x", "rz"])]}, "fix 'rz' needs a point"),
        (lambda: {"supports": [fx.Support(ROOT, ["rx"])]}, "support 1: fix 'rx' is unknown"),
        (lambda: {"supports": [fx.Support(ROOT, ["normal"])]}, "a point has no normal"),
        (lambda: {"supports": [fx.Support(ROOT, ["x"], direction=(1, 1))]}, "fix or direction"),
        (lambda: {"supports": [fx.Support(ROOT, direction=(0, 0))]}, "direction is zero"),
        (lambda: {"supports": [fx.Support(ROOT, ["rx"], axis=(1, 1, 0))]}, "both or neither"),
        (lambda: {"supports": [PIN]}, r"rotation free, about \(0, 1\)"),
        (lambda: {"supports": [PIN, fx.Support(TIP, direction=(1, 0))]}, "rotation free"),
        (lambda: {"supports": [fx.Support({}, direction=(4, 3))]}, r"along \(-0.6, 0.8\) free"),
        (lambda: {"supports": [fx.Support(ROOT), fx.Support(ROOT, ["x"], 1)]}, "at another value"),
        (lambda: {"points": [fx.Point("root"), fx.Point("tip", {})]}, "'root' is tied to nothing"),
        (lambda: {"points": [fx.Point(n, {"x": 9}) for n in ("root", "tip")]}, "'root'.*is empty"),
        (lambda: {"points": [fx.Point("root", {"x": 0})] * 2}, "2 points are named 'root'"),
        (
            lambda: {"points": [fx.Point(n, {}, rigid=True) for n in ("root", "tip")]},
            "shares nodes",
        ),
        (
            lambda: {"points": [fx.Point(n, {"x": 0, "y": 0}) for n in ("root", "tip")]},
            "support 1: the point 'root' lacks a rotation",
        ),
        (
            lambda: {
                "supports": [fx.Support({"x": 0}, ["normal"])],
                "mesh": fx.Box((8, 1), (8, 0.4)),
            },
            "translation along y free",
        ),
        (lambda: {"loads": [fx.Load(ROOT, (1, 0))]}, "does no work"),
        (lambda: {"loads": [fx.Load(TIP, pressure=1)]}, "needs a face"),
        (lambda: {"springs": [fx.Spring({"x": 8}, rotational=1)]}, "rotational needs a point"),
        (lambda: {"masses": [fx.Mass({"x": 8}, 1, inertia=1)]}, "inertia needs a point"),
        (lambda: {"passive": [fx.Passive(TIP, 1)]}, "a point can only be"),
        (lambda: {"loads": [fx.Load([TIP, ROOT], (1, 0))]}, "a point can only be"),
        (lambda: {"physics": fx.Heat()}, "point 'root': it needs a state that is a displacement"),
        (lambda: {"physics": Stiffening()}, "a nonlinear residual cannot go with a point"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(fx.InputError, match=message):
        fx.evaluate(np.ones(8), strip(False, **changes()))
