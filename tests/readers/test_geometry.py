"""STEP, STL and gmsh scripts, as voxels and as fitted meshes."""

import re
import resource
from pathlib import Path

import numpy as np
import pytest
import pyvista
from helpers import COMMAND, MESHES, mesher, python, summary

import fx_stochtop as fx
from fx_stochtop.readers.geometry.stl import read_stl
from fx_stochtop.readers.mesh_files import companions, read_grid

VOLUME = 4 + 2 * np.pi * 0.45**2
RED = """#9000 = MECHANICAL_DESIGN_GEOMETRIC_PRESENTATION_REPRESENTATION('',(#9001),{1});
#9001 = STYLED_ITEM('color',(#9002),{0});
#9002 = PRESENTATION_STYLE_ASSIGNMENT((#9003));
#9003 = SURFACE_STYLE_USAGE(.BOTH.,#9004);
#9004 = SURFACE_SIDE_STYLE('',(#9005));
#9005 = SURFACE_STYLE_FILL_AREA(#9006);
#9006 = FILL_AREA_STYLE('',(#9007));
#9007 = FILL_AREA_STYLE_COLOUR('',#9008);
#9008 = COLOUR_RGB('',1.,0.,0.);
"""


def volume(grid):
    kind = {"hexahedron": 12, "tetrahedron": 10}[grid.cell_type]
    return np.abs(
        pyvista.UnstructuredGrid({kind: grid.cells}, grid.points).compute_cell_sizes()["Volume"]
    ).sum()


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    """A bar, and a pin that touches its end. The pin's far face is red."""
    folder = tmp_path_factory.mktemp("parts")
    with mesher() as gmsh:
        occ = gmsh.model.occ
        solids = [
            (3, occ.addBox(0, 0, 0, 4, 1, 1)),
            (3, occ.addCylinder(4, 0.5, 0.5, 2, 0, 0, 0.45)),
        ]
        occ.synchronize()
        gmsh.write(str(folder / "a.step"))
        occ.fuse(solids[:1], solids[1:])
        occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 40)
        gmsh.model.mesh.generate(2)
        gmsh.write(str(folder / "a.stl"))
        gmsh.option.setNumber("Mesh.Binary", 1)
        gmsh.write(str(folder / "binary.stl"))
    # gmsh writes no colours.
    text = (folder / "a.step").read_text()
    face = re.findall(r"(#\d+) = ADVANCED_FACE", text)[-2]
    context = re.search(r"(#\d+) = \( GEOMETRIC_REPRESENTATION_CONTEXT\(3\)", text)[1]
    head, _, tail = text.rpartition("ENDSEC;")
    (folder / "a.step").write_text(head + RED.format(face, context) + "ENDSEC;" + tail)
    return folder


def pulled(mesh):
    problem = fx.Problem(
        mesh=mesh, supports=[fx.Support({"x": 0})], loads=[fx.Load({"x": 6}, (1, 0, 0))]
    )
    return fx.evaluate(np.ones(len(mesh.grid.cells)), problem).mean


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_one_part_in_every_way(parts):
    fitted = fx.MeshFile(parts / "a.step", cell_size=0.15, fill="fitted")
    expected = pulled(fitted)
    assert expected == pytest.approx(4 + 2 / (np.pi * 0.45**2), rel=0.03)
    for name, fill in (("a.step", None), ("binary.stl", None), ("a.stl", "fitted")):
        mesh = fx.MeshFile(parts / name, cell_size=0.15, fill=fill)
        assert volume(mesh.grid) == pytest.approx(VOLUME, rel=0.02)
        assert pulled(mesh) == pytest.approx(expected, rel=0.05)


def test_a_bent_bar_as_voxels_and_as_a_mesh():
    parts = {
        "supports": [fx.Support({"tag": "left"})],
        "loads": [fx.Load({"tag": "right"}, (0, -1, 0))],
    }
    voxels = fx.MeshFile(MESHES / "bar_tetrahedron.geo", cell_size=0.125)
    found = fx.evaluate(np.ones(2048), fx.Problem(mesh=voxels, **parts)).mean
    assert found == pytest.approx(4**3 * 4 + 4 * 2.6 * 1.2, rel=0.05)  # Timoshenko's beam


def test_tags_are_the_same_under_either_fill(parts):
    def places(fill):
        grid = read_grid(parts / "a.step", cell_size=0.2, fill=fill)
        points = {(t.dim, t.name or t.number): grid.points[t.entities.ravel()] for t in grid.tags}
        return {key: np.append(own.min(axis=0), own.max(axis=0)) for key, own in points.items()}

    voxels, fitted = places("voxels"), places("fitted")
    assert (
        voxels.keys() == fitted.keys()
        and sum(key[0] == 2 and key[1] != "#ff0000" for key in voxels) == 9
    )
    assert all(np.abs(voxels[key] - fitted[key]).max() < 0.15 for key in voxels)
    assert fitted[2, "#ff0000"][[0, 3]].tolist() == [6, 6] and fitted[3, 2][0] == 4


def test_a_number_that_grows_must_name_its_kind(parts):
    mesh, passive = (
        fx.MeshFile(parts / "a.stl", cell_size=0.3),
        [fx.Passive({"tag": 1, "grow": 1}, 1)],
    )
    loads = [fx.Load({"x": 6}, (1, 0, 0))]
    with pytest.raises(fx.InputError, match="ambiguous. Write one of: 'volume:1', 'surface:1'"):
        fx.optimize(
            fx.Problem(mesh=mesh, supports=[fx.Support({"x": 0})], loads=loads, passive=passive)
        )


def test_groups_of_a_script_follow_the_gluing(folder):
    Path("a.geo").write_text(
        'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 2, 2, 2}; Box(2) = {2, 0, 0, 1, 1, 1};\n'
        'Physical Surface("side") = {2}; Physical Point("corner") = {1};\n'
        'Physical Volume("small") = {2};\n'
    )
    side, corner, small = (
        next(tag for tag in read_grid(Path("a.geo"), cell_size=0.5).tags if tag.name == name)
        for name in ("side", "corner", "small")
    )
    assert [len(tag.entities) for tag in (side, corner, small)] == [16, 1, 8]


@pytest.mark.parametrize("size", [0.11, 0.17, 0.23])
def test_a_hollow_ball_however_its_triangles_face(size, folder):
    shells = (pyvista.Sphere(radius=2) + pyvista.Sphere(radius=1.2)).triangulate()
    faces = shells.regular_faces.copy()
    faces[::3] = faces[::3, ::-1]
    pyvista.PolyData.from_regular_faces(shells.points, faces).save("a.stl", recompute_normals=False)
    true = pyvista.Sphere(radius=2).volume - pyvista.Sphere(radius=1.2).volume
    assert read_stl(Path("a.stl"))[0].volumes.sum() == pytest.approx(true)
    assert volume(read_grid(Path("a.stl"), cell_size=size)) == pytest.approx(true, rel=0.02)


def test_a_thin_wall_is_pointed_out(folder):
    pyvista.Box((0, 9, 0, 9, 0, 0.7)).triangulate().save("a.stl")
    notes = [read_grid(Path("a.stl"), cell_size=size).notes for size in (0.3, 0.7)]
    assert notes[0] == [] and "thinner than two cells, such as one of 0.7" in notes[1][0]


def test_a_slit_that_voxels_fill_is_pointed_out(folder):
    (pyvista.Box((0, 8, 0, 8, 0, 3.9)) + pyvista.Box((0, 8, 0, 8, 4, 8))).triangulate().save(
        "a.stl"
    )
    assert (
        "gaps are filled in, such as one of 0.1" in read_grid(Path("a.stl"), cell_size=1).notes[0]
    )


def test_a_script_counts_with_what_it_merges(parts, folder):
    Path("a.geo").write_text(f'SetFactory("OpenCASCADE");\nMerge "{parts}/a.step";\n')
    assert companions(Path("a.geo")) == {"a.step": parts / "a.step"}


def test_refusals(parts, folder):
    box = pyvista.Box().triangulate()
    pyvista.PolyData.from_regular_faces(box.points, box.regular_faces[1:]).save("open.stl")
    for name in ("a.step", "a.stl", "binary.stl"):
        Path(name).write_bytes((parts / name).read_bytes()[:5000])
    Path("foreign.step").write_text("solid")
    Path("a.geo").write_text("Box(1) = {0, 0;")
    messages = {
        "open.stl": r"open along 3 edges, such as from \(-1, 1, -1\)",
        "a.step": "cut short",
        "a.stl": "cut short",
        "binary.stl": "cut short",
        "foreign.step": "not a STEP file",
        "a.geo": "gmsh cannot read it",
    }
    for name, message in messages.items():
        with pytest.raises(fx.InputError, match=f"{name}: .*{message}"):
            read_grid(Path(name))
    with pytest.raises(fx.InputError, match="cell_size 0.0001 gives about 5.3e.12 cells"):
        read_grid(parts / "a.stl", cell_size=1e-4)
    with pytest.raises(fx.InputError, match="cell_size and fill are for geometry"):
        fx.MeshFile("a.msh", cell_size=1)


@pytest.mark.slow
def test_a_mesh_that_does_not_fit_a_memory_cap(parts):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (1_000_000_000,) * 2)

    done = python(
        *COMMAND, "check", parts / "a.stl", "--cell-size", 0.007, status=2, preexec_fn=cap
    )
    assert "a.stl: it needs more memory than is available" in done.stderr


@pytest.mark.slow
def test_from_new_to_a_resumed_run(parts, folder):
    Path(name := 'pièce "$1".step').write_bytes((parts / "a.step").read_bytes())
    python(*COMMAND, "new", name, "--cell-size", 0.25, "--out", "a.toml")
    assert "exists" in python(*COMMAND, "new", name, "--out", "a.toml", status=2).stderr
    said = python(*COMMAND, "check", "a.toml", ranks=3).stdout
    assert "tag '#ff0000'" in said and "total (0, 0, -1000)" in said and "Expect about" in said
    assert [path.name for path in Path("results").iterdir()] == ["a-setup.png"]

    problem = fx.read_problem("a.toml")
    assert problem.part == fx.Part()
    problem.method, problem.part = fx.Method(iterations=2), None
    first = fx.run(problem, "out", quiet=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fx_stochtop.readers.mesh_files.fill_geometry", None)
        assert fx.evaluate(fx.load("out")).mean == pytest.approx(first.statistics.mean)
        problem = fx.read_problem("a.toml")
        problem.method, problem.part = fx.Method(iterations=3), None
        fx.run(problem, "out", quiet=True, resume=True)
    assert summary("out")["iterations"] == 3
