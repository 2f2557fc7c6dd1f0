"""One part through every format, and decks as their programs write them."""

from pathlib import Path

import meshio
import numpy as np
import pytest
from helpers import CELL_TYPES, MESHES, WORLD, bar, mesher
from numpy.testing import assert_allclose

import fx_stochtop as fx
from fx_stochtop.analysis.analysis import Analysis
from fx_stochtop.readers.mesh_files import read_grid

pytestmark = pytest.mark.filterwarnings("ignore::fx_stochtop.ProblemWarning")


def compliance(cell_type, file, left, right):
    problem = bar(cell_type, uncertainties=[])
    problem.mesh, problem.supports = fx.MeshFile(file), [fx.Support(left)]
    problem.loads = [fx.Load(right, problem.loads[0].force)]
    return fx.evaluate(np.ones(len(problem.mesh.grid.cells)), problem).mean


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_every_format_gives_the_same_compliance(cell_type, folder):
    source = MESHES / f"bar_{cell_type}.msh"
    with mesher() as gmsh:
        gmsh.open(str(source))
        gmsh.option.setNumber("Mesh.SaveGroupsOfNodes", 1)
        for name in ("a.inp", "a.med", "a.vtk"):
            gmsh.write(name)
        for form in range(3):
            gmsh.option.setNumber("Mesh.BdfFieldFormat", form)
            gmsh.write(f"{form}.bdf")
    mesh = meshio.read(source)
    marks = {"right": 1 * (mesh.points[:, 0] == 4)}
    meshio.write_points_cells(
        "a.vtu", mesh.points, mesh.cells, marks, {"group": mesh.cell_data["gmsh:physical"]}
    )
    named, placed = ({"tag": "left"}, {"tag": "right"}), ({"x": 0}, {"x": 4})
    regions = {
        **dict.fromkeys(["a.inp", "a.med"], named),
        **dict.fromkeys(["0.bdf", "1.bdf", "2.bdf"], placed),
        "a.vtk": ({"tag": 1}, {"tag": 2}),
        "a.vtu": ({"tag": "group:1"}, named[1]),
    }
    expected = compliance(cell_type, source, *named)
    for file, where in regions.items():
        digits = 1e-4 if file.endswith("bdf") else 1e-9  # its fields have eight characters
        assert compliance(cell_type, file, *where) == pytest.approx(expected, rel=digits), file


NODES = "".join(f"{10 + 4 * x + 2 * y + z}, {x}., {y}.D0, {z}\n" for x, y, z in np.ndindex(3, 2, 2))
CUBES = """** two cubes in a row
*Heading
 a, title
*Node, Nset = All
*include, input="sub\\nodes.txt"
*ELEMENT,
  type=C3D8R, ELSET=Both
7, 10, 14, 16, 12,
   11, 15, 17, 13
**  a comment within
3, 14, 18, 20, 16, 15, 19, 21, 17,
*nset, nset=Fixed, generate
10, 13
*Elset, elset=last
3,
*Nset, nset=Again
fixed
*Surface, name=End, type=Element
LAST, S4
*Step
*Boundary
Fixed, 1, 3
*Node print, nset=All
U
*End step
"""


def write(text, name="a.inp"):
    Path("sub").mkdir(exist_ok=True)
    Path("sub/nodes.txt").write_text(NODES)
    Path(name).write_text(text)
    return Path(name).absolute()


def spans(grid):
    """Each tag's dimension, size and bounds."""
    return {
        tag.name or tag.number: (
            tag.dim,
            len(tag.entities),
            points.min(0).tolist(),
            points.max(0).tolist(),
        )
        for tag in grid.tags
        for points in [grid.points[tag.entities.ravel()].round(9)]
    }


def test_sets_surfaces_and_includes(folder):
    found = spans(read_grid(write(CUBES)))
    assert found["Fixed"] == found["Again"] == (0, 4, [0, 0, 0], [0, 1, 1])
    assert found["End"] == (2, 1, [2, 0, 0], [2, 1, 1]) and found["last"] == (
        3,
        1,
        [1, 0, 0],
        [2, 1, 1],
    )
    problem = fx.Problem(
        mesh=fx.MeshFile("a.inp"),
        physics=fx.Elasticity(poisson=0),
        supports=[fx.Support({"tag": "again"})],
        loads=[fx.Load({"tag": "End"}, pressure=3)],
        design=fx.Design(volume_fraction=1, filter_radius=2),
        method=fx.Method(iterations=1),
    )
    with pytest.warns(fx.ProblemWarning, match=r"not taken over: \*BOUNDARY"):
        fx.run(problem, "out", quiet=True)
    Path("sub/nodes.txt").unlink()  # the result has its own copy
    assert fx.evaluate(fx.load("out")).mean == pytest.approx(18)


@pytest.mark.parametrize(
    ("kind", "nodes", "sides"),
    [
        (
            "C3D4",
            "10, 14, 12, 11",
            {"S1": [1, 1, 0], "S2": [1, 0, 1], "S3": [1, 1, 1], "S4": [0, 1, 1]},
        ),
        (
            "C3D8",
            "10, 14, 16, 12, 11, 15, 17, 13",
            {"S1": [1, 1, 0], "S3": [1, 0, 1], "S6": [0, 1, 1]},
        ),
        ("CPS4R", "10, 14, 16, 12", {"S1": [1, 0], "S4": [0, 1]}),
        (
            "S4",
            "10, 14, 16, 12",
            {"E1": [1, 0], "S3": [1, 0], "S6": [0, 1], "SPOS": [1, 1], "S2": [1, 1]},
        ),
    ],
)
def test_the_sides_of_elements(kind, nodes, sides, folder):
    surfaces = "".join(f"*SURFACE, NAME={side}\n1, {side}\n" for side in sides)
    found = spans(read_grid(write(f"*NODE\n{NODES}*ELEMENT, TYPE={kind}\n1, {nodes}\n{surfaces}")))
    assert {side: found[side][3] for side in sides} == sides


def test_data_in_a_file_of_its_own(folder):
    text = "*Node, input=sub/nodes.txt, nset=all\n*Element, type=C3D4\n1, 10, 14, 12, 11, 99"
    assert spans(read_grid(write(text)))["all"] == (0, 4, [0, 0, 0], [1, 1, 1])


def test_no_node_of_a_loaded_set_is_left_out(folder):
    write(CUBES + "*NSET, NSET=some\n18, 19, 16")
    loads = [fx.Load({"tag": "some"}, (0, 0, 1))]
    problem = fx.Problem(mesh=fx.MeshFile("a.inp"), supports=[fx.Support({"x": 0})], loads=loads)
    with Analysis.of(problem, WORLD, 1) as analysis:
        assert_allclose(analysis.equations.selections["load 1"].centre, [5 / 3, 1 / 3, 1 / 3])


def test_instances_are_moved_and_turned(folder):
    part = f"*Part, name=P\n*Node\n{NODES}*Element, type=C3D4, elset=all\n1, 10, 14, 12, 11\n"
    assembly = """*End Part
*Assembly, name=A
*Instance, name=One, part=P
*End Instance
*Instance, name=Two, part=p
5., 0., 0.
5., 0., 0., 5., 0., 1., 90.
*End Instance
*Nset, nset=tip, instance=Two
14,
*Nset, nset=tips
One.14, tip
*End Assembly
"""
    found = spans(read_grid(write(part + assembly)))
    assert found["Two.all"] == (3, 1, [4, 0, 0], [5, 1, 1])
    assert found["tips"] == (0, 2, [1, 0, 0], [5, 1, 0])


BULK = """SOL 101
CEND
BEGIN BULK
$ small, large and free fields
GRID           1              0.      0.      0.
GRID*                  2                           10.-1             0.0*A
*A                  0.D0
grid,3,5,1.,90.,-2.
GRID\t4\t\t0.\t0.\t.1+1
CORD2C         5       0      0.      0.      2.      0.      0.      3.+
+             1.      0.      2.
CTETRA         8       7       1       2       3       4
SPC1           2     123       1    THRU       3
ENDDATA
"""


def test_nastran_fields_and_systems(folder):
    grid = read_grid(write(BULK, "a.bdf"))
    assert [tag.number for tag in grid.tags] == [7, 2]
    assert_allclose(grid.points, np.eye(4)[:, 1:], atol=1e-15)
    assert spans(grid) == {7: (3, 1, [0, 0, 0], [1, 1, 1]), "SPC 2": (0, 3, [0, 0, 0], [1, 1, 0])}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.inp", CUBES[: CUBES.index(", 21, 17")], "line 6: an element does not have 8 nodes"),
        ("a.inp", CUBES.replace("21, 17", "22, 17"), "the node 22 is missing"),
        (
            "a.inp",
            CUBES.replace("nodes.txt", "none"),
            "line 5: the included file .* does not exist",
        ),
        ("a.inp", "*INCLUDE, INPUT=a.inp", "includes itself"),
        ("a.inp", CUBES.replace("C3D8R", "CAX8"), "type CAX8 cannot be used"),
        ("a.inp", CUBES.replace("10, 13\n", "1, 99999999999\n"), "GENERATE must count upwards"),
        ("a.inp", CUBES + "*NGEN\n1, 9", "this keyword is not read"),
        ("a.inp", "[mesh]\nfile = 3", "cut short, or no deck"),
        ("a.bdf", BULK[:-20], "'T' in its list is not understood"),
        ("a.bdf", BULK.replace("CORD2C", "CORD1C"), "coordinate system 5 is not defined"),
        ("a.bdf", BULK.replace("CTETRA", "CQUAD "), "type CQUAD are not read"),
        ("a.vtu", '<VTKFile type="UnstructuredGrid"><Unstr', "cut short, or no VTK file"),
        (
            "a.vtk",
            "# vtk DataFile Version 2.0\nx\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 4 double\n0 0",
            "cut short",
        ),
        ("a.med", "text", "no MED file"),
        ("a.igs", "text", "Export it from your CAD program as STEP"),
        *(
            (f"a.{suffix}", "", "it is empty")
            for suffix in ("inp", "nas", "vtu", "med", "stp", "stl", "geo")
        ),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(name, text, message, folder):
    with pytest.raises(fx.InputError, match=f"{name}: .*{message}"):
        read_grid(write(text, name))


@pytest.mark.parametrize("suffix", ["inp", "bdf", "vtu", "vtk", "med", "step", "stl", "geo"])
def test_an_oversized_file_is_not_read(suffix, folder):
    with (path := Path(f"a.{suffix}")).open("wb") as file:
        file.truncate(5_000_000_000)  # it takes no room
    with pytest.raises(fx.InputError, match="5,000 MB, above the limit"):
        read_grid(path)
