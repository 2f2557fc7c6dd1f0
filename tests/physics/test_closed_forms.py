"""Solid parts whose response is known."""

import numpy as np
import pytest
import ufl
from helpers import CELL_TYPES, MESHES, solid_response

import fx_stochtop as fx


def rollers(dim):
    return [fx.Support({axis: 0}, fix=[axis]) for axis in "xyz"[:dim]]


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_bar_in_tension(cell_type):
    dim = 2 if cell_type in CELL_TYPES[:2] else 3
    found = solid_response(
        mesh=fx.MeshFile(MESHES / f"bar_{cell_type}.msh"),
        physics=fx.Elasticity(young=7),
        supports=rollers(dim),
        loads=[fx.Load({"tag": "right"}, (3, 0, 0)[:dim])],
    )
    assert found.mean == pytest.approx(3**2 * 4 / 7, rel=1e-10)


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_conducting_slab(cell_type):
    found = solid_response(
        mesh=fx.MeshFile(MESHES / f"bar_{cell_type}.msh"),
        physics=fx.Heat(conductivity=5),
        supports=[fx.Support({"tag": 1}, value=20)],
        loads=[fx.Load({"tag": 2}, 3)],
    )
    assert found.mean == pytest.approx(3 * (20 + 3 * 4 / 5), rel=1e-10)


def test_plane_strain_thickness_and_load_cases():
    loads = [fx.Load({"x": 4}, (3, 0), case="along"), fx.Load({"y": 2}, (0, 1), case="across")]
    found = solid_response(
        mesh=fx.Box((5, 3), size=(4, 2)),
        physics=fx.Elasticity(plane="strain", thickness=0.5, poisson=0.2),
        supports=rollers(2),
        loads=loads,
    )
    assert found.mean == pytest.approx((1 - 0.2**2) / 0.5 * (9 * 4 / 2 + 2 / 4), rel=1e-10)


@pytest.mark.parametrize("kind", ["body_force", "self_weight"])
def test_hanging_bar(kind):
    physics = fx.Elasticity(poisson=0, **{kind: (2, 0)})
    found = solid_response(mesh=fx.Box((20, 1), (3, 1)), physics=physics, supports=rollers(2))
    # Linear elements are exact at the nodes, and miss h² / 12 of the work in between.
    assert found.mean == pytest.approx(2**2 * 3**3 / 3 * (1 - 1 / (4 * 20**2)), rel=1e-10)


@pytest.mark.parametrize("direct", [False, True])
@pytest.mark.parametrize(("loss", "alpha", "beta"), [(0.1, 0, 0), (0, 0.3, 0.02)])
def test_damped_bar(direct, loss, alpha, beta):
    found = solid_response(
        mesh=fx.Box((400, 1), (1, 0.01)),
        physics=fx.Harmonic(
            young=2,
            poisson=0,
            mass_density=3,
            loss_factor=loss,
            rayleigh=(alpha, beta),
            direct=direct,
        ),
        supports=[fx.Support({"x": 0}), fx.Support({}, fix=["y"])],
        loads=[fx.Load({"x": 1}, (1, 0))],
        uncertainties=[fx.Frequency(range=(0.2, 4.2), points=9)],  # past two resonances
    )
    omega = found.points[:, 0]
    modulus = 2 * (1 + 1j * (loss + beta * omega))
    wave = np.sqrt(3 * (omega**2 - 1j * alpha * omega) / modulus)
    assert found.responses == pytest.approx(abs(np.tan(wave) / (modulus * 0.01 * wave)), rel=2e-4)


def test_advection_between_two_held_values():
    class Channel(fx.Physics):
        def bilinear(self, u, v, c):
            return (c.simp * u.dx(0) * v.dx(0) + u.dx(1) * v.dx(1) + 2 * u.dx(0) * v) * c.dx

        def response(self, u, c):
            return u * c.dx

    supports = [fx.Support({"x": 0}, value=1), fx.Support({"x": 1}, value=2)]
    found = solid_response(mesh=fx.Box((200, 2), (1, 1)), physics=Channel(), supports=supports)
    assert found.mean == pytest.approx(1 + 1 / 2 - 1 / np.expm1(2), rel=1e-5)


def test_a_robin_boundary_needs_no_support():
    class Cooled(fx.Heat):
        def bilinear(self, u, v, c):
            return c.simp * ufl.dot(ufl.grad(u), ufl.grad(v)) * c.dx + 4 * u * v * c.ds({"x": 0})

    found = solid_response(mesh=fx.Box((6, 2)), physics=Cooled(), loads=[fx.Load({"x": 6}, 1)])
    assert found.mean == pytest.approx(6 / 2 + 1 / (4 * 2), rel=1e-10)


def test_random_direction_and_size_of_a_named_load():
    from scipy import stats

    loads = [fx.Load({"x": 4}, (3, 0), name="pull"), fx.Load({"x": 4}, (1, 0))]
    found = solid_response(
        mesh=fx.Box((4, 2)),
        supports=rollers(2),
        loads=loads,
        uncertainties=[
            fx.LoadSize(distribution=stats.norm(1, 0.2), points=200, load="pull"),
            fx.LoadDirection(data=[0, 180], load="pull"),
        ],
    )
    assert found.mean == pytest.approx((9 * (1 + 0.2**2) + 1) * 4 / 2, rel=5e-4)
    assert found.worst["angle"] == 0
