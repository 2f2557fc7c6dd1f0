"""Solids from files, against closed forms and the NAFEMS benchmark."""

import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import ezdxf
import gmsh
import numpy as np

import fx_stochtop as fx

from .report import PICTURES, Table
from .runs import RESULTS, ROOT

FOLDER = RESULTS / "verify"
KIRSCH = 3.14  # Howland's factor for a hole of a fifth of the width
LE1 = 92.7
STRESS = {
    "objective": fx.Mean(response="volume"),
    "constraints": [fx.Constraint("stress", at_most=1e6)],
}


def mirrors(axes: str) -> list[fx.Support]:
    return [fx.Support({axis: 0}, [axis]) for axis in axes]


def modelled(name: str, whole: str, hole: str, per_circle: int = 0) -> Path:
    """The difference of two of gmsh's solids, as STEP or STL."""
    script, file = FOLDER / "solid.geo", FOLDER / name
    cut = "BooleanDifference{ Volume{1}; Delete; }{ Volume{2}; Delete; }"
    script.write_text(f'SetFactory("OpenCASCADE"); {whole}; {hole}; {cut}\n')
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(str(script))
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", per_circle)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.model.mesh.generate(2 if per_circle else 0)
    gmsh.write(str(file))
    gmsh.finalize()
    return file


def strip() -> tuple[fx.Problem, Path, float]:
    problem = fx.Problem(
        mesh=fx.Box((32, 12), (160, 60)),
        supports=[fx.Support({"x": 0})],
        loads=[fx.Load({"x": 160}, pressure=-50)],
        **STRESS,
    )
    return problem, ROOT / "meshes" / "strip.dxf", 50 * KIRSCH


def plate(name: str, per_circle: int = 0) -> tuple[fx.Problem, Path, float]:
    """A quarter of the strip. Without Poisson's effect, its stress is plane."""
    problem = fx.Problem(
        mesh=fx.Box((12, 4, 1), (8, 3, 0.2)),
        physics=fx.Elasticity(poisson=0),
        supports=mirrors("xyz"),
        loads=[fx.Load({"x": 8}, pressure=-1)],
        **STRESS,
    )
    solids = "Box(1) = {0, 0, 0, 8, 3, 0.2}", "Cylinder(2) = {0, 0, -1, 0, 0, 2, 0.6}"
    return problem, modelled(name, *solids, per_circle), KIRSCH


def cavity(poisson: float = 0.3) -> tuple[fx.Problem, Path, float]:
    """An eighth of a block in tension. Southwell and Gough give the stresses at the equator."""
    problem = fx.Problem(
        mesh=fx.Box((8, 8, 8)),
        physics=fx.Elasticity(poisson=poisson),
        supports=mirrors("xyz"),
        loads=[fx.Load({"z": 8}, pressure=-1)],
        **STRESS,
    )
    along, around = np.array([27 - 15 * poisson, 15 * poisson - 3]) / (14 - 10 * poisson)
    solid = modelled("cavity.step", "Box(1) = {0, 0, 0, 8, 8, 8}", "Sphere(2) = {0, 0, 0, 1}")
    return problem, solid, np.sqrt(along**2 - along * around + around**2)


def membrane() -> tuple[fx.Problem, Path, float]:
    """At D its edge is free, so the von Mises stress is σyy."""
    drawing = ezdxf.new()
    for a, b in ((2, 1), (3.25, 2.75)):
        drawing.modelspace().add_ellipse((0, 0), (a, 0), b / a, 0, np.pi / 2)
    drawing.modelspace().add_line((2, 0), (3.25, 0))
    drawing.modelspace().add_line((0, 1), (0, 2.75))
    drawing.saveas(file := FOLDER / "le1.dxf")
    problem = fx.Problem(
        mesh=fx.MeshFile(ROOT / "validation" / "data" / "le1.geo"),
        supports=mirrors("xy"),
        loads=[fx.Load(lambda x: (x[0] / 3.25) ** 2 + (x[1] / 2.75) ** 2 > 0.9999, pressure=-10)],
        **STRESS,
    )
    return problem, file, LE1


def verify() -> Iterator[Any]:
    yield []
    FOLDER.mkdir(parents=True, exist_ok=True)
    cases = {
        "A strip with a hole of a fifth of its width, DXF": strip(),
        "The same as a plate, STEP": plate("plate.step"),
        "The same, STL with 72 facets to a circle": plate("plate.stl", 72),
        "A spherical cavity, STEP": cavity(),
        "NAFEMS LE1, DXF": membrane(),
    }
    table = Table(columns=("Solid", "Reference", "Value", "Finer", "Cells", "Seconds"))
    errors = []
    for what, (problem, solid, reference) in cases.items():
        started = time.perf_counter()
        part = fx.verify(problem, solid, FOLDER / f"{solid.name}.out", overwrite=True, quiet=True)
        values = np.array([part.constraints[0].value, part.constraints[0].finer])
        errors.append(values / reference - 1)
        figures = (f"{value:.4g} ({value / reference - 1:+.1%})" for value in values)
        seconds = f"{time.perf_counter() - started:.0f}"
        table.rows.append([what, f"{reference:.4g}", *figures, f"{part.cells:,}", seconds])
    table.checks["each is within 2 %"] = np.abs(errors).max() <= 0.02
    shutil.copy(FOLDER / "strip.dxf.out" / "part.png", PICTURES / "verified-strip.png")
    yield table
