"""What each setting promises."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import FEATURES, WORLD, bar, beam, on_root, random_density
from numpy.testing import assert_allclose
from scipy import io, stats

import fx_stochtop as fx
from fx_stochtop.analysis.plan import make_plan


def scenarios(problem):
    plan = make_plan(problem, WORLD, None)
    with plan.analysis:
        return plan.scenarios


def samples(problem, count):
    plan = make_plan(problem, WORLD, None)
    with plan.analysis:
        return plan.draw(count, 0, None, plan.distance_weights())


def picture(result):
    return result.density.reshape(result.problem.mesh.cells)


@pytest.mark.parametrize(("boundary", "mode"), [("mirror", "symmetric"), ("truncate", "constant")])
@pytest.mark.parametrize("radius", [2.3, 7.5])  # the second reaches past the opposite wall
def test_filter_is_a_convolution(boundary, mode, radius):
    x, reach = random_density(96).reshape(16, 6), int(radius)
    design = fx.Design(filter_radius=radius, filter_boundary=boundary, initial=x)
    found = fx.optimize(beam(design=design, method=fx.Method(iterations=1))).filtered
    cone = np.maximum(0, radius - np.hypot(*np.indices((2 * reach + 1,) * 2) - reach))

    def convolve(values):
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, reach, mode), cone.shape)
        return (windows * cone).sum(axis=(2, 3))

    assert_allclose(found, (convolve(x) / convolve(np.ones_like(x))).ravel(), rtol=1e-12)


def test_passive_cells_stay_and_count():
    result = fx.optimize(FEATURES["passive"])
    assert np.all(picture(result)[:, 5] == 1) and np.all(picture(result)[6:8, 2:4] == 0)
    assert result.density.mean() == pytest.approx(0.4, abs=1e-10)


def test_a_symmetric_gradient_keeps_the_design_symmetric():
    symmetric = picture(fx.optimize(beam(symmetry=fx.Symmetry("y", distance=False))))
    assert_allclose(symmetric, symmetric[:, ::-1], atol=1e-12)
    free = picture(fx.optimize(beam(symmetry=fx.Symmetry("y", gradient=False))))
    assert abs(free - free[:, ::-1]).max() > 1e-3


def test_a_frozen_design_integrates_exactly_and_sooner_with_the_mirror():
    def errors(symmetry):
        method = fx.Method(move=0, iterations=20, batch=3)
        problem = beam(
            design=fx.Design(filter_radius=1.6, beta=4), method=method, symmetry=symmetry
        )
        result = fx.optimize(problem)
        return abs(result.history["mean"] / fx.evaluate(result).mean - 1)

    plain, mirrored = errors(None), errors(fx.Symmetry("y", gradient=False))
    # 39 holes are left of 65 by the mirror, and the run draws 60.
    assert mirrored[-1] < 1e-9 < plain[-1]


def test_all_scenarios_give_the_exact_mean_in_every_iteration():
    method = fx.Method(sampling="all", iterations=4, exact_every=1)
    result = fx.optimize(replace(FEATURES["load position"], method=method))
    assert_allclose(result.history["mean"], result.history["evaluated"], rtol=1e-10)
    assert result.factorizations == 4


def test_deterministic_means_without_the_hole():
    nominal = fx.optimize(beam(method=fx.Method(iterations=6, deterministic=True)))
    assert_allclose(nominal.density, fx.optimize(beam(uncertainties=[])).density)
    assert fx.evaluate(nominal).mean > nominal.estimate


def test_etching_thins_the_part_and_the_nominal_volume_holds():
    result = fx.optimize(replace(FEATURES["etching"], method=fx.Method(iterations=30)))
    responses = fx.evaluate(result).responses
    assert np.all(np.diff(responses) > 0) and result.volume == pytest.approx(0.4, abs=1e-10)
    assert responses[2] == pytest.approx(fx.evaluate(result, beam(uncertainties=[])).mean)


def test_real_units_give_the_same_design():
    def design(length, young, force):
        unit = length / 16
        problem = beam(
            mesh=fx.Box((16, 6), (length, 6 * unit)),
            physics=fx.Elasticity(young=young),
            loads=[fx.Load({"x": length, "y": 3 * unit}, (0, -force))],
            uncertainties=[
                fx.Damage(2 * unit, {"x": (0, 14 * unit)}),
                fx.LoadDirection(range=(-9, 9), points=3),
            ],
            design=fx.Design(filter_radius=1.6 * unit),
            method=fx.Method(iterations=15),
        )
        return fx.optimize(problem).density

    assert_allclose(design(0.2, 210e9, 5e3), design(16, 1, 1), atol=1e-7)


def test_real_units_give_the_same_design_on_a_graded_mesh():
    def design(unit, young):
        def mesh(comm):
            made = bar("triangle").mesh.build(comm).mesh
            made.geometry.x[:] *= unit
            return made

        problem = beam(
            mesh=mesh,
            physics=fx.Elasticity(young=young),
            loads=[fx.Load({"x": 4 * unit}, (0, -1))],
            uncertainties=[fx.Damage(0.5 * unit, {"x": (0, 3 * unit)}, severity=0.8)],
            design=fx.Design(filter_radius=0.5 * unit),
        )
        return fx.optimize(problem).density

    assert_allclose(design(0.05, 210e9), design(1, 1), atol=1e-7)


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


def test_regions_by_tag_box_and_predicate_agree():
    def mean(support, within):
        holes = [fx.Damage(0.5, within=within, step=0.5)]
        problem = bar("triangle", supports=[fx.Support(support)], uncertainties=holes)
        return fx.optimize(problem).estimate

    expected = mean({"tag": "left"}, {"x": (0, 3)})
    assert mean({"x": 0}, {"tag": "bar", "x": (0, 3)}) == pytest.approx(expected)
    assert mean(lambda x: x[0] < 1e-9, fx.Region(x=(0, 3))) == pytest.approx(expected)


def test_a_hole_stays_inside_a_region_of_any_shape():
    below_the_diagonal = fx.Damage(2, within=lambda x: x[0] + x[1] < 4.5)
    found = scenarios(beam(uncertainties=[below_the_diagonal]))
    assert found.points.tolist() == [[0, 0], [0, 1], [1, 0]]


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


def test_a_users_sampler():
    class Corners(fx.Sampler):
        def __call__(self, request):
            return request.scenarios.points[[0, -1]]

    rows = []
    result = fx.optimize(
        beam(method=fx.Method(sampling=Corners(), batch=2, iterations=3)), observe=rows.append
    )
    assert [row["weighted"] for row in rows] == [2, 2, 2] and rows[-1]["mean"] == result.estimate
