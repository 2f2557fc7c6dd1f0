"""Reads the closed outlines of a flat part from a DXF drawing."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ...common.arrays import Array, Indices, as_text
from ...common.entities import connected, distinct
from ...common.errors import InputError
from ..files import check_file
from .shell import Shell, near_pairs, outwards

MOST_BYTES, MOST_CURVES = 100_000_000, 200_000
PER_CIRCLE = 1440  # lines; their kinks then raise no stress
PER_SPAN = 32  # lines between two knots of a spline
GAP = 1e-5  # of the size: ends that are so near meet
COMPOSED = ("INSERT", "LWPOLYLINE", "POLYLINE")
NOT_READ = ("REGION", "3DSOLID", "BODY", "SURFACE", "MESH", "3DFACE", "MLINE", "ACAD_PROXY_ENTITY")


def read_dxf(path: Path) -> tuple[Shell, list[str]]:
    """Its lines, arcs and splines, in the numbers of the file. Also notes for the user."""
    from ezdxf import filemanagement

    check_file(path, MOST_BYTES)
    skipped: list[str] = []
    try:
        drawing = filemanagement.readfile(path)
        curves: list[Array] = []
        for entity in _entities(drawing.modelspace(), drawing, skipped):
            if len(curves) == MOST_CURVES:
                raise InputError(f"it has more than {MOST_CURVES:,} curves")
            curves.append(np.array([*_points_along(entity)]).reshape(-1, 3))
    except InputError:
        raise
    except Exception as error:  # a damaged file can raise nearly anything
        raise InputError(f"it is cut short, or no DXF drawing: {error}") from None
    if not (curves := [curve for curve in curves if len(curve) > 1]):
        raise InputError("it has no lines, arcs, polylines or splines")
    sides = np.ptp(np.vstack(curves), axis=0)
    if not np.isfinite(sides).all() or sides[2] > GAP * sides.max():
        raise InputError("its curves do not lie flat in the x-y plane")
    points, lines = _joined([curve[:, :2] for curve in curves], GAP * sides.max())
    _refuse_crossings(points[lines], lines)
    notes = [f"{len(skipped):,} dashed or hidden curves are left out"] * bool(skipped)
    return outwards(points, lines), notes


def _entities(entities: Any, drawing: Any, skipped: list[str]) -> Iterator[Any]:
    """Simple curves. Text, dimensions and hatching are no outline, and nor is a centre line."""
    for entity in entities:
        if (kind := entity.dxftype()) in NOT_READ:
            raise InputError(f"a {kind} is not read. Explode it into lines, arcs and splines")
        if kind not in (*COMPOSED, "LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE"):
            continue
        if not _is_drawn(entity, drawing):
            skipped.append(kind)
        elif kind == "INSERT" and entity.mcount > 1:
            yield from _entities(entity.multi_insert(), drawing, skipped)
        elif kind in COMPOSED:
            yield from _entities(entity.virtual_entities(), drawing, skipped)
        else:
            yield entity


def _is_drawn(entity: Any, drawing: Any) -> bool:
    """Whether a print shows it, as a line without gaps."""
    name, style = entity.dxf.layer, entity.dxf.linetype
    if name in drawing.layers:
        layer = drawing.layers.get(name)
        if layer.is_off() or layer.is_frozen() or not layer.dxf.plot:
            return False
        style = layer.dxf.linetype if style.upper() == "BYLAYER" else style
    if style in drawing.linetypes:
        dashed = any(drawing.linetypes.get(style).simplified_line_pattern()[1::2])
    else:
        dashed = style.upper() not in ("BYLAYER", "BYBLOCK", "CONTINUOUS")
    return not (dashed or entity.dxf.invisible)


def _points_along(entity: Any) -> Iterator[Any]:
    """Each lies on the curve itself."""
    if (kind := entity.dxftype()) == "LINE":
        yield from (entity.dxf.start, entity.dxf.end)
    elif kind == "SPLINE":
        spline = entity.construction_tool()
        knots = np.unique(spline.knots()[spline.degree : spline.count + 1])
        steps = np.arange(PER_SPAN * (len(knots) - 1) + 1) / PER_SPAN
        yield from spline.points(np.interp(steps, np.arange(len(knots)), knots))
    elif kind == "ELLIPSE":
        yield from entity.vertices(entity.params(PER_CIRCLE + 1))
    else:
        start, end = (entity.dxf.start_angle, entity.dxf.end_angle) if kind == "ARC" else (0, 360)
        span = (end - start) % 360 or 360
        yield from entity.vertices(
            np.linspace(start, start + span, 3 + int(span / 360 * PER_CIRCLE))
        )


def _joined(curves: list[Array], gap: float) -> tuple[Array, Indices]:
    """Points, and lines that form closed loops. A line that is drawn twice counts once."""
    points, lasts = np.vstack(curves), np.cumsum([*map(len, curves)]) - 1
    ends = np.append(lasts, np.append(0, lasts[:-1] + 1))
    twins = ends[KDTree(points[ends]).query_pairs(gap, output_type="ndarray")]
    copies = KDTree(points).query_pairs(1e-4 * gap, output_type="ndarray")
    _, firsts, merged = np.unique(connected(np.vstack([twins, copies]), len(points)), True, True)
    starts = np.delete(np.arange(len(points)), lasts)
    points, pairs = points[firsts], merged[np.column_stack([starts, starts + 1])]
    if not len(lines := distinct(pairs[pairs[:, 0] != pairs[:, 1]])):
        raise InputError("its curves have no length")
    counts = np.bincount(lines.ravel())
    for fault, wrong in (("is open", counts == 1), ("branches", counts > 2)):
        if wrong.any():
            raise InputError(
                f"its outline {fault} at {as_text(points[wrong.argmax()], 6)}. It must be closed "
                "loops alone: delete a frame and construction lines, or switch their layer off"
            )
    return points, lines


def _refuse_crossings(corners: Array, lines: Indices) -> None:
    def sides(line: Array, others: Array) -> Array:
        along, offsets = line[:, 1:] - line[:, :1], others - line[:, :1]
        return np.asarray(along[..., 0] * offsets[..., 1] - along[..., 1] * offsets[..., 0])

    # Of two lines that cross, the shorter one has an end within the other's length of that.
    lengths = np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1)
    around = corners.mean(axis=1, keepdims=True) + np.outer(lengths, [-1, 1])[:, :, None]
    for first, second in near_pairs(around, corners.mean(axis=1), 0):
        a, b = corners[first], corners[second]
        apart = (lines[first, :, None] != lines[second, None, :]).all(axis=(1, 2))
        products = np.array([sides(a, b).prod(axis=1), sides(b, a).prod(axis=1)])
        cross = apart & (products.max(axis=0) <= 0) & (products.min(axis=0) < 0)
        if cross.any():
            place = as_text(b[cross][0].mean(axis=0), 6)
            raise InputError(f"its outlines cross near {place}. Trim them")
