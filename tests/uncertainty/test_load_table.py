"""Rows of forces on named loads."""

import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from helpers import beam, on_root
from numpy.testing import assert_allclose

import fx_stochtop as fx

PLACES = {"Wheel": {"x": 16}, "link": {"x": 8, "y": 6}}
LOADS = [fx.Load(where, (1, -2), name=name) for name, where in PLACES.items()]


def evaluated(text, *others, **parts):
    on_root(lambda: Path("a.csv").write_text(text, encoding="utf-8"))
    problem = beam(**{"loads": LOADS, "uncertainties": [*others, fx.LoadTable("a.csv")]} | parts)
    return fx.evaluate(np.ones(96), problem)


def plain(*forces):
    loads = [fx.Load(where, force) for where, force in zip(PLACES.values(), forces, strict=True)]
    return fx.evaluate(np.ones(96), beam(loads=loads, uncertainties=[])).mean


@pytest.mark.parametrize(
    "text",
    [
        "wheel.y,link.x\n3,-1.5\n-4,2\n-4,2\n",
        "Rig 4\ntime (s);WHEEL.Y (N);link.x (N)\n0;3;-1,5\n0,1;-4;2\n0,2;-4;2\n",
        "wheel.y  link.x  count\n3  -1.5  1\n-4  2  2\n",
    ],
)
def test_rows_replace_components_together(text, folder):
    with warnings.catch_warnings(action="error"):
        found = evaluated(text)
    assert_allclose(found.responses, [plain((1, -4), (2, -2)), plain((1, 3), (-1.5, -2))], 1e-9)
    assert_allclose(found.probabilities, [2 / 3, 1 / 3])


def test_rows_are_turned_whichever_comes_first(folder):
    found = evaluated("wheel.y\n3\n", fx.LoadDirection(data=[90], load="Wheel"))
    assert found.mean == pytest.approx(plain((-3, 1), (1, -2)), rel=1e-9)


@pytest.mark.collective
def test_a_workbook_and_heat(folder):
    book = openpyxl.Workbook()
    for row in (["link.y"], [5], [7]):
        book.active.append(row)
    on_root(lambda: book.save("a.xlsx"))
    found = fx.evaluate(np.ones(96), beam(loads=LOADS, uncertainties=[fx.LoadTable("a.xlsx")]))
    assert found.points.tolist() == [[5], [7]]
    parts = {"physics": fx.Heat(), "loads": [fx.Load({"x": 16}, 1, name="chip")]}
    found = fx.evaluate(np.ones(96), beam(uncertainties=[fx.LoadTable([1, 3], ["chip"])], **parts))
    assert_allclose(found.responses, [16 / 6, 9 * 16 / 6], 1e-9)


def test_uneven_times_are_pointed_out(folder):
    with pytest.warns(fx.ProblemWarning, match="'time' is not used"):
        evaluated("time,wheel.y\n0,3\n1,4\n5,2\n")


def test_a_long_table_is_evaluated_whole():
    rows = np.random.default_rng(0).normal(size=(250_000, 2))
    table = fx.LoadTable(rows, ["wheel.y", "link.y"])
    result = fx.optimize(beam(loads=LOADS, uncertainties=[table]))
    found = fx.evaluate(result)
    assert found.exact and found.scenarios == len(rows)
    assert result.estimate == pytest.approx(found.mean, rel=1e-9)


@pytest.mark.parametrize(
    ("text", "parts", "message"),
    [
        (
            "whel.x\n1\n",
            {},
            "the column 'whel.x': the load 'whel' is unknown. Did you mean 'Wheel'",
        ),
        ("wheel.x,wheel_y,count\n1,2,3\n", {}, "'wheel_y' looks like a load's"),
        ("wheel.z\n1\n", {}, "has only wheel.x, wheel.y"),
        ("1,2\n3,4\n", {}, "no header with columns such as wheel.x"),
        ("wheel.x,Wheel.x\n1,2\n", {}, "named twice"),
        ("wheel.x\n1\n", {"loads": [LOADS[0]] * 2}, "2 loads are named 'wheel'"),
        ("wheel.x\n1\n", {"loads": beam().loads}, "no load has one"),
        ("wheel.x\n1\n", {"uncertainties": [fx.LoadTable([1], ["link.x"])] * 2}, "set twice"),
    ],
)
@pytest.mark.collective
def test_refusals(text, parts, message, folder):
    with pytest.raises(fx.InputError, match=message):
        evaluated(text, **parts)


def test_a_stated_load_outside_its_table(folder):
    with warnings.catch_warnings(action="error", category=fx.ProblemWarning):
        evaluated("wheel.x,wheel.y\n0,-2\n3,5")
    with pytest.warns(fx.ProblemWarning, match="stated wheel.y of -2 is outside .* -1 to 0.5"):
        evaluated("wheel.x,wheel.y\n0,-1\n3,0.5")
