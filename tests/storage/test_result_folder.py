"""What is stored comes back whole."""

import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import pytest
from helpers import (
    DATA,
    FEATURES,
    QUICK,
    WORLD,
    Advection,
    advected,
    beam,
    history,
    on_root,
    paper,
    summary,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fx_stochtop as fx
from fx_stochtop.storage import replay

pytestmark = pytest.mark.filterwarnings("ignore::fx_stochtop.ProblemWarning")


@pytest.mark.pictures
@pytest.mark.collective
def test_the_folder_holds_what_the_run_returned(folder, capsys):
    result = fx.run(beam(name="beam"))
    out = folder / "results" / "beam"
    assert ("results/beam" in capsys.readouterr().out) == (WORLD.rank == 0)
    stored, figures = fx.load(out), summary(out)
    assert_array_equal(stored.density, result.density)
    assert_array_equal(stored.statistics.responses, result.statistics.responses)
    assert_array_equal(history(out)["mean"], result.history["mean"])
    assert history(out).dtype.names[:4] == ("iteration", "mean", "objective", "volume")
    assert stored.problem == result.problem
    assert [figures[k] for k in ("format", "iterations", "samples", "ranks")] == [
        2,
        6,
        24,
        WORLD.size,
    ]
    assert (
        figures["exact"]["mean"] == result.statistics.mean and figures["exact"]["scenarios"] == 65
    )
    assert figures["settings"]["method"]["seed"] == 0
    for picture in ("design.png", "report.png"):
        assert (out / picture).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["damage and loads", "harmonic", "heat", "tetrahedron"])
@pytest.mark.pictures
def test_a_stored_problem_evaluates_alike_after_a_move(name, folder):
    problem = FEATURES[name]
    if name == "tetrahedron":  # it is here for its file, and its holes take long
        problem = replace(problem, uncertainties=[])
    size = fx.LoadSize(distribution=stats.lognorm(0.1), points=2)
    result = fx.run(replace(problem, uncertainties=[*problem.uncertainties, size]), "a", quiet=True)
    on_root(lambda: Path("a").rename("b"))
    assert (folder / "b" / "report.png").exists()
    assert fx.evaluate(fx.load("b")).mean == pytest.approx(result.statistics.mean, rel=1e-10)


def test_a_problem_with_code_must_be_passed_again(folder):
    result = fx.run(advected(), "out", quiet=True)
    with pytest.raises(fx.InputError, match="holds Python code"):
        fx.evaluate(fx.load("out"))
    assert fx.evaluate(fx.load("out"), advected()).mean == pytest.approx(result.statistics.mean)


@pytest.mark.pictures
def test_users_text_stays_text(folder):
    from xml.etree import ElementTree

    text = '../<b>&"$\\x^$ é'
    loads = [fx.Load({"x": 16}, (0, 1), case=text)]

    class Formula(fx.LoadSize):
        label = "=1+1,$\\x$"

    fx.run(
        beam(name=text, loads=loads, uncertainties=[Formula(range=(1, 2), points=3)]), quiet=True
    )
    (out,) = Path("results").iterdir()
    names = [
        field.get("Name") for field in ElementTree.parse(out / "design.xdmf").iter("Attribute")
    ]
    assert names == ["density", "von_mises", "von_mises_worst", f"displacement ({text})"]
    assert (out / "scenarios.csv").read_text().startswith('"\'=1+1,$\\x$",probability')
    assert summary(out)["name"] == text and (out / "report.png").exists()
    assert fx.load(out).statistics.names == [Formula.label]


@pytest.mark.parametrize(
    "method", [{"memory": 3}, {"batch": 3, "sampling": "adaptive", "memory": 8}, {"memory": 1}]
)
@pytest.mark.collective
def test_an_extended_run_is_the_uninterrupted_one(method, folder):
    whole = fx.run(paper(9, **method), "whole", **QUICK)
    fx.run(paper(4, **method), "parts", **QUICK)
    parts = fx.run(paper(9, **method), "parts", resume=True, **QUICK)
    assert_array_equal(parts.x, whole.x)
    for column in ("iteration", "mean", "factorizations"):
        assert_array_equal(history("parts")[column], history("whole")[column])
    with h5py.File("parts/evolution.h5") as found, h5py.File("whole/evolution.h5") as expected:
        for iteration in range(1, 10):
            assert_array_equal(found[f"density/{iteration}"], expected[f"density/{iteration}"])


@pytest.mark.collective
@pytest.mark.filterwarnings("error:the samples were made again")
def test_a_finished_run_makes_its_samples_again_when_it_is_extended(folder, monkeypatch):
    monkeypatch.setattr(replay, "FEWEST_BYTES", 0)
    fx.run(paper(5), "parts", **QUICK)
    with h5py.File("parts/checkpoint.h5") as file:
        assert len(file["memory/gradients"]) == 1
    for iterations in (5, 8, 12):
        parts = fx.run(paper(iterations), "parts", resume=True, **QUICK)
    whole = fx.optimize(paper(12))
    assert_array_equal(parts.x, whole.x)
    for column in ("mean", "weighted", "factorizations"):
        assert_array_equal(parts.history[column], whole.history[column])


def test_samples_that_come_from_another_design_are_named(folder, monkeypatch):
    monkeypatch.setattr(replay, "FEWEST_BYTES", 0)
    fx.run(paper(5), "parts", **QUICK)
    with h5py.File("parts/checkpoint.h5", "r+") as file:
        file["x"][0, 0] -= 0.01
    with pytest.warns(fx.ProblemWarning, match="took their design 0.01 away"):
        fx.run(paper(6), "parts", resume=True, **QUICK)


def test_an_extension_keeps_the_schedules_at_their_ends(folder):
    fx.run(beam(), **QUICK)
    longer = fx.run(beam(method=fx.Method(iterations=20)), resume=True, **QUICK)
    assert longer.history["beta"][4:] == pytest.approx(2 * 1.05**4) and longer.iterations == 20


@pytest.mark.collective
def test_a_changed_problem_is_refused_by_name(folder):
    def deck():
        return paper(2, beam(uncertainties=[fx.LoadPosition({"y": 6}, (0, 1), data="x.csv")]))

    on_root(lambda: Path("x.csv").write_text("x\n3\n5\n"))
    fx.run(deck(), "out", **QUICK)
    changed = replace(deck(), design=fx.Design(filter_radius=1.6, volume_fraction=0.5))
    with pytest.raises(fx.InputError, match=r"design\.volume_fraction was 0\.4 and is 0\.5"):
        fx.run(changed, "out", resume=True)
    on_root(lambda: Path("x.csv").write_text("x\n3\n6\n"))
    with pytest.raises(fx.InputError, match=r"uncertainty 1\.data has other contents"):
        fx.run(deck(), "out", resume=True)


def test_changed_code_is_refused_too(folder, monkeypatch):
    fx.run(advected(), "out", **QUICK)
    assert fx.run(advected(), "out", resume=True, **QUICK).iterations == 6
    with pytest.raises(fx.InputError, match=r"physics\.speed was 0\.2"):
        fx.run(advected(physics=Advection(0.3)), "out", resume=True)
    monkeypatch.setattr(Advection, "contrast", 0.1)
    with pytest.raises(fx.InputError, match="code gives other responses"):
        fx.run(advected(), "out", resume=True)


SECOND_ORDER = DATA / "faults" / "second-order" / "problem.toml"


def stored_problem(iterations):
    problem = fx.read_problem(DATA / "format-1.toml")
    return replace(problem, method=replace(problem.method, iterations=iterations))


@pytest.mark.collective
def test_format_1_opens_and_resumes(folder):
    old = fx.load(DATA / "format-1")
    assert old.iterations == 4
    assert_allclose(fx.evaluate(old).responses, old.statistics.responses, rtol=1e-9)
    on_root(lambda: shutil.copytree(DATA / "format-1", "out"))
    resumed = fx.run(stored_problem(8), "out", resume=True, **QUICK)
    assert_allclose(resumed.x, fx.optimize(stored_problem(8)).x, atol=1e-8)


def test_format_2_opens_and_resumes(folder):
    old, problem = fx.load(DATA / "format-2"), fx.read_problem(DATA / "format-2.toml")
    again = fx.evaluate(old)
    assert_allclose(again.limited, old.statistics.limited, rtol=1e-9)
    assert_allclose(again.von_mises, old.statistics.von_mises, atol=1e-9)
    assert [verdict.met for verdict in old.statistics.constraints] == [True, True]
    on_root(lambda: shutil.copytree(DATA / "format-2", "out"))
    problem.method.iterations += 20
    resumed = fx.run(problem, "out", resume=True, quiet=True)
    # It was stored as met, though its cut leaves a load on nothing. Mending that takes material.
    assert "no path" in again.falls_apart and resumed.statistics.met
    assert resumed.history["volume"][-2] < 1.02 * old.volume


@pytest.mark.filterwarnings("ignore:(the mesh is of second order|the volume ended|filter_radius)")
def test_a_second_order_mesh_that_was_solved_on_its_corners_stays_so(folder):
    old, problem = fx.load(DATA / "format-2-corners"), fx.read_problem(SECOND_ORDER)
    assert fx.evaluate(old).mean == pytest.approx(old.statistics.mean, rel=1e-9)
    assert fx.evaluate(old, problem).mean > 1.5 * old.statistics.mean
    on_root(lambda: shutil.copytree(DATA / "format-2-corners", "out"))
    problem.method.iterations = 4
    assert fx.run(problem, "out", resume=True, **QUICK).estimate < old.estimate


@pytest.mark.filterwarnings("ignore:(the volume ended|filter_radius)")
@pytest.mark.collective
def test_quadratic_elements_are_stored_and_resumed(folder):
    problem = fx.read_problem(SECOND_ORDER)
    result = fx.run(problem, "out", quiet=True)
    assert fx.evaluate(fx.load("out")).mean == pytest.approx(result.statistics.mean, rel=1e-9)
    problem.method.iterations = 2
    assert fx.run(problem, "out", resume=True, **QUICK).problem.physics.degree == 2
    problem.physics.degree = 1
    with pytest.raises(fx.InputError, match="degree was 2 and is 1"), pytest.warns(match="corners"):
        fx.run(problem, "out", resume=True)


@pytest.mark.parametrize("name", ["design.h5", "checkpoint.h5", "summary.json", "scenarios.csv"])
@pytest.mark.parametrize("harm", ["truncated", "foreign"])
@pytest.mark.collective
def test_a_damaged_file_is_named(name, harm, folder):
    def spoil():
        file = shutil.copytree(DATA / "format-1", folder / "out") / name
        if harm == "truncated":
            file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
        else:
            h5py.File(file, "w").close()

    on_root(spoil)
    with pytest.raises(fx.InputError, match=name):
        fx.load("out")
        fx.run(stored_problem(8), "out", resume=True)


def test_a_newer_format_asks_for_an_upgrade(folder):
    def bump():
        with h5py.File(
            shutil.copytree(DATA / "format-1", folder / "out") / "design.h5", "r+"
        ) as file:
            file.attrs["format"] = 99

    on_root(bump)
    with pytest.raises(fx.InputError, match="format 99"):
        fx.load("out")


def test_a_result_that_is_open_elsewhere_loads():
    with h5py.File(DATA / "format-1" / "design.h5"):
        assert fx.load(DATA / "format-1").iterations == 4
