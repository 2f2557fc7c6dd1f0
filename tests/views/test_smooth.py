"""The smooth solid, and the files that hold it."""

import resource
import warnings
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree
from zipfile import ZipFile

import ezdxf
import numpy as np
import pytest
import pyvista
from helpers import CELL_TYPES, QUICK, bar, beam
from numpy.testing import assert_allclose

import fx_stochtop as fx
from fx_stochtop import cli
from fx_stochtop.part.smooth import smooth_solid
from fx_stochtop.readers.geometry.dxf import read_dxf
from fx_stochtop.readers.geometry.shell import within_reach
from fx_stochtop.readers.mesh_files import read_grid
from fx_stochtop.storage.results import StoredDesign, load_design

pytestmark = pytest.mark.filterwarnings("ignore::fx_stochtop.ProblemWarning")


def closed_volume(triangles):
    """The enclosed volume, after checking that every edge meets exactly one opposite."""
    corners = np.unique(triangles.reshape(-1, 3), axis=0, return_inverse=True)[1].reshape(-1, 3)
    edges = Counter(map(tuple, corners[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).tolist()))
    assert set(edges.values()) == {1} and all((b, a) in edges for a, b in edges)
    return np.linalg.det(triangles.astype(float)).sum() / 6


def stl_volume(file):
    part = pyvista.read(file)
    return closed_volume(part.points[part.regular_faces])


def read_3mf(file):
    model = ElementTree.fromstring(ZipFile(file).read("3D/3dmodel.model"))
    points = np.array([[*v.attrib.values()] for v in model.iterfind(".//{*}vertex")], dtype=float)
    corners = np.array([[*t.attrib.values()] for t in model.iterfind(".//{*}triangle")], dtype=int)
    assert model.get("unit") == "millimeter"
    return points[corners]


def store(x, radius=0.5, **changes):
    """These design variables on a box of unit cells, in the folder "out"."""
    parts = {
        "mesh": fx.Box(x.shape),
        "loads": [fx.Load({"x": len(x)}, np.ones(x.ndim))],
        "design": fx.Design(volume_fraction=1, filter_radius=radius, initial=x, beta=16),
        "uncertainties": [],
        "method": fx.Method(iterations=1),
    }
    return fx.run(beam(**parts | changes), "out", overwrite=True, **QUICK)


def export(*arguments):
    with warnings.catch_warnings(record=True, action="always") as said:
        cli.main(["export", "out", *map(str, arguments)])
    # These shapes are not made to carry their loads.
    return " ".join(str(w.message) for w in said if "falls apart" not in str(w.message))


def radii(shape):
    return np.linalg.norm(
        np.moveaxis(np.indices(shape), 0, -1) + 0.5 - np.divide(shape, 2), axis=-1
    )


@pytest.mark.parametrize("cell_type", CELL_TYPES)
@pytest.mark.parametrize("passive", [False, True])
def test_any_speckle_is_closed(cell_type, passive):
    grid = read_grid(bar(cell_type).mesh.file)
    grid.points = np.pad(grid.points, ((0, 0), (0, 3 - grid.points.shape[1])))

    def volume(filtered):
        surface = smooth_solid(StoredDesign(grid, filtered, has_passive=passive)).surface
        solid = surface.extruded(1) if grid.flat else surface
        enclosed = closed_volume(solid.points[solid.triangles].astype(np.float32))
        assert enclosed == pytest.approx(surface.volumes().sum(), rel=1e-5)
        return enclosed

    assert volume(np.ones(len(grid.cells))) == pytest.approx(4)
    for seed in range(5):
        speckle = np.random.default_rng(seed).choice([0, 0.1, 0.9, 0.9, 1], len(grid.cells))
        assert 0 < volume(speckle) < 4


def test_a_ball_is_round_and_keeps_its_volume(folder):
    result = store((6.5 - radii((16, 16, 16))).clip(0, 1), radius=2)
    assert not export("ball.stl")
    assert stl_volume("ball.stl") == pytest.approx(result.density.sum(), rel=1e-3)
    ball, radius = pyvista.read("ball.stl"), (3 * result.density.sum() / 4 / np.pi) ** (1 / 3)
    assert_allclose(np.linalg.norm(ball.points - 8, axis=1), radius, atol=0.15)
    assert ball.area == pytest.approx(4 * np.pi * radius**2, rel=0.01)  # steps would have 1.5 times
    assert "% off the design's" in export("thin.stl", "--threshold", 0.99)
    assert stl_volume("thin.stl") < 0.9 * ball.volume

    export("ball.3mf", "--scale", 10)
    assert closed_volume(read_3mf("ball.3mf")) == pytest.approx(1000 * ball.volume, rel=1e-4)


def test_outlines(folder):
    x = 1.0 * (abs(radii((40, 30)) - 9) < 4)
    x[:, 25:] = 0  # so that up differs from down
    area = 4 * store(x, radius=2, physics=fx.Elasticity(thickness=3)).density.sum()
    for suffix in ("dxf", "svg", "stl"):
        assert not export(f"ring.{suffix}", "--scale", 2)
    assert stl_volume("ring.stl") == pytest.approx(6 * area, rel=1e-3)

    shell = read_dxf(Path("ring.dxf"))[0]
    areas, points = np.bincount(shell.pieces, shell.volumes), shell.indexed()[0]
    assert ezdxf.readfile("ring.dxf").units == ezdxf.units.MM
    assert sum(areas) == pytest.approx(area, rel=1e-3)
    assert len(areas) == 2 and min(areas) == pytest.approx(-np.pi * 10**2, rel=0.05)

    svg = ElementTree.parse("ring.svg").getroot()
    pairs = [word.split(",") for word in svg[0].get("d").split() if "," in word]
    assert within_reach(shell.corners, np.array(pairs, dtype=float) * [1, -1], 0.1).all()
    assert float(svg.get("width").removesuffix("mm")) == pytest.approx(np.ptp(points[:, 0]), 2e-3)


def test_crumbs_go_and_passive_cells_stay(folder):
    x = np.zeros((24, 12, 12))
    x[:10], x[3:7, 4:8, 4:8], x[14:16, 5:7, 5:7] = 1, 0, 1  # a cavity is no piece
    solid, void = {"x": (20, 21), "y": (2, 3), "z": (2, 3)}, {"x": (1, 2), "y": (2, 3)}
    store(x, radius=1.5, passive=[fx.Passive(solid, 1), fx.Passive(void, 0)])
    said = export("part.stl")
    assert "crumbs are left out: 1," in said and "in 2 separate pieces" in said
    probes = [[20.03, 2.03, 2.03], [20.97, 2.97, 2.97], [15, 6, 6], [1.03, 2.03, 6], [0.9, 2, 6]]
    inside = pyvista.PolyData(probes).select_interior_points(pyvista.read("part.stl"))
    assert inside["selected_points"].tolist() == [True, True, False, False, True]


def test_a_bolt_hole_of_the_cad_file_is_round(folder):
    script = """SetFactory("OpenCASCADE");
        Box(1) = {0, 0, 0, 16, 16, 3}; Cylinder(2) = {8.3, 7.6, 0, 0, 0, 3, 4.2};
        BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };"""
    Path("lug.geo").write_text(script + "\n")
    mesh, full = fx.MeshFile("lug.geo", cell_size=1, fill="voxels"), fx.Design(volume_fraction=1)
    store(np.ones((16, 16, 3)), mesh=mesh, design=full)
    points = smooth_solid(load_design(Path("out"))).surface.points
    distances = np.linalg.norm(points[:, :2] - [8.3, 7.6], axis=1)
    assert np.sum(abs(distances - 4.2) < 0.1) >= 4 * 30 and distances.min() > 4.05
    assert_allclose([points.min(axis=0), points.max(axis=0)], [[0, 0, 0], [16, 16, 3]], atol=0.02)


def test_a_tiny_part_keeps_its_points_apart(folder):
    box = fx.Box((12, 12), (1e-4, 1e-4))
    store(1.0 * (radii((12, 12)) < 5), 1.5e-5, mesh=box, loads=[fx.Load({"x": 1e-4}, (0, 1))])
    assert "add --scale 1000" in export("tiny.3mf")
    assert closed_volume(read_3mf("tiny.3mf")) > 0


def test_refusals(folder):
    store(np.full((4, 3, 3), 0.3))
    for arguments, message in {
        "a.igs": "Known: .stl, .3mf, .step, .stp, .dxf, .svg, .inp, .vtu",
        "a.step": "in 3D, .step holds a finished part",
        "a.stl": "no material is denser than 0.5",
        "a.dxf": "outline of a 2D design",
        "a.inp --scale 2": "--scale cannot go with a .inp",
        "a.stl --scale 0": "--scale",
        "missing/a.3mf": "cannot be written",
    }.items():
        with pytest.raises(fx.InputError, match=message):
            export(*arguments.split())
    assert [path.name for path in folder.iterdir()] == ["out"]


@pytest.mark.parametrize("suffix", ["vtu", "stl", "3mf", "dxf", "svg", "inp"])
def test_a_full_disk_keeps_the_old_file(suffix, folder):
    store(np.ones((8, 4)))
    export(file := Path(f"a.{suffix}"))
    good, limits = file.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(good) // 2, limits[1]))
    try:
        with pytest.raises(fx.RunError, match=f"cannot write a.{suffix}"):
            export(file)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert file.read_bytes() == good
