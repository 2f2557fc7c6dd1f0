"""The statistics of a design."""

import numpy as np
import pytest
from helpers import beam
from numpy.testing import assert_allclose

import fx_stochtop as fx

pytestmark = pytest.mark.collective


def test_statistics_of_known_responses():
    problem = beam(uncertainties=[fx.LoadSize(data=[[1, 90], [2, 8], [3, 2]])])
    found = fx.evaluate(np.ones(96), problem)
    unit = found.responses[0]
    assert found.exact and found.interval is None and found.worst == {"factor": 3}
    figures = [
        found.mean,
        found.std,
        found.max,
        found.quantile(0.5),
        found.quantile(0.95),
        found.cvar(0.95),
    ]
    assert_allclose(np.array(figures) / unit, [1.4, np.sqrt(3.8 - 1.4**2), 9, 1, 4, 6])


def test_another_penalty():
    grey, problem = np.full(96, 0.5), beam(uncertainties=[])
    ratio = fx.evaluate(grey, problem, penalty=6).mean / fx.evaluate(grey, problem).mean
    assert ratio == pytest.approx(8, rel=1e-6)


def test_too_many_scenarios_are_sampled_and_never_called_exact():
    size = fx.LoadSize(range=(0.5, 1.5), points=1001)
    problem = beam(uncertainties=[size, size])
    found = fx.evaluate(np.ones(96), problem)
    truth = fx.evaluate(np.ones(96), beam(uncertainties=[])).mean * (1 + 1.002 / 12) ** 2
    low, high = found.interval
    assert not found.exact and found.scenarios == 1000 and found.names == ["factor", "factor2"]
    assert abs(found.mean - truth) < high - low < 0.12 * truth
    assert fx.optimize(problem).samples == 6 * 16
