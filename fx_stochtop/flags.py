"""The flags that ``fx-stochtop run`` shares with the demos and with users' scripts."""

import argparse
from dataclasses import replace
from typing import Any, NoReturn

from mpi4py import MPI

from .common import checks
from .common.errors import InputError
from .design.schedule import Ramp, Steps
from .domain.meshes.box import Box
from .method.risk import CVaR, PNorm
from .method.settings import PRESETS, SOLVERS, UPDATES
from .problem import Problem, preset_of
from .result import Result
from .runner.check import check_problem
from .runner.run import run
from .runner.words import check_limits, check_part
from .storage.results import load

PROJECTIONS = {1: "none", 2: "fixed", 3: "volume-preserving"}
BOUNDARIES = {"N": "mirror", "D": "truncate"}
DESIGN_KEYS = {"volfrac": "volume_fraction", "penal": "penalty", "rmin": "filter_radius"}
METHOD_FLAGS = (
    *("preset", "iterations", "batch", "memory", "seed", "move", "runs", "exact_every"),
    *("solver", "update", "deterministic"),
)


class Parser(argparse.ArgumentParser):
    """Speaks from one rank only."""

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **{"allow_abbrev": False, **options})

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see --help)")

    def _get_value(self, action: argparse.Action, text: str) -> Any:
        """Reads a choice in any letter case."""
        spellings = {str(choice).casefold(): str(choice) for choice in action.choices or ()}
        return super()._get_value(action, spellings.get(text.casefold(), text))

    def _print_message(self, message: str, file: Any = None) -> None:
        if MPI.COMM_WORLD.rank == 0:
            super()._print_message(message, file)


def command_line(description: str | None = None, **defaults: Any) -> argparse.ArgumentParser:
    """A parser with the shared flags. Add your own, parse, and pass the outcome to `main`.

    Args:
        description: For ``--help``.
        defaults: For the shared flags, such as ``iterations=100``.
    """
    # A script's own flag replaces a shared one, so that no new one of ours can break it.
    layout = argparse.RawDescriptionHelpFormatter
    parser = Parser(description=description, formatter_class=layout, conflict_handler="resolve")
    add_flags(parser)
    parser.set_defaults(**defaults)
    return parser


def add_flags(parser: argparse.ArgumentParser) -> None:
    def count(text: str) -> int:
        if not text.isdecimal() or int(text) < 1:
            raise argparse.ArgumentTypeError(f"must be a whole number above 0, not {text!r}")
        return int(text)

    add = parser.add_argument_group("output").add_argument
    add("--out", metavar="DIR", help="the result folder (default: results/NAME)")
    add("--check", dest="only_check", action="store_true", help="only describe and draw it")
    add("--resume", action="store_true", help="go on from the folder's checkpoint")
    add("--overwrite", action="store_true", help="replace the run in the folder")
    add("--no-exact", action="store_true", help="skip the evaluation, unless there are limits")
    add("--no-part", action="store_true", help="leave out the problem's [part]")
    add("--exact-every", type=count, metavar="K", help="also evaluate every K iterations")
    add("--quiet", action="store_true", help="print only warnings and errors")

    add = parser.add_argument_group("method").add_argument
    add("--preset", choices=PRESETS)
    add("--iterations", type=count, metavar="N")
    add("--batch", type=count, metavar="N", help="samples per iteration")
    add("--memory", type=count, metavar="N", help="the most samples to remember")
    add("--seed", type=int, metavar="N")
    add("--runs", type=count, metavar="N", help="an ensemble over N successive seeds")
    add("--groups", type=count, metavar="N", help="groups of ranks that solve at the same time")
    add("--solver", choices=SOLVERS)
    add("--update", choices=UPDATES, help="optimality criteria, or moving asymptotes")
    add("--deterministic", action="store_const", const=True, help="optimize for the nominal case")
    add("--frozen", metavar="RESULT", help="keep this stored design, and only estimate its mean")
    add("--cvar", type=float, metavar="LEVEL", help="minimize the mean of the worst 1 - LEVEL")

    add = parser.add_argument_group("the paper's names").add_argument
    add("--nelx", type=count, metavar="N", help="cells of a box along x")
    add("--nely", type=count, metavar="N", help="cells of a box along y")
    add("--volfrac", type=float, help="volume fraction")
    add("--penal", type=float, help="SIMP exponent")
    add("--rmin", type=float, help="filter radius")
    add("--ft", type=int, choices=PROJECTIONS, help="projection: none, fixed, volume-preserving")
    add("--ftBC", choices=BOUNDARIES, help="filter at the walls: mirror, truncate")
    add("--eta", type=float, help="projection threshold")
    add("--beta", type=float, help="projection sharpness at the start")
    add("--move", type=float, help="move limit")
    add("--pnorm", type=float, metavar="P", help="minimize the P-norm of the response")


def main(problem: Problem, args: argparse.Namespace) -> Result:
    """`run` the ``problem`` with the flags in ``args``. Outside a limit, exit with status 3."""
    problem = with_flags(problem, vars(args))
    if getattr(args, "only_check", False):
        check_problem(problem, args.out, args.groups)
        raise SystemExit
    options = {key: getattr(args, key) for key in ("resume", "overwrite", "quiet", "groups")}
    result = run(problem, args.out, exact=not args.no_exact, **options)
    if result.part is not None:
        check_part(result.part)
    else:
        check_limits(result.statistics, result.problem)
    return result


def with_flags(problem: Problem, flags: dict[str, Any]) -> Problem:
    given = {name: value for name, value in flags.items() if value is not None}
    method = {name: given[name] for name in METHOD_FLAGS if name in given}
    problem = replace(problem, method=replace(problem.method, **method))
    design = {DESIGN_KEYS.get(f, f): given[f] for f in (*DESIGN_KEYS, "eta") if f in given}
    if "ft" in given:
        design["projection"] = PROJECTIONS[checks.integer("ft", given["ft"], most=3)]
    if "ftBC" in given:
        design["filter_boundary"] = BOUNDARIES[checks.choice("ftBC", given["ftBC"], BOUNDARIES)]
    if "beta" in given:
        design["beta"] = beta = checks.number("beta", given["beta"], above=0)
        schedule = problem.design.beta or preset_of(problem).beta
        if isinstance(schedule, Steps | Ramp):
            design["beta"] = replace(schedule, start=beta, stop=max(beta, schedule.stop))
    if "frozen" in given:
        kept = load(given["frozen"])
        method["move"] = 0
        design |= {"initial": kept.x, "penalty": given.get("penal", kept.penalty), "eta": kept.eta}
        design["projection"] = "fixed" if kept.beta else "none"
        design |= {"beta": kept.beta} if kept.beta else {}

    objective = problem.objective
    if "pnorm" in given and "cvar" in given:
        raise InputError("give --pnorm or --cvar, not both")
    if "pnorm" in given:
        power = checks.number("pnorm", given["pnorm"], least=1)
        objective = PNorm(power, response=objective.response)
    if "cvar" in given:
        level = checks.number("cvar", given["cvar"], least=0, below=1)
        objective = CVaR(level, response=objective.response)

    mesh = problem.mesh
    if "nelx" in given or "nely" in given:
        if not isinstance(mesh, Box):
            raise InputError("--nelx and --nely need a box, and this problem has another mesh")
        cells = given.get("nelx", mesh.cells[0]), given.get("nely", mesh.cells[1]), *mesh.cells[2:]
        if cells != mesh.cells:  # the part keeps its size, so that its regions stay valid
            mesh = Box(cells, mesh.size or mesh.cells)
    return replace(
        problem,
        mesh=mesh,
        objective=objective,
        part=None if given.get("no_part") else problem.part,
        design=replace(problem.design, **design),
        method=replace(problem.method, **method),
    )
