"""Small problems, and ways to start programs."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import ezdxf
import gmsh
import numpy as np

import fx_stochtop as fx
from fx_stochtop.analysis.analysis import Analysis
from fx_stochtop.evaluation.sweep import Sweep
from fx_stochtop.problem import mesh_source

# isort: split
import basix.ufl
import dolfinx
import ufl
from mpi4py import MPI

WORLD = MPI.COMM_WORLD
ROOT = Path(__file__).parents[1]
DATA, DEMOS, MESHES = ROOT / "tests" / "data", ROOT / "demos", ROOT / "meshes"
CELL_TYPES = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]
QUICK = {"quiet": True, "exact": False}
UNDRAWN = ROOT / "tests" / "undrawn.py"
COMMAND = ["-m", "fx_stochtop"]
# Tests run side by side, so even two ranks may have to share a core.
ENVIRONMENT = {
    **os.environ,
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "512",
}


def command_line(arguments, ranks=1):
    mpirun = [Path(sys.executable).with_name("mpirun"), "-n", ranks] if ranks > 1 else []
    return [str(part) for part in (*mpirun, sys.executable, *arguments)]


def python(*arguments, ranks=1, status=0, timeout=240, **options):
    options = {"env": ENVIRONMENT, "stdin": subprocess.DEVNULL, **options}
    done = subprocess.run(
        command_line(arguments, ranks), capture_output=True, text=True, timeout=timeout, **options
    )
    assert done.returncode == status, done.stdout[-6000:] + done.stderr[-3000:]
    return done


def summary(folder):
    return json.loads((Path(folder) / "summary.json").read_text(encoding="utf-8"))


def history(folder, name="history.csv"):
    return np.genfromtxt(Path(folder) / name, delimiter=",", names=True, ndmin=1)


def on_root(work):
    """Change files on one rank, between the others' reads."""
    WORLD.barrier()
    if WORLD.rank == 0:
        work()
    WORLD.barrier()


def solid_response(**parts):
    problem = fx.Problem(**parts)
    return fx.evaluate(np.ones(mesh_source(problem).extent(WORLD).cells), problem)


def centres(problem):
    """Those of its cells, a row for each axis."""
    with Analysis.of(problem, WORLD, 1) as analysis:
        return np.concatenate(WORLD.allgather(analysis.cells.centres)).T


def solid_value(problem, response):
    """That of one response, if the whole design space is solid."""
    problem = replace(problem, objective=fx.Mean(response=response))
    return fx.evaluate(np.ones(mesh_source(problem).extent(WORLD).cells), problem).mean


@contextmanager
def mesher():
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield gmsh
    finally:
        gmsh.finalize()


def meshed(script, file="part.msh", **options):
    """The mesh of a gmsh script, in the working folder."""

    def write():
        Path("part.geo").write_text(f'SetFactory("OpenCASCADE");\n{script}\n')
        with mesher():
            gmsh.open("part.geo")
            for name, value in options.items():
                gmsh.option.setNumber(f"Mesh.{name}", value)
            gmsh.model.mesh.generate(3)
            gmsh.write(file)

    on_root(write)
    return fx.MeshFile(file)


def drawn(*outlines, circles=(), file="part.dxf"):
    """A DXF in the working folder. A corner is x, y and perhaps the bulge of the next side."""

    def write():
        drawing = ezdxf.new()
        for corners in outlines:
            drawing.modelspace().add_lwpolyline(corners, "xyb", close=True)
        for *centre, radius in circles:
            drawing.modelspace().add_circle(centre, radius)
        drawing.saveas(file)

    on_root(write)
    return file


def _voxels(comm):
    """An L with a hole, away from the origin."""
    x, y, z = places = np.indices((11, 9, 5)).reshape(3, -1)
    kept = places.T[((x < 4) | (y < 5)) & ~((x == 7) & (z == 2))]
    corners = kept[:, None] + np.array(list(np.ndindex(2, 2, 2)))[:, ::-1]
    points, cells = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    own = slice(None if comm.rank == 0 else 0)
    element = ufl.Mesh(basix.ufl.element("Lagrange", "hexahedron", 1, shape=(3,)))
    return dolfinx.mesh.create_mesh(comm, cells.reshape(-1, 8)[own], element, points[own] + 2.0)


def on_voxels():
    held, loads = [fx.Support({"y": 11})], [fx.Load({"x": 13}, (0, -1, 0))]
    return beam(mesh=_voxels, supports=held, loads=loads, uncertainties=[])


def modelled(script, file="part.step"):
    """The solid of a gmsh script as STEP or STL, in the working folder."""

    def write():
        Path("solid.geo").write_text(f'SetFactory("OpenCASCADE");\n{script}\n')
        with mesher():
            gmsh.open("solid.geo")
            gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 72)
            gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
            gmsh.option.setNumber("Mesh.Binary", 1)
            gmsh.model.mesh.generate(2 * file.endswith(".stl"))
            gmsh.write(file)

    on_root(write)
    return file


def rectangle(left, bottom, right, top):
    return [(left, bottom), (right, bottom), (right, top), (left, top)]


def random_density(count, seed=0):
    return np.random.default_rng(seed).uniform(0.05, 1, count)


def swept(analysis, physical):
    sweep = Sweep.of(analysis)
    return sweep and sweep.responses(
        physical, np.arange(analysis.scenarios.count), lambda done, count: None
    )


def beam(**changes):
    """A cantilever of 16 × 6 cells with a random hole."""
    parts = {
        "mesh": fx.Box((16, 6)),
        "supports": [fx.Support({"x": 0})],
        "loads": [fx.Load({"x": 16, "y": 3}, (0, -1))],
        "uncertainties": [fx.Damage(2, within={"x": (0, 14)})],
        "design": fx.Design(filter_radius=1.6),
        "method": fx.Method(iterations=6),
    }
    return fx.Problem(**parts | changes)


def solid_beam(**design):
    return beam(
        mesh=fx.Box((6, 3, 3), (16, 6, 6)),
        loads=[fx.Load({"x": 16}, (0, 0, -1))],
        uncertainties=[fx.Damage(4, within={"x": (0, 13)})],
        design=fx.Design(filter_radius=4, **design),
    )


def paper(iterations, problem=None, **method):
    """Its schedules do not depend on the run's length."""
    method = fx.Method(preset="paper", iterations=iterations, **method)
    return replace(problem or beam(), method=method)


def bar(cell_type, **changes):
    """A 4 × 1 (× 1) cantilever on an unstructured mesh."""
    force = (0, -1) if cell_type in CELL_TYPES[:2] else (0, -1, 0.3)
    parts = {
        "mesh": fx.MeshFile(MESHES / f"bar_{cell_type}.msh"),
        "supports": [fx.Support({"tag": "left"})],
        "loads": [fx.Load({"tag": "right"}, force)],
        "uncertainties": [fx.Damage(0.5, within={"x": (0, 3)}, severity=0.8, step=0.5)],
        "design": fx.Design(filter_radius=0.7),
    }
    return beam(**parts | changes)


def shaken(**physics):
    return beam(
        physics=fx.Harmonic(**{"mass_density": 0.01, "loss_factor": 0.1, **physics}),
        uncertainties=[fx.Frequency(range=(0, 0.5), points=12)],
    )


class Advection(fx.Physics):
    """Unsymmetric, with the design in every form, and a Robin boundary."""

    contrast = 0.05

    def __init__(self, speed=0.2):
        self.speed = speed

    def bilinear(self, u, v, c):
        angle = c.parameter("angle")
        flow = c.constant(self.speed) * ufl.as_vector([ufl.cos(angle), ufl.sin(angle)])
        inner = c.simp * ufl.dot(ufl.grad(u), ufl.grad(v)) + ufl.dot(flow, ufl.grad(u)) * v
        return inner * c.dx + 0.1 * u * v * c.ds({"y": 6})

    def linear(self, v, c):
        return (1 + c.density) * c.inside({"x": (8, 16)}) * v * c.dx

    def response(self, u, c):
        return (2 - c.density) * u**2 * c.dx + u * c.ds({"x": 16})


def advected(**changes):
    parts = {
        "physics": Advection(),
        "supports": [fx.Support({"x": 0}, value=3)],
        "loads": [],
        "uncertainties": [fx.Parameter("angle", range=(-1, 1), points=7)],
    }
    return beam(**parts | changes)


class Softening(fx.Uncertainty):
    """A user's uncertainty: a vertical band loses density."""

    def scenarios(self, domain):
        return fx.Scenarios(["band"], [2, 6, 10], [3, 2, 1])

    def apply(self, point, case):
        case.weaken(0.2 * (abs(case.domain.centres[:, 0] - point[0]) < 2))


class MeanPlusDeviation(fx.Risk):
    def __call__(self, responses, probabilities):
        mean = probabilities @ responses
        deviation = np.sqrt(probabilities @ (responses - mean) ** 2)
        return mean + deviation, probabilities * (1 + (responses - mean) / (deviation or 1))


class Sag(fx.Response):
    """A user's response, with the design in it."""

    def functional(self, u, c):
        return (1 + c.density) * u[1] ** 2 * c.dx


def lightest(*constraints, **changes):
    """The beam of least volume."""
    parts = {
        "objective": fx.Mean(response="volume"),
        "constraints": constraints,
        "design": fx.Design(volume_fraction=0.7, filter_radius=1.6),
    }
    return beam(**parts | changes)


def _mountings():
    pin, link, end = ({"point": name} for name in ("pin", "link", "end"))
    heavy = fx.Elasticity(mass_density=0.02, expansion=0.01)
    limits = [
        fx.Constraint("stress", at_most=9),
        fx.Constraint(fx.Displacement(end), at_most=900),
        fx.Constraint(fx.Displacement(end, rotation=True), at_most=90, risk="mean"),
    ]
    lever = beam(
        points=[
            fx.Point("pin", {"x": (0, 1), "y": (1, 5)}, rigid=True),
            fx.Point("link", {"x": (7, 10), "y": 0}, at=(9, -1)),
            fx.Point("end", {"x": 16}, at=(18, 3)),
        ],
        supports=[fx.Support(pin, ["x", "y"]), fx.Support(link, direction=(1, 3))],
        springs=[fx.Spring(pin, rotational=2), fx.Spring(end, (0.01, 0))],
        loads=[fx.Load(end, (0, -1))],
        uncertainties=[fx.Damage(2, within={"x": (2, 14), "y": (1, 5)}, step=3)],
        constraints=limits,
    )
    warmth = fx.LoadSize(range=(-1, 1), points=3, load="heat")
    return {
        "points": lever,
        "points, harmonic": replace(
            lever,
            physics=shaken().physics,
            masses=[fx.Mass(end, 0.3, inertia=2), fx.Mass({"y": 6}, 0.1)],
            uncertainties=[fx.Frequency(range=(0, 0.1), points=3)],
        ),
        "accelerated and heated": lightest(
            fx.Constraint("compliance", at_most=900, risk="mean"),
            fx.Constraint("stress", at_most=9),
            fx.Constraint(Sag(), at_most=1e7),
            physics=replace(heavy, body_force=(0.001, 0)),
            objective=fx.Mean(response="mass"),
            supports=[
                fx.Support({"x": 0}, expansion=0.003),
                fx.Support({"x": (8, 10), "y": 0}, direction=(1, 2), value=0.5),
            ],
            masses=[fx.Mass({"x": 16}, 0.5)],
            loads=[fx.Load(acceleration=(0, -1)), fx.Load(heating=30, name="heat")],
            uncertainties=[fx.LoadDirection(range=(0, 90), points=3), warmth],
        ),
        "points in 3D": replace(
            solid_beam(),
            physics=heavy,
            points=[fx.Point("pin", {"x": 0}), fx.Point("end", {"x": 16}, (18, 2, 4), rigid=True)],
            supports=[
                fx.Support(pin, ["x", "y", "z", "rx", "ry"], axis=(0, 1, 2), expansion=0.003),
                fx.Support({"x": (8, 11), "y": 0}, direction=(1, 2, 0), expansion=0.003),
                fx.Support({"x": (13, 16), "z": 0}, ["normal"]),
            ],
            masses=[fx.Mass(end, 3)],
            loads=[fx.Load(acceleration=(0, 1, -1)), fx.Load(heating=30, name="heat")],
            uncertainties=[fx.LoadCone(180, points=7), warmth],
            constraints=limits,
        ),
    }


def _features():
    deck = fx.LoadPosition({"y": 6}, (0, -1))
    turn = fx.LoadDirection(range=(-40, 40), points=5)
    cases = [fx.Load({"x": 16}, (1, 0), case="pull"), fx.Load({"y": 6}, (0, -1), case="snow")]
    hole = fx.Damage(2, within={"x": (0, 14), "y": (0, 5)}, step=3)
    passive = [fx.Passive({"y": (5, 6)}, 1), fx.Passive({"x": (6, 8), "y": (2, 4)}, 0)]
    truncated = fx.Design(filter_radius=2.2, filter_boundary="truncate", projection="none")
    moving = fx.Design(filter_radius=1.6, projection="volume-preserving")
    spot = fx.LoadPosition({"x": (8, 16)}, 1, radius=2.5)
    tip, spring = {"x": 16}, fx.Spring({"x": 16, "y": (0, 2)}, (0.02, 0.01))
    limits = [
        fx.Constraint(fx.Stress(outside={"x": (14, 16)}), at_most=6),
        fx.Constraint("compliance", at_most=300, risk=fx.Quantile(0.8)),
        fx.Constraint(fx.Displacement(tip), at_most=400, risk=fx.PNorm(3)),
        fx.Constraint(fx.Displacement(tip, (0, 1)), at_least=-300, risk=fx.CVaR(0.5)),
        fx.Constraint(Sag(), at_most=1e6, risk="mean"),
        fx.Constraint("volume", at_least=0.3),
    ]
    hottest = fx.Worst(response=fx.Temperature({"x": (8, 16)}))
    fields = [
        fx.Etching(range=(-0.2, 0.2), correlation_length=3),
        fx.Stiffness(distribution={"name": "lognorm", "s": 0.3}, correlation_length=5),
    ]
    named = [replace(load, name=load.case) for load in cases]
    table = fx.LoadTable(np.random.default_rng(0).normal(size=(7, 2)), ["pull.y", "snow.y"])
    return {
        "limits": lightest(*limits, loads=cases, springs=[spring], uncertainties=[hole]),
        "limits, harmonic": replace(shaken(), springs=[spring], constraints=limits[:4]),
        "stress of load cases": beam(
            physics=fx.Elasticity(self_weight=(0, -0.05), plane="strain"),
            loads=cases,
            objective=fx.Mean(response="stress"),
        ),
        "temperature": beam(
            physics=fx.Heat(source=0.01),
            supports=[fx.Support({"x": 0}, value=20)],
            loads=[],
            uncertainties=[spot],
            objective=hottest,
        ),
        "spring": beam(springs=[spring]),
        "damage": beam(),
        "partial damage": beam(uncertainties=[fx.Damage(3, severity=0.2)], design=truncated),
        "passive": beam(passive=passive, design=moving, objective=fx.PNorm(4)),
        "symmetric": beam(symmetry=fx.Symmetry("y"), objective=fx.CVaR(0.5)),
        "load position": beam(loads=[], uncertainties=[deck]),
        "damage and loads": beam(uncertainties=[turn, hole, fx.LoadSize(data=[1, 2, 2])]),
        "load cases": beam(
            loads=cases, physics=fx.Elasticity(plane="strain", body_force=(0, -0.01))
        ),
        "self-weight": beam(physics=fx.Elasticity(self_weight=(0, -0.05)), uncertainties=[hole]),
        "settlement": beam(
            supports=[fx.Support({"x": 0}), fx.Support({"x": 16, "y": 0}, ["y"], -5)],
            uncertainties=[hole],
        ),
        "etching": beam(uncertainties=[fx.Etching(range=(-0.1, 0.1), points=5)]),
        "fields": beam(uncertainties=fields, constraints=limits[:2], symmetry=fx.Symmetry("y")),
        "harmonic, stiffness": replace(
            shaken(),
            uncertainties=[*shaken().uncertainties, turn, fx.Stiffness(range=(0.5, 2), points=3)],
        ),
        "field in own PDE": advected(
            uncertainties=[fx.Parameter("angle", range=(-1, 1), correlation_length=4)]
        ),
        "load table": lightest(*limits, loads=named, uncertainties=[table, turn]),
        "real loads": beam(
            loads=[
                fx.Load({"y": 6}, pressure=0.1),
                fx.Load(tip, moment=3),
                fx.Load(tip, (1, 0), at=(20, 9)),
            ],
            uncertainties=[
                turn,
                fx.Damage(3, {"x": (2, 14), "y": (0, 5)}, 0.2, 3, shape="round", cross_edge=True),
            ],
        ),
        "harmonic": shaken(),
        "harmonic, direct": shaken(direct=True, rayleigh=(0.02, 0.3)),
        "heat": beam(physics=fx.Heat(source=0.01), loads=[], uncertainties=[spot]),
        "own PDE": advected(),
        "own uncertainty and risk": beam(
            uncertainties=[Softening()], objective=MeanPlusDeviation()
        ),
        "3D box": solid_beam(),
        "extrude": solid_beam(extrude="y"),
        "draw": replace(solid_beam(draw="z"), symmetry=fx.Symmetry(["y", "z"])),
        "overhang": beam(
            design=fx.Design(filter_radius=1.6, overhang="+y"),
            passive=passive[:1],
            constraints=limits[:1],
        ),
        "walls and gaps": bar(
            "triangle",
            design=fx.Design(min_thickness=0.6, min_gap=0.7, mill=["+y", "-y"]),
            uncertainties=[fx.Etching(range=(-0.1, 0.1), points=3)],
            constraints=limits[1:2],
        ),
        **{cell_type: bar(cell_type) for cell_type in CELL_TYPES},
        "quadratic": lightest(
            *limits, physics=fx.Elasticity(degree=2), springs=[spring], uncertainties=[turn]
        ),
        "quadratic, harmonic": shaken(degree=2),
        "quadratic, heat": beam(
            physics=fx.Heat(degree=2), loads=[], uncertainties=[spot], objective=hottest
        ),
        "quadratic tetrahedra": bar(
            "tetrahedron",
            physics=fx.Elasticity(degree=2, self_weight=(0, -0.1, 0)),
            uncertainties=[fx.LoadCone(20, points=7)],
            constraints=[fx.Constraint("stress", at_most=99)],
        ),
    }


def _failures():
    end, hole = {"point": "end"}, fx.Damage(2, within={"x": (0, 14)}, severity=0.5, step=6)
    rings = fx.Constraint(fx.NaturalFrequency(2), at_least=0.01, risk="mean")
    buckles = fx.Constraint("buckling", at_least=0.01)
    times = np.arange(12)  # The trace keeps its sign nearly everywhere, or the damage would jump.
    track = np.column_stack([np.sin(1.3 * times), 1e-6 * np.cos(times)])
    cracks = fx.Fatigue(track, columns=["tip.y", "tip.x"], strength=2, cycles=10, ultimate=90)
    return {
        "modes": beam(
            physics=fx.Elasticity(mass_density=0.5, expansion=0.01),
            points=[fx.Point("end", {"x": 16}, (19, 4), rigid=True)],
            masses=[fx.Mass(end, 3, inertia=9), fx.Mass({"y": 6}, 2)],
            loads=[fx.Load(end, (-1, 0.1)), fx.Load(acceleration=(-0.01, 0)), fx.Load(heating=3)],
            uncertainties=[fx.LoadDirection(range=(-40, 40), points=3), hole],
            objective=fx.Worst(response="natural-frequency"),
            constraints=[rings, buckles],
        ),
        "fatigue": lightest(
            fx.Constraint(cracks, at_most=1, risk="mean"),
            loads=[fx.Load({"x": 16}, (0, -1), name="tip")],
            uncertainties=[fx.LoadSize(data=[1, 1.5]), hole],
        ),
    }


FEATURES = _features() | _mountings() | _failures()
