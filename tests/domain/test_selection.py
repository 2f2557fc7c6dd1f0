"""Where a load lands."""

import numpy as np
import pytest
from helpers import WORLD, beam, meshed, summary
from numpy.testing import assert_allclose

import fx_stochtop as fx
from fx_stochtop.analysis.analysis import Analysis

pytestmark = pytest.mark.collective

CUBE = """Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0, 0, 1, 1, 1}; Coherence; MeshSize{:} = 2;
Physical Volume("first") = {1}; Physical Volume("second") = {2};
e = 1e-3;
Physical Surface("joint and top") = {Surface In BoundingBox{1 - e, -e, -e, 1 + e, 2, 2},
    Surface In BoundingBox{1 - e, -e, 1 - e, 3, 2, 2}};
Physical Curve("rim") = Curve In BoundingBox{2 - e, -e, -e, 3, 2, 2};
Physical Point("corners") = Point In BoundingBox{2 - e, -e, -e, 3, 2, 2};
Physical Curve("edge") = Curve In BoundingBox{2 - e, -e, -e, 3, e, 2};
Physical Point("edge") = Point In BoundingBox{2 - e, -e, -e, 3, 2, e};
"""


def landing(mesh, where, dim):
    """The selection, and the load's mean of the square of each coordinate."""
    problem = beam(mesh=mesh, loads=[fx.Load(where, np.ones(dim))], uncertainties=[])
    with Analysis.of(problem, WORLD, 1) as analysis:
        (force,) = analysis.equations.case(None).forces
        nodes = analysis.domain.nodes[: len(force.shares)]
        assert WORLD.allreduce(force.shares.sum()) == pytest.approx(1)
        return analysis.equations.selections["load 1"], WORLD.allreduce(force.shares @ nodes**2)


@pytest.mark.parametrize(
    ("where", "kind", "size", "centre"),
    [
        ({"tag": "joint and top"}, "face", 2, [1.25, 0.5, 0.75]),
        ({"tag": "rim"}, "edge", 4, [2, 0.5, 0.5]),
        ({"tag": "rim", "y": (0, 0.9)}, "edge", 1, [2, 0, 0.5]),
        ({"tag": "corners"}, "node", None, [2, 0.5, 0.5]),
        ({"tag": "edge"}, "edge", 1, [2, 0, 0.5]),
        ({"tag": "second"}, "cell", 1, [1.5, 0.5, 0.5]),
        ({"tag": "joint and top", "y": 0}, "edge", 2, [1.25, 0, 0.75]),
        ({"x": 1}, "face", 1, [1, 0.5, 0.5]),
        ({"x": (1, 2)}, "face", 5, [1.6, 0.5, 0.5]),
    ],
)
def test_on_a_solid(where, kind, size, centre, folder):
    mesh = meshed(CUBE + "Transfinite Curve{:} = 2; Transfinite Surface{:};")
    found, _ = landing(mesh, where, 3)
    assert (found.kind, found.size) == (kind, pytest.approx(size))
    assert_allclose(found.centre, centre, atol=1e-12)


def test_by_length_on_a_graded_edge(folder):
    mesh = meshed(CUBE + "Transfinite Curve{:} = 9 Using Progression 1.4;")
    assert landing(mesh, {"x": 2, "y": 1}, 3)[0].centre == pytest.approx([2, 1, 0.5])


@pytest.mark.parametrize(
    ("where", "kind", "count", "square"),
    [
        ({"x": 8}, "edge", 6, (1 + 4 + 9 + 16 + 25 + 36 / 2) / 6),
        ({"x": (3, 4), "y": (1, 2)}, "edge", 4, 2.5),
        (lambda x: np.isclose(x[0], x[1] + 4), "node", 7, 13),
    ],
)
def test_inside_a_plate(where, kind, count, square):
    found, squares = landing(fx.Box((16, 6)), where, 2)
    assert (found.kind, found.count, squares[1]) == (kind, count, pytest.approx(square))


def test_a_line_that_leaves_the_boundary_is_loaded_whole(folder):
    mesh = meshed("Rectangle(1) = {0, 0, 0, 4, 1}; Rectangle(2) = {0, 1, 0, 1, 1}; Coherence;")
    with pytest.warns(fx.ProblemWarning, match="on through the part"):
        assert landing(mesh, {"y": 1}, 2)[0].size == pytest.approx(4)


def test_the_summary_says_what_was_selected(folder, capsys):
    fx.run(beam(uncertainties=[fx.LoadPosition({"y": 6}, (0, 1))]), "out")
    lines = [
        "support 1      6 edges (7 nodes), length 6, centre (0, 3)",
        "load 1         1 node, centre (16, 3)",
        "uncertainty 1  17 nodes, centre (8, 6)",
    ]
    said = capsys.readouterr().out
    assert all(line in said for line in lines) == (WORLD.rank == 0)
    assert summary("out")["selections"]["support 1"]["size"] == pytest.approx(6)
