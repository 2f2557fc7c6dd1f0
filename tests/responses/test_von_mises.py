"""The shortcut on equal cells gives what the forms give."""

import numpy as np
import pytest
from helpers import WORLD, beam, on_voxels
from numpy.testing import assert_allclose

import fx_stochtop as fx
from fx_stochtop.analysis.analysis import Analysis
from fx_stochtop.responses.von_mises import OnEqualCells

pytestmark = pytest.mark.collective


class Graded(fx.Elasticity):
    def solid_stress(self, u, c):
        return (1 + c.x[0]) * super().solid_stress(u, c)


@pytest.mark.parametrize("problem", [beam(mesh=fx.Box((8, 6), (16, 6))), on_voxels()])
def test_one_matrix_gives_the_vectors_and_their_adjoint(problem):
    with Analysis.of(problem, WORLD, 1) as analysis:
        forms, random = analysis.model.forms, np.random.default_rng(0)
        plain, fast = forms.von_mises, OnEqualCells.of(forms.von_mises, forms.state)
        vectors = plain.vectors(state := random.normal(size=forms.space.size), 0)
        assert_allclose(fast.vectors(state, 0), vectors, atol=1e-12)
        vectors[::3] = 0
        assert_allclose(fast.adjoint(vectors), plain.adjoint(vectors), atol=1e-11)


@pytest.mark.parametrize(
    "changes",
    [
        {"physics": Graded()},
        {"physics": fx.Elasticity(degree=2)},
        {"uncertainties": [fx.Stiffness(range=(0.5, 1))]},
    ],
)
def test_a_law_that_varies_goes_by_its_form(changes):
    with Analysis.of(beam(**changes), WORLD, 1) as analysis:
        forms = analysis.model.forms
        assert OnEqualCells.of(forms.von_mises, forms.state) is None
