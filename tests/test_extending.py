"""A user's classes can do all that the built-in ones do."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import pyvista
import ufl
from helpers import WORLD, beam, random_density, summary, swept
from numpy.testing import assert_allclose
from PIL import Image

import fx_stochtop as fx
from fx_stochtop.analysis.analysis import Analysis
from fx_stochtop.design.parametrization import PhysicalDensity
from fx_stochtop.design.projection import Projection

pytestmark = pytest.mark.filterwarnings("ignore:the volume ended")


class Slot(fx.Uncertainty):
    """A cut from below, at a random x."""

    def scenarios(self, domain):
        return fx.Scenarios(["slot"], [2, 5, 9])

    def apply(self, point, case):
        x, y = case.domain.centres.T
        case.weaken(0.5 * ((abs(x - point[0]) < 1) & (y < 3)))

    def as_holes(self, points, domain):
        return points * [1, 0] + [-1, 0], points * [1, 0] + [1, 3], 0.5

    def outlines(self, points):
        return points[:, None] * [1, 0] + [[-1, 0], [1, 0], [1, 3], [-1, 3]]

    def check_problem(self, problem):
        if problem.passive:
            raise fx.InputError("no passive regions")

    def check_scenarios(self, scenarios, domain, loaded):
        if domain.count(loaded) > 1:
            warnings.warn(f"{len(scenarios)} slots", fx.ProblemWarning, stacklevel=1)


class Sound(fx.Physics):
    """The damped Helmholtz equation."""

    field, complex_state = "pressure", True

    def __init__(self, pencil):
        self.pencil = pencil

    def stiffness(self, u, v, c):
        return c.simp * ufl.dot(ufl.grad(u), ufl.grad(v)) * c.dx

    def inertia(self, u, v, c):
        return c.mass * u * v * c.dx

    def bilinear(self, u, v, c):
        m = -(c.parameter("frequency") ** 2)
        real = self.stiffness(u[0] - 0.1 * u[1], v[0], c) + self.inertia(m * u[0], v[0], c)
        return real - self.stiffness(u[1] + 0.1 * u[0], v[1], c) - self.inertia(m * u[1], v[1], c)

    def as_pencil(self):
        def factors(parameters):
            return 1 + 0.1j, -(parameters["frequency"] ** 2)

        return fx.Pencil(self.stiffness, self.inertia, factors, speed=1) if self.pencil else None

    def check_case(self, nominal):
        if "frequency" not in nominal.parameters:
            raise fx.InputError("sound needs a frequency")

    def name_fields(self, state):
        return super().name_fields(state) | {"amplitude": np.hypot(*state.T) / abs(state).max()}


def sounding(pencil):
    tones = fx.Frequency(range=(0.01, 0.1), points=4)
    return beam(physics=Sound(pencil), loads=[fx.Load({"x": 16}, 1)], uncertainties=[tones])


@pytest.mark.collective
def test_an_uncertainty_checks_and_warns():
    with pytest.raises(fx.InputError, match="uncertainty 1: no passive regions"):
        beam(uncertainties=[Slot()], passive=[fx.Passive({"y": (5, 6)}, 1)])
    with pytest.warns(fx.ProblemWarning, match="3 slots"):
        fx.optimize(beam(uncertainties=[Slot()], loads=[fx.Load({"x": 16}, (0, 1))]))


@pytest.mark.collective
def test_an_uncertainty_is_swept():
    with Analysis.of(beam(uncertainties=[Slot()]), WORLD, 1) as analysis:
        physical = PhysicalDensity(
            random_density(96)[analysis.cells.block], Projection(2, 0.5), 3.0
        )
        plain = analysis.responses(physical, analysis.scenarios.points)
        assert_allclose(swept(analysis, physical), plain, rtol=1e-8)


@pytest.mark.pictures
def test_an_uncertainty_draws_itself(folder):
    class Unseen(Slot):
        outlines = fx.Uncertainty.outlines

    def grey_share(uncertainty, out):
        fx.run(beam(uncertainties=[uncertainty]), out, quiet=True)
        pixels = np.asarray(Image.open(folder / out / "report.png").convert("L"))
        return np.mean(pixels[len(pixels) // 2 :] < 250)

    assert grey_share(Slot(), "map") > 0.3 > 3 * grey_share(Unseen(), "curve")


def test_a_users_load_has_a_name_and_a_line_in_the_summary(folder):
    class Wheel(fx.Uncertainty):
        def scenarios(self, domain):
            return fx.Scenarios(["wheel"], [4, 12])

        def apply(self, point, case):
            case.add_load({"x": point[0], "y": 6}, (0, -1), "wheel")

        def own_loads(self):
            return [("wheel", {"y": 6})]

    problem = beam(uncertainties=[Wheel(), fx.LoadSize(data=[1, 2], load="wheel")])
    found = fx.run(problem, "out", quiet=True).statistics
    problem.uncertainties = [
        fx.LoadPosition({"y": 6}, (0, -1), data=[4, 12], name="wheel"),
        problem.uncertainties[1],
    ]
    density = fx.load("out").density
    assert_allclose(found.responses, fx.evaluate(density, problem).responses)
    assert summary("out")["selections"]["uncertainty 1"]["count"] == 17


def test_a_complex_physics_shares_one_factorization():
    fast, plain = (fx.optimize(sounding(pencil)) for pencil in (True, False))
    assert_allclose(fast.history["mean"], plain.history["mean"], rtol=1e-7)
    assert fast.factorizations == 6 < plain.factorizations
    assert fx.taylor_test(sounding(True)) > 1.9


def test_a_physics_checks_and_names_its_fields(folder):
    with pytest.raises(fx.InputError, match="sound needs a frequency"):
        fx.optimize(replace(sounding(True), uncertainties=[]))
    fields = []
    for pencil in (True, False):
        fx.run(sounding(pencil), str(pencil), quiet=True)
        fields.append(pyvista.read(f"{pencil}/design.xdmf").point_data)
    assert set(fields[0]) == {"pressure", "pressure_imaginary", "amplitude"}
    for name in fields[0]:
        assert_allclose(fields[0][name], fields[1][name], atol=1e-5)


def test_a_shifted_threshold_needs_a_projection():
    class Worn(Slot):
        def apply(self, point, case):
            case.threshold_shift += 0.01 * point[0]

    with pytest.raises(fx.InputError, match="threshold, and this design has none"):
        fx.evaluate(np.ones(96), beam(uncertainties=[Worn()]))


def with_method(kind, name, method):
    return type(kind.__name__, (kind,), {name: method})


def test_holes_that_differ_in_one_scenario_are_not_swept():
    def apply(self, point, case):
        Slot.apply(self, point + (point == 9), case)

    own = with_method(with_method(Slot, "apply", apply), "as_holes", Slot.as_holes)
    with Analysis.of(beam(uncertainties=[own()]), WORLD, 1) as analysis:
        physical = PhysicalDensity(
            random_density(96)[analysis.cells.block], Projection(2, 0.5), 3.0
        )
        with pytest.warns(fx.ProblemWarning, match="Slot.as_holes does not restate"):
            assert swept(analysis, physical) is None


def test_a_pencil_that_differs_at_high_frequencies_is_refused():
    def as_pencil(self):
        def factors(parameters):
            return 1 + 0.1j, -(min(parameters["frequency"], 0.09) ** 2)

        return fx.Pencil(self.stiffness, self.inertia, factors, speed=1)

    problem = replace(sounding(True), physics=with_method(Sound, "as_pencil", as_pencil)(True))
    with pytest.raises(fx.InputError, match=r"as_pencil does not restate .*frequency = 0.1"):
        fx.evaluate(np.ones(96), problem)


@pytest.mark.parametrize(
    ("name", "method", "message"),
    [
        ("apply", lambda self, point, case: case.weaken(np.ones((2, 1))), "weaken takes"),
        ("apply", lambda self, point, case: case.transform_loads([[1, 0]]), "square matrix"),
        ("distance", lambda self, a, b: np.ones(len(b)), "Slot.distance must give"),
        ("as_holes", lambda self, points, domain: (points, points, 1), "Slot.as_holes must give"),
    ],
)
@pytest.mark.collective
def test_a_faulty_method_is_named(name, method, message):
    with pytest.raises(fx.InputError, match=message):
        fx.evaluate(fx.optimize(beam(uncertainties=[with_method(Slot, name, method)()])))


def test_a_mistyped_load_name_is_pointed_out():
    mistyped = with_method(Slot, "apply", lambda self, p, case: case.transform_loads(2, "whel"))
    with pytest.warns(fx.ProblemWarning, match="'whel', but no load"):
        fx.optimize(beam(uncertainties=[mistyped()]))


def test_an_uncertainty_may_change_its_point():
    def apply(self, point, case):
        Slot.apply(self, point, case)
        point *= 2

    problems = (beam(uncertainties=[kind()]) for kind in (Slot, with_method(Slot, "apply", apply)))
    assert_allclose(*(fx.optimize(problem).history["mean"] for problem in problems))


@pytest.mark.parametrize(
    "fields",
    [lambda u: None, lambda u: {"density": u}, lambda u: {"a": u[1:]}, lambda u: {"a": 1j * u}],
)
@pytest.mark.collective
def test_faulty_fields_are_refused_before_the_run(fields, folder):
    physics = with_method(fx.Elasticity, "name_fields", lambda self, state: fields(state))()
    with pytest.raises(fx.InputError, match="name_fields"):
        fx.run(beam(physics=physics), "out", quiet=True)
    assert not (folder / "out").exists()
