"""A whole verification: judge a solid, say the verdict, and write it down."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..analysis.analysis import Analysis
from ..common import checks, parallel
from ..common.errors import InputError
from ..design.settings import Part
from ..evaluate import analysing, check_draws
from ..evaluation.evaluation import Samples
from ..evaluation.examination import Examination
from ..evaluation.findings import Verification
from ..part.fitting import Fitting
from ..part.verification import Verifier
from ..problem import Problem
from ..result import Result
from ..storage import summary
from ..storage.description import Description
from ..storage.files import FORMAT
from ..storage.part import check_room, write_part
from ..views.pages.report import write_part_report
from . import words
from .folder import Folder, holds_run
from .watch import Options, Turns, watched


def verify(
    problem: Problem,
    solid: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    cell_size: float | None = None,
    clearance: float | None = None,
    scale: float = 1.0,
    samples: Samples = None,
    seed: int = 0,
    overwrite: bool = False,
    quiet: bool = False,
    groups: int | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Verification:
    """Judge a ``solid`` under a ``problem``'s supports, loads, scenarios and limits.

    It is solved on quadratic triangles or tetrahedra that fit it, which are refined where its
    values are decided. The result has ``met``, ``constraints``, ``volume`` and ``hot_spots``.
    Call it on every rank of ``comm``.

    Args:
        solid: A STEP, STL or DXF file, in the coordinates of the problem's mesh.
        out: A folder for the report and the fields. Without one, nothing is written.
        cell_size: The edge of a cell where the solid does not curve. By default like the design's.
        clearance: A stress does not count so near to the rim of a support or a load. By default
            two cells of the design.
        scale: A factor on the file's lengths.
        samples, seed, groups: As for `evaluate`.
        overwrite: Replace the verification in the folder.
        quiet: Print only warnings.
    """
    checks.instance("problem", problem, Problem)
    solid, scale = checks.path("solid", solid), checks.number("scale", scale, above=0)
    problem = with_settings(problem, cell_size=cell_size, clearance=clearance)
    check_draws(samples, seed)
    folder = None if out is None else Folder(problem.name, Path(out), False, overwrite)
    if folder is not None:
        parallel.on_root(comm, partial(_check, folder))
    options = Options(True, quiet, groups, comm)
    with verifying(problem, [], options, samples, seed, "Nothing has changed") as (_, verifier, _):
        verification = verifier.of_file(solid, scale)
    words.tell_of(verification, options.say)
    if folder is not None:
        path = parallel.on_root(comm, partial(_write, folder, problem, solid, verification))
        options.say(f"The results are in {path}. See report.html, or open part.xdmf in ParaView.")
    return verification


def with_settings(problem: Problem, **settings: Any) -> Problem:
    """With those keys of its part that are given."""
    given = {key: value for key, value in settings.items() if value is not None}
    return replace(problem, part=replace(problem.part or Part(), **given))


@contextmanager
def verifying(
    problem: Problem,
    designs: list[Result],
    options: Options,
    samples: Samples,
    seed: int,
    advice: str,
) -> Iterator[tuple[Analysis, Verifier, Turns]]:
    """The problem's analysis on its own mesh, which these designs must fit, and its verifier."""
    # A solid is judged in all scenarios, and need not be symmetric.
    whole = replace(problem, method=replace(problem.method, deterministic=False))
    with (
        analysing(whole, designs, None, 1, options.comm) as (design, _),
        watched(options.comm, options.stream, advice) as watch,
    ):
        examination = partial(Examination, samples=samples, seed=seed, observe=watch.evaluation)
        fitting = Fitting(design.equations, problem.part or Part())
        yield design, Verifier(fitting, options.groups, examination, options.say), watch


def _check(folder: Folder) -> None:
    path = folder.out
    assert path is not None
    if any((path / name).exists() for name in ("design.h5", "checkpoint.h5", "ensemble.json")):
        raise InputError(f"--out: {path} holds a run. Give the verification a folder of its own")
    if holds_run(path) and not folder.overwrite:
        raise InputError(f"--out: {path} holds a verification. Add --overwrite to replace it")
    check_room(folder.check())


def _write(folder: Folder, problem: Problem, solid: Path, verification: Verification) -> Path:
    path, settings = folder.prepare(), Description(problem).tables
    content = {"format": FORMAT, "name": problem.name, "solid": solid.name}
    write_part(path, verification, content | {"settings": settings, "versions": summary.versions()})
    write_part_report(path, f"{solid.name}, under {problem.name}", verification, settings)
    return path
