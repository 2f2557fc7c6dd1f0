"""A solid is mounted and loaded as its design is."""

import numpy as np
import pytest
from helpers import drawn, modelled, rectangle
from numpy.testing import assert_allclose

import fx_stochtop as fx
from fx_stochtop.part import finishing

pytestmark = pytest.mark.collective
BRASS = fx.Elasticity(young=200, poisson=0, thickness=2, mass_density=0.01, expansion=0.01)
RING = (
    "Disk(1) = {0, 0, 0, 4}; Disk(2) = {0, 0, 0, 2};"
    "BooleanDifference{ Surface{1}; Delete; }{ Surface{2}; Delete; }"
)


def lever(**changes):
    """A pin at the left, a link under the middle, and a mass beyond the right end."""
    parts = {
        "mesh": fx.Box((16, 6)),
        "physics": BRASS,
        "points": [
            fx.Point("pin", {"x": 0, "y": (2, 4)}, rigid=True),
            fx.Point("link", {"x": (7, 9), "y": 0}),
            fx.Point("mass", {"x": 16, "y": (2, 4)}, at=(20, 3)),
        ],
        "supports": [
            fx.Support({"point": "pin"}, ["x", "y"]),
            fx.Support({"point": "link"}, direction=(0, 1)),
        ],
        "masses": [fx.Mass({"point": "mass"}, 0.5)],
        "loads": [fx.Load(acceleration=(0, -1))],
    }
    return fx.Problem(**parts | changes)


def test_the_reactions_bear_the_solids_own_weight(folder):
    solid = drawn(rectangle(0, 0, 16, 5), circles=[(12, 2.5, 1)])
    part = fx.verify(lever(), solid, quiet=True)
    assert part.mass == pytest.approx(0.02 * (80 - np.pi), rel=1e-4)
    link = (0.5 * 20 + 0.02 * (80 * 8 - np.pi * 12)) / 8
    forces = [part.statistics.reactions[f"support {n}"].nominal[0].force for n in (1, 2)]
    assert_allclose(forces, [(0, 0.5 + part.mass - link), (0, link)], atol=1e-4)


def test_etching_moves_the_nodes_that_bear_a_moment(folder):
    problem = fx.Problem(
        mesh=fx.Box((16, 6)),
        supports=[fx.Support({"x": 0})],
        loads=[fx.Load({"x": 16, "y": (2, 4)}, (0, -1))],
        uncertainties=[fx.Etching(range=(-0.1, 0.1), points=3)],
    )
    part = fx.verify(problem, drawn(rectangle(0, 1, 16, 5)), quiet=True)
    assert part.statistics.reactions["support 1"].largest_moment.moment == pytest.approx([16])


def test_a_heated_ring_slides_on_a_cold_shaft(folder):
    """Without Poisson's effect, Lamé gives u(b) = α ΔT b (b² - a²) / (b² + a²)."""
    ring, bore = drawn(circles=[(0, 0, 4), (0, 0, 2)]), {"sphere": {"centre": (0, 0), "radius": 2}}
    problem = fx.Problem(
        mesh=fx.MeshFile(modelled(RING, "ring.step"), cell_size=0.25),
        physics=BRASS,
        points=[fx.Point("rim", bore)],
        supports=[
            fx.Support(bore, ["normal"]),
            fx.Support({"point": "rim"}, ["rz"]),
        ],
        loads=[fx.Load(heating=5)],
        constraints=[fx.Constraint("displacement", at_most=1)],
    )
    verdict = fx.verify(problem, ring, quiet=True).constraints[0]
    assert verdict.finer == pytest.approx(0.05 * 4 * (16 - 4) / (16 + 4), rel=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fx_stochtop.ProblemWarning")
def test_a_lever_is_finished(folder, monkeypatch):
    monkeypatch.setattr(finishing, "ROUNDS", {2: (15, 20, 25)})
    sag = fx.Displacement({"point": "mass"})
    problem = lever(
        mesh=fx.Box((32, 12), (16, 6)),
        loads=[fx.Load(acceleration=(0, -1), name="launch"), fx.Load(heating=0.1)],
        uncertainties=[fx.LoadDirection(range=(-20, 20), points=5, load="launch")],
        objective=fx.Mean(response="mass"),
        constraints=[fx.Constraint(sag, at_most=0.25)],
        method=fx.Method(iterations=60),
        part=fx.Part(cell_size=1),
    )
    part = fx.run(problem, "out", quiet=True).part
    assert part.met and part.pieces == 1 and 0.23 < part.constraints[0].finer < 0.25
    again = fx.verify(problem, "out/part.dxf", quiet=True)
    assert again.constraints[0].finer == pytest.approx(part.constraints[0].finer, rel=0.01)
