"""The authors' listing and the paper, digit for digit."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import DATA, WORLD, history
from numpy.testing import assert_allclose

import fx_stochtop as fx

SMALL = ["damage", "small-memory", "no-projection", "moving-threshold", "load-position"]


def case(name):
    return fx.read_problem(DATA / "cases" / name / "problem.toml")


def assert_history(result, name):
    expected = history(DATA / "cases" / name, "expected_history.csv")
    for column in expected.dtype.names:
        assert_allclose(result.history[column], expected[column], rtol=1e-6)


@pytest.mark.parametrize("name", SMALL)
def test_small_case(name):
    problem = case(name)
    result = fx.optimize(problem)
    assert_history(result, name)
    expected = np.loadtxt(DATA / "cases" / name / "expected_density.csv", delimiter=",")
    assert_allclose(result.density.reshape(problem.mesh.cells).T[::-1], expected, atol=1e-5)


@pytest.mark.collective
def test_paper_clamp():
    result = fx.optimize(case("paper-clamp"))
    assert_history(result, "paper-clamp")
    if WORLD.size == 2:  # once is enough for all 3,381 holes
        statistics = fx.evaluate(result)
        assert statistics.scenarios == 3381
        assert statistics.mean == pytest.approx(12.4619729882598, rel=1e-6)


def test_paper_preset_draws_the_papers_samples_and_distance_weight():
    method = fx.Method(preset="paper", iterations=12)
    result = fx.optimize(replace(case("paper-clamp"), design=fx.Design(), method=method))
    expected = history(DATA / "cases" / "paper-clamp", "expected_history.csv")
    assert_allclose(result.history["mean"], expected["mean"][:12], rtol=1e-6)


@pytest.mark.parametrize("name", ["damage", "small-memory"])
def test_distance_weight_follows_from_the_samples(name):
    problem = case(name)
    problem.method = replace(problem.method, distance_weight=None)
    assert_history(fx.optimize(problem), name)
