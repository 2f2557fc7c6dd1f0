"""Second-order files keep their curved sides, and mixed ones are split, in every format."""

from pathlib import Path

import meshio
import numpy as np
import pytest
from helpers import WORLD, meshed, on_root, solid_response
from numpy.testing import assert_allclose

import fx_stochtop as fx

pytestmark = pytest.mark.filterwarnings("ignore::fx_stochtop.ProblemWarning")

# A quarter of a pipe's wall. Its two halves may have different cells.
SECTOR = """
Point(1) = {0, 0, 0}; s = Sqrt(0.5);
Point(2) = {1, 0, 0}; Point(3) = {s, s, 0}; Point(4) = {0, 1, 0};
Point(5) = {2, 0, 0}; Point(6) = {2 * s, 2 * s, 0}; Point(7) = {0, 2, 0};
Circle(1) = {2, 1, 3}; Circle(2) = {3, 1, 4}; Circle(3) = {5, 1, 6}; Circle(4) = {6, 1, 7};
Line(5) = {2, 5}; Line(6) = {3, 6}; Line(7) = {4, 7};
Curve Loop(1) = {5, 3, -6, -1}; Plane Surface(1) = {1};
Curve Loop(2) = {6, 4, -7, -2}; Plane Surface(2) = {2};
Transfinite Curve{1:7} = 4; Transfinite Surface{1, 2};
"""
LAYERS = "Extrude{0, 0, 1}{Surface{1, 2}; Layers{2}; Recombine;}\n"
CUBE = """Box(1) = {0, 0, 0, 1, 1, 1}; Transfinite Curve{:} = 2; Transfinite Surface{:};
Recombine Surface{:}; Transfinite Volume{1}; Physical Volume(1) = {1};"""
SECTORS = {
    "triangles": "",
    "quadrilaterals": "Recombine Surface{1, 2};",
    "quadrilaterals and triangles": "Recombine Surface{1};",
    "tetrahedra": "Extrude{0, 0, 1}{Surface{1, 2};}",
    "hexahedra": f"Recombine Surface{{1, 2}}; {LAYERS}",
    "hexahedra and prisms": f"Recombine Surface{{1}}; {LAYERS}",
    "tetrahedra and pyramids": "Recombine Surface{1}; Extrude{0, 0, 1}{Surface{1, 2};}",
}


def at_radius(radius):
    return lambda x: np.isclose(np.hypot(x[0], x[1]), radius, atol=1e-4)


def resistance(file, **physics):
    """Of the wall to heat, over the true one of 2 ln 2 / π."""
    parts = {"supports": [fx.Support(at_radius(2))], "loads": [fx.Load(at_radius(1), 1)]}
    found = solid_response(mesh=fx.MeshFile(file), physics=fx.Heat(**physics), **parts)
    return found.mean / (2 * np.log(2) / np.pi)


@pytest.mark.parametrize("cells", SECTORS)
def test_every_format_has_the_same_curved_sides(cells, folder):
    script = SECTOR + SECTORS[cells]
    files = ["part.msh", "part.inp", "part.bdf", "part.med"]
    if "pyramids" in cells:  # gmsh writes no others for them
        files = ["part.msh", "part.med"]
    for file in files:
        meshed(script, file, ElementOrder=2, SecondOrderIncomplete=1, MeshSizeMax=0.5)
    values = [*map(resistance, files)]
    assert_allclose(values, values[0], rtol=1e-4)  # Nastran's fields hold seven digits
    assert values[0] == pytest.approx(1, abs=1e-3)
    assert resistance("part.msh", degree=1) != pytest.approx(1, abs=2e-3)

    meshed(script, "whole.msh", ElementOrder=2, MeshSizeMax=0.5)
    meshed(script, "whole.vtk", ElementOrder=2, MeshSizeMax=0.5)
    files = ["whole.msh", "whole.vtk"][: 1 + ("pyramids" not in cells)]
    if " and " not in cells:
        meshio.read("whole.msh").write("whole.xdmf")
        files.append("whole.xdmf")
    assert_allclose([*map(resistance, files)], values[0], rtol=1e-4)


def test_the_middle_of_a_face_counts(folder):
    """Lifted by 0.09, it adds (2/3)² times that to the unit cube."""
    points = meshio.read(meshed(CUBE, ElementOrder=2).file)
    points.points[np.isclose(points.points, [0.5, 0.5, 1]).all(axis=1), 2] += 0.09
    meshio.Mesh(points.points, points.cells).write("bulging.vtu")
    assert volume("bulging.vtu") == pytest.approx(1.04, rel=1e-12)


class Size(fx.Response):
    def functional(self, u, c):
        return c.density * c.dx


def volume(file):
    parts = {"supports": [fx.Support({"x": 0})], "objective": fx.Mean(response=Size())}
    return solid_response(mesh=fx.MeshFile(file), physics=fx.Heat(source=1), **parts).mean


def test_a_thin_cell_may_bulge_beyond_its_thickness(folder):
    mesh = meshio.read(meshed(CUBE, ElementOrder=2).file)
    x, y, z = mesh.points.T
    mesh.points[:, 2] = 0.01 * z + 1.6 * x * (1 - x) * y * (1 - y)
    meshio.Mesh(mesh.points, mesh.cells).write("dome.vtu")
    assert volume("dome.vtu") == pytest.approx(0.01, rel=1e-9)


@pytest.mark.collective
def test_a_pressure_on_a_thin_curved_wall_points_one_way(folder):
    """The hoop stress p R / t does the work (p R)² / E t on each unit of area."""
    plate = "Box(1) = {0, 0, 0, 1, 1, 1}; Transfinite Curve{:} = 4; Transfinite Surface{:};"
    plate += "Transfinite Volume{1}; Physical Volume(1) = {1};"
    mesh = meshio.read(meshed(plate, ElementOrder=2).file)
    radii, angles = 1 + 0.003 * mesh.points[:, 0], np.pi / 2 * mesh.points[:, 1]
    mesh.points[:, :2] = (radii * [np.cos(angles), np.sin(angles)]).T
    on_root(lambda: meshio.Mesh(mesh.points, mesh.cells).write("tube.vtu"))
    found = solid_response(
        mesh=fx.MeshFile("tube.vtu"),
        supports=[fx.Support({axis: 0}, [axis]) for axis in "xyz"],
        loads=[fx.Load(at_radius(1), pressure=1)],
    )
    assert found.mean == pytest.approx(np.pi / 2 / 0.003, rel=0.02)


def test_cells_that_cannot_follow_the_geometry_are_counted(folder):
    Path("tube.geo").write_text(
        'SetFactory("OpenCASCADE"); Cylinder(1) = {0, 0, 0, 0, 0, 40, 51, Pi / 2};'
        "Cylinder(2) = {0, 0, 0, 0, 0, 40, 50, Pi / 2};"
        "BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};\n"
    )
    with pytest.warns(fx.ProblemWarning, match=r"\d+ cells are too large.*lower cell_size"):
        fx.MeshFile("tube.geo", cell_size=20, fill="fitted").build(WORLD, 2)


STRIP = """*NODE
1, 0, 0\n2, 2, 0\n3, 2, 1\n4, 0, 1\n5, 1, 0\n6, 2, 0.5\n7, 1, 1\n8, 0, 0.5
*ELEMENT, TYPE=CPS8
1, 1, 2, 3, 4, 5, 6, 7, 8
*NSET, NSET=EDGE\n1, 4, 8
*NSET, NSET=ENDS\n1, 4
*NSET, NSET=MIDDLE\n6
"""


@pytest.mark.collective
def test_a_set_holds_the_nodes_that_it_lists(folder):
    def compliance(held, loaded):
        parts = {"supports": [fx.Support(held)], "loads": [fx.Load(loaded, (1, 0))]}
        return solid_response(mesh=fx.MeshFile("strip.inp"), **parts).mean

    on_root(lambda: Path("strip.inp").write_text(STRIP))
    middle, ends = {"x": 2, "y": 0.5}, [{"x": 0, "y": y} for y in (0, 1)]
    whole = compliance({"x": 0}, middle)
    assert compliance({"tag": "EDGE"}, {"tag": "MIDDLE"}) == pytest.approx(whole, rel=1e-12)
    assert compliance({"tag": "ENDS"}, middle) > 1.2 * whole
    assert compliance(ends, middle) == pytest.approx(compliance({"tag": "ENDS"}, middle))


@pytest.mark.collective
def test_a_set_does_not_hold_the_diagonal_of_a_split_cell(folder):
    """It has all corners of the quadrilateral, but not its right side."""

    def compliance(held):
        parts = {"supports": [fx.Support(held)], "loads": [fx.Load({"x": 3}, (1, 0))]}
        return solid_response(mesh=fx.MeshFile("mixed.inp"), **parts).mean

    nose = "*NODE\n9, 3, 0.5\n10, 2.5, 0.25\n11, 2.5, 0.75\n*ELEMENT, TYPE=CPS6\n"
    nose += "2, 2, 9, 3, 10, 11, 6\n*NSET, NSET=RIM\n1, 2, 3, 4, 5, 7, 8\n"
    on_root(lambda: Path("mixed.inp").write_text(STRIP + nose + "*NSET, NSET=WHOLE\nRIM, 6\n"))
    sides = [{"x": 0}, *({"x": (0, 2), "y": y} for y in (0, 1))]
    assert compliance({"tag": "RIM"}) == pytest.approx(compliance(sides), rel=1e-12)
    assert compliance({"tag": "WHOLE"}) == pytest.approx(compliance({"x": (0, 2)}), rel=1e-12)


@pytest.mark.parametrize("lower", ["C3D6\n1, 1, 2, 3, 4, 5, 6", "C3D8\n1, 2, 3, 1, 1, 5, 6, 4, 4"])
def test_the_outside_of_collapsed_cells(lower, folder):
    corners = [(x, y, z) for z in range(3) for x, y in ((0, 0), (1, 0), (0, 1))]
    nodes = "".join(f"{n}, {x}, {y}, {z}\n" for n, (x, y, z) in enumerate(corners, 1))
    upper = "*ELEMENT, ELSET=E, TYPE=C3D8\n2, 4, 5, 6, 6, 7, 8, 9, 9"
    deck = f"*NODE\n{nodes}*ELEMENT, ELSET=E, TYPE={lower}\n{upper}\n*SURFACE, NAME=SKIN\nE,\n"
    Path("a.inp").write_text(deck)
    assert [len(t.entities) for t in fx.MeshFile("a.inp").grid.tags if t.name == "SKIN"] == [14]


def test_a_middle_node_that_turns_its_cell_inside_out_is_refused(folder):
    Path("strip.inp").write_text(STRIP.replace("7, 1, 1", "7, 1, -1"))
    with pytest.raises(fx.InputError, match="1 tangled cells.*middle nodes"):
        solid_response(mesh=fx.MeshFile("strip.inp"), loads=[fx.Load({"x": 2}, (1, 0))])


@pytest.mark.parametrize("cells", [cells for cells in SECTORS if " and " in cells])
def test_the_groups_of_a_mixed_mesh_are_split_with_it(cells, folder):
    solid = "Volume" if "hedra" in cells else "Surface"
    groups = f'Physical {solid}("all") = {solid}{{:}}; Physical {solid}("half") = {{1}};'
    groups += 'Physical Surface("bottom") = {1, 2};' * (solid == "Volume")
    grid = meshed(SECTOR + SECTORS[cells] + groups).grid
    volumes, tags = np.abs(grid.signed_volumes()), {tag.name: tag for tag in grid.tags}
    # That of the polygons. Free triangles follow the curved sides a little better.
    area = pytest.approx(9 * np.sin(np.pi / 12), rel=0.02 if "pyramids" in cells else 1e-9)
    assert len(tags) == len(grid.tags) and not any(tag.strays for tag in grid.tags)
    assert "are split into cells of type" in grid.notes[0] and "degree = 2" in grid.notes[0]
    assert volumes.sum() == area and len(tags["all"].entities) == len(grid.cells)
    grid.cells = tags["half"].entities
    assert 2 * np.abs(grid.signed_volumes()).sum() == area
    assert solid == "Surface" or len(tags["bottom"].entities) == 36


def test_a_dented_quadrilateral_is_split_from_its_dent(folder):
    nodes = (
        "*NODE\n1, 0, 0\n2, 2, 0\n3, 0.5, 0.5\n4, 0, 2\n5, -1, 1\n*ELEMENT, TYPE=CPS3\n1, 1, 4, 5\n"
    )
    for corners in ("1, 2, 3, 4", "2, 3, 4, 1", "4, 3, 2, 1"):
        Path("a.inp").write_text(f"{nodes}*ELEMENT, TYPE=CPS4\n2, {corners}\n")
        assert np.abs(fx.MeshFile("a.inp").grid.signed_volumes()).sum() == pytest.approx(2)
    for corners, fault in (("1, 2, 4, 3", "too distorted"), ("1, 2, 2, 1", "collapsed to nothing")):
        Path("a.inp").write_text(
            f"{nodes}*ELEMENT, TYPE=CPS4\n2, {corners}\n".replace("0.5, 0.5", "2, 2")
        )
        with pytest.raises(fx.InputError, match=fault):
            _ = fx.MeshFile("a.inp").grid
