"""Meshes in each of gmsh's formats, and files that hold none."""

import re

import meshio
import pytest
from helpers import CELL_TYPES, MESHES, WORLD, bar, mesher
from numpy.testing import assert_allclose

import fx_stochtop as fx

# isort: split
import dolfinx


@pytest.fixture(name="mesher")
def open_mesher():
    with mesher() as session:
        yield session


def estimate(cell_type, file=None, **changes):
    mesh = {"mesh": fx.MeshFile(file)} if file else {}
    return fx.optimize(bar(cell_type, **mesh, **changes)).estimate


@pytest.mark.parametrize("cell_type", CELL_TYPES)
@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.1, 1)])
def test_gmsh_formats(cell_type, version, binary, mesher, tmp_path):
    mesher.open(str(MESHES / f"bar_{cell_type}.msh"))
    mesher.model.addPhysicalGroup(mesher.model.getDimension(), [1], name="twice")
    mesher.option.setNumber("Mesh.MshFileVersion", version)
    mesher.option.setNumber("Mesh.Binary", binary)
    mesher.write(str(tmp_path / "pièce 1.msh"))
    assert estimate(cell_type, tmp_path / "pièce 1.msh") == pytest.approx(estimate(cell_type))


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_partitioned_mesh(version, mesher, tmp_path):
    mesher.open(str(MESHES / "bar_triangle.msh"))
    mesher.model.mesh.partition(3)
    mesher.option.setNumber("Mesh.MshFileVersion", version)
    mesher.write(str(tmp_path / "a.msh"))
    assert estimate("triangle", tmp_path / "a.msh") == pytest.approx(estimate("triangle"))


def test_a_tangled_cell(tmp_path):
    points = [[0, 0], [1, 0], [1, 1], [0, 1.2], [4, 0], [4, 1]]
    meshio.write_points_cells(tmp_path / "a.xdmf", points, {"quad": [[0, 1, 3, 2], [1, 4, 5, 2]]})
    with pytest.raises(fx.InputError, match="1 tangled cells"):
        estimate("quadrilateral", tmp_path / "a.xdmf")


def test_a_mesh_without_groups_from_windows(mesher, tmp_path):
    mesher.open(str(MESHES / "bar_triangle.msh"))
    mesher.model.removePhysicalGroups()
    mesher.write(str(file := tmp_path / "a.msh"))
    file.write_bytes(file.read_text().replace("\n", "\r\n").encode("utf-8-sig"))
    boxes = {"supports": [fx.Support({"x": 0})], "loads": [fx.Load({"x": 4}, (0, -1))]}
    assert estimate("triangle", file, **boxes) == pytest.approx(estimate("triangle"))


def test_a_tagged_point():
    tagged, placed = ([fx.Load(where, (0, -1))] for where in ({"tag": "tip"}, {"x": 4, "y": 1}))
    assert estimate("triangle", loads=tagged) == estimate("triangle", loads=placed)


@pytest.mark.filterwarnings("ignore::fx_stochtop.ProblemWarning")
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_xdmf_as_dolfinx_writes_it(cell_type, tmp_path, few_scenarios):
    dim = 2 if cell_type in CELL_TYPES[:2] else 3
    data = dolfinx.io.gmsh.read_from_msh(MESHES / f"bar_{cell_type}.msh", WORLD, gdim=dim)
    data.mesh.topology.create_connectivity(dim - 1, dim)
    with dolfinx.io.XDMFFile(WORLD, tmp_path / "bar.xdmf", "w") as file:
        file.write_mesh(data.mesh)
        file.write_meshtags(data.facet_tags, data.mesh.geometry)
    numbered = {"mesh": fx.MeshFile(tmp_path / "bar.xdmf"), "supports": [fx.Support({"tag": 1})]}
    problem = bar(cell_type, loads=[fx.Load({"tag": 2}, bar(cell_type).loads[0].force)], **numbered)
    result = fx.run(problem, tmp_path / "out", quiet=True)
    assert result.estimate == pytest.approx(estimate(cell_type))
    (tmp_path / "bar.h5").unlink()  # the result keeps its own copy
    assert_allclose(fx.evaluate(fx.load(tmp_path / "out")).mean, result.statistics.mean)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ('Physical Curve("edge") = {1};', "no surface or volume cells"),
        ("Rotate {{1, 0, 0}, {0, 0, 0}, 1} { Surface{1, 2}; }", "x-y plane"),
        ("", "one of the mesh's 2 separate parts"),
    ],
)
def test_meshes_that_are_refused(script, message, mesher, tmp_path):
    (tmp_path / "a.geo").write_text(
        'SetFactory("OpenCASCADE");\nRectangle(1) = {0, 0, 0, 1, 1};\n'
        f"Rectangle(2) = {{2, 0, 0, 2, 1}};\n{script}\n"
    )
    mesher.open(str(tmp_path / "a.geo"))
    mesher.model.mesh.generate(2)
    mesher.write(str(tmp_path / "a.msh"))
    boxes = {"supports": [fx.Support({"x": 0})], "loads": [fx.Load({"x": 4}, (0, -1))]}
    with pytest.raises(fx.InputError, match=message):
        estimate("triangle", tmp_path / "a.msh", **boxes)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.msh", b"Point(1) = {0, 0, 0};", "not a gmsh mesh"),
        ("a.msh", (MESHES / "bar_triangle.msh").read_bytes()[:4000], "cut short"),
        ("a.xdmf", b"<Xdmf><Domain>", "not XML"),
        ("a.obj", b"v 0 0 0", "Export it as a closed STL"),
    ],
    ids=["script", "truncated", "xml", "obj"],
)
def test_files_that_are_no_mesh(name, content, message, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(fx.InputError, match=f"{name}: .*{re.escape(message)}"):
        estimate("triangle", tmp_path / name)
