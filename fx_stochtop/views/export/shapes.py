"""Writers of flat facets and of polygons. Formats that know units take lengths as millimetres."""

from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np

from ...common.arrays import normalized
from ...part.surface import Surface, normals
from ...readers.geometry.stl import RECORD


def write_stl(path: Path, surface: Surface) -> None:
    corners = surface.points[surface.triangles]
    records = np.zeros(len(corners), RECORD)
    across = normals(corners)
    records["normal"] = normalized(across)
    records["corners"] = corners
    count = len(records).to_bytes(4, "little")
    path.write_bytes(b"fx_stochtop".ljust(80) + count + records.tobytes())


def write_3mf(path: Path, surface: Surface) -> None:
    import lib3mf

    wrapper = lib3mf.get_wrapper()
    model = wrapper.CreateModel()
    model.SetUnit(lib3mf.ModelUnit.MilliMeter)
    mesh = model.AddMeshObject()
    mesh.SetGeometry(
        [lib3mf.Position(tuple(point)) for point in surface.points.tolist()],
        [lib3mf.Triangle(tuple(corners)) for corners in surface.triangles.tolist()],
    )
    model.AddBuildItem(mesh, wrapper.GetIdentityTransform())
    writer = model.QueryWriter("3mf")
    # Its six decimals would merge the points of a small part.
    writer.SetDecimalPrecision(int(np.clip(9 - np.log10(np.abs(surface.points).max()), 1, 16)))
    path.write_bytes(bytes(writer.WriteToBuffer()))


def write_svg(path: Path, surface: Surface) -> None:
    """Its y points down."""
    loops = [loop * [1, -1] for loop in surface.outlines()]
    corner, size = np.vstack(loops).min(axis=0), np.ptp(np.vstack(loops), axis=0)
    svg = Element(
        "svg",
        xmlns="http://www.w3.org/2000/svg",
        width=f"{size[0]:.9g}mm",
        height=f"{size[1]:.9g}mm",
        viewBox=" ".join(f"{number:.9g}" for number in (*corner, *size)),
    )
    moves = ("M " + " ".join(f"{x:.9g},{y:.9g}" for x, y in loop) + " Z" for loop in loops)
    SubElement(svg, "path", d=" ".join(moves))
    ElementTree(svg).write(path, "utf-8", xml_declaration=True)


FACETS = {".stl": write_stl, ".3mf": write_3mf, ".svg": write_svg}
