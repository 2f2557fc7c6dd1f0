"""The commands and their flags."""

import os
import pty
import subprocess

import pytest
from helpers import COMMAND, DATA, ENVIRONMENT, command_line, summary

import fx_stochtop as fx
from fx_stochtop import cli
from fx_stochtop.evaluation import evaluation
from fx_stochtop.uncertainty import space

CASE = DATA / "cases" / "damage" / "problem.toml"
pytestmark = pytest.mark.filterwarnings("ignore::fx_stochtop.ProblemWarning")


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_terminal_gets_a_bar(ranks, folder):
    screen, terminal = pty.openpty()
    command = command_line([*COMMAND, "run", CASE, "--iterations", 3, "--no-exact"], ranks)
    subprocess.run(command, stdin=subprocess.DEVNULL, stdout=terminal, env=ENVIRONMENT, check=True)
    shown = os.read(screen, 10_000).decode()
    assert "100% |" in shown and "3/3, estimate 24.9451, 00:00 left" in shown


def test_evaluate_completes_a_run_without_evaluation(folder, capsys):
    cli.main(["run", str(CASE), "--iterations", "2", "--no-exact", "--quiet", "--out", "out"])
    assert summary("out")["exact"] is None and not capsys.readouterr().out
    cli.main(["evaluate", "out", "--samples", "20"])
    assert "xact" not in (said := capsys.readouterr().out) and "confidence interval" in said
    cli.main(["evaluate", "out"])
    assert summary("out")["exact"]["scenarios"] == 37 * 7


def test_evaluate_all_replaces_draws(folder, monkeypatch):
    monkeypatch.setattr(space.ScenarioSpace, "listable", False)
    monkeypatch.setattr(evaluation, "MOST_DRAWS", 20)
    cli.main(["run", str(CASE), "--iterations", "2", "--out", "out"])
    assert (summary("out")["sampled"]["scenarios"], summary("out")["solver"]) == (20, "mumps")
    cli.main(["evaluate", "out", "--samples", "All"])
    assert summary("out")["sampled"] is None and fx.load("out").statistics.scenarios == 37 * 7


def test_the_papers_flags(folder):
    flags = "--volfrac 0.5 --penal 2 --rmin 3 --ft 3 --ftBC D --eta 0.4 --beta 3 --move 0.1"
    flags += " --pnorm 2"
    cli.main(
        [
            "run",
            str(CASE),
            *flags.split(),
            *["--nelx", "20", "--iterations", "2", "--quiet", "--out", "a"],
        ]
    )
    problem = fx.load("a").problem
    beta = fx.Steps(3, 1, 10, 16)
    assert problem.design == fx.Design(
        volume_fraction=0.5,
        penalty=2,
        filter_radius=3,
        projection="volume-preserving",
        filter_boundary="truncate",
        eta=0.4,
        beta=beta,
    )
    assert (problem.method.move, problem.objective) == (0.1, fx.PNorm(2))
    assert problem.mesh == fx.Box((20, 12), size=(40, 12))
