"""Chooses what a file of each type gets, and says what the user should know of it."""

import warnings
from itertools import count
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ...common import checks
from ...common.arrays import as_text
from ...common.errors import InputError, ProblemWarning, RunError, warn
from ...evaluate import analysing
from ...evaluation.findings import Fields
from ...evaluation.load_path import why_it_falls_apart
from ...part.cad.drawing import Drawing
from ...part.smooth import smooth_solid
from ...part.surface import Surface
from ...readers.grid import Grid
from ...storage.files import check_target, open_stored, replacing, write_text
from ...storage.part import load_part
from ...storage.results import StoredDesign, design_file, load, load_design, load_thickness
from ...storage.summary import read_summary
from ...storage.xdmf import load_grid
from ..render import as_pyvista
from ..wording import apart, conclusion, unit
from .cad import step_of, write_dxf
from .calculix import deck
from .cut import CutModel, ModalStep, cut_model
from .shapes import FACETS

STEP = (".step", ".stp")
SOLIDS, OUTLINES = (".stl", ".3mf", *STEP), (".dxf", ".svg")
# The options that apply to each type
TYPES = {
    **dict.fromkeys(SOLIDS, ("threshold", "thickness", "scale")),
    **dict.fromkeys(OUTLINES, ("threshold", "scale")),
    ".inp": (),
    ".vtu": ("threshold", "thickness"),  # they are accepted, and all cells are written
}
VOLUME_TOLERANCE = 0.01
NO_OUTLINE = (
    ".dxf and .svg hold the outline of a 2D design, and .dxf also that of a finished part whose "
    "walls all run along its `extrude`. For this one, use .stl, .3mf or .step"
)


def export(
    folder: Path,
    file: Path,
    threshold: float | None = None,
    thickness: float | None = None,
    scale: float | None = None,
) -> str:
    """Returns what there is to say about it."""
    suffix = checks.choice("the file type", file.suffix.lower(), TYPES)
    for name, value in {"threshold": threshold, "thickness": thickness, "scale": scale}.items():
        if value is not None:
            checks.number(f"--{name}", value, above=0, below=1 if name == "threshold" else 1e9)
            if name not in TYPES[suffix]:
                raise InputError(f"--{name} cannot go with a {suffix} file")
    check_target(file)
    design = load_design(folder)
    part = load_part(folder) if threshold is None and suffix != ".vtu" else None
    if part is not None and not part.met:
        warn(conclusion(part))
    elif part is None and (cause := _why_it_falls_apart(folder)) is not None:
        warn(apart(cause))
    if suffix == ".inp":
        model = cut_model(load(folder))
        write_text(file, deck(model))
        return f"Wrote {file}, {_describe_steps(model)}"
    if suffix == ".vtu":
        _write_fields(folder, design, file)
        return f"Wrote {file}."
    fields = part.fields if part else None
    return _export_shape(folder, design, fields, file, threshold, thickness, scale)


def _export_shape(
    folder: Path,
    design: StoredDesign,
    fields: Fields | None,
    file: Path,
    threshold: float | None,
    thickness: float | None,
    scale: float | None,
) -> str:
    """The finished part if there are its ``fields``, or else the contour of the cells."""
    suffix, note, contents = file.suffix.lower(), "", ""
    _refuse_without_a_shape(folder, suffix, design.grid.flat, is_finished=fields is not None)
    surface = outline = Surface.within(*fields.skin) if fields else _contour(design, threshold)
    factor = scale or 1
    if suffix in SOLIDS and surface.flat:
        thickness, reason = _choose_thickness(folder, design.grid, thickness)
        surface, note = surface.extruded(thickness), f", {thickness * factor:g} thick: {reason}"
    elif thickness is not None:
        warn("--thickness is for 2D designs, and is not used")
    volume, surface = surface.volumes().sum(), surface.scaled(factor)
    _warn_of_its_size(surface, suffix, scale)
    with replacing(file) as partial:
        if suffix in FACETS:
            FACETS[suffix](partial, surface)
        elif suffix in STEP:
            drawing = _drawing(folder, design, fields, outline)
            content, contents = step_of(drawing, thickness, factor, volume)
            partial.write_bytes(content)
        elif profile := _drawing(folder, design, fields, outline).profile():
            write_dxf(partial, profile, factor)
        else:
            raise InputError(NO_OUTLINE)
    size = _describe_size(surface, in_mm=suffix != ".stl")
    return f"Wrote {file}{note}. {size} {contents}".rstrip()


def _refuse_without_a_shape(folder: Path, suffix: str, is_flat: bool, is_finished: bool) -> None:
    if suffix in STEP and not (is_flat or is_finished):  # a contour of cells is too rough
        raise InputError(
            f"in 3D, {suffix} holds a finished part. Leave out --threshold, and if the result has "
            f"no part yet: fx-stochtop finish {folder}"
        )
    if suffix in OUTLINES and not (is_flat or (is_finished and suffix == ".dxf")):
        raise InputError(NO_OUTLINE)


def _drawing(
    folder: Path, design: StoredDesign, fields: Fields | None, surface: Surface
) -> Drawing:
    problem = load(folder).problem
    if fields is not None:
        return Drawing(*fields.sides, problem, design.grid)
    return Drawing.of_contour(surface, problem, design.grid)


def _why_it_falls_apart(folder: Path) -> str | None:
    """Older results, and those of unfinished runs, do not say."""
    summary = read_summary(folder) if (folder / "summary.json").exists() else {}
    if "falls_apart" in summary or (result := load(folder)).problem is None:
        return summary.get("falls_apart")
    with (
        warnings.catch_warnings(action="ignore", category=ProblemWarning),  # the run gave them
        analysing(result.problem, [result], None, 1, MPI.COMM_SELF) as (analysis, (physical,)),
    ):
        return why_it_falls_apart(analysis.equations, physical)


def _contour(design: StoredDesign, threshold: float | None) -> Surface:
    solid = smooth_solid(design, threshold)
    if not len(solid.pieces) or design.density.max() < (threshold or 0.5):
        raise InputError(f"no material is denser than {threshold or 0.5:g}. Lower --threshold")
    if crumbs := len(solid.crumbs):
        share = solid.crumbs.sum() / (solid.crumbs.sum() + solid.pieces.sum())
        warn(f"loose crumbs are left out: {crumbs:,}, with {share:.2%} of the volume in all")
    if len(pieces := solid.pieces) > 1:
        warn(
            f"the part is in {len(pieces)} separate pieces, of which the largest has "
            f"{pieces.max() / pieces.sum():.1%} of the volume: some members are too faint. Lower "
            "--threshold, or optimize with a larger filter_radius"
        )
    if abs(solid.excess) > VOLUME_TOLERANCE:
        warn(f"the part's volume is {solid.excess:+.1%} off the design's")
    return solid.surface


def _warn_of_its_size(surface: Surface, suffix: str, scale: float | None) -> None:
    points = surface.points
    if suffix in (".stl", ".3mf") and len(np.unique(points.astype(np.float32), axis=0)) < len(
        points
    ):
        warn(
            "the part is so far from the origin that some points coincide in the file's single "
            "precision. A slicer may have to repair it"
        )
    if suffix != ".stl" and scale is None and np.ptp(points, axis=0).max() < 2:
        warn("the part is under 2 mm long. If the problem is in metres, add --scale 1000")


def _choose_thickness(folder: Path, grid: Grid, given: float | None) -> tuple[float, str]:
    fallback = np.ptp(grid.points[:, :2], axis=0).min() / 10
    choices = {
        "as --thickness says": given,
        "the thickness of the problem's physics": load_thickness(folder),
        "a tenth of its shorter side, since the problem gives no thickness": fallback,
    }
    return next((value, reason) for reason, value in choices.items() if value)


def _write_fields(folder: Path, design: StoredDesign, file: Path) -> None:
    with open_stored(design_file(folder), "design") as stored:
        mesh = as_pyvista(load_grid(stored, all_nodes=True), design.density)
        for field in stored["state"].values():
            mesh.point_data[field.attrs["name"]] = field[:]
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    writer = vtkXMLUnstructuredGridWriter()  # to a file, it would not tell of a full disk
    writer.SetInputData(mesh)
    writer.SetDataModeToBinary()
    writer.WriteToOutputStringOn()
    if not writer.Write():
        raise RunError(f"VTK cannot make {file}")
    write_text(file, writer.GetOutputString())


def _describe_size(surface: Surface, in_mm: bool) -> str:
    sides = np.ptp(surface.points, axis=0)[: 3 - surface.flat]
    size = " × ".join(f"{side:.4g}" for side in sides) + " mm" * in_mm
    content = "an area" if surface.flat else "a volume"
    return f"It measures {size}, and has {content} of {surface.volumes().sum():.6g}."


def _describe_steps(model: CutModel) -> str:
    lines = [f"with {len(model.elements):,} elements. In the solid, CalculiX should find"]
    numbers = count(1)
    for step in model.steps:
        lines.append(
            f"  step {next(numbers)}: largest displacement {step.displacement:.6g}, von Mises "
            f"stress {step.stress:.6g} ({step.title})"
        )
        largest = np.abs([*step.totals.values()]).max(initial=0)
        for name, total in step.totals.items():
            lines.append(f"    RF of {name}: {as_text(total * (abs(total) > 1e-9 * largest), 6)}")
        for modal in step.modal:
            lines.append(f"  step {next(numbers)}: {_describe_modes(modal)} ({step.title})")
    if any(modal.response == "buckling" for step in model.steps for modal in step.modal):
        if model.points:
            lines.append("CalculiX's buckling leaves out that a point's arm turns. Ours does not.")
        if model.springs.any() or any(point.springs.any() for point in model.points):
            lines.append("CalculiX 2.20 counts each spring twice in a buckling step.")
        if model.grid.flat and model.grid.degree == 1:
            lines.append("With linear plane elements, CalculiX 2.20 doubles a buckling factor.")
    if model.counted is not None:
        lines.append(
            "These are the largest at the nodes of the set COUNTED, outside the clearance."
        )
    elif model.grid.degree > 1:
        lines.append(
            "These stresses are at the corners of each element, before any averaging. CalculiX's "
            "quadrilaterals and hexahedra have fewer nodes than ours, and differ a little."
        )
    return "\n".join(lines)


def _describe_modes(step: ModalStep) -> str:
    if step.response == "buckling":
        scaled = f", under {step.scale:g} times the loads" * (step.scale != 1)
        return f"buckling {step.value / step.scale:.6g}{scaled}"
    if 2 * np.pi * step.value < 1:
        warn("CalculiX looks for frequencies near 1 rad/s, and may miss lower ones")
    return f"{step.response} {step.value:.6g}{unit(step.response)}"
