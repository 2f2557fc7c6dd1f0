"""Whole runs with limits and with checks."""

import signal
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import WORLD, beam, history, lightest, summary
from numpy.testing import assert_allclose, assert_array_equal

import fx_stochtop as fx
from fx_stochtop.analysis import work
from fx_stochtop.common.errors import LimitError, StoppedError
from fx_stochtop.evaluation import evaluation
from fx_stochtop.runner.watch import Watch
from fx_stochtop.uncertainty import space

pytestmark = pytest.mark.filterwarnings("ignore:the design is grey")
TURN = [fx.LoadDirection(range=(-30, 30), points=9)]
HOLES = [fx.Damage(2, within={"x": (0, 14)}, severity=0.5, step=2)]
SHORT = fx.Method(iterations=80, batch=2)


def main(problem, *flags):
    return fx.main(problem, fx.command_line().parse_args(["--out", "out", *flags]))


def test_the_lightest_design_just_meets_its_limit(folder, capsys):
    # With a higher limit, the web of this coarse beam is too faint to survive the cut.
    problem = lightest(fx.Constraint("stress", 3), uncertainties=TURN, method=SHORT)
    result = main(problem, "--no-exact")
    (entry,), stored = summary("out")["constraints"], fx.load("out")
    assert (entry["response"], entry["limit"], entry["met"]) == ("stress", 3, True)
    assert 2.925 < entry["value"] <= 3 and result.volume < 0.7
    assert ("stress (worst) at most 3: met" in capsys.readouterr().out) == (WORLD.rank == 0)
    assert stored.statistics.constraints == result.statistics.constraints
    assert stored.problem == result.problem and stored.statistics.cut == result.statistics.cut
    assert_array_equal(stored.statistics.limited, result.statistics.limited)

    def stresses(angle):
        turned = replace(problem, uncertainties=[fx.LoadDirection(data=[angle])])
        return fx.evaluate(result.density, turned).von_mises

    with h5py.File("out/design.h5") as file:
        assert_allclose(file["von_mises"], stresses(0), atol=1e-7)
        assert_allclose(file["von_mises_worst"], stresses(entry["worst"]["angle"]), atol=1e-7)
        assert file["von_mises_worst"][:].max() == pytest.approx(entry["value"])


@pytest.mark.slow
def test_least_volume_undoes_least_compliance():
    stiffest = fx.evaluate(fx.optimize(beam(uncertainties=HOLES, method=SHORT)))
    limit = fx.Constraint("compliance", stiffest.mean, risk="mean")
    result = fx.optimize(lightest(limit, uncertainties=HOLES, method=SHORT))
    assert fx.evaluate(result).met and result.volume == pytest.approx(0.4, rel=0.04)


@pytest.mark.parametrize(("limit", "iterations", "volume"), [(48, 100, 0.68), (60, 50, 0.54)])
def test_a_short_run_does_not_turn_solid(limit, iterations, volume):
    """``volume`` is that of a long one."""
    problem = lightest(
        fx.Constraint("compliance", limit),
        mesh=fx.Box((30, 15)),
        loads=[fx.Load({"x": 30, "y": (6, 9)}, (0, -1))],
        uncertainties=[],
        design=fx.Design(),
        method=fx.Method(iterations=iterations),
    )
    assert fx.optimize(problem).volume < 1.15 * volume


def test_an_extension_never_ends_on_a_worse_design(folder):
    problem = lightest(fx.Constraint("stress", 4), uncertainties=[], method=replace(SHORT))
    volume = fx.run(problem, quiet=True).volume
    for more in (1, 2, 9):
        problem.method.iterations += more
        result = fx.run(problem, resume=True, quiet=True)
        assert result.statistics.met and result.volume <= volume
        volume = result.volume


@pytest.mark.pictures
def test_a_limit_that_cannot_be_met(folder):
    problem = lightest(fx.Constraint("compliance", 50), uncertainties=[], method=SHORT)
    with pytest.raises(LimitError, match="compliance at most 50 is .* least violation") as error:
        main(problem, "--quiet")
    (entry,) = summary("out")["constraints"]
    assert error.value.status == 3 and not entry["met"] and Path("out/report.png").exists()
    assert entry["value"] == pytest.approx(fx.evaluate(np.ones(96), problem).constraints[0].value)


def test_the_volume_fraction_gives_way_last():
    problem = beam(constraints=[fx.Constraint("compliance", 50)], uncertainties=[], method=SHORT)
    result = fx.optimize(problem)
    assert result.volume == pytest.approx(0.4, rel=0.005) and not fx.evaluate(result).met


def test_a_grey_and_heavy_design_is_pointed_out(folder):
    problem = lightest(fx.Constraint("compliance", 1e4), uncertainties=[])
    with pytest.warns(fx.ProblemWarning, match="the design is grey") as caught:
        fx.run(problem, quiet=True)
    assert any("a lighter design may exist" in str(warning.message) for warning in caught)


def test_drawn_scenarios_leave_room_for_the_bound(monkeypatch):
    monkeypatch.setattr(space.ScenarioSpace, "listable", False)
    monkeypatch.setattr(evaluation, "MOST_DRAWS", 100)
    monkeypatch.setattr(evaluation, "CHEAP_DRAWS", 100)
    size = [fx.LoadSize(range=(0.5, 1.5), points=400)]
    limit = fx.Constraint("compliance", 250, risk=fx.Quantile(0.8))
    result = fx.optimize(lightest(limit, uncertainties=size, method=SHORT))
    (drawn,), (true,) = (fx.evaluate(result, samples=n).constraints for n in (None, "all"))
    assert drawn.scenarios == "drawn" and drawn.met and 0.05 < true.margin < 0.35
    with pytest.warns(fx.ProblemWarning, match="100 draws cannot prove this limit"):
        fx.optimize(lightest(fx.Constraint("compliance", 400), uncertainties=size))


@pytest.mark.parametrize("symmetry", [None, fx.Symmetry("y")])
def test_a_check_makes_the_estimate_true_and_is_counted_apart(symmetry):
    method = fx.Method(iterations=40, exact_every=1)
    rows = fx.optimize(beam(symmetry=symmetry, method=method)).history
    checked = np.diff(rows["checks"], prepend=0) > 0
    assert checked.sum() == 4 and rows["samples"][-1] == 160
    assert 4 * 65 < rows["check_scenarios"][-1] <= 4 * (65 + 6) and rows["check_seconds"][-1] > 0
    assert_allclose(rows["mean"][checked], rows["evaluated"][checked], rtol=1e-3)
    assert (
        not fx.optimize(beam(method=fx.Method(preset="paper", iterations=40)))
        .history["checks"]
        .any()
    )


@pytest.mark.collective
@pytest.mark.slow
def test_checks_and_restoring_resume_exactly(folder, monkeypatch):
    limits = fx.Constraint("stress", 7), fx.Constraint("compliance", 300, risk="mean")
    problem = lightest(*limits, uncertainties=HOLES, method=fx.Method(iterations=40, batch=2))
    monkeypatch.setattr(work, "TURN", 7e6)
    whole, observe, stops = fx.run(problem, "whole", quiet=True), Watch.observe_check, [38, 22]

    def stop_in_a_check(watch, done, count):
        if stops and watch._state.iteration >= stops[-1]:
            signal.raise_signal(signal.SIGINT)
            stops.pop()
        observe(watch, done, count)

    monkeypatch.setattr(Watch, "observe_check", stop_in_a_check)
    for resume in (False, True):
        with pytest.raises(StoppedError):
            fx.run(problem, "parts", resume=resume, quiet=True)
    assert_array_equal(fx.run(problem, "parts", resume=True, quiet=True).x, whole.x)
    for column in ("excess", "checks", "check_scenarios", "weighted"):
        assert_array_equal(history("parts")[column], history("whole")[column])
