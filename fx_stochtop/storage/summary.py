"""summary.json and scenarios.csv, written and read back."""

import importlib.metadata
import platform
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..common.errors import InputError
from ..evaluation.reactions import Reaction, Resultant
from ..evaluation.sobol import SobolIndices
from ..evaluation.statistics import Statistics
from ..evaluation.verdict import PartVerdict, Verdict
from ..result import Result
from . import strict_json
from .csv_files import write_csv
from .files import FORMAT, check_format, write_text

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
CVARS = (0.9, 0.95, 0.99)


def write_summary(
    folder: Path, result: Result, tables: dict[str, Any], facts: dict[str, Any]
) -> None:
    last = {name: column[-1] for name, column in result.history.items()}
    summary = {
        "format": FORMAT,
        "name": tables["name"],
        **{key: getattr(result, key) for key in ("iterations", "samples", "factorizations")},
        "checks": {"count": int(last["checks"]), "scenarios": int(last["check_scenarios"])},
        "volume": result.volume,
        "greyness": last["greyness"],
        "estimate": result.estimate,
        "objective": last["objective"],
        "exact": None,
        "sampled": None,
        "constraints": None if tables["constraint"] else [],
        "cut": None,
        "seconds": {"optimize": last["seconds"], "checks": last["check_seconds"], "evaluate": None},
        **facts,
        "settings": tables,
        "versions": versions(),
    }
    write_json(folder / "summary.json", summary)


def write_scenarios(path: Path, statistics: Statistics) -> None:
    names = [*statistics.names, "probability", "response"]
    names += [f"constraint {n}: {v.response}" for n, v in enumerate(statistics.constraints, 1)]
    columns = [statistics.points, statistics.probabilities, statistics.responses]
    columns += [] if statistics.limited is None else [statistics.limited]
    write_csv(path, names, map(np.ndarray.tolist, np.column_stack(columns)))


def write_statistics(folder: Path, statistics: Statistics) -> None:
    write_scenarios(folder / "scenarios.csv", statistics)
    summary = read_summary(folder)
    summary |= {"exact": None, "sampled": None, **verdicts(statistics)}
    summary["exact" if statistics.exact else "sampled"] = figures(statistics)
    summary["seconds"]["evaluate"] = statistics.seconds
    write_json(folder / "summary.json", summary)


def verdicts(statistics: Statistics) -> dict[str, Any]:
    def entry(verdict: Verdict) -> dict[str, Any]:
        cut = verdict.cut and entry(verdict.cut)
        return {**vars(verdict), "margin": verdict.margin, "met": verdict.met, "cut": cut}

    return {
        "falls_apart": statistics.falls_apart,
        "constraints": [*map(entry, statistics.constraints)],
        "cut": statistics.cut,
        "reactions": {what: asdict(own) for what, own in statistics.reactions.items()},
    }


def figures(statistics: Statistics) -> dict[str, Any]:
    keys: tuple[str, ...] = ("mean", "std", "max", "objective", "scenarios", "worst", "load_case")
    keys += ("sign", "worst_response")
    table = {key: getattr(statistics, key) for key in keys}
    table["quantiles"] = {str(level): statistics.quantile(level) for level in QUANTILES}
    table["cvar"] = {str(level): statistics.cvar(level) for level in CVARS}
    table["coordinates"] = statistics.coordinates
    table |= {"driven": statistics.driven, "drivers": [*map(vars, statistics.drivers)]}
    if statistics.exact:
        return table
    return table | {
        "interval": statistics.interval,
        "quantile_intervals": {str(at): statistics.quantile_interval(at) for at in QUANTILES},
        "cvar_intervals": {str(level): statistics.cvar_interval(level) for level in CVARS},
    }


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, strict_json.dumps(content, indent=2) + "\n")


def version() -> str:
    try:
        return importlib.metadata.version("fx_stochtop")
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


def versions() -> dict[str, str]:
    return {
        "fx_stochtop": version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": "{} {}.{}.{}".format(MPI.get_vendor()[0], *MPI.get_vendor()[1]),
        "numpy": np.__version__,
        "python": platform.python_version(),
    }


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "summary.json"
    try:
        summary: dict[str, Any] = strict_json.loads(path.read_bytes())
        stored_format = int(summary["format"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged, or not a summary: {error!r}") from None
    check_format(path, stored_format)
    return summary


def read_statistics(summary: dict[str, Any], path: Path) -> Statistics | None:
    """From a summary or its ``part``, and the CSV file of its scenarios."""
    try:
        if not (stored := summary["exact"] or summary["sampled"]):
            return None
        lines = path.read_text(encoding="utf-8").split("\n")[-stored["scenarios"] - 1 : -1]
        rows = np.loadtxt(lines, delimiter=",", ndmin=2).reshape(stored["scenarios"], -1)
        constraints = [_verdict(entry) for entry in summary.get("constraints", [])]
        coordinates = sum(map(len, stored["coordinates"]))
        sign, worst = stored.get("sign", 1), float(stored.get("worst_response", stored["max"]))
        between = sign * worst > np.max(sign * rows[:, coordinates + 1])
        return Statistics(
            falls_apart=summary.get("falls_apart"),
            peak=(worst, stored["worst"]) if between else None,
            sign=sign,
            exact=bool(summary["exact"]),
            coordinates=stored["coordinates"],
            points=rows[:, :coordinates],
            probabilities=rows[:, coordinates],
            responses=rows[:, coordinates + 1],
            constraints=constraints,
            limited=rows[:, coordinates + 2 :] if constraints else None,
            cut=summary.get("cut"),
            drivers=[SobolIndices(**entry) for entry in stored.get("drivers", [])],
            reactions={k: _reaction(**own) for k, own in summary.get("reactions", {}).items()},
            load_case=stored.get("load_case"),
            driven=stored.get("driven"),
            objective=float(stored["objective"]),
            seconds=summary["seconds"]["evaluate"],
        )
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path} or summary.json beside it is damaged: {error!r}") from None


def _reaction(
    about: list[float], nominal: list[Any], drawn: int | None, **largest: Any
) -> Reaction:
    worst = {key: Resultant(**entry) for key, entry in largest.items()}
    return Reaction(about, [Resultant(**entry) for entry in nominal], **worst, drawn=drawn)


def _verdict(entry: dict[str, Any]) -> Verdict:
    kind = PartVerdict if "finer" in entry else Verdict
    stored = {field.name: entry[field.name] for field in fields(kind) if field.name in entry}
    for key in stored.keys() & {"value", "bound", "finer", "over_all"}:
        stored[key] = stored[key] and float(stored[key])  # it may be "inf"
    stored["chance_interval"] = tuple(entry.get("chance_interval") or ()) or None
    stored["cut"] = entry["cut"] and _verdict(entry["cut"])
    return kind(**stored)
