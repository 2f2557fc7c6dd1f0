"""Every demo, small. test_ranks.py runs the collective ones on two ranks too.

The figures pin today's results. That they are right follows from the reference cases, the closed
forms and the Taylor tests.
"""

import json
import runpy
import sys
from unittest.mock import patch

import numpy as np
import pytest
from helpers import COMMAND, DATA, DEMOS, UNDRAWN, history, python, summary
from numpy.testing import assert_allclose
from scipy import io

import fx_stochtop as fx
from fx_stochtop import cli

pytestmark = pytest.mark.filterwarnings("ignore::fx_stochtop.ProblemWarning")

SMALL = "--nelx 30 --nely 12 --iterations 12"
# The command, and its final estimate, exact mean and number of scenarios
RUNS = {
    f"clamp.py {SMALL}": (14.0847421, 13.8705542, 182),
    f"clamp.py {SMALL} --deterministic": (10.2538643, 13.8187836, 182),
    f"clamp.py {SMALL} --symmetric --preset adaptive --cvar 0.9": (12.0028513, 11.0624406, 182),
    f"beam.py {SMALL} --sampling oversample": (1447.17266, 1307.12393, 225),
    f"beam.py {SMALL} --sampling grid": (1482.82503, 1351.06268, 60),
    f"load_position.py {SMALL} --sampling uniform": (45.6202207, 36.6936479, 31),
    f"load_position.py {SMALL} --sampling all": (36.3142801, 36.3142801, 31),
    f"dynamic.py {SMALL} --pnorm 10": (1151.95688, 1231.34104, 3000),
    f"dynamic.py {SMALL} --static --rayleigh 0.01 0.1": (761.875347, 985.51065, 3000),
    "heat.py --nelx 20 --nely 20 --iterations 12": (15.3855307, 15.3855307, 221),
    "bracket.toml --iterations 3 --preset paper": (11.3928660, 10.4612050, 16527),
    "cantilever_3d.py --nelx 10 --nely 4 --nelz 4 --iterations 5 --preset paper": (
        7763.87144,
        6329.66741,
        45,
    ),
    "custom_pde.py --nelx 20 --nely 20 --iterations 5 --preset paper": (
        52.1811177,
        51.8925236,
        101,
    ),
}


def start(command, *flags):
    """In this process, as its script."""
    file, *arguments = [*command.split(), *flags]
    if file.endswith(".toml"):
        return cli.main(["run", str(DEMOS / file), *arguments])
    with patch.object(sys, "argv", [file, *arguments]):
        runpy.run_path(str(DEMOS / file))


def run(command, out):
    start(command, "--out", out)
    found = summary(out)
    return found["estimate"], found["exact"]["mean"], found["exact"]["scenarios"]


@pytest.mark.parametrize("command", RUNS)
def test_demo(command, folder):
    assert run(command, "out") == pytest.approx(RUNS[command], rel=1e-6)


@pytest.mark.parametrize(
    ("command", "status", "volume"),
    [
        ("l_bracket.py --iterations 2 --no-part", 3, 0.4275),
        ("load_table.py --rows 500 --iterations 2 --no-part", 3, 0.4445),
        ("lightest_clamp.py --nelx 36 --nely 9 --rmin 7 --risk mean --iterations 60", 0, 0.4234),
    ],
)
@pytest.mark.slow
def test_demo_with_a_limit(command, status, volume, folder):
    file, *flags = command.split()
    done = python(UNDRAWN, DEMOS / file, *flags, "--out", "out", ranks=2, status=status)
    assert done.stderr.count("outside its limits") == (status == 3)
    assert summary("out")["volume"] == pytest.approx(volume, rel=0.02)
    again = python(*COMMAND, "evaluate", "out", "--json", status=status)
    assert json.loads(again.stdout)["constraints"][0]["met"] == (status == 0)


@pytest.mark.collective
@pytest.mark.parametrize(
    ("command", "estimate"),
    [
        ("many_loads.py --loads 3 --iterations 4", 865.821656),
        ("etching_field.py --iterations 4", 1847.67831),
    ],
)
def test_demo_with_many_uncertainties(command, estimate, folder):
    start(command, "--out", "out", "--no-exact")
    assert summary("out")["estimate"] == pytest.approx(estimate, rel=1e-6)


@pytest.mark.parametrize(
    "command", ["column.py --nelx 30 --nely 20 --factor 8", "ringing_beam.py --nelx 48 --nely 12"]
)
@pytest.mark.slow
def test_demo_with_a_limit_on_a_mode(command, folder):
    start(command, "--iterations", "40", "--out", "out")
    (verdict,) = summary("out")["constraints"]
    assert verdict["met"] and summary("out")["volume"] < 0.95


@pytest.mark.slow
def test_the_inverter_inverts(folder):
    run("inverter.py --nelx 48 --nely 24 --iterations 120", "out")
    assert summary("out")["exact"]["max"] < -0.5


def test_scipy_does_as_well_as_our_own_optimizer(folder):
    _, mean, _ = run("scipy_optimizer.py --nelx 45 --nely 15 --rmin 4", "out")
    problem = fx.load("out").problem
    problem.design, problem.method = fx.Design(filter_radius=4), fx.Method(iterations=100)
    assert summary("out")["volume"] < 0.404 and mean < 1.05 * fx.optimize(problem).estimate


@pytest.mark.slow
def test_the_clamp_demo_is_the_papers_run(folder):
    python(DEMOS / "clamp.py", "--iterations", 20, "--no-exact", ranks=4)
    published = history(DATA / "cases" / "paper-clamp", "expected_history.csv")["mean"]
    assert_allclose(history("results/clamp")["mean"], published[:20], rtol=1e-6)


def test_a_frozen_design_stays(folder):
    _, mean, _ = run(f"clamp.py {SMALL}", "a")
    estimate, again, _ = run(f"clamp.py {SMALL} --frozen a --iterations 300 --seed 1", "b")
    assert again == pytest.approx(mean, rel=1e-9) and estimate == pytest.approx(mean, rel=0.01)


def test_the_custom_pde_is_short():
    assert len((DEMOS / "custom_pde.py").read_text().splitlines()) <= 60


@pytest.mark.filterwarnings("ignore::fx_stochtop.ProblemWarning")
@pytest.mark.slow
def test_matlab_functions(folder):
    # The first estimate depends on the run's length, as in MATLAB, but not the starting design.
    clamp = fx.topS140(180, 45, 0.4, 3, 3.2, 2, "N", 0.5, 2, 0.01, 1, 1, quiet=True)
    assert clamp.statistics.mean == pytest.approx(51.06269673515, rel=1e-10)
    assert clamp.problem.method.samples.tolist() == [[131, 19]]  # rand gives 0.8147, 0.9058

    case = DATA / "cases" / "load-position"
    io.savemat("Data.mat", {"r": np.loadtxt(case / "positions.csv", skiprows=1) + 1})
    deck = fx.topS140_load(40, 12, 0.4, 3, 2.4, 2, "N", 0.5, 2, 0.02, 1, 8, "uniform", quiet=True)
    expected = fx.evaluate(deck, fx.read_problem(case / "problem.toml"))
    assert deck.statistics.mean == pytest.approx(expected.mean, rel=1e-10)


@pytest.mark.parametrize("demo", ["heat.py --nelx 20 --nely 20", "load_table.py --rows 500"])
def test_a_script_checks_without_a_run(demo, folder):
    file, *flags = demo.split()
    done = python(DEMOS / file, *flags, "--check", "--out", "a.png")
    assert "Expect about" in done.stdout and not done.stderr
    assert [path.name for path in folder.iterdir()] == ["a.png"]


def held_by(demo):
    """The nominal force of each support on the full design space, on coarse cells."""
    problem = fx.read_problem(DEMOS / demo)
    problem.mesh.cell_size, problem.part, problem.symmetry = 4, None, None
    problem.method = fx.Method(iterations=1)
    reactions = fx.run(problem, "out", quiet=True).statistics.reactions
    return [own.nominal[0].force for what, own in reactions.items() if "support" in what]


@pytest.mark.slow
def test_the_rocker_is_a_lever(folder):
    arm = 12 * 1 + 84 * 4  # of the damper's direction (4, 1)
    damper = np.array([4, 1, 0]) * (72 * 8000 + 12 * 2000) / arm
    assert_allclose(held_by("rocker.toml"), [(2000, -8000, 0) - damper, damper], atol=5)


@pytest.mark.slow
def test_the_bolts_bear_the_instrument_and_its_bracket(folder):
    total = np.sum(held_by("satellite_bracket.toml"), axis=0)
    assert_allclose(total, (0, 0, 294_200 * (3e-3 + summary("out")["mass"])), atol=1)
