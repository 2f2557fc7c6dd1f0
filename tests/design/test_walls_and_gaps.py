"""min_thickness, min_gap and mill, judged by SciPy's morphology on the cut design."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import WORLD, beam, centres, meshed
from numpy.testing import assert_allclose
from scipy import ndimage

import fx_stochtop as fx
from fx_stochtop.analysis.plan import make_plan
from fx_stochtop.common import parallel

pytestmark = pytest.mark.filterwarnings("ignore::fx_stochtop.ProblemWarning")
SIDES = [sign + axis for axis in "xyz" for sign in "+-"]


def box(cells, **design):
    loads = [fx.Load({"x": cells[0]}, np.ones(len(cells)))]
    design = fx.Design(**{"filter_radius": 0.5, "beta": 1, **design})
    return beam(mesh=fx.Box(cells), loads=loads, uncertainties=[], design=design)


def obeying(problem, solid):
    """What the rules make of these cells, in stored order."""
    plan = make_plan(problem, WORLD, 1, solve=False)
    with plan.analysis:
        filtered = plan.design.filter(1.0 * solid.ravel()[plan.analysis.cells.block])
    return parallel.concatenate(WORLD, filtered).reshape(solid.shape) > 0.5


def ball(diameter, dim):
    return np.linalg.norm(np.indices([diameter] * dim) - (diameter - 1) / 2, axis=0) <= diameter / 2


def blobs(cells, seed=0):
    return ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=cells), 1.3) > 0


def closed(solid, diameter, sides=()):
    """All but the balls of the void. With ``sides``, those that get in straight from one."""
    void, tool = np.pad(~solid, diameter, constant_values=True), ball(diameter, solid.ndim)
    places = ndimage.binary_erosion(void, tool, border_value=1)
    ways = []
    for side in sides:
        axis = "xyz".index(side[1])
        turned = (axis,) * (side[0] == "+")
        ways.append(np.flip(np.minimum.accumulate(np.flip(places, turned), axis), turned))
    reached = ndimage.binary_dilation(np.any(ways, axis=0) if sides else places, tool)
    return ~reached[(slice(diameter, -diameter),) * solid.ndim]


@pytest.mark.collective
@pytest.mark.parametrize(("cells", "diameter"), [((30, 21), 3), ((30, 21), 4), ((12, 9, 10), 3)])
def test_they_are_an_opening_and_a_closing(cells, diameter):
    solid, inner = blobs(cells), (slice(diameter, -diameter),) * len(cells)
    filled = obeying(box(cells, min_gap=diameter), solid)
    assert np.array_equal(filled, closed(solid, diameter)) and filled.sum() > solid.sum()
    thick = obeying(box(cells, min_thickness=diameter - 0.5), solid)  # it is rounded up
    opened = ndimage.binary_opening(solid, ball(diameter, len(cells)))
    assert np.array_equal(thick[inner], opened[inner]) and 0 < thick.sum() < solid.sum()


@pytest.mark.collective
@pytest.mark.parametrize("sides", [["+z", "-z", "+x"], *([side] for side in SIDES)])
@pytest.mark.parametrize("tool", [3, None])
def test_a_tool_reaches_what_stays_void(sides, tool):
    solid = blobs((12, 9, 10), 1) & blobs((12, 9, 10), 2)
    milled = obeying(box(solid.shape, mill=sides, min_gap=tool), solid)
    assert np.array_equal(milled, closed(solid, tool or 1, sides))
    assert closed(solid, tool or 1).sum() < milled.sum() < solid.size


@pytest.mark.collective
@pytest.mark.parametrize(
    ("opening", "gap", "stays"), [(0, None, 0), (1, None, 1), (1, 3, 0), (3, 3, 1)]
)
def test_a_printed_void_needs_a_way_out(opening, gap, stays):
    """A pyramid, whose roof a printer can build, with a hole down to the build plate."""
    x, y, z = np.indices((13, 13, 9))
    void = (z > 1) & (np.abs(x - 6) + np.abs(y - 6) + z < 8)
    void |= (z <= 1) & (np.maximum(np.abs(x - 6), np.abs(y - 6)) < opening / 2)
    assert obeying(box(x.shape, overhang="+z", min_gap=gap), ~void)[6, 6, 3] != stays


def test_a_gap_goes_on_beyond_a_plane_of_symmetry():
    slot = np.ones((16, 10), dtype=bool)
    slot[3:13, :2] = slot[3:13, 9:] = False
    problem = box(slot.shape, min_gap=4)
    assert not obeying(problem, slot)[8, [0, 9]].any()
    problem.supports = [*problem.supports, *(fx.Support({"y": y}, ["y"]) for y in (0, 10))]
    assert obeying(problem, slot)[8, [0, 9]].tolist() == [False, True]


@pytest.mark.collective
@pytest.mark.parametrize("cell_type", ["triangle", "tetrahedron"])
def test_on_an_unstructured_mesh(cell_type, folder):
    """Of two bars across it, or of two gaps, the wider stays."""
    dim = 2 if cell_type == "triangle" else 3
    body = "Rectangle(1) = {0, 0, 0, 9, 4};" if dim == 2 else "Box(1) = {0, 0, 0, 9, 4, 4};"
    problem = replace(box((9, 4, 4)[:dim]), mesh=meshed(body, MeshSizeMax=0.5))
    x, *y = centres(problem)
    inner = np.all(np.abs(np.subtract(y, 2)) < 1, axis=0)
    narrow, wide = np.abs(x - 2) < 0.5, np.abs(x - 6) < 1.7
    for rule, sign in (("min_thickness", True), ("min_gap", False)):
        problem.design = fx.Design(filter_radius=0.01, **{rule: 2})
        kept = obeying(problem, (narrow | wide) == sign) == sign
        assert kept[inner & (np.abs(x - 6) < 1.2)].all() and not kept[inner & narrow].any()


def test_a_symmetric_cantilever_keeps_both_lengths():
    problem = beam(
        mesh=fx.Box((60, 24)),
        loads=[fx.Load({"x": 60, "y": (10, 14)}, (0, -1))],
        uncertainties=[fx.LoadDirection(range=(-30, 30), points=5)],
        symmetry=fx.Symmetry("y"),
        method=fx.Method(iterations=150),
    )
    free = fx.optimize(replace(problem, design=fx.Design(filter_radius=1.5)))
    bounded = fx.optimize(replace(problem, design=fx.Design(min_thickness=3, min_gap=4)))
    solids = [result.density.reshape(60, 24) >= 0.5 for result in (free, bounded)]
    thin = [np.mean(~ndimage.binary_opening(solid, ball(3, 2))[solid]) for solid in solids]
    assert thin[0] > 0.2 and thin[1] < 0.01
    notches = [ndimage.label(closed(solid, 4) & ~solid)[0] for solid in solids]
    largest = [np.bincount(each[each > 0]).max(initial=0) for each in notches]
    assert largest[0] > 5 and largest[1] <= 1  # the opening comes last, and may clip a corner
    assert np.array_equal(solids[1], solids[1][:, ::-1])
    assert free.estimate < bounded.estimate < 1.5 * free.estimate
    assert_allclose(bounded.volume, 0.4, rtol=1e-3)
