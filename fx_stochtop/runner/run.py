"""A whole run: optimize, store, evaluate, draw."""

import os
from dataclasses import asdict, replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ..analysis.fields import mode_shapes, nominal_states, von_mises
from ..analysis.plan import make_plan
from ..assessment import statistics
from ..common import checks, parallel
from ..common.arrays import Array
from ..common.errors import InputError, RunError, StoppedError
from ..design.parametrization import PhysicalDensity
from ..evaluate import evaluate
from ..evaluation.load_path import why_it_falls_apart
from ..loop.state import initial_state
from ..optimize import iterate, last_physical, result_of
from ..problem import Problem, with_preset
from ..result import Result
from ..storage import results
from ..storage.checkpoint import Checkpoint, with_stored_choices
from ..storage.description import Description
from ..storage.fields import named_fields
from ..storage.meshes import store_mesh, with_stored_mesh
from ..storage.part import check_room
from ..storage.summary import write_summary
from ..views.canvas import forgiving
from ..views.pages.report import write_report
from ..views.pictures import Portrait
from ..views.setup import draw_setup
from . import words
from .ensemble import write_ensemble
from .finish import finished
from .folder import Folder, holds_run
from .preview import gather_setup
from .watch import Options, Watch, watched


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
    """`optimize` and `evaluate` a ``problem``, with progress, checkpoints and a result folder.

    With several ``runs``, each seed gets a folder inside it, and the median run is returned, or
    one that misses a limit. The verdict is in the result's ``statistics``, and that on a problem's
    `Part` in its ``part``.

    Args:
        out: By default ``results/<name>``, or the next free ``results/<name>-2``.
        exact: Evaluate the final design over the scenarios. One with constraints always is.
        resume: Go on from the folder's checkpoint, also beyond the end of a finished run.
        overwrite: Replace the run in the folder.
        quiet: Print only warnings.
        groups: As for `optimize`, and so is ``comm``.
    """
    checks.instance("problem", problem, Problem)
    folder = Folder(problem.name, None if out is None else Path(out), resume, overwrite)
    options = Options(exact or bool(problem.constraints), quiet, groups, comm)
    if problem.method.runs > 1:
        return _ensemble(problem, folder, options)
    path = parallel.on_root(comm, folder.check)
    return Run(_as_stored(problem, path) if resume else problem, options).into(folder)


class Run:
    """One seed. Making it plans the run, which checks all input and touches no file."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._options, self._on_root = options, partial(parallel.on_root, options.comm)
        self._plan = make_plan(problem, options.comm, options.groups)
        self._description = Description(self._plan.problem)
        self._elements = self._plan.analysis.domain.gather_elements()
        self._grid = self._elements.on_corners()
        self._name = problem.name
        # Now, so that a fault in the physics' names costs no run
        space = self._plan.analysis.model.space
        made_up = np.ones((len(space.load_cases), len(self._elements.points), space.width))
        self._on_root(lambda: bool(self._fields(list(made_up))))

    def into(self, folder: Folder) -> Result:
        result, physical, signal = self._optimize(folder)
        self._store(result, physical)
        if signal:
            self._plan.analysis.close()
            raise StoppedError(
                f"stopped after iteration {result.iterations}. To go on, repeat the command with "
                f"--resume --out {self._path}",
                signal,
            )
        self._present(result)
        self._evaluate(result, physical)
        try:
            if result.problem and result.problem.part:
                result.part = finished(result.problem, result, self._path, self._options)
        except (InputError, RunError):
            self._on_root(lambda: write_report(self._path, result, self._portrait))
            raise
        self._on_root(lambda: write_report(self._path, result, self._portrait))
        self._options.say(words.point_to(self._path, result))
        return result

    def _optimize(self, folder: Folder) -> tuple[Result, PhysicalDensity, int]:
        """Also returns the signal that stopped it, or 0. The memory of samples ends here."""
        plan, path = self._plan, self._on_root(folder.check)
        if plan.problem.part:
            self._on_root(lambda: check_room(path, plan.analysis.domain.dim))
        checkpoint = Checkpoint(path / "checkpoint.h5", plan, self._description.tables)
        with watched(self._options.comm, self._options.stream, "Nothing is lost") as turns:
            state = checkpoint.load(turns.replay) if folder.resume else initial_state(plan)
        if (done := len(state.history)) > plan.iterations:
            raise InputError(f"iterations is {plan.iterations}, but {path} has done {done}")
        watch = Watch(plan, state, self._grid, self._options.quiet)
        steps = iterate(plan, state, watch.observe_check)
        if not folder.resume:  # one step first, so that a run that cannot work replaces no old one
            steps = chain([next(steps)], steps)

        self._path = path = self._on_root(folder.prepare)
        checkpoint.path = path / "checkpoint.h5"
        self._on_root(lambda: self._description.store_inputs(path))
        self._on_root(lambda: store_mesh(plan.problem, path))
        self._options.say(words.describe_plan(plan, done))
        signal = watch.follow(steps, path, checkpoint)
        return result_of(plan, state), last_physical(plan, state), signal

    def _store(self, result: Result, physical: PhysicalDensity) -> None:
        analysis, path, tables = self._plan.analysis.whole, self._path, self._description.tables
        equations = analysis.equations
        states, stress = nominal_states(equations, physical), von_mises(equations, physical, None)
        modes = mode_shapes(equations, physical)
        self._breaches = self._plan.design.breaches(physical.cut().density > 0)
        self._falls_apart = why_it_falls_apart(equations, physical)
        facts = {
            "falls_apart": self._falls_apart,
            "mass": equations.solid_mass and equations.solid_mass * result.volume,
            "response": analysis.goals.objective[0].name,
            "breaches": self._breaches and asdict(self._breaches),
            "ranks": analysis.comm.size,
            "groups": analysis.groups.count,
            "solver": analysis.model.backend.settings.kind.name.lower(),
            "update": "mma" if self._plan.moving_asymptotes else "oc",
            "selections": {
                what: asdict(selection) for what, selection in analysis.equations.selections.items()
            },
        }

        def write() -> None:
            fields = self._fields(states) | modes
            results.write_design(path, result, tables, self._elements, fields, stress)
            write_summary(path, result, tables, facts)

        self._on_root(write)

    def _fields(self, states: list[Array]) -> dict[str, Array]:
        space = self._plan.analysis.model.space
        by_case = dict(zip(space.load_cases, states, strict=True))
        return named_fields(self._plan.problem.physics, space.fields, by_case)

    def _present(self, result: Result) -> None:
        """What the user can look at during a long evaluation."""
        equations = self._plan.analysis.equations
        self._options.say(words.describe_selections(equations.selections))
        self._options.say(words.describe_result(self._plan.problem, result, equations.solid_mass))
        words.warn_of_the_design(self._plan, result)
        if not self._plan.problem.constraints:  # else the verdict says it
            words.warn_if_apart(self._falls_apart)
        if self._breaches is not None:
            words.warn_of_breaches(self._breaches)
        self._on_root(self._draw)
        with forgiving(picture := self._path / "setup.png"):
            setup = gather_setup(self._plan)
            self._on_root(lambda: draw_setup(picture, self._name, self._grid, setup))

    def _draw(self) -> None:
        self._portrait = Portrait(results.load_design(self._path))
        self._portrait.save(self._path / "design.png")

    def _evaluate(self, result: Result, physical: PhysicalDensity) -> None:
        """On the optimization's own analysis, unless more groups could share the scenarios."""
        options, problem = self._options, self._plan.problem
        noise = self._plan.estimator.noise(self._plan.batch)
        if not options.exact:
            return self._plan.analysis.close()
        advice = (
            f"The design is safe. To go on, repeat the command with --resume --out {self._path}"
        )
        with watched(options.comm, options.stream, advice) as watch:
            with self._plan.analysis.whole as analysis:
                settled = options.groups or analysis.groups.count == options.comm.size
                span = analysis.equations.span
                if settled or (span.others if span else analysis.scenarios).count == 1:
                    result.statistics = statistics(analysis, physical, observe=watch.evaluation)
            del self._plan, analysis, span  # a new one needs their memory
            evaluated = result.statistics or evaluate(
                result, observe=watch.evaluation, comm=options.comm
            )
        result.statistics = evaluated
        self._on_root(lambda: results.add_statistics(self._path, evaluated))
        options.say(words.describe_evaluation(problem, evaluated))
        words.warn_of_a_gap(result, evaluated, problem.method, noise)


def _as_stored(problem: Problem, folder: Path) -> Problem:
    """With the mesh and the scenarios of the run that it resumes."""
    return with_stored_choices(with_stored_mesh(problem, folder), folder / "checkpoint.h5")


def _ensemble(problem: Problem, folder: Folder, options: Options) -> Result:
    if not options.exact:
        raise InputError("runs compares exact means, so it cannot go with --no-exact")
    on_root, first = partial(parallel.on_root, options.comm), with_preset(problem).method.seed or 0
    path = on_root(folder.check)
    members: dict[int, Result] = {}
    if folder.resume:
        problem = _as_stored(problem, path / f"seed-{first}")
    for seed in range(first, first + problem.method.runs):
        member = Run(replace(problem, method=replace(problem.method, seed=seed, runs=1)), options)
        if not members:  # only now is the input known to be sound
            path = on_root(folder.prepare)
            on_root(partial(write_ensemble, path, problem.name, {}))
        out = path / f"seed-{seed}"
        resume = folder.resume and on_root(partial(holds_run, out))
        members[seed] = member.into(Folder(problem.name, out, resume, folder.overwrite))
    options.say(on_root(lambda: write_ensemble(path, problem.name, members)))
    ranked = sorted(members.values(), key=lambda r: r.statistics.mean if r.statistics else 0)
    failed = [result for result in ranked if not result.met]
    return failed[0] if failed else ranked[(len(ranked) - 1) // 2]
