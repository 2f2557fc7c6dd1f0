"""Quadratic elements, against the NAFEMS benchmarks and CalculiX."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import fx_stochtop as fx
from fx_stochtop.views.export.files import export

from .calculix import solve
from .report import Table
from .runs import RESULTS, ROOT

# isort: split
import ufl

DATA = ROOT / "validation" / "data"
SYMMETRY = [fx.Support({axis: 0}, [axis]) for axis in "xy"]


class AlongY(fx.Elasticity):
    """Its von Mises stress is |σyy|."""

    def solid_stress(self, u: Any, c: fx.Context) -> Any:
        return ufl.diag(ufl.as_vector([0, self.hooke(u, c)[1, 1], 0]))


def outer_rim(x: np.ndarray) -> np.ndarray:
    return np.isclose((x[0] / 3.25) ** 2 + (x[1] / 2.75) ** 2, 1)


def le1() -> fx.Problem:
    """The elliptic membrane, pulled outwards."""
    return fx.Problem(
        mesh=fx.MeshFile(DATA / "le1.geo"),
        physics=AlongY(young=210e3, thickness=0.1),
        supports=SYMMETRY,
        loads=[fx.Load(outer_rim, pressure=-10)],
        objective=fx.Mean(response="stress"),
    )


def le10() -> fx.Problem:
    """The thick plate under pressure."""
    middle_of_rim = {"z": 0, "predicate": outer_rim}
    return fx.Problem(
        mesh=fx.MeshFile(DATA / "le10.geo", fill="fitted"),
        physics=AlongY(young=210e3),
        supports=[*SYMMETRY, fx.Support(outer_rim, ["x", "y"]), fx.Support(middle_of_rim, ["z"])],
        loads=[fx.Load({"z": 0.3}, pressure=1)],
        objective=fx.Mean(response=fx.Stress({"sphere": {"centre": (2, 0, 0.3), "radius": 0.15}})),
    )


def deflections(cell_type: str) -> tuple[int, float, float]:
    """The cells of a solid cantilever, and its largest displacement here and in CalculiX."""
    flat, folder = cell_type in ("triangle", "quadrilateral"), RESULTS / f"quadratic-{cell_type}"
    problem = fx.Problem(
        mesh=fx.MeshFile(ROOT / "meshes" / f"bar_{cell_type}.msh"),
        physics=fx.Elasticity(plane="strain", degree=2),
        supports=[fx.Support({"tag": "left"})],
        loads=[fx.Load({"tag": "right"}, (0, -1, 0.3)[: 3 - flat])],
        design=fx.Design(volume_fraction=1),
        method=fx.Method(iterations=1),
    )
    result = fx.run(problem, folder, overwrite=True, quiet=True)
    export(folder, folder / "bar.inp")
    theirs = np.linalg.norm(solve((folder / "bar.inp").absolute())[0][0][:, 1:], axis=1).max()
    ours = fx.evaluate(result, replace(problem, objective=fx.Mean(response="displacement"))).mean
    return len(result.x), ours, theirs


def quadratic() -> Iterator[Any]:
    yield []
    figures = {}
    for name, problem, target in (("LE1", le1(), 92.7), ("LE10", le10(), 5.38)):
        cells = len(problem.mesh.grid.cells)
        stress = fx.evaluate(np.ones(cells), problem).mean
        figures[f"NAFEMS {name}: the size of σyy at D, in MPa"] = cells, stress, target
    kinds = {
        "triangle": "CPE6",
        "quadrilateral": "CPE8",
        "tetrahedron": "C3D10",
        "hexahedron": "C3D20",
    }
    for cell_type, kind in kinds.items():
        figures[f"A cantilever's deflection, against CalculiX's {kind}"] = deflections(cell_type)
    table = Table(columns=("Figure", "Cells", "Here", "Reference", "Difference"))
    for what, (cells, ours, theirs) in figures.items():
        table.rows.append(
            [what, f"{cells:,}", f"{ours:.5g}", f"{theirs:.5g}", f"{ours / theirs - 1:+.2%}"]
        )
    table.checks["each is within 2 %"] = all(abs(a / b - 1) <= 0.02 for _, a, b in figures.values())
    yield table
