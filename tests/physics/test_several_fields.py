"""Any elements, and several fields."""

from dataclasses import replace

import numpy as np
import pytest
import pyvista
from basix.ufl import element
from helpers import WORLD, solid_response

import fx_stochtop as fx
from validation.runs import demo

# isort: split
import dolfinx
import ufl
from mpi4py import MPI

collective = pytest.mark.collective


@pytest.fixture(scope="module")
def pipes():
    return demo("stokes.py --nelx 12 --nely 12")


@pytest.fixture(scope="module")
def bridge():
    return demo("thermal_stress.py --nelx 18 --nely 6")


def integral(integrand):
    return WORLD.allreduce(dolfinx.fem.assemble_scalar(dolfinx.fem.form(integrand * ufl.dx)))


def test_the_uniform_diffuser():
    """The figure is that of a plain DOLFINx script."""
    problem = demo("stokes.py --diffuser").problem
    assert fx.evaluate(np.full(48 * 48, 0.5), problem).mean == pytest.approx(673.757, abs=1e-3)


@collective
def test_poiseuille_flow(pipes):
    """u = 4 y (1 - y) loses ½ ∫ |∇u|² = 8/3, and its pressure falls by 8."""
    ends = [pipes.opening(x, 0.5, 1, 1) for x in (0, 1)]
    problem = replace(pipes.problem, supports=[pipes.walls, *ends, pipes.level], uncertainties=[])
    assert fx.evaluate(np.ones(144), problem).mean == pytest.approx(8 / 3, rel=1e-4)
    assert integral(fx.functions(np.ones(144), problem)["pressure"]) == pytest.approx(-4, rel=1e-4)


@collective
@pytest.mark.parametrize("name", ["pipes", "bridge"])
def test_the_gradient_and_the_ranks(name, request):
    problem = replace(request.getfixturevalue(name).problem, method=fx.Method(iterations=3))
    assert fx.taylor_test(problem) == pytest.approx(2, abs=0.1)
    alone, together = (fx.optimize(problem, groups=1, comm=comm) for comm in (MPI.COMM_SELF, WORLD))
    np.testing.assert_allclose(alone.x, together.x, atol=1e-7)


def test_an_undetermined_pressure_is_refused_with_what_to_add(pipes):
    problem = replace(pipes.problem, supports=pipes.problem.supports[:-1])
    advice = r"level of the pressure free.*fx.Support\(\{'x': 0.0, 'y': 0.0\}, field='pressure'\)"
    with pytest.raises(fx.InputError, match=advice):
        fx.optimize(problem)


def test_an_undetermined_temperature_too(bridge):
    with pytest.raises(fx.InputError, match="level of the temperature free"):
        fx.optimize(replace(bridge.problem, supports=bridge.problem.supports[:1]))


@collective
@pytest.mark.parametrize("held", [False, True])
def test_a_heated_bar(held, bridge, monkeypatch):
    """Free, it expands without a stress. Held at both ends, it has E α ΔT."""
    monkeypatch.setitem(bridge.ThermalStress.residual.__globals__, "HEAT", 1e-30)
    supports = [fx.Support({"x": x}, ["x"]) for x in (0, 90)[: 1 + held]]
    supports += [fx.Support({"y": 0}, ["y"]), fx.Support({"y": 0}, value=50, field="temperature")]
    limits = [fx.Constraint(r, at_most=1e3) for r in ("stress", "displacement", "temperature")]
    problem = replace(bridge.problem, supports=supports, loads=[], constraints=limits)
    stress, motion, heat = (v.value for v in fx.evaluate(np.ones(108), problem).constraints[:3])
    assert stress == pytest.approx(held * 70_000 * 23e-6 * 50, abs=1e-7)
    assert motion == pytest.approx(23e-6 * 50 * (1.3 * 30 if held else np.hypot(90, 30)))
    assert heat == pytest.approx(50)


def test_the_responses_of_one_field_have_their_gradients(bridge):
    sag = fx.Displacement({"x": 45}, (0, -1))
    limits = [fx.Constraint(r, at_most=1e3) for r in ("stress", "displacement", "temperature", sag)]
    heater = fx.Load({"x": (20, 30), "y": 0}, 2, field="temperature", name="heater")
    problem = replace(bridge.problem, constraints=limits, loads=[*bridge.problem.loads, heater])
    problem.uncertainties += (fx.LoadSize(range=(1, 3), points=5, load="heater"),)
    assert fx.taylor_test(problem) > 1.9


@collective
def test_a_load_on_a_field_of_lower_degree():
    """Both -u'' = 0 with u(0) = 0, and a flux at x = 2: u = flux × x, whatever the elements."""

    class Two(fx.Physics):
        def elements(self, mesh):
            return {f"P{n}": element("Lagrange", mesh.basix_cell(), n) for n in (2, 1)}

        def bilinear(self, u, v, c):
            return c.simp * ufl.inner(*(ufl.grad(ufl.as_vector(w)) for w in (u, v))) * c.dx

    supports = [fx.Support({"x": 0}, field=name) for name in ("P1", "P2")]
    loads = [fx.Load({"x": 2}, 1), fx.Load({"x": 2}, 3, field="P1")]
    parts = {"mesh": fx.Box((4, 3), size=(2, 1)), "supports": supports, "loads": loads}
    assert solid_response(physics=Two(), **parts).mean == pytest.approx(2 * (1 + 9))


class Darcy(fx.Physics):
    """The mixed form of -∇·(k ∇p) = 1, where p = 0 on the walls without a support."""

    contrast = 0.01

    def elements(self, mesh):
        cell = mesh.basix_cell()
        return {"flux": element("RT", cell, 2), "pressure": element("DG", cell, 1)}

    def residual(self, u, v, c):
        (flux, p), (w, q) = u, v
        return (ufl.dot(flux, w) / c.simp - p * ufl.div(w) - q * ufl.div(flux) + q) * c.dx

    def response(self, u, c):
        return u[1] * c.dx


@collective
def test_elements_that_are_not_lagrange():
    """With the flux -2 through x = 0, p = 5/2 - 2x - x²/2."""

    def mesh(comm):
        return dolfinx.mesh.create_unit_square(comm, 5, 4)

    supports = [fx.Support([{"y": 0}, {"y": 1}]), fx.Support({"x": 0}, value=(2, 0))]
    assert solid_response(mesh=mesh, physics=Darcy(), supports=supports).mean == pytest.approx(
        4 / 3
    )
    assert fx.taylor_test(fx.Problem(mesh=mesh, physics=Darcy(), supports=supports)) > 1.9
    for wrong, message in [
        ({"supports": [fx.Support({"x": 0}, field="pressure")]}, "no unknowns there"),
        ({"supports": [fx.Support({"x": 0}, ["x"])]}, "cannot single out components"),
        ({"loads": [fx.Load({"x": 0}, (1, 0))]}, "State what acts on it in the forms"),
    ]:
        with pytest.raises(fx.InputError, match=message):
            solid_response(mesh=mesh, physics=Darcy(), **wrong)


@collective
def test_interior_facets():
    """The interior penalty method for -u'' = 1, with u = 0 at both ends: ∫ u = 1/12."""

    class Penalized(fx.Physics):
        def elements(self, mesh):
            return {"u": element("DG", mesh.basix_cell(), 2)}

        def residual(self, u, v, c):
            n, ends = ufl.FacetNormal(c.mesh), c.ds([{"x": 0}, {"x": 1}])
            du, dv, k = c.simp * ufl.grad(u), c.simp * ufl.grad(v), 200 * c.simp
            ju, jv = ufl.jump(u, n), ufl.jump(v, n)
            across = ufl.dot(ufl.avg(k) * ju - ufl.avg(du), jv) - ufl.dot(ju, ufl.avg(dv))
            outer = (k * u - ufl.dot(du, n)) * v - u * ufl.dot(dv, n)
            return (ufl.dot(du, ufl.grad(v)) - v) * c.dx + across * ufl.dS + outer * ends

    parts = {"mesh": fx.Box((6, 5), size=(1, 1)), "physics": Penalized()}
    assert solid_response(**parts).mean == pytest.approx(1 / 12)
    assert fx.taylor_test(fx.Problem(**parts)) > 1.9


def test_every_field_is_in_the_results(pipes, folder):
    problem = replace(pipes.problem, uncertainties=[], method=fx.Method(iterations=4))
    result = fx.run(problem, "out", quiet=True)
    grid = pyvista.read("out/design.xdmf")
    inlet = np.abs(grid.points - [0, 0.25, 0]).sum(axis=1).argmin()
    assert grid["velocity"][inlet] == pytest.approx([1, 0, 0]) and np.ptp(grid["pressure"]) > 10
    # The stored design remembers where the schedule of q stood.
    assert fx.evaluate(fx.load("out"), problem).mean == pytest.approx(result.estimate)


def test_a_constant_follows_its_schedule():
    class Softening(fx.Physics):
        def bilinear(self, u, v, c):
            factor = c.constant(fx.Steps(1, 1, every=1, stop=9))
            return factor * c.simp * ufl.dot(ufl.grad(u), ufl.grad(v)) * c.dx

    problem = fx.Problem(
        mesh=fx.Box((4, 1)),
        physics=Softening(),
        supports=[fx.Support({"x": 0})],
        loads=[fx.Load({"x": 4}, 1)],
        design=fx.Design(volume_fraction=1, projection="none"),
        method=fx.Method(iterations=3, move=0),
    )
    result = fx.optimize(problem)
    assert result.history["mean"] == pytest.approx([4, 4 / 2, 4 / 3])
    assert fx.evaluate(result).mean == pytest.approx(4 / 3)
    assert fx.evaluate(np.ones(4), problem).mean == pytest.approx(4 / 9)
    with fx.Evaluator(problem) as evaluator:
        assert evaluator.statistics(np.ones(4)).mean == pytest.approx(4 / 9)


def test_a_symmetric_tensor():
    class Projection(fx.Physics):
        def elements(self, mesh):
            return {"s": element("Lagrange", mesh.basix_cell(), 1, shape=(2, 2), symmetry=True)}

        def residual(self, u, v, c):
            return (c.simp * ufl.inner(u, v) - 2 * v[0, 1]) * c.dx

    found = solid_response(mesh=fx.Box((3, 1)), physics=Projection(), supports=[], loads=[])
    assert found.mean == pytest.approx(2 * 3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"part": fx.Part()}, "part: a solid cannot go with a physics with elements of its own"),
        ({"method": fx.Method(solver="iterative")}, "'direct' also solves a saddle point"),
        ({"supports": [fx.Support({"x": 0}, field="presure")]}, "support 1: field .*'pressure'"),
        (
            {"supports": [fx.Support({"x": 0}, value=lambda x: x[1])]},
            r"value must give an array of shape \(2, \d+\).*test_several_fields.py, line",
        ),
    ],
)
def test_refusals(changes, message, pipes):
    with pytest.raises(fx.InputError, match=message):
        fx.optimize(replace(pipes.problem, **changes))


def without_pressure(self, u, v, c):
    return c.simp * ufl.inner(ufl.grad(u[0]), ufl.grad(v[0])) * c.dx - u[1] * v[0][0] * c.dx


def of_wrong_shapes(self, u, v, c):
    return ufl.inner(ufl.grad(u[0]), v[0]) * c.dx


def with_a_term_without_v(self, u, v, c):
    return (u[1] * v[1] + u[1]) * c.dx


def without_its_side(self, u, v, c):
    return c.simp * u[1]("+") * v[1]("+") * ufl.dS


def of_three_fields(self, u, v, c):
    velocity, pressure, heat = u
    return velocity, pressure, heat


@pytest.mark.parametrize(
    ("residual", "message"),
    [
        (without_pressure, "no term has the test function of the field 'pressure'"),
        (of_wrong_shapes, r"Shapes do not match.*line \d+: return ufl.inner"),
        (with_a_term_without_v, "each term of residual must be linear in the test function v"),
        (lambda self, u, v, c: ufl.split(u), "u and v are tuples, and split already"),
        (lambda self, u, v, c: [v[1] * c.dx], "add its blocks up"),
        (lambda self, u, v, c: ufl.dot(ufl.FacetNormal(c.mesh), v[0]) * c.dx, "needs ds or dS"),
        (without_its_side, "must be restricted"),
        (of_three_fields, r"expected 3, got 2.*line \d+: velocity, pressure, heat = u"),
    ],
)
def test_a_wrong_form_is_named_with_its_line(residual, message, pipes):
    physics = type("Wrong", (pipes.Stokes,), {"residual": residual})()
    with pytest.raises(fx.InputError, match=message) as error:
        fx.optimize(replace(pipes.problem, physics=physics))
    assert "test_several_fields.py, line" in str(error.value) and "\n" not in str(error.value)
