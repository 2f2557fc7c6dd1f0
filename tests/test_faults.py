"""Problem files that are easy to get wrong, each with its right outcome."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import pyvista
from helpers import DATA, WORLD, on_root

import fx_stochtop as fx
from fx_stochtop import cli

pytestmark = [pytest.mark.collective, pytest.mark.filterwarnings("ignore:the volume ended")]


def fault(name):
    file = f"{name}.toml" if "/" in name else f"{name}/problem.toml"
    return fx.read_problem(DATA / "faults" / file)


def compliance(problem):
    return fx.evaluate(fx.optimize(problem)).mean


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("xdmf-facet-file/control", 298.78),
        ("xdmf-one-grid-per-group/by-name", 176.18),
        ("xdmf-one-grid-per-group/control", 176.18),
        ("same-name-two-dimensions", 298.49),
        ("same-name-two-dimensions/control", 298.49),
    ],
)
def test_solved(name, expected):
    with warnings.catch_warnings(action="error"):
        assert compliance(fault(name)) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("xdmf-facet-file", "support 1: the tag 1 marks cells.*tag_files"),
        ("xdmf-one-grid-per-group", "the tag 1 is ambiguous.*'wall'.*'pad'"),
        ("prescribed-displacement", "nothing loads the part"),
        ("heat-sink-temperature", "P-norm needs positive.*so that its value is 0"),
    ],
)
def test_refused_before_the_run(name, message, folder):
    with pytest.raises(fx.InputError, match=message):
        fx.run(fault(name))
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("second-order", "only its corner nodes"),
        ("unglued-parts", r"touch without sharing nodes, as at \(10, "),
    ],
)
def test_warned(name, message):
    with pytest.warns(fx.ProblemWarning, match=message):
        fx.optimize(fault(name))


@pytest.mark.serial
def test_the_arch_settles_unless_optimality_criteria_are_asked_for():
    problem = fault("self-weight-flips")
    filled = replace(
        problem,
        design=replace(problem.design, volume_fraction=0.26),
        constraints=[fx.Constraint("volume", at_least=0.25)],
    )
    with warnings.catch_warnings(action="error", category=fx.ProblemWarning):
        assert max(fx.optimize(p).estimate for p in (problem, filled)) <= 146_300
    problem.method = fx.Method(update="oc")
    with pytest.warns(fx.ProblemWarning, match="has not settled"):
        fx.optimize(problem)


@pytest.mark.parametrize("name", ["problem", "by-tag"])
def test_tag_files_go_into_the_result(name, folder):
    files = DATA / "faults" / "xdmf-facet-file"
    text = (files / f"{name}.toml").read_text()
    keys = f"file = '{files}/mesh.xdmf'\ntag_files = ['{files}/facets.xdmf']"
    on_root(lambda: Path("a.toml").write_text(text.replace('file = "mesh.xdmf"', keys)))
    result = fx.run(fx.read_problem("a.toml"), "out", quiet=True)
    assert result.statistics.mean == pytest.approx(298.78, abs=0.005)
    stored = fx.load("out")
    assert stored.problem.mesh.tag_files[0].is_relative_to(folder / "out")
    assert fx.evaluate(stored).mean == pytest.approx(result.statistics.mean)


def test_a_renamed_pair_of_files(folder):
    problem = fault("xdmf-renamed-h5")
    expected = compliance(
        replace(
            problem, mesh=fx.Box((4, 2)), design=replace(problem.design, filter_boundary="truncate")
        )
    )
    fx.run(problem, "out", quiet=True)
    assert fx.evaluate(fx.load("out")).mean == pytest.approx(expected)


def test_a_load_along_an_edge():
    problem = fault("edge-load-3d")
    shares = [1 / 8, 1 / 4, 1 / 4, 1 / 4, 1 / 8]
    by_node = [fx.Load({"x": 12, "y": 0, "z": z}, (0, -share, 0)) for z, share in enumerate(shares)]
    assert compliance(problem) == pytest.approx(compliance(replace(problem, loads=by_node)))


def test_a_density_never_passes_one(folder):
    problem = fault("no-picture-without-projection")
    result = fx.run(problem, "out", quiet=True)
    assert result.density.max() == 1 and Path("out/design.png").exists()
    for density in (result.density, result.density * (1 + 4e-16)):
        assert fx.evaluate(density, problem).mean == pytest.approx(result.statistics.mean)


@pytest.mark.parametrize(
    ("physics", "flags", "expected", "said"),
    [
        ({"thickness": 3}, [], 3, "3 thick: the thickness of the problem's physics"),
        ({"thickness": 1}, [], 1, "1 thick: the thickness of the problem's physics"),
        ({"thickness": 3}, ["--thickness", "2"], 2, "as --thickness says"),
        ({}, [], 10, "a tenth of its shorter side"),
    ],
)
def test_an_stl_has_the_thickness_of_the_physics(physics, flags, expected, said, folder, capsys):
    problem = replace(fault("stl-ignores-thickness"), physics=fx.Elasticity(**physics))
    fx.run(problem, "out", quiet=True, exact=False)
    cli.main(["export", "out", "part.stl", *flags])
    assert np.ptp(pyvista.read("part.stl").points[:, 2]) == expected
    assert (said in capsys.readouterr().out) == (WORLD.rank == 0)
