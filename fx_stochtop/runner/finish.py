"""A whole finishing: make a design a solid, say its verdict, and write it down."""

import hashlib
import json
import os
from dataclasses import replace
from functools import partial
from pathlib import Path

from mpi4py import MPI

from ..common import checks, parallel
from ..common.errors import InputError, RunError
from ..design.settings import Part
from ..evaluate import check_draws, evaluate
from ..evaluation.evaluation import Samples
from ..evaluation.findings import Verification
from ..part.cad.drawing import Drawing
from ..part.finishing import Finisher
from ..part.polish.state import Checkpoint
from ..part.surface import Surface
from ..problem import Problem
from ..result import Result
from ..storage import results
from ..storage.description import Description
from ..storage.files import replacing
from ..storage.meshes import with_stored_mesh
from ..storage.part import SOLIDS, check_room, remove_part, write_part
from ..storage.summary import read_summary
from ..views.export.cad import write_dxf
from ..views.export.shapes import write_stl
from ..views.pages.report import write_report
from . import words
from .verify import verifying, with_settings
from .watch import Options


def finish(
    result: Result | str | os.PathLike[str],
    problem: Problem | None = None,
    *,
    cell_size: float | None = None,
    clearance: float | None = None,
    polish: bool | None = None,
    samples: Samples = None,
    seed: int = 0,
    quiet: bool = False,
    groups: int | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Verification:
    """Make a design a smooth solid, polish that until its limits hold, and `verify` it.

    Call it on every rank of ``comm``.

    Args:
        result: A result's folder, which gains the part. For a `Result`, nothing is written.
        problem: Its problem, if that holds Python code and so is not stored.
        cell_size, clearance, polish: In place of those of the problem's `Part`.
        samples, seed, groups: For the verdict, as in `evaluate`.
        quiet: Print only warnings.
    """
    folder = None if isinstance(result, Result) else Path(result)
    result = result if isinstance(result, Result) else results.load(result)
    if (own := problem or result.problem) is None:
        raise InputError("the result's problem holds Python code. Call fx.finish(result, problem)")
    checks.instance("problem", own, Problem)
    own = with_settings(own, cell_size=cell_size, clearance=clearance, polish=polish)
    own, cells = own if folder is None else with_stored_mesh(own, folder), result
    check_draws(samples, seed)
    if folder is not None:
        read_summary(folder)
        parallel.on_root(comm, partial(check_room, folder, result.centres.shape[1]))
    if own.constraints and (problem or not result.statistics):  # their verdict may be needed
        cells = replace(result, statistics=evaluate(result, own, groups=groups, comm=comm))
    options = Options(True, quiet, groups, comm)
    result.part = finished(own, cells, folder, options, samples, seed)
    if folder is not None:
        parallel.on_root(comm, partial(write_report, folder, result))
        options.say(words.point_to(folder, result))
    return result.part


def finished(
    problem: Problem,
    result: Result,
    folder: Path | None,
    options: Options,
    samples: Samples = None,
    seed: int = 0,
) -> Verification:
    """The part, stored in the folder, but not yet drawn."""
    settings, checkpoint, advice = problem.part or Part(), None, "Nothing has changed"
    if folder is not None:
        checkpoint = Checkpoint(folder / "polishing.h5", _key(problem, result))
        advice = f"The design is safe in {folder}. To go on: fx-stochtop finish {folder}"
    with verifying(problem, [result], options, samples, seed, advice) as (design, verifier, watch):
        options.say("making the design a smooth solid")
        try:
            part = Finisher(problem, result, design, verifier)(
                settings.polish, checkpoint, watch.polishing
            )
            part = verifier.with_modes(part)
        except (InputError, RunError) as error:
            raise type(error)(f"{error}. {advice.partition('. ')[0]}") from None
    words.tell_of(part, options.say)
    if folder is not None:
        parallel.on_root(options.comm, partial(_write, folder, problem, part))
    return part


def _key(problem: Problem, result: Result) -> str:
    tables = Description(replace(problem, name="")).tables
    return hashlib.sha256(json.dumps(tables).encode() + result.filtered.tobytes()).hexdigest()


def _write(folder: Path, problem: Problem, part: Verification) -> None:
    solid = None
    remove_part(folder)
    if part.fields is not None:
        sides, space = part.fields.sides, results.load_design(folder).grid
        with replacing(folder / (solid := SOLIDS[3 - space.flat])) as partial:
            if space.flat and (profile := Drawing(*sides, problem, space).profile()):
                write_dxf(partial, profile)
            else:
                write_stl(partial, Surface.within(*part.fields.skin))
    write_part(folder, part, read_summary(folder), solid)
    (folder / "polishing.h5").unlink(missing_ok=True)
