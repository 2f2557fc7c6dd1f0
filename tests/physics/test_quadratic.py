"""Quadratic elements, against closed forms and the NAFEMS benchmarks."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import CELL_TYPES, WORLD, bar, beam, meshed, on_root, random_density, solid_response
from numpy.testing import assert_allclose

import fx_stochtop as fx
from fx_stochtop.analysis.analysis import Analysis
from validation.quadratic_studies import le1, le10

# isort: split
import dolfinx
import ufl

each_cell = pytest.mark.parametrize("cell_type", CELL_TYPES)


def solid_bar(cell_type, **parts):
    """4 × 1 (× 1), so that its section has I = 1/12."""
    problem = bar(cell_type, **{"uncertainties": []} | parts)
    return fx.evaluate(np.ones(len(problem.mesh.grid.cells)), problem)


def along_x(cell_type, amount):
    return (amount, 0, 0)[: 2 + (cell_type in CELL_TYPES[2:])]


@each_cell
def test_pure_bending_is_exact(cell_type):
    """The stress is M y / I, and the work M² L / (E I)."""

    class Bent(fx.Elasticity):
        def linear(self, v, c):
            return 12 * (c.x[1] - 0.5) * v[0] * c.ds({"tag": "right"})

        solid_stress = fx.Elasticity.solid_stress

    found = solid_bar(cell_type, physics=Bent(poisson=0, degree=2), loads=[])
    assert found.mean == pytest.approx(48, rel=1e-9)
    assert found.von_mises.max() == pytest.approx(6, rel=1e-8)


@each_cell
@pytest.mark.collective
def test_a_bar_that_hangs_on_springs(cell_type):
    """u = 4 / k + 4 x - x² / 2 under its own weight, and 2 more for a pull of 1 / 2."""
    pull = {"tag": "right"}
    parts = {
        "physics": fx.Elasticity(poisson=0, degree=2, self_weight=along_x(cell_type, 1)),
        "supports": [],
        "springs": [fx.Spring({"tag": "left"}, [3] * len(along_x(cell_type, 1)))],
        "loads": [fx.Load(pull, pressure=-0.5)],
    }
    for response, expected in (
        (fx.Displacement(), 1.5 + 10),
        (fx.Displacement({"x": (0, 4)}, along_x(cell_type, 1)), 1.5 + 19 / 3),
        (fx.Stress(), 4.5),
    ):
        found = solid_bar(cell_type, objective=fx.Mean(response=response), **parts)
        assert found.mean == pytest.approx(expected, rel=1e-8)


@each_cell
def test_a_heated_bar(cell_type):
    heat = {"physics": fx.Heat(source=1, degree=2), "loads": [fx.Load({"tag": "right"}, 2)]}
    held = [fx.Support({"tag": "left"}, value=20)]
    found = solid_bar(cell_type, supports=held, objective=fx.Mean(response="temperature"), **heat)
    assert found.mean == pytest.approx(20 + 8 + 8, rel=1e-10)


@each_cell
def test_a_shaken_bar(cell_type):
    """|F·u| = |tan(κ L) / (E κ)| with κ = ω / √E, and a complex E."""
    physics = fx.Harmonic(poisson=0, loss_factor=0.05, frequency=0.6, degree=2)
    loads, young = [fx.Load({"tag": "right"}, along_x(cell_type, 1))], 1 + 0.05j
    found = solid_bar(cell_type, physics=physics, loads=loads)
    assert found.mean == pytest.approx(abs(np.tan(2.4 / young**0.5) / young**0.5) / 0.6, rel=2e-4)


@pytest.mark.collective
@pytest.mark.parametrize("recombined", [0, 1])
def test_nafems_le1(recombined, folder):
    problem = le1()
    problem.mesh = meshed(f'Include "{problem.mesh.file}";', RecombineAll=recombined)
    assert solid_response(**vars(problem)).mean == pytest.approx(92.7, rel=0.01)


@pytest.mark.slow
def test_nafems_le10():
    assert solid_response(**vars(le10())).mean == pytest.approx(5.38, rel=0.02)


RING = "Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1};\n"
RING += "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}\n"


def at_radius(radius):
    return lambda x: np.isclose(np.hypot(x[0], x[1]), radius)


def test_geometry_gets_curved_sides(folder):
    """A pipe's wall conducts 2π / ln 2."""
    on_root(lambda: (folder / "ring.geo").write_text(f'SetFactory("OpenCASCADE");\n{RING}'))
    parts = {
        "mesh": fx.MeshFile("ring.geo", cell_size=0.5),
        "supports": [fx.Support(at_radius(2))],
        "loads": [fx.Load(at_radius(1), 2 * np.pi)],
    }
    linear, quadratic = (solid_response(physics=fx.Heat(degree=n), **parts).mean for n in (None, 2))
    assert quadratic == pytest.approx(2 * np.pi * np.log(2), rel=5e-4)
    assert linear != pytest.approx(quadratic, rel=2e-3)
    problem = fx.Problem(physics=fx.Heat(degree=2), method=fx.Method(iterations=1), **parts)
    result = fx.run(problem, "out", quiet=True)
    again = replace(
        fx.load("out"), problem=replace(problem, mesh=fx.MeshFile("ring.geo", cell_size=0.5))
    )
    assert fx.evaluate(again).mean == pytest.approx(result.statistics.mean, rel=1e-9)


@pytest.mark.collective
def test_straight_facets_are_held_whole_by_their_corners(folder):
    mesh, radius = meshed(RING + "Physical Surface(1) = {1}; Physical Curve(2) = {3};"), 2
    held = [
        solid_response(mesh=mesh, physics=fx.Heat(source=1, degree=2), supports=[fx.Support(where)])
        for where in (at_radius(radius), {"tag": 2})
    ]
    assert held[0].mean == pytest.approx(held[1].mean, rel=1e-12)


@pytest.mark.collective
def test_loads_have_their_resultants_on_curved_faces(folder):
    mesh = meshed(RING + "Extrude{0, 0, 1}{Surface{1};}", ElementOrder=2, MeshSizeMax=0.7)
    bore, force = at_radius(1), np.array([3.0, 1, 0.5])
    loads = [
        fx.Load(bore, force, bearing=True),
        fx.Load(bore, force, at=(0, 0, 2)),
        fx.Load(bore, moment=force),
        fx.Load({"z": 1}, pressure=2),
    ]
    expected = [
        (force, np.cross([0, 0, 0.5], force)),
        (force, np.cross([0, 0, 2], force)),
        (0 * force, force),
        ([0, 0, -6 * np.pi], 0 * force),
    ]
    problem = fx.Problem(mesh=mesh, supports=[fx.Support(at_radius(2))], loads=loads)
    with Analysis.of(problem, WORLD, 1) as analysis:
        for load, exact in zip(analysis.equations.boundary.forces, expected, strict=True):
            nodes, forces = load.nodal()
            sums = [forces.sum(axis=0), np.cross(analysis.domain.nodes[nodes], forces).sum(axis=0)]
            assert_allclose(WORLD.allreduce(np.array(sums)), exact, atol=5e-3)


def test_a_load_lands_on_the_same_places():
    deck = beam(
        loads=[], uncertainties=[fx.LoadPosition({"y": 6, "x": (8, 16)}, (0, -1), radius=2)]
    )
    linear, quadratic = (
        fx.evaluate(np.ones(96), replace(deck, physics=fx.Elasticity(degree=n))) for n in (1, 2)
    )
    assert_allclose(quadratic.points, linear.points)
    assert_allclose(quadratic.responses, linear.responses, rtol=0.12)


@pytest.mark.collective
def test_a_mesh_function_and_a_form_that_was_written_for_linear_elements():
    class Conduction(fx.Physics):
        degree = 2

        def bilinear(self, u, v, c):
            return c.simp * ufl.dot(ufl.grad(u), ufl.grad(v)) * c.dx(degree=2)

    def mesh(comm):
        kind = dolfinx.mesh.CellType.quadrilateral
        return dolfinx.mesh.create_rectangle(comm, [[0, 0], [16, 6]], [16, 6], kind)

    parts = {"loads": [fx.Load({"x": 16, "y": 2.5}, 1)], "uncertainties": []}
    own = beam(mesh=mesh, physics=Conduction(), **parts)
    ours = beam(physics=fx.Heat(degree=2, contrast=1e-9), **parts)
    assert_allclose(*(fx.evaluate(random_density(96), each).mean for each in (own, ours)), 1e-10)


@pytest.mark.parametrize("degree", [0, 3, 1.5, "2", True])
def test_other_degrees_are_refused(degree):
    with pytest.raises(fx.InputError, match="physics: degree must be"):
        beam(physics=fx.Elasticity(degree=degree))


def test_a_load_position_needs_corners():
    middles = fx.LoadPosition({"y": 2.5}, (0, -1))
    with pytest.raises(fx.InputError, match="holds no corner"):
        fx.optimize(beam(physics=fx.Elasticity(degree=2), uncertainties=[middles]))
