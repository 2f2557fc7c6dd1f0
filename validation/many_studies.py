"""Many loads, a load history, and a random field."""

import shutil
from dataclasses import replace

import numpy as np

import fx_stochtop as fx

from .paper_studies import Study
from .report import PICTURES, Table, draw_designs, number
from .runs import Run, seeded


def many() -> Study:
    means = {n: Run(f"loads-{n}", f"many_loads.py --loads {n}") for n in (3, 12)}
    safe, holed = (
        Run("loads-cvar", "many_loads.py --cvar 0.95"),
        Run("loads-hole", "many_loads.py --hole"),
    )
    fields, flat = (
        seeded("field", "etching_field.py", first=501),
        Run("field", "etching_field.py --deterministic"),
    )
    history, stated = (
        Run("history", "load_table.py --no-part"),
        Run("history-nominal", "load_table.py --no-part --deterministic"),
    )
    yield [history, holed, *fields, flat, stated, safe, *means.values()]

    table = Table(columns=("Figure", "For comparison", "Here", "Command in `demos/`"))
    for count, run in means.items():
        result = run.load()
        exact = fx.optimize(as_load_cases(result.problem)).estimate
        table.add("Mean", f"{number(exact)}, from {2 * count + 1} load cases", result.estimate, run)
        low, high = result.statistics.interval or (result.statistics.mean,) * 2
        met = abs(result.estimate / exact - 1) <= 0.01 and low * (
            1 - 1e-9
        ) <= result.estimate <= high * (1 + 1e-9)
        table.checks[
            f"{count} loads: within 1 % of the load cases' design, as the evaluation confirms"
        ] = met
    ours, theirs = (run.load().statistics for run in (safe, means[12]))
    table.add("CVaR(0.95)", f"{number(theirs.cvar())}, designed for the mean", ours.cvar(), safe)
    table.checks["its CVaR is lower, beyond both intervals"] = (
        ours.cvar_interval()[1] < theirs.cvar_interval()[0]
    )
    unready = fx.evaluate(means[12].load(), holed.load().problem).mean
    table.add("Mean, with a hole", f"{unready:,.0f}, designed without", holed.mean(), holed)
    of_fields = [run.mean() for run in fields]
    every_seed = replace(fields[0], command="etching_field.py")
    table.add(
        "Mean of 1,000 fields, seeds 501 to 505",
        f"{flat.mean():,.0f}, designed without",
        ", ".join(map(number, of_fields)),
        every_seed,
    )
    table.checks["the field: every seed's mean is at most 290, from 800 samples"] = (
        max(of_fields) <= 290 and fields[0].load().samples == 800
    )
    (verdict,), (nominal,) = (run.load().statistics.constraints for run in (history, stated))
    table.add(
        "Worst stress of 20,000 rows",
        f"{number(nominal.over_all)}, designed for the stated loads",
        f"{number(verdict.value)}, at volume {history.load().volume:.3f}",
        history,
    )
    table.checks["the history: every row is within the limit"] = (
        verdict.met and verdict.scenarios == "all"
    )

    draw_designs(
        "many-loads",
        {
            "3 loads": means[3],
            "12 loads": means[12],
            "12 loads, CVaR(0.95)": safe,
            "12 loads and a hole": holed,
        },
        2,
    )
    draw_designs(
        "etching-field", {"For a random field": fields[0], "For the nominal case": flat}, 2
    )
    shutil.copy(history.folder / "design.png", PICTURES / "load-table.png")
    yield table


def as_load_cases(problem: fx.Problem) -> fx.Problem:
    """The mean compliance depends on the loads' means and variances alone."""
    angles, cases = np.radians(np.linspace(-60, 60, 21)), []
    for load in problem.loads:
        cases += [
            fx.Load(load.where, (0, -np.cos(angles).mean()), case="mean"),
            fx.Load(load.where, (np.sin(angles).std(), 0), case=f"across, {load.name}"),
            fx.Load(load.where, (0, np.cos(angles).std()), case=f"along, {load.name}"),
        ]
    return replace(problem, loads=cases, uncertainties=[])
