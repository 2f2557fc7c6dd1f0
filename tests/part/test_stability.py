"""The modes that every solid gets, and limits on modes and fatigue that a part must meet."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import pyvista
from helpers import beam, drawn, modelled, rectangle, summary
from scipy.optimize import brentq

import fx_stochtop as fx

pytestmark = pytest.mark.modes
LENGTH, WIDTH = 40, 2
BENDING = 1.8751041**2 / (2 * np.pi) / LENGTH**2 / 12**0.5


def strip(force, thickness=0.5, **parts):
    return fx.Problem(
        mesh=fx.Box((20, 2), (LENGTH, WIDTH)),
        physics=fx.Elasticity(young=1e4, poisson=0, mass_density=4, thickness=thickness),
        supports=[fx.Support({"x": 0})],
        loads=[fx.Load({"x": LENGTH}, force)],
        **parts,
    )


def euler(bent, other):
    return np.pi**2 * 1e4 * other * bent**3 / 12 / (2 * LENGTH) ** 2


def verified(problem, out=None):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        part = fx.verify(problem, drawn(rectangle(0, 0, LENGTH, WIDTH)), out, quiet=True)
    return part, {mode.kind: mode for mode in part.modes}, [str(each.message) for each in said]


@pytest.mark.collective
@pytest.mark.parametrize("thickness", [0.5, 0.02, 3])
def test_a_strip_buckles_in_its_plane_and_out_of_it_when_its_load_reverses(thickness, folder):
    _, modes, _ = verified(strip((1, 0), thickness, uncertainties=[fx.LoadSize(data=[-0.5, 3])]))
    assert modes["buckling"].value == pytest.approx(2 * euler(WIDTH, thickness), 3e-3)
    assert modes["out-of-plane buckling"].value == pytest.approx(2 * euler(thickness, WIDTH), 5e-3)
    assert modes["buckling"].scenario == {"factor": -0.5}
    assert modes["natural-frequency"].value == pytest.approx(BENDING * WIDTH * 50, 3e-3)
    sideways = modes["out-of-plane natural-frequency"].value
    assert sideways == pytest.approx(BENDING * thickness * 50, 5e-3)


@pytest.mark.collective
def test_an_arm_and_its_mass_count_out_of_the_plane_and_a_spring_does_not_hold(folder):
    arm, top = 20, {"point": "top"}
    problem = replace(
        strip((1, 0)),
        physics=fx.Elasticity(young=1e4, poisson=0, thickness=0.5),
        points=[fx.Point("top", {"x": LENGTH}, (LENGTH + arm, 1))],
        loads=[fx.Load(top, (-0.01, 0))],
        masses=[fx.Mass(top, 3)],
        springs=[fx.Spring({"x": LENGTH}, (1e-9, 0))],
        design=fx.Design(volume_fraction=1),
        constraints=[fx.Constraint("natural-frequency", at_least=0.01)],
    )
    part, modes, said = verified(problem)
    rigidity = 1e4 * WIDTH * 0.5**3 / 12
    k = brentq(lambda k: k * arm * np.tan(k * LENGTH) - 1, 0, 1.5 / LENGTH)
    assert modes["out-of-plane buckling"].value == pytest.approx(100 * rigidity * k**2, 2e-3)
    stiffness = 3 * rigidity / ((LENGTH + arm) ** 3 - arm**3)
    frequency = modes["out-of-plane natural-frequency"].value
    assert frequency == pytest.approx(np.sqrt(stiffness / 3) / (2 * np.pi), 2e-3)
    assert part.met and any("it RINGS out of its plane" in warning for warning in said)


def test_the_rows_of_a_history_count(folder):
    life = fx.Fatigue([1, 0.5, -2, 1], columns=["pull.x"], strength=99)
    pull = fx.Load({"x": LENGTH}, (1, 0), name="pull")
    problem = replace(strip((1, 0)), loads=[pull], constraints=[fx.Constraint(life, at_most=1)])
    mode = verified(problem)[1]["buckling"]
    assert mode.value == pytest.approx(euler(WIDTH, 0.5) / 2, 3e-3)
    assert mode.scenario == {"row of the history": 3}


def test_a_half_model_is_warned_of(folder):
    half = [fx.Support({"x": 0}, ["x"]), fx.Support({"y": 0}, ["y"])]
    _, modes, said = verified(problem := replace(strip((-1, 0)), supports=half))
    assert [*modes] == ["buckling", "natural-frequency"]
    assert any("slides on y = 0. If that is a plane of symmetry" in warning for warning in said)
    with pytest.warns(fx.ProblemWarning, match="state the whole part"):
        fx.evaluate(np.ones(40), replace(problem, objective=fx.Mean(response="buckling")))


@pytest.mark.pictures
def test_a_beam_that_tips_sideways_is_said_loudly(folder):
    torsion = 5e3 * WIDTH * 0.2**3 / 3 * (1 - 0.63 * 0.2 / WIDTH)
    prandtl = 4.013 * np.sqrt(1e4 * WIDTH * 0.2**3 / 12 * torsion) / LENGTH**2
    prandtl /= (1 - WIDTH / LENGTH / 24**0.5) ** 2  # the clamped end cannot warp (Timoshenko)
    limit = fx.Constraint("stress", at_most=1e3)
    problem = strip(
        (0, -2 * prandtl), 0.2, constraints=[limit], design=fx.Design(volume_fraction=1)
    )
    part, modes, said = verified(replace(problem, part=fx.Part(cell_size=0.3)), "out")
    assert modes["out-of-plane buckling"].value == pytest.approx(0.5, 0.01) and part.met
    assert any("it BUCKLES out of its plane at 0." in warning for warning in said)
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert 'failed">The solid meets every limit. But it BUCKLES' in report
    assert report.count('alt="A mode shape"') == 4 and " Hz" in report
    assert summary("out")["part"]["modes"][2]["value"] == modes["out-of-plane buckling"].value
    mesh = pyvista.read("out/part.xdmf")
    x, shape = mesh.points[:, 0], np.abs(mesh.point_data["vibration mode 1"][:, 1])
    assert shape[np.isclose(x, LENGTH / 2)] == pytest.approx(0.3395, abs=0.01)


def test_a_pulled_bar_gets_no_number(folder, capsys):
    problem = replace(strip((1, 0)), physics=fx.Elasticity(young=1e4, poisson=0))
    part = fx.verify(problem, drawn(rectangle(0, 0, LENGTH, WIDTH)))
    assert [(mode.kind, mode.value) for mode in part.modes] == [("buckling", np.inf)]
    assert "nothing is compressed enough to buckle" in capsys.readouterr().out


@pytest.mark.collective
def test_a_solid_in_3d_under_any_direction(folder):
    problem = fx.Problem(
        mesh=fx.Box((20, 2, 1), (LENGTH, WIDTH, 1)),
        physics=fx.Elasticity(young=1e4, poisson=0, mass_density=4),
        supports=[fx.Support({"x": 0})],
        loads=[fx.Load({"x": LENGTH}, (1, 0, 0))],
        uncertainties=[fx.LoadDirection(data=[0, 90, 180], about="y")],
    )
    solid = modelled(f"Box(1) = {{0, 0, 0, {LENGTH}, {WIDTH}, 1}};")
    buckling, frequency = fx.verify(problem, solid, quiet=True, cell_size=2).modes
    assert buckling.value == pytest.approx(euler(1, WIDTH), 5e-3)
    assert buckling.scenario == {"angle": 180}
    assert frequency.value == pytest.approx(BENDING * 50, 5e-3)


@pytest.mark.slow
@pytest.mark.collective
def test_a_part_is_polished_to_limits_on_all_three(folder):
    track = np.sin(np.arange(40) * 0.7) - 0.5
    limits = [
        fx.Constraint("natural-frequency", at_least=0.0014),
        fx.Constraint("buckling", at_least=0.03),
        fx.Constraint(fx.Fatigue(track, columns=["tip.y"], strength=2.2, cycles=4), at_most=1),
    ]
    problem = beam(
        mesh=fx.Box((36, 16)),
        physics=fx.Elasticity(mass_density=1),
        loads=[fx.Load({"x": 36, "y": (6, 10)}, (0, -1), name="tip")],
        masses=[fx.Mass({"x": 36, "y": (6, 10)}, 50)],
        uncertainties=[],
        design=fx.Design(),
        objective=fx.Mean(response="volume"),
        constraints=limits,
        method=fx.Method(iterations=80),
        part=fx.Part(),
    )
    result = fx.run(problem, "out", quiet=True)
    assert result.part.met and min(v.margin for v in result.part.constraints) < 0.1
    stored = fx.load("out").part
    assert stored.modes == result.part.modes and stored.constraints == result.part.constraints
    assert {"vibration mode 1", "buckling mode"} <= {*pyvista.read("out/design.xdmf").point_data}
