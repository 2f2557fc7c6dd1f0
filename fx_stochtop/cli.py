"""The ``fx-stochtop`` command."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

from . import flags
from .common import parallel
from .common.errors import InputError
from .domain.meshes.file import MeshFile
from .evaluate import evaluate
from .evaluation.evaluation import Samples
from .readers.geometry.part import FILLS
from .runner.check import check_mesh, check_problem
from .runner.compare import DEFAULT_PAGE, compare
from .runner.finish import finish
from .runner.folder import Folder
from .runner.template import write_template
from .runner.verify import verify
from .runner.watch import watched
from .runner.words import check_limits, check_part, describe_evaluation, warn_if_apart
from .storage import results, strict_json, summary
from .storage.meshes import with_stored_mesh
from .storage.problem_file import read_problem
from .views import render
from .views.export.files import TYPES, export
from .views.pages.report import write_report


def main(argv: Sequence[str] | None = None) -> None:
    purpose = "Topology optimization under uncertainty."
    parser = flags.Parser(prog="fx-stochtop", description=purpose)
    parser.add_argument("--version", action="version", version=summary.version())
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    command = commands.add_parser("run", help="optimize the problem in a TOML file")
    command.set_defaults(action=lambda args: flags.main(read_problem(args.problem), args))
    command.add_argument("problem", metavar="PROBLEM.toml")
    flags.add_flags(command)

    command = commands.add_parser("check", help="describe and draw a problem, or a mesh's tags")
    command.set_defaults(action=_check)
    command.add_argument("file", type=Path, metavar="PROBLEM.toml|FILE")
    _add_geometry_flags(command)
    flags.add_flags(command)

    command = commands.add_parser("new", help="write a problem file for a mesh or CAD file")
    command.set_defaults(action=_new)
    command.add_argument("file", type=Path, metavar="FILE")
    command.add_argument("--out", type=Path, metavar="PROBLEM.toml", help="default: by FILE's name")
    _add_geometry_flags(command)

    command = commands.add_parser("evaluate", help="the statistics of a stored design")
    command.set_defaults(action=_evaluate)
    command.add_argument("result", type=Path, metavar="RESULT")
    command.add_argument("--json", action="store_true", help="print the figures as JSON")
    _add_evaluation_flags(command)

    command = commands.add_parser("compare", help="stored designs under the same scenarios")
    command.set_defaults(action=_compare)
    command.add_argument("results", type=Path, nargs="+", metavar="RESULT")
    command.add_argument("--out", type=Path, metavar="FILE.html", help=f"default: {DEFAULT_PAGE}")
    _add_evaluation_flags(command)

    command = commands.add_parser("finish", help="make a stored design a solid, and verify that")
    command.set_defaults(action=_finish)
    command.add_argument("result", type=Path, metavar="RESULT")
    command.add_argument("--polish", action=argparse.BooleanOptionalAction, help="or only judge it")
    _add_part_flags(command)

    command = commands.add_parser("verify", help="judge a STEP, STL or DXF solid under a problem")
    command.set_defaults(action=_verify)
    add = command.add_argument
    add("problem", type=Path, metavar="PROBLEM.toml|RESULT")
    add("solid", type=Path, metavar="SOLID")
    add("--out", type=Path, metavar="DIR", help="default: results/NAME-SOLID")
    add("--scale", type=float, default=1.0, help="a factor on the solid's lengths")
    add("--overwrite", action="store_true", help="replace the verification in the folder")
    _add_part_flags(command)

    command = commands.add_parser("plot", help="show a stored design")
    command.set_defaults(action=_plot)
    add = command.add_argument
    add("result", type=Path, metavar="RESULT")
    add("--out", type=Path, metavar="FILE", help="a .png, or a .gif of the run (default: a window)")
    add("--threshold", type=float, default=0.5, help="the density of the surface, in 3D")

    command = commands.add_parser("export", help=f"write a stored design as {', '.join(TYPES)}")
    command.set_defaults(action=_export)
    add = command.add_argument
    add("result", type=Path, metavar="RESULT")
    add("file", type=Path, metavar="FILE")
    add("--threshold", type=float, help="the density of the surface (default: keep the volume)")
    add("--scale", type=float, help="a factor on all lengths, such as 1000 from m to mm")
    add("--thickness", type=float, help="of a 2D design (default: that of its physics)")

    args = parser.parse_args(argv)
    args.action(args)


def count_or_all(text: str) -> Samples:
    return "all" if text.casefold() == "all" else int(text)


def _add_geometry_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument("--cell-size", type=float, metavar="SIZE", help="for a CAD file")
    command.add_argument("--fill", choices=FILLS, help="for a CAD file")


def _add_evaluation_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--penal", type=float, help="under another SIMP exponent")
    add("--problem", metavar="FILE", help="under another problem's loads and uncertainty")
    _add_scenario_flags(command)


def _add_part_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--cell-size", type=float, metavar="SIZE", help="of the mesh that fits the solid")
    add("--clearance", type=float, metavar="LENGTH", help="around the rims of supports and loads")
    add("--quiet", action="store_true", help="print only warnings and errors")
    _add_scenario_flags(command)


def _add_scenario_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--samples", type=count_or_all, metavar="N|all", help="draw N scenarios, or solve all")
    add("--seed", type=int, default=0, metavar="N", help="of those draws")
    add("--groups", type=int, metavar="N", help="groups of ranks that solve at the same time")


def _check(args: argparse.Namespace) -> None:
    if args.file.suffix.lower() != ".toml":
        mesh = MeshFile(args.file, cell_size=args.cell_size, fill=args.fill)
        return parallel.on_root(MPI.COMM_WORLD, lambda: check_mesh(mesh, args.out))
    if args.cell_size is not None or args.fill is not None:
        raise InputError("--cell-size and --fill are for a CAD file. A problem has them in [mesh]")
    check_problem(flags.with_flags(read_problem(args.file), vars(args)), args.out, args.groups)


def _new(args: argparse.Namespace) -> None:
    mesh = MeshFile(args.file, cell_size=args.cell_size, fill=args.fill)
    target = args.out or Path(f"{args.file.stem}.toml")

    def write() -> None:
        write_template(mesh, target)
        print(f"Wrote {target}. Edit it, and look at it with: fx-stochtop check {target}")

    parallel.on_root(MPI.COMM_WORLD, write)


def _evaluate(args: argparse.Namespace) -> None:
    result, folder = results.load(args.result), args.result
    problem = result.problem
    if args.problem is not None:
        problem = with_stored_mesh(read_problem(args.problem), folder)
    choices = {"samples": args.samples, "seed": args.seed, "groups": args.groups}
    stream = sys.stderr if args.json else sys.stdout
    with watched(MPI.COMM_WORLD, stream, "Nothing has changed") as watch:
        statistics = evaluate(
            result, problem, penalty=args.penal, observe=watch.evaluation, **choices
        )

    def report() -> None:
        figures = {"exact": statistics.exact, **summary.figures(statistics)}
        figures |= summary.verdicts(statistics)
        assert problem is not None
        text = describe_evaluation(problem, statistics, args.samples is not None)
        print(strict_json.dumps(figures, 2) if args.json else text, flush=True)
        # This completes a run that skipped its evaluation, or drew. Any other stays as it is.
        stored = result.statistics
        better = stored is None or (statistics.exact and not stored.exact)
        own = better and args.problem is args.penal is None and args.samples in (None, "all")
        if own and result.problem is not None and (folder / "summary.json").exists():
            result.statistics = statistics
            results.add_statistics(folder, statistics)
            write_report(folder, result)

    parallel.on_root(MPI.COMM_WORLD, report)
    if not statistics.constraints:
        warn_if_apart(statistics.falls_apart)
    check_limits(statistics)


def _compare(args: argparse.Namespace) -> None:
    compare(args.results, args.out, args.problem, args.penal, args.samples, args.seed, args.groups)


def _verify(args: argparse.Namespace) -> None:
    source = args.problem
    if (
        problem := results.load(source).problem if source.is_dir() else read_problem(source)
    ) is None:
        raise InputError(f"the problem of {source} holds Python code. In a script, call fx.verify")
    name = f"{problem.name}-{args.solid.stem}"
    out = args.out or parallel.on_root(
        MPI.COMM_WORLD, Folder(name, None, False, args.overwrite).check
    )
    keys = ("cell_size", "clearance", "scale", "samples", "seed", "overwrite", "quiet", "groups")
    check_part(verify(problem, args.solid, out, **{key: getattr(args, key) for key in keys}))


def _finish(args: argparse.Namespace) -> None:
    keys = ("cell_size", "clearance", "polish", "samples", "seed", "quiet", "groups")
    check_part(finish(args.result, **{key: getattr(args, key) for key in keys}))


def _plot(args: argparse.Namespace) -> None:
    parallel.on_root(MPI.COMM_WORLD, lambda: render.plot(args.result, args.out, args.threshold))


def _export(args: argparse.Namespace) -> None:
    def write() -> None:
        options = args.threshold, args.thickness, args.scale
        print(export(args.result, args.file, *options), flush=True)

    parallel.on_root(MPI.COMM_WORLD, write)
