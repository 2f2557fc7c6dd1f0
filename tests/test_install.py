"""Installs the package as users do, each time into a new environment."""

import subprocess
import sys
import tomllib

import pytest
from helpers import DATA, ROOT, history
from numpy.testing import assert_allclose

pytestmark = pytest.mark.install


def call(*command, cwd):
    subprocess.run(command, cwd=cwd, check=True, stdin=subprocess.DEVNULL)


@pytest.mark.parametrize("source", ["wheel", "git", "lowest versions"])
def test_it_runs_a_problem_file_on_two_ranks(source, tmp_path):
    call(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    url = "git+" + ROOT.as_uri().replace("///", "//localhost/")  # older pips want a host
    if source == "wheel":
        call("env/bin/pip", "wheel", "--quiet", "--no-deps", url, cwd=tmp_path)
        url = next(tmp_path.glob("*.whl")).as_uri()
    ranges = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    pins = [each.replace(">=", "==") for each in ranges if source == "lowest versions"]
    call("env/bin/pip", "install", "--quiet", f"fx_stochtop[fenicsx] @ {url}", *pins, cwd=tmp_path)

    case = DATA / "cases" / "damage"
    run = ["env/bin/fx-stochtop", "run", case / "problem.toml", "--out", "out"]
    call("env/bin/mpirun", "-n", "2", *run, cwd=tmp_path)
    expected = history(case, "expected_history.csv")["mean"]
    assert_allclose(history(tmp_path / "out")["mean"], expected, rtol=1e-6)

    # Each library that reads or writes a file
    for name in ("step-sheet", "stl-overlapping", "med-save-all", "xlsx-empty-formulas"):
        problem = DATA / "faults" / name / "problem.toml"
        call("env/bin/fx-stochtop", "run", problem, "--out", name, cwd=tmp_path)
        assert all((tmp_path / name / file).exists() for file in ("design.png", "report.html"))
    call(
        "env/bin/fx-stochtop",
        "check",
        DATA / "faults" / "geo-scaling-factor" / "part.geo",
        cwd=tmp_path,
    )
    for suffix in ("vtu", "3mf", "dxf"):
        call("env/bin/fx-stochtop", "export", "out", f"part.{suffix}", cwd=tmp_path)
