"""Drawings as CAD programs write them."""

from pathlib import Path

import ezdxf
import numpy as np
import pytest
from helpers import drawn, rectangle

import fx_stochtop as fx
from fx_stochtop.readers.geometry.dxf import read_dxf


def area_of(draw, **options):
    drawing = ezdxf.new(setup=["linetypes"])
    draw(drawing, drawing.modelspace())
    drawing.saveas("part.dxf", **options)
    shell, notes = read_dxf(Path("part.dxf"))
    return shell.volumes.sum(), notes


def slot(drawing, space):
    """Loose lines and arcs in any order and sense, one of them twice, with gaps from rounding."""
    space.add_arc((4, 0), 1, -90, 90)
    for ends in [((0, 1), (4, 1.000001)), ((0, -1), (4, -1)), ((4, -1), (0, -1))]:
        space.add_line(*ends)
    space.add_arc((0, 0), 1, 90, 270)
    space.add_text("a slot")
    space.add_linear_dim((0, 3), (0, 1), (4, 1)).render()


def mirrored(drawing, space):
    """Seen from below, x runs the other way."""
    space.add_lwpolyline(rectangle(1, 0, 5, 4), close=True)
    space.add_circle((-3, 2), 1, dxfattribs={"extrusion": (0, 0, -1)})


def blocks(drawing, space):
    drawing.blocks.new("hole").add_circle((0, 0), 0.25)
    space.add_polyline2d(rectangle(0, 0, 9, 4), close=True)
    space.add_blockref("hole", (1, 1), {"xscale": 2}).grid((2, 3), (2, 3))


def conics(drawing, space):
    space.add_ellipse((0, 0), (4, 0), 0.5)
    space.add_open_spline([(-1, 0), (0, 2), (1, 0)], degree=2)
    space.add_line((-1, 0), (1, 0))


@pytest.mark.parametrize(
    ("draw", "area"),
    [
        (slot, 8 + np.pi),
        (mirrored, 16 - np.pi),
        (blocks, 36 - 0.75 * np.pi),
        (conics, 8 * np.pi - 4 / 3),
    ],
)
@pytest.mark.parametrize("fmt", ["asc", "bin"])
def test_areas(draw, area, fmt, folder):
    assert area_of(draw, fmt=fmt) == (pytest.approx(area, rel=1e-4), [])


def test_centre_lines_and_hidden_layers_are_no_outline(folder):
    def draw(drawing, space):
        drawing.layers.add("frame").off()
        drawing.layers.add("axes", linetype="CENTER")
        drawing.linetypes.add("outline", [0])
        space.add_circle((0, 0), 1, dxfattribs={"linetype": "outline"})
        space.add_circle((0, 0), 0.2, dxfattribs={"layer": "Defpoints"})
        space.add_circle((0, 0), 0.5, dxfattribs={"linetype": "DASHED"})
        space.add_line((-2, 0), (2, 0), dxfattribs={"layer": "axes"})
        space.add_lwpolyline(rectangle(-3, -3, 3, 3), close=True, dxfattribs={"layer": "frame"})

    assert area_of(draw) == (pytest.approx(np.pi, 1e-5), ["4 dashed or hidden curves are left out"])


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda _, space: space.add_arc((0, 0), 1, 0, 350), r"is open at \("),
        (lambda _, space: [space.add_circle((x, 0), 1) for x in (0, 1)], "cross near"),
        (lambda d, space: [slot(d, space), space.add_circle((2, 1), 0.5)], "cross near"),
        (lambda d, space: [slot(d, space), space.add_line((0, 1), (0, -1))], "branches"),
        (lambda _, space: space.add_polyline3d(np.eye(3), close=True), "not lie flat"),
        (lambda _, space: space.add_3dface(np.eye(3)), "3DFACE is not read"),
        (lambda _, space: space.add_text("nothing"), "no lines"),
    ],
)
def test_refusals(draw, words, folder):
    with pytest.raises(fx.InputError, match=words):
        area_of(draw)


def test_a_file_that_is_cut_short(folder):
    file = Path(drawn(rectangle(0, 0, 1, 1)))
    file.write_bytes(file.read_bytes()[:-3000])
    with pytest.raises(fx.InputError, match="cut short"):
        read_dxf(file)
