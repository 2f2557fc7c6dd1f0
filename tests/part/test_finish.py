"""From a design to its verified solid."""

import os
import shutil
import signal
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, beam, lightest, summary

import fx_stochtop as fx
from fx_stochtop import cli
from fx_stochtop.common.errors import LimitError, StoppedError
from fx_stochtop.part import finishing
from fx_stochtop.part.mesh import meshing
from fx_stochtop.part.polish.polisher import Polisher
from fx_stochtop.readers.geometry.stl import read_stl
from validation import calculix

pytestmark = pytest.mark.filterwarnings("ignore::fx_stochtop.ProblemWarning")


@pytest.fixture
def briefly(monkeypatch):
    monkeypatch.setattr(finishing, "ROUNDS", {2: (10,), 3: (2,)})


def small(**changes):
    parts = {"loads": [fx.Load({"x": 16, "y": (2, 4)}, (0, -1))], "uncertainties": []}
    parts |= {"method": fx.Method(iterations=30), "part": fx.Part(cell_size=1.5)}
    return beam(**parts | changes)


@pytest.mark.collective
@pytest.mark.slow
def test_a_tie_gets_the_width_that_its_worst_load_needs(folder, monkeypatch):
    monkeypatch.setattr(finishing, "ROUNDS", {2: (40, 46, 52)})
    problem = fx.Problem(
        mesh=fx.Box((24, 10)),
        physics=fx.Elasticity(poisson=0),
        supports=[fx.Support({"x": 0})],
        loads=[fx.Load({"x": 24, "y": (2, 8)}, (2, 0))],
        uncertainties=[fx.LoadSize(range=(1, 2), points=3)],
        symmetry=fx.Symmetry("y"),
        objective=fx.Mean(response="volume"),
        constraints=[fx.Constraint("stress", at_most=1)],
        method=fx.Method(iterations=150),
        part=fx.Part(),
    )
    part = fx.run(problem, "out", quiet=True).part
    assert part.met and part.pieces == 1 and part.volume > 24 * 4 / 1.02
    points = fx.load("out").part.fields.skin[0]
    assert 4 / 1.02 < 2 * np.abs(points[np.abs(points[:, 0] - 17) < 5, 1] - 5).min() < 4.4
    again = fx.verify(problem, "out/part.dxf", quiet=True)
    assert again.volume == pytest.approx(part.volume, rel=1e-3)
    assert again.constraints[0].finer == pytest.approx(part.constraints[0].finer, rel=0.02)


@pytest.mark.pictures
@pytest.mark.parametrize("version", [1, 2])
def test_a_result_of_an_older_release(version, folder, capsys):
    shutil.copytree(DATA / f"format-{version}", "old")
    before = fx.load("old")
    with suppress(LimitError):  # so few draws prove nothing
        cli.main(["finish", "old", "--no-polish", "--samples", "4"])
    after, part = fx.load("old"), summary("old")["part"]
    assert after.statistics.mean == before.statistics.mean and after.part.volume == part["volume"]
    assert after.part.statistics.scenarios == 4 and part["pieces"] == 1
    page = Path("old/report.html").read_text()
    assert page.index("The solid, with its stress") < page.index("The cells that it was made from")
    cli.main(["export", "old", "part.svg"])
    area = float(capsys.readouterr().out.split()[-1].rstrip("."))
    assert area == pytest.approx(part["volume"], rel=1e-3)


def test_it_resumes_where_it_was_stopped(folder, briefly, monkeypatch):
    fx.run(small(part=None), "out", quiet=True)
    whole, report, steps = fx.finish(fx.load("out"), quiet=True), Polisher._report, []

    def interrupted(self, until):
        if steps.append(self._steps) or steps == [*range(1, 10)]:
            os.kill(os.getpid(), signal.SIGTERM)
        report(self, until)

    monkeypatch.setattr(Polisher, "_report", interrupted)
    with pytest.raises(StoppedError, match="To go on: fx-stochtop finish out"):
        fx.finish("out", quiet=True)
    part = fx.finish("out", quiet=True)
    assert len(steps) < 19 and not Path("out/polishing.h5").exists()
    assert part.statistics.mean == pytest.approx(whole.statistics.mean, rel=2e-3)


@pytest.mark.pictures
def test_the_design_stays_if_no_mesher_succeeds(folder, monkeypatch):
    monkeypatch.setattr(meshing, "SECONDS", 0.001)
    with pytest.raises(fx.RunError, match=r"cannot be meshed \(.*it did not end.*is safe in out"):
        fx.run(small(), "out", quiet=True)
    assert fx.load("out").part is None and Path("out/report.html").exists()


def test_a_file_of_the_user_is_never_lost(folder):
    fx.run(small(part=None), "out", quiet=True)
    Path("out/part.dxf").write_text("mine")
    with pytest.raises(fx.InputError, match=r"part\.dxf is in the way"):
        fx.finish("out")
    with pytest.raises(fx.InputError, match=r"part\.dxf is in the way"):
        fx.run(small(), "out", overwrite=True)
    fx.run(small(part=None), "out", overwrite=True, quiet=True)
    assert Path("out/part.dxf").read_text() == "mine"


def test_the_exit_status_follows_the_part(folder):
    """Even the whole design space has more at its surface than the centres of its cells tell."""
    problem = lightest(fx.Constraint("stress", at_most=2.1), uncertainties=[])
    problem = replace(problem, loads=small().loads, part=fx.Part(polish=False, clearance=0.5))
    problem.design, problem.method = fx.Design(volume_fraction=1), fx.Method(iterations=2)
    with pytest.raises(LimitError, match="NOT MET: the solid is outside its limits"):
        fx.main(problem, fx.command_line().parse_args(["--out", "out", "--quiet"]))
    assert fx.load("out").statistics.met and not summary("out")["part"]["met"]
    with pytest.warns(fx.ProblemWarning, match="NOT MET"):
        cli.main(["export", "out", "out.dxf"])
    fx.run(replace(problem, part=None), "out", overwrite=True, quiet=True)
    assert not [*Path("out").glob("part.*")]


def test_a_stress_at_holes_is_judged_on_the_cells(folder, briefly):
    holes, limit = fx.Damage(2, data=[[4, 2], [8, 2]]), fx.Constraint("stress", at_most=50)
    problem = small(
        uncertainties=[holes], constraints=[limit], objective=fx.Mean(response="volume")
    )
    result = fx.run(problem, "out", quiet=True)
    (verdict,) = fx.load("out").part.constraints
    assert verdict.on_cells and verdict.value == result.statistics.constraints[0].value
    assert result.met


def test_a_solid_in_three_dimensions(folder, briefly, capsys):
    problem = small(
        mesh=fx.Box((8, 5, 5)),
        loads=[fx.Load({"x": 8, "y": (2, 3), "z": (2, 3)}, (1, 0, 0))],
        design=fx.Design(volume_fraction=0.5, filter_radius=2),
        method=fx.Method(iterations=40),
        part=fx.Part(),
    )
    result = fx.run(problem, "out", quiet=True)
    shell, notes = read_stl(Path("out/part.stl"))
    assert not notes and shell.volumes.sum() == pytest.approx(result.part.volume, rel=3e-3)
    assert result.part.met and result.part.volume == pytest.approx(100, rel=0.03)
    assert result.part.statistics.mean > 8 / 12.5  # an even bar under an even load
    cli.main(["export", "out", "part.inp"])
    peak = result.part.hot_spots[0].stress
    assert f"von Mises stress {peak:.4g}"[:-1] in capsys.readouterr().out
    if shutil.which("ccx"):
        calculix.solve(deck := folder / "part.inp")
        assert calculix.nodal_peaks(deck) == pytest.approx([peak], rel=0.03)


def test_what_is_said_before_the_run():
    with pytest.warns(fx.ProblemWarning, match="the cells are too coarse"):
        fx.optimize(
            lightest(
                fx.Constraint("stress", at_most=99), part=fx.Part(), method=fx.Method(iterations=1)
            )
        )
    with pytest.raises(fx.InputError, match="part: a solid cannot go with a body force"):
        fx.optimize(small(physics=fx.Elasticity(body_force=(0, 1))))
