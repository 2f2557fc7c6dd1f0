"""Builds solids in OpenCASCADE from their boundaries or their profiles, and writes them as STEP.

Curves, surfaces and faces come as the dictionaries of those in part/cad.
"""

from pathlib import Path
from typing import Any

import numpy as np
from OCP import Geom, TopoDS, gp
from OCP.BRep import BRep_Builder
from OCP.BRepBuilderAPI import BRepBuilderAPI_Transform
from OCP.BRepCheck import BRepCheck_Analyzer
from OCP.BRepGProp import BRepGProp
from OCP.BRepPrimAPI import BRepPrimAPI_MakePrism
from OCP.collections import Array1_double, Array1_gp_Pnt, Array1_int, Array2_gp_Pnt
from OCP.GProp import GProp_GProps
from OCP.IFSelect import IFSelect_RetDone
from OCP.Interface import Interface_Static
from OCP.ShapeFix import ShapeFix_Shape
from OCP.STEPControl import STEPControl_AsIs, STEPControl_Writer
from OCP.TopAbs import TopAbs_FORWARD, TopAbs_REVERSED

Table = dict[str, Any]
EXACT = 1e-7
BUILDER = BRep_Builder()


def work(
    edges: list[Table],
    solids: list[list[list[Table]]],
    sweep: np.ndarray | None,
    scale: float,
    gap: float,
) -> dict[str, Any]:
    """The file's ``content``, the ``volume``, and whether the solids are ``valid``.

    Args:
        solids: Shells of faces. With a ``sweep``, each has one face, which is moved so far.
        gap: The most that may stay between an edge and its faces.
    """
    vertices: dict[bytes, Any] = {}
    made = [_edge(curve, vertices) for curve in edges]
    bodies = []
    for shells in solids:
        faces = [[_face(face, made) for face in shell] for shell in shells]
        if sweep is None:
            closed = [_filled(TopoDS.TopoDS_Shell(), BUILDER.MakeShell, own) for own in faces]
            body = _mended(_filled(TopoDS.TopoDS_Solid(), BUILDER.MakeSolid, closed), gap)
        else:
            body = BRepPrimAPI_MakePrism(_mended(faces[0][0], gap), gp.gp_Vec(*sweep)).Shape()
        bodies.append(body)
    shape = bodies[0]
    if len(bodies) > 1:
        shape = _filled(TopoDS.TopoDS_Compound(), BUILDER.MakeCompound, bodies)
    valid, properties = BRepCheck_Analyzer(shape).IsValid(), GProp_GProps()
    BRepGProp.VolumePropertiesGK_s(shape, properties, 1e-4, False, True)  # span by span
    if scale != 1:
        (scaling := gp.gp_Trsf()).SetScaleFactor(scale)
        shape = BRepBuilderAPI_Transform(shape, scaling, True).Shape()
    writer = STEPControl_Writer()
    # Readers find the curves on the faces themselves, and these would double the file.
    Interface_Static.SetIVal_s("write.surfacecurve.mode", 0)
    writer.Transfer(shape, STEPControl_AsIs)
    if writer.Write("part.step") != IFSelect_RetDone:
        raise ValueError("OpenCASCADE cannot write it")
    return {"content": Path("part.step").read_bytes(), "volume": properties.Mass(), "valid": valid}


def _mended(shape: Any, gap: float) -> Any:
    """With each edge's curve on its faces, the seams of cylinders, and true tolerances."""
    fix = ShapeFix_Shape(shape)
    fix.SetPrecision(EXACT)
    fix.SetMaxTolerance(gap)
    fix.Perform()
    return fix.Shape()


def _filled(shape: Any, make: Any, parts: list[Any]) -> Any:
    make(shape)
    for part in parts:
        BUILDER.Add(shape, part)
    shape.Closed(isinstance(shape, TopoDS.TopoDS_Shell | TopoDS.TopoDS_Wire))
    return shape


def _face(table: Table, edges: list[Any]) -> Any:
    face = TopoDS.TopoDS_Face()
    BUILDER.MakeFace(face, _surface(table["surface"]), EXACT)
    for loop in table["loops"]:
        way = -1 if table["reversed"] else 1
        own = [edges[n] if forwards == (way > 0) else edges[n].Reversed() for n, forwards in loop]
        BUILDER.Add(face, _filled(TopoDS.TopoDS_Wire(), BUILDER.MakeWire, own[::way]))
    return face.Reversed() if table["reversed"] else face


def _surface(table: Table) -> Any:
    if "normal" in table:
        return Geom.Geom_Plane(gp.gp_Pnt(*table["origin"]), gp.gp_Dir(*table["normal"]))
    if "radius" in table:
        axes = gp.gp_Ax3(gp.gp_Pnt(*table["origin"]), gp.gp_Dir(*table["axis"]))
        return Geom.Geom_CylindricalSurface(axes, table["radius"])
    rows, columns, _ = (controls := table["controls"]).shape
    poles = Array2_gp_Pnt(1, rows, 1, columns)
    for row, column in np.ndindex(rows, columns):
        poles.SetValue(row + 1, column + 1, gp.gp_Pnt(*controls[row, column]))
    (u, u_counts), (v, v_counts) = map(_knots, table["knots"])
    return Geom.Geom_BSplineSurface(poles, u, v, u_counts, v_counts, 3, 3)


def _edge(table: Table, vertices: dict[bytes, Any]) -> Any:
    ends = table["ends"] if "ends" in table else table["controls"][[0, -1]]
    curve, last = _curve(table, *ends)
    edge = TopoDS.TopoDS_Edge()
    BUILDER.MakeEdge(edge, curve, EXACT)
    BUILDER.Range(edge, 0, last)
    for end, place, sense in zip(ends, (0, last), (TopAbs_FORWARD, TopAbs_REVERSED), strict=True):
        if (key := end.tobytes()) not in vertices:
            BUILDER.MakeVertex(
                vertices.setdefault(key, TopoDS.TopoDS_Vertex()), gp.gp_Pnt(*end), EXACT
            )
        BUILDER.UpdateVertex(vertices[key], EXACT + curve.Value(place).Distance(gp.gp_Pnt(*end)))
        BUILDER.Add(edge, vertices[key].Oriented(sense))
    return edge


def _curve(table: Table, start: np.ndarray, end: np.ndarray) -> tuple[Any, float]:
    """Also its last parameter. The first is 0."""
    if "controls" in table:
        poles = _array(Array1_gp_Pnt, [gp.gp_Pnt(*point) for point in table["controls"]])
        return Geom.Geom_BSplineCurve(poles, *_knots(table["knots"]), int(table["degree"])), 1.0
    if "centre" not in table:
        line = Geom.Geom_Line(gp.gp_Pnt(*start), gp.gp_Dir(*(end - start)))
        return line, float(np.linalg.norm(end - start))
    centre, axis = table["centre"], table["axis"]
    first, second = start - centre, end - centre
    axes = gp.gp_Ax2(gp.gp_Pnt(*centre), gp.gp_Dir(*axis), gp.gp_Dir(*first))
    angle = np.arctan2(np.cross(first, second) @ axis, first @ second) % (2 * np.pi)
    return Geom.Geom_Circle(axes, table["radius"]), float(angle or 2 * np.pi)


def _knots(repeated: np.ndarray) -> tuple[Any, Any]:
    values, counts = np.unique(repeated, return_counts=True)
    return _array(Array1_double, values.tolist()), _array(Array1_int, counts.tolist())


def _array(kind: Any, entries: list[Any]) -> Any:
    array = kind(1, len(entries))
    for number, entry in enumerate(entries, 1):
        array.SetValue(number, entry)
    return array
