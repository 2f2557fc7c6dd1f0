from dataclasses import replace

import pytest
from helpers import FEATURES, beam, shaken

import fx_stochtop as fx


@pytest.mark.parametrize("name", FEATURES)
def test_second_order(name):
    assert fx.taylor_test(FEATURES[name]) == pytest.approx(2, abs=0.15)


def test_second_order_where_mass_falls_off():
    problem = shaken(rayleigh=(0.02, 0.3))
    problem.design = fx.Design(filter_radius=1.6, eta=0.85, beta=5)  # densities around 0.1
    problem.uncertainties = [*problem.uncertainties, fx.LoadDirection(range=(0, 90), points=3)]
    assert fx.taylor_test(problem, seed=1) > 1.9


def test_a_wrong_gradient_is_caught():
    class SlightlyWrong(fx.Risk):
        def __call__(self, responses, probabilities):
            return probabilities @ responses, 1.01 * probabilities

    with pytest.raises(AssertionError, match="gradient is wrong"):
        fx.taylor_test(replace(beam(), objective=SlightlyWrong()))
