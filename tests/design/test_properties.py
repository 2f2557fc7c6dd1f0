"""Properties of filter, projection and schedules."""

from functools import partial

import numpy as np
import pytest
from helpers import WORLD, beam
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fx_stochtop as fx
from fx_stochtop.analysis.plan import make_plan
from fx_stochtop.design.projection import Projection

generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)


@pytest.mark.filterwarnings("ignore:filter_radius")
@given(generators, st.integers(2, 9), st.floats(0.5, 12), st.sampled_from(["mirror", "truncate"]))
def test_filter_adjoint(random, columns, radius, boundary):
    design = fx.Design(filter_radius=radius, filter_boundary=boundary)
    problem = beam(mesh=fx.Box((columns, 4), (16, 6)), design=design, uncertainties=[])
    plan = make_plan(problem, WORLD, None)
    with plan.analysis:
        x, y = random.normal(size=(2, columns * 4))
        backward = partial(plan.design.backward, plan.physical(x, 1, 1))
        assert plan.design.filter(x) @ y == pytest.approx(x @ backward(y), abs=1e-12)
        assert_allclose(plan.design.filter(np.ones_like(x)), 1)
        assert not backward(0 * y).any()


@given(st.floats(0.1, 1000), st.floats(0, 1))
def test_projection_keeps_its_ends_and_rises(beta, eta):
    projection, filtered = Projection(beta, eta), np.linspace(0, 1, 50)
    assert_allclose(projection(filtered)[[0, -1]], [0, 1], atol=1e-15)
    assert np.all(np.diff(projection(filtered)) >= 0)
    assert np.all(np.isfinite(projection.derivative(filtered)))


def test_schedules():
    steps, ramp = fx.Steps(start=2, step=1, every=50, stop=4), fx.Ramp(2, 8, over=0.5)
    assert [steps.at(n, 1500) for n in (1, 50, 51, 101, 999)] == [2, 2, 3, 4, 4]
    assert [ramp.at(n, 101) for n in (1, 26, 51, 500)] == pytest.approx([2, 4, 8, 8])
    assert [fx.Ramp(8, 1, pace=2).at(n, 3) for n in (1, 2, 3, 4)] == pytest.approx([8, 4, 2, 2])
