"""Reactions against statics."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import FEATURES, WORLD, beam, random_density, summary
from numpy.testing import assert_allclose

import fx_stochtop as fx
from fx_stochtop.analysis.analysis import Analysis
from fx_stochtop.common import parallel
from fx_stochtop.common.arrays import in_space
from fx_stochtop.evaluation import reactions

pytestmark = pytest.mark.collective


def lever(**changes):
    """A pin at (0, 3), a link along (3, 4) at (8, 0), and a load at (18, 3)."""
    points = [
        fx.Point("pin", {"x": 0}, rigid=True),
        fx.Point("link", {"x": (7, 9), "y": 0}),
        fx.Point("end", {"x": 16}, at=(18, 3)),
    ]
    parts = {
        "supports": [
            fx.Support({"point": "pin"}, ["x", "y"]),
            fx.Support({"point": "link"}, direction=(3, 4)),
        ],
        "loads": [fx.Load({"point": "end"}, (0, -41))],
        "uncertainties": [],
    }
    return beam(points=points, **parts | changes)


def test_a_lever():
    found = fx.evaluate(random_density(96), lever()).reactions
    link = [18 * 3, 18 * 4]  # its arm is (8 × 4 + 3 × 3) / 5
    forces = {"support 1": [-link[0], 41 - link[1]], "support 2": link, "point 'end'": [0, -41]}
    forces |= {"point 'pin'": forces["support 1"], "point 'link'": link}
    assert found.keys() == forces.keys() and found["support 2"].about == pytest.approx([8, 0])
    for what, force in forces.items():
        (nominal,) = found[what].nominal
        assert_allclose(nominal.force + nominal.moment, [*force, 0], atol=1e-8)


def test_the_worst_lies_between_the_scenarios(folder):
    turns = fx.LoadDirection(range=(-50, 70), points=4)
    loads = [fx.Load({"point": "end"}, (0, -size), case=str(size)) for size in (20, 41)]
    result = fx.run(lever(loads=loads, uncertainties=[turns]), "out", quiet=True)
    largest = result.statistics.reactions["support 2"].largest_force
    assert np.hypot(*largest.force) == pytest.approx(90, rel=1e-3) and largest.load_case == "41"
    assert largest.scenario == {"angle": pytest.approx(0, abs=3)}
    assert summary("out")["reactions"]["support 2"]["largest_force"] == vars(largest)
    assert fx.load("out").statistics.reactions == result.statistics.reactions


def test_the_worst_hole_and_too_many_of_them(monkeypatch):
    supports = [fx.Support({"x": 0}), fx.Support({"x": 16, "y": 0}, ["y"])]
    holes = [fx.Damage(3, within={"x": (0, 8)})]
    problem = beam(
        supports=supports, loads=[fx.Load({"y": 6, "x": 9}, (0, -1))], uncertainties=holes
    )
    prop = fx.evaluate(np.ones(96), problem).reactions["support 2"]
    corner, density = prop.largest_force.scenario, np.ones((16, 6))
    density[round(corner["x"]) :, round(corner["y"]) :][:3, :3] = 0
    (damaged,) = (
        fx.evaluate(density, replace(problem, uncertainties=[])).reactions["support 2"].nominal
    )
    assert prop.drawn is None and prop.largest_force.force == pytest.approx(damaged.force)
    assert damaged.force[1] > 1.1 * prop.nominal[0].force[1]
    monkeypatch.setattr(reactions, "TURN", 0)
    assert fx.evaluate(np.ones(96), problem).reactions["support 2"].drawn == 10
    assert fx.evaluate(np.ones(96), problem, samples="all").reactions["support 2"].drawn is None


def test_the_intact_part_is_the_heaviest():
    loads, physics = [fx.Load(acceleration=(0, -1))], fx.Elasticity(mass_density=1)
    problem = beam(physics=physics, loads=loads, uncertainties=[fx.Damage(3)])
    largest = fx.evaluate(np.ones(96), problem).reactions["support 1"].largest_force
    assert largest.force == pytest.approx([0, 96]) and largest.scenario == {}


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize(
    "name", ["points in 3D", "points", "accelerated and heated", "settlement", "limits"]
)
def test_they_balance_the_loads(name, solver):
    nominal = {"constraints": [], "uncertainties": [], "objective": fx.Mean()}
    problem = replace(FEATURES[name], method=fx.Method(solver=solver), **nominal)
    with Analysis.of(problem, WORLD, 1) as analysis:
        domain, density = analysis.domain, random_density(analysis.cells.count)
        case, forms = analysis.equations.case(None), analysis.model.forms
        forms.prepare(analysis.cells.to_mesh(density[analysis.cells.block]), 3, case)
        forces = in_space(forms.loads(case)[0].reshape(-1, domain.dim))
        moments = np.cross(in_space(domain.nodes[: domain.owned_nodes]), forces)
        terms = [parallel.reduce(WORLD, np.hstack([forces, moments]).sum(axis=0))]
    for what, reaction in fx.evaluate(density, problem).reactions.items():
        force, moment = in_space(np.array(reaction.nominal[0].force)), reaction.nominal[0].moment
        moment = np.pad(moment, (3 - len(moment), 0)) + np.cross(
            in_space(np.array(reaction.about)), force
        )
        terms += [np.append(force, moment)] * (not what.startswith("point"))
    assert np.abs(np.sum(terms, axis=0)).max() < 1e-8 * np.abs(terms[0]).max()
