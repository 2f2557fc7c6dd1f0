"""Shapes, unions and growth, against plain formulas."""

from pathlib import Path

import numpy as np
import pytest
import pyvista
from helpers import MESHES, WORLD, beam, on_root, random_density
from numpy.testing import assert_allclose

import fx_stochtop as fx
from fx_stochtop.domain.groups import Groups

pytestmark = pytest.mark.collective


def norm(*components):
    return np.sqrt(sum(np.maximum(0, c) ** 2 for c in components))


BALL = {"sphere": {"centre": (2, 0.5, 0), "radius": 0.7}}
ROD = {"cylinder": {"start": (1, 0, 0.5), "end": (2, 0, 0.5), "radius": 0.4}}
# Each with the distance from it
REGIONS = {
    "sphere": (BALL, lambda x, y, z: norm(abs(x - 2), abs(y - 0.5), z) - 0.7),
    "cylinder": (ROD, lambda x, y, z: norm(abs(x - 1.5) - 0.5, norm(y, abs(z - 0.5)) - 0.4)),
    "box": ({"x": (1.1, 1.9), "y": (-1, 0.3)}, lambda x, y, z: norm(abs(x - 1.5) - 0.4, y - 0.3)),
    "STL": ({"inside": "a.stl"}, lambda x, y, z: norm(abs(x - 1.5) - 0.4, y - 0.3)),
    "union": ({"any_of": [{"x": (3.6, 9)}, {"x": (-1, 0.4)}]}, lambda x, y, z: 1.6 - abs(x - 2)),
    "tags": ({"tag": ["left", "right"]}, lambda x, y, z: 2 - abs(x - 2)),
    "two keys": ({"tag": "left", "y": (0, 1)}, lambda x, y, z: x),
    "predicate": ({"predicate": lambda x: x[0] < 1e-9}, lambda x, y, z: x),
}


@pytest.fixture(scope="module", params=["tetrahedron", "hexahedron"])
def domain(request):
    return fx.Domain(fx.MeshFile(MESHES / f"bar_{request.param}.msh"), Groups(WORLD, 1))


@pytest.mark.parametrize("name", REGIONS)
def test_what_a_region_holds(name, domain, folder):
    on_root(lambda: pyvista.Box((1.1, 1.9, -1, 0.3, -1, 2)).triangulate().save("a.stl"))
    where, distance = REGIONS[name]
    for grow in (0, 0.37):
        nodes = domain.nodes_in(where | {"grow": grow})
        assert np.array_equal(nodes, distance(*domain.nodes.T) <= grow + 1e-6) and domain.count(
            nodes
        )
    cells = domain.cells_in(where | {"grow": 0.37})
    assert np.array_equal(cells, distance(*domain.centres.T) <= 0.37)


def test_a_group_of_cells_grows():
    domain = fx.Domain(fx.MeshFile(MESHES / "bracket.msh"), Groups(WORLD, 1))
    radii = np.linalg.norm(domain.centres - [0.178, 0.04], axis=1)
    grown = domain.cells_in({"tag": "eye", "grow": 0.01})
    assert grown[radii < 0.0215].all() and not grown[radii > 0.022].any()


def test_a_load_on_a_union_is_spread_by_length():
    union = [fx.Load([{"x": 16}, {"y": 6, "x": (14, 16)}, {"x": 16, "y": (0, 3)}], (0, -8))]
    apart = [fx.Load({"x": 16}, (0, -6)), fx.Load({"y": 6, "x": (14, 16)}, (0, -2))]
    found = [
        fx.evaluate(np.ones(96), beam(loads=loads, uncertainties=[])) for loads in (union, apart)
    ]
    assert found[0].mean == pytest.approx(found[1].mean)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        (
            [{"x": 0}, {"sphere": {"centre": (40, 0), "radius": 1}}],
            "a sphere of radius 1 at .* is empty",
        ),
        (BALL, "centre must have 2 entries"),
        ({"cylinder": {"start": (0, 0), "end": (1, 1)}}, "the key 'radius' is missing"),
        ({"inside": "none.stl"}, "none.stl: it cannot be read"),
        ({"x": 0, "any_of": [{"y": 0}]}, "any_of can go with grow alone"),
        ([], "empty list"),
    ],
)
def test_refusals(where, message):
    with pytest.raises(fx.InputError, match=message):
        fx.optimize(beam(supports=[fx.Support(where)]))


def test_paths_in_regions_are_relative_to_the_problem_file(folder):
    text = (
        '[mesh]\ncells = [4, 2]\n[[support]]\nwhere = [{ inside = "a.stl", grow = 1 }, { x = 0 }]'
    )
    on_root(lambda: (Path("sub").mkdir(), Path("sub/a.toml").write_text(text)))
    assert fx.read_problem("sub/a.toml").supports[0].where.parts()[0].inside == folder / "sub/a.stl"


def test_a_round_hole():
    hole, density = fx.Damage(4, data=[[5, 1]], shape="round"), random_density(96)
    holed = density.reshape(16, 6).copy()
    holed[5:9, 2:4] = holed[6:8, 1:5] = 0
    expected = fx.evaluate(holed.ravel(), beam(uncertainties=[])).mean
    assert fx.evaluate(density, beam(uncertainties=[hole])).mean == pytest.approx(expected)


def test_holes_cross_the_edge_but_not_their_region():
    hole, density = fx.Damage(3, {"x": (4, 9)}, cross_edge=True), random_density(96)
    found = fx.evaluate(density, beam(uncertainties=[hole]))
    assert found.points.tolist() == [[x, y] for x in (4, 5, 6) for y in range(-2, 6)]
    density.reshape(16, 6)[4:7, 0] = 0
    assert_allclose(found.responses[0], fx.evaluate(density, beam(uncertainties=[])).mean)
