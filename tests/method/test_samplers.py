"""Which scenarios get solved."""

import numpy as np
import pytest
from helpers import WORLD, beam
from numpy.testing import assert_allclose

import fx_stochtop as fx
from fx_stochtop.analysis.plan import make_plan


def samples(problem, count):
    plan = make_plan(problem, WORLD, None)
    with plan.analysis:
        return plan.draw(plan.scenarios, count, 0, None, None)


def test_oversampling_pins_every_nth_sample():
    sampler = fx.Oversample(every={"x": 3, "y": 2})
    pinned = samples(beam(method=fx.Method(sampling=sampler)), 12)
    free = samples(beam(method=fx.Method(sampling="distribution")), 12).copy()
    free[::3, 0] = free[::2, 1] = 0
    assert_allclose(pinned, free)


def test_adaptive_samples_start_at_the_corners():
    assert samples(beam(), 4).tolist() == [[0, 0], [12, 0], [0, 4], [12, 4]]


def test_draws_follow_the_data_or_ignore_it():
    deck = [fx.LoadPosition({"y": 6}, (0, -1), data=[[4, 90], [9.2, 9], [8.9, 1]])]
    for sampling, share in (("distribution", 0.9), ("uniform", 0.5)):
        drawn = samples(beam(uncertainties=deck, method=fx.Method(sampling=sampling)), 3000)
        assert set(drawn.ravel()) == {4, 9}
        assert np.mean(drawn == 4) == pytest.approx(share, abs=0.03)


def test_a_users_sampler():
    class Corners(fx.Sampler):
        def __call__(self, request):
            return request.scenarios.points[[0, -1]]

    rows = []
    result = fx.optimize(
        beam(method=fx.Method(sampling=Corners(), batch=2, iterations=3)), observe=rows.append
    )
    assert [row["weighted"] for row in rows] == [2, 2, 2] and rows[-1]["mean"] == result.estimate
