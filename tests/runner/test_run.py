"""What a whole run does with its folder, and what it says."""

import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import FEATURES, QUICK, beam, history, on_root, paper, summary
from numpy.testing import assert_array_equal

import fx_stochtop as fx
from fx_stochtop.analysis import strategy
from fx_stochtop.common.errors import StoppedError
from fx_stochtop.runner.watch import Watch
from fx_stochtop.solvers.base import Solver
from fx_stochtop.solvers.multigrid.solver import MultigridSolver

pytestmark = pytest.mark.filterwarnings("ignore::fx_stochtop.ProblemWarning")


@pytest.mark.collective
def test_no_run_is_lost(folder):
    first = fx.run(paper(2), **QUICK)
    fx.run(paper(3), **QUICK)
    assert [fx.load(f"results/problem{n}").iterations for n in ("", "-2")] == [2, 3]
    with pytest.raises(fx.InputError, match="holds a run"):
        fx.run(paper(1), "results/problem")
    for broken in (beam(loads=[]), paper(1, petsc_options={"pc_type": "magic"})):
        with pytest.raises(fx.InputError):
            fx.run(broken, "results/problem", overwrite=True)
    assert_array_equal(fx.load("results/problem").x, first.x)
    on_root(Path("results/problem/notes.txt").touch)
    assert fx.run(paper(1), "results/problem", overwrite=True, **QUICK).iterations == 1
    assert Path("results/problem/notes.txt").exists()


@pytest.mark.collective
def test_a_folder_that_cannot_be_written(folder):
    on_root(Path("file").touch)
    with pytest.raises(fx.InputError, match="file/out cannot be written"):
        fx.run(beam(), "file/out")


@pytest.mark.collective
def test_an_ensemble(folder):
    median = fx.run(paper(4, runs=3, seed=7, exact_every=2), "out", quiet=True)
    means = [summary(f"out/seed-{seed}")["exact"]["mean"] for seed in (7, 8, 9)]
    bands = history("out", "ensemble.csv")
    assert len(set(means)) == 3 and bands["iteration"].tolist() == [1, 2, 4]
    assert bands["q50"][-1] == median.statistics.mean == np.median(means)
    assert bands["q10"][0] == pytest.approx(bands["q90"][0])  # all start alike


def test_a_poor_estimate_is_pointed_out(folder):
    blind = paper(3, samples=[[12, 2]] * 3)
    with pytest.warns(fx.ProblemWarning, match="differ by more than 10%.*--preset adaptive"):
        fx.run(blind, quiet=True)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_the_final_state_is_solved_once(solver, folder, monkeypatch):
    kind = Solver if solver == "direct" else MultigridSolver
    solves, solve = [], kind.solve_from
    monkeypatch.setattr(kind, "solve_from", lambda *given: solves.append(1) or solve(*given))
    fx.run(beam(uncertainties=[], method=fx.Method(iterations=2, solver=solver)), quiet=True)
    assert len(solves) == 2 + 1  # the reactions need it more accurately


@pytest.mark.parametrize("name", ["fields", "damage and loads"])
@pytest.mark.collective
def test_averaged_and_superposed_runs_resume_exactly(name, folder):
    def run(iterations, out, **options):
        design = fx.Design(filter_radius=1.6, beta=4)
        problem = replace(
            FEATURES[name], design=design, constraints=[], method=fx.Method(iterations=iterations)
        )
        return fx.run(problem, out, **QUICK, **options)

    whole = run(4, "whole")
    with pytest.MonkeyPatch.context() as patch, pytest.raises(StoppedError):
        patch.setattr(Watch, "_record", lambda watch, physical: signal.raise_signal(signal.SIGINT))
        run(4, "parts")
    assert np.array_equal(run(4, "parts", resume=True).x, whole.x)


def test_a_run_that_sampled_its_loads_goes_on_superposed(folder):
    problem = FEATURES["damage and loads"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(strategy, "sampled_analysis", lambda whole: whole)
        first = fx.run(problem, "out", **QUICK)
    longer = fx.run(replace(problem, method=fx.Method(iterations=8)), "out", resume=True, **QUICK)
    assert (
        list(longer.history["mean"][:6]) == list(first.history["mean"]) and longer.iterations == 8
    )
