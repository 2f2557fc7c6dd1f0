"""Properties of the parts of the method, against plain restatements of it."""

import numpy as np
import pytest
from helpers import WORLD
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import fx_stochtop as fx
from fx_stochtop.method import oc
from fx_stochtop.method.memory import Memory

generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)


@given(generators, st.integers(1, 4), st.integers(4, 60), st.sampled_from([0, 1e-3, 0.1]))
def test_weights_equal_a_search_of_everything(random, batch, capacity, move):
    metric, points = random.uniform(0.5, 1.5, 20), random.random((30, 2))
    probabilities, density = random.dirichlet(np.ones(30)), random.random(20)
    memory, designs = Memory(WORLD, metric, 2, 1), {}
    for iteration in range(1, 40):
        density = designs[iteration] = density + move * random.normal(size=20)
        memory.add(
            iteration, density, random.random((batch, 2)), np.ones((batch, 1)), [density] * batch
        )
        weights = np.bincount(memory.nearest(cdist, points)[0], probabilities, len(memory))

        away = [np.sqrt(metric @ (designs[born] - density) ** 2) for born in memory.born]
        winners = (np.array(away)[:, None] + cdist(memory.samples, points)).argmin(axis=0)
        assert_allclose(weights, np.bincount(winners, probabilities, len(memory)), atol=1e-15)
        memory.evict(weights, capacity - batch)
        assert len(memory.gradients) == len(memory) <= capacity - batch
        assert set(memory.designs) == set(memory.born)


def test_eviction_drops_the_oldest_of_the_lightest():
    memory = Memory(WORLD, np.ones(1), 1, 1)
    for iteration in range(1, 6):
        memory.add(iteration, np.ones(1), np.zeros((1, 1)), np.ones(1), [np.ones(1)])
    memory.evict(np.array([0.6, 5e-9, 0.4, 1e-9, 0]), room=3)
    assert memory.born.tolist() == [1, 3, 5]


@given(generators, st.floats(0, 0.5), st.floats(0.05, 0.95), st.floats(-50, 50))
def test_oc_step(random, move, target, guess):
    x, cost = random.uniform(0.01, 1, 30), random.uniform(0.1, 1, 30)
    benefit = 10 ** random.uniform(-12, 3, 30) * (random.random(30) > 0.2)
    active = random.random(30) > 0.1
    new, _ = oc.update(x, active, benefit, cost, move, lambda x: np.mean(x**2) - target, guess)

    lowest = np.maximum(0, x - move * active)
    highest = np.where(benefit > 0, np.minimum(1, x + move * active), lowest)
    assert np.all((lowest <= new) & (new <= highest))
    reachable = np.clip(target, np.mean(lowest**2), np.mean(highest**2))
    assert np.mean(new**2) == pytest.approx(reachable, abs=1e-11)
    free = (lowest < new) & (new < highest)
    multipliers = (benefit / cost)[free] * (x[free] / new[free]) ** 2
    assert_allclose(multipliers, multipliers[:1].repeat(free.sum()), rtol=1e-9)


@given(generators, st.sampled_from([fx.Mean(), fx.PNorm(3), fx.PNorm(5000), fx.CVaR(0.8)]))
def test_risks_lie_between_the_mean_and_the_worst(random, risk):
    responses, probabilities = 10 ** random.uniform(100, 103, 12), random.dirichlet(np.ones(12))
    value, slopes = risk(responses, probabilities)
    assert probabilities @ responses <= value * (1 + 1e-12) <= responses.max() * (1 + 1e-11)
    assert slopes @ responses == pytest.approx(value)  # Euler's relation


@given(generators)
def test_inverse_distribution_gives_each_point_its_probability(random):
    scenarios = fx.Scenarios(["a", "b"], random.integers(0, 4, (9, 2)), random.random(9))
    drawn = scenarios.at((np.indices((200, 200)).reshape(2, -1).T + 0.5) / 200)
    shares = [(drawn == point).all(axis=1).mean() for point in scenarios.points]
    assert_allclose(shares, scenarios.probabilities, atol=0.01)
