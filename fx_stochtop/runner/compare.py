"""Stored designs under the same scenarios."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from ..assessment import statistics
from ..common import checks, parallel
from ..common.errors import InputError, naming
from ..evaluate import analysing, check_draws
from ..evaluation.evaluation import Samples, nominal_outcomes
from ..problem import Problem
from ..result import Result
from ..storage.files import check_target
from ..storage.meshes import with_stored_mesh
from ..storage.problem_file import read_problem
from ..storage.results import load, load_design
from ..views.pages.comparison import Comparison, Entry
from ..views.pictures import Portrait
from .watch import watched

MOST_DESIGNS = 12
DEFAULT_PAGE = Path("results", "comparison.html")


def compare(
    folders: Sequence[Path],
    page: Path | None,
    problem_file: str | None,
    penalty: float | None,
    samples: Samples,
    seed: int,
    groups: int | None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> None:
    if not 2 <= len({*folders}) == len(folders) <= MOST_DESIGNS:
        raise InputError(f"compare takes 2 to {MOST_DESIGNS} different result folders")
    check_draws(samples, seed)
    results = {str(folder): load(folder) for folder in folders}
    source, problem = _common_problem(results, problem_file)
    page = parallel.on_root(comm, lambda: _checked_page(page))
    penalty = max(result.penalty for result in results.values()) if penalty is None else penalty
    entries = {}
    with (
        naming(f"under the problem of {source}"),
        analysing(problem, [*results.values()], penalty, groups, comm) as (analysis, physicals),
        watched(comm, sys.stdout, "Nothing has changed") as watch,
    ):
        for name, physical in zip(results, physicals, strict=True):
            nominal = nominal_outcomes(analysis, physical)
            entries[name] = Entry(
                analysis.cells.mean(physical.density),
                float(nominal.responses(nominal.worst_goal(analysis.goals.objective))[0]),
                statistics(analysis, physical, samples, seed, watch.evaluation),
            )
        comparison = Comparison(entries, analysis.goals.objective[0].name, source, penalty)

    def show() -> None:
        print(comparison.as_text(), flush=True)
        comparison.write(page, {name: Portrait(load_design(Path(name))) for name in results})
        print(f"See {page}.", flush=True)

    parallel.on_root(comm, show)


def _common_problem(results: dict[str, Result], file: str | None) -> tuple[str, Problem]:
    """The file's, or that of the first design with uncertainties; and where it comes from."""
    if file is not None:
        source, problem = file, with_stored_mesh(read_problem(file), Path(next(iter(results))))
    elif known := {name: result.problem for name, result in results.items() if result.problem}:
        source, problem = min(known.items(), key=lambda item: not item[1].uncertainties)
    else:
        raise InputError(
            "these designs' problems hold Python code. Give --problem FILE or, in a script, call "
            "fx.evaluate(design, problem) for each"
        )
    # Else the limits would be judged in the nominal scenario alone.
    return source, replace(problem, method=replace(problem.method, deterministic=False))


def _checked_page(page: Path | None) -> Path:
    if page is None:
        page = DEFAULT_PAGE
        with suppress(OSError):  # the next check names it
            page.parent.mkdir(exist_ok=True)
    checks.choice("--out: the file type", page.suffix.lower(), (".html",))
    check_target(page)
    return page
