"""A whole run: optimize, store, evaluate, draw."""

import os
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import chain, islice
from pathlib import Path

from mpi4py import MPI

from ..analysis.plan import make_plan
from ..common import checks, parallel
from ..common.errors import InputError, StoppedError, warn
from ..evaluate import evaluate
from ..method.samplers import Adaptive
from ..optimize import initial_state, iterate, last_material, result_of
from ..problem import Problem, with_preset
from ..result import Result, Statistics
from ..storage import results
from ..storage.checkpoint import Checkpoint
from ..storage.description import Description
from ..views.pictures import draw_design, draw_report
from .ensemble import write_ensemble
from .folder import Folder, holds_run
from .progress import describe_result, describe_selections, describe_statistics
from .watch import follow

TOLERATED_GAP = 0.1


def run(
    problem: Problem,
    out: str | os.PathLike[str] | None = None,
    *,
    exact: bool = True,
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
    groups: int | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Result:
    """Optimize and evaluate, with progress, checkpoints and a result folder.

    With several ``runs``, each seed gets a folder inside it, and the median run is returned.

    Args:
        out: By default ``results/<name>``, or the next free ``results/<name>-2``.
        exact: Evaluate the final design over the scenarios.
        resume: Go on from the folder's checkpoint, also beyond the end of a finished run.
        overwrite: Replace the run in the folder.
    """
    checks.instance("problem", problem, Problem)
    folder = Folder(problem.name, None if out is None else Path(out), resume, overwrite)
    runner = Runner(exact, quiet, groups, comm)
    if problem.method.runs > 1:
        return runner.ensemble(problem, folder)
    return runner.single(problem, folder)


@dataclass
class Runner:
    exact: bool
    quiet: bool
    groups: int | None
    comm: MPI.Intracomm

    def say(self, text: str) -> None:
        if text and self.comm.rank == 0 and not self.quiet:
            print(text, flush=True)

    def single(self, problem: Problem, folder: Folder) -> Result:
        comm, on_root = self.comm, partial(parallel.on_root, self.comm)
        path = on_root(folder.check)
        plan = make_plan(problem, comm, self.groups)
        with plan.analysis as analysis:
            description = Description(plan.problem)
            checkpoint = Checkpoint(path / "checkpoint.h5", plan, description.tables)
            state = checkpoint.load() if folder.resume else initial_state(plan)
            if len(state.history) > plan.iterations:
                raise InputError(
                    f"iterations is {plan.iterations}, but {path} has done {len(state.history)}"
                )
            # One iteration comes first, so that a run that cannot work replaces no old one.
            done, steps = len(state.history), iterate(plan, state)
            steps = chain(list(islice(steps, 0 if folder.resume else 1)), steps)

            path = on_root(folder.prepare)
            checkpoint.path = path / "checkpoint.h5"
            on_root(lambda: description.store_inputs(path))
            self.say(
                f"{problem.name}: {analysis.cells.count:,} cells, {analysis.scenarios.count:,} "
                f"scenarios, batch {plan.batch}, ranks {comm.size}, groups {analysis.groups.count}"
            )
            if folder.resume:
                self.say(f"resuming after iteration {done}")
            grid = analysis.domain.gather_grid()
            signal = follow(steps, done, plan, state, path, grid, checkpoint, self.quiet)
            result = result_of(plan, state)
            fields = analysis.nominal_fields(last_material(plan, state))
            groups, selections = analysis.groups.count, analysis.selections
        del plan, state, steps, checkpoint, analysis  # the evaluation may need their memory

        on_root(lambda: results.write_design(path, result, description.tables, grid, fields))
        facts: dict[str, object] = {"ranks": comm.size, "groups": groups}
        facts |= {"selections": {what: asdict(found) for what, found in selections.items()}}
        on_root(lambda: results.write_summary(path, result, description.tables, facts))
        if signal:
            raise StoppedError(
                f"stopped after iteration {result.iterations}. To go on, repeat the command with "
                f"--resume --out {path}",
                signal,
            )
        self.say(describe_selections(selections))
        self.say(describe_result(result))
        _warn_of_the_volume(result.volume, problem.design.volume_fraction)
        on_root(lambda: draw_design(path / "design.png", grid, result.density))
        if self.exact:
            result.statistics = statistics = evaluate(result, groups=self.groups, comm=comm)
            on_root(lambda: results.add_statistics(path, statistics))
            self.say(describe_statistics(statistics))
            _warn_of_a_gap(result, statistics, problem)
        on_root(lambda: draw_report(path / "report.png", problem.name, grid, result))
        self.say(f"The results are in {path}. Open design.xdmf in ParaView, or see report.png.")
        return result

    def ensemble(self, problem: Problem, folder: Folder) -> Result:
        if not self.exact:
            raise InputError("runs compares exact means, so it cannot go with --no-exact")
        parallel.on_root(self.comm, folder.check)
        plan = make_plan(problem, self.comm, self.groups)
        with plan.analysis:
            seeds = range(plan.seed, plan.seed + problem.method.runs)
        path = parallel.on_root(self.comm, folder.prepare)
        parallel.on_root(self.comm, lambda: write_ensemble(path, problem.name, {}))

        results = {}
        for seed in seeds:
            member = replace(problem, method=replace(problem.method, seed=seed, runs=1))
            out = path / f"seed-{seed}"
            resume = folder.resume and parallel.on_root(self.comm, partial(holds_run, out))
            results[seed] = self.single(member, Folder(problem.name, out, resume, folder.overwrite))
        self.say(parallel.on_root(self.comm, lambda: write_ensemble(path, problem.name, results)))
        ranked = sorted(results.values(), key=lambda r: r.statistics.mean if r.statistics else 0)
        return ranked[(len(ranked) - 1) // 2]


def _warn_of_the_volume(volume: float, target: float) -> None:
    if abs(volume - target) > 0.01 * target:
        warn(
            f"the volume ended at {volume:.4f}, not {target:g}: the move limit kept it out of "
            "reach. Try more --iterations or a larger --move"
        )


def _warn_of_a_gap(result: Result, statistics: Statistics, problem: Problem) -> None:
    method = with_preset(problem).method
    gap = abs(result.estimate - statistics.mean)
    if gap > TOLERATED_GAP * abs(statistics.mean) and not method.deterministic:
        advice = "more --iterations or a larger --batch"
        if not isinstance(method.sampling, Adaptive):
            advice = f"--preset adaptive, {advice}"
        warn(
            f"the estimate ({result.estimate:.6g}) and the evaluation ({statistics.mean:.6g}) "
            f"differ by more than {TOLERATED_GAP:.0%}: the samples missed or overrated some "
            f"scenarios, and the design may be weak there (see report.png). Try {advice}"
        )
