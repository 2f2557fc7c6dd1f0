"""What other programs make of the results."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import pyvista
from helpers import CELL_TYPES, COMMAND, DATA, bar, python, summary
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import fx_stochtop as fx
from fx_stochtop import cli

CASE = DATA / "cases" / "damage" / "problem.toml"
pytestmark = [
    pytest.mark.pictures,
    pytest.mark.filterwarnings("ignore::fx_stochtop.ProblemWarning"),
]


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


@pytest.mark.slow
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


@pytest.mark.slow
def test_plots(result, folder):
    for name in ("design.png", "evolution.gif"):
        python(*COMMAND, "plot", result, "--out", name)
    pixels = np.asarray(Image.open("design.png").convert("L"))
    assert 0.2 < np.mean(pixels < 128) < 0.45
    assert Image.open("evolution.gif").n_frames == 40


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_every_cell_type_opens_and_is_drawn(cell_type, folder):
    fx.run(bar(cell_type), "out", quiet=True)
    sizes = pyvista.read("out/design.xdmf").compute_cell_sizes()
    assert (sizes["Area"] + sizes["Volume"]).sum() == pytest.approx(4)
    assert all(Path("out", f"{name}.png").exists() for name in ("design", "setup", "report"))
    cli.main(["export", "out", "part.vtu"])
    assert set(pyvista.read("part.vtu").array_names) == {"density", "displacement"}
