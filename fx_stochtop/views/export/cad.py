"""Writers of a part's true lines, arcs, planes, cylinders and splines. Lengths are millimetres."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from ...common.errors import InputError, RunError
from ...part.cad.boundary import Boundary, Face
from ...part.cad.curves import Arc, Curve, Line, Spline
from ...part.cad.drawing import Drawing, Profile
from ...part.cad.patches import Patch
from ...part.cad.true_faces import FARTHEST, Plane
from ...readers.workers import run_worker

SECONDS = 1800
VOLUME_TOLERANCE = 0.005
SPANS = 4  # of an extruded spline. OpenCASCADE's usual rule misses the volume beside a longer one.


def write_dxf(path: Path, profile: Profile, scale: float = 1.0) -> None:
    from ezdxf import filemanagement, units, zoom

    drawing = filemanagement.new("R2010", units=units.MM)
    sheet, onto = drawing.modelspace(), scale * profile.view[:2].T
    for curve in (curve for loop in profile.loops for curve in loop):
        if isinstance(curve, Line):
            sheet.add_line(*(curve.ends @ onto))
        elif isinstance(curve, Spline):
            sheet.add_open_spline((curve.controls @ onto).tolist(), curve.degree, curve.knots)
        elif np.array_equal(*curve.ends):
            sheet.add_circle(curve.centre @ onto, scale * curve.radius)
        else:
            x, y = ((curve.ends - curve.centre) @ onto).T
            start, end = np.degrees(np.arctan2(y, x))
            anticlockwise = curve.axis @ profile.view[2] > 0
            sheet.add_arc(curve.centre @ onto, scale * curve.radius, start, end, anticlockwise)
    zoom.extents(sheet)
    drawing.saveas(path)


def step_of(
    drawing: Drawing, thickness: float | None, scale: float, volume: float
) -> tuple[bytes, str]:
    """The file's content, and what it holds. It must have this ``volume`` before it is scaled."""
    if profile := drawing.profile():
        boundary, sweep = _flat(profile), (profile.depth or thickness or 0) * profile.view[2]
        kinds = {"line": Line, "arc": Arc, "spline": Spline}
        counts = {
            name: sum(isinstance(c, kind) for c in boundary.edges) for name, kind in kinds.items()
        }
    else:
        boundary, sweep = drawing.boundary(), None
        surfaces = [face.surface for shells in boundary.solids for own in shells for face in own]
        errors = [surface.error for surface in surfaces if isinstance(surface, Patch)]
        planes = sum(isinstance(surface, Plane) for surface in surfaces)
        cylinders = len(surfaces) - planes - len(errors)
        counts = {"plane": planes, "cylinder": cylinders, "spline surface": len(errors)}
        if max(errors, default=0) > FARTHEST * drawing.cell:
            raise RunError(
                f"a spline misses the part's surface by {max(errors):.3g}. Export an STL"
            )
    try:
        made = run_worker(
            "step",
            SECONDS,
            **asdict(boundary),
            sweep=sweep,
            scale=scale,
            gap=FARTHEST * drawing.cell,
        )
    except InputError as error:
        raise RunError(
            f"the part cannot be built as a STEP solid: {error}. Export an STL"
        ) from None
    if not made["valid"] or abs(made["volume"] / volume - 1) > VOLUME_TOLERANCE:
        raise RunError(
            f"the STEP solid would be {'valid, but' if made['valid'] else 'invalid, and'} have a "
            f"volume of {made['volume']:.6g} in place of {volume:.6g}. Export an STL"
        )
    listing = ", ".join(f"{count:,} {name}{'s' * (count != 1)}" for name, count in counts.items())
    return made["content"], f"{'Its outline has' if profile else 'Its faces are'} {listing}."


def _flat(profile: Profile) -> Boundary:
    """A face for each piece."""
    cut = [[piece for curve in loop for piece in _pieces(curve)] for loop in profile.loops]
    edges = [curve for loop in cut for curve in loop]
    numbers = np.split(np.arange(len(edges)), np.cumsum([*map(len, cut)]))
    plane = Plane(edges[0].ends[0], profile.view[2])
    loops = (
        [[(int(n), True) for n in numbers[loop]] for loop in piece] for piece in profile.pieces
    )
    return Boundary(edges, [[[Face(plane, loops=own)]] for own in loops])


def _pieces(curve: Curve) -> Sequence[Curve]:
    return curve.pieces(SPANS) if isinstance(curve, Spline) else [curve]
