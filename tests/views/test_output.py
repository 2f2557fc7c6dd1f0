"""What other programs make of the results."""

import json
import os
import shutil
import subprocess
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import pyvista
from helpers import CELL_TYPES, COMMAND, DATA, bar, beam, python, summary
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import fx_stochtop as fx
from fx_stochtop import cli
from fx_stochtop.readers.mesh_files import read_grid
from fx_stochtop.views.surface import surface

CASE = DATA / "cases" / "damage" / "problem.toml"
pytestmark = pytest.mark.filterwarnings("ignore::fx_stochtop.ProblemWarning")


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    out = tmp_path_factory.mktemp("four") / "ranks é"
    done = python(*COMMAND, "run", CASE, "--out", out, ranks=4)
    assert done.stdout.count("iteration 40/40, estimate") == 1 and "\r" not in done.stdout
    assert str(out) in done.stdout.splitlines()[-1]
    return out


def test_pyvista_reads_the_design_and_its_evolution(result):
    stored, grid = fx.load(result), pyvista.read(result / "design.xdmf")
    assert_array_equal(grid.cell_data["density"], stored.density)
    assert_allclose(grid.cell_centers().points[:, :2], stored.centres)
    assert_allclose(grid.compute_cell_sizes()["Area"], 1)

    # The nominal compliance is the load times the displacement of the top edge.
    top = grid.points[:, 1] == 12
    work = -grid.point_data["displacement"][top, 1].sum() / 41
    stored.problem.uncertainties = []
    assert work == pytest.approx(fx.evaluate(stored).mean, rel=1e-9)

    reader = pyvista.get_reader(result / "evolution.xdmf")
    assert reader.time_values == list(range(1, 41))
    reader.set_active_time_value(40)
    assert_array_equal(reader.read().cell_data["density"], stored.density)


PARAVIEW = """
import json, sys
from paraview import servermanager, simple

readers = [simple.XDMFReader(FileNames=[sys.argv[1]]), simple.Xdmf3ReaderS(FileName=[sys.argv[1]])]
readers += [simple.XDMFReader(FileNames=[sys.argv[2]]), simple.Xdmf3ReaderS(FileName=[sys.argv[2]])]
found = []
for reader in readers:
    solid = simple.Threshold(reader, Scalars=["CELLS", "density"])
    solid.LowerThreshold, solid.UpperThreshold = 0.5, 1
    if "displacement" in reader.PointData.keys():
        solid = simple.WarpByVector(solid, Vectors=["POINTS", "displacement"])
    solid.UpdatePipeline(40)
    information = solid.GetDataInformation()
    found.append([information.GetNumberOfCells(), information.GetBounds()[2] < 0])
print(json.dumps(found))
"""


@pytest.mark.skipif(not shutil.which("pvpython"), reason="ParaView is not installed")
def test_paraview_thresholds_and_warps(result, tmp_path):
    (tmp_path / "check.py").write_text(PARAVIEW)
    files = [result / "design.xdmf", result / "evolution.xdmf"]
    command = [shutil.which("pvpython"), tmp_path / "check.py", *files]
    done = subprocess.run(
        command,
        capture_output=True,
        text=True,
        env={"PATH": os.defpath, "LANG": "C.UTF-8"},
        check=True,
    )
    solid = int(np.sum(fx.load(result).density >= 0.5))
    assert json.loads(done.stdout.splitlines()[-1]) == [[solid, True]] * 2 + [[solid, False]] * 2


def test_evaluate_command(result, folder):
    def mean(*options, ranks=1):
        return json.loads(
            python(*COMMAND, "evaluate", result, "--json", *options, ranks=ranks).stdout
        )

    stored, other = fx.load(result), DATA / "cases" / "no-projection" / "problem.toml"
    assert mean(ranks=2)["mean"] == pytest.approx(summary(result)["exact"]["mean"], rel=1e-10)
    expected = fx.evaluate(stored, fx.read_problem(other), penalty=6).mean
    assert mean("--penal", 6, "--problem", other)["mean"] == pytest.approx(expected, rel=1e-10)
    assert fx.load(result).statistics.mean == stored.statistics.mean


def test_plots(result, folder):
    for name in ("design.png", "evolution.gif"):
        python(*COMMAND, "plot", result, "--out", name)
    pixels = np.asarray(Image.open("design.png").convert("L"))
    assert 0.2 < np.mean(pixels < 128) < 0.45
    assert Image.open("evolution.gif").n_frames == 40


def closed_volume(triangles):
    """The enclosed volume, after checking that every edge meets exactly one opposite."""
    corners = np.unique(triangles.reshape(-1, 3), axis=0, return_inverse=True)[1].reshape(-1, 3)
    edges = Counter(map(tuple, corners[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).tolist()))
    assert set(edges.values()) == {1} and all((b, a) in edges for a, b in edges)
    return np.linalg.det(triangles.astype(float)).sum() / 6


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_surfaces_are_closed_where_material_touches_the_boundary(cell_type):
    grid = read_grid(bar(cell_type).mesh.file)
    grid.points = np.pad(grid.points, ((0, 0), (0, 3 - grid.points.shape[1])))
    solid = np.ones(len(grid.cells))
    assert closed_volume(surface(grid, solid, 0.5, thickness=1)) == pytest.approx(4)
    for seed in range(5):
        speckled = np.random.default_rng(seed).integers(0, 2, len(solid)) * 1.0
        assert 0 < closed_volume(surface(grid, speckled, 0.5, 1).astype(np.float32)) < 4


def test_export(result, folder):
    cli.main(["export", str(result), "part.stl", "--thickness", "2"])
    part, solid = pyvista.read("part.stl"), np.sum(fx.load(result).density > 0.5)
    assert closed_volume(part.points[part.regular_faces]) == pytest.approx(2 * solid, rel=0.05)
    cli.main(["export", str(result), "part.vtu"])
    assert set(pyvista.read("part.vtu").array_names) == {"density", "displacement"}
    with pytest.raises(fx.InputError, match=r"Known: \.stl, \.vtu"):
        cli.main(["export", str(result), "part.step"])


def test_an_stl_in_pieces_is_pointed_out(folder):
    x = np.ones((9, 5, 5))
    x[1:4, 1:4, 1:4] = 0  # a cavity is no piece

    def export():
        design = fx.Design(filter_radius=0.5, initial=x, projection="none")
        parts = {"loads": [fx.Load({"x": 9}, (0, 0, 1))], "method": fx.Method(iterations=1)}
        problem = beam(mesh=fx.Box(x.shape), design=design, uncertainties=[], **parts)
        fx.run(problem, "out", quiet=True, exact=False, overwrite=True)
        with warnings.catch_warnings(record=True, action="always") as said:
            cli.main(["export", "out", "part.stl"])
        return " ".join(str(warning.message) for warning in said)

    assert "pieces" not in export()
    x[5:7] = 0
    assert "in 2 separate pieces" in export()


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_every_cell_type_opens_and_is_drawn(cell_type, folder):
    fx.run(bar(cell_type), "out", quiet=True)
    sizes = pyvista.read("out/design.xdmf").compute_cell_sizes()
    assert (sizes["Area"] + sizes["Volume"]).sum() == pytest.approx(4)
    assert Path("out/design.png").exists() and Path("out/report.png").exists()
