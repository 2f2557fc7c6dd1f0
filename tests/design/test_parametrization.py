"""Filter, passive cells and symmetry."""

import numpy as np
import pytest
from helpers import FEATURES, WORLD, beam, on_voxels, random_density
from numpy.testing import assert_allclose

import fx_stochtop as fx
from fx_stochtop.analysis.analysis import Analysis
from fx_stochtop.design import stencil
from fx_stochtop.design.filter import Weights

pytestmark = pytest.mark.collective


def picture(result):
    return result.density.reshape(result.problem.mesh.cells)


@pytest.mark.parametrize(("boundary", "mode"), [("mirror", "symmetric"), ("truncate", "constant")])
@pytest.mark.parametrize("radius", [2.3, 7.5])  # the second reaches past the opposite wall
@pytest.mark.parametrize("stencil_from", [1, 1000])
def test_filter_is_a_convolution(boundary, mode, radius, stencil_from, monkeypatch):
    monkeypatch.setattr(stencil, "FEWEST_CELLS", stencil_from)
    x, reach = random_density(96).reshape(16, 6), int(radius)
    design = fx.Design(filter_radius=radius, filter_boundary=boundary, initial=x)
    found = fx.optimize(beam(design=design, method=fx.Method(iterations=1))).filtered
    cone = np.maximum(0, radius - np.hypot(*np.indices((2 * reach + 1,) * 2) - reach))

    def convolve(values):
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, reach, mode), cone.shape)
        return (windows * cone).sum(axis=(2, 3))

    assert_allclose(found, (convolve(x) / convolve(np.ones_like(x))).ravel(), rtol=1e-12)


def test_a_stencil_filters_voxels_as_the_matrix_does(monkeypatch):
    monkeypatch.setattr(stencil, "FEWEST_CELLS", 1)
    with Analysis.of(on_voxels(), WORLD, 1) as own:
        settings, x = (own.domain, own.cells, 2.4, False), np.cos(own.cells.centres @ [1, 2, 3])
        assert_allclose(stencil.Stencil.of(*settings)(x), Weights(*settings)(x), atol=1e-12)


def test_passive_cells_stay_and_count():
    result = fx.optimize(FEATURES["passive"])
    assert np.all(picture(result)[:, 5] == 1) and np.all(picture(result)[6:8, 2:4] == 0)
    assert result.density.mean() == pytest.approx(0.4, abs=1e-10)


def test_a_symmetric_gradient_keeps_the_design_symmetric():
    symmetric = picture(fx.optimize(beam(symmetry=fx.Symmetry("y", distance=False))))
    assert_allclose(symmetric, symmetric[:, ::-1], atol=1e-12)
    with pytest.warns(fx.ProblemWarning, match="need not stay symmetric"):
        free = picture(fx.optimize(beam(symmetry=fx.Symmetry("y", gradient=False))))
    assert abs(free - free[:, ::-1]).max() > 1e-3
