"""Manufacturing rules, judged by a count of their own on the cut design."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import QUICK, WORLD, bar, beam, lightest, on_root, summary
from numpy.testing import assert_allclose
from scipy import ndimage

import fx_stochtop as fx
from fx_stochtop.analysis.plan import make_plan
from fx_stochtop.common import parallel

pytestmark = pytest.mark.filterwarnings("ignore:the (design|volume):fx_stochtop.ProblemWarning")
RULES = [
    *(("extrude", axis) for axis in "xz"),
    *(("draw", direction) for direction in ("+x", "-y", "y", "z")),
    *(("overhang", direction) for direction in ("+z", "-x")),
]


def voxels(result, threshold=0.5):
    places = tuple(np.unique(axis.round(9), return_inverse=True)[1] for axis in result.centres.T)
    solid = np.zeros(np.max(places, axis=1) + 1, dtype=bool)
    solid[places] = result.density >= threshold
    return solid


def broken(solid, name, direction):
    layers = np.moveaxis(solid, "xyz".index(direction[-1]), 0)[:: -1 if "-" in direction else 1]
    if name == "extrude":
        return np.sum(layers & ~layers.all(axis=0))
    if name == "overhang":
        carried = [ndimage.binary_dilation(layer) for layer in layers[:-1]]
        return np.sum(layers[1:] & ~np.array(carried))
    hollow = np.maximum.accumulate(~layers)
    if len(direction) == 1:
        middle, hollow = len(layers) // 2, ~layers
        for half in hollow[middle:], hollow[:-middle][::-1]:
            half[:] = np.maximum.accumulate(half)
    return np.sum(layers & hollow)


def cavities(solid):
    return np.sum(ndimage.binary_fill_holes(solid) & ~solid)


def block(**design):
    """Of cubes, with an odd and an even number of layers."""
    return beam(
        mesh=fx.Box((8, 5, 6)),
        loads=[fx.Load({"x": 8}, (0, 0.3, -1))],
        uncertainties=[],
        design=fx.Design(**{"filter_radius": 1.5, **design}),
        method=fx.Method(iterations=1),
    )


def noise(count):
    return np.random.default_rng(1).uniform(0, 1, count).round(1)


@pytest.mark.parametrize(("name", "direction"), RULES)
@pytest.mark.collective
def test_any_design_obeys_at_any_threshold(name, direction):
    def shaped(**rule):
        return fx.optimize(block(initial=noise(240), filter_radius=1.1, beta=1, **rule))

    free = shaped()
    plan = make_plan(block(**{name: direction}), WORLD, 1, solve=False)
    with plan.analysis:  # as for a run that was stopped before its rule held
        counted = plan.design.breaches(free.density[plan.analysis.cells.block] >= 0.5).cells
    hollow = cavities(voxels(free)) * (name == "overhang")
    assert counted - hollow == broken(voxels(free), name, direction) > 0
    result = shaped(**{name: direction})
    for threshold in np.quantile(result.density, [0.2, 0.5, 0.8]) + 1e-9:
        solid = voxels(result, threshold)
        assert 0 < solid.mean() < 1 and broken(solid, name, direction) == 0


@pytest.mark.parametrize(
    "rules",
    [
        {"min_thickness": 2, "min_gap": 3, "overhang": "-y"},
        {"min_thickness": 3, "min_gap": 2, "mill": ["+z", "-x"]},
        {"min_thickness": 2, "draw": "z", "extrude": "x"},
        *({name: value} for name, value in [*RULES[1::2], ("min_gap", 2), ("mill", "-y")]),
    ],
)
@pytest.mark.parametrize("iteration", [3, 10])  # while the rule comes in, and after
@pytest.mark.collective
def test_the_adjoint_and_the_price_of_supports(rules, iteration):
    problem = block(**rules)
    problem.passive = [fx.Passive({"x": (2, 4), "y": (1, 3), "z": (3, 5)}, 1)]
    plan = make_plan(replace(problem, method=fx.Method()), WORLD, 1, solve=False)
    design, own = plan.design, plan.analysis.cells.block
    x, way, weights = np.random.default_rng(0).uniform(0.2, 0.6, (3, 240))[:, own]
    way *= design.active

    def value(step):
        physical = design.forward(x + step * way, iteration, 10)
        price, slopes = design.shortfall(physical) or (0, 0)
        assert (price > 0) == ("overhang" in rules)
        slope = (design.backward(physical, weights) + slopes) @ way
        return price + parallel.total(WORLD, weights @ physical.filtered), parallel.total(
            WORLD, slope
        )

    start, slope = value(0)
    errors = [abs(value(step)[0] - start - step * slope) for step in (2e-4, 1e-4)]
    plan.analysis.close()
    assert errors[0] < 1e-10 if [*rules] == ["extrude"] else 3.8 < errors[0] / errors[1] < 4.2


def test_a_passive_deck_gets_pillars_and_the_design_is_crisp():
    bridge = beam(
        mesh=fx.Box((48, 16)),
        supports=[fx.Support({"x": (0, 2), "y": 0}), fx.Support({"x": (46, 48), "y": 0})],
        loads=[fx.Load({"y": 16}, (0, -1))],
        passive=[fx.Passive({"y": (15, 16)}, 1)],
        uncertainties=[],
        design=fx.Design(volume_fraction=0.45, filter_radius=2),
        method=fx.Method(iterations=120),
    )
    free = fx.optimize(bridge)
    printed = fx.optimize(replace(bridge, design=replace(bridge.design, overhang="+y")))
    assert broken(voxels(free), "overhang", "+y") > 10
    assert broken(voxels(printed), "overhang", "+y") == 0
    assert printed.history["greyness"][-1] < 0.1 and printed.volume == pytest.approx(0.45, rel=0.01)
    assert free.estimate < printed.estimate < 2 * free.estimate


@pytest.mark.parametrize("rule", [{"overhang": "+y"}, {"overhang": "-x"}])
def test_with_a_limit_and_etching(rule, folder):
    problem = lightest(
        fx.Constraint("compliance", at_most=250),
        mesh=fx.Box((24, 9), (16, 6)),
        loads=[fx.Load({"x": 16, "y": 0}, (0, -1))],
        uncertainties=[fx.Etching(range=(-0.1, 0.1), points=3)],
        design=fx.Design(volume_fraction=0.7, filter_radius=1.4, **rule),
        method=fx.Method(iterations=80),
    )
    result = fx.run(problem, "out", quiet=True)
    assert result.statistics.met and result.volume < 0.65
    assert broken(voxels(result), *rule.popitem()) == summary("out")["breaches"]["cells"] == 0
    frozen = replace(result.problem.design, initial=result.x, beta=result.beta)
    again = replace(problem, design=frozen, method=fx.Method(iterations=4, move=0))
    assert_allclose(fx.optimize(again).history["volume"], result.volume, rtol=1e-12)


@pytest.mark.parametrize("rule", [{"draw": "+z"}, {"extrude": "y"}])
def test_a_solid_with_a_limit_under_damage(rule):
    problem = block(**rule)
    corners = np.mgrid[0:5:2, *(slice(0, n - 1, 2) for n in problem.mesh.cells[1:])]
    problem.uncertainties = [fx.Damage(2, severity=0.5, data=corners.reshape(3, -1).T)]
    problem.objective, problem.method = (
        fx.Mean(response="volume"),
        fx.Method(iterations=40, batch=2),
    )
    problem.constraints = [fx.Constraint("compliance", at_most=12, risk="mean")]
    result = fx.optimize(problem)
    assert fx.evaluate(result).met and result.volume < 0.6
    assert broken(voxels(result), *rule.popitem()) == 0


@pytest.mark.collective
def test_what_the_cad_part_itself_breaks_is_counted(folder):
    table = "Box(1) = {0, 0, 0, 2, 4, 4}; Box(2) = {0, 0, 4, 6, 4, 2};"
    on_root(lambda: Path("t.geo").write_text(f'SetFactory("OpenCASCADE");\n{table}\n'))
    problem = beam(
        mesh=fx.MeshFile("t.geo", cell_size=1, fill="voxels"),
        supports=[fx.Support({"z": 0})],
        loads=[fx.Load({"x": 6}, (0, 0, -1))],
        passive=[fx.Passive({"x": (5, 6)}, 1)],
        uncertainties=[],
        design=fx.Design(volume_fraction=0.7, filter_radius=1.2, overhang="+z"),
    )
    with pytest.warns(fx.ProblemWarning) as said:
        result = fx.run(problem, "out", **QUICK)
    assert all(words in str([*map(str, said)]) for words in ("own shape", "solid cells break"))
    assert broken(voxels(result), "overhang", "+z") == summary("out")["breaches"]["cells"] == 4


@pytest.mark.collective
def test_several_symmetry_planes():
    problem = block()
    problem.loads, problem.method = [fx.Load({"x": 8}, (1, 0, 0))], fx.Method(iterations=5)
    problem.uncertainties = [fx.Damage(2, within={"x": (0, 6)}, severity=0.9)]
    density = fx.optimize(replace(problem, symmetry=fx.Symmetry(["y", "z"]))).density.reshape(
        8, 5, 6
    )
    assert np.ptp(density) > 0.1
    assert_allclose(density, density[:, ::-1], atol=1e-12)
    assert_allclose(density, density[:, :, ::-1], atol=1e-12)
    with pytest.raises(fx.InputError, match="symmetry"):
        fx.optimize(replace(problem, symmetry=fx.Symmetry(["y", "x"])))


CLASH = [fx.Passive({"x": (4, 6), "y": (4, 6)}, 1), fx.Passive({"x": (4, 6), "y": (0, 2)}, 0)]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bar("triangle", design=fx.Design(draw="+y")), "draw '.y': it needs equal cells"),
        (lambda: bar("hexahedron", design=fx.Design(extrude="z")), "needs equal cells"),
        (lambda: beam(design=fx.Design(extrude="z")), "the mesh is 2D"),
        (lambda: beam(design=fx.Design(overhang="y")), "overhang"),
        (lambda: beam(design=fx.Design(draw="y", overhang="+y")), "draw cannot go with overhang"),
        (lambda: beam(design=fx.Design(mill="+y", overhang="+y")), "mill cannot go with overhang"),
        (lambda: beam(design=fx.Design(mill=["+y", "+y"])), "none twice"),
        (lambda: beam(design=fx.Design(mill="y")), "mill: the side"),
        (lambda: beam(design=fx.Design(mill=["+y", "+z"])), "the mesh is 2D"),
        (lambda: beam(design=fx.Design(mill="+y"), symmetry=fx.Symmetry("y")), "turn it around"),
        (lambda: beam(design=fx.Design(min_gap=0)), "min_gap must be"),
        (lambda: beam(design=fx.Design(min_gap=1.2)), "min_gap 1.2: .* cells of at most 0.8"),
        (lambda: beam(design=fx.Design(min_thickness=9)), "min_thickness 9: .* nowhere so thick"),
        (lambda: beam(design=fx.Design(draw="+y"), symmetry=fx.Symmetry("y")), "turn it around"),
        (lambda: beam(design=fx.Design(draw="+y"), passive=CLASH), "clash in"),
        (lambda: beam(mesh=fx.Box((8, 6), (16, 6)), design=fx.Design(overhang="+y")), "too flat"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(fx.InputError, match=message):
        fx.optimize(make())
