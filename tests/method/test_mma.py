"""The method of moving asymptotes."""

import numpy as np
import pytest
from helpers import WORLD
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import fx_stochtop as fx
from fx_stochtop.method import mma


def minimize(x, functions, move=0.2, iterations=60):
    """``functions`` gives the objective's gradient, the excesses and their gradients, whole."""
    own = np.array_split(np.arange(len(x)), WORLD.size)[WORLD.rank]
    asymptotes, shares = mma.Asymptotes.first(len(own)), np.full(len(own), 1 / len(x))
    for _ in range(iterations):
        objective, violations, gradients = functions(x)
        problem = objective[own], violations, gradients[:, own]
        room = np.minimum(x[own], move), np.minimum(1 - x[own], move)
        step = mma.step(WORLD, room, asymptotes.widths, shares, *problem)
        asymptotes = asymptotes.after(step, 0.01)
        x = x + np.concatenate(WORLD.allgather(step))
    return x


@pytest.mark.collective
def test_five_variables():
    """Svanberg's cantilever, with x from 1 to 10."""
    weights = np.array([61, 37, 19, 7, 1])

    def functions(unit):
        x = 1 + 9 * unit
        return np.ones(5), np.array([weights @ x**-3 - 1]), -27 * weights[None] / x**4

    x = 1 + 9 * minimize(np.full(5, 4 / 9), functions)
    assert 0.0624 * x.sum() == pytest.approx(1.3400, abs=5e-5)
    assert_allclose(x, [6.016, 5.309, 4.494, 3.502, 2.153], atol=1e-3)


@pytest.mark.parametrize("limits", [1, 3, 20])
@pytest.mark.collective
def test_linear_programs(limits):
    random = np.random.default_rng(limits)
    costs, rows = random.normal(size=30), random.normal(size=(limits, 30)) / 30
    rows[-1] = rows[0]  # a limit may be stated twice
    bounds = rows @ random.random(30)
    x = minimize(np.full(30, 0.5), lambda x: (costs, rows @ x - bounds, rows), iterations=150)
    assert np.all(rows @ x <= bounds + 1e-9)
    assert costs @ x == pytest.approx(linprog(costs, rows, bounds, bounds=(0, 1)).fun, rel=1e-3)


def test_limits_out_of_reach_are_exceeded_least():
    rows = np.array([[-1.0, -1, 0, 0], [0, 0, 1, 0]])
    x = minimize(np.full(4, 0.5), lambda x: (np.ones(4), rows @ x + [3, 1], rows))
    assert_allclose(x, [1, 1, 0, 0], atol=1e-9)


def test_it_agrees_with_pymoto():
    """`make bench ONLY=mma` gives pyMOTO's figure."""
    problem = fx.Problem(
        mesh=fx.Box((30, 10)),
        supports=[fx.Support({"x": 0})],
        loads=[fx.Load({"x": 30, "y": 5}, (0, -1))],
        design=fx.Design(filter_radius=2, filter_boundary="truncate", projection="none"),
        method=fx.Method(update="mma", move=0.1, iterations=150),
    )
    assert fx.optimize(problem).estimate == pytest.approx(445.33, rel=0.005)
