"""STEP and DXF files of finished parts, read back by gmsh and ezdxf."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import ezdxf
import numpy as np
import pytest
from helpers import QUICK, beam, centres, mesher, modelled

import fx_stochtop as fx
from fx_stochtop.readers.geometry.part import read_part
from fx_stochtop.readers.geometry.shell import within_reach
from fx_stochtop.views.export.files import export

pytestmark = pytest.mark.filterwarnings("ignore::fx_stochtop.ProblemWarning")
CUT = "BooleanDifference{ Volume{1}; Delete; }{ Volume{2}; Delete; }"
LUG = "Box(1) = {0, -2, 0, 13, 13, 4}; Cylinder(2) = {7.3, 4.4, 0, 0, 0, 4, 1.5};" + CUT


def finished(problem, density, **rules):
    """In the folder "out", without a step of optimization."""
    initial = 1.0 * density(*centres(problem))
    design = fx.Design(volume_fraction=1, filter_radius=0.5, initial=initial, beta=16, **rules)
    method, part = fx.Method(iterations=1), fx.Part(polish=False)
    problem = replace(problem, design=design, method=method, part=part, uncertainties=[])
    return fx.run(problem, "out", **QUICK)


def exported(**options):
    """The volume of its one solid, the count of each kind of face, and the cylinders' radii."""
    export(Path("out"), Path("a.step"), **options)
    with mesher() as gmsh:
        (solid,), model = gmsh.model.occ.importShapes("a.step"), gmsh.model
        model.occ.synchronize()
        kinds = {face: model.getType(*face) for face in model.getEntities(2)}
        round_ones = (face for face in kinds if kinds[face] == "Cylinder")
        radii = [1 / model.getCurvature(*face, [0, 0])[0] for face in round_ones]
        return model.occ.getMass(*solid), Counter(kinds.values()), radii


def test_a_plate_has_lines_arcs_and_splines(folder):
    problem = beam(
        mesh=fx.Box((24, 12)),
        physics=fx.Elasticity(thickness=2),
        loads=[fx.Load({"x": 24, "y": (0, 4)}, (0, -1))],
        passive=[fx.Passive({"sphere": {"centre": (7, 5), "radius": 2.5}}, 0)],
    )
    result = finished(problem, lambda x, y: y < 14 - x**2 / 60)
    part, drawing = result.part, ezdxf.readfile("out/part.dxf").modelspace()
    assert Counter(curve.dxftype() for curve in drawing) == {"LINE": 4, "CIRCLE": 1, "SPLINE": 1}
    assert drawing.query("CIRCLE")[0].dxf.center.isclose((7, 5, 0))
    volume, kinds, radii = exported(scale=10)
    assert volume == pytest.approx(1000 * part.volume, rel=5e-3)
    assert kinds["Plane"] == 6 and radii == pytest.approx([25])
    again = fx.verify(result.problem, "a.step", scale=0.1, quiet=True)
    assert again.statistics.mean == pytest.approx(part.statistics.mean, rel=5e-3)
    with pytest.raises(fx.InputError, match="it is 2 thick, and the problem's physics 3"):
        fx.verify(replace(problem, physics=fx.Elasticity(thickness=3)), "a.step", scale=0.1)


@pytest.mark.parametrize(
    ("script", "fault"),
    [
        (
            "Box(1) = {0, 0, 0, 16, 6, 2}; Box(2) = {4, 2, 1, 2, 2, 2};" + CUT,
            r"step at \(5, 3, 1\)",
        ),
        (
            "Wedge(1) = {0, 0, 0, 16, 6, 2}; Rotate{{1, 0, 0}, {0, 0, 0}, 0.01}{Volume{1};}",
            "slanted",
        ),
    ],
)
def test_a_2d_problem_takes_no_other_solid_than_a_plate(script, fault, folder):
    with pytest.raises(fx.InputError, match=f"extruded along z, and it.* {fault}"):
        fx.verify(beam(), modelled(script))


@pytest.mark.parametrize("extrude", [None, "z"])
def test_a_lug_keeps_its_bore_and_its_seats(extrude, folder):
    bore = {"cylinder": {"start": (7.3, 4.4, 0), "end": (7.3, 4.4, 4), "radius": 1.5}}
    problem = beam(
        mesh=fx.MeshFile(modelled(LUG, "lug.step"), cell_size=1), loads=[fx.Load(bore, (1, 0, 0))]
    )

    def density(x, y, z):
        return np.hypot(np.maximum(0, x - 7.3), y - 4.4) < 3.6 - (z - 2) ** 2 / 8

    part = finished(problem, density, extrude=extrude).part
    volume, kinds, radii = exported()
    assert volume == pytest.approx(part.volume, rel=2e-3)
    assert kinds["Plane"] == 3 and radii == pytest.approx([1.5])
    assert ("BSpline surface" in kinds) != bool(extrude)
    (solid,), (points, facets) = read_part(Path("a.step")).solids.values(), part.fields.skin
    assert within_reach(points[facets], solid.shell.indexed()[0], 0.1).all()
    if extrude:
        export(Path("out"), Path("a.dxf"))
        assert sorted(c.dxftype() for c in ezdxf.readfile("a.dxf").modelspace()) == [
            "CIRCLE", "LINE", "SPLINE",
        ]  # fmt: skip


@pytest.mark.slow
def test_a_passive_bore(folder):
    bore = fx.Passive({"cylinder": {"start": (6, 4, -1), "end": (6, 4, 9), "radius": 2.1}}, 0)
    problem = beam(mesh=fx.Box((12, 8, 4)), loads=[fx.Load({"x": 12}, (1, 0, 0))], passive=[bore])
    finished(problem, lambda x, y, z: x > 0)
    volume, kinds, radii = exported()
    assert kinds == {"Plane": 6, "Cylinder": 1} and radii == pytest.approx([2.1])
    assert volume == pytest.approx(4 * (96 - np.pi * 2.1**2))


@pytest.mark.slow
def test_a_cavity(folder):
    problem = beam(mesh=fx.Box((12, 12, 12)), loads=[fx.Load({"x": 12}, (1, 0, 0))])
    result = finished(problem, lambda *place: np.linalg.norm(np.subtract(place, 6), axis=0) > 4)
    assert exported()[0] == pytest.approx(result.part.volume, rel=2e-3)
    again = fx.verify(result.problem, "a.step", quiet=True)
    assert again.inspection.enclosed_voids == result.part.inspection.enclosed_voids == 1
    assert again.statistics.mean == pytest.approx(result.part.statistics.mean, rel=0.01)
