"""Residuals, and Newton's method."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import WORLD, solid_response

import fx_stochtop as fx
from fx_stochtop.analysis.analysis import Analysis
from fx_stochtop.solvers.nonlinear import newton
from validation.runs import demo

# isort: split
import ufl
from mpi4py import MPI

collective = pytest.mark.collective


class Conduction(fx.Physics):
    """With the conductivity 1 + u², so that u + u³/3 obeys the linear equation."""

    contrast = 1e-3

    def residual(self, u, v, c):
        flux = c.simp * (1 + u**2) * ufl.grad(u)
        return (ufl.dot(flux, ufl.grad(v)) - c.parameter("source", 0) * c.density * v) * c.dx


def rod(**changes):
    parts = {"mesh": fx.Box((12, 3), size=(2, 1)), "physics": Conduction()}
    parts |= {"supports": [fx.Support({"x": 0})], "loads": [fx.Load({"x": 2}, 6)]}
    return parts | changes


@collective
def test_against_the_kirchhoff_transform():
    """u + u³/3 = u₀ + u₀³/3 + 2 × the flux at the end. Nothing of that can be superposed."""
    sizes = fx.LoadSize(range=(0.1, 100), points=7)
    supports, hottest = [fx.Support({"x": 0}, value=3)], fx.Mean(response="temperature")
    found = solid_response(**rod(uncertainties=[sizes], supports=supports, objective=hottest))
    u = found.responses
    assert u + u**3 / 3 == pytest.approx(12 + 12 * found.points[:, 0], rel=1e-10)


@collective
def test_the_gradient_of_the_work_of_a_source_that_follows_the_design():
    loads = [fx.Load({"x": 2}, 2, case="a"), fx.Load({"x": 1}, 1, case="b")]
    parts = {"loads": loads, "springs": [fx.Spring({"x": 2}, 0.3)]}
    parts["uncertainties"] = [fx.Parameter("source", range=(0, 2)), fx.Damage(0.4)]
    assert fx.taylor_test(fx.Problem(**rod(**parts))) > 1.9


def test_a_linear_residual_keeps_the_fast_paths():
    class Plain(fx.Physics):
        contrast = 1e-3

        def residual(self, u, v, c):
            return (c.simp * ufl.dot(ufl.grad(u), ufl.grad(v)) - 2 * v) * c.dx

    parts = rod(physics=Plain(), uncertainties=[fx.LoadSize(range=(1, 2))])
    with Analysis.of(fx.Problem(**parts), WORLD, 1) as analysis:
        assert analysis.equations.span and analysis.model.backend.cells
        assert analysis.model.forms.is_compliance
    built_in = solid_response(**parts | {"physics": fx.Heat(source=2)})
    assert solid_response(**parts).mean == pytest.approx(built_in.mean)


class Bratu(fx.Physics):
    """-u'' = λ eᵘ on a unit length has no solution beyond λ = 3.5138."""

    degree = 2

    def residual(self, u, v, c):
        diffusion = c.simp * ufl.dot(ufl.grad(u), ufl.grad(v))
        return (diffusion - c.parameter("rate") * ufl.exp(u) * v) * c.dx(degree=4)


@collective
def test_a_scenario_without_a_solution_gives_no_value():
    parts = rod(mesh=fx.Box((20, 2), size=(1, 1)), physics=Bratu(), loads=[])
    parts |= {"supports": [fx.Support([{"x": 0}, {"x": 1}])]}
    parts |= {"objective": fx.Mean(response="temperature")}
    rates = fx.Parameter("rate", range=(1, 3.5), points=2)
    found = solid_response(**parts, uncertainties=[rates])
    # u = 2 ln cosh(θ/4) in the middle, where θ = √(2λ) cosh(θ/4)
    halves = np.exp(found.responses / 2)
    assert 8 * (np.arccosh(halves) / halves) ** 2 == pytest.approx(found.points[:, 0], rel=1e-5)
    with pytest.raises(fx.RunError, match=r"scenario \{'rate': 4.*not converge beyond \d\d%"):
        solid_response(**parts, uncertainties=[fx.Parameter("rate", range=(1, 4), points=2)])


@collective
def test_it_snaps_through(monkeypatch):
    """The force u (u - 3)² has a peak of 4 at u = 1, and is 20 only at u = 5."""

    class Snapping(fx.Physics):
        def residual(self, u, v, c):
            diffusion = c.simp * ufl.dot(ufl.grad(u), ufl.grad(v))
            return (diffusion + (u * (u - 3) ** 2 - 20) * v) * c.dx

    few = fx.Method(petsc_options={"snes_max_it": 5})  # or it might get there by luck
    parts = {"mesh": fx.Box((4, 2), size=(1, 1)), "physics": Snapping(), "method": few}
    parts |= {"supports": [], "loads": []}
    assert solid_response(**parts).mean == pytest.approx(20 * 5)
    monkeypatch.setattr(newton, "MOST_DAMPED", 0)
    with pytest.raises(fx.RunError, match="beyond (19|20)%"):
        solid_response(**parts)


@collective
def test_a_field_that_is_huge_in_the_voids():
    """All the heat must leave through the radiating edge."""

    class Radiating(fx.Physics):
        def residual(self, u, v, c):
            inside = c.simp * ufl.dot(ufl.grad(u), ufl.grad(v)) - v
            return inside * c.dx + (u + 10 * u**4) * v * c.ds({"x": 0})

        def response(self, u, c):
            return (u + 10 * u**4) * c.ds({"x": 0})

    problem = fx.Problem(**rod(physics=Radiating(), supports=[], loads=[]))
    assert fx.evaluate(np.repeat([1, 0], 18), problem).mean == pytest.approx(2)


def test_a_field_with_an_offset():
    class Offset(Conduction):
        initial_guess = 1e7

        def residual(self, u, v, c):
            return super().residual(u - 1e7, v, c)

        def response(self, u, c):
            return (u - 1e7) * c.ds({"x": 2})

    parts = rod(physics=Offset(), supports=[fx.Support({"x": 0}, value=1e7)])
    assert solid_response(**parts).mean == pytest.approx(3)


def test_a_tiny_strain_converges_despite_its_noise():
    parts = rod(loads=[fx.Load({"x": 2}, (0, 1e-8))])
    linear = solid_response(**parts | {"physics": fx.Elasticity(plane="strain")}).mean
    found = solid_response(**parts | {"physics": demo("large_deflection.py").NeoHookean()})
    assert found.mean / linear == pytest.approx(1)


def test_a_step_to_a_singular_jacobian_is_taken_back():
    class Steep(fx.Physics):
        def residual(self, u, v, c):
            return (c.simp * ufl.exp(4 * u) * ufl.dot(ufl.grad(u), ufl.grad(v)) - 5 * v) * c.dx

    assert fx.taylor_test(fx.Problem(**rod(physics=Steep(), loads=[]))) > 1.9


def test_a_residual_that_is_singular_at_rest_needs_a_guess():
    class Radiating(fx.Physics):
        def residual(self, u, v, c):
            return c.simp * ufl.dot(ufl.grad(u), ufl.grad(v)) * c.dx + u**4 * v * c.ds({"x": 0})

    parts = rod(physics=Radiating(), supports=[], loads=[fx.Load({"x": 2}, 16)])
    with pytest.raises(fx.InputError, match="level of the state free.*initial_guess"):
        solid_response(**parts)
    parts["physics"].initial_guess = 1
    assert solid_response(**parts).mean == pytest.approx(16 * (2 + 2 * 16))


def test_the_solid_beam():
    """The figures are those of a plain DOLFINx script."""
    physics = demo("large_deflection.py").NeoHookean()
    physics.degree, tip = 2, fx.Displacement({"x": 1}, (0, -1))
    found = solid_response(
        mesh=fx.Box((80, 20), size=(1, 0.25)),
        physics=physics,
        supports=[fx.Support({"x": 0})],
        loads=[fx.Load({"x": 1}, (0, -0.001))],
        uncertainties=[fx.LoadSize(range=(1, 2), points=2)],
        objective=fx.Mean(response=tip),
    )
    assert found.responses == pytest.approx([0.231822, 0.412797], abs=1e-6)


@collective
def test_a_column_buckles_instead_of_staying_straight():
    """At 1.152 times Euler's load, the elastica's tip is 0.593 lengths aside (Timoshenko, Gere)."""
    physics = demo("large_deflection.py").NeoHookean()
    physics.degree, load = 2, 1.152 * np.pi**2 / (1 - 0.3**2) / 12 / (2 * 40) ** 2
    found = solid_response(
        mesh=fx.Box((40, 1)),
        physics=physics,
        supports=[fx.Support({"x": 0})],
        loads=[fx.Load({"x": 40}, (-load, load / 1000))],
        objective=fx.Mean(response=fx.Displacement({"x": 40}, (0, 1))),
    )
    assert found.mean == pytest.approx(0.593 * 40, rel=0.02)


@collective
def test_the_beams_gradient_and_the_ranks():
    problem = demo("large_deflection.py --nelx 20 --nely 10").problem
    assert fx.taylor_test(problem) == pytest.approx(2, abs=0.1)
    problem = replace(problem, method=fx.Method(iterations=3))
    alone, together = (fx.optimize(problem, comm=comm) for comm in (MPI.COMM_SELF, WORLD))
    np.testing.assert_allclose(alone.x, together.x, atol=1e-7)


def test_a_near_state_saves_steps():
    problem = fx.Problem(**rod(method=fx.Method(iterations=6, move=0.01)))
    counts = np.diff(fx.optimize(problem).history["factorizations"])
    assert counts.max() <= 5


def test_the_options_of_the_snes():
    method = fx.Method(petsc_options={"snes_linesearch_type": "bt", "snes_max_it": 50})
    assert solid_response(**rod(method=method)).mean == pytest.approx(6 * 3)


def test_refusals():
    class Squared(fx.Physics):
        def bilinear(self, u, v, c):
            return c.simp * u**2 * v * c.dx

    class Heavy(fx.Heat):
        residual = Conduction.residual

    for changes, message in [
        ({"physics": Squared()}, r"as residual\(u, v, c\) \(test_nonlinear.py, line \d+"),
        ({"physics": Heavy(source=1)}, "residual takes the place of linear too"),
        ({"physics": fx.Physics()}, "it needs a method residual"),
        ({"method": fx.Method(petsc_options={"snes_type": "ksponly"})}, "not snes_type"),
        ({"part": fx.Part()}, "part: a solid cannot go with a nonlinear residual"),
    ]:
        with pytest.raises(fx.InputError, match=message):
            fx.optimize(fx.Problem(**rod(**changes)))


def test_a_helper_of_that_name_stays_one():
    class Stabilized(fx.Heat):
        elements = 7

        def residual(self, u):
            return 0 * u

        def bilinear(self, u, v, c):
            return super().bilinear(u, v, c)

    assert solid_response(**rod(physics=Stabilized())).mean == pytest.approx(72)
