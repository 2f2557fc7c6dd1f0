"""A whole verification: judge a solid, say the verdict, and write it down."""

import os
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

from mpi4py import MPI

from ..analysis.analysis import Analysis
from ..analysis.budget import Budget
from ..common import checks, parallel
from ..common.errors import InputError
from ..evaluate import check_draws
from ..evaluation.evaluation import Samples
from ..evaluation.examination import Examination
from ..part.files import as_table, write_fields
from ..part.verdict import Verification
from ..part.verification import Verifier
from ..problem import Problem
from ..storage import summary
from ..storage.description import Description
from ..storage.files import FORMAT
from ..views.pages.part import write_part_report
from . import words
from .folder import Folder, holds_run
from .run import Options
from .watch import watched_evaluation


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
    size = None if cell_size is None else checks.number("cell_size", cell_size, above=0)
    clearance = None if clearance is None else checks.number("clearance", clearance, least=0)
    check_draws(samples, seed)
    folder = None if out is None else Folder(problem.name, Path(out), False, overwrite)
    if folder is not None:
        parallel.on_root(comm, partial(_check, folder))
    Budget.of(problem, comm).check(1, {})
    # The solid need not be symmetric, and is judged in all scenarios.
    whole = replace(problem, symmetry=None, method=replace(problem.method, deterministic=False))
    say, stream = Options(True, quiet, groups, comm).say, None if quiet else sys.stdout
    with (
        Analysis.of(whole, comm, 1) as design,
        watched_evaluation(comm, stream, "Nothing has changed") as observe,
    ):
        examination = partial(Examination, samples=samples, seed=seed, observe=observe)
        verification = Verifier(design.equations, size, clearance, groups, examination, say)(
            solid, scale
        )
    say(words.describe_verification(verification))
    if folder is not None:
        path = parallel.on_root(comm, partial(_write, folder, whole, solid, verification))
        say(f"The results are in {path}. See report.html, or open part.xdmf in ParaView.")
    return verification


def _check(folder: Folder) -> None:
    path = folder.out
    assert path is not None
    if any((path / name).exists() for name in ("design.h5", "checkpoint.h5", "ensemble.json")):
        raise InputError(f"--out: {path} holds a run. Give the verification a folder of its own")
    if holds_run(path) and not folder.overwrite:
        raise InputError(f"--out: {path} holds a verification. Add --overwrite to replace it")
    folder.check()


def _write(folder: Folder, problem: Problem, solid: Path, verification: Verification) -> Path:
    path, settings = folder.prepare(), Description(problem).tables
    content = {"format": FORMAT, "name": problem.name, "solid": solid.name}
    content |= {
        "part": as_table(verification),
        "settings": settings,
        "versions": summary.versions(),
    }
    summary.write_json(path / "summary.json", content)
    if verification.statistics is not None and verification.fields is not None:
        summary.write_scenarios(path, verification.statistics)
        write_fields(path, verification.fields, problem.physics)
    write_part_report(path, f"{solid.name}, under {problem.name}", verification, settings)
    return path
