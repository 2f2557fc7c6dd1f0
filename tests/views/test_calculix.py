"""The exported deck, solved by CalculiX."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import pyvista
from helpers import FEATURES, QUICK, bar, beam, shaken
from numpy.testing import assert_allclose

import fx_stochtop as fx
from fx_stochtop import cli
from fx_stochtop.views.export.files import export
from validation.calculix import modes, printed, resultants, solve

pytestmark = pytest.mark.filterwarnings("ignore::fx_stochtop.ProblemWarning")
needs_ccx = pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")


def stored(problem, x):
    """With a density that is 0 or 1 already, so that the result's fields are those of its cut."""
    design = fx.Design(volume_fraction=1, filter_radius=1e-3, initial=x, beta=64)
    return fx.run(
        replace(problem, design=design, method=fx.Method(iterations=1)), "out", quiet=True
    )


def notched(problem):
    centres = fx.optimize(replace(problem, method=fx.Method(iterations=1))).centres
    x, y = (centres / centres.max(axis=0)).T[:2]
    return 1.0 * ((abs(x - 0.5) > 0.15) | (y < 0.7))


def steps(capsys, stress=True):
    """Those of CalculiX, which must have the largest stresses that the export foretells."""
    cli.main(["export", "out", "part.inp"])
    said = np.array(re.findall(r"von Mises stress (\S+)", capsys.readouterr().out), dtype=float)
    found = solve(Path("part.inp").absolute())
    if stress:
        assert_allclose([table[:, 1].max() for _, table in found], said, rtol=1e-4)
    return found


def nodal_forces():
    """Those of the last step."""
    forces = Path("part.inp").read_text().rpartition("OP=NEW\n")[2].partition("*")[0]
    return np.loadtxt(forces.splitlines(), delimiter=",", ndmin=2)


def assert_same(table, values):
    assert_allclose(
        table[:, 1:], values[table[:, 0].astype(int)], atol=1e-4 * abs(table[:, 1:]).max()
    )


@needs_ccx
@pytest.mark.parametrize("cell_type", ["tetrahedron", "hexahedron", "triangle", "quadrilateral"])
def test_the_same_displacements_and_stresses(cell_type, folder, capsys):
    dim = 3 if cell_type.endswith("hedron") else 2
    problem = bar(cell_type, name="a\n*STEP, é")
    problem.physics = fx.Elasticity(
        young=70, poisson=0.2, plane="strain", thickness=0.5, self_weight=(0.1, -0.2, 0)[:dim]
    )
    problem.loads = [
        replace(problem.loads[0], case="one\n*END STEP"),
        fx.Load({"tag": "right"}, pressure=2, case="two"),
    ]
    problem.supports = [*problem.supports, fx.Support({"x": 4, "y": 0}, ["x"], value=0.01)]
    problem.springs = [fx.Spring({"tag": "right"}, (0.5, 0.2, 0.1)[:dim])]
    stored(problem, notched(problem))
    # In a distorted cell, the mean over the integration points is not the stress at the centre.
    simplex = cell_type in ("tetrahedron", "triangle")
    grid, found = pyvista.read("out/design.xdmf"), steps(capsys, stress=simplex)
    assert len(found) == 4 and len(found[0][1]) < grid.n_cells
    for (moved, _), name in zip(found, grid.point_data, strict=False):
        assert_same(moved, grid.point_data[name])
    if simplex:
        assert_same(
            np.maximum(found[0][1], found[1][1])[:, :2], grid.cell_data["von_mises"][:, None]
        )


@needs_ccx
@pytest.mark.parametrize("cell_type", ["tetrahedron", "hexahedron", "triangle", "quadrilateral"])
def test_quadratic_elements(cell_type, folder, capsys):
    """CalculiX's quadrilaterals and hexahedra have no nodes inside, so they only come close."""
    dim, problem = 3 if cell_type.endswith("hedron") else 2, bar(cell_type, uncertainties=[])
    problem.physics = fx.Elasticity(plane="strain", self_weight=(0, -0.2, 0)[:dim], degree=2)
    problem.springs = [fx.Spring({"tag": "right"}, (0.5, 0.002, 0.001)[:dim])]
    stored(problem, np.ones(len(problem.mesh.grid.cells)))
    cli.main(["export", "out", "part.vtu"])
    ((moved, _),) = steps(capsys, stress=False)
    assert nodal_forces()[:, 2] @ (nodal_forces()[:, 1] == 2) == pytest.approx(-1 - 0.2 * 4)
    for grid in map(pyvista.read, ("out/design.xdmf", "part.vtu")):
        ours = grid.point_data["displacement"][moved[:, 0].astype(int)]
        tolerance = {"quadrilateral": 0.01, "hexahedron": 0.02}.get(cell_type, 1e-4)
        assert_allclose(moved[:, 1:], ours, atol=tolerance * abs(ours).max())
        middles = grid.cell_centers().points  # by VTK's own shape functions
        assert_allclose(middles[:, :dim], fx.load("out").centres, atol=1e-9)


@needs_ccx
@pytest.mark.parametrize(
    "uncertainties",
    [
        [fx.Damage(4, within={"x": (0, 13)}), fx.LoadCone(20, points=7)],
        [fx.Stiffness(range=(0.5, 2), points=3), fx.LoadSize(data=[1, 3])],
        [fx.Stiffness(range=(0.5, 2), correlation_length=5)],
    ],
)
def test_the_worst_scenario_has_the_worst_compliance(uncertainties, folder, capsys):
    tip = fx.Load({"x": 16, "y": 0, "z": 0}, (0, 0, -1))
    problem = replace(FEATURES["3D box"], uncertainties=uncertainties, loads=[tip])
    result = stored(problem, notched(problem))
    moved = {int(row[0]) + 1: row[1:] for row in steps(capsys)[1][0]}
    work = sum(moved[int(node)][int(axis) - 1] * force for node, axis, force in nodal_forces())
    assert work == pytest.approx(result.statistics.max, rel=1e-4)


@needs_ccx
@pytest.mark.parametrize(
    ("name", "degree"),
    [("points", 1), ("points in 3D", 1), ("accelerated and heated", 1), ("points", 2)],
)
def test_points_slanted_supports_and_heat(name, degree, folder, capsys):
    problem = replace(FEATURES[name], uncertainties=[], constraints=[], objective=fx.Mean())
    problem.physics = replace(problem.physics, plane="strain", degree=degree, body_force=None)
    stored(problem, np.ones(np.prod(problem.mesh.cells)))
    ((moved, _),) = steps(capsys, stress=degree == 1)
    ours = pyvista.read("out/design.xdmf").point_data["displacement"][moved[:, 0].astype(int)]
    assert_allclose(moved[:, 1:], ours, atol=(1e-4, 0.01)[degree - 1] * abs(ours).max())


@needs_ccx
def test_reactions_and_the_motion_of_points(folder, capsys):
    end, physics = {"point": "end"}, fx.Elasticity(mass_density=0.02, expansion=0.01)
    turn = fx.Displacement(end, (0, 1, 0), rotation=True)
    problem = beam(
        mesh=fx.Box((8, 3, 3)),
        physics=physics,
        points=[fx.Point("pin", {"x": 0}, rigid=True), fx.Point("end", {"x": 8}, (9, 1, 1))],
        supports=[
            fx.Support({"point": "pin"}, ["x", "y", "z", "rx"], expansion=0.003),
            fx.Support({"x": (4, 6), "z": 0}, direction=(1, 1, 2), expansion=0.003),
            fx.Support(end, direction=(1, 2, 0)),
        ],
        masses=[fx.Mass(end, 1)],
        loads=[fx.Load(acceleration=(1, 2, -3)), fx.Load(heating=30)],
        uncertainties=[],
        objective=fx.Mean(response=turn),
    )
    statistics, deck = stored(problem, np.ones(72)).statistics, Path("part.inp").absolute()
    steps(capsys)
    assert printed(deck)["displacements", "POINTS"][0][3, 2] == pytest.approx(statistics.mean, 1e-5)
    for own_set, what in {
        "POINT1": "support 1",
        "SUPPORT2": "support 2",
        "POINT2": "support 3",
    }.items():
        reaction = statistics.reactions[what]
        (theirs,) = resultants(deck, own_set, reaction.about)
        assert_allclose(theirs, reaction.nominal[0].force + reaction.nominal[0].moment, atol=1e-4)


@needs_ccx
def test_loose_and_hinged_cells_do_not_make_it_singular(folder, capsys):
    x = np.zeros((8, 6, 6))
    x[:, :2, :2], x[3, 2, 2], x[6, 4, 4] = 1, 1, 1
    load = fx.Load({"x": 8, "y": (0, 2), "z": (0, 2)}, (0, 0, 1))
    stored(beam(mesh=fx.Box(x.shape), loads=[load], uncertainties=[]), x)
    with pytest.warns(fx.ProblemWarning, match="1 solid cells are loose"):
        ((moved, _),) = steps(capsys)
    grid = pyvista.read("out/design.xdmf")
    in_the_bar = (grid.points[moved[:, 0].astype(int), 1:] <= 2).all(axis=1)
    assert_same(moved[in_the_bar], grid.point_data["displacement"])
    assert abs(moved[:, 1:]).max() < 2 * abs(moved[in_the_bar, 1:]).max()


@pytest.mark.parametrize("joint", [0, 1])
def test_a_load_on_a_hinge_is_pointed_out(joint, folder, recwarn):
    x = np.zeros((16, 6))
    x[:8, :3], x[8:, 3:], x[8, 2] = 1, 1, joint
    stored(beam(uncertainties=[]), x)
    cli.main(["export", "out", "part.inp"])
    assert ("is a mechanism" in str([*map(str, recwarn)])) == (not joint)


def test_a_load_on_nothing_and_an_unknown_worst_case_are_pointed_out(folder):
    fx.run(beam(design=fx.Design(volume_fraction=0.1)), "out", **QUICK)
    with pytest.warns(fx.ProblemWarning) as said:
        cli.main(["export", "out", "part.inp"])
    assert all(w in str([*map(str, said)]) for w in ("no supported material", "is not known"))


@pytest.mark.parametrize(
    ("problem", "message"),
    [(shaken(), "not Harmonic"), (FEATURES["heat"], "not Heat"), (FEATURES["own PDE"], "Python")],
)
def test_other_physics_is_refused(problem, message, folder):
    fx.run(problem, "out", **QUICK)
    with pytest.raises(fx.InputError, match=message):
        cli.main(["export", "out", "part.inp"])


def test_a_support_on_a_node_that_calculix_lacks_is_refused(folder):
    supports = [fx.Support({"x": 0}), fx.Support({"x": 5.5, "y": 1.5})]
    stored(beam(physics=fx.Elasticity(degree=2), supports=supports, uncertainties=[]), np.ones(96))
    with pytest.raises(fx.InputError, match="where CalculiX has no node"):
        export(Path("out"), Path("part.inp"))


@needs_ccx
@pytest.mark.parametrize(("dim", "size"), [(3, 100), (3, 1e7), (2, 10)])
def test_frequencies_and_buckling_factors(dim, size, folder):
    end, inertia = {"point": "end"}, [2, 5, 9][: 2 * dim - 3]
    problem = beam(
        mesh=fx.Box((12, 4, 2)[:dim]),
        physics=fx.Elasticity(young=1e7, mass_density=2, thickness=0.01, degree=4 - dim),
        points=[fx.Point("end", {"x": 12})],
        masses=[fx.Mass(end, 0.3, inertia=inertia), fx.Mass({"y": 0}, 0.1)],
        loads=[fx.Load(end, (-size, 0.1 * size, 0)[:dim])],
        uncertainties=[fx.Damage(2, within={"x": (0, 10)}, severity=0.3, step=4)],
        constraints=[fx.Constraint(r, at_least=1e-9) for r in (fx.NaturalFrequency(2), "buckling")],
    )
    stored(problem, notched(problem))
    said = export(Path("out"), deck := Path("part.inp").absolute())
    ours = np.array(re.findall(r"(?:frequency 2|buckling) (\d[\d.e+]+)", said), dtype=float)
    solve(deck, 60)
    theirs = [values[1 - number % 2] for number, values in enumerate(modes(deck))]
    assert len(ours) >= 4 and " Hz (nominal)" in said
    assert_allclose(theirs, ours, 1e-5 if dim == 3 else 0.03)  # its quadrilaterals have 8 nodes
