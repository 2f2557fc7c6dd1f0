"""A sample stands for its mirror image only where that is true."""

import pytest
from helpers import beam

import fx_stochtop as fx

pytestmark = pytest.mark.collective

HOLE = fx.Damage(2, {"y": (0, 5)})
ENDS = [{"x": 4, "y": 6}, {"x": 12, "y": 6}]


def clamp(**changes):
    parts = {
        "supports": [fx.Support({"x": 0}), fx.Support({"x": 16})],
        "loads": [fx.Load({"x": 8, "y": 6}, (0, -1))],
        "uncertainties": [HOLE],
        "symmetry": fx.Symmetry("x"),
        "method": fx.Method(iterations=1),
    }
    return beam(**parts | changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"loads": [fx.Load({"x": 8, "y": 6}, (1, -1))]},
        {"loads": [], "uncertainties": [fx.LoadPosition({"y": 6}, (1, -1))]},
        {"loads": [], "uncertainties": [fx.LoadPosition({"x": (6, 16), "y": 6}, (0, -1))]},
        {"physics": fx.Elasticity(body_force=(0.01, 0))},
        {"supports": [fx.Support({"x": 0}), fx.Support({"x": 16}, value=(0, 3))]},
        {
            "loads": [fx.Load(end, (0, -1), name=str(end["x"])) for end in ENDS],
            "uncertainties": [fx.LoadSize(range=(1, 2), load="4")],
        },
    ],
)
def test_false(changes):
    with pytest.raises(fx.InputError, match="symmetry: .*not symmetric.*distance = false"):
        fx.optimize(clamp(**changes))
    assert fx.optimize(clamp(**changes, symmetry=fx.Symmetry("x", distance=False))).iterations


@pytest.mark.parametrize(
    "changes",
    [
        {"loads": [fx.Load({"x": 8, "y": 6}, (1, 0))]},
        {"loads": [fx.Load(end, (8 - end["x"], -1)) for end in ENDS]},
        {"loads": [fx.Load(end, (0, -1), case=str(end["x"])) for end in ENDS]},
        {"uncertainties": [HOLE, fx.LoadDirection(range=(-10, 60), points=4)]},
        {"physics": fx.Elasticity(self_weight=(0, -0.01))},
    ],
)
def test_true(changes):
    assert fx.optimize(clamp(**changes)).iterations == 1
