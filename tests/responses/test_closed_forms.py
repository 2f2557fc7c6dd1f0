"""Responses and springs, against closed forms."""

import numpy as np
import pytest
from helpers import CELL_TYPES, MESHES, WORLD, beam, solid_response
from numpy.testing import assert_allclose

import fx_stochtop as fx
from fx_stochtop.problem import mesh_source
from fx_stochtop.responses.peaks import lengths

END = {"x": 4}


def pulled(cell_type="quadrilateral", force=3.0, **parts):
    """The 4 × 1 (× 1) bar on rollers, which every mesh solves exactly."""
    axes = "xy" if cell_type in CELL_TYPES[:2] else "xyz"
    return {
        "mesh": fx.MeshFile(MESHES / f"bar_{cell_type}.msh"),
        "supports": [fx.Support({axis: 0}, [axis]) for axis in axes],
        "loads": [fx.Load(END, (force, 0, 0)[: len(axes)])],
    } | parts


def value(response, **parts):
    return solid_response(objective=fx.Mean(response=response), **parts).mean


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_stress_in_tension(cell_type):
    problem = fx.Problem(objective=fx.Mean(response="stress"), **pulled(cell_type))
    found = fx.evaluate(np.full(mesh_source(problem).extent(WORLD).cells, 0.5), problem)
    assert_allclose([found.mean, *found.von_mises], 3 * 0.5**0.5 / 0.5**3, rtol=1e-7)


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_stress_in_shear(cell_type):
    dim = 2 if cell_type in CELL_TYPES[:2] else 3

    def along(*vector):
        return (*vector, 0)[:dim]

    loads = [fx.Load({"x": x}, along(0, sign * 2)) for x, sign in ((4, 1), (0, -1))]
    loads += [fx.Load({"y": y}, along(sign * 8, 0)) for y, sign in ((1, 1), (0, -1))]
    corner = dict.fromkeys("xyz"[:dim], 0)
    supports = [fx.Support(corner), fx.Support(corner | END, ["y"])]
    supports += [fx.Support({"z": 0}, ["z"])] * (dim == 3)
    found = value("stress", **pulled(cell_type, loads=loads, supports=supports))
    assert found == pytest.approx(2 * 3**0.5)


def test_stress_in_plane_strain_and_on_a_thickness():
    physics = fx.Elasticity(young=7, poisson=0.25, plane="strain", thickness=0.5)
    assert value("stress", **pulled(physics=physics)) == pytest.approx(
        6 * (1 - 0.25 + 0.25**2) ** 0.5
    )


@pytest.mark.collective
def test_stress_is_taken_at_the_centres_of_the_cells_that_count():
    physics = fx.Elasticity(poisson=0, body_force=(1, 0))  # the stress is 4 - x
    hanging = pulled(mesh=fx.Box((8, 2), (4, 1)), physics=physics, loads=[])
    regions = [{}, {"within": {"x": (1, 3)}}, {"within": {"x": (1, 3)}, "outside": {"x": (0, 2)}}]
    assert_allclose([value(fx.Stress(**r), **hanging) for r in regions], [3.75, 2.75, 1.75])


def test_a_void_that_carries_the_load_is_not_safe():
    problem = fx.Problem(objective=fx.Mean(response="stress"), **pulled(mesh=fx.Box((4, 1))))
    assert fx.evaluate([1, 0, 1, 1], problem).mean > 1e4


@pytest.mark.collective
def test_displacements():
    bar = pulled(physics=fx.Elasticity(young=2, poisson=0.4))  # u = (1.5 x, -0.6 y)
    responses = {
        np.hypot(6, 0.6): fx.Displacement(),
        0.6: fx.Displacement({"x": 0}),
        -6: fx.Displacement(END, (-5, 0)),
        3: fx.Displacement(direction=(1, 0)),
        (6 - 0.3) / 2**0.5: fx.Displacement(END, (1, 1)),
    }
    assert_allclose([value(response, **bar) for response in responses.values()], [*responses])


@pytest.mark.collective
def test_temperatures():
    rod = {"mesh": fx.Box((8, 2), (4, 1)), "physics": fx.Heat(conductivity=2, source=1)}
    rod["supports"] = [fx.Support({"x": 0}, value=-30)]  # T = -30 + 2x - x² / 4
    regions = [{}, {"x": (0, 2)}]
    assert_allclose([value(fx.Temperature(where), **rod) for where in regions], [-26, -27])


def test_a_functional_with_a_random_parameter():
    class Weighted(fx.Response):
        def functional(self, u, c):
            return c.parameter("weight") * u[0] * c.ds(END)

    weight = fx.Parameter("weight", data=[1, 3])
    assert value(Weighted(), **pulled(uncertainties=[weight])) == pytest.approx(2 * 12)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_a_spring_beside_a_bar(cell_type, solver):
    bar = pulled(cell_type, method=fx.Method(solver=solver))
    spring = fx.Spring(END, (0.75, 0, 0)[: len(bar["supports"])])
    assert value("compliance", springs=[spring], **bar) == pytest.approx(3**2 / (0.25 + 0.75))


def test_springs_hold_like_supports():
    parts = pulled(supports=[], physics=fx.Elasticity(poisson=0))
    assert value("compliance", springs=[fx.Spring({"x": 0}, (2, 1))], **parts) == pytest.approx(
        40.5
    )
    with pytest.raises(fx.InputError, match="rigid-body rotation"):
        value("compliance", springs=[fx.Spring({"x": 0, "y": 1}, (2, 1))], **parts)


@pytest.mark.collective
def test_harmonic_amplitudes():
    """At rest, a loss factor gives the bar the stiffness (1 + i) / 4, and leaves the spring's."""
    bar = pulled(physics=fx.Harmonic(loss_factor=1, poisson=0), springs=[fx.Spring(END, (0.5, 0))])
    amplitude = 3 / abs(0.75 + 0.25j)
    responses = ["compliance", "displacement", fx.Displacement(END, (-1, 0)), "stress"]
    assert_allclose([value(r, **bar) for r in responses], np.array([3, 1, 1, 1 / 4]) * amplitude)


def test_the_length_of_a_harmonic_vector_is_the_largest_in_a_cycle():
    vectors, times = np.random.default_rng(0).normal(size=(9, 6)), np.linspace(0, np.pi, 5000)
    cycle = vectors[:, :3, None] * np.cos(times) + vectors[:, 3:, None] * np.sin(times)
    assert_allclose(lengths(vectors, True)[0], np.linalg.norm(cycle, axis=1).max(axis=1), 1e-6)


def test_responses_share_a_factorization():
    limits = [fx.Constraint(name, at_most=1e3) for name in ("stress", "displacement", "compliance")]
    result = fx.optimize(beam(constraints=limits, uncertainties=[], method=fx.Method(iterations=4)))
    assert result.factorizations == 4


def test_a_physics_with_forms_of_its_own_must_give_its_stress():
    class Stiffer(fx.Elasticity):
        def bilinear(self, u, v, c):
            return 2 * super().bilinear(u, v, c)

    class Told(Stiffer):
        def solid_stress(self, u, c):
            return 2 * self.hooke(u, c)

    assert solid_response(**pulled(physics=Stiffer())).von_mises is None
    with pytest.raises(fx.InputError, match="objective: Stiffer does not say what its stress is"):
        value("stress", **pulled(physics=Stiffer()))
    assert value("stress", **pulled(physics=Told())) == pytest.approx(3)
