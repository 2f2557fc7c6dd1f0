"""The scenarios that each uncertainty stands for."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import FEATURES, WORLD, beam, on_root
from numpy.testing import assert_allclose
from scipy import io, stats

import fx_stochtop as fx
from fx_stochtop.analysis.plan import make_plan

pytestmark = pytest.mark.collective


def scenarios(problem):
    plan = make_plan(problem, WORLD, None)
    with plan.analysis:
        return plan.analysis.whole.scenarios


def test_etching_thins_the_part_and_the_nominal_volume_holds():
    result = fx.optimize(replace(FEATURES["etching"], method=fx.Method(iterations=30)))
    responses = fx.evaluate(result).responses
    assert np.all(np.diff(responses) > 0) and result.volume == pytest.approx(0.4, abs=1e-10)
    assert responses[2] == pytest.approx(fx.evaluate(result, beam(uncertainties=[])).mean)


@pytest.mark.parametrize("name", ["raw.csv", "counts.csv", "a.npy", "a.mat", "Data.mat"])
def test_observations_in_every_format(name, folder):
    def write():
        (folder / "raw.csv").write_text("x\n4\n9\n4\n4\n")
        (folder / "counts.csv").write_text("x,count\n4,3\n7,0\n9,1\n")
        np.save(folder / "a.npy", [4, 9, 4, 4])
        io.savemat(folder / "a.mat", {"positions": [4, 9, 4, 4]})
        io.savemat(folder / "Data.mat", {"r": [5, 10, 5, 5]})

    on_root(write)
    found = scenarios(beam(uncertainties=[fx.LoadPosition({"y": 6}, (0, -1), data=name)]))
    assert found.points.tolist() == [[4], [9]] and found.probabilities.tolist() == [0.75, 0.25]


def test_a_load_position_from_a_distribution():
    deck = fx.LoadPosition({"y": 6}, (0, -1), distribution=stats.uniform(3.5, 4))
    found = scenarios(beam(uncertainties=[deck]))
    assert found.points.ravel().tolist() == [4, 5, 6, 7]
    assert_allclose(found.probabilities, 0.25)


def test_a_hole_stays_inside_a_region_of_any_shape():
    below_the_diagonal = fx.Damage(2, within=lambda x: x[0] + x[1] < 4.5)
    found = scenarios(beam(uncertainties=[below_the_diagonal]))
    assert found.points.tolist() == [[0, 0], [0, 1], [1, 0]]
