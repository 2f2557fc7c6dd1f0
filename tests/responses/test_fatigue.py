"""Fatigue against ASTM E1049, a second rainflow count, and closed forms."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rainflow
from helpers import WORLD, beam, on_root, random_density, solid_value
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

import fx_stochtop as fx
from fx_stochtop.responses.fatigue.rainflow import Rainflow
from fx_stochtop.responses.fatigue.screening import Screening

ASTM = np.array([-2.0, 1, -3, 5, -1, 3, -4, 4, -2])
COUNTS = {3: 0.5, 4: 1.5, 6: 0.5, 8: 1, 9: 0.5}  # by range


def miner(signal, slope, ultimate=np.inf):
    cycles = np.array([cycle[:3] for cycle in rainflow.extract_cycles(signal)])
    amplitudes = cycles[:, 0] / 2 / (1 - cycles[:, 1].clip(0) / ultimate)
    return cycles[:, 2] @ amplitudes**slope


def signed(vectors, history):
    stresses = vectors @ history.T
    return np.linalg.norm(stresses[:-1], axis=0) * np.sign(stresses[-1])


def strip(**parts):
    """Its stress is its load."""
    held = [fx.Support({"x": 0}, ["x"]), fx.Support({"x": 0, "y": 0})]
    loads = [fx.Load({"x": 4}, (1, 0), name="pull")]
    return fx.Problem(**{"mesh": fx.Box((4, 1)), "supports": held, "loads": loads, **parts})


def fatigue(data=ASTM, **keys):
    return fx.Fatigue(data, **{"columns": ["pull.x"], "strength": 2, "cycles": 100, **keys})


@pytest.mark.collective
@pytest.mark.parametrize("slope", [1, 3, 5, 7.5])
def test_the_example_of_astm_e1049(slope):
    expected = 30 / 100 * sum(count * (span / 2 / 2) ** slope for span, count in COUNTS.items())
    assert solid_value(strip(), fatigue(slope=slope, repeats=30)) == pytest.approx(expected, 1e-9)


@pytest.mark.collective
@pytest.mark.parametrize(("mean", "factor"), [(3, 1 / (1 - 3 / 12)), (-3, 1)])
def test_goodman_punishes_tension_alone(mean, factor):
    swings = mean + np.array([1, -1, -1, 0, 1, -1, 1])
    found = solid_value(strip(), fatigue(swings, ultimate=12))
    assert found == pytest.approx(2 * (factor / 2) ** 5 / 100, 1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_the_kernel_agrees_with_another_count_and_with_its_own_gradient(seed):
    random = np.random.default_rng(seed)
    history = random.normal(size=(600, 3)).round(seed) + np.array([2, 0, 0])  # with ties
    vectors, way = random.normal(size=(2, 5, 7, 3))
    count = Rainflow(history, 4.5, 60)
    found = count.amplitudes(vectors, gradient := np.zeros_like(vectors))
    assert_allclose(found**4.5, [miner(signed(own, history), 4.5, 60) for own in vectors], 1e-10)
    assert np.all(found <= count.bounds(np.linalg.norm(vectors[:, :-1], axis=1)))
    ahead, behind = (count.amplitudes(vectors + h * way) for h in (1e-7, -1e-7))
    assert_allclose((ahead - behind) / 2e-7, np.sum(gradient * way, axis=(1, 2)), 1e-4)


@pytest.mark.parametrize("kind", ["steady", "potholes", "slow swings"])
def test_screening_keeps_the_largest_and_nearly_the_gradient(kind, monkeypatch):
    monkeypatch.setattr("fx_stochtop.responses.fatigue.screening.PAIRS", 0)  # the fewest rows
    random = np.random.default_rng(1)
    history = gaussian_filter1d(random.normal(size=(40_000, 3)), 2, axis=0)
    if kind == "potholes":
        history[random.choice(40_000, 6), 1] += 6
    if kind == "slow swings":
        history[:, 2] += 2 * np.sin(np.arange(40_000) / 1500)
    vectors = random.normal(size=(600, 7, 3)) * random.uniform(0, 1, (600, 1, 3)) ** 2
    count = Rainflow(history, 5)
    screening, true = Screening(WORLD, vectors, count), count.amplitudes(vectors).max()
    (value, _, short), (_, _, whole) = (screening.aggregate(8, each) for each in (False, True))
    assert screening.largest() == true == value
    assert np.sum(short * whole) > 0.95 * np.linalg.norm(short) * np.linalg.norm(whole)


@pytest.mark.collective
def test_uncertain_loads_scale_the_history_and_other_loads_stay():
    steady = fx.Load({"x": 4}, (3, 0), name="steady")
    problem = strip(uncertainties=[fx.LoadSize(data=[0.5, 1, 2], nominal=1.5, load="pull")])
    problem = replace(problem, loads=[*problem.loads, steady])
    problem.constraints = [fx.Constraint(fatigue(ultimate=40), at_most=1, risk="mean")]
    expected = [miner(size * ASTM + 3, 5, 40) / 2**5 / 100 for size in (0.5, 1, 2, 1.5)]
    statistics = fx.evaluate(np.ones(4), problem)
    assert_allclose(statistics.limited[:, 0], expected[:3], 1e-9)
    assert statistics.constraints[0].value == pytest.approx(np.mean(expected[:3]), 1e-9)
    problem.method = fx.Method(deterministic=True)
    assert fx.evaluate(np.ones(4), problem).constraints[0].value == pytest.approx(expected[3], 1e-9)


@pytest.mark.collective
def test_the_same_table_may_be_an_uncertainty_too():
    problem = strip(uncertainties=[fx.LoadTable(ASTM, ["pull.x"])])
    assert solid_value(problem, fatigue()) == pytest.approx(solid_value(strip(), fatigue()), 1e-9)


@pytest.mark.collective
def test_a_history_of_heating_and_of_an_acceleration():
    walls = [fx.Support({"x": x}, ["x"]) for x in (0, 4)] + [fx.Support({"x": 0, "y": 0})]
    physics = fx.Elasticity(expansion=0.5, mass_density=2, poisson=0)
    heated = strip(physics=physics, supports=walls, loads=[fx.Load(heating=1, name="day")])
    found = solid_value(heated, fatigue(columns=["day"], ultimate=9))
    assert found == pytest.approx(miner(-0.5 * ASTM, 5, 9) / 2**5 / 100, 1e-9)
    shaken = strip(physics=physics, loads=[fx.Load(acceleration=(1, 0), name="pull")])
    assert solid_value(shaken, fatigue()) == pytest.approx(miner(7 * ASTM, 5) / 2**5 / 100, 1e-9)


@pytest.mark.collective
def test_it_is_the_largest_over_the_cells_in_a_turned_scenario():
    track = np.random.default_rng(2).normal(size=(50, 2))
    response = fx.Fatigue(track, columns=["tip.x", "tip.y"], strength=3)
    problem = beam(
        loads=[fx.Load({"x": 16}, (0, -1), name="tip")], objective=fx.Mean(response=response)
    )
    density = random_density(96)
    turned = fx.evaluate(
        density, replace(problem, uncertainties=[fx.LoadDirection(data=[90])])
    ).mean
    problem.objective = fx.Mean(response=replace(response, data=track[:, ::-1] * [-1, 1]))
    assert turned == pytest.approx(
        fx.evaluate(density, replace(problem, uncertainties=[])).mean, 1e-9
    )


@pytest.mark.collective
@pytest.mark.parametrize(("pull", "swing", "met"), [(0.1, 2, False), (0.1, 1, True), (0, 2, False)])
def test_a_reversed_shear_under_a_steady_pull_is_not_called_met(pull, swing, met):
    sides = {"end": {"x": 4}, "top": {"y": 1}, "bottom": {"y": 0}}
    loads = [fx.Load(where, (pull * (n == "end"), 1e-9), name=n) for n, where in sides.items()]
    rows = swing * np.outer([1, -1, 1], [1, 4, -4])
    response = fatigue(rows, columns=["end.y", "top.x", "bottom.x"], cycles=1)
    problem = strip(loads=loads, supports=[fx.Support({"x": 0})], physics=fx.Elasticity(poisson=0))
    problem.constraints = [fx.Constraint(response, at_most=1)]
    verdict = fx.evaluate(np.ones(4), problem).constraints[0]
    assert verdict.met == met
    if pull and not met:
        assert verdict.value < 1e-9 and verdict.doubt.endswith(f"the damage is {3**2.5:.4g}")


@pytest.mark.filterwarnings("error::fx_stochtop.ProblemWarning")
def test_a_file_with_its_times(folder):
    Path("track.csv").write_text("time,pull.x\n0,1\n0.5,-3\n1,1\n")
    assert solid_value(strip(), fatigue("track.csv", columns=None)) == pytest.approx(0.01)


@pytest.mark.collective
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pull.x,count\n1,3\n2,5\n", "no time order"),
        (
            "time [s],pull.x\n0,1\n2,5\n1,3\n",
            "not in time order: time falls from 2 to 1 in data row 3",
        ),
        ("pull.x\n2\n2\n", "never change"),
        ("push.x\n1\n2\n", "the load 'push'"),
    ],
)
def test_tables_without_a_history_are_refused(folder, text, message):
    on_root(lambda: Path("track.csv").write_text(text))
    with pytest.raises(fx.InputError, match=message):
        solid_value(strip(), fatigue("track.csv", columns=None))
