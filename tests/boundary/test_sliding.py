"""Faces and bores that slide, on voxels and on fitted cells."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import meshed, on_root, solid_response, solid_value

import fx_stochtop as fx

pytestmark = pytest.mark.collective
# A ring with radii of 2 and 5, off the origin, and in 3D on a slanted axis
RING = {
    2: "Disk(1) = {1, 2, 0, 5}; Disk(2) = {1, 2, 0, 2};"
    "BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }",
    3: "Cylinder(1) = {1, 2, 0, 0, 1.2, 1.6, 5}; Cylinder(2) = {1, 2, 0, 0, 1.2, 1.6, 2};"
    "BooleanDifference{ Volume{1}; Delete; }{ Volume{2}; Delete; }",
}
BORE = {
    2: {"sphere": {"centre": (1, 2), "radius": 2}},
    3: {"cylinder": {"start": (1, 2, 0), "end": (1, 3.2, 1.6), "radius": 2}},
}


def filled(script, **options):
    on_root(lambda: Path("a.geo").write_text(f'SetFactory("OpenCASCADE");\n{script}\n'))
    return fx.MeshFile("a.geo", **options)


@pytest.mark.parametrize("fill", ["voxels", "fitted"])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_bore_turns_freely(dim, fill, folder):
    problem = fx.Problem(
        mesh=filled(RING[dim], cell_size=0.3 * (dim - 1), fill=fill),
        supports=[fx.Support(BORE[dim], ["normal"])],
        loads=[fx.Load({"x": (5, 7)}, (0, 1, 0)[:dim])],
    )
    if dim == 3:
        with pytest.raises(fx.InputError, match=r"translation along \(0, 0.6, 0.8\) free"):
            solid_value(problem, "compliance")
        problem.supports = [*problem.supports, fx.Support({}, direction=(0, 3, 4))]
    about = r"\(1, 2\)" if dim == 2 else r"the axis along \(0, 0.6, 0.8\) through \(1, 2.6"
    with pytest.raises(fx.InputError, match=f"rotation free, about {about}"):
        solid_value(problem, "compliance")


@pytest.mark.parametrize(("fill", "tolerance"), [("voxels", 0.03), ("fitted", 1e-3)])
def test_a_press_fit(fill, tolerance, folder):
    """Lamé's ring, whose bore is widened by 0.1. Only a soft spring keeps it from turning."""
    problem = fx.Problem(
        mesh=filled(RING[2], cell_size=0.1 if fill == "voxels" else 0.3, fill=fill),
        physics=fx.Elasticity(degree=1 + (fill == "fitted")),
        points=[fx.Point("hub", BORE[2])],
        supports=[fx.Support(BORE[2], ["normal"], value=-0.1)],
        springs=[fx.Spring({"point": "hub"}, rotational=1e-3)],
        loads=[fx.Load({"point": "hub"}, moment=1e-9)],
    )

    def radial(r):
        return 0.7 * r + 1.3 * 25 / r

    outer = solid_value(problem, fx.Displacement({"x": (5.9, 7)}, (1, 0)))
    assert outer == pytest.approx(0.1 * radial(5) / radial(2), rel=tolerance + 0.007)
    turn = solid_value(problem, fx.Displacement({"point": "hub"}, rotation=True))
    assert turn < 1e-3 and solid_value(
        replace(problem, loads=[fx.Load({"point": "hub"}, moment=1)]), "compliance"
    ) == pytest.approx(1e3, rel=1e-3)


def test_a_box_slides_on_its_faces_as_on_planes_of_symmetry():
    parts = {"mesh": fx.Box((3, 2, 2)), "loads": [fx.Load({"x": 3, "y": (1, 2)}, (1, 2, 3))]}
    plain = solid_response(supports=[fx.Support({axis: 0}, [axis]) for axis in "xyz"], **parts)
    sliding = fx.Support([{axis: 0} for axis in "xyz"], ["normal"])
    assert solid_response(supports=[sliding], **parts).mean == pytest.approx(plain.mean, rel=1e-12)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("way", ["normal", "direction"])
def test_a_turned_bar_contracts_freely(way, solver, folder):
    script = """Rectangle(1) = {0, 0, 0, 4, 1}; Rotate {{0, 0, 1}, {0, 0, 0}, 0.5} { Surface{1}; }
    Physical Curve("side") = {1}; Physical Curve("tip") = {2}; Physical Curve("root") = {4};
    Physical Surface("bar") = {1};"""
    along = np.array([np.cos(0.5), np.sin(0.5)])
    supports = [fx.Support({"tag": ["root", "side"]}, ["normal"])]
    if way == "direction":
        directions = {"root": along, "side": along[::-1] * [1, -1]}
        supports = [fx.Support({"tag": tag}, direction=d) for tag, d in directions.items()]
    loads, method = [fx.Load({"tag": "tip"}, 3 * along)], fx.Method(solver=solver)
    found = solid_response(mesh=meshed(script), supports=supports, loads=loads, method=method)
    assert found.mean == pytest.approx(3**2 * 4, rel=1e-9)


def test_a_free_form_gets_a_warning(folder):
    script = "Rectangle(1) = {0, 0, 0, 6, 3, 1.4}; Mesh.MeshSizeMax = 0.3;"
    with pytest.warns(fx.ProblemWarning, match="is no plane, cylinder, cone or sphere"):
        solid_response(
            mesh=meshed(script),
            supports=[fx.Support({"x": (0, 4)}, ["normal"])],
            loads=[fx.Load({"x": (5, 6)}, (1, 0))],
        )


def test_inner_faces_are_refused():
    with pytest.raises(fx.InputError, match="support 1: .* needs a region of facets on the bound"):
        solid_response(mesh=fx.Box((4, 2)), supports=[fx.Support({"x": 1}, ["normal"])])
