"""Problem files that are easy to get wrong, each with its right outcome."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import pyvista
from helpers import DATA, WORLD, on_root

import fx_stochtop as fx
from fx_stochtop import cli
from fx_stochtop.readers.tables import read_table

pytestmark = pytest.mark.filterwarnings("ignore:the volume ended")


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
        ("inp-node-sys", "only rectangular coordinates"),
        ("bdf-replication", "cards that repeat"),
        ("table-units-in-header", "in 'kN', and tip.y in 'N'"),
        ("table-units-in-row", "in 'kN', and tip.y in 'N'"),
        ("prescribed-displacement", "nothing loads the part"),
        ("heat-sink-temperature", "P-norm needs positive.*so that its value is 0"),
    ],
)
@pytest.mark.collective
def test_refused_before_the_run(name, message, folder):
    with pytest.raises(fx.InputError, match=message):
        fx.run(fault(name))
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("unglued-parts", r"touch without sharing nodes, as at \(10, "),
    ],
)
def test_warned(name, message):
    with pytest.warns(fx.ProblemWarning, match=message):
        fx.optimize(fault(name))


@pytest.mark.slow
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
@pytest.mark.collective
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


@pytest.mark.collective
def test_a_load_along_an_edge():
    problem = fault("edge-load-3d")
    shares = [1 / 8, 1 / 4, 1 / 4, 1 / 4, 1 / 8]
    by_node = [fx.Load({"x": 12, "y": 0, "z": z}, (0, -share, 0)) for z, share in enumerate(shares)]
    assert compliance(problem) == pytest.approx(compliance(replace(problem, loads=by_node)))


@pytest.mark.pictures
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


@pytest.mark.parametrize(
    ("name", "expected", "warning"),
    [
        ("step-turned", 2165.2015, None),
        ("stl-noise", 122.10527, None),
        ("stl-turned", 44.94483, None),
        ("stl-insert-flush", 122.10527, None),
        ("stl-overlapping", 122.10527, None),
        ("stl-touching", 122.10527, None),
        ("step-sheet", 122.10527, "surfaces belong to no solid"),
        ("geo-scaling-factor", 1250, None),
        ("geo-surface-outside-groups", 53.742407, "in no physical group, and are left out"),
        ("inp-nset-gen", 36.333157, None),
        ("inp-cpe4", 36.333157, "plane = 'strain'"),
        ("inp-section", 36.333157, "thickness = 2.5"),
        ("inp-surface-and-nset", 49.232964, None),
        ("bdf-free-set1", 9.2188596, None),
        ("bdf-free-spc1", 13.143484, None),
        ("bdf-set3-prop", 25.195687, None),
        ("bdf-spc-on-rbe2", 1.8691335, None),
        ("bdf-spc-only-on-rbe2", 49.232964, None),
        ("med-accented-groups", 1.5, None),
        ("med-hexa27", 1.5, None),
        ("inp-c3d10-bending", 1985.2485, None),
        ("collapsed-all-hexahedra", 1.5, "48 of type collapsed hexahedron"),
        ("collapsed-hexahedron", 1.5, "are split"),
        ("collapsed-quad", 2, "are split"),
        ("mixed-hexahedra-wedges", 1.5, "20 of type hexahedron, 8 of type prism"),
        ("mixed-quad-dominant", 2, "are split"),
        ("mixed-tetrahedra-pyramids", 1.5, "are split"),
        ("med-no-groups", 1.5, None),
        ("med-save-all", 1.5, None),
        ("bdf-no-end-mark", 36.333157, "ENDDATA is missing"),
        ("inp-include-continued", 36.333157, None),
        ("stl-flat-triangle", 1.25, None),
        ("stl-t-junction", 122.10527, None),
        ("xlsx-empty-formulas", 406.99233, None),
    ],
)
def test_read_right(name, expected, warning):
    with warnings.catch_warnings(record=True, action="always", category=fx.ProblemWarning) as said:
        assert compliance(fault(name)) == pytest.approx(expected, rel=1e-4)
    said = [
        str(w.message) for w in said if not re.search("taken over|volume ended", str(w.message))
    ]
    assert all(warning in message for message in said) and said if warning else not said


@pytest.mark.parametrize("file", ["line-break.csv", "thousands-commas.csv"])
def test_ordinary_tables(file):
    rows, counts = read_table(DATA / "faults" / "ordinary-tables" / file, ["wheel.x", "wheel.y"])
    assert rows[[0, 2, 3]].tolist() == [[120.5, -1250.25], [15.75, -980.125], [1040.5, -1500.75]]
    assert counts.tolist() == [3, 12, 1500, 7]


def shortened(name, iterations=60):
    problem = fault(name)
    return replace(problem, method=replace(problem.method, iterations=iterations))


@pytest.mark.slow
def test_no_design_hides_at_the_far_edge():
    result = fx.optimize(shortened("damage-far-edge", 40))
    top = fx.evaluate(result, fault("damage-far-edge/top-edge-holes")).max
    assert fx.evaluate(result).met and top <= 700 * 1.005


def test_a_run_meets_its_limit_at_the_end_of_a_distribution():
    problem = shortened("distribution-ends/load")
    result = fx.optimize(problem)
    largest = fx.evaluate(result, replace(problem, uncertainties=[fx.LoadSize(data=[1.6])]))
    assert largest.met and fx.evaluate(result).constraints[0].worst == pytest.approx(
        {"factor": 1.6}
    )


def test_both_tails_of_a_position_are_alike():
    left, right = (
        fx.evaluate(np.ones(400), fault(f"position-tail/{n}")) for n in ("left", "mirrored")
    )
    assert left.scenarios == right.scenarios == 41
    np.testing.assert_allclose(left.probabilities, right.probabilities[::-1], rtol=1e-9)
    assert left.constraints[0].value == pytest.approx(right.constraints[0].value)


@pytest.mark.parametrize("name", ["harmonic-collapse", "frequency-gaps", "severed-but-met"])
@pytest.mark.slow
def test_the_lightest_part_ends_met_and_in_one_piece(name):
    problem = shortened(name)
    result = fx.optimize(problem)
    dense = [fx.Frequency(data=np.linspace(*each.range, 2001)) for each in problem.uncertainties]
    checked = fx.evaluate(result, replace(problem, uncertainties=dense))
    assert checked.met and fx.evaluate(result).met and result.volume < 0.8
    assert checked.constraints[0].cut.value < 1e3 * problem.constraints[0].at_most
