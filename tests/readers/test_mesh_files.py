"""One part, as gmsh, meshio and DOLFINx save it. Every file must give the same number."""

import warnings
from pathlib import Path

import meshio
import numpy as np
import pytest
from helpers import CELL_TYPES, MESHES, WORLD, bar, meshed, on_root, solid_response

import fx_stochtop as fx

# isort: split
import dolfinx

PLATE = """Rectangle(1) = {0, 0, 0, 4, 1}; MeshSize{:} = 0.4;
Physical Surface("plate", 1) = {1}; Physical Curve("wall", 1) = {4}; Physical Curve("end", 2) = {2};
"""
BLOCK = """Box(1) = {0, 0, 0, 4, 1, 1}; MeshSize{:} = 0.8;
Physical Volume(1) = {1}; Physical Surface(1) = {1}; Physical Surface(2) = {2};
"""
REGULAR = (
    "Transfinite Curve{:} = 3; Transfinite Surface{:}; Recombine Surface{:}; Transfinite Volume{:};"
)
PARTS = dict(zip(CELL_TYPES, [PLATE, PLATE + REGULAR, BLOCK, BLOCK + REGULAR], strict=True))


def response(mesh, held=1, loaded=2, cell_type="triangle", **parts):
    """With tags or regions for the two ends."""
    held, loaded = (end if isinstance(end, dict) else {"tag": end} for end in (held, loaded))
    loads = [fx.Load(loaded, bar(cell_type).loads[0].force)]
    mesh = fx.MeshFile(mesh) if isinstance(mesh, str | Path) else mesh
    return solid_response(mesh=mesh, supports=[fx.Support(held)], loads=loads, **parts).mean


def by_position(mesh, cell_type="triangle", **parts):
    return pytest.approx(response(mesh, {"x": 0}, {"x": 4}, cell_type, **parts), rel=1e-9)


BAR = MESHES / "bar_triangle.msh"


def bar_parts():
    """Points, triangles, lines, and the lines' tags: 1 on the left and 2 on the right."""
    mesh = meshio.read(BAR)
    cells = mesh.cells_dict
    return (
        mesh.points,
        cells["triangle"],
        cells["line"],
        mesh.cell_data_dict["gmsh:physical"]["line"],
    )


def save(file, points, cells, data=None, **options):
    on_root(lambda: meshio.Mesh(points, cells, cell_data=data).write(file, **options))
    return file


@pytest.mark.parametrize("binary", [False, True])
def test_msh_2_whose_groups_share_an_elementary_tag(binary, folder):
    points, triangles, lines, marks = bar_parts()
    physical = [marks, np.ones(len(triangles), int)]
    data = {"gmsh:physical": physical, "gmsh:geometrical": [np.ones_like(p) for p in physical]}
    cells = [("line", lines), ("triangle", triangles)]
    file = save("a.msh", points, cells, data, file_format="gmsh22", binary=binary)
    assert response(file) == by_position(BAR)


@pytest.mark.parametrize("data_format", ["HDF", "XML", "Binary"])
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_xdmf_as_meshio_converts_it(cell_type, data_format, folder):
    original = MESHES / f"bar_{cell_type}.msh"
    on_root(lambda: meshio.read(original).write("a.xdmf", data_format=data_format))
    assert "Mixed" in Path("a.xdmf").read_text() and "geometrical" in Path("a.xdmf").read_text()
    assert response("a.xdmf", cell_type=cell_type) == by_position(original, cell_type)


def test_a_mixed_topology_of_one_type(folder):
    points, triangles, *_ = bar_parts()
    file = save("a.xdmf", points, [("triangle", part) for part in np.array_split(triangles, 3)])
    assert response(file, {"x": 0}, {"x": 4}) == by_position(BAR)


def test_attributes_that_clash_are_told_apart(folder):
    points, triangles, lines, marks = bar_parts()
    blank = np.zeros(len(triangles), int)
    data = {
        "side": [marks, blank],
        "coat": [3 - marks, blank],
        "copy": [marks * (marks > 1), blank],
    }
    file = save("a.xdmf", points, [("line", lines), ("triangle", triangles)], data)
    with pytest.raises(fx.InputError, match="tag 1 is ambiguous.*'side:1'.*'coat:1'"):
        response(file)
    assert response(file, "side:1", "coat:1") == by_position(BAR)
    assert response(file, "coat:2", "Copy") == by_position(BAR)


def test_a_number_in_two_dimensions(folder):
    mesh = meshed(PLATE + "Physical Point(2) = {1};")
    with pytest.raises(fx.InputError, match="tag 2 is ambiguous.*'point:2'.*'end'"):
        response(mesh)
    assert response(mesh, loaded="curve:2") == by_position(mesh)


def test_cells_and_facets_do_not_stand_in_for_each_other():
    with pytest.raises(fx.InputError, match="marks cells.*'surface:3'"):
        response(BAR, held=3)
    with pytest.raises(fx.InputError, match="'left' marks no cells"):
        fx.optimize(bar("triangle", passive=[fx.Passive({"tag": "left"}, 1)]))
    assert response(BAR, {"tag": "surface:3", "x": 0}) == by_position(BAR)


@pytest.mark.collective
def test_tag_files_with_points_of_their_own(folder):
    points, triangles, lines, marks = bar_parts()
    save("mesh.xdmf", points[:, :2], [("triangle", triangles)])
    for name, mark in (("wall", 1), ("end", 2)):
        used, own = np.unique(lines[marks == mark], return_inverse=True)
        data = {"name_to_read": [np.ones(len(own), int)]}
        save(f"{name}.xdmf", points[used].astype(np.float32), [("line", own)], data)
    mesh = fx.MeshFile("mesh.xdmf", ["wall.xdmf", "end.xdmf"])
    with pytest.raises(fx.InputError, match=r"ambiguous.*'wall\.xdmf:1'.*'end\.xdmf:1'"):
        response(mesh)
    assert response(mesh, "wall.xdmf:1", "end.xdmf:1") == by_position(BAR)

    save("other.xdmf", points[::-1], [("line", lines)], {"marker": [marks]})
    with pytest.raises(fx.InputError, match=r"other\.xdmf: it belongs to another mesh"):
        response(fx.MeshFile("mesh.xdmf", ["other.xdmf"]))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_every_order_and_writer(cell_type, order, folder):
    first = meshed(PARTS[cell_type], "first.msh")
    expected = by_position(first, cell_type, physics=fx.Elasticity(degree=order))
    meshed(PARTS[cell_type], "a.msh", ElementOrder=order)
    meshed(
        PARTS[cell_type], "b.msh", ElementOrder=order, SecondOrderIncomplete=1, MshFileVersion=2.2
    )
    on_root(lambda: meshio.read("a.msh").write("c.xdmf"))
    dim = 2 + CELL_TYPES.index(cell_type) // 2

    def read(comm):
        return dolfinx.io.gmsh.read_from_msh("a.msh", comm, gdim=dim)

    data = read(WORLD)
    data.mesh.topology.create_connectivity(dim - 1, dim)
    with dolfinx.io.XDMFFile(WORLD, "d.xdmf", "w") as file:
        file.write_mesh(data.mesh)
        file.write_meshtags(data.cell_tags, data.mesh.geometry)
    with dolfinx.io.XDMFFile(WORLD, "tags.xdmf", "w") as file:
        file.write_meshtags(data.facet_tags, data.mesh.geometry)

    with warnings.catch_warnings(record=True, action="always") as said:
        for mesh in ("a.msh", "b.msh", "c.xdmf", fx.MeshFile("d.xdmf", ["tags.xdmf"])):
            assert response(mesh, cell_type=cell_type) == expected
        assert response(lambda comm: read(comm).mesh, {"x": 0}, {"x": 4}, cell_type) == expected
    assert not [warning for warning in said if "corners" in str(warning.message)]


def test_a_spatial_collection_is_never_read_in_part(folder):
    points, triangles, *_ = bar_parts()
    grids = []
    for number, half in enumerate(np.array_split(triangles, 2)):
        used, own = np.unique(half, return_inverse=True)
        text = Path(save(f"{number}.xdmf", points[used], [("triangle", own)])).read_text()
        grids.append(text[text.index("<Grid") : text.index("</Domain>")])
    collection = f'<Grid GridType="Collection" CollectionType="Spatial">{"".join(grids)}</Grid>'
    on_root(lambda: Path("a.xdmf").write_text(f"<Xdmf><Domain>{collection}</Domain></Xdmf>"))
    with pytest.raises(fx.InputError, match="spatial collection"):
        response("a.xdmf", {"x": 0}, {"x": 4})


def test_our_own_time_series_is_a_mesh(folder):
    fx.run(bar("triangle"), "out", quiet=True, exact=False)
    assert response("out/evolution.xdmf", {"x": 0}, {"x": 4}) == by_position(BAR)


@pytest.mark.parametrize("data_format", ["HDF", "XML"])
@pytest.mark.parametrize("start", [1.1, 108.1])
@pytest.mark.collective
def test_single_precision(start, data_format, folder):
    points, triangles, *_ = bar_parts()
    moved = (points / 40 + [start, 0, 0]).astype(np.float32)
    file = save("a.xdmf", moved, [("triangle", triangles)], data_format=data_format)
    found = response(file, {"x": start}, {"x": start + 0.1})
    assert found == pytest.approx(response(BAR), rel=1e-3)


@pytest.mark.parametrize(("order", "plane"), [([0, 2, 1], "x-z"), ([2, 0, 1], "y-z")])
def test_a_mesh_in_another_plane(order, plane, folder):
    points, triangles, *_ = bar_parts()
    with pytest.raises(fx.InputError, match=f"lies in the {plane} plane"):
        response(save("a.xdmf", points[:, order], [("triangle", triangles)]))


def test_a_tagged_curve_that_is_not_in_the_mesh(folder):
    loose = "Point(9) = {1, .5, 0}; Point(10) = {3, .5, 0}; Line(9) = {9, 10};"
    mesh = meshed(PLATE + loose + "Physical Curve(7) = {2, 9};")
    with pytest.warns(fx.ProblemWarning, match="not part of the mesh's cells"):
        assert response(mesh, loaded=7) == by_position(mesh)


@pytest.mark.parametrize(
    "second",
    [
        "Rectangle(2) = {2, 0, 0, 2, 1};",
        "Rectangle(2) = {2, 0.21, 0, 2, 0.53};",  # no node meets another
        "Rectangle(2) = {1.7, 0, 0, 2.3, 1};",  # they overlap
    ],
)
@pytest.mark.collective
def test_parts_that_are_not_glued(second, folder):
    script = "Rectangle(1) = {0, 0, 0, 2, 1};" + second
    parts = {
        "supports": [fx.Support({"x": x}) for x in (0, 4)],
        "loads": [fx.Load({"y": 1}, (0, 1))],
    }
    with pytest.warns(fx.ProblemWarning, match="touch without sharing nodes"):
        solid_response(mesh=meshed(script), **parts)
    with warnings.catch_warnings(action="error"):
        solid_response(mesh=meshed(script + "Coherence;"), **parts)


def test_blocks_that_share_only_an_edge(folder):
    mesh = meshed("Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 1, 0, 1, 1, 1}; Coherence;")
    supports = [fx.Support({"x": x}) for x in (0, 2)]
    with pytest.warns(fx.ProblemWarning, match="single nodes or edges"):
        solid_response(mesh=mesh, supports=supports, loads=[fx.Load({"y": 0}, (0, 1, 0))])
