"""Installs the package as users do, each time into a new environment."""

import subprocess
import sys

import pytest
from helpers import DATA, ROOT, history
from numpy.testing import assert_allclose

pytestmark = pytest.mark.install


def call(*command, cwd):
    subprocess.run(command, cwd=cwd, check=True, stdin=subprocess.DEVNULL)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_runs_a_problem_file_on_two_ranks(source, tmp_path):
    call(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    url = "git+" + ROOT.as_uri().replace("///", "//localhost/")  # older pips want a host
    if source == "wheel":
        call("env/bin/pip", "wheel", "--quiet", "--no-deps", url, cwd=tmp_path)
        url = next(tmp_path.glob("*.whl")).as_uri()
    call("env/bin/pip", "install", "--quiet", f"fx_stochtop[fenicsx] @ {url}", cwd=tmp_path)

    case = DATA / "cases" / "damage"
    run = ["env/bin/fx-stochtop", "run", case / "problem.toml", "--out", "out"]
    call("env/bin/mpirun", "-n", "2", *run, cwd=tmp_path)
    expected = history(case, "expected_history.csv")["mean"]
    assert_allclose(history(tmp_path / "out")["mean"], expected, rtol=1e-6)
